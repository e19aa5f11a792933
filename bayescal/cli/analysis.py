"""What ``run``, ``demo`` and ``study`` do: compute, save, then show."""

import sys
from pathlib import Path

import xarray as xr

from .._support import check, collected_warnings, recorded_warnings
from ..bias import MIN_CONTROLS, Bias, ModelOptions, Prior, fit_controls, warn_of_fit
from ..studies import Scenario, run_study, simulate, study_scenarios
from ..surveillance import Settings, check_first_test, surveil, with_warnings
from . import files, inputs, tables
from .boundaries import boundary_of
from .options import Options, picked
from .record import Record

_OF_TESTS = ("null_ratio", "alternative", "multiplicity", "sequential_interval")
_USUAL: Options = {
    "alpha": 0.05,
    "method": "monte_carlo",
    "simulations": None,
    "min_events": 1,
    "min_controls": MIN_CONTROLS,
    "leave_one_out": True,
}


def run_first(options: Options, out: Path | None) -> None:
    boundary_of(options)  # Its mistakes should show before a long read.
    with recorded_warnings() as messages:
        data = inputs.read_data(options)
        result, bias = _analyse(data, options, out)
    _deliver(with_warnings(result, messages), bias, data, options, inputs.named(options), out)


def run_demo(options: Options, out: Path | None) -> None:
    scenario = Scenario(size=40, mu=0.3, sigma=0.2, rate_ratios=(1, 3), n_outcomes=1, n_controls=40)
    data = simulate(scenario, seed=1)
    data["outcome"] = [*data["outcome"].values[:-2], "no true effect", "true rate ratio 3"]
    with recorded_warnings() as messages:
        result, bias = _analyse(data, options, out)
    title = f"SIMULATED data ({scenario})"
    _deliver(with_warnings(result, messages), bias, data, options, title, out)


def _analyse(
    data: xr.Dataset, options: Options, out: Path | None
) -> tuple[xr.Dataset, Bias | None]:
    # Mistakes should show now, not after the fit.
    seed, boundary = check.seed_or_fresh(options.get("seed")), boundary_of(options)
    inference, zeros = options.get("inference", "nuts"), options.get("zeros", "included")
    prior = Prior(**picked(options, "sigma_scale", "sigma_distribution"))
    tests: Options = _USUAL | picked(options, *_USUAL, *_OF_TESTS) | {"seed": seed}
    settings = Settings.checked(None, boundary, inference=inference, prior=prior, **tests)
    settings.hypothesis.check_outcomes(data["outcome"].values)
    if "group" not in data.dims:
        with collected_warnings():  # surveil gives them.
            check_first_test(boundary, data)
    if out is not None:
        files.prepare(out)
    if sys.stderr.isatty():
        print(
            "Working. The first run after installing also compiles, for a minute or so.",
            file=sys.stderr,
        )
    tests |= vars(boundary)
    bias = None
    if "group" in data.dims:
        result = surveil(data, inference=inference, prior=prior, zeros=zeros, **tests)
    else:
        model, fewest = ModelOptions.checked(zeros=zeros), settings.min_controls
        fit = fit_controls(data, inference, prior, fewest, seed, progress=True, options=model)
        warn_of_fit(fit, data)
        bias = Bias(fit)
        result = surveil(data, bias=bias, **tests)
    if "simulated" in data.attrs:
        result.attrs["simulated"] = data.attrs["simulated"]
    return result, bias


def _deliver(
    result: xr.Dataset,
    bias: Bias | None,
    data: xr.Dataset,
    options: Options,
    title: str,
    out: Path | None,
) -> None:
    if out is None:
        tables.show_result(result, title)
        return
    with files.in_use(out):
        kept = files.write_results(result, bias, Record.of(options, data), out)
        files.write_views(result, bias, options, out)
    tables.show_result(result, title)
    tables.say(f"\n{files.whereabouts(out, kept)}")


def run_named_study(
    name: str, replicates: int, seed: int, out: Path | None, workers: int | None
) -> None:
    scenarios = study_scenarios(name.replace("-", "_"))
    if out is not None:
        files.prepare(out)
    checkpoint = out and out / "checkpoint.nc"
    study = run_study(
        scenarios, replicates=replicates, seed=seed, checkpoint=checkpoint, workers=workers
    )
    if out is not None:
        files.write_study(study, out)
    tables.show_study(study)
