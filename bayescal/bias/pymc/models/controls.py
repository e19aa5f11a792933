"""`Controls`: the negative controls as an observed PyMC variable, each τ integrated out."""

import math
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import xarray as xr
from pytensor.raise_op import Assert

from ...._support import Floats, InputError, check, look_label
from ....data import Cells, Source, one_analysis
from ....likelihoods import Likelihoods
from ...covariates import Covariates
from ...draws import DF, MU, SIGMA
from ...fit import Look, blank_fit
from ...options import ModelOptions, Related
from ...prior import Prior, tail_df, with_tails
from ...shrinkage import OBSERVED, replicated, tau_draws
from ...stated import Draws, mu_and_sigma
from ...traits import traits_of
from ...zeros import Zeros
from ..target import observed_data, signed_parts
from .marginal_op import LogMarginal

_AS_OBSERVED = Assert("The controls' likelihood is that of their own data: build new Controls.")


class Controls:
    """One look's negative controls, to be observed in a PyMC model of your own.

    `fit_bias` hands one to your ``model`` function at each look. Build one yourself to work with
    PyMC directly. Call `covariate`, `related` and `observe` inside a ``pm.Model``, which gains
    the dimensions ``outcome`` (every outcome of the data) and ``control`` (the usable controls).
    For a second series in one model, call them inside a nested ``pm.Model("name")``.

    Parameters
    ----------
    data
        A Dataset from `read`, or anything that it reads. Any likelihood family will do.
    look : optional
        The last look with a usable control unless given.
    related, covariates, zeros
        As in `fit_bias`.

    Examples
    --------
    >>> def by_size(controls):
    ...     with pm.Model() as model:
    ...         size = controls.covariate("log_expected")
    ...         mu = pm.Normal("intercept", 0, 2) + pm.Normal("slope", 0, 0.5) * size
    ...         controls.observe(mu, pm.HalfNormal("sigma", 1))
    ...     return model
    """

    def __init__(
        self,
        data: Source,
        *,
        look: object = None,
        related: Related | None = None,
        covariates: Covariates | None = None,
        zeros: Zeros = "included",
    ) -> None:
        options = ModelOptions.checked(related=related, covariates=covariates, zeros=zeros)
        data = one_analysis(data)
        fit = blank_fit(data, "nuts", Prior(), 1, zeros)
        index = (
            int(np.flatnonzero(fit.n_controls).max(initial=0)) if look is None else fit.index(look)
        )
        if not fit.n_controls[index]:
            raise InputError(
                f"Look {look_label(data['look'].values[index])} has no usable control."
            )
        traits = traits_of(data, Cells.of(data).usable, fit.cells, options, with_sizes=True)
        self._start(fit.look(index, traits))

    def _start(self, look: Look) -> None:
        self._look, self._df = look, math.inf
        self._has_traits = np.ones(look.outcomes.size, dtype=bool)
        has_table = "given" in look.traits and look.traits["given"].values.any()
        given = {"covariates": has_table, "related": "series" in look.traits.dims}
        self._unread = {option for option, is_given in given.items() if is_given}

    def __repr__(self) -> str:
        return (
            f"<Controls: {self._look.places.size} of {self.outcomes.size} outcomes, "
            f"at look {look_label(self.look)}>"
        )

    @property
    def look(self) -> object:
        """The look's label."""
        return self._look.label

    @property
    def outcomes(self) -> np.ndarray:
        """Every outcome, control or not, in the order that `observe` takes."""
        return self._look.outcomes

    def covariate(self, name: str) -> Any:
        """A column of ``covariates``, or "log_expected", as ``pm.Data`` over outcome.

        A number comes in standard deviations from the controls' mean. A category comes as centred
        indicators over (outcome, level), where the levels are the dimension ``<name>_level``.
        """
        traits = self._look.traits
        owners = traits["covariate"].values.tolist() if "covariate" in traits else []
        if name not in owners:
            raise InputError(f"There is no covariate {name!r}, only {list(dict.fromkeys(owners))}.")
        own = np.array(owners) == name
        if traits["given"].values[own].any():
            self._unread.discard("covariates")
        values, labels = traits["terms"].values[:, own], traits["term"].values[own].tolist()
        self._has_traits &= np.isfinite(values).all(1)
        if labels == [name]:
            return self._data(name, np.nan_to_num(values[:, 0]))
        levels = _dimension(f"{name}_level", [label[len(name) + 1 :] for label in labels])
        return self._data(name, np.nan_to_num(values), levels)

    def related(self) -> tuple[Any, Any]:
        """Each outcome's biases in the related series, in standard deviations from their means.

        Returns their posterior mean over (outcome, series), and their covariance over (outcome,
        series, series), as ``pm.Data``.
        """
        traits = self._look.traits
        if "series" not in traits.dims:
            raise InputError("There are no related series: give related=.")
        self._unread.discard("related")
        dims = [_dimension(dim, traits["series"].values) for dim in ("series", "other_series")]
        return (
            self._data("related_mean", traits["related_mean"].values, dims[0]),
            self._data("related_covariance", traits["related_covariance"].values, *dims),
        )

    def observe(self, mu: Any, sigma: Any, *, df: float | None = None) -> Any:
        """Add the controls' likelihood, given that each outcome's bias is Normal(mu, sigma).

        The observed variable, ``estimate``, is each control's log ratio, with half an event added
        to counts. Its density is the family's own likelihood with τ integrated out, up to a
        constant; its random draws come from new τ. ``mu`` and ``sigma`` are recorded as
        ``outcome_mu`` and ``outcome_sigma``, and are what calibrates.

        Parameters
        ----------
        mu, sigma
            Each is one value, or a vector over `outcomes`.
        df : float, optional
            Makes the bias Student-t, with scale ``sigma``.
        """
        model, look = _model(), self._look
        if pytensor.config.floatX != "float64":
            raise InputError(
                f"The controls' likelihood needs PyTensor's floatX to be float64, not "
                f"{pytensor.config.floatX}. Change that setting, or give your model to fit_bias."
            )
        if model.name_for(MU) in model.named_vars:
            raise InputError('A model observes one series; put another in pm.Model("name").')
        self._df = tail_df(with_tails(df))
        if math.isfinite(self._df):  # So that a trace tells `Bias.from_posterior` of it.
            pm.Deterministic(DF, pt.constant(self._df, dtype="float64"))
        places = pytensor.shared(look.places, name=model.name_for("control_places"))
        at_controls = []
        for name, given in ((MU, mu), (SIGMA, sigma)):
            value = pt.as_tensor_variable(given).astype(float)
            if value.ndim:
                self._check_length(name.removeprefix("outcome_"), value)
            dims = _dimension("outcome", self.outcomes) if value.ndim else None
            value = pm.Deterministic(name, value, dims=dims)
            at_controls.append(value[places] if value.ndim else pt.full(places.shape, value))
        dim = _dimension("control", self.outcomes[look.places])
        return observe(look.controls, at_controls[0], at_controls[1], self._df, dim)

    def sample_tau(self, draws: Draws, *, seed: int | None = None) -> xr.DataArray:
        """Each control's own bias τ, over (chain, draw, outcome).

        ``draws`` is what ``pm.sample`` gave for the model in which `observe` was called.
        """
        look, found = self._look, mu_and_sigma(draws)
        if (
            "look" in found.dims
            or found.sizes.get("outcome", look.outcomes.size) != look.outcomes.size
        ):
            raise InputError("These draws are not from a model of this look's outcomes.")
        found = found.isel(outcome=look.places, missing_dims="ignore")
        mu, sigma = (np.atleast_3d(found[name].values) for name in ("mu", "sigma"))
        rng = np.random.default_rng(check.seed_or_fresh(seed))
        return tau_draws(look.controls, look.outcomes[look.places], mu, sigma, self._df, rng)

    def _data(self, name: str, values: np.ndarray, *further_dims: str) -> Any:
        model, name = _model(), name.replace("/", "|")  # PyMC keeps the slash for itself.
        if model.name_for(name) not in model.named_vars:
            return pm.Data(name, values, dims=(_dimension("outcome", self.outcomes), *further_dims))
        if model[name] not in model.data_vars:
            raise InputError(f"{name!r} names a covariate, so give your variable another name.")
        return model[name]

    def _check_length(self, name: str, value: Any) -> None:
        shape = tuple(value.shape.eval(mode="FAST_COMPILE").tolist())
        if shape != self.outcomes.shape:
            raise InputError(
                f"{name} must be one value, or one for each of the {self.outcomes.size} outcomes "
                f"in controls.outcomes, not of shape {shape}. Outcomes under test need theirs too."
            )


def controls_of(look: Look) -> Controls:
    """The `Controls` of a look whose data have already been read."""
    controls = object.__new__(Controls)
    controls._start(look)
    return controls


def observed_with(controls: Controls) -> tuple[float, np.ndarray]:
    """The degrees of freedom that a model gave, and which outcomes have all the traits it read."""
    if controls._unread:
        option = min(controls._unread)
        raise InputError(f"Your model reads nothing from {option}: see Controls, or drop it.")
    return controls._df, controls._has_traits


def observe(controls: Likelihoods, mu: Any, sigma: Any, df: float, dim: str) -> Any:
    """Add the observed variable to the current model, given each control's μ and σ."""
    model = pm.modelcontext(None)

    # Shared values can change without compiling again.
    shared = {
        name: pytensor.shared(values, name=model.name_for(name))
        for name, values in observed_data(controls).items()
    }

    def logp(value: Any, mu: Any, sigma: Any) -> Any:
        total: Any = _AS_OBSERVED(pt.zeros_like(mu), pt.all(pt.eq(value, shared["given_estimate"])))
        for sign, part in signed_parts(controls):
            name = part.family.name
            rows, at = shared[f"{name}_rows"], shared[f"{name}_places"]
            marginal: Any = LogMarginal(name, df)(rows, mu[at], pt.abs(sigma[at]))
            total = total[at].inc(sign * marginal[0])
        return pt.switch(sigma >= 0, total, -np.inf)

    def random(mu: Floats, sigma: Floats, rng: np.random.Generator, size: Any) -> Floats:
        shape = np.shape(mu) if size is None else tuple(size)
        mu, sigma = np.broadcast_to(mu, shape), np.broadcast_to(sigma, shape)
        return replicated(controls, mu, sigma, df, rng)

    return pm.CustomDist(
        OBSERVED,
        mu,
        sigma,
        logp=logp,
        random=random,
        class_name="NegativeControls",
        observed=shared["observed_estimate"],
        dims=dim,
    )


def _model() -> pm.Model:
    if (model := pm.Model.get_context(error_if_none=False)) is None:
        raise InputError("Call this inside a model: with pm.Model() as model: ...")
    return model


def _dimension(name: str, labels: Any) -> str:
    """Add a dimension to the current model, unless the user has, and return its name there."""
    model, labels = _model(), np.asarray(labels).tolist()
    name = model.name_for(name).replace("::", "_")
    if name not in model.coords:
        model.add_coord(name, labels)
    elif list(model.coords[name] or ()) != labels:
        raise InputError(
            f"The model's dimension {name!r} must be that of its Controls: {labels[:3]}."
        )
    return name
