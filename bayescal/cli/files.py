"""The folder that ``--out`` writes and ``update`` carries on."""

import re
import shutil
import sys
import tempfile
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

import xarray as xr

from .._support import InputError, warn
from ..bias import Bias
from ..data import atomic_path, safe_filename, split_groups, write_csv
from ..reports import report
from ..storage import changing, held, save
from ..surveillance import error_rates, exclusions, to_frame
from .messages import plain
from .options import Options
from .record import RECORD, FolderRecord
from .tables import in_events

RESULTS, BIAS, REPORT, HISTORY = "results.nc", "bias.nc", "report.html", "history"
if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MAX_LLR_PLOTS = 12
_OF_ALL = ("signal_map", "type_1_error", "calibration", "bias_over_looks", "forest")


def prepare(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise InputError(f"Cannot write to the folder {folder}: {error.strerror}.") from None


def in_use(folder: Path) -> AbstractContextManager[None]:
    waiting = f"Waiting for another bayescal command to finish with {plain(folder)}."
    return held(folder, lambda: print(waiting, file=sys.stderr, flush=True))


def write_results(
    result: xr.Dataset, bias: Bias | None, record: FolderRecord, folder: Path
) -> Path | None:
    """All at once, to a folder that is `in_use`. Returns where the results it had are kept."""
    # Last week's report and plots go now, so that they cannot pass for this week's.
    with changing(folder, [Path(BIAS), Path(REPORT), *possible_plots(result)]) as new:
        kept = _keep_earlier(folder, new)
        save(result, new / RESULTS)
        write_csv(to_frame(result), new / "results.csv")
        write_csv(error_rates(result).to_dataframe(), new / "error_rates.csv")
        write_csv(exclusions(result), new / "exclusions.csv")
        if bias is not None:
            save(bias, new / BIAS)
        record.write(new)
    return kept


def _keep_earlier(folder: Path, new: Path) -> Path | None:
    names = [name for name in (RESULTS, BIAS, RECORD, REPORT) if (folder / name).is_file()]
    if not names:
        return None
    taken = [re.match(r"[0-9]+", path.name) for path in (folder / HISTORY).glob("*")]
    place = Path(HISTORY, f"{max((int(each[0]) for each in taken if each), default=0) + 1:03}")
    (new / place).mkdir(parents=True)
    for name in names:
        with atomic_path(new / place / name) as temporary:
            shutil.copyfile(folder / name, temporary)
        shutil.copystat(folder / name, new / place / name)
    return folder / place


def write_views(
    result: xr.Dataset, bias: Bias | None, options: Options, folder: Path, since: str | None = None
) -> None:
    """The plots, and last the report: a folder that has one is complete."""
    if options.get("plots", True):
        with _dispensable("The plots"), changing(folder) as new:
            write_plots(result, bias, new)
    with _dispensable(REPORT), changing(folder) as new:
        report(result, new / REPORT, bias=bias, title=options.get("title"), since=since)


@contextmanager
def _dispensable(what: str) -> Iterator[None]:
    """The results are saved by now, and their signals must still be shown."""
    try:
        yield
    except Exception as error:
        cause = error if isinstance(error, InputError) else repr(error)
        warn(f"{what} could not be written, but the results are saved. The cause: {cause}")


def whereabouts(folder: Path, kept: Path | None) -> str:
    text = f"Results are in {folder}"
    text += f", and the report is {folder / REPORT}" * (folder / REPORT).is_file()
    return text if kept is None else f"{text}\nThe results before these are kept in {kept}"


def write_study(study: xr.Dataset, folder: Path) -> None:
    save(study, folder / "study.nc")
    write_csv(study.drop_dims("replicate").to_dataframe(), folder / "study.csv")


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
