"""Decorators that compile kernels with Numba, and the means for a kernel to hear Ctrl-C."""

import inspect
from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar, cast

import numba
from numba.core import cgutils, types
from numba.core.typing.templates import AttributeTemplate
from numba.extending import infer_getattr, intrinsic, overload, overload_method

from .calling_thread import exclusive, stop_if_cancelled
from .kernel_cache import cache_on_disk, warn_once_if_uncached

_F = TypeVar("_F", bound=Callable[..., Any])
_C = TypeVar("_C", bound=type)
_aliases: dict[tuple[type, str], str] = {}
_STEPS = 50_000_000  # Some hundredths of a second: often enough, and too seldom to cost time.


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
        cache_on_disk(dispatcher)
        # A private method. Without it a kernel still compiles, on whichever thread calls it.
        if (compile_for := getattr(dispatcher, "_compile_for_args", None)) is not None:
            dispatcher._compile_for_args = exclusive(partial(_first_use, compile_for))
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


@hot
def may_stop(work: int) -> int:
    """Check for Ctrl-C once enough work is done. A kernel runs no Python, so would not hear it.

    In a loop that can be long, write ``work = may_stop(work + steps)``. A step is a multiplication.
    """
    if work < _STEPS:
        return work
    stop_if_cancelled()
    return 0


@overload(stop_if_cancelled)
def _from_kernels() -> Any:
    return lambda: _call_python()  # type: ignore[call-arg]


@intrinsic
def _call_python(typing_context: Any) -> Any:
    """Take the GIL and call `stop_if_cancelled`. On the main thread, any call raises a pending
    KeyboardInterrupt. Numba's ``objmode`` would do this too, but compiles when first reached."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        python = context.get_python_api(builder)
        gil = python.gil_ensure()
        result = cgutils.alloca_once_value(builder, python.get_null_object())
        function = python.unserialize(python.serialize_object(stop_if_cancelled))
        with builder.if_then(cgutils.is_not_null(builder, function)):
            builder.store(python.call_function_objargs(function, []), result)
        returned = builder.load(result)
        python.decref(returned)
        python.decref(function)
        python.gil_release(gil)
        with builder.if_then(cgutils.is_null(builder, returned)):
            context.call_conv.return_exc(builder)
        return context.get_dummy_value()

    return types.none(), generate
