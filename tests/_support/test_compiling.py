from typing import NamedTuple

import numba

from bayescal.maxsprt.designs.poisson import PoissonCount


class Theirs(NamedTuple):
    step: float
    total: float


def test_kernel_methods_leave_other_named_tuples_alone():
    both = numba.njit(lambda theirs, ours: theirs.step + theirs.total + ours.step(3.0)[1])
    assert both(Theirs(1.0, 2.0), PoissonCount(5.0)) == 7
