"""Thinning single paths back from their final counts, look by look, under any score at all.

Thinning does not depend on τ, so all paths share one set of alias tables, and the n-th path that
ends on a given count can serve every bias distribution that has at least n such paths. Each
random number is a hash of (seed, final count, n, look), so neither that sharing nor the split
among threads changes any result.
"""

import numpy as np
from numpy.typing import NDArray

from ...._support import Floats, Ints, kernel, may_stop, thread_count, thread_map
from ...designs.counts import CountProcess, Law
from ...designs.rows import RAREST_STEP, row_buffer, thinning_row
from .variates import hashed

_MAX_ENTRIES = 20_000_000
_BLOCK = 1024
_Table = NDArray[np.uint32]


def count_maxima(process: CountProcess, paths: Ints, seed: int) -> tuple[Floats, Ints] | None:
    """How many paths have each largest score, given how many end on each count.

    ``paths`` is over (bias, final count) and the result over (bias, score). Gives None if the
    tables would be too large to be worth building.
    """
    reached = np.flatnonzero(paths.any(0))
    if not reached.size:
        return np.zeros(1), np.zeros((len(paths), 1), dtype=np.int64)
    lowest, highest, entries = _ranges(process.law, process.looks, reached[0], reached[-1])
    if entries > _MAX_ENTRIES:
        return None
    lengths = highest - lowest + 1
    origin = np.cumsum(lengths) - lengths - lowest  # A state is origin[look] + count.
    look = np.repeat(np.arange(process.looks), lengths)
    counts = (np.arange(look.size) - origin[look]).astype(float)
    values, rank = np.unique(process.scores(look, counts), return_inverse=True)
    states = np.zeros((look.size, 4), dtype=np.uint32)
    states[:, 3] = rank
    table = _alias_tables(process.law, lowest, highest, origin, states, entries)

    threads = thread_count()

    def follow(part: int) -> Ints:
        histograms = np.zeros((len(paths), values.size), dtype=np.int64)
        arrays = states.ravel(), table.ravel(), paths, histograms
        _follow(*arrays, origin[-1], process.looks, part, threads, np.uint64(seed))
        return histograms

    return values, np.sum(thread_map(follow, range(threads)), axis=0)


@kernel
def _ranges(law: Law, looks: int, low: int, high: int) -> tuple[Ints, Ints, int]:
    """The counts that paths can have at each look, and a bound on the tables' size."""
    lowest, highest = np.full(looks, low), np.full(looks, high)
    row, entries = row_buffer(float(high)), 0
    for t in range(looks - 1, 0, -1):
        widest = 0
        lowest[t - 1], highest[t - 1] = highest[t], 0
        # A hypergeometric row is widest half way up.
        middle = int(min(max(law.total(t).most() / 2, lowest[t]), highest[t]))
        for count in (lowest[t], middle, highest[t]):
            start, stop, shift = thinning_row(row, law, t, count, RAREST_STEP)
            lowest[t - 1] = min(lowest[t - 1], start + shift)
            highest[t - 1] = max(highest[t - 1], stop - 1 + shift)
            widest = max(widest, stop - start)
        entries += (widest + 3) * (highest[t] - lowest[t] + 1)
    return lowest, highest, entries


@kernel
def _alias_tables(
    law: Law, lowest: Ints, highest: Ints, origin: Ints, states: _Table, entries: int
) -> _Table:
    """Alias tables (Walker 1977). Each state gets (first entry, entries, first earlier state)."""
    table = np.empty((entries + 1, 2), dtype=np.uint32)
    row = row_buffer(float(highest[-1]))
    stack, used = np.empty(row.size, dtype=np.int64), 0
    for t in range(1, lowest.size):
        for count in range(lowest[t], highest[t] + 1):
            start, stop, shift = thinning_row(row, law, t, count, RAREST_STEP)
            start = max(start, lowest[t - 1] - shift)
            stop = min(stop, highest[t - 1] + 1 - shift, start + entries - used)
            width, state = stop - start, origin[t] + count
            states[state, 0], states[state, 1] = used, width
            states[state, 2] = origin[t - 1] + start + shift
            # Light entries stack up from the front, heavy ones from the back.
            light, heavy = 0, width
            for i in range(width):
                row[start + i] *= width
                table[used + i, 0], table[used + i, 1] = 0, i
                if row[start + i] < 1:
                    stack[light] = i
                    light += 1
                else:
                    heavy -= 1
                    stack[heavy] = i
            while light > 0 and heavy < width:
                light -= 1
                small, large = stack[light], stack[heavy]
                table[used + small, 0] = int(max(row[start + small], 0.0) * 4294967295.0)
                table[used + small, 1] = large
                row[start + large] -= 1 - row[start + small]
                if row[start + large] < 1:
                    stack[light] = large
                    light, heavy = light + 1, heavy + 1
            used += width
    return table


@kernel
def _follow(
    states: _Table,
    table: _Table,
    paths: Ints,
    histograms: Ints,
    last_origin: int,
    looks: int,
    part: int,
    parts: int,
    seed: np.uint64,
) -> None:
    """Simulate every ``parts``-th block of paths. Both tables come flattened.

    A bias takes the first so many paths of a final count, so one running tally of their ranks
    serves all the biases in turn.
    """
    best, spare = np.empty(_BLOCK, dtype=np.uint32), np.empty((2, _BLOCK), dtype=np.uint32)
    tally = np.zeros(histograms.shape[1], dtype=np.int64)
    seen, turn, work = np.empty(tally.size, dtype=np.uint32), 0, 0
    for final in range(paths.shape[1]):
        needs, stream = paths[:, final], hashed(seed, final)
        most, done, distinct = needs.max(), 0, 0
        for bias in np.argsort(needs):
            while done < needs[bias]:
                start = done % _BLOCK
                stop, turn = min(_BLOCK, start + needs[bias] - done), turn + (start == 0)
                if turn % parts == part:
                    if start == 0:
                        block = best[: min(_BLOCK, most - done)]
                        _thin(states, table, last_origin + final, looks, stream, done, block, spare)
                        work = may_stop(work + 4 * block.size * looks)
                    for rank in best[start:stop]:
                        if tally[rank] == 0:
                            seen[distinct] = rank
                            distinct += 1
                        tally[rank] += 1
                done += stop - start
            for rank in seen[:distinct]:
                histograms[bias, rank] += tally[rank]
        for rank in seen[:distinct]:
            tally[rank] = 0


@kernel
def _thin(
    states: _Table,
    table: _Table,
    last_state: int,
    looks: int,
    stream: np.uint64,
    first: int,
    best: _Table,
    spare: _Table,
) -> None:
    """Fill ``best`` with the rank of the largest score of each path from ``first`` on."""
    size, state, scratch = best.size, spare[0], spare[1]
    # Unsigned indices spare the test for negative ones.
    one, two, three, four = np.uint64(1), np.uint64(2), np.uint64(3), np.uint64(4)
    for i in range(size):
        state[i], best[i] = last_state, states[4 * last_state + 3]
    # A block moves back one look at a time, so that the processor overlaps its paths.
    for t in range(1, looks):
        for i in range(size):
            scratch[i] = hashed(stream, (t << 40) + first + i) >> np.uint64(32)
        for i in range(size):
            here = np.uint64(state[i]) * four
            product = np.uint64(scratch[i]) * np.uint64(states[here + one])
            slot = product >> np.uint64(32)
            entry = (np.uint64(states[here]) + slot) * two
            alias = np.uint64(table[entry + one])
            # Arithmetic, not a branch: no predictor learns a coin toss.
            keep = np.uint64(np.uint32(product) < table[entry])
            there = np.uint64(states[here + two]) + alias + keep * (slot - alias)
            state[i], scratch[i] = there, states[there * four + three]
        for i in range(size):  # On its own this loop is vectorised, so has no branch.
            best[i] = max(best[i], scratch[i])
