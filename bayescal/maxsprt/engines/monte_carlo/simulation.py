"""`Simulation`: paths that are thinned back from their final counts, or else simulated forwards."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, partial
from typing import TypeVar

import numpy as np

from ...._support import Floats, Ints, thread_map
from ....likelihoods import Mixture
from ...designs.counts import CountProcess
from ...designs.process import Process
from ..base import Case
from ..count_chances import count_atoms, count_ceiling, count_chances
from .maxima import AnyMaxima, Maxima, PathMaxima
from .multinomial import Aim, MultinomialMaxima, MultinomialThinning, room_for, suits_multinomial
from .single_paths import count_maxima

_CHUNK_CELLS = 2**18
_MAX_TABLE_COUNTS = 2_000_000
_T = TypeVar("_T")


@dataclass(frozen=True)
class Simulation:
    paths: int
    seed: int

    def chunks(
        self, looks: int, mixture: Mixture, run: Callable[[Floats, np.random.Generator], _T]
    ) -> list[_T]:
        """``run(τ, rng)`` in chunks, each with its own seed, so that threads change no result."""
        size = max(_CHUNK_CELLS // looks, 1)

        def chunk(start: int) -> _T:
            rng = np.random.default_rng([self.seed, start])
            # A ratio of exp(20) already crosses any threshold that a count could be held to.
            return run(np.minimum(mixture.sample(min(size, self.paths - start), rng), 20), rng)

        return thread_map(chunk, range(0, self.paths, size))

    def forwards(self, process: Process, mixture: Mixture) -> PathMaxima:
        chunks = self.chunks(
            process.sizes.size, mixture, lambda tau, rng: process.sample_scores(tau, rng).max(1)
        )
        return PathMaxima.of(chunks)

    def thinned(
        self,
        process: CountProcess,
        mixtures: Sequence[Mixture],
        tops: Sequence[int],
        score_beyond: float = np.inf,
    ) -> list[Maxima] | None:
        """Paths that end above their top count all get one score. None if tables are too large."""
        if max(tops) * len(tops) > _MAX_TABLE_COUNTS:
            return None
        finals, beyond = np.zeros((len(tops), max(tops) + 1), dtype=np.int64), []
        for row, mixture, top in zip(finals, mixtures, tops, strict=True):
            row[: top + 1], rest = self._finals(process, mixture, top)
            beyond.append(rest)
        counted = count_maxima(process, finals, self.seed)
        if counted is None:
            return None
        values, place = np.unique(np.append(counted[0], score_beyond), return_inverse=True)
        return [
            Maxima.of(values, np.bincount(place, np.append(counts, rest)).astype(np.int64))
            for counts, rest in zip(counted[1], beyond, strict=True)
        ]

    def maxima(self, process: Process, cases: Sequence[Case], alpha: float) -> list[AnyMaxima]:
        """Values above both a case's scores and its cut at ``alpha`` need not be told apart."""
        if not isinstance(process, CountProcess):
            return [self.forwards(process, case.mixture) for case in cases]
        return self._of_counts(process, cases, alpha, 1)

    def _of_counts(
        self, process: CountProcess, cases: Sequence[Case], alpha: float, reach: int
    ) -> list[AnyMaxima]:
        """Counts are followed ``reach`` times as high as they seem to be needed."""
        tops = [reach * _top_for_cut(process, case, alpha) for case in cases]
        counts = [reach * _count_at_cut(process, case, alpha) for case in cases]
        together = [
            i
            for i, top in enumerate(tops)
            if suits_multinomial(process, top, counts[i], self.paths)
        ]
        found: dict[int, AnyMaxima] = {}
        if together:
            top, count = max(tops[i] for i in together), max(counts[i] for i in together)
            thinning, aim = (
                MultinomialThinning.of(process, self.seed, top, room_for(process, count)),
                Aim(),
            )
            for i in together:
                further = cache(partial(self._further, process, cases[i], alpha, reach))
                finals, beyond = self._finals(process, cases[i].mixture, tops[i])
                found[i] = MultinomialMaxima(thinning, finals, beyond, further, aim)
        if rest := [i for i in range(len(cases)) if i not in found]:
            singly = self._singly(process, [cases[i] for i in rest], alpha, reach)
            found |= zip(rest, singly, strict=True)
        return [found[i] for i in range(len(cases))]

    def _further(self, process: CountProcess, case: Case, alpha: float, reach: int) -> AnyMaxima:
        return self._of_counts(process, [case], alpha, 2 * reach)[0]

    def _singly(
        self, process: CountProcess, cases: Sequence[Case], alpha: float, reach: int
    ) -> list[AnyMaxima]:
        tops = [
            max(reach * _top_for_cut(process, case, alpha), _top_for_scores(process, case))
            for case in cases
        ]
        further = partial(self._further, process, alpha=alpha, reach=reach)
        return self.thinned_or_forwards(process, process, cases, tops, alpha, further)

    def thinned_or_forwards(
        self,
        process: Process,
        counts: CountProcess,
        cases: Sequence[Case],
        tops: Sequence[int],
        alpha: float,
        further: Callable[[Case], AnyMaxima],
        score_beyond: float = np.inf,
    ) -> list[AnyMaxima]:
        """Single paths of ``counts``, which have the scores of ``process``.

        A case whose cut turns out to lie above its top count is handed to ``further``.
        """
        found = self.thinned(counts, [case.mixture for case in cases], tops, score_beyond)
        if found is None and len(cases) == 1:
            return [self.forwards(process, cases[0].mixture)]
        if found is None:
            alone = partial(self.thinned_or_forwards, process, counts)
            each = zip(cases, tops, strict=True)
            return [alone([case], [top], alpha, further, score_beyond)[0] for case, top in each]
        settled: list[AnyMaxima] = []
        for run, case, top in zip(found, cases, tops, strict=True):
            lumped = np.isinf(run.values[-1])
            short = lumped and run.cut(alpha)[0] > counts.score(counts.looks - 1, top)
            settled.append(further(case) if short else run)
        return settled

    def _finals(self, process: CountProcess, mixture: Mixture, top: int) -> tuple[Ints, int]:
        """How many paths end on each count up to ``top``, and how many beyond."""
        atoms = count_atoms(process.law, process.looks - 1, mixture, top, process.lowest_scored)
        chances = count_chances(process.final, 0, top + 1, *atoms)
        drawn = np.random.default_rng(self.seed).multinomial(self.paths, chances / chances.sum())
        return drawn[:-1], int(drawn[-1])


def _count_at_cut(process: CountProcess, case: Case, alpha: float) -> float:
    return process.final.moments(max(case.mixture.rough_quantile(alpha), 0.0))[0]


def _top_for_cut(process: CountProcess, case: Case, alpha: float) -> int:
    return count_ceiling(process.final, case.mixture.rough_quantile(alpha / 2)) + process.min_events


def _top_for_scores(process: CountProcess, case: Case) -> int:
    observed = int(process.bounds(case.scores.max(initial=0.0))[-1])
    return min(observed, count_ceiling(process.final, case.mixture.extent[1]))
