"""Independent jobs in parallel: on threads, on local processes, or on a Dask cluster.

Threads suit kernels, which release the GIL. ``NUMBA_NUM_THREADS`` sets how many there are. A job
that is already one of several starts no threads of its own.
"""

import threading
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context
from typing import Any, TypeVar

import joblib
import numba

from .calling_thread import CallingThread, interrupts_kept, stop_if_cancelled
from .errors import InputError
from .progress import track

_T = TypeVar("_T")
_R = TypeVar("_R")
_local = threading.local()


def thread_count() -> int:
    """Threads that the caller may start: one, if it is itself one of several workers."""
    if getattr(_local, "serial", False):
        return 1
    return int(numba.config.NUMBA_NUM_THREADS)  # type: ignore[attr-defined]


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


def distribute(
    function: Callable[..., _R],
    jobs: Sequence[tuple[Any, ...]],
    *,
    client: Any,
    workers: int | None,
) -> Generator[_R, None, None]:
    """``function(*job)`` for each job, on local processes or on the Dask ``client``.

    Results come in the order in which they finish. Closing the generator cancels the rest.
    """
    if client is not None:
        yield from _on_cluster(function, jobs, client)
    elif workers == 1 or len(jobs) <= 1:
        yield from (function(*job) for job in jobs)
    else:
        pool = joblib.Parallel(n_jobs=workers or -1, return_as="generator_unordered", batch_size=1)
        yield from pool(joblib.delayed(_serially)(function, job) for job in jobs)


def _on_cluster(
    function: Callable[..., _R], jobs: Sequence[tuple[Any, ...]], client: Any
) -> Iterator[_R]:
    try:
        from distributed import Client, as_completed
    except ImportError:
        raise InputError("A client needs Dask: install the extra bayescal[dask].") from None
    if not isinstance(client, Client):
        raise InputError(
            f"client must be a dask.distributed.Client, not a {type(client).__name__}."
        )
    futures = [client.submit(_serially, function, job, pure=False) for job in jobs]
    try:
        for future in as_completed(futures):
            yield future.result()
            # The scheduler would otherwise redo this job if its worker died.
            future.release()
    finally:
        client.cancel([future for future in futures if not future.done()])


def _serially(function: Callable[..., _R], job: tuple[Any, ...]) -> _R:
    """Run one job, and let it start no threads."""
    before = getattr(_local, "serial", False)
    _local.serial = True
    try:
        return function(*job)
    finally:
        _local.serial = before
