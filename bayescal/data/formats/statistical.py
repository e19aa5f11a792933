"""Stata and SAS files, which pandas reads."""

import io
import re

import numpy as np
import pandas as pd

_STATA = re.compile(rb"<stata_dta>|[\x68\x69\x6c\x6e-\x73][\x01\x02]\x01\x00")
_SAS7BDAT = bytes(12) + b"\xc2\xea\x81\x60"
_XPORT = b"HEADER RECORD*******LIB"
_XPORT_ZERO = 16.0**-65  # What pandas makes of a transport file's 0.
_SAS_DATE = re.compile(r"(DATE|YYMMDD|MMDDYY|DDMMYY|MONYY)[A-Z]?|[EB]8601DA|IS8601DA")


def is_stata(content: bytes) -> bool:
    return bool(_STATA.match(content))


def is_sas(content: bytes) -> bool:
    return content.startswith((_SAS7BDAT, _XPORT))


def stata_frame(content: bytes) -> pd.DataFrame:
    frame = pd.read_stata(io.BytesIO(content))
    # Stata's default is single precision, in which 0.1 would come out as 0.10000000149.
    single = frame.select_dtypes(np.float32)
    return frame.assign(**{n: c.to_numpy().astype(str).astype(float) for n, c in single.items()})


def sas_frame(content: bytes, encoding: str | None) -> pd.DataFrame:
    if content.startswith(_SAS7BDAT):
        return pd.read_sas(io.BytesIO(content), format="sas7bdat", encoding=encoding or "infer")
    options = {"format": "xport", "encoding": encoding or "utf-8", "iterator": True}
    with pd.read_sas(io.BytesIO(content), **options) as reader:
        frame = reader.read().replace(_XPORT_ZERO, 0.0)
        for name, field in zip(frame.columns, reader.fields, strict=True):
            if _SAS_DATE.fullmatch(field["nform"].decode().upper()):
                frame[name] = pd.to_datetime(frame[name], unit="D", origin="1960-01-01")
    return frame
