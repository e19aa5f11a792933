"""The NUTS back end: all PyMC, nutpie and ArviZ code. It loads only when it is needed.

nutpie and ArviZ take a second to import, and PyMC several more. So only `models` imports PyMC, and
a plain model that is found in `cache` is sampled without it.
"""

from . import compat  # noqa: F401  It must load ArviZ before nutpie or PyMC does.
