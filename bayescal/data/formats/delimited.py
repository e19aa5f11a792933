"""Parsing delimited text: finding its encoding, its delimiter, and its header below any titles."""

import codecs
import csv
import io
import itertools
from collections.abc import Iterable, Iterator, Sequence

import pandas as pd

from ..._support import InputError, warn
from .. import limits
from . import columns
from .entries import cell_text
from .table import Table, TableOptions

# UTF-32 first: its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_DELIMITERS = ",;\t| "
_HEADER_SEARCH = 100  # rows
_CHUNK = 50_000  # rows held as Python lists at a time

Records = Iterable[tuple[int, Sequence[object]]]


def read_delimited(content: bytes, name: str, options: TableOptions) -> Table:
    text = decode(content, name, options.encoding)
    limits.check_limit(text.count("\n") or text.count("\r"), limits.MAX_ROWS, f"lines in {name}")
    start = text[:200_000]
    delimiter = delimiter_of(start, name, options)
    records = _records(text, delimiter, name)
    if _has_row_names(start, delimiter, name):
        line, header = next(records)
        records = itertools.chain([(line, ["", *header])], records)
    frame = to_frame(records, f"{name} line", options, padded=False)
    return Table(frame, name, "line", semicolons=delimiter == ";")


def delimiter_of(start: str, name: str, options: TableOptions) -> str:
    """The delimiter under which the start of a text shows the best header."""

    def fit(delimiter: str) -> tuple[int, int]:
        head = list(
            itertools.islice(_records(start, delimiter, name, strict=False), _HEADER_SEARCH)
        )
        known, width = max((_header_score(row, options) for _, row in head), default=(0, 0))
        # Any title has spaces in it, so they count only where they reveal column names.
        return known, 0 if delimiter == " " else width

    return max(_DELIMITERS, key=fit)


def _has_row_names(start: str, delimiter: str, name: str) -> bool:
    """Whether each row starts with a name that has no header, as R's write.table writes it.

    A decimal comma in every row also makes one cell too many, so commas need the most evidence.
    """
    head = itertools.islice(_records(start, delimiter, name, strict=False), _HEADER_SEARCH)
    header, *rows = [row for _, row in head if row] or [[]]
    if not rows or any(len(row) != len(header) + 1 or not row[-1] for row in rows[:-1] or rows):
        return False
    names = [row[0] for row in rows]
    quoted = all(line.startswith('"') for line in start.splitlines()[:2])
    numbered = all(map(str.isdecimal, names))
    evident = quoted and numbered if delimiter == "," else quoted or numbered
    return evident and len(set(names)) == len(names)


def to_frame(records: Records, place: str, options: TableOptions, *, padded: bool) -> pd.DataFrame:
    """Find the header among numbered rows, and make a frame of the rows below it.

    Only a `padded` source, such as a worksheet, may have rows that are shorter than the header.
    """
    filled = (record for record in records if any(map(cell_text, record[1])))
    head = list(itertools.islice(filled, _HEADER_SEARCH))
    if not head:
        raise InputError(f"{place.rsplit(' ', 1)[0]} is empty.")
    at = max(range(len(head)), key=lambda k: _header_score(head[k][1], options))
    header = [cell_text(cell) for cell in head[at][1]]
    while not header[-1]:
        header.pop()
    width = len(header)
    body = itertools.chain(head[at + 1 :], filled)
    chunks, count = [], 0
    while chunk := list(itertools.islice(body, _CHUNK)):
        count += len(chunk)
        limits.check_limit(count, limits.MAX_ROWS, "rows")
        lines, rows = [], []
        for line, row in chunk:
            if len(row) != width:
                if any(map(cell_text, row[width:])) or (len(row) < width and not padded):
                    raise InputError(
                        f"{place} {line} has {len(row)} cells, but the header (at {head[at][0]}) "
                        f"has {width}: {[cell_text(cell)[:30] for cell in row[:12]]}. Remove "
                        "notes, and put quotes around cells that contain the delimiter."
                    )
                row = [*row[:width], *[None] * (width - len(row))]
            # Files that were joined end to end repeat their header.
            if cell_text(row[-1]) != header[-1] or list(map(cell_text, row)) != header:
                lines.append(line)
                rows.append(row)
        chunks.append(pd.DataFrame(rows, lines, header, dtype=object if padded else str))
    return pd.concat(chunks) if chunks else pd.DataFrame(columns=header)


def marked_codec(content: bytes, encoding: str | None) -> str | None:
    """The encoding that a file's first bytes show, if any."""
    marked = next((codec for mark, codec in _MARKS if content.startswith(mark)), None)
    if marked is None and encoding is None:
        # Column names are ASCII, which UTF-16 pads with a zero byte on one side.
        even, odd = content[0:200:2].count(0), content[1:200:2].count(0)
        if max(even, odd) > len(content[:200]) / 4 > min(even, odd):
            marked = "utf-16-le" if odd > even else "utf-16-be"
    return marked


def decode(content: bytes, name: str, encoding: str | None) -> str:
    """Bytes as text, in the encoding that the file marks, else the one given, else UTF-8."""
    marked = marked_codec(content, encoding)
    codec = marked or encoding or "utf-8"
    try:
        text = content.decode(codec)
    except LookupError:
        raise InputError(f"encoding={encoding!r} is not a known text encoding.") from None
    except UnicodeDecodeError as error:
        line = content[: error.start].decode(codec, "replace").count("\n") + 1
        if marked or encoding:
            raise InputError(f"{name} line {line} is not valid {codec}: {error.reason}.") from None
        if not content.decode(errors="ignore").isascii() and b"\0" not in content:
            raise InputError(
                f"{name} line {line} is not UTF-8, unlike other text in the file. Retype that "
                "line, or pass encoding= if the whole file is in another encoding."
            ) from None
        text = content.decode("cp1252", "replace")
        if "\0" not in text:
            # Digits are the same in every code page, so only the spelling of names is at stake.
            sample = text[max(0, error.start - 15) : error.start + 15]
            warn(
                f"{name} is not UTF-8 and was read as Windows-1252, which gives {sample!r} at "
                f"line {line}. If that is misspelled, pass encoding=, such as 'cp1251'."
            )
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise InputError(
            f"{name} is not a text table (line {line} has a zero byte), nor in another format "
            "that can be read."
        )
    return text.removesuffix("\x1a")  # the end-of-file mark of DOS tools


def _records(
    text: str, delimiter: str, name: str, *, strict: bool = True
) -> Iterator[tuple[int, list[str]]]:
    """Each row's first line number and cells. Unless `strict`, bad quoting ends them silently."""
    reader = csv.reader(
        io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True, strict=strict
    )
    line = 1
    try:
        for row in reader:
            yield line, row
            line = reader.line_num + 1
    except csv.Error as error:
        if strict:
            raise InputError(f"{name} line {line}: {error}. Check the quotes there.") from None


def _header_score(row: Sequence[object], options: TableOptions) -> tuple[int, int]:
    """How much a row looks like a header: its known column names, then its filled cells."""
    known = columns.recognised(row, options.columns) + columns.is_grid(row)
    return known, sum(1 for cell in row if cell_text(cell))
