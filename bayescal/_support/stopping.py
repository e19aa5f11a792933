"""Ctrl-C inside a kernel, which runs no Python and so would never hear it."""

from typing import Any

from numba.core import cgutils, types
from numba.extending import intrinsic, overload

from .calling_thread import stop_if_cancelled
from .compiling import hot

_STEPS = 50_000_000  # Some hundredths of a second: often enough, and too seldom to cost time.


@hot
def may_stop(work: int) -> int:
    """In a loop that can be long, ``work = may_stop(work + steps)``. A step is a multiplication."""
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
