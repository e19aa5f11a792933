"""OHDSI's export layouts: which tables hold results, and what the others add to them."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ..._support import InputError
from ..formats.columns import key
from ..formats.table import Table
from .joining import column, filled, join, required

Fetch = Callable[[str], Table | None]
"""Finds the table of that title which goes with the results at hand."""

_COHORTS = ("target_id", "comparator_id", "nesting_cohort_id")
_STUDY = ("target_comparator_id", *_COHORTS, "exposure_id")
_RUN = ("analysis_id", "database_id", "evidence_synthesis_analysis_id", "period_id")
_SET = "exposures_outcome_set_id"


@dataclass(frozen=True)
class Layout:
    name: str
    results: tuple[str, ...]
    """The titles of its tables of estimates and of profiles."""
    complete: Callable[[Table, Fetch], Table]
    """Adds outcome ids and true effects."""
    diagnostics: str = ""
    meta_analysis: bool = False

    def completed(self, table: Table, fetch: Fetch) -> Table:
        table = replace(self.complete(table, fetch), layout=self.name)
        side = fetch(self.diagnostics) if self.diagnostics else None
        if side is None or side.frame.empty:
            return table
        first = "outcome_id" if column(side, _SET) is None else _SET
        verdicts = [header for header in side.frame if key(header).endswith("diagnostic")]
        return join(table, side, (first, *_STUDY, "covariate_id", *_RUN), [*verdicts, "unblind"])


def _cohort_method(table: Table, fetch: Fetch) -> Table:
    if column(table, "target_comparator_id") is not None:
        table = join(table, fetch("cm_target_comparator"), ["target_comparator_id"], _COHORTS)
    controls = fetch("cm_target_comparator_outcome")
    if controls is not None and column(controls, "target_comparator_id") is not None:
        controls = join(controls, fetch("cm_target_comparator"), ["target_comparator_id"], _COHORTS)
    return join(table, controls, ("outcome_id", *_STUDY), ["true_effect_size"])


def _sccs(table: Table, fetch: Fetch) -> Table:
    sets = fetch("sccs_exposures_outcome_set")
    if column(table, _SET) is None:
        return table
    if sets is None and column(table, "outcome_id") is None:
        raise InputError(
            f"{table.name} names its outcomes only through sccs_exposures_outcome_set.csv, which "
            "is not beside it."
        )
    table = join(table, sets, [_SET], ["outcome_id", "nesting_cohort_id"])
    covariates, exposures = fetch("sccs_covariate"), fetch("sccs_exposure")
    table = join(table, covariates, (_SET, "covariate_id", *_RUN), ["era_id"])
    if exposures is None:
        return table
    table = _with_unfitted_eras(table, exposures, covariates)
    return join(table, exposures, [_SET, "era_id"], ["true_effect_size"])


def _with_unfitted_eras(table: Table, exposures: Table, covariates: Table | None) -> Table:
    """A model that was never fitted lists no covariates.

    Its era is still clear if the set has one exposure, or one that has this covariate elsewhere.
    """
    eras = pd.DataFrame({name: required(exposures, name) for name in (_SET, "era_id")})
    table = _with_sole_era(table, eras, [_SET])
    if covariates is None:
        return table
    keys = [n for n in ("covariate_id", "analysis_id") if column(covariates, n) is not None]
    if not keys:
        return table
    elsewhere = pd.DataFrame({name: required(covariates, name) for name in (*keys, "era_id")})
    return _with_sole_era(table, eras.merge(elsewhere.drop_duplicates()), [_SET, *keys])


def _with_sole_era(table: Table, candidates: pd.DataFrame, keys: list[str]) -> Table:
    keys = [name for name in keys if column(table, name) is not None]
    sole = candidates[[*keys, "era_id"]].drop_duplicates().drop_duplicates(keys, keep=False)
    return join(table, Table(sole, table.name), keys, ["era_id"])


def _older(table: Table, fetch: Fetch) -> Table:
    keys = ("outcome_id", *_STUDY)
    if (negative := fetch("negative_control_outcome")) is not None:
        negative = filled(negative, "negative_control", "1")
        table = join(table, negative, keys, ["negative_control"], absent="0")
    for title in ("positive_control_outcome", "imputed_positive_control_outcome"):
        if (positive := fetch(title)) is None or positive.frame.empty:
            continue
        positive = filled(positive, "true_effect_size", required(positive, "effect_size"))
        if (parents := column(positive, "negative_control_id")) is not None:
            positive = filled(positive, "control_group", parents)
        for listed in (positive, *_for_each_dose(positive, fetch("exposure"))):
            table = join(table, listed, keys, ["true_effect_size", "control_group"])
    return table


def _for_each_dose(positive: Table, exposures: Table | None) -> list[Table]:
    """EUMAEUS lists a positive control under the vaccine, and its results under each dose."""
    listed = column(positive, "exposure_id")
    if exposures is None or listed is None or column(exposures, "base_exposure_id") is None:
        return []
    bases, doses = (required(exposures, name) for name in ("base_exposure_id", "exposure_id"))
    rows, dose = np.nonzero(listed[:, None] == bases)
    others = [header for header in positive.frame if key(header) != key("exposure_id")]
    return [
        replace(positive, frame=positive.frame[others].iloc[rows].assign(exposure_id=doses[dose]))
    ]


IMPUTED = "estimate_imputed_pcs"
"""EUMAEUS's imputed positive controls, with the negative ones over again."""
LAYOUTS = (
    Layout(
        "CohortMethod",
        ("cm_result", "cm_likelihood_profile"),
        _cohort_method,
        "cm_diagnostics_summary",
    ),
    Layout(
        "SelfControlledCaseSeries",
        ("sccs_result", "sccs_likelihood_profile"),
        _sccs,
        "sccs_diagnostics_summary",
    ),
    Layout("older", ("cohort_method_result", "estimate", IMPUTED, "likelihood_profile"), _older),
    Layout(
        "CohortMethod meta-analysis",
        ("es_cm_result",),
        _cohort_method,
        "es_cm_diagnostics_summary",
        meta_analysis=True,
    ),
    Layout(
        "SelfControlledCaseSeries meta-analysis",
        ("es_sccs_result",),
        _sccs,
        "es_sccs_diagnostics_summary",
        meta_analysis=True,
    ),
)
