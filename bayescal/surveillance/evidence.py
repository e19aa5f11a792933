"""What each (outcome, look) is judged by. A statistic meets only its own null distribution."""

from dataclasses import dataclass

import numpy as np
import xarray as xr
from scipy.special import expit, logit

from .._support.arrays import Bools, Floats
from .._support.errors import InputError, warn
from .._support.labels import look_label
from ..data.cells import CELL, Cells
from ..likelihoods import Mixture
from ..likelihoods.agreement import profile_is_own, same_excess
from ..likelihoods.count_llr import binomial_llrs
from ..maxsprt import LookTest
from ..maxsprt.designs.changing_share import MAX_TABULATED_CASES
from ..maxsprt.designs.poisson import poisson_process
from .plans import Plans, plans_of
from .stand_in import StandIn, estimate_skew, for_estimate, for_profile

COUNTS, POOLED, STAND_IN = "counts", "pooled counts", "stand-in"
STAND_IN_NAMES = tuple(f"stand_in_{name}" for name in StandIn._fields)


@dataclass(frozen=True, eq=False)
class Evidence:
    """Arrays over (outcome, look)."""

    plans: Plans
    planned_size: Floats
    """Over outcome."""
    llr: Floats
    """Of what decides; missing where there are no data."""
    observed: Floats
    decided_by: np.ndarray
    """`COUNTS`, `POOLED` or `STAND_IN`; "" where nothing can be tested."""
    stand_ins: Floats
    """The fields of `StandIn`, on a last axis."""
    wald_error: Floats
    """The standard error where the likelihood is normal."""

    @property
    def testable(self) -> Bools:
        return self.decided_by != ""

    def stand_in(self, outcome: int, look: int) -> StandIn | None:
        fields = self.stand_ins[outcome, look].tolist()
        return StandIn(*fields) if fields[0] > 0 else None

    def too_few(self, outcome: int, look: int) -> bool:
        return bool(self.observed[outcome, look] < self.plans.min_events)

    def test(self, outcome: int, look: int) -> LookTest:
        plans = self.plans
        place = plans.place.item(outcome, look)
        fraction = plans.sizes.item(outcome, look) / self.planned_size.item(outcome)
        if (stand_in := self.stand_in(outcome, look)) is None:
            return LookTest(
                plans.process(outcome, look), place, self.observed.item(outcome, look), fraction
            )
        information = plans.information(outcome)[plans.exists[outcome]]
        process = poisson_process(information / information[place] * stand_in.expected, 1)
        return LookTest(
            process, place, 0.0 if self.too_few(outcome, look) else stand_in.observed, fraction
        )

    def bias_on_scale(self, outcome: int, look: int, mixture: Mixture) -> Mixture:
        """The bias of the count in `test`."""
        stand_in = self.stand_in(outcome, look)
        return mixture if stand_in is None else mixture.scaled(stand_in.scale)

    def variables(self) -> dict[str, tuple]:
        """What a result must hold for `recorded_evidence`, beside its counts and estimates."""
        stand_ins = dict(zip(STAND_IN_NAMES, np.moveaxis(self.stand_ins, -1, 0), strict=True))
        arrays = {"llr": self.llr, "decided_by": self.decided_by, **stand_ins}
        return {name: (CELL, values) for name, values in arrays.items()} | {
            "planned_size": ("outcome", self.planned_size)
        }


def gather_evidence(
    data: xr.Dataset,
    cells: Cells,
    min_events: int,
    planned_size: Floats,
    reshared: Bools,
    earlier: xr.Dataset | None = None,
) -> Evidence:
    """``reshared`` is from `reshared_looks`, of all the outcomes whether tested or not.

    ``earlier`` is a result on the same axes, with the looks that ``data`` no longer hold.
    """
    family = cells.families
    observed = data["observed"].values if "observed" in data else np.full(family.shape, np.nan)
    if min_events > 1 and (unknown := np.argwhere(cells.usable & np.isnan(observed))).size:
        outcome, look = data["outcome"].values[unknown[0, 0]], data["look"].values[unknown[0, 1]]
        raise InputError(
            f"min_events needs the column observed: outcome {outcome} has none at look {look}."
        )
    llr = cells.spread(cells.likelihoods.llr)
    by_counts = cells.usable & (family != "normal") & (family != "profile")
    reshared = np.tile(reshared, (len(family), 1))
    if "observed" in data and (family == "profile").any():
        own, by_case, counts_llr = _profiles_of_counts(cells)
        by_counts, reshared, llr[own] = by_counts | own, reshared | by_case, counts_llr[own]
    if earlier is not None:
        reshared |= earlier["decided_by"].values == POOLED
    plans = plans_of(data, min_events, reshared)
    if (pooled := by_counts & plans.pooled).any():
        llr[pooled] = binomial_llrs(observed[pooled], plans.sizes[pooled], data["p"].values[pooled])
    decided_by = np.select(
        [~(cells.usable & plans.exists), ~by_counts, plans.pooled], ["", STAND_IN, POOLED], COUNTS
    )
    estimate, error = cells.spread(cells.likelihoods.mode), cells.spread(cells.likelihoods.width)
    error[family != "normal"] = np.nan
    if earlier is not None:
        before = earlier["likelihood"].values == "normal"
        estimate[before], error[before] = (
            earlier[n].values[before] for n in ("estimate", "estimate_se")
        )
    stand_ins = np.full((*family.shape, len(STAND_IN_NAMES)), np.nan)
    share = data["p"].values if "total" in data else None
    for i, j in np.argwhere(decided_by == STAND_IN).tolist():
        if family[i, j] == "profile":
            stand_ins[i, j] = for_profile(
                cells.at(j, np.array([i])), _progress(plans, planned_size, i, j)
            )
        else:
            stand_ins[i, j] = estimate_stand_in(plans, planned_size, estimate, error, share, i, j)
    return Evidence(plans, planned_size, llr, observed, decided_by, stand_ins, error)


def _progress(plans: Plans, planned_size: Floats, outcome: int, look: int) -> float:
    return min(plans.sizes[outcome, look] / planned_size[outcome], 1.0)


def estimate_stand_in(
    plans: Plans,
    planned_size: Floats,
    estimate: Floats,
    error: Floats,
    share: Floats | None,
    outcome: int,
    look: int,
) -> StandIn:
    now = outcome, look
    so_far = np.flatnonzero((np.isfinite(error[outcome]) & plans.exists[outcome])[: look + 1])
    counts_skew = 1.0 if share is None else 1 - 2 * expit(logit(share[now]) + estimate[now])
    history = estimate[outcome, so_far], error[outcome, so_far], plans.information(outcome)[so_far]
    skew = estimate_skew(*history, counts_skew)
    return for_estimate(estimate[now], error[now], skew, _progress(plans, planned_size, *now))


def _profiles_of_counts(cells: Cells) -> tuple[Bools, Bools, Floats]:
    """Where a profile is of the counts; where it gives cases shares of their own; their LLR."""
    columns = cells.columns
    counts = Cells.of_counts(columns)
    both = counts.usable & (cells.families == "profile")
    same, reshared = np.zeros((2, *both.shape), dtype=bool)
    if both.any():
        own, given = (x.likelihoods.take(x.position[both]) for x in (counts, cells))
        same[both] = profile_is_own(
            own, *(columns[n].values[both] for n in ("point", "log_likelihood"))
        )
        if "total" in columns:
            reshared[both] = ~same[both] & same_excess(own, given)
    return same | reshared, reshared, counts.spread(counts.likelihoods.llr)


def recorded_evidence(result: xr.Dataset, plan: xr.Dataset) -> Evidence:
    """As a result holds it, under one of the plans that it went through."""
    decided_by = result["decided_by"].values
    blank = np.full(decided_by.shape, np.nan)
    observed, *stand_ins = (
        result[n].values if n in result else blank for n in ("observed", *STAND_IN_NAMES)
    )
    return Evidence(
        plans_of(plan, int(result.attrs["min_events"]), decided_by == POOLED),
        result["planned_size"].values,
        result["llr"].values,
        observed,
        decided_by,
        np.stack(stand_ins, axis=-1),
        np.where(result["likelihood"].values == "normal", result["estimate_se"].values, np.nan),
    )


def warn_of_approximations(evidence: Evidence, data: xr.Dataset) -> None:
    evidence.plans.warn_if_rounded()
    approximations = (
        (
            evidence.plans.pooled & evidence.testable.any(1, keepdims=True),
            "have a share p that cannot be split between their looks: earlier cases have changed "
            f"share, as in a self-controlled series, or there are over {MAX_TABULATED_CASES:,}. "
            "Each look is judged at its pooled share, and the link between looks is approximate. "
            "If p is the share of each look's new cases, pass those with cumulative=False.",
        ),
        (
            evidence.plans.dwindling & (evidence.decided_by == COUNTS),
            "have a share p that falls steadily. Cases are taken to keep the share of the look "
            "that added them. In a self-controlled series they do not, and under a stated "
            "bias false signals can run to 1.5 times alpha: give its profiles beside the counts.",
        ),
        (
            evidence.decided_by == STAND_IN,
            "have an estimate or profile that is not that of their counts. Each is judged by a "
            "stand-in count of the same precision, so alpha holds only approximately, and the "
            "boundary is in estimate_to_signal.",
        ),
    )
    for applies, text in approximations:
        if applies.any():
            outcome, look = np.argwhere(applies)[0]
            warn(
                f"{applies.any(1).sum()} outcomes, such as {data['outcome'].values[outcome]} at "
                f"look {look_label(data['look'].values[look])}, {text}"
            )
