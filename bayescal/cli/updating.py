"""What ``update`` does to a folder of results."""

from contextlib import suppress
from pathlib import Path

import numpy as np
import xarray as xr

from .._support import (
    InputError,
    collected_warnings,
    look_label,
    look_list,
    recorded_warnings,
    warn,
)
from ..bias import Bias, fit_of, joined, warn_of_fit
from ..reports import check_is_own
from ..storage import is_unfinished, load
from ..surveillance import (
    NO_SIGNAL,
    SIGNAL,
    BiasRecord,
    Protocol,
    State,
    analysed_looks,
    boundary_options_of,
    first_change,
    groups_of,
    has_new_look,
    look_places,
    reading_of,
    update_with_fit,
    with_warnings,
)
from . import files, inputs, tables
from .messages import plain
from .options import Options
from .protocol import amended_protocol, check_looks
from .record import FolderRecord, digest

_NAMED = 10


def update_folder(results: Path, stated: Options) -> None:
    folder = results.parent if results.name == files.RESULTS and results.is_file() else results
    if not (folder / files.RESULTS).is_file() and not is_unfinished(folder):
        raise InputError(
            f"{results} is not a folder with {files.RESULTS}. Make the first look with "
            "bayescal run --out, and then give that folder first: bayescal update RESULTS NEW_DATA."
        )
    # Held from before the reading, so that a second command starts from what the first one left.
    with files.in_use(folder):
        _update(folder, stated)


def _update(folder: Path, stated: Options) -> None:
    with recorded_warnings() as messages:
        old, record = _saved_result(folder), FolderRecord.read(folder)
        protocol = amended_protocol(stated, old, record)
        options = _with_carried(stated, old, record)
        with collected_warnings() as of_reading:
            data = inputs.read_data(options)
        check_looks(options, old, data, analysed_looks(old))
        if not has_new_look(old, data):
            if digest(data) != record.data:
                _check_is_repeat(old, data)
            _say_up_to_date(folder, old, options)
            return
        for message in of_reading:
            warn(message)
        result, bias = update_with_fit(old, data, protocol)
        if bias is not None:
            bias = _over_all_looks(bias, old, folder)
            warn_of_fit(fit_of(bias))
    result = with_warnings(result, messages)
    kept = files.write_results(result, bias, FolderRecord.of(options, data), folder)
    since = look_label(reported[-1]) if (reported := analysed_looks(old)).size else None
    files.write_views(result, bias, options, folder, since)
    tables.show_result(result, inputs.named(options))
    looks = analysed_looks(result)
    added = looks[look_places(analysed_looks(old), looks) < 0]
    tables.say(
        f"\nAdded {look_list(added)}." if added.size else "\nAdded to the last look.", "bold"
    )
    _show_news(old, result)
    tables.say(files.whereabouts(folder, kept))


def _saved_result(folder: Path) -> xr.Dataset:
    result = load(folder / files.RESULTS)
    if not isinstance(result, xr.Dataset):
        raise InputError(f"{folder / files.RESULTS} holds a bias, not results.")
    lacks_function = boundary_options_of(Protocol.of(result)).lacks_function
    if lacks_function or BiasRecord.of(result.attrs).why_not_refittable:
        raise InputError(
            "These results rest on a bias or a function that was made in Python, and that the "
            "command line cannot make again. Give it to bayescal.update there."
        )
    return result


def _with_carried(stated: Options, result: xr.Dataset, record: FolderRecord) -> Options:
    """The settings as stated, the last ones where they are not, and how the result was read."""
    return record.options | stated | {name: x for name, x in reading_of(result).items() if x}


def _check_is_repeat(result: xr.Dataset, data: xr.Dataset) -> None:
    """New counts under an old look's label must not pass for a quiet week."""
    if change := first_change(result, data):
        raise InputError(
            f"The data have no new look, but differ from those that were analysed: {change}. "
            "Nothing was changed. Past decisions stand, and revisions are listed with the next "
            "look. If these are a new look's data, label them so; a file without a column of "
            "looks needs --look."
        )


def _saved_bias(folder: Path, result: xr.Dataset) -> Bias:
    bias = load(folder / files.BIAS)
    if not isinstance(bias, Bias):
        raise InputError(f"{folder / files.BIAS} holds no bias.")
    try:
        check_is_own(fit_of(bias), State.of(result))
    except InputError:
        raise InputError(f"{folder / files.BIAS} is not the bias of these results.") from None
    return bias


def _over_all_looks(new: Bias, old: xr.Dataset, folder: Path) -> Bias:
    """No decision rests on the earlier fits, so their loss does not stop the programme."""
    try:
        return joined(_saved_bias(folder, old), new)
    except InputError as error:
        warn(f"The saved bias now has only the new looks; no decision is affected. {error}")
        return new


def _say_up_to_date(folder: Path, result: xr.Dataset, options: Options) -> None:
    looks = analysed_looks(result)
    if not looks.size:
        tables.say("No look has any data to test yet. Nothing was changed.")
        return
    text = f"No new look: {folder} already goes up to look {look_label(looks[-1])}"
    later = result["look"].values[look_places(result["look"].values, looks[-1:])[0] + 1 :]
    text += f", and the next is {look_label(later[0])}." if later.size else "."
    if (folder / files.REPORT).is_file():
        tables.say(f"{text} Nothing was changed.")
        return
    # The command that saved these results may have stopped before it showed them.
    bias = None
    with suppress(InputError):
        bias = _saved_bias(folder, result)
    files.write_views(result, bias, options, folder)
    tables.show_result(result, str(folder))
    tables.say(f"\n{text} The results are unchanged, but had no report.")
    tables.say(files.whereabouts(folder, None))


def _show_news(old: xr.Dataset, result: xr.Dataset) -> None:
    """What the update adds to last week's findings."""
    olds, news = groups_of(old), groups_of(result)
    for label, part in news.items():
        before = olds[label]
        where = f"{plain(label)}: " if label else ""
        if isinstance(part, str) or isinstance(before, str):
            tables.say(f"{where}FAILED, so nothing was tested.")
            continue
        for line in _news(before, part):
            tables.say(where + line, "bold")


def _signals(result: xr.Dataset, name: str) -> list[str]:
    """Each side is a finding of its own."""
    crossed = result[name].values
    down = np.zeros_like(crossed)
    if "signal_decrease_calibrated" in result:
        down = result["signal_decrease_calibrated"].values
    if name != "signal_calibrated":  # An adjusted signal has the side of the first crossing.
        first = result["signal_calibrated"].values.argmax(1)
        down = np.take_along_axis(down, first[:, None], 1)
    controls = np.where(result["negative_control"].values, " (control)", "")
    return [
        f"{plain(result['outcome'].values[i])}{controls[i]}{side}"
        for side, flags in (("", crossed & ~down), (" (decrease)", crossed & down))
        for i in np.flatnonzero(flags.any(1))
    ]


def _news(old: xr.Dataset, result: xr.Dataset) -> list[str]:
    lines = []
    for name, words in (
        ("signal_calibrated", "New calibrated signals"),
        ("signal_adjusted_calibrated", "New signals, allowing for the number of outcomes"),
    ):
        if name in result:
            known = set(_signals(old, name))
            fresh = [each for each in _signals(result, name) if each not in known]
            lines.append(f"{words}: {', '.join(fresh) or 'none'}.")
    latest = result[["status", "negative_control"]].sel(look=analysed_looks(result)[-1])
    missed = ~latest["status"].isin([SIGNAL, NO_SIGNAL]) & ~latest["negative_control"]
    if (names := latest["outcome"].values[missed.values]).size:
        more = f" and {names.size - _NAMED} more" * (names.size > _NAMED)
        lines.append(f"Could not be tested: {', '.join(map(plain, names[:_NAMED]))}{more}.")
    return lines
