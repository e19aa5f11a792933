"""The constant-p boundary: each look's exact tail under the bias, against one cut."""

import math

import numpy as np

from ..._support.arrays import Floats
from ...likelihoods import Mixture
from ..designs.counts import CountProcess
from ..designs.rescored import Compute
from ..engines.count_chances import count_atoms, count_chances
from ..engines.engine import SMALLEST_CHANCE


class TailScoring:
    """−log P(count >= k)."""

    name = 'boundary="constant_p"'

    def under(self, process: CountProcess, mixture: Mixture) -> Compute:
        def compute(look: int, start: int, stop: int) -> Floats:
            atoms = count_atoms(process.law, look, mixture, stop, lowest=1)
            chances = count_chances(process.law.total(look), start, stop, *atoms)
            return -np.log(np.clip(np.cumsum(chances[::-1])[:0:-1], SMALLEST_CHANCE, 1))

        return compute

    def single(self, process: CountProcess) -> None:
        return None

    def shown(self, cut: float) -> float:
        return math.exp(-max(cut, 0))
