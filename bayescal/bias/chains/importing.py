"""Loading ArviZ and PyTensor, which fail if they cannot write in the home folder."""

import atexit
import importlib
import os
import shutil
import sys
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ..._support import InputError, note_uncached, warn_once_if_uncached


def import_arviz() -> None:
    """Version 0.23 announces its successor, and notes in a cache folder that it has."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)
        try:
            importlib.import_module("arviz")
        except OSError:
            for name in [name for name in sys.modules if name.startswith("arviz.")]:
                del sys.modules[name]
            with _cache_home(_temporary_folder()):
                importlib.import_module("arviz")


def import_pytensor() -> None:
    """It cannot compile without a folder, so may have to make do with a temporary one."""
    config: Any = importlib.import_module("pytensor").config
    try:
        (kept := config.base_compiledir / "numba").mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=kept).close()
    except OSError:
        # The setting is read-only, but nothing has been able to use it yet.
        config._config_var_dict["base_compiledir"].val = _temporary_folder()
        note_uncached()
        warn_once_if_uncached()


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
