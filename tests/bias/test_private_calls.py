"""What we rely on in PyTensor and ArviZ, though neither promises it."""

import subprocess
import sys

import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest
import xarray as xr
from pytensor.graph.fg import FunctionGraph
from pytensor.link.numba.dispatch import basic
from scipy import special

from bayescal.bias.pymc.compat import convergence, smooth_weights
from bayescal.bias.pymc.models import marginal_op
from bayescal.bias.pymc.models.marginal_op import LogMarginal
from bayescal.likelihoods import Likelihoods


def test_smoothing_takes_log_weights_and_gives_them_normalised_with_their_tail_shape():
    shapes = np.array([0.2, 0.9])
    # Evenly spaced quantiles of Pareto distributions, whose k is known.
    levels = np.random.default_rng(1).permutation(np.arange(0.5, 4000) / 4000)
    raw = -shapes[:, None] * np.log(levels)
    given = raw.copy()
    smoothed, k = smooth_weights(given)
    assert np.array_equal(given, raw)
    assert k == pytest.approx(shapes, abs=0.05)
    assert smoothed == pytest.approx(special.log_softmax(raw, axis=1), abs=0.3)
    assert special.logsumexp(smoothed, axis=1) == pytest.approx([0, 0], abs=1e-9)
    assert not np.allclose(smoothed, special.log_softmax(raw, axis=1))


def test_convergence_tells_stuck_tails_and_chains_from_sound_ones():
    rng = np.random.default_rng(1)
    sound = rng.normal(size=(4, 1000))
    # The lowest twentieth of each chain comes in one run, and the rest in no order.
    stuck = np.sort(sound)
    stuck[:, 50:] = rng.permuted(stuck[:, 50:], axis=1)
    draws = {"sound": sound, "stuck": stuck, "apart": sound + np.arange(4)[:, None]}
    found = convergence(xr.Dataset({name: (("chain", "draw"), x) for name, x in draws.items()}))
    assert found["r_hat"]["sound"] < 1.01 < 1.3 < found["r_hat"]["apart"]
    assert min(found["ess_bulk"]["sound"], found["ess_tail"]["sound"]) > 3000
    assert found["ess_tail"]["stuck"] < found["ess_bulk"]["stuck"] < 1000


def test_pytensor_differentiates_the_marginal():
    counts = {"observed": np.array([3.0, 9.0]), "expected": np.array([4.0, 5.0])}
    controls = Likelihoods.from_columns(counts)[0]
    mu, sigma = pt.dvectors("mu", "sigma")
    total = 2 * LogMarginal("poisson", np.inf)(controls.parts[0].rows, mu, sigma)[0].sum()
    slopes = pytensor.function([mu, sigma], pytensor.grad(total, [mu, sigma]), mode="FAST_COMPILE")
    want = 2 * controls.marginal(0.1, 0.3)[1:, :, 0]
    assert np.array(slopes([0.1, 0.1], [0.3, 0.3])) == pytest.approx(want)


def test_pytensor_files_a_compiled_graph_under_our_key(monkeypatch):
    def filed_under(source, df=np.inf):
        monkeypatch.setattr(marginal_op, "loaded_source_key", lambda: source)
        inputs = [pt.dmatrix(), pt.dvector(), pt.dvector()]
        graph = FunctionGraph(inputs, LogMarginal("poisson", df)(*inputs))
        function, _ = basic.numba_funcify_ensure_cache(graph)
        return function._cache.cache_path and function._cache._impl.filename_base

    assert filed_under("one") == filed_under("one")
    assert len({filed_under("one"), filed_under("two"), filed_under("one", df=4.0)}) == 3
    assert filed_under(None) is None


@pytest.mark.slow
def test_the_marginal_compiles_even_if_pytensor_takes_no_key():
    script = """
import numpy as np, pytensor, pytensor.tensor as pt
from pytensor.link.numba.dispatch import basic
del basic.register_funcify_and_cache_key
from bayescal.bias.pymc.models.marginal_op import LogMarginal
from bayescal.likelihoods import Likelihoods
controls = Likelihoods.from_columns({"log_rr": np.ones(1), "se_log_rr": np.ones(1)})[0]
mu = pt.dvector()
value = LogMarginal("normal", np.inf)(controls.parts[0].rows, mu, np.ones(1))[0]
assert pytensor.function([mu], value, mode="NUMBA")([0.5]) == controls.marginal(0.5, 1)[0]
"""
    command = [sys.executable, "-W", "error:Numba will use object mode", "-c", script]
    subprocess.run(command, check=True)
