from ._errors import BayescalWarning as BayescalWarning
from ._errors import InputError as InputError
from ._version import __version__ as __version__
from .data import read as read
