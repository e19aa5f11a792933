"""Keeping a model that nutpie has compiled on disk, which neither it nor Numba can do."""

import pickle
import sys
from dataclasses import dataclass, replace
from hashlib import sha256
from importlib.metadata import version
from typing import Any

import llvmlite.binding as llvm
import numpy as np
from numba.core.codegen import JITCPUCodegen
from numba.core.registry import cpu_target

from ..._support import keep_file, kept_file

_FUNCTIONS = ("compiled_logp_func", "compiled_expand_func")
_COMPILERS = ("llvmlite", "numba", "numpy", "nutpie", "pymc", "pytensor")


@dataclass(frozen=True)
class _Named:
    """All that nutpie needs of a PyTensor variable, once it has compiled."""

    name: str


@dataclass(frozen=True)
class _Code:
    library: Any
    entry: str
    imports: list[str]
    """The symbols that the process must supply."""


@dataclass(frozen=True)
class _Linked:
    """Stands for a Numba ``cfunc``."""

    address: int
    library: Any
    """It owns the memory at that address."""


def data_names(model: Any) -> list[str]:
    """Of all that a compiled model reads. Later versions of nutpie hold data under other keys."""
    if hasattr(model, "shared_var_keys"):
        return [variable.name for variable in model.shared_var_keys]
    return list(model.shared_data)


def keep(name: str, model: Any) -> None:
    """Without its data or labels. The name must tell models apart."""
    functions = {field: getattr(model, field) for field in _FUNCTIONS}
    if any(function._library.has_dynamic_globals for function in functions.values()):
        return  # Such code holds addresses that are good only in this process.
    ranks = (values.ndim for values in model.shared_data.values())
    blank = {n: np.zeros((0,) * rank) for n, rank in zip(data_names(model), ranks, strict=True)}
    bare = dict.fromkeys(["logp_func", "expand_func", "initial_point_func"])
    parts: dict[str, Any] = {field: _code_of(function) for field, function in functions.items()}
    if hasattr(model, "shared_var_keys"):
        parts["shared_var_keys"] = {_Named(x.name): key for x, key in model.shared_var_keys.items()}
    coords = {"unconstrained_parameter": list(model.coords["unconstrained_parameter"])}
    model = replace(model.with_data(**blank), dims={}, _coords=coords, **bare, **parts)
    keep_file(_file_name(name), pickle.dumps(model), part="bias")


def load(name: str) -> Any:
    """The model, still to be given data and initial points; or None, if it must be compiled."""
    if (kept := kept_file(_file_name(name), part="bias")) is None:
        return None
    model = pickle.loads(kept)
    cpu_target.target_context.refresh()  # It supplies Numba's own symbols.
    codes = {field: getattr(model, field) for field in _FUNCTIONS}
    if not all(llvm.address_of_symbol(x) for code in codes.values() for x in code.imports):
        return None
    return replace(model, **{field: _linked(code) for field, code in codes.items()})


def _file_name(name: str) -> str:
    processor = cpu_target.target_context.codegen().magic_tuple()
    made_by = sys.version, processor, [version(each) for each in _COMPILERS]
    return f"model-{sha256(repr((name, made_by)).encode()).hexdigest()[:24]}"


def _code_of(function: Any) -> _Code:
    module = function._library._final_module
    symbols = *module.functions, *module.global_variables
    imports = [x.name for x in symbols if x.is_declaration and not x.name.startswith("llvm.")]
    return _Code(function._library.serialize_using_object_code(), function.native_name, imports)


def _linked(code: _Code) -> _Linked:
    """On an engine of its own. Numba numbers its symbols afresh in each process, so in its shared
    engine two models could get each other's code."""
    library = JITCPUCodegen("bayescal").unserialize_library(code.library)
    return _Linked(library.get_pointer_to_function(code.entry), library)
