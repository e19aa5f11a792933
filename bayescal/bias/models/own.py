"""Building a look's model, the user's or ours, and checking the user's."""

import math
from dataclasses import dataclass

import numpy as np
import pymc as pm

from ..._support import Bools, InputError, exclusive
from ..by_outcome import MU, SIGMA
from ..fit import BiasFit
from ..look import Look
from ..options import ModelFunction
from ..prior import Prior, tail_df
from .controls import controls_of, observed_with
from .hierarchical import look_model


@dataclass(frozen=True, eq=False)
class Built:
    model: pm.Model
    kept: list[str]
    """The variables whose draws a fit keeps."""
    df: float
    has_bias: Bools | None = None
    """Over outcome, for a user's model: whether it has the traits that the model read."""
    fingerprint: float = math.nan

    @property
    def free(self) -> list[str]:
        return [variable.name for variable in self.model.free_RVs]


@exclusive
def build(look: Look, prior: Prior, function: ModelFunction | None) -> Built:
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
    return Built(model, kept, *observed_with(controls), _fingerprint(model))


def rebuilt(fit: BiasFit, index: int, purpose: str) -> Built:
    """A fitted look's model again. A user's function may be lost, or may have changed."""
    if fit.own is not None and fit.function is None:
        raise InputError(
            f"{purpose} needs your model's function. A file cannot hold it: "
            "open the fit with bayescal.load(path, model=your_function)."
        )
    built = build(fit.look(index), fit.prior, fit.function)
    if fit.own is not None:
        fitted = fit.own.fingerprints[index]
        if not np.isclose(built.fingerprint, fitted, rtol=1e-6, equal_nan=True):
            raise InputError(
                f"{purpose} needs your function, which builds another model than the one that was "
                "fitted. If it reads a variable that has since changed, restore that, or fit again."
            )
    return built


def _fingerprint(model: pm.Model) -> float:
    shapes, point, start = model.eval_rv_shapes(), {}, 1
    for value in model.value_vars:
        size = int(np.prod(shapes[value.name]))
        point[value.name] = 0.4 * np.sin(np.arange(start, start + size)).reshape(shapes[value.name])
        start += size
    return float(model.compile_logp(mode="FAST_COMPILE")(point))
