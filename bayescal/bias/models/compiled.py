"""Compiling takes far longer than sampling, so models that differ only in their data share it."""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import nutpie
import pymc as pm
import pytensor
from pytensor.compile import SharedVariable
from pytensor.graph.basic import equal_computations
from pytensor.graph.traversal import graph_inputs

from ..._support.arrays import Floats
from ..._support.global_state import exclusive
from .own import Built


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
def compiled(built: Built) -> Any:
    """The model as nutpie samples it."""
    return replace(_with_data(built), initial_point_func=_starts(built.model))


def _starts(model: pm.Model) -> Callable[[int], Floats]:
    """Jitter round this model's own initial point. nutpie's would be that of whichever model it
    compiled, and a seed's draws would depend on earlier fits."""
    with pytensor.config.change_flags(mode="FAST_COMPILE"):
        point = model.initial_point(random_seed=0)
    centre = np.concatenate([point[model.rvs_to_values[x].name].ravel() for x in model.free_RVs])
    return lambda seed: centre + np.random.default_rng(seed).uniform(-1, 1, centre.size)


def _with_data(built: Built) -> Any:
    form = _Form.of(built)
    data = {x.name: x.get_value() for x in form.shared}
    for known, model in _compiled:
        if form.matches(known):
            return model.with_data(**{name: data[name] for name in _data_names(model)})
    model = nutpie.compile_pymc_model(built.model, var_names=built.kept)
    if None not in data and len(data) == len(form.shared) and _data_names(model) <= set(data):
        _compiled.appendleft((form, model))
    return model


def _data_names(model: Any) -> set[str]:
    """Of all that a compiled model reads. Another's data can replace them only by name."""
    return {
        x.name for function in (model.logp_func, model.expand_func) for x in function.get_shared()
    }
