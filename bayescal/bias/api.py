"""`fit_bias`, and the `Bias` that it returns: a distribution of systematic error."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from .._support import InputError, card, check, look_list, places_in, warn
from ..data import Cells, DesignName, Source, one_analysis
from . import summary
from .covariates import Covariates
from .draws import WeightedDraws
from .fit import BiasFit
from .fitting import Inference, fit_controls, warn_of_fit, why_unfitted
from .loo import for_each_outcome
from .options import ModelFunction, ModelOptions, Related, Sampler
from .prior import MIN_CONTROLS, Prior, with_tails
from .shrinkage import tau_draws
from .stated import Draws, mu_and_sigma, stated_fit
from .zeros import Zeros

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
        draws = WeightedDraws.equal(mus.reshape(shape), sigmas.reshape(shape))
        return cls(BiasFit("stated", with_tails(df), (draws,)))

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
        from .pymc.compat import container  # ArviZ is slow to import.
        from .pymc.target import plain_constant_data

        fit = self._fit
        groups = summary.trace_groups(fit)
        # Without these PyMC would take the data to have changed, and draw from the priors again.
        if fit.traits is None and fit.fitted:
            groups["constant_data"] = plain_constant_data(fit)
        else:
            from .pymc.models.building import constant_data  # PyMC is slower still.

            with suppress(InputError):  # Whoever asks for the model is told why there is none.
                groups["constant_data"] = constant_data(self.model)
        return container(groups)

    @cached_property
    def model(self) -> "pm.Model":
        """The PyMC model, with the controls as its observed variable ``estimate``.

        It holds all fitted looks; a regression or a model of your own holds only the last. For
        PyMC's and ArviZ's checks take one look: ``one = bias.sel(look=...)``, then ``one.model``
        with ``one.trace``.
        """
        from .pymc.models.building import model_of  # PyMC is slow to import.

        return model_of(self._fit)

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


def fit_bias(
    data: Source,
    *,
    inference: Inference = "nuts",
    prior: Prior | None = None,
    related: Related | None = None,
    covariates: Covariates | None = None,
    sigma_covariates: str | Sequence[str] | None = None,
    zeros: Zeros = "included",
    model: ModelFunction | None = None,
    design: DesignName | None = None,
    min_controls: int = MIN_CONTROLS,
    seed: int | None = None,
    draws: int | None = None,
    tune: int | None = None,
    chains: int | None = None,
    target_accept: float | None = None,
    progress: bool = True,
) -> Bias:
    """Fit the distribution of systematic error to the negative controls, look by look.

    Parameters
    ----------
    data
        A Dataset from `read`, or anything that it reads.
    inference : {"nuts", "grid", "mle"}
        Sample the PyMC model, compute the same posterior by quadrature, or maximise the
        marginal likelihood as Schuemie et al. do.
    prior : Prior, optional
        The model. With "mle" only its bias family may differ from the default.
    related : mapping of name to data, optional
        The same outcomes under other exposures, seasons or databases; some may be missing. Each
        outcome's last row there gives it a bias of its own. **Every outcome is taken to have no
        true effect in those series**: exclude from them any that may have one.
    covariates : table, "log_expected" or a list of them, optional
        Traits that μ is regressed on. A table has ``outcome``, perhaps ``look``, and a column of
        numbers or categories for each trait. "log_expected" is each look's log expected count.
    sigma_covariates : str or list of str, optional
        Those of the covariates that log σ is regressed on as well.
    zeros : {"included", "omitted"}
        "omitted" allows for controls being listed only from their first event. It needs counts.
    model : callable, optional
        Your own model: a function that takes one look's `Controls` and returns a ``pm.Model``.
        It gets ``related``, ``covariates`` and ``zeros`` through them. Like the first two, it
        needs NUTS, and gives a bias only to the outcomes in ``data`` if that differs by outcome.
    design : optional
        As for `surveil`. With "conditional" the error in the controls' expected counts is not
        taken for bias. The other designs share one fit.
    min_controls : int
        Looks with fewer usable controls are not fitted.
    seed : int, optional
        For NUTS. The other two methods involve no randomness.
    draws, tune, chains, target_accept : optional
        For NUTS: 1,000 draws after 300 tuning steps in each of 4 chains, at 0.85. With these
        defaults, a look that mixes poorly is run again longer, more finely, and thinned.
    progress : bool
        Show a bar on long runs.

    Warns
    -----
    BayescalWarning
        If some look cannot be fitted, if NUTS fails a convergence check, if zero counts seem to
        have been left out, or if an outcome's traits are unlike any control's.
    """
    given = {"draws": draws, "tune": tune, "chains": chains, "target_accept": target_accept}
    given = {name: value for name, value in given.items() if value is not None}
    if given and inference != "nuts":
        raise InputError(f'{", ".join(given)} can be set only with inference="nuts".')
    data, sampler = one_analysis(data, design), Sampler(**given)  # type: ignore[arg-type]
    options = ModelOptions.checked(
        related=related,
        covariates=covariates,
        sigma_covariates=sigma_covariates,
        zeros=zeros,
        model=model,
    )
    bias = fit_controls(data, inference, prior, min_controls, seed, sampler, progress, options)
    warn_of_fit(bias)
    unfitted = np.array([weighted is None for weighted in bias.weighted_draws])
    unfitted &= Cells.of(data).usable.any(0)
    if unfitted.any():
        warn(
            f"The bias was not fitted at {look_list(data['look'].values[unfitted])}. "
            + why_unfitted(bias, bias.min_controls)
        )
    return Bias(bias)


def checked_bias(bias: object) -> Bias:
    if not isinstance(bias, Bias):
        raise InputError(
            f"bias must come from fit_bias or Bias.normal, not be a {type(bias).__name__}."
        )
    return bias


def fit_of(bias: object) -> BiasFit:
    """What a user's ``bias`` argument holds."""
    return checked_bias(bias)._fit
