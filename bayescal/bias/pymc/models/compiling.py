"""Compiling models with nutpie.

That takes far longer than sampling, so models that differ only in their data share one compilation.
"""

import math
from collections import deque
from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import nutpie
import pytensor
from pytensor.compile import SharedVariable
from pytensor.graph.basic import equal_computations
from pytensor.graph.traversal import graph_inputs

from ...._support import exclusive
from ...fit import Look
from ...options import ModelFunction
from ...prior import Prior
from ..compat import data_names
from ..target import Target, starts_near
from .building import Built, build, dims_of, double_precision, fingerprint


@dataclass(frozen=True, eq=False)
class _Form:
    """What a model computes, apart from the values of its shared variables."""

    outputs: list[Any]
    values: list[Any]
    shared: list[Any]
    layout: list[object]

    @classmethod
    def of(cls, built: Built) -> "_Form":
        model = built.model
        kept = [model[name] for name in built.kept]
        outputs = [model.logp(), *model.replace_rvs_by_values(kept)]
        shared = [x for x in graph_inputs(outputs) if isinstance(x, SharedVariable)]
        shapes = pytensor.function([], [x.shape for x in kept], mode="FAST_COMPILE")()
        names = [x.name for x in kept + shared]
        return cls(outputs, model.value_vars, shared, [names, [x.tolist() for x in shapes]])

    def matches(self, other: "_Form") -> bool:
        mine, theirs = self.values + self.shared, other.values + other.shared
        return (
            self.layout == other.layout
            and [x.type for x in mine] == [x.type for x in theirs]
            and equal_computations(self.outputs, other.outputs, mine, theirs)
        )


_compiled: deque[tuple[_Form, Any, list[str]]] = deque(maxlen=32)
"""This process's compiled models, each with its form and the names of the data that it reads."""


@exclusive
@double_precision()
def target_of(
    look: Look, prior: Prior, function: ModelFunction | None, *, with_fingerprint: bool = False
) -> Target:
    """Build a look's model, and compile it unless this process has compiled one of its form."""
    built = build(look, prior, function)
    model = built.model
    mark = fingerprint(model) if with_fingerprint else math.nan
    with pytensor.config.change_flags(mode="FAST_COMPILE"):
        point = model.initial_point(random_seed=0)
    centre = np.concatenate([point[model.rvs_to_values[x].name].ravel() for x in model.free_RVs])
    return Target(
        replace(_shared_compilation(built), initial_point_func=starts_near(centre)),
        {name: dims_of(model, name, model[name].ndim) for name in built.kept},
        built.free,
        built.df,
        {dim: np.array(labels) for dim, labels in model.coords.items() if labels is not None},
        built.has_bias,
        mark,
    )


def _shared_compilation(built: Built) -> Any:
    form = _Form.of(built)
    data = {x.name: x.get_value() for x in form.shared}
    for known, model, read in _compiled:
        if form.matches(known):
            return model.with_data(**{name: data[name] for name in read})
    model = _compile(built)
    names, has_unique_names = data_names(model), None not in data and len(data) == len(form.shared)
    if has_unique_names and names is not None and set(names) <= set(data):
        _compiled.appendleft((form, model, names))
    return model


@exclusive
@double_precision()
def compiled_without(names: Collection[str], look: Look, prior: Prior) -> Any:
    """Compile our model to be saved, with zeros for these data.

    nutpie's machine code holds the data that it was compiled with.
    """
    built = build(look, prior, None)
    for variable in _Form.of(built).shared:
        if variable.name in names:
            variable.set_value(np.zeros_like(variable.get_value()))
    # PyTensor's default. Another setting would change the last digits, and so every later process's
    # draws for a given seed.
    with pytensor.config.change_flags(numba__fastmath=True):
        return _compile(built)


def _compile(built: Built) -> Any:
    try:
        return nutpie.compile_pymc_model(built.model, var_names=built.kept)
    except Exception:
        # PyTensor has a disk cache of its own, in which one damaged file stops every compilation.
        # If that was not the cause, the error will come again.
        with pytensor.config.change_flags(numba__cache=False):
            return nutpie.compile_pymc_model(built.model, var_names=built.kept)
