"""Reading text and Parquet files that are too long to hold as cells, some rows at a time."""

import io
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import IO, Any

import pandas as pd

from ..._support import InputError
from . import delimited, parsing
from .table import Table, TableOptions

ROWS = 250_000
LONG_TEXT = 2_000_000
"""The size in bytes from which text goes to pandas's parser, which is faster and forgives less."""
_START = 100_000  # characters in which to find the header


def in_chunks(path: Path, options: TableOptions) -> Iterator[Table] | None:
    """A file as a series of tables; None if it is short, or its format must be read whole."""
    if not path.is_file():
        return None
    with parsing.reading(path.name, "data"), _opened(path) as stream:
        start = stream.read(LONG_TEXT)
    if start.startswith(parsing.PARQUET_SIGNATURE) and _compression(path) is None:
        return _parquet(path)
    if len(start) < LONG_TEXT or not parsing.is_text(start):
        return None
    codec = delimited.marked_codec(start, options.encoding) or options.encoding or "utf-8"
    # Databases and netCDF files have zero bytes, which text has only in the wide encodings.
    if b"\0" in start and not codec.lower().startswith(("utf-16", "utf-32")):
        return None
    return _text(path, codec, options)


def renumbered(table: Table, before: int) -> Table:
    """A chunk with its rows counted from the start of the file, where `before` rows precede it."""
    return replace(table, frame=table.frame.set_axis(table.frame.index + before))


def _compression(path: Path) -> Any:
    with path.open("rb") as file:
        return parsing.compression_of(file.read(8))


def _opened(path: Path) -> IO[bytes]:
    """The file's bytes, unpacked as they are read."""
    codec = _compression(path)
    return path.open("rb") if codec is None else codec.open(path)


def _parquet(path: Path) -> Iterator[Table]:
    from pyarrow import parquet  # It is slow to import.

    with path.open("rb") as stream:
        with parsing.reading(path.name, "Parquet"):
            file = parquet.ParquetFile(stream)
            batches = file.iter_batches(ROWS)
        if not file.metadata.num_rows:
            batches = iter([file.read()])
        before = 0
        while True:
            with parsing.reading(path.name, "Parquet"):
                if (batch := next(batches, None)) is None:
                    return
                frame = batch.to_pandas(integer_object_nulls=True, date_as_object=False)
            yield renumbered(parsing.from_frame(frame, path.name), before)
            before += len(frame)


def _text(path: Path, codec: str, options: TableOptions) -> Iterator[Table]:
    """Chunks of text. Our own parser finds the header and the delimiter, and pandas reads on."""
    name, form = path.name, f"{codec} text (see encoding=)"
    with _opened(path) as raw:
        with parsing.reading(name, form):
            stream = io.TextIOWrapper(raw, codec, newline="")
            start = "".join(stream.readlines(_START))
            while start.count('"') % 2 and len(start) < 2 * _START and (more := stream.readline()):
                start += more  # to the end of a cell that holds a line break
        head = delimited.read_delimited(start.encode(), name, replace(options, encoding="utf-8"))
        yield head
        headers, line = list(head.frame.columns), len(io.StringIO(start, newline="").readlines())
        with parsing.reading(name, form):
            reader = pd.read_csv(
                stream,
                sep=delimited.delimiter_of(start, name, options),
                # One to spare: at the start of a chunk, pandas cuts a long row short in silence.
                names=range(len(headers) + 1),
                index_col=False,
                dtype=object,
                na_filter=False,
                skipinitialspace=True,
                skip_blank_lines=False,
                chunksize=ROWS,
                low_memory=False,
            )
        while True:
            with parsing.reading(f"{name} after line {line}", form):
                if (frame := next(reader, None)) is None:
                    return
            table = renumbered(replace(head, frame=frame), line + 1)
            yield _under_headers(headers, table)


def _under_headers(headers: list[str], table: Table) -> Table:
    """A chunk under its headers, without the spare column, empty rows or repeated headers."""
    cells = table.frame.to_numpy()
    if (spilled := cells[:, -1] != "").any():
        raise InputError(
            f"{table.place(int(spilled.argmax()))} has more cells than the header's "
            f"{len(headers)}. Remove notes, and put quotes around cells that contain the delimiter."
        )
    idle = (cells[:, -2] == "") | (cells[:, -2] == headers[-1])
    suspects = cells[idle, :-1]
    idle[idle] = (suspects == "").all(1) | (suspects == headers).all(1)
    return replace(table, frame=table.frame.iloc[~idle, :-1].set_axis(headers, axis=1))
