"""The tie between worker threads and the calling thread, which started them.

Numba, PyTensor, nutpie and ArviZ change the warning filters for a while, and then put them back.
Two such calls that overlapped would restore them in the wrong order, and could leave every later
warning silenced. So workers hand these calls to the calling thread. That thread also hears Ctrl-C,
which workers do not, and then tells them to stop.
"""

import _thread
import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future, wait
from contextlib import AbstractContextManager, contextmanager, suppress
from contextvars import copy_context
from functools import wraps
from queue import Empty, SimpleQueue
from typing import Any, ParamSpec, TypeVar

_P = ParamSpec("_P")
_R = TypeVar("_R")
_PATIENCE = 0.05  # Seconds. A wait without a limit could hear neither Ctrl-C nor a stop.
_local = threading.local()
_own_lock = threading.RLock()


class _Cancelled(BaseException):
    """Unwinds a worker whose result nobody is waiting for."""


class CallingThread:
    """The thread that started some workers, which runs calls on their behalf while it waits."""

    def __init__(self) -> None:
        self.cancelled = False
        self._requests: SimpleQueue[Callable[[], None]] = SimpleQueue()

    def enlist(self) -> None:
        """Make the current thread one of its workers."""
        _local.caller = self

    def result(self, future: Future[_R]) -> _R:
        """Wait for a worker, and meanwhile do what any of them asks."""
        future.add_done_callback(lambda _: self._requests.put(lambda: None))
        while not future.done():
            with suppress(Empty):
                self._requests.get(timeout=_PATIENCE)()
        return future.result()

    def ask(self, call: Callable[[], _R]) -> _R:
        """From a worker: have the call made, and get its result or its error."""
        answer: Future[_R] = Future()
        context = copy_context()

        def request() -> None:
            try:
                answer.set_result(context.run(call))
            except Exception as error:
                answer.set_exception(error)

        self._requests.put(request)
        while not wait([answer], _PATIENCE).done:
            stop_if_cancelled()
        return answer.result()


def on_calling_thread(function: Callable[_P, _R]) -> Callable[_P, _R]:
    """When a worker calls this function, the thread that started the worker runs it."""

    @wraps(function)
    def forwarded(*args: _P.args, **kwargs: _P.kwargs) -> _R:
        caller: CallingThread | None = getattr(_local, "caller", None)
        if caller is None:
            return function(*args, **kwargs)
        return caller.ask(lambda: function(*args, **kwargs))

    return forwarded


def stop_if_cancelled() -> None:
    """For loops that can be long on a worker: leave after Ctrl-C, or another worker's error."""
    if (caller := getattr(_local, "caller", None)) is not None and caller.cancelled:
        raise _Cancelled


def exclusive(function: Callable[_P, _R]) -> Callable[_P, _R]:
    """Mark a function that changes global state: it runs on the calling thread, one at a time."""

    @wraps(function)
    def alone(*args: _P.args, **kwargs: _P.kwargs) -> _R:
        # Users and Dask call from threads of their own. Numba's lock also keeps out whatever
        # else they compile, and a second lock could deadlock with it.
        with _compiler_lock(), interrupts_kept():
            return function(*args, **kwargs)

    return on_calling_thread(alone)


def _compiler_lock() -> AbstractContextManager[Any]:
    """Numba's private lock, or one of our own if a later Numba has moved it."""
    try:
        from numba.core.compiler_lock import global_compiler_lock  # Numba is slow to import.
    except ImportError:
        return _own_lock
    return global_compiler_lock


@contextmanager
def interrupts_kept() -> Iterator[None]:
    """Raise any Ctrl-C that Python drops inside this block.

    Python drops one that lands in a callback, as from LLVM or when a Numba type is freed.
    """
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
