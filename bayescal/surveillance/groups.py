"""Running one analysis for each group, so that none can stop the others."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from .._support import InputError, collected_warnings, distribute, track, warn
from ..data import split_groups, stack_groups
from .state import State


def groups_of(table: xr.Dataset) -> dict[str, xr.Dataset | str]:
    """Each group's data or result, or its error. A table without groups is one, named ""."""
    return split_groups(table) if "group" in table.dims else {"": table}


def _attempt(
    label: str, analysis: Callable[..., State], arguments: tuple[Any, ...]
) -> tuple[str, xr.Dataset | str, list[str]]:
    """A group's result or its error, and its warnings, which a worker could not show."""
    with collected_warnings() as messages:
        result: xr.Dataset | str
        try:
            result = analysis(*arguments).table
        except Exception as error:
            result = str(error) if isinstance(error, InputError) else repr(error)
    return label, result, messages


def for_each_group(
    analysis: Callable[..., State],
    jobs: Mapping[str, tuple[Any, ...] | str],
    like: xr.Dataset,
    client: Any,
    progress: bool,
) -> xr.Dataset:
    """Stack the results of ``analysis(*job)``. A job that is text is a group's earlier error."""
    parts: dict[str, xr.Dataset | str] = {k: job for k, job in jobs.items() if isinstance(job, str)}
    work = [(label, analysis, job) for label, job in jobs.items() if label not in parts]
    heard = {}
    finished = distribute(_attempt, work, client=client, workers=1)
    for label, result, messages in track(finished, "Groups", len(work), progress):
        parts[label], heard[label] = result, messages
    results = [part for label in jobs if not isinstance(part := parts[label], str)]
    failed = [f"{label}: {parts[label]}" for label in jobs if isinstance(parts[label], str)]
    if not results:
        raise InputError(f"Every group failed. For {failed[0]}")
    out = stack_groups(parts, like)
    texts = np.array(["\n".join(heard.get(label, [])) for label in jobs])
    out["warnings"] = "group", texts, {"long_name": "warnings from this group's analysis"}
    notes = dict.fromkeys(note for result in results for note in result.attrs["notes"].splitlines())
    out.attrs = results[0].attrs | {"notes": "\n".join(notes)}
    if failed:
        warn(
            f"{len(failed)} of {len(jobs)} groups failed; see the variable 'error'. For {failed[0]}"
        )
    if warned := [label for label in jobs if heard.get(label)]:
        warn(
            f"{len(warned)} of {len(jobs)} groups gave warnings; see the variable 'warnings'. "
            f"For {warned[0]}: {heard[warned[0]][0]}"
        )
    return out
