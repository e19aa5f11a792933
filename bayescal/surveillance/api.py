"""`surveil` and `update`: reading the data, and taking a `step` for each group."""

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import xarray as xr

from .._support import InputError, any_from_here, look_label, recorded_warnings, warn
from ..bias import Bias, BiasFit, Inference, Prior, Zeros, fit_of
from ..data import (
    ACCEPT_FALLS,
    CELL,
    KEEP_EXTREME,
    STRATA_LISTED_FROM,
    DesignName,
    Source,
    design_of,
    read,
    split_groups,
)
from ..maxsprt import Alternative, BoundaryLike, Method, NullRatio, SpendingLike
from .groups import for_each_group
from .options import Multiplicity
from .protocol import (
    Protocol,
    amended,
    boundary_options_of,
    check_agrees,
    hypothesis_of,
    protocol_from,
    restored,
    settled,
    stated_options,
    takes_protocol,
)
from .results import analysed_looks, checked_result, with_warnings
from .state import State
from .step import step
from .updating.merge import union

if TYPE_CHECKING:
    from distributed import Client


@takes_protocol()
def surveil(
    data: Source,
    *,
    protocol: Protocol | None = None,
    bias: Bias | None = None,
    inference: Inference | None = None,
    prior: Prior | None = None,
    zeros: Zeros = Protocol.zeros,
    alpha: float = Protocol.alpha,
    method: Method = Protocol.method,
    simulations: int | None = None,
    leave_one_out: bool = Protocol.leave_one_out,
    min_controls: int | None = None,
    min_events: int = Protocol.min_events,
    boundary: BoundaryLike = Protocol.boundary,
    spending: SpendingLike | None = None,
    first_test: int | None = None,
    design: DesignName | None = None,
    null_ratio: NullRatio = Protocol.null_ratio,
    alternative: Alternative = Protocol.alternative,
    multiplicity: Multiplicity | None = None,
    sequential_interval: float | None = None,
    outcomes: Iterable[object] | None = None,
    threshold_draws: int = Protocol.threshold_draws,
    by: str | Sequence[str] | None = None,
    client: "Client | None" = None,
    seed: int | None = None,
    progress: bool = True,
) -> xr.Dataset:
    """Test every outcome at every look with MaxSPRT, uncalibrated and calibrated.

    Parameters
    ----------
    data
        A Dataset from `read`, or anything that it reads. Rows with a size and no ``observed``
        are planned looks, which the thresholds allow for.
    protocol : Protocol, optional
        The statistical options, from ``inference`` to ``threshold_draws`` and ``seed``, as one
        value. An option cannot be given both there and as a keyword.
    bias : Bias, optional
        From `fit_bias`, or stated. Without it the bias is fitted here.
    inference, prior, zeros : optional
        For that fit, as in `fit_bias`. For its richer models, fit first and give ``bias``.
    alpha : float
        The chance of a false signal over all of one outcome's looks.
    method, simulations
        As in `critical_value`.
    leave_one_out : bool
        Test each negative control against a fit without its own data.
    min_controls : int, optional
        The fewest controls that may calibrate: that of ``bias``, or 5.
    min_events : int
        The fewest events that may signal.
    boundary, spending, first_test
        As in `critical_value`. ``boundary="constant_p"`` signals sooner under bias than
        MaxSPRT's flat threshold. `AlphaSpending` follows the accrual that really happens.
    design : {"counts", "conditional", "information"}, optional
        "counts" is the Poisson or binomial MaxSPRT, and the default unless the data were read
        with another. "conditional" allows for chance in the column ``historical_events``.
        "information" tests estimates or profiles, which need no counts; a planned look then
        has the column ``information``, 1 / se².
    null_ratio : float or mapping of outcome to float
        A margin to test against; 1 for the outcomes that a mapping leaves out. LLRs and p-values
        are then against it too. The bias is fitted as without one.
    alternative : {"greater", "less", "two_sided"}
        As in `critical_value`.
    multiplicity : {"holm", "benjamini_hochberg"}, optional
        Also control the chance of any false signal, or their share, over the tested outcomes
        that are not negative controls (within each group). Adds ``signal_adjusted``,
        ``p_adjusted`` and ``p_anytime``; ``signal`` stays each outcome's own.
    sequential_interval : float, optional
        A level, such as 0.95. Adds ``estimate_sequential`` with ``_lower`` and ``_upper`` over
        outcome, which allow for stopping: at the first signal, or else at the latest look.
    outcomes : iterable, optional
        Test only these. All controls still inform the bias.
    threshold_draws : int
        If above 0, also find the threshold of this many single posterior draws, and add
        ``cv_calibrated_lower``, ``cv_calibrated_upper`` and ``probability_above_cv``.
    by : str or sequence of str, optional
        Columns that split the table into analyses, each with its own bias; see `read`.
    client : dask.distributed.Client, optional
        Run those analyses on a cluster.
    seed : int, optional
        Without one a fresh seed is drawn, and recorded in the attributes.
    progress : bool
        Show a bar on long steps.

    Returns
    -------
    xarray.Dataset
        Over (outcome, look): ``llr``; ``events_to_signal`` (the boundary), ``alpha_spent``,
        ``cv``, ``p``, ``p_two_sided``, ``p_sequential``, ``signal`` and ``borderline``, each also
        with ``_calibrated``; ``decided_by``, ``status`` and ``status_uncalibrated``. **A False
        signal means "no signal" only where the status says so.**
        Over outcome: ``first_signal`` and ``first_signal_calibrated``. Over look: ``mu``,
        ``sigma`` and ``n_controls``. A bias that differs by outcome adds the ``outcome_mu``
        and ``outcome_sigma`` that each cell was tested against. Grouped data add a ``group``
        axis, and its ``error``. A test for a decrease adds ``events_to_signal``, ``alpha_spent``
        and ``signal`` with ``_decrease``. What options add comes with ``_calibrated`` too.
    """
    check_agrees(protocol, None if bias is None else fit_of(bias))
    protocol = protocol_from(locals())
    return surveil_with_fit(data, protocol, bias, outcomes, by, client, progress)[0]


@takes_protocol()
def update(
    result: xr.Dataset,
    data: Source,
    *,
    protocol: Protocol | None = None,
    bias: Bias | None = None,
    boundary: BoundaryLike | None = None,
    spending: SpendingLike | None = None,
    client: "Client | None" = None,
    progress: bool = True,
) -> xr.Dataset:
    """Add new looks to a result, with the same settings. Past decisions stay as they were.

    Parameters
    ----------
    result : xarray.Dataset
        From `surveil` or `update`, perhaps by way of `load`.
    data
        Cumulative data for the new looks. Earlier looks may be included, and are compared
        with those that were analysed. Planned looks that it lacks come from ``result``, and
        outcomes that ``exclude=`` left out of ``result`` stay out.
    protocol : Protocol, optional
        The options that it states are checked against those of ``result``, and a change is refused
        with the reason. Only ``threshold_draws``, which decides nothing, may differ.
    bias : Bias, optional
        By default the bias is fitted at the new looks as before. Needed if ``result`` used a
        stated bias, one for all looks, or one fitted with ``related``, ``covariates`` or
        ``model``, which it cannot hold. A fit of the new looks alone will do.
    boundary, spending : optional
        Needed only if ``result`` used a function of yours, which it cannot hold. They must be
        what it was made with. A ``protocol`` that holds the function will do too.
    client, progress
        As for `surveil`.

    Returns
    -------
    xarray.Dataset
        Like ``result``, with ``revision`` over (outcome, look): what has since changed in the
        data of a past look, or in the planned final size.

    Raises
    ------
    InputError
        For looks beyond the plan, because the earlier thresholds did not allow for them.

    Warns
    -----
    BayescalWarning
        With the true alpha, if accrual has left the plan and taken a boundary past alpha.
    """
    return update_with_fit(result, data, protocol, bias, boundary, spending, client, progress)[0]


def surveil_with_fit(
    data: Source,
    protocol: Protocol,
    bias: Bias | None = None,
    outcomes: Iterable[object] | None = None,
    by: str | Sequence[str] | None = None,
    client: "Client | None" = None,
    progress: bool = True,
) -> tuple[xr.Dataset, Bias | None]:
    """`surveil`, and the bias that it used. That is None for groups."""
    fit = None if bias is None else fit_of(bias)
    protocol = settled(protocol, fit)
    boundary_options_of(protocol).check_functions()
    with recorded_warnings() as messages:
        table = read(data, by=by, design=protocol.design)
        hypothesis_of(protocol).check_outcomes(table["outcome"].values)
        start = State.empty(protocol, None if outcomes is None else known_outcomes(table, outcomes))
        if "group" in table.dims:
            result, fit = _surveil_groups(start, table, fit, client, progress), None
        elif client is not None:
            raise InputError("client shares out groups, and these data have none: see by=.")
        else:
            state = step(protocol, start, table, fit, progress)
            result, fit = state.table, state.fit
    return with_warnings(result, messages), None if fit is None else Bias(fit)


def update_with_fit(
    result: xr.Dataset,
    data: Source,
    protocol: Protocol | None = None,
    bias: Bias | None = None,
    boundary: BoundaryLike | None = None,
    spending: SpendingLike | None = None,
    client: "Client | None" = None,
    progress: bool = True,
) -> tuple[xr.Dataset, Bias | None]:
    """`update`, and the bias of the new looks. That is None for groups."""
    fit = None if bias is None else fit_of(bias)
    check_agrees(protocol, fit)
    given = _Given(protocol, boundary, spending, fit)
    with recorded_warnings() as messages:
        result = checked_result(result)
        table = _read_as_before(result, data)
        if "group" in result.dims or "group" in table.dims:
            out, fit = _update_groups(result, table, given, client, progress), None
        elif client is not None:
            raise InputError("client shares out groups, and this result has none.")
        else:
            state = given.step_from(result, table, progress)
            out, fit = state.table, state.fit
    return with_warnings(out, messages), None if fit is None else Bias(fit)


def known_outcomes(data: xr.Dataset, outcomes: Iterable[object]) -> list[str]:
    single = isinstance(outcomes, str) or not isinstance(outcomes, Iterable)
    names = [str(name) for name in np.array([outcomes] if single else list(outcomes), dtype=object)]
    unknown = sorted(set(names) - set(data["outcome"].values.astype(str)))
    if unknown or not names:
        raise InputError(
            f"outcomes must name outcomes in the data; not there: {', '.join(unknown)}."
        )
    return names


def reading_of(result: xr.Dataset) -> dict[str, Any]:
    """The options of `read` that a result holds further data to."""
    switches = {name: bool(result.attrs.get(name)) for name in (KEEP_EXTREME, ACCEPT_FALLS)}
    return {"design": design_of(result), **switches}


class _Given(NamedTuple):
    """What `update` may be given again, since a result cannot hold it all."""

    protocol: Protocol | None
    boundary: BoundaryLike | None
    spending: SpendingLike | None
    fit: BiasFit | None

    def step_from(self, result: xr.Dataset, data: xr.Dataset, progress: bool = False) -> State:
        state = State.of(result)
        protocol = state.protocol
        if self.protocol is None or boundary_options_of(protocol).lacks_function:
            protocol = restored(protocol, self.boundary, self.spending)
        if self.protocol is not None:
            given: dict[str, Any] = {"boundary": self.boundary, "spending": self.spending}
            both = stated_options(self.protocol) | {n: x for n, x in given.items() if x is not None}
            protocol = amended(protocol, Protocol(**both))
        return step(protocol, state, data, self.fit, progress)


def _read_as_before(result: xr.Dataset, data: Source) -> xr.Dataset:
    table = read(data, **reading_of(result))
    looks = result["look"].values
    _check_look_labels(looks, table["look"].values)
    _warn_if_strata_forgotten(table, looks[any_from_here(np.isin(looks, analysed_looks(result)))])
    return table


def _check_look_labels(old: np.ndarray, new: np.ndarray) -> None:
    kinds = {"M": "dates", "i": "numbers", "u": "numbers", "f": "numbers"}
    was, now = (kinds.get(looks.dtype.kind, "text") for looks in (old, new))
    if was != now:
        raise InputError(
            f"The result's looks are {was}, such as {look_label(old[0])}, and the new data's are "
            f"{now}, such as {look_label(new[0])}. Label them alike. A table with no column of "
            "looks is look 1."
        )


def _warn_if_strata_forgotten(data: xr.Dataset, past_looks: np.ndarray) -> None:
    """A result keeps no names of strata, so cannot tell whether a later table lists them all."""
    past = {look_label(look) for look in past_looks}
    if past and STRATA_LISTED_FROM in data.attrs and data.attrs[STRATA_LISTED_FROM] not in past:
        warn(
            f"The new table of strata starts at look {data.attrs[STRATA_LISTED_FROM]}, and is "
            "taken to hold every case so far. If it lists only the new strata or risk sets, the "
            "earlier ones' cases are lost and a signal may be missed: give the whole table."
        )


def _surveil_groups(
    start: State, table: xr.Dataset, fit: BiasFit | None, client: "Client | None", progress: bool
) -> xr.Dataset:
    if fit is not None and fit.controls is not None:
        raise InputError("Each group has its own bias: give inference and prior, not a fit.")
    jobs = {
        label: part if isinstance(part, str) else (start.protocol, start, part, fit)
        for label, part in split_groups(table).items()
    }
    return for_each_group(step, jobs, table, client, progress)


def _update_groups(
    result: xr.Dataset, table: xr.Dataset, given: _Given, client: "Client | None", progress: bool
) -> xr.Dataset:
    if (
        "group" not in result.dims
        or "group" not in table.dims
        or not result.indexes["group"].equals(table.indexes["group"])
    ):
        raise InputError(
            "The result and the new data must have the same groups: read with the same by=."
        )
    jobs: dict[str, tuple[Any, ...] | str] = {}
    for (label, old), new in zip(
        split_groups(result).items(), split_groups(table).values(), strict=True
    ):
        if isinstance(old, str):
            jobs[label] = old
        elif isinstance(new, str):
            # Carrying on would replace this group's past decisions with an error.
            raise InputError(f"The new data of group {label} could not be read: {new}")
        else:
            jobs[label] = old.drop_vars("warnings"), new
    axes = {dim: union(result[dim].values, table[dim].values) for dim in CELL}
    like = xr.Dataset(
        coords={**{n: c for n, c in table.coords.items() if c.dims == ("group",)}, **axes}
    )
    out = for_each_group(given.step_from, jobs, like, client, progress)
    for label, before, after in zip(jobs, result["error"].values, out["error"].values, strict=True):
        if after and not before:
            raise InputError(f"Group {label} could not be updated: {after}")
    return out
