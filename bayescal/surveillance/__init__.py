"""Bias fits and sequential tests, joined over outcomes and looks."""

from .rates import error_rates
from .run import surveil
from .tables import exclusions, to_frame
from .updating import update

__all__ = ["error_rates", "exclusions", "surveil", "to_frame", "update"]
