import os
import signal
import subprocess
import sys
import time
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from obvious import Z

import bayescal as bc
from bayescal.bias import fit_of
from bayescal.data import read_netcdf
from bayescal.maxsprt import EXACT, process_of
from bayescal.studies.simulation import study as study_module
from bayescal.studies.simulation.replicate import run_replicate

SMALL = bc.Scenario(size=12, mu=0.2, sigma=0.2, rate_ratios=(1, 3), n_outcomes=10, looks=3)
OPTIONS = {"replicates": 30, "seed": 1, "progress": False}


@pytest.fixture(scope="module")
def local():
    return bc.run_study(SMALL, workers=1, **OPTIONS)


def finished(path):
    values = read_netcdf(path)[1]["values"].values if path.exists() else np.full((1,) * 5, np.nan)
    return int(np.isfinite(values[:, :, 0, 0, 0]).sum())


def wait_for(condition):
    deadline = time.monotonic() + 300
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


@pytest.mark.parametrize(
    "scenario", [SMALL, replace(SMALL, design="sccs", size=80, n_controls=6, df=3)]
)
@pytest.mark.filterwarnings("ignore::bayescal.BayescalWarning")
def test_a_replicate_decides_as_surveil_does(scenario):
    scenario = replace(scenario, n_outcomes=40)
    rate, look = run_replicate(scenario, 5, 0.05, bc.Prior())[:2]
    data, signals = bc.simulate(scenario, seed=5), []
    for inference in ("mle", "grid"):
        result = bc.surveil(data, inference=inference, method="exact", leave_one_out=False)
        signals = signals or [result.p < 0.05, result.signal]
        signals += [result.p_calibrated < 0.05, result.signal_calibrated]
    signals = np.array(signals)[:, -80:].reshape(6, 2, 40, 3)
    assert rate == pytest.approx(signals.any(-1).mean(-1))
    assert look == pytest.approx(np.where(signals.any(-1), signals.argmax(-1) + 1, 0).mean(-1))


def test_errors_match_exact_power_within_their_standard_errors(local):
    design, bias = bc.PoissonDesign([4] * 3), bc.Bias.normal(0.2, 0.2)
    cv = bc.critical_value(design, method="exact").cv.item()
    plain, mixture = (
        local.sel(rule="maxsprt").squeeze(),
        fit_of(bias).weighted_draws[0].mixture(np.inf),
    )
    process = process_of(design)
    error, _ = EXACT.stopping(process, mixture, process.events_to_signal(cv))
    assert abs(plain.type_1_error - error) < Z * plain.type_1_error_se
    power, saved = EXACT.stopping(process, mixture.shifted(np.log(3)), process.events_to_signal(cv))
    at = plain.sel(rate_ratio=3)
    assert abs(at.time_to_signal - (12 - saved / power) / 4) < Z * at.time_to_signal_se
    assert plain.type_2_error.sel(rate_ratio=1).isnull()


@pytest.mark.slow
def test_workers_and_other_scenarios_change_nothing(local):
    both = bc.run_study([replace(SMALL, mu=0), SMALL], workers=2, **OPTIONS)
    xr.testing.assert_identical(both.isel(scenario=[1]), local)


@pytest.mark.skipif(os.name == "nt", reason="Windows cannot replace a file while the test reads it")
@pytest.mark.slow
def test_a_killed_run_resumes(local, tmp_path, monkeypatch):
    path = tmp_path / "checkpoint.nc"
    script = (
        "import sys, time; from bayescal import *; from bayescal.studies.simulation import study\n"
        "job = study._job; study._job = lambda *a: (time.sleep(0.5), job(*a))[1]\n"
        f"run_study({SMALL!r}, workers=1, checkpoint=sys.argv[1], **{OPTIONS})"
    )
    with subprocess.Popen([sys.executable, "-c", script, path]) as child:
        wait_for(lambda: child.poll() is not None or finished(path) > 0)
        child.kill()
    done, calls = finished(path), []
    assert 0 < done < 30
    monkeypatch.setattr(
        study_module, "run_replicate", lambda *a: calls.append(a) or run_replicate(*a)
    )
    xr.testing.assert_identical(bc.run_study(SMALL, workers=1, checkpoint=path, **OPTIONS), local)
    assert len(calls) == 30 - done

    before = path.read_bytes()
    with pytest.raises(bc.InputError, match=r"other settings \(scenarios, alpha\)"):
        bc.run_study(replace(SMALL, looks=4), alpha=0.01, checkpoint=path, **OPTIONS)
    assert path.read_bytes() == before


def test_another_file_is_not_overwritten_as_a_checkpoint(local, tmp_path):
    bc.save(local, tmp_path / "study.nc")
    with pytest.raises(bc.InputError, match="not a study checkpoint"):
        bc.run_study(SMALL, checkpoint=tmp_path / "study.nc")
    xr.testing.assert_identical(bc.load(tmp_path / "study.nc"), local)


@pytest.mark.exhaustive
def test_a_dask_cluster_that_loses_a_worker(local, study_data, monkeypatch):
    distributed = pytest.importorskip("distributed")
    with (
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            processes=True,
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
        ) as cluster,
        distributed.Client(cluster) as client,
    ):
        pids = list(client.run(os.getpid).values())
        record, recorded = study_module.Checkpoint.record, []

        def record_and_kill(*arguments):
            record(*arguments)
            recorded.append(arguments)
            if len(recorded) == 5:
                os.kill(pids[0], getattr(signal, "SIGKILL", signal.SIGTERM))  # Windows has none.

        monkeypatch.setattr(study_module.Checkpoint, "record", record_and_kill)
        xr.testing.assert_identical(bc.run_study(SMALL, client=client, **OPTIONS), local)
        wait_for(lambda: len(client.nthreads()) == 2)
        assert pids[0] not in client.run(os.getpid).values()

        table = study_data.to_dataframe().reset_index()
        table = pd.concat(
            [table.assign(site="a"), table.assign(site="b", expected=2 * table.expected)]
        )
        options = {"by": "site", "inference": "mle", "simulations": 5000, "seed": 1}
        xr.testing.assert_identical(
            bc.surveil(table, client=client, **options), bc.surveil(table, **options)
        )
        rules = {"flat": {}, "own": {"boundary": lambda look, size, count: count / size}}
        options = {"rate_ratio": 3, "rules": rules, "seed": 1}
        xr.testing.assert_identical(
            bc.evaluate(study_data, client=client, **options), bc.evaluate(study_data, **options)
        )
        options = {"rules": rules, "replicates": 2}
        own = bc.Scenario(
            generator=lambda _, size, rng: {"observed": rng.poisson(size), "expected": size},
            n_outcomes=6,
            looks=1,
        )
        xr.testing.assert_identical(
            bc.run_study(own, client=client, **options), bc.run_study(own, workers=1, **options)
        )
