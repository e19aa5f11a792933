"""Independent jobs on local processes or on a Dask cluster."""

from collections.abc import Callable, Generator, Iterator, Sequence
from typing import Any, TypeVar

import joblib

from .errors import InputError
from .threads import serial

_R = TypeVar("_R")


def _serially(function: Callable[..., _R], job: tuple[Any, ...]) -> _R:
    with serial():
        return function(*job)


def distribute(
    function: Callable[..., _R],
    jobs: Sequence[tuple[Any, ...]],
    *,
    client: Any,
    workers: int | None,
) -> Generator[_R, None, None]:
    """``function(*job)`` for each job, in the order in which they finish. Closing cancels."""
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
