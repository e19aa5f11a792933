"""Compiling takes far longer than sampling, so models that differ only in their data share it."""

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

from ..._support import exclusive
from ..chains.machine_code import data_names
from ..chains.target import Target, starts_near
from .own import Built
from .variables import dims_of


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


_compiled: deque[tuple[_Form, Any]] = deque(maxlen=32)


@exclusive
def target_of(built: Built) -> Target:
    model = built.model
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
        built.fingerprint,
    )


def _shared_compilation(built: Built) -> Any:
    form = _Form.of(built)
    data = {x.name: x.get_value() for x in form.shared}
    for known, model in _compiled:
        if form.matches(known):
            return model.with_data(**{name: data[name] for name in data_names(model)})
    model = nutpie.compile_pymc_model(built.model, var_names=built.kept)
    if None not in data and len(data) == len(form.shared) and set(data_names(model)) <= set(data):
        _compiled.appendleft((form, model))
    return model


def compiled_without(names: Collection[str], built: Built) -> Any:
    """With zeros for these data. nutpie's machine code holds those that it was compiled with."""
    for variable in _Form.of(built).shared:
        if variable.name in names:
            variable.set_value(np.zeros_like(variable.get_value()))
    return nutpie.compile_pymc_model(built.model, var_names=built.kept)
