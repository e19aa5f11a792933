"""Calling libraries that change global state for a while, and then put it back.

Numba, PyTensor, nutpie and ArviZ do that to the warning filters. Two calls that overlapped would
restore them in the wrong order, and could leave every later warning silenced.
"""

import _thread
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import wraps
from typing import ParamSpec, TypeVar

from numba.core.compiler_lock import global_compiler_lock

from .calling_thread import on_calling_thread

_P = ParamSpec("_P")
_R = TypeVar("_R")


def exclusive(function: Callable[_P, _R]) -> Callable[_P, _R]:
    """Run such a call on the calling thread, and never two at once."""

    @wraps(function)
    def alone(*args: _P.args, **kwargs: _P.kwargs) -> _R:
        # Users and Dask call from threads of their own. Numba's lock also keeps out whatever
        # else they compile, and a second lock could deadlock with it.
        with global_compiler_lock, interrupts_kept():
            return function(*args, **kwargs)

    return on_calling_thread(alone)


@contextmanager
def interrupts_kept() -> Iterator[None]:
    """Python drops a Ctrl-C that lands in a callback, as from LLVM or when a Numba type is
    freed. Send it again."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    before = sys.unraisablehook
    repeats: list[threading.Timer] = []

    def hook(dropped: "sys.UnraisableHookArgs") -> None:
        if dropped.exc_type is KeyboardInterrupt:
            repeats.append(threading.Timer(0.02, _thread.interrupt_main))
            repeats[-1].start()
        else:
            before(dropped)

    sys.unraisablehook = hook
    try:
        yield
    finally:
        sys.unraisablehook = before
        if repeats:
            repeats[-1].cancel()
            raise KeyboardInterrupt from None
