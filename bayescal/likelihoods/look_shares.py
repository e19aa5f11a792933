"""Each look's own null share, from cumulative totals and cumulative shares."""

from dataclasses import dataclass

import numpy as np

from .._support import Bools, Floats
from .strata import fewer_strata

_SAME = 1e-9


@dataclass(frozen=True, eq=False)
class LookShares:
    """Over (outcome, look). A look without a row adds nothing."""

    cases: Floats
    """What each look adds."""
    own: Floats
    """Their share, Δ(total·p) / Δtotal. Where that is no share, the cumulative one."""
    pooled: Floats
    """The cumulative share."""
    varies: Bools
    """The share has changed by this look, by more than floating-point error."""
    fixed: Bools
    """No case need have changed its share by this look, as old cases do in an SCCS."""

    @classmethod
    def of(cls, totals: Floats, p: Floats) -> "LookShares":
        known = (totals > 0) & np.isfinite(p)
        latest = np.maximum.accumulate(np.where(known, np.arange(p.shape[1]), -1), axis=1)
        source = np.maximum(latest, known.argmax(1)[:, None])
        totals = np.where(latest < 0, 0.0, np.take_along_axis(totals, source, 1))
        p = np.take_along_axis(np.where(known, p, 0.5), source, 1)
        varies = np.logical_or.accumulate(_differ(p, p[:, :1]), axis=1)
        p = np.where(varies, p, p[:, :1])
        cases = np.diff(totals, prepend=0)
        moved = _differ(p, np.column_stack([p[:, 0], p[:, :-1]]))
        with np.errstate(divide="ignore", invalid="ignore"):
            own = np.where(moved, np.diff(totals * p, prepend=0) / cases, p)
        possible = ~moved | ((own > _SAME) & (own < 1 - _SAME))
        fixed = np.logical_and.accumulate(possible, axis=1)
        return cls(cases, np.where(possible, own, p), p, varies, fixed)

    def strata(self, wanted: Bools) -> tuple[Floats, Floats] | None:
        """Cases and shares over (outcome, look, stratum), where one pooled share will not do."""
        wanted = wanted & self.varies & self.fixed
        found = {
            look: fewer_strata(self.cases[who, : look + 1], self.own[who, : look + 1])
            for look, who in enumerate(wanted.T)
            if who.any()
        }
        if not found:
            return None
        out = np.full((2, *wanted.shape, max(x.shape[1] for x, _ in found.values())), np.nan)
        for look, strata in found.items():
            out[:, wanted[:, look], look, : strata[0].shape[1]] = strata
        return out[0], out[1]


def _differ(p: Floats, other: Floats) -> Bools:
    return np.abs(p - other) > _SAME * np.minimum(p, 1 - p)
