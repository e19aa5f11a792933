"""The tie between worker threads and the thread that started them.

Workers hand it whatever touches the process's global state. It alone hears Ctrl-C, and then tells
them to stop.
"""

import threading
from collections.abc import Callable
from concurrent.futures import Future, wait
from contextlib import suppress
from contextvars import copy_context
from functools import wraps
from queue import Empty, SimpleQueue
from typing import ParamSpec, TypeVar

_P = ParamSpec("_P")
_R = TypeVar("_R")
_PATIENCE = 0.05  # Seconds. A wait without a limit could hear neither Ctrl-C nor a stop.
_local = threading.local()


class _Cancelled(BaseException):
    """Unwinds a worker whose result nobody is waiting for."""


class CallingThread:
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
