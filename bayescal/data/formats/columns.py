"""Recognising a table's columns from its headers.

A field is one of our names for a column, such as ``observed``. `match` finds the header of each. A
table of likelihood grids whose headers are the grid's points is first brought to that form by
`with_grid_packed`.
"""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from ..._support import InputError
from .entries import cell_text, is_blank, number, texts
from .table import Table

# Each field's names in tiers, best first. Two columns in one tier are ambiguous.
_ALIASES: dict[str, tuple[str, ...]] = {
    "outcome": ("outcome", "outcomeid", "outcomename", "drugname"),
    "look": ("look", "lookid looknumber periodid", "period lookdate", "date week month year"),
    "negative_control": ("negativecontrol", "isnegativecontrol negativecontrols negcontrol"),
    "ground_truth": ("groundtruth",),
    "true_log_rr": ("truelogrr",),
    # A synthesised effect only comes near its target, which is what OHDSI calibrates to.
    "true_rr": ("targeteffectsize", "truerr trueeffectsize"),
    "control_group": ("controlgroup",),
    "observed": ("observed", "obs observedevents observedcount observedcases observedoutcomes"),
    "observed_min": ("observedmin",),
    "observed_max": ("observedmax",),
    "expected": ("expected", "expectedevents expectedcount expectedcases expectedoutcomes"),
    "historical_events": ("historicalevents", "historicalcount historicalcases"),
    "information": ("information",),
    "total": ("total", "totalevents totalcases"),
    "p": ("nullshare", "p"),
    "z": ("z",),
    "log_rr": ("logrr", "loghr logor logirr"),
    "se_log_rr": ("selogrr", "seloghr selogor selogirr logrrse", "se stderr standarderror"),
    "rr": ("rr", "hr irr or rateratio riskratio relativerisk hazardratio oddsratio"),
    "ci_lower": ("cilower", "ci95lb ci95lower lb95 lower95 lb95rr", "lower lcl"),
    "ci_upper": ("ciupper", "ci95ub ci95upper ub95 upper95 ub95rr", "upper ucl"),
    "point": ("point", "loghazardratio"),
    "log_likelihood": ("loglikelihood", "loglik", "value"),
    "gradient": ("gradient", "derivative"),
    "unblind": ("unblind",),
    "diagnostics": (),  # Any number of columns, told by how their names end.
}
_KNOWN = {name for tiers in _ALIASES.values() for tier in tiers for name in tier.split()}
_FAMILIES = (
    "observed and expected; observed, total and p (or z); log_rr and se_log_rr; "
    "rr, ci_lower and ci_upper; or point and log_likelihood"
)

_MIN_POINTS = 5


def header_key(name: object) -> str:
    """A header without case, spaces or punctuation, so that logRr equals log_rr."""
    return re.sub(r"[\W_]+", "", str(name).casefold())


def recognised(cells: Iterable[object], mapping: Mapping[str, str | None]) -> int:
    """How many different cells of a row are column names that we know or were given."""
    names = _KNOWN | {header_key(name) for name in mapping.values() if name}
    return len({header_key(cell) for cell in cells} & names)


def check_mapping(mapping: object) -> dict[str, str | None]:
    """Validate the ``columns=`` argument, and return it with its keys in our spelling."""
    if not isinstance(mapping, Mapping):
        raise InputError('columns= must be a mapping, such as {"observed": "n_cases"}.')
    fields = {header_key(name): name for name in _ALIASES} | {"nullshare": "p"}
    for name in mapping:
        if header_key(name) not in fields:
            raise InputError(
                f"columns= has the key {name!r}. Its keys are our names and its values yours, as "
                f'in {{"observed": "n_cases"}}. Our names are {", ".join(_ALIASES)}.'
            )
    return {fields[header_key(k)]: None if v is None else str(v) for k, v in mapping.items()}


def find_header(headers: Sequence[str], name: str) -> str | None:
    """The header spelled like `name`, exactly or else apart from case and punctuation."""
    if name in headers:
        return name
    return next((header for header in headers if header_key(header) == header_key(name)), None)


def match(table: Table, mapping: Mapping[str, str | None]) -> dict[str, str]:
    """The header of every field that will be used. `mapping` is the user's ``columns=``."""
    headers = list(table.frame.columns)
    found = {
        field: header
        for field, name in mapping.items()
        if name is not None and (header := find_header(headers, name)) is not None
    }
    free = [header for header in headers if header not in found.values()]
    rivals: dict[str, list[str]] = {}
    for field, tiers in _ALIASES.items():
        if field in found or mapping.get(field, "") is None:
            continue
        for tier in tiers:
            if hits := [header for header in free if header_key(header) in tier.split()]:
                found[field], rivals[field] = hits[0], hits
                break
    _keep_whole_families(found, table, mapping)
    for field, header in found.items():
        hits = rivals.get(field, [header] * headers.count(header))
        if len(hits) > 1:
            raise InputError(
                f"{table.name}: the columns {' and '.join(map(repr, hits))} could each be {field}. "
                f"Rename one, or choose with columns={{{field!r}: {hits[0]!r}}}."
            )
    return found


def _keep_whole_families(
    found: dict[str, str], table: Table, mapping: Mapping[str, str | None]
) -> None:
    """Keep only the fields that make up a complete likelihood family, and raise if none do.

    This is where a table's kind of data is decided. A header such as p, with no total beside it,
    means something else.
    """

    def forget(*fields: str) -> None:
        for field in fields:
            found.pop(field, None)

    def has(*fields: str) -> bool:
        return all(field in found for field in fields)

    seen = ", ".join(map(repr, table.frame.columns[:40]))
    # OHDSI's long profiles call their grid log_rr.
    if has("log_likelihood", "log_rr") and not has("point") and not has("se_log_rr"):
        found["point"] = found.pop("log_rr")
    if not has("point", "log_likelihood"):
        forget("point", "log_likelihood", "gradient")
    # Beside a ratio, a plain "se" could be on either scale.
    if (
        not has("log_rr")
        and "se_log_rr" not in mapping
        and "log" not in header_key(found.get("se_log_rr"))
    ):
        forget("se_log_rr")
    if has("log_rr") and not (has("se_log_rr") or has("ci_lower", "ci_upper")):
        raise InputError(
            f"{table.name} has {found['log_rr']!r} but no se_log_rr, nor ci_lower and ci_upper. "
            "Name yours with columns=, or leave the estimates out with columns={'log_rr': None}."
        )
    if has("se_log_rr") or not has("ci_lower", "ci_upper"):
        forget("ci_lower", "ci_upper")
    if has("log_rr"):
        forget("rr")
    if not ((has("log_rr") or has("rr")) and (has("se_log_rr") or has("ci_lower"))):
        forget("log_rr", "rr", "se_log_rr", "ci_lower", "ci_upper")
    if has("p", "z") and ("p" in mapping) != ("z" in mapping):
        forget("z" if "p" in mapping else "p")
    if has("expected", "total") and (has("p") or has("z")):
        raise InputError(
            f"{table.name} has both Poisson (expected) and binomial (total) columns. Leave one "
            "out with columns={'total': None} or columns={'expected': None}."
        )
    if has("observed", "total") and not (has("p") or has("z") or has("expected")):
        raise InputError(
            f"{table.name} has observed and total, but no column p (the share of cases exposed "
            "when there is no effect) or z (the matching ratio). Add one, or leave the counts "
            "out with columns={'total': None}."
        )
    if not (has("total", "p") or has("total", "z")):
        forget("total", "p", "z")
    if not (has("expected") or has("total")):
        forget("observed")
    if not has("observed", "observed_min", "observed_max"):
        forget("observed_min", "observed_max")
    likelihood = has("point") or has("log_rr") or has("rr")
    if not has("observed", "expected"):
        forget("historical_events")
    if not likelihood:
        forget("information")
    if not has("observed") and not likelihood:
        raise InputError(
            f"{table.name} needs the columns {_FAMILIES}. It has {seen}. "
            "Name yours with columns=, as in columns={'observed': 'n_cases'}."
        )
    if not has("observed") and has("total") and not _surely_a_share(found, table, mapping):
        forget("total", "p", "z")


def _surely_a_share(found: dict[str, str], table: Table, mapping: Mapping[str, str | None]) -> bool:
    """Whether p or z, in a table of estimates, gives the null share and not a test result.

    It does if the user says so, or if it stays constant while the totals grow.
    """
    field = "p" if "p" in found else "z"
    if field in mapping or header_key(found[field]) == "nullshare":
        return True
    frame = table.frame.loc[:, ~table.frame.columns.duplicated()]
    rows = pd.DataFrame({name: texts(frame[found[name]]) for name in (field, "total")})
    rows["outcome"] = texts(frame[found["outcome"]]) if "outcome" in found else ""
    rows = rows[rows[field].map(lambda cell: not is_blank(cell))]
    groups = (rows.assign(outcome="").groupby("outcome"), rows.groupby("outcome"))
    distinct = (group.nunique() for group in groups)
    return any((each[field] == 1).all() and (each["total"] > 1).any() for each in distinct)


def grid_point(name: object) -> float:
    """A column name as a number, or NaN. R's check.names writes -0.5 as X.0.5."""
    written = cell_text(name)
    if mangled := re.fullmatch(r"X(\.?)(\d[\d.]*)(?:e\.(\d+))?", written):
        written = f"{'-' * len(mangled[1])}{mangled[2]}e-{mangled[3] or 0}"
    point = number(written, "," if "," in written else ".")
    return np.nan if point is None else point


def is_grid(names: Iterable[object]) -> bool:
    """Whether the numbers among these names rise through 0, as log ratios do."""
    points = np.array([grid_point(name) for name in names])
    points = points[np.isfinite(points)]
    rising = len(points) >= _MIN_POINTS and (np.diff(points) > 0).all()
    return bool(rising and points[0] < 0 < points[-1])


def with_grid_packed(table: Table) -> Table:
    """Pack a table with a column for each grid point into lists under point and value.

    Any other table is returned as it is.
    """
    frame = table.frame
    if not is_grid(frame.columns):
        return table
    points = np.array([grid_point(name) for name in frame.columns])
    on_grid = np.isfinite(points)
    # Rows that were bound together from different grids are blank at each other's points.
    cells = frame.loc[:, on_grid].to_numpy(dtype=object)
    filled = ~np.vectorize(is_blank, otypes=[bool])(cells)
    rest = frame.loc[:, ~on_grid]
    if list(rest.columns) in ([], [""]):
        row_names = rest.iloc[:, 0] if rest.shape[1] else np.arange(1, len(frame) + 1)
        rest = pd.DataFrame({"outcome": row_names}, index=frame.index)
    knots = {
        "point": [points[on_grid][kept].tolist() for kept in filled],
        "value": [row[kept].tolist() for row, kept in zip(cells, filled, strict=True)],
    }
    return replace(table, frame=rest.assign(**knots))
