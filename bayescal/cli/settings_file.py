"""A programme's TOML file, checked key by key. The library checks the values' ranges."""

import difflib
import tomllib
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import Any

from .._support import InputError
from ..surveillance import OPTIONS, Flag


@dataclass(frozen=True)
class _Kind:
    words: str
    fits: Callable[[Any], bool]

    def __or__(self, other: "_Kind") -> "_Kind":
        return _Kind(f"{self.words}, or {other.words}", lambda x: self.fits(x) or other.fits(x))


def _of(words: str, *types: type) -> _Kind:
    """By exact type: true is no number, and a moment no date."""
    return _Kind(words, lambda x: type(x) in types)


def _list(words: str, item: _Kind) -> _Kind:
    return _Kind(words, lambda x: isinstance(x, list) and all(map(item.fits, x)))


def _table(words: str, item: _Kind) -> _Kind:
    return _Kind(words, lambda x: isinstance(x, dict) and all(map(item.fits, x.values())))


def _by_outcome(item: _Kind) -> _Kind:
    return item | _table("a table of that by outcome", item)


_TEXT, _SWITCH = _of("text in quotes", str), _of("true or false", bool)
_WHOLE, _NUMBER = _of("a whole number", int), _of("a number", int, float)
_DATE = _of("a date, such as 2026-03-01", date, str)
_IDS, _NAMES = _list("a list of ids", _of("", int, str)), _list("a list of names", _TEXT)
_LIST = _list("a list of numbers", _NUMBER)
_NUMBERS = _NUMBER | _LIST
_OVER_STRATA = _NUMBERS | _list("a list of those over strata", _LIST)
_PATH = _Kind("a path in quotes", lambda x: isinstance(x, str) and bool(x))
_PATHS = _PATH | _Kind("a list of paths", lambda x: bool(x) and _list("", _PATH).fits(x))
_WINDOW = _Kind("two days, such as [1, 21]", lambda x: _list("", _WHOLE).fits(x) and len(x) == 2)
_SCHEDULE = _Kind(
    "{first = 2026-03-01, every = 7, count = 26}",
    lambda x: (
        isinstance(x, dict)
        and {k: type(v) for k, v in x.items()} == {"first": date, "every": int, "count": int}
    ),
)


def _all(names: str, kind: _Kind) -> dict[str, _Kind]:
    return dict.fromkeys(names.split(), kind)


def _of_flag(flag: Flag) -> _Kind:
    kinds = {str: _TEXT, int: _WHOLE, float: _NUMBER, bool: _SWITCH}
    return _by_outcome(_NUMBER) if flag.by_outcome else kinds[flag.kind]


KEYS: dict[str, dict[str, _Kind]] = {
    "": {
        **{flag.name: _of_flag(flag) for option in OPTIONS.values() for flag in option.flags},
        **_all("title date_format decimal encoding", _TEXT),
        **_all("cumulative keep_extreme accept_falls plots", _SWITCH),
        **_all("strata by", _TEXT | _NAMES),
        "data": _PATHS,
        "negative_controls": _IDS | _Kind('a path, "all" or "none"', _PATH.fits),
        "exclude": _IDS | _table("a table of reasons by id", _TEXT),
        "columns": _table('a table such as {observed = "n_cases"}', _TEXT),
        "look_order": _IDS,
        "sheet": _TEXT | _table("a table of that by raw table", _TEXT),
    },
    "raw": {
        **_all("doses rates cases projected delay_from", _PATHS),
        **_all("risk_window comparison_window", _by_outcome(_WINDOW)),
        "looks": _list("a list of dates", _DATE) | _SCHEDULE,
        "delay": _by_outcome(_LIST),
        "delay_as_of": _DATE,
        "per": _NUMBER,
        "historical_events": _by_outcome(_NUMBER),
        "comparator": _TEXT,
        "outcomes": _IDS,
        "planned_cases": _by_outcome(_WHOLE),
    },
    "plan": {
        **_all("size historical_events power mu sigma df", _NUMBER),
        **_all("looks events", _WHOLE),
        **_all("sizes p z", _OVER_STRATA),
        **_all("rate_ratio cv events_to_signal", _NUMBERS),
        "design": _TEXT,
        "continuous": _SWITCH,
        "bias": _PATH,
        "bias_look": _of("a look's label", int, float, str, date),
        "bias_outcome": _of("an id", int, str),
    },
}
"""By table; "" is the top of the file, whose keys are the flags of ``run``."""


def read_settings(path: Path) -> dict[str, Any]:
    """The keys that the file states, with its paths taken from its own folder."""
    try:
        found = tomllib.loads(path.read_text(encoding="utf-8-sig"))
    except FileNotFoundError:
        raise InputError(f"{path} does not exist.") from None
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    except UnicodeDecodeError:
        raise InputError(f"{path} is not UTF-8 text, which a TOML file must be.") from None
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path} is not valid TOML: {error}.") from None
    return _checked(found, "", path)


def _checked(found: Mapping[str, Any], table: str, path: Path) -> dict[str, Any]:
    out: dict[str, Any] = {}
    for key, value in found.items():
        name = f"{table}.{key}" if table else key
        if key and not table and key in KEYS:
            if not isinstance(value, dict):
                raise InputError(f"{path}: {key} must be a table, which starts with [{key}].")
            out[key] = _checked(value, key, path)
        elif (kind := KEYS[table].get(key)) is None:
            raise InputError(f"{path}: unknown key {name}.{_advice(key, table)}")
        elif not kind.fits(value):
            raise InputError(f"{path}: {name} must be {kind.words}; not {_shown(value)}.")
        elif kind is _PATHS:
            each = value if isinstance(value, list) else [value]
            out[key] = [path.parent / Path(item).expanduser() for item in each]
        elif kind is _PATH or (key == "negative_controls" and _names_a_file(value)):
            out[key] = path.parent / Path(value).expanduser()
        else:
            out[key] = value
    return out


def _names_a_file(controls: object) -> bool:
    return isinstance(controls, str) and controls not in ("all", "none")


def _shown(value: object) -> str:
    text = str(value).lower() if isinstance(value, bool) else repr(value)
    return str(value) if isinstance(value, date) else text[:80] + "..." * (len(text) > 80)


def _advice(key: str, table: str) -> str:
    if (table, key) == ("raw", "planned_size"):
        return " Is it planned_cases?"
    if key in KEYS[""]:
        return " It belongs at the top, before any [table]."
    if homes := [f"[{name}]" for name, keys in KEYS.items() if key in keys]:
        return f" It belongs under {' or '.join(homes)}."
    if key in ("as_of", "out"):
        return f" That is no part of a protocol: give it as --{key.replace('_', '-')}."
    alike = difflib.get_close_matches(key, [*KEYS[table], *([] if table else KEYS)], n=1)
    return f" Is it {alike[0]}?" if alike else ""
