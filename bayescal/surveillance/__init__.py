"""Bias fits and sequential tests, joined over outcomes and looks."""

from . import format_1
from .analysis import fit_for
from .approximations import warn_of_approximations
from .corridor_ledger import CorridorLedger
from .evidence import COUNTS, ESTIMATE, POOLED, STAND_IN, Evidence, recorded_evidence
from .extras import Extras
from .gathering import gather_evidence
from .information import FEW_EVENTS, with_information
from .kept_out import still_excluded
from .ledger import Ledger
from .loop import Detail, Rule, decide
from .margins import against
from .new_looks import find_revisions
from .plan_history import plan_at
from .plans import KEPT_COLUMNS, planned_sizes, reshared_looks, size_column
from .rates import checked_result, error_rates, with_interval
from .record import Record
from .run import known_outcomes, surveil
from .settings import Settings
from .suitability import check_bias, check_evidence, check_first_test, check_statistic
from .tables import exclusions, to_frame
from .updating import update, update_with_fit
from .verdicts import (
    APPLIED,
    CANNOT_SIGNAL,
    CENSORED,
    NEEDS_DESIGN,
    NO_DESIGN,
    NO_SIGNAL,
    PLANNED,
    SIGNAL,
    with_warnings,
)

__all__ = [
    "APPLIED",
    "CANNOT_SIGNAL",
    "CENSORED",
    "COUNTS",
    "ESTIMATE",
    "FEW_EVENTS",
    "KEPT_COLUMNS",
    "NEEDS_DESIGN",
    "NO_DESIGN",
    "NO_SIGNAL",
    "PLANNED",
    "POOLED",
    "SIGNAL",
    "STAND_IN",
    "CorridorLedger",
    "Detail",
    "Evidence",
    "Extras",
    "Ledger",
    "Record",
    "Rule",
    "Settings",
    "against",
    "check_bias",
    "check_evidence",
    "check_first_test",
    "check_statistic",
    "checked_result",
    "decide",
    "error_rates",
    "exclusions",
    "find_revisions",
    "fit_for",
    "format_1",
    "gather_evidence",
    "known_outcomes",
    "plan_at",
    "planned_sizes",
    "recorded_evidence",
    "reshared_looks",
    "size_column",
    "still_excluded",
    "surveil",
    "to_frame",
    "update",
    "update_with_fit",
    "warn_of_approximations",
    "with_information",
    "with_interval",
    "with_warnings",
]
