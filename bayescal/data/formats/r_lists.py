"""R's lists of likelihoods, flat or nested, as tables with a row for each likelihood."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd
import xarray as xr

from ..._support import InputError
from .columns import grid_point, header_key, is_grid
from .table import Table, TableOptions

_LEVELS = ("level_1", "level_2")
_PLACE = re.compile(
    r"(site|database|db|source|centre|center|hospital)(\b|[\d_]|.$)"
    r"|.*(ccae|mdcd|mdcr|optum|jmdc|cprd|iqvia|pharmetrics|cuimc|sidiap|ipci)",
    re.IGNORECASE,
)
_TIME_WORD = re.compile(
    r"look|period|test|time|t|day|d|week|wk|w|month|m|quarter|q|year|y|st|nd|rd|th"
    r"|(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
)
_YEAR_FIRST = re.compile(r"(19|20)\d\d((0[1-9]|1[012])([0-3]\d)?)?")

Likelihood = dict[str, Any]
"""One row's cells."""


def r_tables(objects: Mapping[str, object], name: str, options: TableOptions) -> list[Table]:
    """One table for each object of an R file; all of them must hold likelihoods."""
    if not objects:
        raise InputError(f"{name} holds no R objects.")
    return [_table(str(title), value, name, options) for title, value in objects.items()]


def _table(title: str, value: object, name: str, options: TableOptions) -> Table:
    try:
        levels = _levels(value)
    except ValueError:
        raise InputError(
            f"{name}: {title} is neither a data frame nor a list of likelihoods, each with point "
            "and value, with logRr and seLogRr, or with the grid's points as names. If the file "
            "holds other objects, choose one with sheet=."
        ) from None
    nested = list(levels) != [None]
    if nested and set(options.columns.values()) & set(_LEVELS):
        rows = [
            dict(zip(_LEVELS, (outer, inner), strict=True)) | likelihood
            for outer, likelihoods in levels.items()
            for inner, likelihood in likelihoods.items()
        ]
    else:
        if nested and not options.looks_stated:
            _insist_on_looks(levels, title, name)
        rows = _by_look(levels, title)
    frame = pd.DataFrame(rows, index=range(1, len(rows) + 1))
    # The names under which OHDSI's EvidenceSynthesis passes these lists around.
    if re.match(r"nc(likelihood|profile|approximation|$)|negativecontrol", header_key(title)):
        frame["negative_control"] = True
    elif re.match(r"ooi|outcomes?ofinterest", header_key(title)):
        frame["negative_control"] = False
    return Table(frame, name, "profile")


def _levels(value: object) -> dict[Any, dict[str, Likelihood]]:
    """Likelihoods by outer and inner name. A flat list has the one outer name None."""
    if _likelihood(value) is not None:
        value = [value]
    outer = _items(value)
    if all(item is None or _likelihood(item) is not None for item in outer.values()):
        return {None: _likelihoods(outer)}
    return {label: _likelihoods(_items(item)) for label, item in outer.items()}


def _items(value: object) -> dict[str, object]:
    if value is None:
        return {}
    if isinstance(value, pd.DataFrame):
        ids = next((value[n] for n in value if header_key(n) in ("outcome", "outcomeid")), None)
        if ids is not None and ids.is_unique:
            return {f"{id_}".removesuffix(".0"): value.iloc[[at]] for at, id_ in enumerate(ids)}
        value = [value.iloc[[at]] for at in range(len(value))]
    if isinstance(value, Mapping):
        return {str(label): item for label, item in value.items()}
    if isinstance(value, list):
        return {str(position): item for position, item in enumerate(value, start=1)}
    raise ValueError


def _likelihoods(items: Mapping[str, object]) -> dict[str, Likelihood]:
    found = {label: {} if item is None else _likelihood(item) for label, item in items.items()}
    if None in found.values():
        raise ValueError
    return {label: cells or {} for label, cells in found.items()}


def _likelihood(value: object) -> Likelihood | None:
    """One of EvidenceSynthesis's approximations; None if this is something else."""
    if isinstance(value, xr.DataArray) and value.ndim == 1:  # a named vector
        value = dict(zip(value[value.dims[0]].values, value.values[:, None], strict=True))
    if not isinstance(value, pd.DataFrame | Mapping):
        return None
    if any(item is None or isinstance(item, pd.DataFrame | Mapping) for _, item in value.items()):
        return None
    parts = {str(n): pd.Series(item).to_numpy() for n, item in value.items() if _is_vector(item)}
    if {"point", "value"} <= parts.keys():
        return {n: parts[n] for n in ("point", "value", "derivative", "gradient") if n in parts}
    if not parts or any(len(part) != 1 for part in parts.values()):
        return None
    if {"logRr", "seLogRr"} <= parts.keys():
        return {name: parts[name][0] for name in ("logRr", "seLogRr")}
    if is_grid(parts):
        knots = pd.DataFrame([(grid_point(n), part[0]) for n, part in parts.items()]).dropna()
        return {"point": knots[0].to_numpy(), "value": knots[1].to_numpy()}
    return None


def _is_vector(item: object) -> bool:
    return getattr(item, "ndim", None) == 1


def _by_look(levels: Mapping[Any, Mapping[str, Likelihood]], title: str) -> list[dict[str, Any]]:
    alone = len({label for likelihoods in levels.values() for label in likelihoods}) == 1
    # Names count as ids only if they are more than a running number, at some look at least.
    positional = all(_is_numbering(list(likelihoods)) for likelihoods in levels.values())
    rows = []
    for look, likelihoods in levels.items():
        for label, likelihood in likelihoods.items():
            outcome = label
            if positional:
                # The third profile of one look need not be the third of the next.
                where = "" if look is None else f" look {look}"
                outcome = title if alone else f"{title}{where} #{label}"
            rows.append(
                {"outcome": outcome} | ({} if look is None else {"look": look}) | likelihood
            )
    return rows


def _is_numbering(labels: Sequence[str]) -> bool:
    return list(labels) == [str(position) for position in range(1, len(labels) + 1)]


def _insist_on_looks(levels: Mapping[str, Mapping[str, object]], title: str, name: str) -> None:
    """Lists are as often nested by outcome and site as by look and outcome."""
    outer = list(levels)
    inner = list(dict.fromkeys(label for labels in levels.values() for label in labels))
    if _are_looks(outer) and not any(map(_PLACE.match, inner)):
        return
    raise InputError(
        f"{name}: {title} has two levels, level_1 ({', '.join(outer[:3])}, ...) and level_2 "
        f"({', '.join(inner[:3])}, ...). Which holds the outcomes, and is the other looks or "
        "sites? Say so as in columns={'outcome': 'level_1'} with by=['level_2'], or "
        "columns={'look': 'level_1', 'outcome': 'level_2'}."
    )


def _are_looks(labels: Sequence[str]) -> bool:
    """Small numbers, regular days, dates, or numbered words for time."""
    if not all(label.isdecimal() for label in labels):
        words = re.findall(r"[^\W\d_]+", " ".join(labels).casefold())
        return all(re.search(r"\d", x) for x in labels) and all(map(_TIME_WORD.fullmatch, words))
    numbers = sorted(map(int, labels))
    return (
        numbers[-1] <= 2 * len(numbers) + 10
        or (len(numbers) > 2 and numbers == [numbers[0] * n for n in range(1, len(numbers) + 1)])
        or all(map(_YEAR_FIRST.fullmatch, labels))
    )
