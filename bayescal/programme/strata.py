"""Which columns are strata, and one numbering of the strata for all of a call's tables."""

import json
import re
from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

from .._support import InputError, Ints
from ..data import entries, key
from .raw import Part


class Strata:
    def __init__(self, names: Sequence[str]) -> None:
        self.names = list(names)
        self._numbers: dict[tuple[str, ...], int] = {}

    @classmethod
    def of(cls, stated: str | Sequence[str] | None, one: Part, other: Part) -> "Strata":
        """The columns stated, or else those that two tables share."""
        if stated is None:
            return cls([header for name, header in one.others.items() if name in other.others])
        return cls(list(dict.fromkeys([stated] if isinstance(stated, str) else stated)))

    @classmethod
    def from_json(cls, text: str, part: Part) -> "Strata":
        """Those of `to_json`, told apart only by the columns that this table has."""
        columns = {name: x for name, x in json.loads(text).items() if key(name) in part.others}
        strata = cls(list(columns))
        for labels in zip(*columns.values(), strict=True) if columns else [()]:
            strata.number(labels)
        return strata

    def to_json(self, numbers: Iterable[int]) -> str:
        """As an attribute: a variable's own dimension would multiply the rows of a table."""
        labels = self.labels
        chosen = zip(*(labels[number] for number in sorted(numbers)), strict=True)
        return json.dumps(dict(zip(self.names, chosen, strict=True)))

    def __len__(self) -> int:
        return len(self._numbers)

    @property
    def labels(self) -> list[tuple[str, ...]]:
        return list(self._numbers)

    def number(self, labels: tuple[str, ...]) -> int:
        return self._numbers.setdefault(labels, len(self._numbers))

    def numbers(self, part: Part) -> Ints:
        """Each row's stratum. One that has not been seen before gets the next number."""
        frame = part.table.frame
        combined, columns = np.zeros(len(frame), np.int64), []
        for name in self.names:
            if key(name) not in part.others:
                raise InputError(
                    f"{part.table.name} lacks the stratum column {name!r}. Its other columns are "
                    f"{list(part.others.values())[:40]}."
                )
            codes, cells = pd.factorize(frame[part.others[key(name)]], use_na_sentinel=False)
            columns.append((codes, np.array([_label(cell) for cell in cells], dtype=object)))
            combined = pd.factorize(combined * len(cells) + codes)[0]
        firsts = np.unique(combined, return_index=True)[1]
        labels = [names[codes[firsts]] for codes, names in columns]
        rows = zip(*labels, strict=True) if labels else [()] * firsts.size
        return np.array([self.number(row) for row in rows], dtype=np.int64)[combined]

    def unused(self, part: Part) -> list[str]:
        """The table's other columns that are not strata."""
        used = set(map(key, self.names))
        return [header for name, header in part.others.items() if name not in used]

    def describe(self, number: int) -> str:
        pairs = zip(self.names, self.labels[number], strict=True)
        return ", ".join(f"{name}={label!r}" for name, label in pairs) or "all doses"


def _label(cell: object) -> str:
    """Text that compares equal across formats. A blank is a label, and NA may be a region."""
    return re.sub(r"^(-?\d+)\.0$", r"\1", entries.text(cell))
