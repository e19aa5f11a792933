"""The plain model is compiled once on a machine, and must still be the model that PyMC builds."""

import subprocess
import sys

import numpy as np
import pytensor
import pytest
import xarray as xr

import bayescal as bc
from bayescal._support import kernel_cache
from bayescal.bias.bias import fit_of
from bayescal.bias.chains import machine_code, nuts, plain
from bayescal.bias.models import compiled
from bayescal.bias.models.own import build
from bayescal.bias.prior import scaled_to
from bayescal.bias.sampler import Sampler

SIGMAS = ("half_normal", "half_student_t", "half_cauchy", "exponential", "log_normal", "reference")


@pytest.fixture(scope="module")
def looks(study_data):
    fit = fit_of(bc.fit_bias(study_data, inference="grid"))
    return fit.look(0), fit.look(3).without(2)


def draws(target):
    sampler = Sampler(draws=50, tune=50, chains=2)
    return nuts._thinned(nuts._run(target.compiled, sampler, 1, 1), target, sampler, 1).draws


@pytest.mark.slow
def test_kept_code_draws_as_pymcs_model_does_on_other_data(looks, tmp_path, monkeypatch):
    monkeypatch.setattr(kernel_cache, "_path_of", lambda name, part: tmp_path / name)
    monkeypatch.setattr(plain, "_compiled", {})
    plain.plain_target(looks[0], bc.Prior())
    (kept,) = tmp_path.iterdir()
    assert looks[0].controls.parts[0].rows[0].tobytes() not in kept.read_bytes()

    prior = bc.Prior(mu_location=0.4, mu_scale=0.3, sigma_scale=0.1)
    plain._compiled.clear()
    loaded = plain.plain_target(looks[1], prior)
    assert isinstance(loaded.compiled.compiled_logp_func, machine_code._Linked)
    xr.testing.assert_equal(draws(loaded), draws(compiled.target_of(build(looks[1], prior, None))))

    whole = kept.read_bytes()
    kept.write_bytes(whole[:-100] + bytes(100))
    plain._compiled.clear()
    again = plain.plain_target(looks[1], prior)
    assert not isinstance(again.compiled.compiled_logp_func, machine_code._Linked)
    assert kernel_cache.kept_file(kept.name, part="bias") is not None


@pytest.mark.parametrize("sigma", SIGMAS)
def test_chains_start_round_pymcs_initial_point(looks, sigma):
    scale = {} if sigma == "reference" else {"sigma_scale": 0.3}
    prior = bc.Prior(mu_location=0.4, sigma_distribution=sigma, **scale)
    with pytensor.config.change_flags(mode="FAST_COMPILE"):
        want = np.array([*build(looks[0], prior, None).model.initial_point().values()])
    assert plain._initial_point(scaled_to(prior, looks[0].controls)) == pytest.approx(want)


def test_a_later_process_samples_alike_without_pymc(study_data, tmp_path):
    data = study_data.isel(look=[0])
    here = bc.fit_bias(data, seed=1).posterior["sigma"].values
    bc.save(data, tmp_path / "data.nc")
    script = (
        "import sys, numpy, bayescal as bc\n"
        "numpy.save('sigma.npy', bc.fit_bias('data.nc', seed=1).posterior['sigma'])\n"
        "assert 'pymc' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True)
    np.testing.assert_array_equal(np.load(tmp_path / "sigma.npy"), here)
