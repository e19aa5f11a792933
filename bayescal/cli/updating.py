"""What ``update`` does to a folder of results."""

from contextlib import suppress
from pathlib import Path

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
from ..data import design_of
from ..reports import check_is_own
from ..storage import is_unfinished, load
from ..surveillance import checked_result, update_with_fit, with_warnings
from . import files, inputs, news, protocol, tables
from .options import Options
from .record import Record, digest
from .repeats import analysed_looks, check_is_repeat, has_new_look, look_places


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
        old, record = _saved_result(folder), Record.read(folder)
        protocol.check_settings(stated, old, record)
        options = _with_carried(stated, old, record)
        with collected_warnings() as of_reading:
            data = inputs.read_data(options)
        protocol.check_looks(options, old, data, analysed_looks(old))
        if not has_new_look(old, data):
            if digest(data) != record.data:
                check_is_repeat(old, data)
            _say_up_to_date(folder, old, options)
            return
        for message in of_reading:
            warn(message)
        result, bias = update_with_fit(old, data)
        if bias is not None:
            bias = _over_all_looks(bias, old, folder)
            warn_of_fit(fit_of(bias), data)
    result = with_warnings(result, messages)
    kept = files.write_results(result, bias, Record.of(options, data), folder)
    since = look_label(reported[-1]) if (reported := analysed_looks(old)).size else None
    files.write_views(result, bias, options, folder, since)
    tables.show_result(result, inputs.named(options))
    looks = analysed_looks(result)
    added = looks[look_places(analysed_looks(old), looks) < 0]
    tables.say(
        f"\nAdded {look_list(added)}." if added.size else "\nAdded to the last look.", "bold"
    )
    news.show_news(old, result)
    tables.say(files.whereabouts(folder, kept))


def _saved_result(folder: Path) -> xr.Dataset:
    result = load(folder / files.RESULTS)
    if not isinstance(result, xr.Dataset):
        raise InputError(f"{folder / files.RESULTS} holds a bias, not results.")
    attrs = checked_result(result).attrs
    own = attrs["inference"] == "stated" or not attrs["bias_per_look"] or attrs.get("bias_model")
    if own or "own_function_values" in attrs:
        raise InputError(
            "These results rest on a bias or a function that was made in Python, and that the "
            "command line cannot make again. Give it to bayescal.update there."
        )
    return result


def _with_carried(stated: Options, result: xr.Dataset, record: Record) -> Options:
    options = record.options | stated | {"design": design_of(result)}
    options |= {name: True for name in ("keep_extreme", "accept_falls") if result.attrs.get(name)}
    return options


def _saved_bias(folder: Path, result: xr.Dataset) -> Bias:
    bias = load(folder / files.BIAS)
    if not isinstance(bias, Bias):
        raise InputError(f"{folder / files.BIAS} holds no bias.")
    try:
        check_is_own(fit_of(bias), result)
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
