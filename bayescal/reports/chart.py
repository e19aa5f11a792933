"""A small chart of one outcome against its boundary, as coordinates for the template."""

from dataclasses import dataclass

import numpy as np

from .._support import Floats
from ..surveillance import ESTIMATE, STAND_IN
from . import wording
from .rows import EXPECTED, Row

WIDTH, HEIGHT = 300, 100


@dataclass(frozen=True)
class Chart:
    lines: dict[str, str]
    """SVG paths, by the class that styles them."""
    quantity: str
    top: str
    bottom: str
    first_look: str
    last_look: str


def chart_of(row: Row, crossings: list[int]) -> Chart | None:
    """From the first look to the outcome's latest, in whatever decides there."""
    if row.last < 0 or not (decided_by := row["decided_by"][row.last]):
        return None
    by_estimate = decided_by in (STAND_IN, ESTIMATE)
    kind = "estimate" if by_estimate else "events"
    if by_estimate:
        seen = row["estimate" if decided_by == STAND_IN else "tested_estimate"]
        expected = np.zeros(seen.size)
    else:
        seen = row["observed"]
        expected = row[EXPECTED]
    bounds = [row[f"{kind}_to_signal{side}_calibrated"] for side in ("", "_decrease")]
    hidden = [np.nan if by_estimate else row[f"observed_{end}"] for end in ("min", "max")]
    values = np.array(np.broadcast_arrays(expected, *bounds, seen, *hidden))[:, : row.last + 1]
    shown = values[np.isfinite(values)]
    bottom, top = (shown.min(), shown.max()) if by_estimate else (0.0, np.ceil(shown.max()))
    x = np.linspace(0, WIDTH, row.last + 1) if row.last else np.array([WIDTH / 2])
    y = HEIGHT * (top - values) / max(top - bottom, 1e-9)
    expected, high, low, seen, least, most = np.where(np.isfinite(y), y, np.nan)
    marked = np.fmin(seen, least)
    lines = {
        "expected": _path(x, expected),
        "boundary": _path(x, high) + _path(x, low),
        "observed": _path(x, seen),
        "range": "".join(
            f"M{x[j]:.1f} {least[j]:.1f}V{most[j]:.1f}" for j in np.flatnonzero(~np.isnan(least))
        ),
        "crossing": "".join(
            f"M{x[j]:.1f} {marked[j]:.1f}h.01" for j in crossings if not np.isnan(marked[j])
        ),
    }
    show = wording.ratio if by_estimate else wording.count
    return Chart(
        {name: path for name, path in lines.items() if path},
        "Raw ratio" if by_estimate else "Cases so far",
        show(float(top)),
        show(float(bottom)),
        row.label(0) if row.last else "",
        row.label(row.last),
    )


def _path(x: Floats, y: Floats) -> str:
    """A line that breaks where values are missing. A point alone becomes a short dash."""
    known = np.r_[False, ~np.isnan(y), False].tolist()
    steps = []
    for j, (across, down) in enumerate(zip(x.tolist(), y.tolist(), strict=True)):
        before, here, after = known[j : j + 3]
        if here and (before or after):
            steps.append(f"{'L' if before else 'M'}{across:.1f} {down:.1f}")
        elif here:
            steps.append(f"M{across - 3:.1f} {down:.1f}h6")
    return "".join(steps)
