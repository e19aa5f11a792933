"""A programme of surveillance: its protocol, its state, and the step from one look to the next.

The names in ``__init__.pyi`` load on first use, so that the command line can read the options'
declarations without waiting for the statistics.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
