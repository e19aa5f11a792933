"""The plain model, of one μ and one σ, which is compiled only once on a machine.

Its looks differ only in their data, so these are put straight into the compiled model. That model
is kept on disk as machine code, without the user's data. A later process then need not import PyMC
or compile, which would take longer than all the rest of a usual run.

Neither nutpie nor Numba can save such a model, so this uses private parts of both. Any failure in
saving or loading it falls back to compiling.
"""

import math
import pickle
import sys
from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from hashlib import sha256
from importlib.metadata import version
from typing import Any

import numpy as np

from ..._support import Floats, exclusive, keep_file, kept_file
from ..fit import Look
from ..prior import REFERENCE, REFERENCE_LIMIT, Prior, scaled_to, tail_df
from .compat import data_names
from .target import Target, observed_data, prior_data, starts_near

_FUNCTIONS = ("compiled_logp_func", "compiled_expand_func")
_COMPILERS = ("llvmlite", "numba", "numpy", "nutpie", "pymc", "pytensor")

_compiled: dict[str, Any] = {}
"""This process's models by their form, which is all about them that is not data."""


@exclusive
def plain_target(look: Look, prior: Prior, *, from_disk: bool = True) -> Target | None:
    """The plain model with this look's data, or None if a compiled model cannot be given data.

    Without ``from_disk``, saved code is compiled again and replaced.
    """
    prior = scaled_to(prior, look.controls)
    observed = observed_data(look.controls)
    data = observed | prior_data(prior, prior.sigma_scale)
    data |= {"control_places": look.places, "control": look.places.size}
    form = repr((prior.mu_distribution, prior.sigma_distribution, tail_df(prior), list(data)))
    if from_disk and form not in _compiled:
        with suppress(Exception):
            if (model := _load(form)) is not None and _target(model, data, prior):
                _compiled[form] = model
    if form not in _compiled or (_is_loaded(_compiled[form]) and not from_disk):
        _compiled[form] = _compile(look, prior, blank=observed)
        with suppress(Exception):
            _save(form, _compiled[form])
    return _target(_compiled[form], data, prior)


def _compile(look: Look, prior: Prior, blank: Collection[str]) -> Any:
    from .models.compiling import compiled_without  # PyMC is slow to import.

    return compiled_without(blank, look, prior)


def _target(model: Any, data: Mapping[str, Any], prior: Prior) -> Target | None:
    if (names := data_names(model)) is None or not set(names) <= set(data):
        return None
    model = model.with_data(**{name: data[name] for name in names})
    model = replace(model, initial_point_func=starts_near(_initial_point(prior)))
    dims: dict[str, list[str]] = {"mu": [], "sigma": []}
    return Target(model, dims, list(dims), tail_df(prior), is_from_disk=_is_loaded(model))


def _initial_point(prior: Prior) -> Floats:
    """PyMC's initial point for the plain model, on the scale that is sampled."""
    if prior.sigma_distribution == REFERENCE:
        sigma = math.log(0.5) - math.log(REFERENCE_LIMIT - 0.5)
    else:
        sigma = math.log(prior.sigma_scale) + 0.5 * (prior.sigma_distribution == "log_normal")
    return np.array([prior.mu_location, sigma])


@dataclass(frozen=True)
class _Named:
    """All that nutpie needs of a PyTensor variable, once it has compiled."""

    name: str


@dataclass(frozen=True)
class _Code:
    """One compiled function, in a form that can be pickled."""

    library: Any
    entry: str
    imports: list[str]
    """The symbols that the process must supply."""


@dataclass(frozen=True)
class _Linked:
    """Loaded machine code, which stands in for a Numba ``cfunc``."""

    address: int
    library: Any
    """It owns the memory at that address."""


def _is_loaded(model: Any) -> bool:
    return isinstance(getattr(model, _FUNCTIONS[0], None), _Linked)


def _save(form: str, model: Any) -> None:
    """Keep a compiled model on disk, without its data or labels."""
    functions = {field: getattr(model, field) for field in _FUNCTIONS}
    if any(function._library.has_dynamic_globals for function in functions.values()):
        return  # Such code holds addresses that are good only in this process.
    ranks = (values.ndim for values in model.shared_data.values())
    names = data_names(model) or []
    blank = {name: np.zeros((0,) * rank) for name, rank in zip(names, ranks, strict=True)}
    bare = dict.fromkeys(["logp_func", "expand_func", "initial_point_func"])
    parts: dict[str, Any] = {field: _code_of(function) for field, function in functions.items()}
    if hasattr(model, "shared_var_keys"):
        parts["shared_var_keys"] = {_Named(x.name): key for x, key in model.shared_var_keys.items()}
    coords = {"unconstrained_parameter": list(model.coords["unconstrained_parameter"])}
    model = replace(model.with_data(**blank), dims={}, _coords=coords, **bare, **parts)
    keep_file(_file_name(form), pickle.dumps(model), part="bias")


def _code_of(function: Any) -> _Code:
    module = function._library._final_module
    symbols = *module.functions, *module.global_variables
    imports = [x.name for x in symbols if x.is_declaration and not x.name.startswith("llvm.")]
    return _Code(function._library.serialize_using_object_code(), function.native_name, imports)


def _load(form: str) -> Any:
    """The saved model, still to be given data and initial points; or None, if there is none."""
    import llvmlite.binding as llvm

    if (kept := kept_file(_file_name(form), part="bias")) is None:
        return None
    model = pickle.loads(kept)
    _numba_context().refresh()  # It supplies Numba's own symbols.
    codes = {field: getattr(model, field) for field in _FUNCTIONS}
    if not all(llvm.address_of_symbol(x) for code in codes.values() for x in code.imports):
        return None
    return replace(model, **{field: _linked(code) for field, code in codes.items()})


def _linked(code: _Code) -> _Linked:
    """Load machine code on an LLVM engine of its own.

    Numba numbers its symbols afresh in each process, so in its shared engine two models could get
    each other's code.
    """
    from numba.core.codegen import JITCPUCodegen

    library = JITCPUCodegen("bayescal").unserialize_library(code.library)
    return _Linked(library.get_pointer_to_function(code.entry), library)


def _file_name(form: str) -> str:
    """A name for this form of model, from these compilers, on this processor."""
    processor = _numba_context().codegen().magic_tuple()
    made_by = sys.version, processor, [version(each) for each in _COMPILERS]
    return f"model-{sha256(repr((form, made_by)).encode()).hexdigest()[:24]}"


def _numba_context() -> Any:
    # Private modules are imported where their absence is only a failure to save or load.
    from numba.core.registry import cpu_target

    return cpu_target.target_context
