"""Cases and their null shares as the variables of a binomial Dataset."""

import numpy as np

from .._support import Bools, Floats
from ..data import CELL, STRATA, dims_of, limits
from .cases import standing
from .datasets import Tally, with_planned
from .shares import fewer_shares


def binomial_counts(
    tally: Tally,
    counts: Bools,
    exposed: Bools,
    share: Floats | None,
    steady: Floats,
    planned_sizes: Floats | None,
    looks: int,
) -> dict[str, tuple[tuple[str, ...], Floats]]:
    """Of the cases that ``counts`` marks. Without a ``share`` each has its outcome's ``steady``."""
    observed = tally.counts(counts & exposed)
    total = observed + tally.counts(counts & ~exposed)
    p, variables = np.tile(steady[:, None], (1, looks)), {}
    past = tally.looks.size
    if share is not None:
        cases, shares = _strata(tally, counts, share, steady, looks)
        variables = {
            name: (dims_of(name), x) for name, x in zip(STRATA, (cases, shares), strict=True)
        }
        exposed_if_null = np.nansum(cases[:, :past] * shares[:, :past], axis=2)
        np.divide(exposed_if_null, total, out=p[:, :past], where=total > 0)
    sizes = with_planned(total, looks)
    if planned_sizes is not None and looks > past:
        now = total[:, -1:]
        steps = np.arange(1, looks - past + 1) / (looks - past)
        more = np.ceil((np.maximum(planned_sizes[:, None] - now, 0) * steps).round(9))
        sizes[:, past:] = now + more
        # The cases to come are given the share of a steady campaign.
        latest = p[:, past - 1 : past]
        p[:, past:] = latest + (steady[:, None] - latest) * more / np.maximum(now + more, 1)
    return variables | {
        "observed": (CELL, with_planned(observed, looks)),
        "total": (CELL, sizes),
        "p": (CELL, np.where(np.isnan(sizes), np.nan, p)),
    }


def _strata(
    tally: Tally, counts: Bools, share: Floats, steady: Floats, looks: int
) -> tuple[Floats, Floats]:
    """The cases at each distinct share, and those shares, over (outcome, look, stratum)."""
    so_far, found = counts & (tally.enters <= tally.looks[-1]), []
    for i in range(tally.outcomes):
        own = np.flatnonzero(so_far & (tally.outcome == i))
        enters, leaves = tally.enters[own], tally.cases.removed[own]
        distinct, row = np.unique(fewer_shares(share[own], enters, steady[i]), return_inverse=True)
        found.append((standing(row, distinct.size, enters, leaves, tally.looks).T, distinct))
    shape = tally.outcomes, looks, max(1, *(distinct.size for _, distinct in found))
    limits.check_limit(
        int(np.prod(shape)), limits.MAX_CELLS, "cells (outcomes × looks × distinct shares)"
    )
    cases, shares = np.full((2, *shape), np.nan)
    for i, (standing_cases, distinct) in enumerate(found):
        at = i, slice(tally.looks.size), slice(distinct.size)
        cases[at], shares[at] = standing_cases, distinct
    return cases, shares
