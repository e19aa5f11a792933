"""Parsing one file's bytes into tables: text, Excel, Parquet, R, Stata or SAS."""

import bz2
import gzip
import importlib
import io
import lzma
import re
import warnings
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd

from ..._support import InputError
from .. import limits
from . import columns
from .delimited import read_delimited, to_frame
from .entries import cell_text
from .r_lists import r_tables
from .table import Table, TableOptions

ZIP_SIGNATURES = (b"PK\x03\x04", b"PK\x05\x06")
PARQUET_SIGNATURE = b"PAR1"
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"
_COMPRESSED: dict[bytes, Any] = {b"\x1f\x8b": gzip, b"BZh": bz2, b"\xfd7zXZ\x00": lzma}
_RDA = (b"RDX2\n", b"RDX3\n", b"RDA2\n", b"RDA3\n")
_RDS = (b"X\n\x00\x00", b"A\n2\n", b"A\n3\n")

_STATA = re.compile(rb"<stata_dta>|[\x68\x69\x6c\x6e-\x73][\x01\x02]\x01\x00")
_SAS7BDAT = bytes(12) + b"\xc2\xea\x81\x60"
_XPORT = b"HEADER RECORD*******LIB"
_XPORT_ZERO = 16.0**-65  # What pandas makes of a transport file's 0.
_SAS_DATE = re.compile(r"(DATE|YYMMDD|MMDDYY|DDMMYY|MONYY)[A-Z]?|[EB]8601DA|IS8601DA")


def parse(content: bytes, name: str, options: TableOptions) -> list[Table]:
    """A file's tables. The format is told from the content, since file names often mislead."""
    content = _uncompressed(content, name)
    if content.startswith(_RDA + _RDS):
        return _r_data(content, name, options)
    if content.startswith(ZIP_SIGNATURES):
        return [_workbook(content, name, options)]
    if options.sheet is not None:
        raise InputError(f"sheet= applies to workbooks and .rda files, and {name} is neither.")
    if content.startswith(PARQUET_SIGNATURE):
        return [_parquet(content, name)]
    if _is_stata(content):
        with reading(name, "Stata"):
            return [from_frame(_stata_frame(content), name)]
    if _is_sas(content):
        with reading(name, "SAS"):
            return [from_frame(_sas_frame(content, options.encoding), name)]
    if content.startswith(_OLD_EXCEL):
        raise InputError(f"{name} is an old or encrypted Excel file. Save it as .xlsx or CSV.")
    return [read_delimited(content, name, options)]


def is_text(content: bytes) -> bool:
    """Whether `parse` would take these bytes for delimited text that is not compressed."""
    marks = (*_COMPRESSED, *_RDA, *_RDS, *ZIP_SIGNATURES, PARQUET_SIGNATURE, _OLD_EXCEL)
    return not (content.startswith(marks) or _is_stata(content) or _is_sas(content))


def compression_of(content: bytes) -> Any:
    """The module that unpacks these bytes (gzip, bz2 or lzma); None if they are not compressed."""
    return next((codec for mark, codec in _COMPRESSED.items() if content.startswith(mark)), None)


def from_frame(frame: pd.DataFrame, name: str) -> Table:
    """A pandas frame as a table, with named index levels as columns and rows counted from 1."""
    limits.check_limit(len(frame), limits.MAX_ROWS, f"rows in {name}")
    levels = [level for level in frame.index.names if level is not None and level not in frame]
    frame = frame.reset_index(levels) if levels else frame
    frame = frame.set_axis([cell_text(header) for header in frame.columns], axis=1)
    return Table(frame.set_axis(range(1, len(frame) + 1)).dropna(how="all"), name)


def open_zip(source: bytes | Path, name: str) -> zipfile.ZipFile:
    with reading(name, "zip or Excel"):
        return zipfile.ZipFile(io.BytesIO(source) if isinstance(source, bytes) else source)


def is_workbook(archive: zipfile.ZipFile) -> bool:
    return "xl/workbook.xml" in archive.namelist()


@contextmanager
def reading(name: str, form: str) -> Iterator[None]:
    """Report any failure of a third-party parser as a fault of the file."""
    try:
        with warnings.catch_warnings():
            # Their warnings are about styles and classes that we do not use.
            warnings.simplefilter("ignore", UserWarning)
            yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        raise InputError(f"{name} is damaged or is not a readable {form} file: {error}") from error


def optional(module: str, extra: str, name: str) -> ModuleType:
    """Import an optional dependency, or raise an error that names the extra to install."""
    try:
        return importlib.import_module(module)
    except ImportError:
        raise InputError(
            f"Reading {name} needs the package {module.split('.')[0]}. Install it with: "
            f"pip install 'bayescal[{extra}]'"
        ) from None


def _uncompressed(content: bytes, name: str) -> bytes:
    if (codec := compression_of(content)) is None:
        return content
    unpacked = io.BytesIO()
    try:
        with codec.open(io.BytesIO(content)) as stream:
            while block := stream.read(1 << 24):
                unpacked.write(block)
                size = unpacked.tell()
                limits.check_limit(size, limits.MAX_UNPACKED_BYTES, f"unpacked bytes in {name}")
    except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
        raise InputError(f"{name} is damaged and cannot be unpacked: {error}") from error
    return unpacked.getvalue()


def _r_data(content: bytes, name: str, options: TableOptions) -> list[Table]:
    """An R file's data frame or vector of ids, or else its lists of likelihoods."""
    rdata = optional("rdata", "r", name)
    several = content.startswith(_RDA)

    def date(days: Any, attrs: object) -> object:
        return pd.to_datetime(days, unit="D").to_numpy()

    def moment(seconds: Any, attrs: object) -> object:
        return pd.to_datetime(seconds, unit="s").to_numpy()

    def integer64(bits: Any, attrs: object) -> object:
        """R's bit64 keeps each integer in the bytes of a double, and NA as the lowest."""
        values = bits.astype("=f8").view("=i8")
        return pd.arrays.IntegerArray(values, values == -(2**63))

    classes = {"Date": date, "POSIXct": moment, "integer64": integer64}
    with reading(name, "R data"):
        parsed = rdata.parser.parse_data(content, extension=".rda" if several else ".rds")
        contents = rdata.conversion.convert(
            parsed,
            constructor_dict={**rdata.conversion.DEFAULT_CLASS_MAP, **classes},
            default_encoding=options.encoding or "utf-8",
        )
    objects = contents if several else {name.rsplit("/", 1)[-1].split(".")[0]: contents}
    if options.sheet is not None:
        objects = {options.sheet: objects[_chosen(list(map(str, objects)), name, options)]}
    frames = {str(k): v for k, v in objects.items() if isinstance(v, pd.DataFrame)}
    if len(objects) == 1 and isinstance(ids := next(iter(objects.values())), np.ndarray):
        frames = dict.fromkeys(map(str, objects), pd.DataFrame({"outcome": ids.ravel()}))
    if frames:
        return [from_frame(frames[_chosen(list(frames), name, options)], name)]
    return r_tables(objects, name, options)


def _workbook(content: bytes, name: str, options: TableOptions) -> Table:
    archive = open_zip(content, name)
    if not is_workbook(archive):
        raise InputError(f"{name} is an archive, not an .xlsx workbook. Unpack it first.")
    size = sum(member.file_size for member in archive.infolist())
    limits.check_limit(size, limits.MAX_UNPACKED_BYTES, f"unpacked bytes in {name}")
    openpyxl = optional("openpyxl", "excel", name)
    with reading(name, "Excel"):
        book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
        sheets = {sheet.title: sheet for sheet in book.worksheets}
        for sheet in sheets.values():
            sheet.reset_dimensions()  # some writers state a wrong size, which would cut rows off
        titles = list(sheets)
        if options.sheet is None:
            titles = [t for t in titles if _has_header(sheets[t], options)] or titles[:1]
        title = _chosen(titles, name, options)
        label = name if len(sheets) == 1 else f"{name} sheet {title!r}"
        records = enumerate(sheets[title].iter_rows(values_only=True), start=1)
        return Table(to_frame(records, f"{label} row", options, padded=True), label)


def _has_header(sheet: Any, options: TableOptions) -> bool:
    rows = sheet.iter_rows(max_row=100, values_only=True)
    return any(columns.recognised(row, options.columns) > 1 for row in rows)


def _chosen(titles: list[str], name: str, options: TableOptions) -> str:
    """The sheet or object that ``sheet=`` names, or the only one."""
    if options.sheet is None and len(titles) > 1:
        raise InputError(f"{name} holds several tables: {titles}. Choose one with sheet=.")
    if options.sheet is not None and options.sheet not in titles:
        raise InputError(f"{name} has no {options.sheet!r}, only {titles}.")
    return options.sheet or titles[0]


def _parquet(content: bytes, name: str) -> Table:
    from pyarrow import parquet  # It is slow to import.

    with reading(name, "Parquet"):
        file = parquet.ParquetFile(io.BytesIO(content))
        meta = file.metadata
        limits.check_limit(meta.num_rows, limits.MAX_ROWS, f"rows in {name}")
        size = sum(meta.row_group(at).total_byte_size for at in range(meta.num_row_groups))
        limits.check_limit(size, limits.MAX_UNPACKED_BYTES, f"unpacked bytes in {name}")
        return from_frame(file.read().to_pandas(integer_object_nulls=True), name)


def _is_stata(content: bytes) -> bool:
    return bool(_STATA.match(content))


def _is_sas(content: bytes) -> bool:
    return content.startswith((_SAS7BDAT, _XPORT))


def _stata_frame(content: bytes) -> pd.DataFrame:
    frame = pd.read_stata(io.BytesIO(content))
    # Stata's default is single precision, in which 0.1 would come out as 0.10000000149.
    single = frame.select_dtypes(np.float32)
    return frame.assign(**{n: c.to_numpy().astype(str).astype(float) for n, c in single.items()})


def _sas_frame(content: bytes, encoding: str | None) -> pd.DataFrame:
    if content.startswith(_SAS7BDAT):
        return pd.read_sas(io.BytesIO(content), format="sas7bdat", encoding=encoding or "infer")
    options = {"format": "xport", "encoding": encoding or "utf-8", "iterator": True}
    with pd.read_sas(io.BytesIO(content), **options) as reader:
        frame = reader.read().replace(_XPORT_ZERO, 0.0)
        for name, field in zip(frame.columns, reader.fields, strict=True):
            if _SAS_DATE.fullmatch(field["nform"].decode().upper()):
                frame[name] = pd.to_datetime(frame[name], unit="D", origin="1960-01-01")
    return frame
