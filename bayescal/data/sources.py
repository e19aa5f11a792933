"""Whatever `read` is given, as tables."""

import os
from pathlib import Path

import pandas as pd

from .._errors import InputError
from .delimited import read_delimited
from .table import Options, Table


def load(source: object, options: Options) -> list[Table]:
    if isinstance(source, str | os.PathLike):
        path = Path(source)
        if not path.is_file():
            raise InputError(f"{path} does not exist.")
        return [read_delimited(path.read_bytes(), path.name, options)]
    if not isinstance(source, pd.DataFrame):
        source = pd.DataFrame(source.to_dict(as_series=False))  # type: ignore[attr-defined]
    return [Table(source.set_axis(range(1, len(source) + 1)), "the table")]
