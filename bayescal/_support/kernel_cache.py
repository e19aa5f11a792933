"""Compiled kernels on disk. Numba alone would notice a change only in a kernel's own file."""

import threading
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from hashlib import sha256
from pathlib import Path
from typing import Any
from uuid import uuid4

from numba.core.caching import FunctionCache, IndexDataCacheFile, NullCache

from .errors import warn
from .kernel_source import source_key

_KEY = source_key()
_PREFIX = "bayescal-"
_DIGEST_BYTES = 32
_unsaved, _said = threading.Event(), threading.Event()


def loaded_source_key() -> str | None:
    """The key of the code in this process. None once the files have changed under it: modules
    load on first use, so it may then hold some of each version, and must keep nothing."""
    with suppress(OSError, SyntaxError):
        if source_key() == _KEY:
            return _KEY
    return None


def cache_for(function: Callable[..., Any]) -> FunctionCache | NullCache:
    try:
        return _KeyedCache(function)
    except RuntimeError:  # Numba found no folder that it can write to.
        return _NoCache()


def kept_file(name: str) -> bytes | None:
    """What `keep_file` was given under this name, unless it is gone or damaged."""
    if (path := _path_of(name)) is not None:
        with suppress(OSError):
            stored = path.read_bytes()
            digest, content = stored[:_DIGEST_BYTES], stored[_DIGEST_BYTES:]
            return content if sha256(content).digest() == digest else None
    return None


def keep_file(name: str, content: bytes) -> None:
    """Beside the kernels, and for as long as they are."""
    if (path := _path_of(name)) is None or loaded_source_key() is None:
        return
    unfinished = path.with_suffix(f".{uuid4().hex[:12]}")
    with suppress(OSError):  # Such as a full disk, of which the kernels have warned.
        unfinished.write_bytes(sha256(content).digest() + content)
        unfinished.replace(path)
    _remove_other_versions(str(path.parent))


def _path_of(name: str) -> Path | None:
    folder = cache_for(source_key).cache_path
    return Path(folder, f"{_PREFIX}{_KEY}-{name}.bin") if folder else None


def note_uncached() -> None:
    _unsaved.set()


def warn_once_if_uncached() -> None:
    if _unsaved.is_set() and not _said.is_set():
        _said.set()
        warn(
            "Compiled code cannot be kept on disk, so every run will compile it again. Set the "
            "environment variable NUMBA_CACHE_DIR to a writable folder, and for NUTS also "
            "PYTENSOR_FLAGS=base_compiledir=FOLDER."
        )


class _KeyedCache(FunctionCache):
    """Numba's own folder and files, with the key in their names."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        name = f"{_PREFIX}{_KEY}-{self._impl.filename_base}"
        self._cache_file = _SharedFiles(self.cache_path, name, _KEY)

    def save_overload(self, sig: Any, data: Any) -> None:
        if loaded_source_key() is None:
            return
        try:
            super().save_overload(sig, data)
        except OSError:  # Such as a full disk.
            note_uncached()
        _remove_other_versions(self.cache_path)


class _SharedFiles(IndexDataCacheFile):
    """Numba numbers a kernel's files. Two processes that compiled it for different types at once
    would take the same number, and the index could then point at the other's code."""

    def save(self, key: Any, data: Any) -> None:
        name = f"{Path(self._index_path).stem}.{uuid4().hex[:12]}.nbc"
        self._save_data(name, data)
        self._save_index(self._load_index() | {key: name})


class _NoCache(NullCache):
    def save_overload(self, sig: Any, data: Any) -> None:
        note_uncached()


@cache
def _remove_other_versions(folder: str) -> None:
    """Numba gives each folder of source its own, so these are no other installation's."""
    for path in Path(folder).glob(f"{_PREFIX}*"):
        if not path.name.startswith(f"{_PREFIX}{_KEY}-"):
            with suppress(OSError):
                path.unlink()
