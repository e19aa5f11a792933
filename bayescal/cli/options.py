"""What a command was asked, by flags and by a settings file, in one form.

Only what was stated is here, so that the defaults stay the library's, and `update` can tell a
changed setting from one that was left out.
"""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeAlias

from .._support import InputError
from ..surveillance import OPTIONS
from .settings_file import read_settings

Options: TypeAlias = dict[str, Any]

FLAGS = {flag.name: name for name, option in OPTIONS.items() for flag in option.flags}
"""The option of the protocol that each flag sets."""
BOUNDARY_FLAGS = tuple(flag for flag, name in FLAGS.items() if name in ("boundary", "spending"))
_CHOICES = {flag.name for each in OPTIONS.values() for flag in each.flags if flag.kind is str}
_CHOICES.add("comparator")


def stated(settings: Path | None, flags: Mapping[str, Any]) -> Options:
    """The file's options, with the flags' in their place. ``in_file`` lists the file's keys."""
    options = {} if settings is None else _tidied(read_settings(settings))
    given = _tidied({name: _parsed(name, value) for name, value in flags.items()})
    kind = given.get("spending", given.get("boundary"))
    if kind is not None and kind != options.get("spending", options.get("boundary", "flat")):
        # Another kind of boundary has no use for the parameters of the file's.
        options = without(options, *BOUNDARY_FLAGS)
    if settings is not None:
        options["in_file"] = list(options)
    return options | given


def picked(options: Mapping[str, Any], *names: str) -> Options:
    return {name: options[name] for name in names if name in options}


def without(options: Mapping[str, Any], *names: str) -> Options:
    return {name: value for name, value in options.items() if name not in names}


def _tidied(options: Options) -> Options:
    for name, value in options.items():
        if name in ("raw", "plan"):
            options[name] = _tidied(value)
        elif name in _CHOICES:
            options[name] = value.replace("-", "_")
        elif name in ("strata", "by") and isinstance(value, str):
            options[name] = [] if value == "none" else [value]
        elif name == "negative_controls" and value == "none":
            options[name] = []
        elif name == "columns" and value:
            options[name] = {ours: yours or None for ours, yours in value.items()}
    return options


def _parsed(name: str, value: Any) -> Any:
    if name == "negative_controls":
        return value if value == "all" else Path(value) if _is_path(value) else _listed(value)
    if name in ("exclude", "look_order", "by", "strata"):
        return _listed(value)
    if name == "columns":
        pairs = [pair.partition("=") for pair in _listed(value) or []]
        if any(not equals for _, equals, _ in pairs):
            raise InputError("--columns takes our name and yours, as in observed=n_cases.")
        return {ours: yours for ours, _, yours in pairs} or None
    return _margins(value) if name == "null_ratio" else value


def _is_path(text: str) -> bool:
    try:
        return Path(text).exists()
    except OSError:  # A long list of ids is too long for a file's name.
        return False


def _listed(given: str | list[str]) -> list[str] | None:
    if not given:
        return None
    text = given if isinstance(given, str) else ",".join(given)
    return [] if text == "none" else [item.strip() for item in text.split(",")]


def _margins(given: list[str]) -> float | dict[str, float]:
    """An outcome's name may hold commas and equals signs, so each has a flag of its own."""
    pairs = [item.rpartition("=") for item in given]
    try:
        margins = {outcome: float(ratio) for outcome, _, ratio in pairs}
    except ValueError:
        margins = {}
    if len(margins) < len(pairs) or ("" in margins and len(pairs) > 1):
        raise InputError("--null-ratio takes one number, or is repeated with outcome=number.")
    return margins.get("", margins)
