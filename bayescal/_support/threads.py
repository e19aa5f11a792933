"""Threads for kernels that release the GIL. ``NUMBA_NUM_THREADS`` sets how many."""

import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import copy_context
from typing import TypeVar

import numba

from .calling_thread import CallingThread, stop_if_cancelled
from .global_state import interrupts_kept
from .progress import track

_T = TypeVar("_T")
_R = TypeVar("_R")
_local = threading.local()


def thread_count() -> int:
    """Threads that the caller may start: one, if it is itself one of several workers."""
    if getattr(_local, "serial", False):
        return 1
    return int(numba.config.NUMBA_NUM_THREADS)  # type: ignore[attr-defined]


@contextmanager
def serial() -> Iterator[None]:
    """Start no further threads inside this block."""
    before = getattr(_local, "serial", False)
    _local.serial = True
    try:
        yield
    finally:
        _local.serial = before


def thread_map(
    function: Callable[[_T], _R], items: Iterable[_T], label: str = "", progress: bool = False
) -> list[_R]:
    """``map`` over threads, in order. No thread outlives the call, however it ends.

    ``function`` must leave global state alone: see `exclusive`.
    """
    work = list(items)
    workers = min(thread_count(), len(work))

    def run(item: _T) -> _R:
        stop_if_cancelled()
        return function(item)

    with interrupts_kept():
        if workers <= 1:
            return [run(item) for item in track(work, label, len(work), progress)]
        return _on_threads(run, work, workers, label, progress)


def _on_threads(
    run: Callable[[_T], _R], work: list[_T], workers: int, label: str, progress: bool
) -> list[_R]:
    caller, started = CallingThread(), []

    def start() -> None:
        started.append(threading.current_thread())
        caller.enlist()
        _local.serial = True

    pool = ThreadPoolExecutor(workers, "bayescal", start)
    try:
        futures = [pool.submit(copy_context().run, run, item) for item in work]
        return [caller.result(future) for future in track(futures, label, len(work), progress)]
    finally:
        caller.cancelled = True
        pool.shutdown(cancel_futures=True)
        # The pool loses track of a thread if Ctrl-C lands while it is starting that one.
        for thread in started:
            thread.join()
