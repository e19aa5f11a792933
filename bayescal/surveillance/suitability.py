"""Whether a boundary suits the data that it is to decide."""

import math

import numpy as np
import xarray as xr

from .._support import InputError, look_label, warn
from ..bias import BiasFit
from ..data import design_of
from ..maxsprt import BoundaryOptions, OptimalSpending, warn_if_wald_shortened
from .evidence import STAND_IN, Evidence


def check_first_test(options: BoundaryOptions, data: xr.Dataset) -> None:
    looks, first_test = data["look"].values, options.first_test
    # Only with a stated size to spend by can there be looks that the table does not hold yet.
    open_ended = options.by_accrual is not None and options.by_accrual.planned_size is not None
    options.check_first_test(math.inf if open_ended else looks.size)
    labelled = [place for place, look in enumerate(looks.tolist(), 1) if look == first_test]
    if first_test and labelled and labelled[0] != first_test:
        warn(
            "first_test counts the table's looks from 1. If you meant the look that is "
            f"labelled {first_test:g}, give first_test={labelled[0]}."
        )


def check_evidence(options: BoundaryOptions, evidence: Evidence, data: xr.Dataset) -> None:
    check_statistic(options, evidence, data)
    _warn_if_unsuited(options, evidence, data)


def check_statistic(options: BoundaryOptions, evidence: Evidence, data: xr.Dataset) -> None:
    if not (cells := np.argwhere(evidence.decided_by == STAND_IN)).size:
        return
    where = (
        f"Outcome {data['outcome'].values[cells[0, 0]]}, look "
        f"{look_label(data['look'].values[cells[0, 1]])}: an adjusted estimate or profile "
        "decides here, and"
    )
    if callable(options.boundary):
        raise InputError(
            f"{where} a statistic of your own takes only counts. Use another boundary, or give "
            "the counts alone."
        )
    if evidence.is_walk:
        raise InputError(
            f"{where} the count that stands in for it matches only an increase. Use "
            'design="information", or give the counts alone.'
        )


def check_bias(bias: BiasFit, data: xr.Dataset) -> None:
    """Error in the expected counts must be allowed for once: as bias, or by the design."""
    if bias.controls is None or "expected" not in bias.controls or "historical_events" not in data:
        return
    fitted, tested = "historical_events" in bias.controls, design_of(data) == "conditional"
    if fitted and not tested:
        raise InputError(
            "This bias leaves out the error in expected counts, since it was fitted with "
            'design="conditional". Test with that design too.'
        )
    if tested and not fitted:
        warn(
            "This bias was fitted to plain Poisson counts, so the error in their expected counts "
            'is allowed for twice, which costs power. Fit it with design="conditional".'
        )


def _warn_if_unsuited(options: BoundaryOptions, evidence: Evidence, data: xr.Dataset) -> None:
    warn_if_wald_shortened(options.by_accrual, np.fmax.reduce(evidence.planned_size, initial=0))
    last_looks = np.array([looks.max(initial=-1) + 1 for looks in evidence.plans.looks])
    never = evidence.testable.any(1) & (last_looks < (options.first_test or 1))
    if never.any() and options.by_accrual is None:
        warn(
            f"{never.sum()} outcomes, such as {data['outcome'].values[never][0]}, have no look "
            "from first_test on, so they can never signal."
        )
    late = evidence.testable.any(1) & ~evidence.plans.exists[:, 0]
    if isinstance(options.spending, OptimalSpending) and late.any() and 0 not in evidence.observed:
        warn(
            f"{late.sum()} outcomes, such as {data['outcome'].values[late][0]}, start after the "
            "first look, and no count is zero. If an outcome is listed only from its first event, "
            "optimal spending puts its alpha on that very look, and for a rare one false signals "
            "can run to 1.6 times alpha. Include the zeros, or use another boundary."
        )
