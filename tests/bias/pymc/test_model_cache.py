"""The plain model is compiled once on a machine, and must still be the model that PyMC builds."""

import os
import shutil
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pymc as pm
import pytensor
import pytest
import xarray as xr

import bayescal as bc
from bayescal._support import kernel_cache
from bayescal.bias import fit_of
from bayescal.bias.options import Sampler
from bayescal.bias.prior import scaled_to
from bayescal.bias.pymc import cache, sampling
from bayescal.bias.pymc.models import compiling
from bayescal.bias.pymc.models.building import build, constant_data
from bayescal.bias.pymc.target import plain_constant_data

SIGMAS = ("half_normal", "half_student_t", "half_cauchy", "exponential", "log_normal", "reference")


@pytest.fixture(scope="module")
def looks(study_data):
    fit = fit_of(bc.fit_bias(study_data, inference="grid"))
    return fit.look(0), fit.look(3).without(2)


def draws(target):
    sampler = Sampler(draws=50, tune=50, chains=2)
    return sampling._thinned(
        sampling._run(target.compiled, sampler, 1, 1), target, sampler, 1
    ).draws


@pytest.mark.slow
def test_kept_code_draws_as_pymcs_model_does_on_other_data(looks, tmp_path, monkeypatch):
    monkeypatch.setattr(kernel_cache, "_path_of", lambda name, part: tmp_path / name)
    monkeypatch.setattr(cache, "_compiled", {})
    cache.plain_target(looks[0], bc.Prior())
    (kept,) = tmp_path.iterdir()
    assert looks[0].controls.parts[0].rows[0].tobytes() not in kept.read_bytes()

    prior = bc.Prior(mu_location=0.4, mu_scale=0.3, sigma_scale=0.1)
    cache._compiled.clear()
    loaded = cache.plain_target(looks[1], prior)
    assert isinstance(loaded.compiled.compiled_logp_func, cache._Linked)
    xr.testing.assert_equal(draws(loaded), draws(compiling.target_of(looks[1], prior, None)))

    whole = kept.read_bytes()
    kept.write_bytes(whole[:-100] + bytes(100))
    cache._compiled.clear()
    again = cache.plain_target(looks[1], prior)
    assert not isinstance(again.compiled.compiled_logp_func, cache._Linked)
    assert kernel_cache.kept_file(kept.name, part="bias") is not None


@pytest.mark.parametrize("sigma", SIGMAS)
def test_chains_start_round_pymcs_initial_point(looks, sigma):
    scale = {} if sigma == "reference" else {"sigma_scale": 0.3}
    prior = bc.Prior(mu_location=0.4, sigma_distribution=sigma, **scale)
    with pytensor.config.change_flags(mode="FAST_COMPILE"):
        want = np.array([*build(looks[0], prior, None).model.initial_point().values()])
    assert cache._initial_point(scaled_to(prior, looks[0].controls)) == pytest.approx(want)


def test_a_later_process_samples_alike_without_pymc(study_data, tmp_path):
    data = study_data.isel(look=[0])
    here = bc.fit_bias(data, seed=1).posterior["sigma"].values
    bc.save(data, tmp_path / "data.nc")
    script = (
        "import sys, numpy, bayescal as bc\n"
        "numpy.save('sigma.npy', bc.fit_bias('data.nc', seed=1).posterior['sigma'])\n"
        "bc.inference_data(fit := bc.fit_bias('data.nc', seed=1)), fit.trace\n"
        "assert 'pymc' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True)
    np.testing.assert_array_equal(np.load(tmp_path / "sigma.npy"), here)


@pytest.fixture(scope="module")
def fresh(looks):
    """The plain model as compiling gives it, before it is saved."""
    return cache._compile(looks[0], bc.Prior(), blank=[])


@pytest.fixture
def disk(tmp_path, monkeypatch):
    """An empty cache folder, in a process that has no plain model yet."""
    monkeypatch.setattr(kernel_cache, "_path_of", lambda name, part: tmp_path / name)
    monkeypatch.setattr(cache, "_compiled", {})
    return tmp_path


@pytest.fixture
def compilations(fresh, monkeypatch):
    """Counts them, and makes them quick."""
    calls = []
    monkeypatch.setattr(cache, "_compile", lambda *_, **__: calls.append(1) or fresh)
    return calls


def in_a_new_process(look):
    cache._compiled.clear()
    sampler = Sampler(draws=50, tune=50, chains=2)
    return sampling.sample_look(look, bc.Prior(), None, sampler, (1,)).draws


LOST = {
    "saving": "numba.core.codegen.CPUCodeLibrary.serialize_using_object_code",
    "loading": "numba.core.codegen.JITCPUCodegen.unserialize_library",
    "linking": "llvmlite.binding.address_of_symbol",
}


@pytest.mark.slow
@pytest.mark.parametrize("lost", LOST)
def test_without_a_private_part_the_model_is_compiled(looks, disk, compilations, monkeypatch, lost):
    want = in_a_new_process(looks[0])
    if lost == "saving":
        next(disk.iterdir()).unlink()
    monkeypatch.setattr(LOST[lost], None, raising=False)
    xr.testing.assert_equal(in_a_new_process(looks[0]), want)
    assert len(compilations) == 2


@pytest.mark.slow
def test_saved_code_that_cannot_be_sampled_is_replaced(looks, fresh, disk, compilations):
    want = in_a_new_process(looks[0])
    (form,) = cache._compiled
    cache._save(form, replace(fresh, shape_info=None))
    for _ in range(2):
        xr.testing.assert_equal(in_a_new_process(looks[0]), want)
        assert len(compilations) == 2


@pytest.mark.slow
def test_if_a_models_data_cannot_be_found_each_look_is_compiled(
    looks, disk, compilations, monkeypatch
):
    want = in_a_new_process(looks[1])
    for module in (cache, compiling):
        monkeypatch.setattr(module, "data_names", lambda _: None)
    xr.testing.assert_equal(in_a_new_process(looks[1]), want)


@pytest.mark.slow
def test_a_fit_under_float32_is_as_any_other_and_so_is_what_it_saves(looks, fresh, disk):
    with pytensor.config.change_flags(floatX="float32"):
        under = in_a_new_process(looks[0])
    later = in_a_new_process(looks[0])
    ((form, loaded),) = cache._compiled.items()
    assert cache._is_loaded(loaded)
    cache._save(form, fresh)
    for got in (under, later):
        xr.testing.assert_equal(got, in_a_new_process(looks[0]))


def test_controls_in_a_float32_model_say_what_is_wrong(study_data):
    controls = bc.Controls(study_data)
    with (
        pytensor.config.change_flags(floatX="float32"),
        pm.Model(),
        pytest.raises(bc.InputError, match="floatX"),
    ):
        controls.observe(pm.Normal("mu"), 0.3)


FIT = """
import pathlib, sys, bayescal as bc
data = bc.read("data.nc")
prior = bc.Prior(mu_distribution="student_t", mu_scale=0.02)
if "pull" in sys.argv:
    path = pathlib.Path("bayescal/bias/prior.py")
    path.write_text(path.read_text().replace("PRIOR_DF = 3", "PRIOR_DF = 30"))
for inference in ("nuts", "grid"):
    print(bc.fit_bias(data, prior=prior, inference=inference, seed=1).summary().mu.item())
"""


@pytest.fixture
def fit_in_copy(study_data, tmp_path):
    """Gives the mean of mu by NUTS and by the grid, from a process in a copy of the package."""
    shutil.copytree(
        Path(bc.__file__).parent, tmp_path / "bayescal", ignore=shutil.ignore_patterns("*.bin")
    )
    bc.save(study_data.isel(look=[3]), tmp_path / "data.nc")

    def fit(*arguments, **variables):
        command, env = [sys.executable, "-c", FIT, *arguments], os.environ | variables
        done = subprocess.run(command, cwd=tmp_path, env=env, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        return [float(line) for line in done.stdout.split()]

    return fit


@pytest.mark.exhaustive
def test_a_prior_edited_after_import_does_not_outlive_its_process(fit_in_copy):
    before, (nuts, grid) = fit_in_copy("pull"), fit_in_copy()
    assert before[1] > grid + 0.1
    assert nuts == pytest.approx(grid, abs=0.01)


@pytest.mark.exhaustive
def test_damage_to_pytensors_own_cache_costs_only_time(fit_in_copy, tmp_path):
    flags = f"base_compiledir={tmp_path / 'pytensor'}"
    want = fit_in_copy(PYTENSOR_FLAGS=flags)
    graphs = list((tmp_path / "pytensor").rglob("*.nb?"))
    assert graphs
    for path in (*graphs, *tmp_path.rglob("*.bin")):
        path.write_bytes(b"")
    assert fit_in_copy(PYTENSOR_FLAGS=flags) == want


@pytest.mark.parametrize("sigma", ["half_normal", "reference"])
def test_a_plain_trace_holds_its_models_data(study_data, sigma):
    bias = bc.fit_bias(study_data, inference="grid", prior=bc.Prior(sigma_distribution=sigma))
    for each in (bias, bias.sel(look=2)):
        xr.testing.assert_identical(plain_constant_data(fit_of(each)), constant_data(each.model))
