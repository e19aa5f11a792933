"""The plots that ``--out`` writes."""

from pathlib import Path
from typing import TYPE_CHECKING

import xarray as xr

from .._support import InputError, warn
from ..bias import Bias
from ..data import atomic_path, safe_filename, split_groups
from .boundaries import in_events

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MAX_LLR_PLOTS = 12
_OF_ALL = ("signal_map", "type_1_error", "calibration", "bias_over_looks", "forest")


def possible_plots(result: xr.Dataset) -> list[Path]:
    """Every name that a plot of these outcomes can have. Which are drawn changes by the week."""
    outcomes = map(safe_filename, result["outcome"].values)
    names = [*_OF_ALL, *(f"{kind}_{each}" for each in outcomes for kind in ("llr", "boundary"))]
    folders = map(safe_filename, result["group"].values) if "group" in result.dims else [""]
    return [Path(folder, f"{name}.png") for folder in folders for name in names]


def write_plots(result: xr.Dataset, bias: Bias | None, folder: Path) -> None:
    if "group" in result.dims:
        for label, part in split_groups(result).items():
            if not isinstance(part, str):
                (folder / safe_filename(label)).mkdir()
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
