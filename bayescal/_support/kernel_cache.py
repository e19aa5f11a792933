"""Compiled code on disk, kept under a key of the source that it came from.

Numba's own cache would notice a change only in a kernel's own file. This one uses Numba's folders
and its means of saving machine code, but its own files. It can cost only time: a file that is
damaged or unreadable is compiled again and replaced, and so is every kernel if Numba's private
classes are not as expected.
"""

import pickle
import threading
from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial
from hashlib import sha256
from pathlib import Path
from typing import Any
from uuid import uuid4

import numba

from .errors import warn
from .kernel_source import Source, digest, kernel_files, read_source

try:
    from numba.core.caching import FunctionCache
    from numba.core.serialize import dumps
except ImportError:
    FunctionCache = object  # type: ignore[assignment, misc]

_AT_IMPORT = read_source()
_KEY = digest(kernel_files(_AT_IMPORT))
_PREFIX = "bayescal-"
_CHECKSUM_BYTES = 32
_NO_FOLDER = (
    "Set the environment variable NUMBA_CACHE_DIR to a writable folder, and for NUTS also "
    "PYTENSOR_FLAGS=base_compiledir=FOLDER."
)
_OTHER_NUMBA = f"This release of bayescal cannot use the cache of Numba {numba.__version__}."
_causes: list[str] = []
_said = threading.Event()


def loaded_source_key() -> str | None:
    """The key of the kernels in this process, or None once their files have changed under it."""
    return _KEY if _is_unchanged(kernel_files) else None


def _is_unchanged(select: Callable[[Source], Source]) -> bool:
    """Whether these files are as they were at import.

    Modules load on first use, so after an edit, even one that was undone, the process may hold
    some of each version. It must then save nothing.
    """
    with suppress(OSError, SyntaxError):
        return select(read_source()) == select(_AT_IMPORT)
    return False


def cache_on_disk(dispatcher: Any) -> None:
    """Give a kernel our cache. If that cannot be done, it is compiled in each process."""
    try:
        dispatcher._cache = _KernelCache(dispatcher.py_func)
    except (RuntimeError, OSError):  # Numba found no folder that it can write to.
        note_uncached()
    except Exception:
        note_uncached(_OTHER_NUMBA)


class _KernelCache(FunctionCache):
    """Numba's cache of one function, with our files, and with every failure a miss."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        del self._cache_file  # Fails if Numba keeps its files elsewhere, and would ignore ours.
        self._cache_file: Any = _KernelFiles(self.cache_path, self._impl.filename_base)

    def load_overload(self, *arguments: Any, **named: Any) -> Any:
        with suppress(Exception):
            return super().load_overload(*arguments, **named)
        return None

    def save_overload(self, *arguments: Any, **named: Any) -> None:
        if loaded_source_key() is None:
            return
        try:
            super().save_overload(*arguments, **named)
        except OSError:  # Such as a full disk.
            note_uncached()
        except Exception:
            note_uncached(_OTHER_NUMBA)


class _KernelFiles:
    """One file for each of Numba's keys, which holds the argument types and the processor.

    There is no index, so two processes that save at once cannot get each other's code.
    """

    def __init__(self, folder: str, name: str) -> None:
        self._folder, self._name = folder, name

    def load(self, key: Any) -> Any:
        if (content := _read(self._path(key))) is None:
            return None
        saved_key, code = pickle.loads(content)
        return code if saved_key == key else None  # Different types can print alike.

    def save(self, key: Any, code: Any) -> None:
        _write(self._path(key), dumps((key, code)))

    def _path(self, key: Any) -> Path:
        variant = sha256(repr((key, numba.__version__)).encode()).hexdigest()[:12]
        return Path(self._folder, f"{_PREFIX}{_KEY}-{self._name}.{variant}.nbc")


def keep_file(name: str, content: bytes, *, part: str) -> None:
    """Save something that was compiled from the kernels and from this part of the package.

    It lies beside the kernels, and is deleted with them.
    """
    is_current = _is_unchanged(partial(_files_of, part)) and loaded_source_key() is not None
    if is_current and (path := _path_of(name, part)) is not None:
        with suppress(OSError):  # Such as a full disk, of which the kernels have warned.
            _write(path, content)


def kept_file(name: str, *, part: str) -> bytes | None:
    """What `keep_file` saved from the source that this process loaded, unless gone or damaged."""
    path = _path_of(name, part)
    return None if path is None else _read(path)


def _files_of(part: str, source: Source) -> Source:
    return {path: file for path, file in source.items() if path.parts[0] == part}


def _path_of(name: str, part: str) -> Path | None:
    try:
        folder = _KernelCache(digest).cache_path
    except Exception:  # The kernels have warned of the same.
        return None
    return Path(folder, f"{_PREFIX}{_KEY}-{digest(_files_of(part, _AT_IMPORT))}-{name}.bin")


def _read(path: Path) -> bytes | None:
    """A file's content, or None unless it passes its checksum. Damaged machine code could crash."""
    try:
        stored = path.read_bytes()
    except OSError:
        return None
    checksum, content = stored[:_CHECKSUM_BYTES], stored[_CHECKSUM_BYTES:]
    return content if sha256(content).digest() == checksum else None


def _write(path: Path, content: bytes) -> None:
    """Write a file atomically, with its checksum."""
    _remove_other_versions(path.parent)
    unfinished = path.with_suffix(f".{uuid4().hex[:12]}")
    try:
        unfinished.write_bytes(sha256(content).digest() + content)
        unfinished.replace(path)
    finally:
        unfinished.unlink(missing_ok=True)


@cache
def _remove_other_versions(folder: Path) -> None:
    """Numba gives each folder of source its own cache folder, so these are no other install's."""
    for path in folder.glob(f"{_PREFIX}*"):
        if not path.name.startswith(f"{_PREFIX}{_KEY}-"):
            with suppress(OSError):
                path.unlink()


def note_uncached(cause: str = _NO_FOLDER) -> None:
    """Record that code could not be saved. The compiler would hide a warning given at once."""
    _causes.append(cause)


def warn_once_if_uncached() -> None:
    if _causes and not _said.is_set():
        _said.set()
        warn(
            "Compiled code cannot be kept on disk, so every run will compile it again. "
            + _causes[0]
        )
