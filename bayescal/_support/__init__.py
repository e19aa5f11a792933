"""What all parts share: errors, option checks, threads, workers, progress and compiling.

The names in ``__init__.pyi`` load on first use, so that ``bayescal --help`` never waits for Numba.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
