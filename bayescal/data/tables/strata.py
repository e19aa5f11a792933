"""The option ``strata=``: summing the rows of each outcome and look over their strata.

Binomial strata each have a null share, so their cases are also kept by share.
"""

from collections.abc import Collection, Mapping, Sequence

import numpy as np
import pandas as pd

from ..._support import Bools, Floats, InputError, any_from_here
from ...likelihoods import LookShares
from .. import limits
from ..formats import entries
from .analyses import OTHER, named_column
from .assemble import assemble, per_outcome
from .counts import check_counts, has_fallen, removed_cases
from .designs import CountKind, count_kind
from .draft import NO_INFORMATION, Draft
from .request import Request
from .rows import place
from .schema import BOUNDS, COUNT_COLUMNS, EXCLUSIONS, REMOVED_CASES, STRATA

_DIGITS = 12
"""Shares that agree to so many decimals are one. Differencing cumulative values blurs the rest."""


def with_strata_named(rows: pd.DataFrame, request: Request) -> pd.DataFrame:
    """Replace the columns that ``strata=`` names with one, ``stratum``: "" where all are blank."""
    found = [named_column(rows, name, "strata") for name in request.strata]
    if "observed" not in rows or {"log_rr", "point"} & set(rows):
        raise InputError(
            "strata= adds up counts, and estimates or profiles cannot be added: give observed with "
            "total and p, or with expected, and leave the others out with columns=."
        )
    request.design.check_takes_strata()
    labels = pd.DataFrame({name: entries.texts(rows[name]) for name in found}, index=rows.index)
    first, *rest = (f"{name.removeprefix(OTHER)}=" + labels[name].astype(object) for name in labels)
    named = first.str.cat(rest, sep=", ") if rest else first
    rows = rows.drop(columns=[*labels, "historical_events"], errors="ignore")
    return rows.assign(stratum=named.where((labels != "").any(axis=1), ""))


def summed_strata(
    rows: pd.DataFrame,
    outcomes: np.ndarray,
    looks: np.ndarray,
    headers: Mapping[str, str],
    excluded: Collection[str],
    request: Request,
) -> Draft:
    """As `assemble`, for rows that are strata. The draft is cumulative, whatever the rows are.

    A stratum without a row at a look stays as it last was.
    """
    kind = count_kind(rows)
    assert kind is not None, "with_strata_named has refused rows without counts."
    each, owner, unnamed = _by_stratum(rows, kind, looks, headers, excluded, request)
    i, own_outcomes = pd.factorize(rows["i"].to_numpy())
    j = np.unique(rows["j"].to_numpy(), return_inverse=True)[1]
    shape = own_outcomes.size, each.look.size
    members = pd.Series(owner).groupby(owner).indices
    values = {name: np.full(shape, np.nan) for name in each.values}
    strata = []
    for at, own in enumerate(own_outcomes.tolist()):
        parts = {name: x[members[own]] for name, x in each.values.items()}
        planned, size = unnamed[members[own]], parts[kind.size]
        values["observed"][at] = _summed_counts(parts["observed"])
        values[kind.size][at] = summed = _summed_sizes(size, planned, request.cumulative)
        if (share := kind.share(parts)) is not None:
            exposed, by_share = _summed_shares(size, share, planned, request.cumulative)
            with np.errstate(invalid="ignore"):
                values["p"][at] = exposed / summed
            strata.append(by_share)
    if strata:
        values |= _strata_variables(strata, shape)
    if request.accept_falls:
        removed = removed_cases(kind.arms(each.values))
        if removed.any():
            lost = np.array([removed[members[own]].sum(0) for own in own_outcomes.tolist()])
            values[REMOVED_CASES] = np.where(np.isnan(values["observed"]), np.nan, lost)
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
        given=(first >= 0) & (ignored | ~np.isnan(values[kind.size])),
        row=lambda name, i, j: place(rows, int(first[i, j])),
        headers=headers,
        earlier=listed,
    )


def _by_stratum(
    rows: pd.DataFrame,
    kind: CountKind,
    looks: np.ndarray,
    headers: Mapping[str, str],
    excluded: Collection[str],
    request: Request,
) -> tuple[Draft, np.ndarray, np.ndarray]:
    """Lay out and check each stratum as if it were an outcome.

    Returns that draft, each stratum's outcome as a position, and whether the stratum is unnamed.
    """
    pair = rows.groupby(["i", "stratum"], sort=False).ngroup().to_numpy()
    heads = rows.iloc[np.unique(pair, return_index=True)[1]]
    names = (heads["outcome"].astype(object) + ", " + heads["stratum"]).to_numpy(dtype=str)
    of_outcomes = ["true_log_rr", "negative_control", "control_group", "blinded", "failed"]
    bare = rows.drop(columns=of_outcomes, errors="ignore")
    each = assemble(
        bare.assign(i=np.where(rows["i"] < 0, -1, pair)), names, looks, headers, excluded
    )
    unnamed = (heads["stratum"] == "").to_numpy()
    each.refuse(each.holds(BOUNDS), "observed", "a stratum's count cannot be censored.")
    each.refuse(
        unnamed[:, None] & each.holds(["observed"]),
        "observed",
        "the row names no stratum. Only a planned look, which has no count, may leave that blank.",
    )
    each.given &= ~heads["outcome"].isin(excluded).to_numpy()[:, None]
    owner = heads["i"].to_numpy()
    counted = pd.DataFrame(each.holds(["observed"])).groupby(owner).transform("any").to_numpy()
    counted_later = any_from_here(counted)
    if not request.cumulative:
        named = pd.DataFrame(each.given & ~unnamed[:, None]).groupby(owner).transform("any")
        each.refuse(
            unnamed[:, None] & each.given & any_from_here(named.to_numpy()),
            "observed",
            "with cumulative=False, a planned look that names no stratum must come after all the "
            "outcome's rows that do. Name its stratum, or remove it if it has passed.",
        )
    missing = each.given & counted_later & ~each.holds(["observed"])
    each.drop(missing, COUNT_COLUMNS, "the count is missing")
    _set_aside_uninformative(each, kind, request)
    check_counts(each, kind, request.cumulative, request.accept_falls)
    return each, owner, unnamed


def _set_aside_uninformative(each: Draft, kind: CountKind, request: Request) -> None:
    """List the strata that say nothing of the effect, and set their counts to 0.

    They are not blanked, so that their look still takes place.
    """
    causes = kind.uninformative_strata(each.values, request.cumulative, request.accept_falls)
    for cause, mask in causes.items():
        for i, j in np.argwhere(mask).tolist():
            each.note("observed", i, j, f"{NO_INFORMATION} ({cause})")
        each.values["observed"][mask] = each.values[kind.size][mask] = 0


def _carried_forward(values: Floats) -> Floats:
    """Over (stratum, look): each stratum's latest value, and 0 before its first."""
    return pd.DataFrame(values).ffill(axis=1).fillna(0).to_numpy()


def _summed_counts(observed: Floats) -> Floats:
    """One outcome's count at each look, from its strata's. NaN if no stratum has one there."""
    return np.where(np.isnan(observed).all(0), np.nan, _carried_forward(observed).sum(0))


def _summed_sizes(sizes: Floats, unnamed: Bools, cumulative: bool) -> Floats:
    """One outcome's size at each look, from its strata's.

    An `unnamed` stratum holds planned looks, whose sizes are those of the whole outcome.
    """
    of_named = _carried_forward(sizes)[~unnamed].sum(0)
    summed = np.where(np.isnan(sizes[~unnamed]).all(0), np.nan, of_named)
    for planned in sizes[unnamed]:
        summed = np.where(np.isnan(planned), summed, planned + of_named * (not cumulative))
    return summed


def _summed_shares(
    totals: Floats, shares: Floats, unnamed: Bools, cumulative: bool
) -> tuple[Floats, pd.DataFrame]:
    """One outcome's exposed cases expected under the null, and its cases over (share, look)."""
    by_share = _cases_by_share(totals[~unnamed], shares[~unnamed])
    exposed = by_share.index.to_numpy() @ by_share.to_numpy()
    for planned, share in zip(totals[unnamed], shares[unnamed], strict=True):
        with_planned = planned * share + exposed * (not cumulative)
        exposed = np.where(np.isnan(planned), exposed, with_planned)
    has_strata = ~np.isnan(totals[~unnamed]).all(0) & np.isnan(totals[unnamed]).all(0)
    return exposed, by_share * has_strata


def _cases_by_share(totals: np.ndarray, p: np.ndarray) -> pd.DataFrame:
    """One outcome's cumulative cases over (distinct share, look), from its strata's totals and p.

    Cases keep the share of the look that added them. If a stratum's p shows that the shares of
    earlier cases have changed, or it loses a case whose share we cannot know, all of its cases take
    its pooled share from that look on.
    """
    shares, count = LookShares.of(totals, p), totals.shape[1]
    fixed = shares.fixed & ~has_fallen(totals)
    stratum, look = np.nonzero((shares.cases > 0) & fixed)
    moves = np.where(fixed.all(1), count, fixed.argmin(1))
    moved, when = np.nonzero(~fixed)
    cases = np.r_[shares.cases[stratum, look], _carried_forward(totals)[moved, when]]
    share = np.r_[shares.own[stratum, look], shares.pooled[moved, when]]
    distinct, row = np.unique(share.round(_DIGITS).clip(1e-12, 1 - 1e-12), return_inverse=True)
    changes = np.zeros((distinct.size, count + 1))
    np.add.at(changes, (row, np.r_[look, when]), cases)
    np.add.at(changes, (row, np.r_[moves[stratum], when + 1]), -cases)
    so_far = changes.cumsum(1)[:, :-1]
    return pd.DataFrame(np.where(so_far > 1e-9, so_far, 0.0), distinct)


def _strata_variables(
    strata: Sequence[pd.DataFrame], shape: tuple[int, int]
) -> dict[str, np.ndarray]:
    """The variables of `STRATA`, from each outcome's cases over (share, look)."""
    width = max(max(len(table) for table in strata), 1)
    limits.check_limit(
        shape[0] * shape[1] * width, limits.MAX_CELLS, "cells (outcomes × looks × distinct shares)"
    )
    cases, shares = np.full((2, *shape, width), np.nan)
    for i, table in enumerate(strata):
        cases[i, :, : len(table)], shares[i, :, : len(table)] = table.to_numpy().T, table.index
    return dict(zip(STRATA, (cases, shares), strict=True))
