"""Threads for kernels that release the GIL. ``NUMBA_NUM_THREADS`` sets how many."""

import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import copy_context
from typing import TypeVar

import numba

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


def thread_map(function: Callable[[_T], _R], items: Iterable[_T]) -> Iterator[_R]:
    """``map`` over threads, in order."""
    work = list(items)
    workers = min(thread_count(), len(work))
    if workers <= 1:
        yield from map(function, work)
        return

    context = copy_context()

    def run(item: _T) -> _R:
        with serial():
            return context.copy().run(function, item)

    pool = ThreadPoolExecutor(workers)
    try:
        yield from pool.map(run, work)
    finally:
        # An error or Ctrl-C must not wait for the rest of the queue.
        pool.shutdown(cancel_futures=True)
