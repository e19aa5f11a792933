"""The constant-p boundary: each look's exact tail under the bias, against one cut."""

import math
from collections.abc import Callable

import numpy as np
from scipy import special

from ..._support import Floats
from ...likelihoods import Mixture
from ..designs.counts import CountProcess
from ..designs.information import NormalWalk
from ..designs.rescored import Compute
from ..engines.count_chances import count_atoms, count_chances
from ..engines.engine import SMALLEST_CHANCE
from ..engines.passed_normal import z_normals


class TailScoring:
    """−log of the chance of a value at least as far to the side that is tested."""

    name = 'boundary="constant_p"'

    def under(self, process: CountProcess, mixture: Mixture) -> Compute:
        def compute(look: int, start: int, stop: int) -> Floats:
            atoms = count_atoms(process.law, look, mixture, stop, lowest=1)
            chances = count_chances(process.law.total(look), start, stop, *atoms)
            return -np.log(np.clip(np.cumsum(chances[::-1])[:0:-1], SMALLEST_CHANCE, 1))

        return compute

    def for_deficits(self, process: CountProcess, mixture: Mixture) -> Callable[[int, int], Floats]:
        def compute(look: int, stop: int) -> Floats:
            atoms = count_atoms(process.law, look, mixture, stop, lowest=1)
            chances = count_chances(process.law.total(look), 0, stop, *atoms)[:-1]
            return -np.log(np.clip(np.cumsum(chances), SMALLEST_CHANCE, 1))

        return compute

    def for_z(self, walk: NormalWalk, mixture: Mixture, side: int, look: int, z: Floats) -> Floats:
        mean, sd, weight = z_normals(mixture, walk.information.item(look)).T
        tails = special.ndtr(side * (mean - z[:, None]) / sd) @ weight
        return -np.log(np.clip(tails, SMALLEST_CHANCE, 1))

    def single(self, process: CountProcess) -> None:
        return None

    def shown(self, cut: float) -> float:
        return math.exp(-max(cut, 0))
