"""All that differs between ArviZ 0.23 (with PyMC 5) and ArviZ 1 (with PyMC 6)."""

import warnings
from collections.abc import Mapping
from typing import Any

import arviz
import numpy as np
import xarray as xr

from ..._support import Floats, exclusive

az: Any = arviz
_OLD = az.__version__.startswith("0.")


def container(groups: Mapping[str, xr.Dataset]) -> Any:
    """Groups in the form that the installed ArviZ takes."""
    return az.InferenceData(**groups) if _OLD else xr.DataTree.from_dict(groups)


def group(trace: Any, name: str) -> xr.Dataset:
    node = trace[name]
    return node.to_dataset() if isinstance(node, xr.DataTree) else node


@exclusive
def convergence(draws: xr.Dataset) -> dict[str, xr.Dataset]:
    tail: dict[str, Any] = {"method": "tail", "prob": (0.05, 0.95)}
    return {
        "r_hat": az.rhat(draws, method="rank"),
        "ess_bulk": az.ess(draws, method="bulk"),
        "ess_tail": az.ess(draws, **tail),
    }


@exclusive
def smooth_weights(log_weights: Floats) -> tuple[Floats, Floats]:
    """Pareto-smoothed log weights over (case, draw), and each case's Pareto k."""
    with warnings.catch_warnings():
        # A high k is expected at times; the caller refits those cases.
        warnings.simplefilter("ignore")
        if _OLD:
            smoothed, k = az.psislw(log_weights.copy())
        else:
            from arviz_stats.base import array_stats

            # This one takes log likelihoods, and negates them itself.
            smoothed, k = array_stats.psislw(-log_weights, axis=-1)
    return np.asarray(smoothed), np.asarray(k)
