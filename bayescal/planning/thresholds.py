"""Critical values."""

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from .._support import Floats, InputError, check
from ..bias import Bias, BiasFit, fit_of
from ..likelihoods import Mixture
from ..maxsprt import (
    EXACT,
    Alternative,
    BoundaryLike,
    BoundaryOptions,
    Design,
    Method,
    NullRatio,
    SpendingLike,
    checked_engine,
    per_draw,
    process_of,
)
from ..surveillance import Protocol, protocol_from, takes_protocol
from .planned_test import LONG_NAMES, PlannedTest, per_look, warn_if_futile

_LONG_NAMES = LONG_NAMES | {
    "attained_alpha_se": "Monte Carlo standard error of attained_alpha",
    "cv_lower": "lowest critical value within three Monte Carlo standard errors",
    "cv_upper": "highest critical value within three Monte Carlo standard errors",
    "can_signal": "some possible data would exceed the critical value",
    "cv_draw": "critical value if this one draw of the bias were the truth",
    "probability_above_cv": "posterior probability that the LLR exceeds the critical value",
}


@takes_protocol("design")
def critical_value(
    design: Design,
    *,
    bias: Bias | None = None,
    protocol: Protocol | None = None,
    alpha: float = Protocol.alpha,
    boundary: BoundaryLike = Protocol.boundary,
    spending: SpendingLike | None = None,
    first_test: float | None = None,
    null_ratio: NullRatio = Protocol.null_ratio,
    alternative: Alternative = Protocol.alternative,
    method: Method = Protocol.method,
    simulations: int | None = None,
    seed: int | None = None,
) -> xr.Dataset:
    """The boundary that a design reaches with a chance of at most alpha, if there is no effect.

    By default that is MaxSPRT's: the lowest threshold c with P(largest LLR > c) ≤ alpha.

    Parameters
    ----------
    design : Design
    bias : Bias, optional
        None gives plain MaxSPRT. A posterior gives the posterior predictive threshold. A bias
        with looks gives one threshold for each, always over the whole design. One that
        differs by outcome gives each outcome's; ``bias.sel(outcome=...)`` takes a single one.
    protocol : Protocol, optional
        The options below as one value; none can be given both ways. Its ``min_events`` applies
        too, and the design must be of its ``design``. Its options for fitting a bias have no part
        here, since ``bias`` is given.
    alpha : float
    boundary : {"flat", "constant_p", "bayesian"}, BayesianBoundary or callable
        The statistic that gets one cut for all looks: the LLR; each look's exact tail
        P(count ≥ k) under the bias, which signals sooner; P(θ > 0); or your own
        ``statistic(look, size, count)``. Looks count from 1, and size and count are cumulative.
        It must not fall as the count rises, and is quicker if it takes an array of counts.
        Under `InformationDesign` it gets the estimate in place of a count.
    spending : AlphaSpending or OptimalSpending, optional
        Spend alpha look by look instead.
    first_test : int, optional
        Make no test before this look, counted from 1. For a continuous design: before this
        many events are expected.
    null_ratio : float
        A margin to test against. It multiplies the expected count, or the null odds.
    alternative : {"greater", "less", "two_sided"}
        Two sides share one cut, or under spending get half of alpha each. For a decrease your
        own statistic is turned round, so it should be negative for a deficit.
    method : {"monte_carlo", "exact"}
    simulations : int, optional
        Monte Carlo paths: a million unless given.
    seed : int, optional
        For Monte Carlo. Without one a fresh seed is drawn, and recorded in the attributes.

    Returns
    -------
    xarray.Dataset
        ``cv``, ``attained_alpha`` and ``can_signal``. A Poisson or binomial design adds its
        boundary, ``events_to_signal`` over ``planned_look``: infinite where no count can signal.
        For a flat threshold Monte Carlo adds ``attained_alpha_se``, and ``cv_lower`` and
        ``cv_upper``, between which it cannot choose. Otherwise ``cv`` is over ``planned_look``,
        and is 0 where the boundary needs no excess of events. Another statistic adds its ``cut``.
        `InformationDesign` has ``estimate_to_signal``. A test for a decrease adds the same with
        ``_decrease``, at or below which it signals; two sides add ``attained_alpha_decrease``.

    Warns
    -----
    BayescalWarning
        If the design can never signal.
    """
    test = PlannedTest.of(design, protocol_from(locals(), "design"))
    process, engine, size, futile = test.process, test.engine, test.planned_size(), []

    def compute(fit: BiasFit, index: int) -> xr.Dataset:
        mixture = process.null_under(fit.mixture(index))
        found = test.boundary.solve(engine, process, mixture, size)
        futile.append(not found.can_signal)
        extra: dict[str, Floats | float] = {"can_signal": found.can_signal}
        if found.cv_limits is not None:
            extra["attained_alpha_se"] = engine.standard_error(found.attained_alpha)
            extra["cv_lower"], extra["cv_upper"] = found.cv_limits()
        return test.as_dataset(found, extra | test.boundary_values(found, mixture))

    result = per_look(test.design, bias, compute, _LONG_NAMES, alpha=alpha, **test.attributes())
    warn_if_futile(futile, alpha)
    return result


def threshold_posterior(
    design: Design, *, bias: Bias, alpha: float = 0.05, llr: ArrayLike | None = None
) -> xr.Dataset:
    """The exact critical value of each posterior draw: how uncertain the threshold is.

    It decides nothing. The threshold that decides is that of `critical_value`.

    Parameters
    ----------
    design : Design
    bias : Bias
        A posterior. Use ``bias.sel(look=...)`` for a single look.
    alpha : float
    llr : float or array_like, optional
        An observed LLR, or one for each look of the bias.

    Returns
    -------
    xarray.Dataset
        ``cv_draw`` over (chain, draw), and with ``llr`` also ``probability_above_cv``.
    """
    process, fit = process_of(design), fit_of(bias)
    checked_engine("exact", None, None, alpha)
    flat = BoundaryOptions().at(alpha)
    fit.need_posterior()
    observed = None if llr is None else check.vector("llr", llr)
    if observed is not None and observed.size not in (1, len(fit.weighted_draws)):
        raise InputError(
            f"llr must be one number, or one for each of {len(fit.weighted_draws)} looks."
        )

    def cv_of(mixture: Mixture) -> float:
        return float(flat.solve(EXACT, process, process.null_under(mixture), design.total).cv)

    def compute(each: BiasFit, index: int) -> xr.Dataset:
        draws = each.draws[index]
        assert draws is not None
        cv = per_draw(cv_of, draws.mu, draws.sigma, fit.df)
        coords = {"chain": np.arange(cv.shape[0]), "draw": np.arange(cv.shape[1])}
        out = xr.Dataset({"cv_draw": (("chain", "draw"), cv)}, coords)
        if observed is not None:
            out["probability_above_cv"] = (observed[index % observed.size] > cv).mean()
        return out

    out = per_look(design, bias, compute, _LONG_NAMES, alpha=alpha, method="exact")
    return out.transpose("chain", "draw", ...)
