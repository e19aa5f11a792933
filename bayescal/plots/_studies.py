"""Plots of how rules perform: on planted effects, and in simulation studies."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import NullLocator

from .._support import InputError, check
from . import _style as style
from ._axes import axes, legend, look_axis, percent, percent_ticks, row_axes, short_names
from ._inputs import checked, setting

# Rules with MaxSPRT have filled markers.
_RULES = {
    "unadjusted": ("unadjusted", style.ORANGE, "o", "white"),
    "maxsprt": ("MaxSPRT", style.ORANGE, "o", style.ORANGE),
    "calibrated_mle": ("calibrated (MLE)", style.SKY, "D", "white"),
    "calibrated_maxsprt_mle": ("calibrated MaxSPRT (MLE)", style.SKY, "D", style.SKY),
    "calibrated_posterior": ("calibrated (posterior)", style.BLUE, "s", "white"),
    "calibrated_maxsprt_posterior": ("calibrated MaxSPRT (posterior)", style.BLUE, "s", style.BLUE),
}
_SETTINGS = ("design", "study_size", "mu", "sigma", "df", "looks")
_DOTTED: style.Style = {"ls": ":", "mfc": "white"}


def study_errors(study: xr.Dataset, *, rate_ratio: float = 1, ax: Axes | None = None) -> Axes:
    """Each rule's error rate as a violin over the replicates, with a marker at its mean.

    Parameters
    ----------
    study : xarray.Dataset
        From `run_study`, with one scenario or several. Select from ``rule`` to show fewer.
    rate_ratio : float
        1 gives the type 1 error, and any other of the study's ratios the type 2 error.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    study, rates, ratio = _rates(study, rate_ratio)
    errors = rates.values if ratio == 1 else 1 - rates.values
    rules, scenarios = study["rule"].values.tolist(), short_names(study["scenario"].values)
    alpha, styles = setting(study, "alpha"), _styles(study)

    if single := len(scenarios) == 1:
        ax = row_axes(ax, [each[0] for each in styles], 7, row=0.45)
        ax.set_title(scenarios[0])
        places, thickness = np.arange(len(rules), dtype=float)[None], 0.8
    else:
        ax = row_axes(ax, scenarios, 7.5, row=0.2 * len(rules) + 0.1)
        thickness = 0.88 / len(rules)
        offsets = thickness * (np.arange(len(rules)) - (len(rules) - 1) / 2)
        places = np.arange(len(scenarios))[:, None] + offsets
        for row in range(1, len(scenarios)):
            ax.axhline(row - 0.5, color="#CCCCCC", linewidth=0.6)
    for j, (label, colour, marker, face) in enumerate(styles):
        # Replicates that all agree have no density; their marker says it all.
        if (varied := np.ptp(errors[:, j], axis=1) > 0).any():
            violins = ax.violinplot(
                list(errors[varied, j]),
                places[varied, j],
                orientation="horizontal",
                widths=0.95 * thickness,
                showextrema=False,
            )
            for body in violins["bodies"]:  # type: ignore[attr-defined]
                body.set(facecolor=colour, edgecolor=colour, alpha=0.45, linewidth=0.6)
        symbol: style.Style = {"mfc": face, "mec": style.INK, "mew": 0.7, "ms": 5, "clip_on": False}
        ax.plot(errors[:, j].mean(1), places[:, j], marker, label=label, **symbol)
    if ratio == 1:
        ax.axvline(alpha, label=f"alpha = {alpha:g}", **style.REFERENCE)
    _note_untested(ax, study)
    largest = max(errors.max(), alpha)
    ax.set_xlim(-0.02 * largest, 1.04 * largest)
    ax.set_xlabel("Type 1 error" if ratio == 1 else f"Type 2 error at rate ratio {ratio:g}")
    percent_ticks(ax.xaxis)
    # The rows of a single scenario already name the rules.
    if handles := ax.get_legend_handles_labels()[0][len(rules) if single else 0 :]:
        legend(ax, handles)
    return ax


def study_controls(study: xr.Dataset, *, rate_ratio: float = 1, ax: Axes | None = None) -> Axes:
    """Calibrated MaxSPRT against the number of controls, with the MLE and with the posterior.

    Bars reach two Monte Carlo standard errors to either side. A study of your own rules shows
    those instead.

    Parameters
    ----------
    study : xarray.Dataset
        From `run_study`, with scenarios that differ only in ``n_controls``. Pick them by their
        coordinates, as in ``study.isel(scenario=study["sigma"] == 0.2)``.
    rate_ratio : float
        1 gives the type 1 error, and any other of the study's ratios the power.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    study, rates, ratio = _rates(study, rate_ratio)
    alpha, counts = setting(study, "alpha"), np.atleast_1d(study["n_controls"].values)
    if varying := [name for name in _SETTINGS if np.unique(study[name]).size > 1]:
        name = varying[0]
        raise InputError(
            f"These scenarios differ in {', '.join(varying)}, not only in n_controls. Select some, "
            f"as in study.isel(scenario=study[{name!r}] == {study[name].values[0].item()!r})."
        )
    if np.unique(counts).size < counts.size:
        raise InputError("Some scenarios have the same n_controls: select one of each.")
    lines = {"calibrated_maxsprt_mle": "--", "calibrated_maxsprt_posterior": "-"}
    styles = dict(zip(study["rule"].values.tolist(), _styles(study), strict=True))
    rules = list(styles) if "rules" in study.attrs else [rule for rule in lines if rule in styles]
    if not rules:
        raise InputError(f"This plot needs the rule {' or '.join(lines)}.")
    order = np.argsort(counts)

    ax = axes(ax)
    for i, rule in enumerate(rules):
        # Side by side, so that one rule's bars do not hide the other's.
        x = counts[order] * 1.025 ** (i - (len(rules) - 1) / 2)
        label, colour, marker, _ = styles[rule]
        each = rates.sel(rule=rule).values[order]
        error = 2 * each.std(1, ddof=1) / np.sqrt(each.shape[1])
        line: style.Style = {"color": colour, "marker": marker, "linestyle": lines.get(rule, "-")}
        ax.plot(x, each.mean(1), label=label, **line)
        ax.errorbar(x, each.mean(1), error, fmt="none", color=colour, capsize=3)
    ax.plot([], [], "|", color=style.GREY, markersize=11, label="± 2 Monte Carlo standard errors")
    if ratio == 1:
        ax.axhline(alpha, label=f"alpha = {alpha:g}", **style.REFERENCE)
    _note_untested(ax, study.sel(rule=rules))
    ax.set_xscale("log" if counts.min() > 0 else "linear")
    ax.set_xticks(counts[order], map(str, counts[order]))
    ax.xaxis.set_minor_locator(NullLocator())
    ax.set(xlabel="Negative controls", ylim=(0, None))
    ax.set_ylabel("Type 1 error" if ratio == 1 else f"Power at rate ratio {ratio:g}")
    percent_ticks(ax.yaxis)
    legend(ax)
    return ax


def _styles(study: xr.Dataset) -> list[tuple[str, str, str, str]]:
    """Each rule's label, colour, marker and fill."""
    rules = study["rule"].values.tolist()
    if "rules" not in study.attrs and set(rules) <= set(_RULES):
        return [_RULES[rule] for rule in rules]
    named = ((name, style.nth(i)) for i, name in enumerate(short_names(rules)))
    return [(name, own["color"], own["marker"], own["color"]) for name, own in named]


def _rates(study: xr.Dataset, rate_ratio: float) -> tuple[xr.Dataset, xr.DataArray, float]:
    """The study, its signal rates over (scenario, rule, replicate), and the ratio they are at."""
    needed = ("signal_rate", "untested", "n_controls", *_SETTINGS)
    study = checked(study, "run_study", needed, ("scenario", "rule", "replicate", "rate_ratio"))
    ratio, ratios = check.positive("rate_ratio", rate_ratio), study["rate_ratio"].values
    if ratio not in ratios:
        listed = ", ".join(f"{each:g}" for each in ratios)
        raise InputError(f"The study has no rate ratio {ratio:g}; it has {listed}.")
    rates = study["signal_rate"].sel(rate_ratio=ratio)
    if rates.isnull().any():
        raise InputError("The study has missing values. If they come from where, add drop=True.")
    return study, rates, ratio


def _note_untested(ax: Axes, study: xr.Dataset) -> None:
    """A rule that cannot test never signals, which would pass for a low error rate."""
    if (share := float(study["untested"].max())) > 0:
        ax.plot([], [], " ", label=f"looks left untested: up to {percent(share)}")


def evaluation(
    result: xr.Dataset, *, rate_ratio: float | None = None, ax: Axes | None = None
) -> Axes:
    """For each rule, the share of planted effects found by each look, and of false signals.

    Bars at the right are the intervals of the final shares. The legend has the counts, and the
    mean look of the effects found with its interval.

    Parameters
    ----------
    result : xarray.Dataset
        From `evaluate`. Select from ``rule`` to show fewer.
    rate_ratio : float, optional
        Which planted effect to show: the largest unless given.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    needed = ("first_signal", "first_false_signal", "share_found", "type_1_error")
    result = checked(result, "evaluate", needed, ("rule", "rate_ratio", "outcome"))
    ratios = result["rate_ratio"].values
    ratio = ratios.max() if rate_ratio is None else check.positive("rate_ratio", rate_ratio)
    if ratio not in ratios:
        listed = ", ".join(f"{each:g}" for each in ratios)
        raise InputError(f"No rate ratio {ratio:g} was planted; there are {listed}.")
    names, looks = short_names(result["rule"].values), round(setting(result, "looks"))

    ax = axes(ax, width=9.5, height=max(4.2, 0.55 * len(names) + 1.3))
    x = look_axis(ax, np.arange(1, looks + 1))
    bars = looks + (looks + 3) / 50 * np.arange(1.5, len(names) + 1)
    for i, name in enumerate(names):
        rule, symbol = result.sel(rate_ratio=ratio).isel(rule=i), style.nth(i)
        solid: style.Style = {"label": _label(name, rule)}
        for first, n, share, line in (
            ("first_signal", "n_planted", "share_found", solid),
            ("first_false_signal", "n_controls", "type_1_error", _DOTTED),
        ):
            by_look = (rule[first].values[:, None] <= x).sum(0) / (int(rule[n]) or np.nan)
            ax.plot(x, by_look, ms=4.5, markevery=max(looks // 12, 1), **symbol, **line)
            ax.vlines(bars[i], rule[f"{share}_lower"], rule[f"{share}_upper"], symbol["color"])
            ax.plot(bars[i], rule[share], ms=4.5, mfc=line.get("mfc"), **symbol)
    level = f"{100 * setting(result, 'level'):g}%"
    ax.plot([], [], ":", color=style.GREY, label="false signals, with no effect planted")
    ax.plot([], [], "|", color=style.GREY, ms=11, label=f"{level} interval at the last look")
    ax.set(xlim=(0.5, bars[-1] + looks / 30), ylim=(0, None), ylabel="Signalled so far")
    ax.set_title(f"A rate ratio of {ratio:g}, planted in the controls")
    percent_ticks(ax.yaxis)
    legend(ax)
    return ax


def _label(name: str, rule: xr.Dataset) -> str:
    if not int(rule["n_planted"]):
        return f"{name}: could not be tested"
    text = f"{name}\n{int(rule['found'])} of {int(rule['n_planted'])} found"
    mean, lower, upper = (float(rule[f"time_to_signal{end}"]) for end in ("", "_lower", "_upper"))
    if np.isfinite(mean):
        text += f", at look {mean:.1f}" + f" ({lower:.1f} to {upper:.1f})" * int(np.isfinite(lower))
    return f"{text}\n{int(rule['false_signals'])} of {int(rule['n_controls'])} false"
