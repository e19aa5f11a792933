"""Building a look's model, the user's or ours; checking the user's; and reading its variables."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np
import pymc as pm
import pytensor
import xarray as xr

from ...._support import Bools, Floats, InputError, exclusive
from ...draws import MU, SIGMA
from ...fit import BiasFit, Look
from ...options import ModelFunction
from ...prior import Prior, tail_df
from .controls import controls_of, observed_with
from .hierarchical import all_looks_model, look_model


@contextmanager
def double_precision() -> Iterator[None]:
    """Override a user's ``floatX``, as our kernels and nutpie work only in float64.

    This changes global state, so its users must be `exclusive`.
    """
    with pytensor.config.change_flags(floatX="float64"):
        yield


@dataclass(frozen=True, eq=False)
class Built:
    """A look's PyMC model, and what a fit needs to know of it."""

    model: pm.Model
    kept: list[str]
    """The variables whose draws a fit keeps."""
    df: float
    has_bias: Bools | None = None
    """Over outcome, for a user's model: whether it has the traits that the model read."""

    @property
    def free(self) -> list[str]:
        return [variable.name for variable in self.model.free_RVs]


@exclusive
@double_precision()
def build(look: Look, prior: Prior, function: ModelFunction | None) -> Built:
    """The model that the user's function gives, checked; or without a function, ours."""
    if function is None:
        model = look_model(look, prior)
        return Built(model, [variable.name for variable in model.free_RVs], tail_df(prior))
    controls = controls_of(look)
    model = function(controls)
    if not isinstance(model, pm.Model):
        raise InputError(f"Your model function must return a pm.Model, not {type(model).__name__}.")
    if MU not in model.named_vars or SIGMA not in model.named_vars:
        raise InputError("Your model must call controls.observe(mu, sigma), outside nested models.")
    if not model.free_RVs:
        raise InputError("Your model has nothing to fit. For a known bias use Bias.normal.")
    if discrete := [value.name for value in model.discrete_value_vars]:
        raise InputError(f"NUTS cannot sample the discrete variable {discrete[0]!r}: sum it out.")
    if taken := [
        name for name in ("look", "chain", "draw") if name in {*model.coords, *model.named_vars}
    ]:
        raise InputError(f"Your model is of one look, and the fit needs the name {taken[0]!r}.")
    kept = [variable.name for variable in model.free_RVs + model.deterministics]
    return Built(model, kept, *observed_with(controls))


def rebuilt(fit: BiasFit, index: int, purpose: str) -> Built:
    """A fitted look's model again. Refuses if the user's function is lost, or has changed."""
    if fit.own is not None and fit.function is None:
        raise InputError(
            f"{purpose} needs your model's function. A file cannot hold it: "
            "open the fit with bayescal.load(path, model=your_function)."
        )
    built = build(fit.look(index), fit.prior, fit.function)
    if fit.own is not None:
        fitted = fit.own.fingerprints[index]
        if not np.isclose(fingerprint(built.model), fitted, rtol=1e-6, equal_nan=True):
            raise InputError(
                f"{purpose} needs your function, which builds another model than the one that was "
                "fitted. If it reads a variable that has since changed, restore that, or fit again."
            )
    return built


@exclusive
@double_precision()
def fingerprint(model: pm.Model) -> float:
    """A model's log density at an arbitrary point, which tells it from other models."""
    shapes, point, start = model.eval_rv_shapes(), {}, 1
    for value in model.value_vars:
        size = int(np.prod(shapes[value.name]))
        point[value.name] = 0.4 * np.sin(np.arange(start, start + size)).reshape(shapes[value.name])
        start += size
    return float(model.compile_logp(mode="FAST_COMPILE")(point))


@exclusive
@double_precision()
def model_of(fit: BiasFit) -> pm.Model:
    """A fit's model: of all its looks if it has no traits, or else of its last."""
    if not fit.fitted:
        raise InputError("No look had enough controls, so there is no model.")
    if fit.by_look and fit.traits is None:
        return all_looks_model(fit)
    return rebuilt(fit, fit.fitted[-1], "The PyMC model").model


def constant_data(model: pm.Model) -> xr.Dataset:
    """The values of a model's ``pm.Data``, as a trace holds them."""
    variables = {}
    for data in model.data_vars:
        values = data.get_value() if hasattr(data, "get_value") else data.data
        variables[data.name] = dims_of(model, data.name, values.ndim), values
    found = xr.Dataset(variables)
    labels = {dim: model.coords.get(str(dim)) for dim in found.dims}
    return found.assign_coords({dim: np.array(x) for dim, x in labels.items() if x is not None})


def dims_of(model: pm.Model, name: str, ndim: int) -> list[str]:
    """A variable's dimensions, with ArviZ's default names for those that have none."""
    named = model.named_vars_to_dims.get(name) or [None] * ndim
    return [dim or f"{name}_dim_{i}" for i, dim in enumerate(named)]


@exclusive
@double_precision()
def draw_prior(
    model: pm.Model, names: list[str], shape: tuple[int, int], rng: np.random.Generator
) -> dict[str, Floats]:
    """Joint draws of these variables, over (chain, draw, ...)."""
    drawn = pm.draw([model[name] for name in names], shape[0] * shape[1], random_seed=rng)
    return {name: x.reshape(*shape, *x.shape[1:]) for name, x in zip(names, drawn, strict=True)}
