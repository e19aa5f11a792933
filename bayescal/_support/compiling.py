"""The ways in which kernels are compiled."""

import inspect
from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar, cast

import numba
from numba.core.typing.templates import AttributeTemplate
from numba.extending import infer_getattr, overload_method

from .global_state import exclusive
from .kernel_cache import cache_for, warn_once_if_uncached

_F = TypeVar("_F", bound=Callable[..., Any])
_C = TypeVar("_C", bound=type)
_aliases: dict[tuple[type, str], str] = {}


def kernel(function: _F) -> _F:
    """Compile on first use, keep the result on disk, and release the GIL for threads."""
    # Unless stated, this is taken from the first caller. PyTensor's would change the last digits,
    # and so the draws that a seed gives.
    return _compiled(function, fastmath=False)


def brief(function: _F) -> _F:
    """A kernel that keeps the GIL: to get it back from another thread would take longer."""
    return _compiled(function, fastmath=False, nogil=False)


def hot(function: _F) -> _F:
    """A small kernel for inner loops: a call would cost more than its body. Sums may reorder."""
    return _compiled(function, forceinline=True, fastmath={"reassoc", "contract"})


def _compiled(function: _F, nogil: bool = True, **options: Any) -> _F:
    dispatcher: Any = numba.njit(nogil=nogil, error_model="numpy", **options)(function)
    if dispatcher is not function:  # It is, under NUMBA_DISABLE_JIT.
        dispatcher._cache = cache_for(function)
        dispatcher._compile_for_args = exclusive(partial(_first_use, dispatcher._compile_for_args))
    return cast(_F, dispatcher)


def _first_use(compile_for: Callable[..., Any], *arguments: Any, **named: Any) -> Any:
    """What Numba does when Python calls a kernel with new types."""
    compiled = compile_for(*arguments, **named)
    # Only now: the compiler hides the warnings that arise while it runs.
    warn_once_if_uncached()
    return compiled


def inlined(function: _F) -> _F:
    """Paste into the calling kernel. Only so can it take a kernel and still be cached."""
    return cast(_F, numba.njit(inline="always", error_model="numpy")(function))


def with_kernel_methods(cls: _C) -> _C:
    """Let kernels call a NamedTuple's methods. A kernel is compiled for each class it meets."""
    for name, method in vars(cls).items():
        if inspect.isfunction(method) and not name.startswith("_"):
            _aliases[cls, name] = f"bayescal_{cls.__name__}_{name}"
            _register(_aliases[cls, name], method)
    return cls


def _register(alias: str, method: Callable[..., Any]) -> None:
    def implement(*_: Any) -> Callable[..., Any]:
        return method

    cast(Any, implement).__signature__ = inspect.signature(method)
    options: dict[str, Any] = {"jit_options": {"error_model": "numpy", "forceinline": True}}
    overload_method(numba.types.BaseNamedTuple, alias, **options)(implement)


@infer_getattr
class _KernelMethods(AttributeTemplate):
    """Numba adds a method to all NamedTuples at once, where it would hide other people's fields.

    So each is added under an alias, to which only its own class is sent.
    """

    key = numba.types.BaseNamedTuple

    def generic_resolve(self, tuple_type: Any, name: str) -> Any:  # type: ignore[override]
        alias = _aliases.get((tuple_type.instance_class, name))
        return alias and cast(Any, self).context.resolve_getattr(tuple_type, alias)
