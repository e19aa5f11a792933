"""Interpreting cells as ids, numbers and flags, in the ways that people and tools write them."""

import re
import unicodedata
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np
import pandas as pd

_MISSING = {"", "na", "n/a", "nan", "null", "none", "<na>", "#n/a", "#num!", "#div/0!", ".", "-"}
_FLAGS = dict.fromkeys(("true", "t", "yes", "y", "1", "1.0", "1,0", "x"), 1.0) | dict.fromkeys(
    ("false", "f", "no", "n", "0", "0.0", "0,0"), 0.0
)
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060"))
_SIGNS = str.maketrans(
    {"−": "-", "–": "-", "—": "-", "’": "'", "‘": "'", "“": '"', "”": '"', "∞": "inf"}
)
_PLAIN = re.compile(r"[+-]?((\d+\.?\d*|\.\d+)(e[+-]?\d+)?|inf|infinity)")
# Groups of three digits, with the decimal mark written as a point.
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}(([, '])\d{3})(\2\d{3})*(\.\d*)?")
_EITHER_WAY = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_SWAP_MARKS = str.maketrans(",.", ".,")


def cell_text(cell: object) -> str:
    """A cell as trimmed text; "" if it is empty. The number 7.0 is the id 7."""
    if isinstance(cell, bytes):
        cell = cell.decode(errors="backslashreplace")
    if isinstance(cell, str):
        if cell.isascii():
            return cell.strip()
        return unicodedata.normalize("NFC", cell).translate(_INVISIBLE).replace("\xa0", " ").strip()
    if pd.isna(cell) is True:
        return ""
    if isinstance(cell, float | np.floating) and float(cell).is_integer():
        return str(int(cell))
    return str(cell)


def each(column: pd.Series, convert: Callable[[Any], object], dtype: type) -> np.ndarray:
    """Convert every cell, doing the work once per distinct value."""
    try:
        codes, distinct = pd.factorize(column, use_na_sentinel=False)
    except (TypeError, NotImplementedError):  # cells that hold lists
        codes, distinct = np.arange(len(column)), column
    return np.array([convert(cell) for cell in distinct.tolist()], dtype=dtype)[codes]


def texts(column: pd.Series) -> np.ndarray:
    """Each cell as trimmed text."""
    return each(column, cell_text, object)


def id_text(cell: object) -> str:
    """A cell as text that compares equal across file formats: both 101 and "101.0" give "101"."""
    return re.sub(r"^(-?\d+)\.0$", r"\1", cell_text(cell))


def ids(column: pd.Series) -> np.ndarray:
    """Each cell's `id_text`, or "" if it is blank."""
    return each(column, lambda cell: "" if is_blank(cell) else id_text(cell), object)


def lookalikes(names: Iterable[str]) -> Iterator[tuple[str, str]]:
    """Pairs of an earlier and a later name that differ only in case, accents, spaces or quotes."""
    seen: dict[str, str] = {}
    for name in names:
        plain = unicodedata.normalize("NFKD", name).translate(_SIGNS).casefold()
        bare = "".join(c for c in plain if not (c.isspace() or unicodedata.combining(c)))
        if (earlier := seen.setdefault(bare, name)) != name:
            yield earlier, name


def is_blank(cell: object) -> bool:
    """Whether a cell is empty, or holds a mark for a missing value such as NA."""
    return cell_text(cell).casefold() in _MISSING


def flags(column: pd.Series) -> tuple[np.ndarray, np.ndarray]:
    """Yes/no cells as 1, 0 or NaN, and a mask of those that cannot be read."""
    values = each(column, lambda c: np.nan if is_blank(c) else _FLAGS.get(_tidy(c), -1), float)
    return np.where(values < 0, np.nan, values), values < 0


def numbers(column: pd.Series, decimal: str, *, percent: bool) -> tuple[np.ndarray, np.ndarray]:
    """Cells as floats, and a mask of those that cannot be read."""
    if column.dtype.kind in "iuf":
        return column.to_numpy(dtype=float, na_value=np.nan), np.zeros(len(column), bool)

    def share(cell: object) -> float | None:
        if isinstance(cell, str) and cell.rstrip().endswith("%"):
            hundredths = number(cell.rstrip().removesuffix("%"), decimal)
            return None if hundredths is None else hundredths / 100
        return number(cell, decimal)

    parsed = each(column, share if percent else lambda cell: number(cell, decimal), object)
    unreadable = np.equal(parsed, np.array(None))
    return parsed.astype(float), unreadable


def number(cell: object, decimal: str) -> float | None:
    """One cell as a float: NaN if it is empty, None if it is not a number."""
    if not isinstance(cell, str):
        cell, decimal = cell_text(cell), "."
    if decimal == "." and _PLAIN.fullmatch(cell):
        return float(cell)
    written = _tidy(cell)
    if written in _MISSING:
        return np.nan
    if decimal == ",":
        written = written.translate(_SWAP_MARKS)
    if _GROUPED.fullmatch(written):
        written = re.sub("[, ']", "", written)
    return float(written) if _PLAIN.fullmatch(written) else None


def reads_both_ways(cell: object) -> bool:
    """Whether a cell such as 1.234 is a number under either decimal mark, but not the same one."""
    return isinstance(cell, str) and bool(_EITHER_WAY.fullmatch(_tidy(cell)))


def _tidy(cell: object) -> str:
    return unicodedata.normalize("NFKC", cell_text(cell)).translate(_SIGNS).casefold()
