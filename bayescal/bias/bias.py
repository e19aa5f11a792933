"""`Bias`: a fitted or stated distribution of systematic error."""

from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from .._support import InputError, card, check, places_in
from . import summary
from .fit import BiasFit
from .given_draws import Draws, mu_and_sigma
from .loo import for_each_outcome
from .points import Points
from .prior import Prior, with_tails
from .shrinkage import tau_draws
from .stated import stated_fit

if TYPE_CHECKING:
    import pymc as pm


@dataclass(frozen=True, eq=False, repr=False)
class Bias:
    """The distribution of systematic error, which may differ by look and by outcome.

    Get one from `fit_bias`, `Bias.normal`, `Bias.student_t`, `Bias.from_draws` or
    `Bias.from_posterior`; the constructor is private.
    """

    _fit: BiasFit

    @property
    def inference(self) -> str:
        """How it was made: "nuts", "grid", "mle" or "stated"."""
        return self._fit.inference

    @property
    def prior(self) -> Prior:
        """The model. An MLE, a stated bias or a model of your own uses only its bias family."""
        return self._fit.prior

    @property
    def seed(self) -> int | None:
        """The seed of a NUTS fit."""
        return self._fit.seed

    @classmethod
    def normal(cls, mu: float, sigma: float) -> "Bias":
        """τ ~ Normal(mu, sigma), taken as known."""
        return cls.from_draws(check.number("mu", mu), check.number("sigma", sigma, minimum=0))

    @classmethod
    def student_t(cls, mu: float, sigma: float, *, df: float = 4) -> "Bias":
        """τ = mu + sigma·t with ``df`` degrees of freedom, taken as known."""
        return cls.from_draws(check.number("mu", mu), check.number("sigma", sigma), df=df)

    @classmethod
    def from_draws(cls, mu: ArrayLike, sigma: ArrayLike, *, df: float | None = None) -> "Bias":
        """Paired draws from a model of your own, flat or over (chain, draw).

        τ is normal given each pair, or Student-t if ``df`` is given.
        """
        shape = np.shape(mu)
        if shape != np.shape(sigma) or len(shape) > 2:
            raise InputError(
                f"mu and sigma must be paired draws of one look, not of shapes {shape} and "
                f"{np.shape(sigma)}. For draws over looks or outcomes, use Bias.from_posterior."
            )
        mus, sigmas = check.vector("mu", np.ravel(mu)), check.vector("sigma", np.ravel(sigma))
        check.number("sigma", sigmas.min(), minimum=0)
        points = Points.equal(mus.reshape(shape), sigmas.reshape(shape))
        return cls(BiasFit("stated", with_tails(df), (points,)))

    @classmethod
    def from_posterior(cls, draws: Draws, *, df: float | None = None) -> "Bias":
        """Draws made elsewhere: ``mu`` and ``sigma`` over (chain, draw[, look][, outcome]).

        A PyMC trace will do; if its model called `Controls.observe`, what that recorded is used.
        The draws are taken as they are: **no control can be left out of them**, so controls that
        informed them seem better calibrated than they are. ``df`` is as in `from_draws`,
        and is needed only if the draws do not record it.
        """
        found = mu_and_sigma(draws)
        return cls(stated_fit(found, with_tails(found.attrs["df"] if df is None else df)))

    @property
    def looks(self) -> np.ndarray | None:
        """The look labels, or None if one distribution serves all looks."""
        return self._fit.looks

    @property
    def outcomes(self) -> np.ndarray | None:
        """The outcomes that have a bias of their own, or None if one distribution serves all."""
        return self._fit.outcomes

    def sel(self, *, look: object = None, outcome: object = None) -> "Bias":
        """One look's distribution, or one outcome's, which then applies to any.

        An outcome's is the one that it is tested against, so a control is left out of it. It
        comes as a stated bias.
        """
        if look is None and outcome is None:
            raise InputError("Give a look, an outcome, or both.")
        fit = self._fit if look is None else self._fit.at(look)
        if outcome is None:
            return Bias(fit)
        if fit.outcomes is None:
            raise InputError("This bias is the same for every outcome, so has none to select.")
        place = places_in(fit.outcomes, np.array(outcome, ndmin=1))
        if place.size != 1 or place[0] < 0:
            raise InputError(f"The bias has no outcome {outcome!r}: see its outcomes.")
        return Bias(for_each_outcome(fit, place)[0])

    @property
    def posterior(self) -> xr.Dataset:
        """Draws of ``mu`` and ``sigma`` over (chain, draw, look), missing where not fitted.

        A bias that differs by outcome has that dimension too, with no control left out. A grid
        fit gives 4 × 1,000 stratified draws.
        """
        self._fit.need_posterior()
        return summary.posterior(self._fit)

    @property
    def trace(self) -> Any:
        """Draws of `model`'s own variables, and sampler statistics.

        ArviZ 0.23's InferenceData, or ArviZ 1's DataTree.
        """
        from .chains.compat import container
        from .models.variables import constant_data

        fit = self._fit
        if fit.sampling is None:
            raise InputError('Only a NUTS fit has a trace: use inference="nuts".')
        stats = fit.sampling[[n for n, v in fit.sampling.items() if "draw" in v.dims]]
        draws = (
            self.posterior if fit.parameters is None else fit.labelled(fit.parameters.copy(), {})
        )
        if not fit.by_look:  # PyMC 5 cannot take a coordinate without a length.
            draws = draws.drop_vars("look").assign_coords(look=fit.data["look"].values)
        groups = {"posterior": draws, "sample_stats": fit.labelled(stats, {})}
        with suppress(InputError):  # Whoever asks for the model is told why there is none.
            # Without them PyMC would take the data to have changed, and draw from the priors again.
            groups["constant_data"] = constant_data(self.model)
        return container(groups)

    @cached_property
    def model(self) -> "pm.Model":
        """The PyMC model, with the controls as its observed variable ``estimate``.

        It holds all fitted looks; a regression or a model of your own holds only the last. For
        PyMC's and ArviZ's checks take one look: ``one = bias.sel(look=...)``, then ``one.model``
        with ``one.trace``.
        """
        from .models import hierarchical, own

        fit = self._fit
        fitted = [i for i, points in enumerate(fit.points) if points]
        if not fitted:
            raise InputError("No look had enough controls, so there is no model.")
        if fit.by_look and fit.traits is None:
            return hierarchical.all_looks_model(fit, fitted)
        return own.rebuilt(fit, fitted[-1], "The PyMC model").model

    def summary(self, *, level: float = 0.95) -> xr.Dataset:
        """Over look: ``mu`` and ``sigma`` with their uncertainty, and ``n_controls``.

        A posterior gives means, standard deviations and equal-tailed intervals, and NUTS its
        diagnostics. An MLE gives standard errors and profile likelihood intervals.

        Where the bias differs by outcome, those two describe a control picked at random.
        ``outcome_mu`` and ``outcome_sigma`` are then each outcome's own, and a regression adds
        ``mu_slope``, ``sigma_slope`` or ``related_slope``, each with ``_sd``.
        """
        return summary.summary(self._fit, check.probability("level", level))

    def sample_tau(self, *, look: object = None, seed: int | None = None) -> xr.DataArray:
        """Each control's own bias τ over (chain, draw, outcome); by default at the last look."""
        fit = self._fit.fitted_look(look)
        fit.need_posterior()
        rng = np.random.default_rng(check.seed_or_fresh(seed))
        mu, sigma = fit.control_draws(0)
        return tau_draws(fit.controls_at(0), fit.names_at(0), mu, sigma, fit.df, rng)

    def __repr__(self) -> str:
        title, model, table = summary.display(self._fit)
        labelled = self._fit.controls is not None or self._fit.by_look
        return f"{title}\n{model}\n{table.to_string(float_format='{:.3f}'.format, index=labelled)}"

    def _repr_html_(self) -> str:
        return card(*summary.display(self._fit))


def checked_bias(bias: object) -> Bias:
    if not isinstance(bias, Bias):
        raise InputError(
            f"bias must come from fit_bias or Bias.normal, not be a {type(bias).__name__}."
        )
    return bias


def fit_of(bias: object) -> BiasFit:
    """What a user's ``bias`` argument holds."""
    return checked_bias(bias)._fit
