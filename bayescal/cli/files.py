"""What ``--out`` writes."""

import tempfile
from pathlib import Path
from typing import TYPE_CHECKING

import xarray as xr

from .._support.errors import InputError, warn
from ..bias import Bias
from ..data import atomic_path, safe_filename, split_groups, write_csv
from ..storage.saving import save
from ..surveillance import error_rates, exclusions, to_frame
from .boundaries import in_events

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MAX_LLR_PLOTS = 12


def prepare(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise InputError(f"Cannot write to the folder {folder}: {error.strerror}.") from None


def write_results(result: xr.Dataset, bias: Bias | None, folder: Path) -> None:
    save(result, folder / "results.nc")
    write_csv(to_frame(result), folder / "results.csv")
    write_csv(error_rates(result).to_dataframe(), folder / "error_rates.csv")
    write_csv(exclusions(result), folder / "exclusions.csv")
    if bias is not None:
        save(bias, folder / "bias.nc")


def write_study(study: xr.Dataset, folder: Path) -> None:
    save(study, folder / "study.nc")
    write_csv(study.drop_dims("replicate").to_dataframe(), folder / "study.csv")


def write_plots(result: xr.Dataset, bias: Bias | None, folder: Path) -> None:
    if "group" in result.dims:
        for label, part in split_groups(result).items():
            if not isinstance(part, str):
                prepare(folder / safe_filename(label))
                write_plots(part, None, folder / safe_filename(label))
        return

    import matplotlib

    matplotlib.use("agg")
    from .. import plots

    jobs: dict[str, tuple] = {}
    if result["cv"].notnull().any():
        jobs["signal_map"] = plots.signal_map, result
    if (result["negative_control"] & result["p"].notnull()).any():
        jobs["type_1_error"] = plots.type_1_error, result
    if bias is not None and result["mu"].notnull().any():
        jobs["calibration"] = plots.calibration, result, bias
        jobs["bias_over_looks"] = plots.bias_over_looks, bias
    if "sequential_interval" in result.attrs and not result["negative_control"].all():
        jobs["forest"] = plots.forest, result.isel(outcome=~result["negative_control"].values)
    signals = result["signal_calibrated"].any("look")
    notable = result["cv"].notnull().any("look") & (signals | ~result["negative_control"])
    for outcome in (
        notable.sortby(~signals).where(notable, drop=True)["outcome"].values[:_MAX_LLR_PLOTS]
    ):
        jobs[f"llr_{safe_filename(outcome)}"] = plots.llr, result, outcome
        if in_events(result):
            jobs[f"boundary_{safe_filename(outcome)}"] = plots.boundary, result, outcome
    for name, (plot, *arguments) in jobs.items():
        try:
            _write_figure(plot(*arguments), folder / f"{name}.png")
        except InputError as error:
            warn(f"{name}.png was not drawn: {error}")


def _write_figure(ax: "Axes", path: Path) -> None:
    from matplotlib import pyplot

    figure = ax.get_figure(root=True)
    assert figure is not None
    with atomic_path(path) as temporary:
        figure.savefig(temporary, format="png", dpi=130)
    pyplot.close(figure)
