"""R's lists of likelihood profiles, flat or nested by look, as long tables."""

import re
from collections.abc import Mapping

import numpy as np
import pandas as pd

from ..._support.errors import InputError
from .columns import key
from .table import Table


def r_tables(objects: Mapping[str, object], name: str) -> list[Table]:
    """One table for each object of an R file; all of them must be lists of profiles."""
    if not objects:
        raise InputError(f"{name} holds no R objects.")
    return [_table(str(title), value, name) for title, value in objects.items()]


def _table(title: str, value: object, name: str) -> Table:
    outer = _items(value, title, name)
    nested = not any(isinstance(item, pd.DataFrame) for item in outer.values())
    by_look = {k: _items(v, title, name) for k, v in outer.items()} if nested else {"": outer}
    alone = len({label for profiles in by_look.values() for label in profiles}) == 1
    # Names count as ids only if they are more than a running number, at some look at least.
    positional = all(_is_numbering(list(profiles)) for profiles in by_look.values())
    rows = []
    for look, profiles in by_look.items():
        for label, profile in profiles.items():
            outcome = label
            if positional:
                # The third profile of one look need not be the third of the next.
                where = f" look {look}" if nested else ""
                outcome = title if alone else f"{title}{where} #{label}"
            row = {"outcome": outcome} | ({"look": look} if nested else {})
            rows.append(row | _knots(profile, title, name))
    frame = pd.DataFrame(rows, index=range(1, len(rows) + 1))
    # The names under which OHDSI's EvidenceSynthesis passes these lists around.
    if re.match(r"nc(likelihood|profile|approximation|$)|negativecontrol", key(title)):
        frame["negative_control"] = True
    elif re.match(r"ooi|outcomes?ofinterest", key(title)):
        frame["negative_control"] = False
    return Table(frame, name, "profile")


def _items(value: object, title: str, name: str) -> dict[str, object]:
    if value is None:
        return {}
    if isinstance(value, Mapping):
        return {str(label): item for label, item in value.items()}
    if isinstance(value, list):
        return {str(position): item for position, item in enumerate(value, start=1)}
    raise _unusable(title, name)


def _is_numbering(labels: list[str]) -> bool:
    """Whether labels are 1, 2, 3, ..., allowing for the gaps that removed profiles leave."""
    return all(label.isdecimal() and int(label) <= 2 * len(labels) + 10 for label in labels)


def _knots(profile: object, title: str, name: str) -> dict[str, np.ndarray]:
    if profile is None:
        return {}
    if not isinstance(profile, pd.DataFrame) or not {"point", "value"} <= set(profile.columns):
        raise _unusable(title, name)
    wanted = ("point", "value", "derivative", "gradient")
    return {column: profile[column].to_numpy() for column in wanted if column in profile}


def _unusable(title: str, name: str) -> InputError:
    return InputError(
        f"{name}: {title} is neither a data frame nor a list of profiles (data frames with the "
        "columns point and value). If the file holds other objects, choose one with sheet=."
    )
