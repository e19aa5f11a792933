"""All nutpie and ArviZ code. It takes a second to import, so is loaded only when needed."""

from .importing import import_arviz

import_arviz()
