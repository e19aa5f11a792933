"""All PyMC code. It takes seconds to import, so is loaded only when needed."""

from ..chains.importing import import_pytensor

import_pytensor()
