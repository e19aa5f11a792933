"""nutpie's own record of a run, as arrays. Its conversion to ArviZ is slow beside a short run."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa


@dataclass(frozen=True, eq=False)
class RawTrace:
    """For each chain a table of variables and one of statistics, with a row for each draw."""

    variables: list[Any]
    statistics: list[Any]

    @classmethod
    def of(cls, results: Any, draws: int) -> "RawTrace":
        """Without the rows of tuning, which come first."""
        variables, statistics = (
            [pa.record_batch(chain).slice(chain.num_rows - draws) for chain in chains]
            for chains in results.get_arrow_trace()
        )
        return cls(variables, statistics)

    def draws(self, names: Iterable[str]) -> dict[str, np.ndarray]:
        """Each over (chain, draw, ...)."""
        return {name: np.stack([_values(x, name) for x in self.variables]) for name in names}

    def numbers(self) -> dict[str, np.ndarray]:
        """The statistics that are one number or flag for each (chain, draw)."""
        numeric = [field.name for field in self.statistics[0].schema if _is_number(field.type)]
        names = [name for name in numeric if name not in ("chain", "draw")]
        return {name: np.stack([_values(x, name) for x in self.statistics]) for name in names}


def _is_number(kind: Any) -> bool:
    return bool(pa.types.is_floating(kind) or pa.types.is_integer(kind) or kind == pa.bool_())


def _values(table: Any, name: str) -> np.ndarray:
    column, shape = table[name], (table.field(name).metadata or {}).get(b"shape")
    if not _is_number(column.type):
        column = column.flatten()
    if column.null_count and not pa.types.is_floating(column.type):
        column = column.fill_null(pa.scalar(0).cast(column.type))
    sizes = [int(size) for size in shape.split(b",")] if shape else []
    return np.asarray(column.to_numpy(zero_copy_only=False)).reshape(table.num_rows, *sizes)
