"""`surveil`: the package's main call."""

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from .._support import InputError, recorded_warnings
from ..bias import Bias, BiasFit, Inference, ModelOptions, Prior, Zeros, fit_of
from ..data import DesignName, Source, read, split_groups
from ..maxsprt import Alternative, BoundaryLike, BoundaryOptions, Method, NullRatio, SpendingLike
from .analysis import analyse
from .groups import for_each_group
from .settings import Multiplicity, Settings
from .verdicts import with_warnings

if TYPE_CHECKING:
    from distributed import Client


def surveil(
    data: Source,
    *,
    bias: Bias | None = None,
    inference: Inference | None = None,
    prior: Prior | None = None,
    zeros: Zeros = "included",
    alpha: float = 0.05,
    method: Method = "monte_carlo",
    simulations: int | None = None,
    leave_one_out: bool = True,
    min_controls: int | None = None,
    min_events: int = 1,
    boundary: BoundaryLike = "flat",
    spending: SpendingLike | None = None,
    first_test: int | None = None,
    design: DesignName | None = None,
    null_ratio: NullRatio = 1.0,
    alternative: Alternative = "greater",
    multiplicity: Multiplicity | None = None,
    sequential_interval: float | None = None,
    outcomes: Iterable[object] | None = None,
    threshold_draws: int = 0,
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
    fit = None if bias is None else fit_of(bias)
    settings = Settings.checked(
        fit,
        BoundaryOptions(boundary, spending, first_test),
        inference=inference,
        prior=prior,
        alpha=alpha,
        method=method,
        simulations=simulations,
        leave_one_out=leave_one_out,
        min_controls=min_controls,
        min_events=min_events,
        seed=seed,
        threshold_draws=threshold_draws,
        model=ModelOptions.checked(zeros=zeros),
        null_ratio=null_ratio,
        alternative=alternative,
        multiplicity=multiplicity,
        sequential_interval=sequential_interval,
    )
    with recorded_warnings() as messages:
        table = read(data, by=by, design=design)
        result = _analyse_all(table, fit, settings, outcomes, client, progress)
    return with_warnings(result, messages)


def _analyse_all(
    table: xr.Dataset,
    fit: BiasFit | None,
    settings: Settings,
    outcomes: Iterable[object] | None,
    client: "Client | None",
    progress: bool,
) -> xr.Dataset:
    settings.hypothesis.check_outcomes(table["outcome"].values)
    chosen = None if outcomes is None else known_outcomes(table, outcomes)
    if "group" in table.dims:
        if fit is not None and fit.controls is not None:
            raise InputError("Each group has its own bias: give inference and prior, not a fit.")
        jobs = {
            k: v if isinstance(v, str) else (v, fit, settings, chosen)
            for k, v in split_groups(table).items()
        }
        return for_each_group(analyse, jobs, table, client, progress)
    if client is not None:
        raise InputError("client shares out groups, and these data have none: see by=.")
    return analyse(table, fit, settings, chosen, progress)


def known_outcomes(data: xr.Dataset, outcomes: Iterable[object]) -> list[str]:
    single = isinstance(outcomes, str) or not isinstance(outcomes, Iterable)
    names = [str(name) for name in np.array([outcomes] if single else list(outcomes), dtype=object)]
    unknown = sorted(set(names) - set(data["outcome"].values.astype(str)))
    if unknown or not names:
        raise InputError(
            f"outcomes must name outcomes in the data; not there: {', '.join(unknown)}."
        )
    return names
