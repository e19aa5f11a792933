"""All PyMC and ArviZ code. It takes seconds to import, so is loaded only when needed."""

from .importing import import_arviz, import_pytensor

import_arviz()
import_pytensor()
