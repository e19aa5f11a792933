"""Rows that each hold one stratum, summed over the strata of every (outcome, look)."""

from collections.abc import Collection, Mapping, Sequence

import numpy as np
import pandas as pd

from ..._support import InputError, any_from_here
from ...likelihoods import LookShares
from .. import limits
from ..formats import entries
from .analyses import OTHER, other, others
from .assemble import assemble, per_outcome
from .counts import check_counts, has_fallen, removed_cases
from .draft import NO_INFORMATION, Draft
from .request import Request
from .rows import place
from .schema import BOUNDS, COUNTS, EXCLUSIONS, REMOVED, STRATA

_DIGITS = 12
"""Shares that agree so far are one: taking differences of cumulative values moves the rest."""


def with_strata_named(rows: pd.DataFrame, request: Request) -> pd.DataFrame:
    """Replace the columns that tell strata apart with one, ``stratum``. It is "" if all are."""
    found = [_column(rows, name) for name in request.strata]
    if "observed" not in rows or {"log_rr", "point"} & set(rows):
        raise InputError(
            "strata= adds up counts, and estimates or profiles cannot be added: give observed with "
            "total and p, or with expected, and leave the others out with columns=."
        )
    if request.design == "conditional":
        raise InputError(
            "The conditional design takes one historical count for each outcome, so it cannot take "
            "strata=. Sum each look's strata, and give the historical events of them all."
        )
    labels = pd.DataFrame({name: entries.texts(rows[name]) for name in found}, index=rows.index)
    first, *rest = (f"{name.removeprefix(OTHER)}=" + labels[name].astype(object) for name in labels)
    named = first.str.cat(rest, sep=", ") if rest else first
    rows = rows.drop(columns=[*labels, "historical_events"], errors="ignore")
    return rows.assign(stratum=named.where((labels != "").any(axis=1), ""))


def _column(rows: pd.DataFrame, name: str) -> str:
    if (column := other(rows, name)) is None:
        available = [column.removeprefix(OTHER) for column in others(rows)]
        raise InputError(
            f"strata= names {name!r}, but the columns it can use are {available[:40]}."
        )
    return column


def summed_strata(
    rows: pd.DataFrame,
    outcomes: np.ndarray,
    looks: np.ndarray,
    headers: Mapping[str, str],
    excluded: Collection[str],
    request: Request,
) -> Draft:
    """As `assemble`, and cumulative. A stratum without a row at a look stays as it last was."""
    each, owner, whole = _by_stratum(rows, looks, headers, excluded, request)
    i, own_outcomes = pd.factorize(rows["i"].to_numpy())
    j = np.unique(rows["j"].to_numpy(), return_inverse=True)[1]
    size_name = "total" if "total" in each.values else "expected"
    shape = own_outcomes.size, each.look.size
    members = pd.Series(owner).groupby(owner).indices
    values = {name: np.full(shape, np.nan) for name in each.values}
    strata = []
    for at, own in enumerate(own_outcomes.tolist()):
        parts = {name: x[members[own]] for name, x in each.values.items()}
        sums, by_share = _summed(parts, whole[members[own]], size_name, request.cumulative)
        for name, row in sums.items():
            values[name][at] = row
        strata.append(by_share)
    if size_name == "total":
        values |= _packed(strata, shape)
    if request.accept_falls:
        removed = removed_cases(each.values["observed"], each.values.get("total"))
        if removed.any():
            lost = np.array([removed[members[own]].sum(0) for own in own_outcomes.tolist()])
            values[REMOVED] = np.where(np.isnan(values["observed"]), np.nan, lost)
    first = np.full(shape, -1)
    first[i[::-1], j[::-1]] = np.arange(len(rows))[::-1]
    listed = dict(zip(EXCLUSIONS, map(np.array, each.listed()), strict=True))
    noted = np.array([pair for pair, _ in sorted(each.notes)], dtype=int)
    listed["excluded_outcome"] = outcomes[owner[noted]].astype(str)
    ignored = np.isin(outcomes[own_outcomes].astype(str), list(excluded))[:, None]
    return Draft(
        outcome=outcomes[own_outcomes],
        look=each.look,
        values=values,
        per_outcome=per_outcome(rows, i, shape[0], headers),
        given=(first >= 0) & (ignored | ~np.isnan(values[size_name])),
        row=lambda name, i, j: place(rows, int(first[i, j])),
        headers=headers,
        earlier=listed,
    )


def _by_stratum(
    rows: pd.DataFrame,
    looks: np.ndarray,
    headers: Mapping[str, str],
    excluded: Collection[str],
    request: Request,
) -> tuple[Draft, np.ndarray, np.ndarray]:
    """Each stratum checked as if it were an outcome; whose it is; and whether it has no name."""
    pair = rows.groupby(["i", "stratum"], sort=False).ngroup().to_numpy()
    heads = rows.iloc[np.unique(pair, return_index=True)[1]]
    names = (heads["outcome"].astype(object) + ", " + heads["stratum"]).to_numpy(dtype=str)
    of_outcomes = ["true_log_rr", "negative_control", "control_group", "blinded", "failed"]
    bare = rows.drop(columns=of_outcomes, errors="ignore")
    each = assemble(
        bare.assign(i=np.where(rows["i"] < 0, -1, pair)), names, looks, headers, excluded
    )
    values, whole = each.values, (heads["stratum"] == "").to_numpy()
    each.refuse(each.holds(BOUNDS), "observed", "a stratum's count cannot be censored.")
    each.refuse(
        whole[:, None] & each.holds(["observed"]),
        "observed",
        "the row names no stratum. Only a planned look, which has no count, may leave that blank.",
    )
    each.given &= ~heads["outcome"].isin(excluded).to_numpy()[:, None]
    owner, size = heads["i"].to_numpy(), values.get("total", values.get("expected"))
    assert size is not None
    counted = pd.DataFrame(each.holds(["observed"])).groupby(owner).transform("any").to_numpy()
    counted_later = any_from_here(counted)
    if not request.cumulative:
        named = pd.DataFrame(each.given & ~whole[:, None]).groupby(owner).transform("any")
        each.refuse(
            whole[:, None] & each.given & any_from_here(named.to_numpy()),
            "observed",
            "with cumulative=False, a planned look that names no stratum must come after all the "
            "outcome's rows that do. Name its stratum, or remove it if it has passed.",
        )
    missing = each.given & counted_later & ~each.holds(["observed"])
    each.drop(missing, COUNTS, "the count is missing")
    _set_aside_uninformative(each, size, request.cumulative, request.accept_falls)
    check_counts(each, request.cumulative, request.accept_falls)
    return each, owner, whole


def _set_aside_uninformative(
    each: Draft, size: np.ndarray, cumulative: bool, accept_falls: bool
) -> None:
    """They are listed, and count as empty, so that their look still takes place."""
    observed, share = each.values["observed"], each.values.get("p")
    empty = (size == 0) & (observed == 0) & ~(size > 0).any(1, keepdims=True)
    causes = {"it has no cases" if share is not None else "no event is expected": empty}
    if share is not None:
        certain = ((share == 0) & (observed == 0)) | ((share == 1) & (observed == size))
        if cumulative:  # Earlier cases that had a share contradict this one, which is refused.
            certain &= ~np.logical_or.accumulate(~certain & (size > 0), axis=1)
        causes["everyone in it is exposed, or no one"] = certain & (
            (size > 0) | (accept_falls & (size < 0))
        )
    for cause, mask in causes.items():
        for i, j in np.argwhere(mask).tolist():
            each.note("observed", i, j, f"{NO_INFORMATION} ({cause})")
        observed[mask] = size[mask] = 0


def _summed(
    parts: dict[str, np.ndarray], whole: np.ndarray, size_name: str, cumulative: bool
) -> tuple[dict[str, np.ndarray], pd.DataFrame | None]:
    """One outcome's sums over look, and for binomial counts its cases over (share, look)."""
    size, named = parts[size_name], ~whole
    has_rows = ~np.isnan(size[named]).all(0)
    carried = {
        name: pd.DataFrame(x).ffill(axis=1).fillna(0).to_numpy() for name, x in parts.items()
    }
    sums = {
        "observed": np.where(
            np.isnan(parts["observed"]).all(0), np.nan, carried["observed"].sum(0)
        ),
        size_name: np.where(has_rows, carried[size_name][named].sum(0), np.nan),
    }
    by_share, exposed = None, np.zeros(size.shape[1])
    if "p" in parts:
        by_share = _cases_by_share(size[named], parts["p"][named])
        exposed = by_share.index.to_numpy() @ by_share.to_numpy()
    # A planned look without a stratum is of the whole outcome.
    for at in np.flatnonzero(whole):
        planned, before = ~np.isnan(size[at]), carried[size_name][named].sum(0) * (not cumulative)
        sums[size_name] = np.where(planned, size[at] + before, sums[size_name])
        if "p" in parts:
            exposed = np.where(
                planned, size[at] * parts["p"][at] + exposed * (not cumulative), exposed
            )
        has_rows &= ~planned
    if by_share is not None:
        with np.errstate(invalid="ignore"):
            sums["p"] = exposed / sums[size_name]
        by_share = by_share * has_rows
    return sums, by_share


def _cases_by_share(totals: np.ndarray, p: np.ndarray) -> pd.DataFrame:
    """New cases keep the share of their look, unless a stratum shows that old ones have moved.

    One that has lost a case does not say which, so from then on all of its cases have its share.
    """
    shares, count = LookShares.of(totals, p), totals.shape[1]
    fixed = shares.fixed & ~has_fallen(totals)
    stratum, look = np.nonzero((shares.cases > 0) & fixed)
    moves = np.where(fixed.all(1), count, fixed.argmin(1))
    moved, when = np.nonzero(~fixed)
    standing = pd.DataFrame(totals).ffill(axis=1).fillna(0).to_numpy()
    cases = np.r_[shares.cases[stratum, look], standing[moved, when]]
    share = np.r_[shares.own[stratum, look], shares.pooled[moved, when]]
    distinct, row = np.unique(share.round(_DIGITS).clip(1e-12, 1 - 1e-12), return_inverse=True)
    changes = np.zeros((distinct.size, count + 1))
    np.add.at(changes, (row, np.r_[look, when]), cases)
    np.add.at(changes, (row, np.r_[moves[stratum], when + 1]), -cases)
    so_far = changes.cumsum(1)[:, :-1]
    return pd.DataFrame(np.where(so_far > 1e-9, so_far, 0.0), distinct)


def _packed(strata: Sequence[pd.DataFrame | None], shape: tuple[int, int]) -> dict[str, np.ndarray]:
    tables = [table for table in strata if table is not None]
    width = max(max(len(table) for table in tables), 1)
    limits.check_limit(
        shape[0] * shape[1] * width, limits.MAX_CELLS, "cells (outcomes × looks × distinct shares)"
    )
    cases, shares = np.full((2, *shape, width), np.nan)
    for i, table in enumerate(tables):
        cases[i, :, : len(table)], shares[i, :, : len(table)] = table.to_numpy().T, table.index
    return dict(zip(STRATA, (cases, shares), strict=True))
