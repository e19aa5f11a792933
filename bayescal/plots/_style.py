"""One look for each concept. Colours are Okabe and Ito's, and never the only cue."""

from typing import Any

Style = dict[str, Any]

ORANGE, BLUE, SKY, GREEN = "#E69F00", "#0072B2", "#56B4E9", "#009E73"
VERMILION, PURPLE, YELLOW = "#D55E00", "#CC79A7", "#F0E442"
INK, GREY = "#000000", "#777777"

UNCALIBRATED: Style = {"color": ORANGE, "linestyle": "--"}
CALIBRATED: Style = {"color": BLUE, "linestyle": "-"}
BAND: Style = {"color": BLUE, "alpha": 0.18, "linewidth": 0}
REFERENCE: Style = {"color": GREY, "linewidth": 0.8, "zorder": 1}

SIGNAL = "calibrated signal"
UNCALIBRATED_SIGNAL = "uncalibrated signal only"
MARKS: dict[str, Style] = {
    SIGNAL: {"marker": "*", "markersize": 9, "markerfacecolor": "white", "color": INK},
    UNCALIBRATED_SIGNAL: {"marker": "^", "markersize": 5, "color": INK},
}
# Whatever is not a decision is hatched, so that it cannot be taken for "no signal".
UNDECIDED: dict[str, Style] = {
    "could not be calibrated": {"facecolor": YELLOW, "hatch": "xxx"},
    "cannot signal": {"facecolor": PURPLE, "hatch": "\\\\\\"},
    "censored": {"facecolor": "#F6DCC8", "hatch": "++"},
    "no design": {"facecolor": "#BBBBBB", "hatch": "|||"},
    "not tested": {"facecolor": "white", "hatch": "///"},
    "planned": {"facecolor": "white", "hatch": ".."},
}
FILLS: dict[str, Style] = {
    SIGNAL: {"facecolor": BLUE},
    UNCALIBRATED_SIGNAL: {"facecolor": ORANGE},
    "no signal": {"facecolor": "#DDF1EB"},
    **UNDECIDED,
}


def nth(place: int) -> Style:
    """The colour and marker of one of several rules that a user has named."""
    colours = (BLUE, VERMILION, GREEN, PURPLE, SKY, ORANGE, INK)
    return {"color": colours[place % len(colours)], "marker": "osD^vPX<>p"[place % 10]}
