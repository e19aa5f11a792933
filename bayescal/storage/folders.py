"""A folder whose files change together or not at all, with one writer at a time.

New files are written to a hidden folder inside it. Renaming that is the moment at which the change
counts: whoever next holds the folder discards a change from before then, and completes a later one.
"""

import errno
import os
import shutil
import sys
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from .._support import InputError, warn
from ..data import atomic_path

_LOCK, _WRITING, _READY = ".bayescal-lock", ".bayescal-writing", ".bayescal-ready"
_NEW, _GONE = "new", "gone"
_BUSY = (errno.EAGAIN, errno.EACCES, errno.EDEADLK)


@contextmanager
def held(folder: Path, on_wait: Callable[[], None]) -> Iterator[None]:
    """Wait for any other holder. The system frees the lock of a process that dies."""
    try:
        # The file is never removed, or two processes could each lock one of that name.
        lock = os.open(folder / _LOCK, os.O_RDWR | os.O_CREAT, 0o666)
    except OSError as error:
        raise InputError(f"Cannot write to the folder {folder}: {error.strerror}.") from None
    try:
        if not _take(lock, folder):
            on_wait()
            while not _take(lock, folder):
                time.sleep(0.1)
        if is_unfinished(folder):
            _complete(folder)
            warn(f"An earlier command stopped while saving to {folder}. Its saving is now done.")
        shutil.rmtree(folder / _WRITING, ignore_errors=True)
        yield
    finally:
        os.close(lock)


def is_unfinished(folder: Path) -> bool:
    """Whether a change counts, and its files are not all in place yet."""
    return (folder / _READY).is_dir()


def _take(lock: int, folder: Path) -> bool:
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(lock, msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        if error.errno in _BUSY:
            return False
        warn(f"{folder} cannot be locked ({error.strerror}), so run one command on it at a time.")
    return True


@contextmanager
def changing(folder: Path, outdated: Iterable[Path] = ()) -> Iterator[Path]:
    """Yield an empty folder, whose files join a `held` one if the block succeeds.

    Those ``outdated`` files, given from the folder, that are not written anew are removed.
    """
    writing = folder / _WRITING
    try:
        (writing / _NEW).mkdir(parents=True)
        yield writing / _NEW
        for name in _files_in(writing / _NEW):
            _check_place(folder, name)
        for name in outdated:
            if (folder / name).is_file() and not (writing / _NEW / name).exists():
                marker = writing / _GONE / name
                marker.parent.mkdir(parents=True, exist_ok=True)
                marker.touch()
        _flush(writing, *(path for path in writing.rglob("*") if path.is_dir()))
        os.replace(writing, folder / _READY)
        _flush(folder)
    finally:
        shutil.rmtree(writing, ignore_errors=True)
    _complete(folder)


def _files_in(folder: Path) -> list[Path]:
    """The deepest first, so that copies of the old files are in place before those are replaced."""
    names = (path.relative_to(folder) for path in folder.rglob("*") if path.is_file())
    return sorted(names, key=lambda name: (-len(name.parts), name))


def _check_place(folder: Path, name: Path) -> None:
    """What would stop a change half way should stop it before it counts."""
    target = folder / name
    if target.exists() and not target.is_file():
        raise InputError(f"Cannot write {target}: it is a folder or a device, not a file.")
    if blocked := [folder / each for each in name.parents if (folder / each).is_file()]:
        raise InputError(f"Cannot write {target}: {blocked[0]} is a file, not a folder.")


def _complete(folder: Path) -> None:
    """Any step may be repeated."""
    ready = folder / _READY
    try:
        for name in _files_in(ready / _NEW):
            _move(ready / _NEW / name, folder / name)
        for name in _files_in(ready / _GONE):
            (folder / name).unlink(missing_ok=True)
        _flush(folder)
        shutil.rmtree(ready)
    except OSError as error:
        raise InputError(
            f"Cannot finish saving to {folder}: {error}. Nothing is lost: put that right, as by "
            "closing the file, and run the command again."
        ) from error


def _move(source: Path, target: Path) -> None:
    target.parent.mkdir(parents=True, exist_ok=True)
    if target.is_symlink():  # What it points to may be on another disk.
        with atomic_path(target) as temporary:
            shutil.copyfile(source, temporary)
        return
    if target.exists():
        shutil.copymode(target, source)
    os.replace(source, target)


def _flush(*folders: Path) -> None:
    """So that names outlast a power cut, where the system lets a folder be opened."""
    for folder in folders:
        with suppress(OSError):
            handle = os.open(folder, os.O_RDONLY)
            try:
                os.fsync(handle)
            finally:
                os.close(handle)
