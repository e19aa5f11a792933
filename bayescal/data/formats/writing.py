"""Writing files safely: atomic replacement, spreadsheet-proof CSV, and names for files."""

import hashlib
import os
import re
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import pandas as pd

from ..._support import InputError

_FORMULA = re.compile(r"\s*[=+\-@＝＋－＠]|[\t\r\n]")
_NUMBER = re.compile(r"-(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")
_RESERVED = re.compile(r"con|prn|aux|nul|(com|lpt)\d", re.IGNORECASE)
_STEM_LENGTH = 60


@contextmanager
def atomic_path(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a temporary path, with the same suffix, that replaces `path` if the block succeeds."""
    given = Path(path).expanduser()
    target = Path(os.path.realpath(given))  # write through a link instead of replacing it
    if target.exists() and not target.is_file():
        raise InputError(f"Cannot write {path}: it is a folder or a device, not a file.")
    temporary = target.with_name(f".bayescal-{secrets.token_hex(8)}{given.suffix}")
    try:
        temporary.touch(exist_ok=False)
    except FileNotFoundError:
        raise InputError(
            f"Cannot write {path}: the folder {given.parent} does not exist."
        ) from None
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}.") from error
    try:
        yield temporary
        with temporary.open("rb+") as file:
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, temporary)
        os.replace(temporary, target)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror or error}.") from error
    finally:
        temporary.unlink(missing_ok=True)


def write_csv(frame: pd.DataFrame, path: str | os.PathLike[str]) -> None:
    """Write UTF-8 CSV, with an apostrophe before text that a spreadsheet would run.

    Named index levels become columns; an unnamed index is left out.
    """
    named = [name for name in frame.index.names if name is not None and name not in frame]
    safe = frame.reset_index(named) if named else frame.copy()
    for position, dtype in enumerate(safe.dtypes):
        if dtype.kind in "OUT":
            safe.isetitem(position, safe.iloc[:, position].astype(object).map(_as_text))
    with atomic_path(path) as temporary:
        # With CRLF as the line end, the writer quotes a cell that holds either character.
        safe.rename(columns=_as_text).to_csv(temporary, index=False, lineterminator="\r\n")


def _as_text(cell: object) -> object:
    if isinstance(cell, str) and _FORMULA.match(cell) and not _NUMBER.fullmatch(cell):
        return "'" + cell
    return cell


def safe_filename(name: object) -> str:
    """A file name stem for any label, distinct for distinct labels even if case is ignored."""
    label = str(name)
    if re.fullmatch(r"[a-z0-9][a-z0-9_]{0,59}", label) and not _RESERVED.fullmatch(label):
        return label
    # Labels that pass unchanged have no hyphen, so they cannot meet one that carries a digest.
    stem = re.sub(r"[^A-Za-z0-9]+", "_", label).strip("_")[:_STEM_LENGTH] or "name"
    digest = hashlib.sha256(label.encode(errors="surrogatepass")).hexdigest()[:12]
    return f"{stem}-{digest}"
