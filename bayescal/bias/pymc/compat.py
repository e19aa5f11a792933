"""Loading ArviZ and PyTensor safely, and all that differs between the libraries' versions.

Python 3.11 resolves to PyMC 5 with ArviZ 0.23, and later Pythons to PyMC 6 with ArviZ 1. Both ArviZ
and PyTensor fail as they load if they cannot write in the home folder.
"""

import atexit
import importlib
import os
import shutil
import sys
import tempfile
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from ..._support import Floats, InputError, exclusive, note_uncached, warn_once_if_uncached


def import_pytensor() -> None:
    """Import PyTensor. If it cannot write to its own folder, give it a temporary one."""
    config: Any = importlib.import_module("pytensor").config
    try:
        (kept := config.base_compiledir / "numba").mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=kept).close()
    except OSError:
        # The setting is read-only, but nothing has been able to use it yet.
        config._config_var_dict["base_compiledir"].val = _temporary_folder()
        note_uncached()
        warn_once_if_uncached()


def _import_arviz() -> Any:
    """Import ArviZ. Version 0.23 warns of its successor, and notes that in a cache folder."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)
        try:
            return importlib.import_module("arviz")
        except OSError:
            for name in [name for name in sys.modules if name.startswith("arviz.")]:
                del sys.modules[name]
            with _cache_home(_temporary_folder()):
                return importlib.import_module("arviz")


@contextmanager
def _cache_home(folder: Path) -> Iterator[None]:
    before = os.environ.get("XDG_CACHE_HOME")
    os.environ["XDG_CACHE_HOME"] = str(folder)
    try:
        yield
    finally:
        del os.environ["XDG_CACHE_HOME"]
        os.environ.update({} if before is None else {"XDG_CACHE_HOME": before})


def _temporary_folder() -> Path:
    try:
        folder = tempfile.mkdtemp(prefix="bayescal-")
    except OSError:
        raise InputError(
            "NUTS needs one writable folder: name it in the environment variable TMPDIR. Or use "
            'inference="grid", which needs none.'
        ) from None
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return Path(folder)


az = _import_arviz()
_OLD = az.__version__.startswith("0.")


def container(groups: Mapping[str, xr.Dataset]) -> Any:
    """Groups in the form that the installed ArviZ takes."""
    return az.InferenceData(**groups) if _OLD else xr.DataTree.from_dict(groups)


@exclusive
def convergence(draws: xr.Dataset) -> dict[str, xr.Dataset]:
    """Rank-normalised R-hat, and bulk and tail effective sample sizes (Vehtari et al. 2021)."""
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


def data_names(compiled: Any) -> list[str] | None:
    """The names of all the data that a model compiled by nutpie reads, if we can find them.

    nutpie does not promise these fields. Without them a compiled model cannot be given other data.
    """
    try:
        if hasattr(compiled, "shared_var_keys"):  # Later versions hold data under other keys.
            return [variable.name for variable in compiled.shared_var_keys]
        return list(compiled.shared_data)
    except (AttributeError, TypeError):
        return None
