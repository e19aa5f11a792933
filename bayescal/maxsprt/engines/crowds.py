"""Thinning paths in crowds: those that share a count go back a look by one multinomial draw.

Against one boundary a path is only its count, so this is the same experiment as following each
path, at a cost that hardly grows with their number. Every draw inverts a number fixed by (seed,
look, count), so crossings fall as the boundary rises, and boundaries can be searched.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ..._support import Floats, Ints, hot, kernel, may_stop
from ..designs.counts import CountProcess, Law
from ..designs.rows import row_buffer, thinning_row
from .binomial_quantile import binomial_quantile, normal_quantiles
from .hashing import hashed
from .recursion import carry

_ROOM = 4_000_000
_MAX_STATES = 10_000_000
_CUT = 1e-13
_HOPELESS = 1e-12
_TIE = 1 + 1e-9  # Equal chances keep their order, and so their random numbers, however they round.
_FEW_COUNTS = 150  # Under so low a boundary, to move every crowd is quicker than to choose.
_STEP = np.dtype(
    [
        ("p", float),  # Of the paths that no likelier step took, the smaller share:
        ("fewer_go", bool),  # those that take this one, or else those that do not.
        ("to", np.int32),  # The earlier count.
        ("u", float),
        ("z", np.float32),
        ("log_q", np.float32),  # log(1 − p), or 0 until it is needed.
    ],
    align=True,
)
_Steps = NDArray[np.void]


def fits(process: CountProcess, top: int, count: float, paths: int) -> bool:
    """Whether crowds are quicker than single paths, for a boundary that ends near ``count``."""
    # Where a bias puts the boundary far above the expected count, few paths stay near it.
    steps = max(_steps_near(process, process.expected[-1]), _steps_near(process, count) / 8)
    return steps <= max(_ROOM, paths * process.looks / 8) and process.looks * top <= _MAX_STATES


def room_for(process: CountProcess, count: float) -> int:
    return int(min(_steps_near(process, count), _ROOM))


def _steps_near(process: CountProcess, count: float) -> float:
    """Roughly how many there are from the counts that lead to this final one."""
    added = np.diff(process.expected) * (count / process.expected[-1])
    return (10 * math.sqrt(count) + 20) * float((15 * np.sqrt(added) + 8).sum())


@dataclass(frozen=True, eq=False)
class Crowds:
    """The steps back from each count, worked out when a crowd first gets there. No bias enters."""

    process: CountProcess
    seed: int
    first_step: NDArray[np.int32]
    """Over (look, count): its place in ``steps``, or -1."""
    steps: _Steps
    used: Ints
    """How many of them, in an array so that the kernel can keep count."""

    @classmethod
    def of(cls, process: CountProcess, seed: int, top: int, steps: int) -> "Crowds":
        """For final counts up to ``top``, with room for so many steps."""
        first_step = np.full((process.looks, top + 1), -1, dtype=np.int32)
        room = np.empty(steps + row_buffer(top + 1.0).size, _STEP)
        return cls(process, seed, first_step, room, np.zeros(1, dtype=np.int64))

    def crossing(self, finals: Ints, bounds: Ints) -> int:
        """How many paths ever reach their look's bound, given how many end on each count."""
        tables = self.first_step, self.steps, self.used, np.uint64(self.seed), normal_quantiles()
        return _crossing(self.process.law, finals, bounds, *tables)


@kernel
def _crossing(
    law: Law,
    finals: Ints,
    bounds: Ints,
    first_step: NDArray[np.int32],
    steps: _Steps,
    used: Ints,
    seed: np.uint64,
    quantiles: Floats,
) -> int:
    row, floors = row_buffer(float(finals.size)), _floors(law, bounds, finals.size - 1)
    now, earlier = finals.astype(np.float64), np.zeros(finals.size)
    crossed, stop, work = 0.0, finals.size, 0
    for look in range(bounds.size - 1, 0, -1):
        crossed += now[bounds[look] : stop].sum()
        for count in range(floors[look], min(bounds[look], stop)):
            if now[count] == 0:
                continue
            if first_step[look, count] < 0:
                if used[0] + row.size > steps.size:
                    first_step[:], used[0] = -1, 0  # They come out the same when next needed.
                first_step[look, count], stream = used[0], hashed(seed, (look << 40) + count)
                width = _list_steps(steps[used[0] :], row, law, look, count, stream, quantiles)
                used[0] += width
                work += 20 * width
            work = may_stop(work + 20 * _split(now[count], steps, first_step[look, count], earlier))
        now[:stop] = 0
        now, earlier, stop = earlier, now, min(bounds[look], stop)
    return int(crossed + now[bounds[0] : stop].sum())


@kernel
def _floors(law: Law, bounds: Ints, top: int) -> Ints:
    """At each look, the count below which a crowd is let go: none of it will have crossed."""
    # `carry` starts just under a bound, which must therefore be a count that can occur.
    capped = np.minimum(bounds, top + 1)
    for look in range(bounds.size):
        capped[look] = min(capped[look], law.total(look).most() + 1)
    floors, window, work = np.zeros_like(bounds), np.empty(0), 0
    if capped[-1] < _FEW_COUNTS:
        return floors
    for look in range(1, bounds.size):
        window = carry(law, look, window, capped[look - 1], capped[look] - 1)
        floors[look] = capped[look] - np.count_nonzero(window > _HOPELESS)
        work = may_stop(work + window.size * capped[look])
    return floors


@kernel
def _list_steps(
    steps: _Steps, row: Floats, law: Law, look: int, count: int, stream: np.uint64, zs: Floats
) -> int:
    """Likeliest first, so that a crowd is soon used up. Gives their number."""
    start, stop, shift = thinning_row(row, law, look, count, _CUT)
    width, rarer = stop - start, 0.0
    for place in range(width - 1, -1, -1):
        if row[start] < row[stop - 1] * _TIE:
            i, start = start, start + 1
        else:
            i = stop = stop - 1
        step, bits = steps[place], hashed(stream, place)
        fewer_go = row[i] < rarer * _TIE
        step["p"], step["log_q"] = (row[i] if fewer_go else rarer) / (row[i] + rarer), 0.0
        step["to"], step["fewer_go"] = i + shift, fewer_go
        step["u"], step["z"] = (bits >> np.uint64(11)) * 2.0**-53, zs[bits >> np.uint64(48)]
        rarer += row[i]
    return width


@hot
def _split(crowd: float, steps: _Steps, first: int, earlier: Floats) -> int:
    """Add a crowd to the earlier counts, and give the number of draws that it took."""
    place = first
    while crowd > 0:
        step = steps[place]
        if step["log_q"] == 0:
            step["log_q"] = math.log1p(-step["p"])
        drawn = binomial_quantile(crowd, step["p"], step["log_q"], step["u"], float(step["z"]))
        going = drawn if step["fewer_go"] else crowd - drawn
        earlier[step["to"]] += going
        crowd, place = crowd - going, place + 1
    return place - first
