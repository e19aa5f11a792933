"""All code that imports PyMC or PyTensor: the models, and compiling them."""

from ..compat import import_pytensor

import_pytensor()
