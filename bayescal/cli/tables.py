"""Results as terminal tables."""

import sys
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from .._support import look_label
from ..surveillance import ESTIMATE, NO_SIGNAL, SIGNAL, STAND_IN, error_rates, exclusions, groups_of
from .messages import plain

_MAX_ROWS = 40
_NAMED = ("design", "alternative", "null_ratio", "multiplicity")
_IN_EVENTS = {"observed": "events", "events_to_signal_calibrated": "calibrated boundary"}
_FORMS = {"p": ".2g", "p_calibrated": ".2g", **dict.fromkeys(_IN_EVENTS, ".0f")}
_FORMS["events_to_signal_decrease_calibrated"] = ".0f"
_RULES = {
    "unadjusted": "p < alpha at any look",
    "maxsprt": "MaxSPRT",
    "calibrated": "calibrated p at any look",
    "calibrated_maxsprt": "calibrated MaxSPRT",
}


def _console() -> Console:
    return Console(highlight=False, width=None if sys.stdout.isatty() else 120)


def say(text: str, style: str = "") -> None:
    _console().print(Text("\n".join(map(plain, text.split("\n"))), style), soft_wrap=True)


def show_table(title: str, headers: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for header in headers:
        text = header in ("outcome", "rule", "scenario") or "MaxSPRT" in header
        table.add_column(header, justify="left" if text else "right", overflow="fold")
    for row in rows:
        table.add_row(*(Text(plain(cell)) for cell in row))
    say(f"\n{title}", "bold")
    _console().print(table)


def number(value: float, form: str) -> str:
    return "-" if np.isnan(value) else format(value, form)


def described(attrs: Mapping[str, Any]) -> str:
    """A result's boundary in a few words."""
    text = attrs["boundary"].replace("_", " ")
    if "spending_shape" in attrs:
        text += f" ({attrs['spending_shape']})"
    text += f" from look {attrs['first_test']:g}" if "first_test" in attrs else ""
    asked = (name for name in _NAMED if name in attrs)
    return ", ".join([text, *(f"{name} {attrs[name]}".replace("_", " ") for name in asked)])


def in_events(result: xr.Dataset) -> bool:
    """Whether counts show the boundary better than an LLR does."""
    by_counts = "observed" in result and not result["decided_by"].isin([STAND_IN, ESTIMATE]).any()
    return by_counts and result.attrs["boundary"] != "flat"


def show_result(result: xr.Dataset, title: str) -> None:
    attrs = result.attrs
    say(plain(title), "bold")
    say(
        f"alpha {attrs['alpha']:g}, boundary {described(attrs)}, bias by {attrs['inference']}, "
        f"thresholds by {attrs['method']}, seed {attrs['seed']}"
    )
    parts = groups_of(result)
    for label, part in parts.items():
        if label:
            say(f"\n== {plain(label)}", "bold")
        if isinstance(part, str):
            say(f"FAILED, so nothing was tested: {plain(part)}")
            continue
        _show_overview(part)
        _show_outcomes(part)
        _show_further(part)
        _show_rates(part)
    if excluded := len(exclusions(result)):
        say(f"\n{excluded} rows were excluded; with --out, exclusions.csv gives each reason.")
    for note in attrs["notes"].splitlines():
        say(f"\nNote: {note}")


def _show_overview(result: xr.Dataset) -> None:
    say(
        f"outcomes: {result.sizes['outcome']}, negative controls among them: "
        f"{int(result['negative_control'].sum())}, looks: {result.sizes['look']}"
    )
    fitted = np.flatnonzero(result["mu"].notnull())
    if not fitted.size:
        say("The bias could not be fitted at any look.")
        return
    last = result.isel(look=fitted[-1])
    say(
        f"bias at look {plain(look_label(last['look'].values[()]))}: mu {float(last['mu']):.3f} "
        f"(ratio {np.exp(float(last['mu'])):.2f}), sigma {float(last['sigma']):.3f}, "
        f"from {int(last['n_controls'])} controls"
    )


def _verdict(rows: pd.DataFrame, status: str, borderline: str) -> str:
    """One outcome's looks in a few words. Looks that went untested are never passed over."""
    crossed, with_data = rows[status] == SIGNAL, rows["llr"].notna()
    unsure = (
        " (borderline)"
        if rows[borderline].any() and not (crossed & ~rows[borderline]).any()
        else ""
    )
    if crossed.any():
        down = rows.get(borderline.replace("borderline", "signal_decrease"), crossed & False)
        kind = "DECREASE" if down[crossed].iloc[0] else "SIGNAL"
        return f"{kind} at look {look_label(rows.index.values[crossed][0])}{unsure}"
    decided = rows[status] == NO_SIGNAL
    if not decided.any():
        return str(rows[status][with_data].iloc[-1]) if with_data.any() else "not tested"
    missed = int((with_data & ~decided).sum())
    return f"{NO_SIGNAL}{unsure}" + (
        f", {missed} of {with_data.sum()} looks untested" if missed else ""
    )


def _show_outcomes(result: xr.Dataset) -> None:
    signals = result["signal_calibrated"].any("look").values
    shown = np.flatnonzero(signals | ~result["negative_control"].values)
    shown = shown[np.argsort(~signals[shown], kind="stable")]
    if not shown.size:
        say("\nNo calibrated signal to list, and every outcome is a negative control.")
        return
    numbers = {"estimate": "ratio", "llr": "LLR", "cv_calibrated": "calibrated threshold"}
    if result["cv"].isnull().all():
        numbers = {"estimate": "ratio", "p": "p", "p_calibrated": "calibrated p"}
    elif in_events(result):
        numbers = {"estimate": "ratio", **_IN_EVENTS}
        if "events_to_signal_decrease_calibrated" in result:
            numbers["events_to_signal_decrease_calibrated"] = "for a decrease"
        if result.attrs.get("alternative") == "less":
            del numbers["events_to_signal_calibrated"]
    cells = result[[name for name, v in result.items() if v.dims == ("outcome", "look")]]
    # Signals are never cut from the list.
    limit, table = max(_MAX_ROWS, int(signals.sum())), []
    for i in shown[:limit]:
        rows = cells.isel(outcome=i).to_dataframe()
        with_data = np.flatnonzero(rows["llr"].notna())
        at = rows["signal_calibrated"].argmax() if signals[i] else with_data.max(initial=0)
        row = rows.iloc[at]
        control = " (control)" if result["negative_control"].values[i] else ""
        blinded = " (blinded)" if "blinded" in result and result["blinded"].values[i] else ""
        ratio = number(np.exp(row["estimate"]), ".2f")
        table.append(
            [
                f"{result['outcome'].values[i]}{control}{blinded}",
                "censored" if row["likelihood"] == "censored" else ratio,
                *(number(row[n], _FORMS.get(n, ".2f")) for n in list(numbers)[1:]),
                _verdict(rows, "status_uncalibrated", "borderline"),
                _verdict(rows, "status", "borderline_calibrated"),
            ]
        )
    title = "Calibrated signals and outcomes of interest (numbers: at the signal, or the last look)"
    show_table(title, ["outcome", *numbers.values(), "MaxSPRT", "calibrated MaxSPRT"], table)
    if "blinded" in result and result["blinded"].values[shown[:limit]].any():
        say("blinded: OHDSI's diagnostics advise against acting on this result.")
    if shown.size > limit:
        say(f"{shown.size - limit} more outcomes are not shown: use --out.")


def _show_further(result: xr.Dataset) -> None:
    """What ``multiplicity`` and ``sequential_interval`` add for the outcomes of interest."""
    shown, columns = result.isel(outcome=~result["negative_control"].values), {}
    if "p_adjusted_calibrated" in result:
        p = np.fmin.reduce(shown["p_adjusted_calibrated"].values, axis=1)
        signal, looks = shown["signal_adjusted_calibrated"].values, shown["look"].values
        verdicts = np.where(np.isnan(p), "not tested", NO_SIGNAL).astype(object)
        for i in np.flatnonzero(signal.any(1)):
            first = shown.isel(outcome=i, look=shown["signal_calibrated"].values[i].argmax())
            kind = "DECREASE" if first.get("signal_decrease_calibrated", False) else "SIGNAL"
            verdicts[i] = f"{kind} at look {look_label(looks[signal[i].argmax()])}"
        columns = {
            "adjusted p": [number(each, ".2g") for each in p],
            "adjusted MaxSPRT": list(verdicts),
        }
    if (level := result.attrs.get("sequential_interval")) is not None:
        ratio, lower, upper = (
            [number(x, ".2f") for x in np.exp(shown[f"estimate_sequential_calibrated{end}"].values)]
            for end in ("", "_lower", "_upper")
        )
        limits = [" to ".join(pair) for pair in zip(lower, upper, strict=True)]
        columns |= {"ratio at the stop": ratio, f"{100 * level:g}% interval": limits}
    if columns and shown.sizes["outcome"]:
        rows = zip(shown["outcome"].values, *columns.values(), strict=True)
        show_table("Outcomes of interest, calibrated", ["outcome", *columns], rows)


def _show_rates(result: xr.Dataset) -> None:
    rows = []
    for rule, row in error_rates(result).to_dataframe().iterrows():
        if not row["n_controls"]:
            rows.append([_RULES[str(rule)], "not tested", "-", "-", "-"])
            continue
        able = f" ({row['n_could_signal']:.0f} could)" * int(
            row["n_could_signal"] < row["n_controls"]
        )
        rows.append(
            [
                _RULES[str(rule)],
                f"{row['signals']:.0f} of {row['n_controls']:.0f}{able}",
                f"{row['type_1_error']:.1%}",
                f"{row['type_1_error_lower']:.1%} to {row['type_1_error_upper']:.1%}",
                f"{row['borderline']:.0f}",
            ]
        )
    headers = ["rule", "signals", "type 1 error", "95% interval", "borderline"]
    show_table("False signals among the negative controls", headers, rows)


def show_study(study: xr.Dataset) -> None:
    say(
        f"SIMULATED: {study.attrs['replicates']} replicates, alpha {study.attrs['alpha']:g}", "bold"
    )
    headers = ["scenario", *(rule.replace("_", "\n") for rule in study["rule"].values)]
    errors = {"Type 1 error": (study["type_1_error"], study["type_1_error_se"])}
    for ratio in study["rate_ratio"].values[study["rate_ratio"].values != 1]:
        at = study.sel(rate_ratio=ratio)
        errors[f"Type 2 error at rate ratio {ratio:g}"] = at["type_2_error"], at["type_2_error_se"]
    for title, (mean, error) in errors.items():
        rows = [
            [name, *(f"{100 * m:.1f} ({100 * e:.1f})" for m, e in zip(means, ses, strict=True))]
            for name, means, ses in zip(
                study["scenario"].values, mean.values, error.values, strict=True
            )
        ]
        show_table(f"{title}, % (Monte Carlo standard error)", headers, rows)
    counts = study["mean_count"].groupby(["design", "study_size"]).mean().to_series().dropna()
    show_table(
        "Mean final count",
        ["scenario", "events"],
        [[f"{d} {n:g}", f"{v:.2f}"] for (d, n), v in counts.items()],
    )
