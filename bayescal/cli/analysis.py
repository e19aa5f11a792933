"""What ``run``, ``demo`` and ``study`` do: compute, save, then show."""

import sys
from pathlib import Path

import xarray as xr

from .._support import recorded_warnings
from ..bias import Bias
from ..studies import Scenario, run_study, simulate, study_scenarios
from ..surveillance import (
    Protocol,
    check_first_test,
    hypothesis_of,
    settled,
    surveil_with_fit,
    with_warnings,
)
from . import files, inputs, tables
from .options import Options
from .protocol import protocol_of
from .record import FolderRecord


def run_first(options: Options, out: Path | None) -> None:
    protocol = settled(protocol_of(options))  # Its mistakes should show before a long read.
    with recorded_warnings() as messages:
        data = inputs.read_data(options)
        result, bias = _analyse(data, protocol, out)
    _deliver(with_warnings(result, messages), bias, data, options, inputs.named(options), out)


def run_demo(options: Options, out: Path | None) -> None:
    scenario = Scenario(size=40, mu=0.3, sigma=0.2, rate_ratios=(1, 3), n_outcomes=1, n_controls=40)
    data = simulate(scenario, seed=1)
    data["outcome"] = [*data["outcome"].values[:-2], "no true effect", "true rate ratio 3"]
    with recorded_warnings() as messages:
        result, bias = _analyse(data, protocol_of(options), out)
    title = f"SIMULATED data ({scenario})"
    _deliver(with_warnings(result, messages), bias, data, options, title, out)


def _analyse(
    data: xr.Dataset, protocol: Protocol, out: Path | None
) -> tuple[xr.Dataset, Bias | None]:
    # Mistakes should show before the folder is made.
    hypothesis_of(protocol).check_outcomes(data["outcome"].values)
    if "group" not in data.dims:
        check_first_test(protocol, data)
    if out is not None:
        files.prepare(out)
    if sys.stderr.isatty():
        print(
            "Working. The first run after installing also compiles, for a minute or so.",
            file=sys.stderr,
        )
    result, bias = surveil_with_fit(data, protocol)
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
        kept = files.write_results(result, bias, FolderRecord.of(options, data), out)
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
