"""What the commands do: compute, save, then show."""

import sys
from pathlib import Path
from typing import Any, cast

import xarray as xr

from .._support import check
from .._support.errors import collected_warnings
from ..bias import Bias
from ..bias.fitting import Inference, fit_controls, warn_of_fit
from ..bias.options import ModelOptions
from ..maxsprt import BoundaryOptions
from ..studies.simulation import run_study, study_scenarios
from ..surveillance import surveil
from ..surveillance.settings import Settings
from ..surveillance.suitability import check_first_test
from . import files, tables


def analyse(
    data: xr.Dataset,
    title: str,
    out: Path | None,
    inference: str,
    method: str,
    seed: int | None,
    min_controls: int,
    boundary: BoundaryOptions,
    options: dict[str, Any],
) -> None:
    # Mistakes should show now, not after the fit.
    seed, method = check.seed_or_fresh(seed), method.replace("-", "_")
    prior, zeros = options.pop("prior", None), options.pop("zeros", "included")
    usual: dict[str, Any] = {
        "alpha": 0.05,
        "simulations": None,
        "min_events": 1,
        "leave_one_out": True,
    }
    usual |= {"inference": inference, "prior": prior, "min_controls": min_controls}
    settings = Settings.checked(None, boundary, method=method, seed=seed, **(usual | options))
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
    options = (
        options | vars(boundary) | {"method": method, "seed": seed, "min_controls": min_controls}
    )
    bias = None
    if "group" in data.dims:
        result = surveil(
            data, inference=cast(Inference, inference), prior=prior, zeros=zeros, **options
        )
    else:
        model = ModelOptions.checked(zeros=zeros)
        fit = fit_controls(data, inference, prior, min_controls, seed, progress=True, options=model)
        warn_of_fit(fit, data)
        bias = Bias(fit)
        result = surveil(data, bias=bias, **options)
    if "simulated" in data.attrs:
        result.attrs["simulated"] = data.attrs["simulated"]
    if out is not None:
        files.write_results(result, bias, out)
        files.write_plots(result, bias, out)
    tables.show_result(result, title)
    if out is not None:
        tables.say(f"\nResults and plots are in {out}")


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
