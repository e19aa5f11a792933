"""How far a signal can be trusted. The underscore leaves the name to the function."""

from .choices import sensitivity
from .tipping import tipping_point

__all__ = ["sensitivity", "tipping_point"]
