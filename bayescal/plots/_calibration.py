"""Estimates against standard errors, above the bias that they imply."""

import math

import numpy as np
import xarray as xr
from matplotlib import transforms
from matplotlib.axes import Axes
from scipy import special

from .._support import Bools, Floats, InputError, check
from ..bias import MU, SIGMA, Bias
from . import _style as style
from ._axes import axes, legend, look_title, ratio_axis
from ._inputs import at_look, checked
from ._spread import Spread

_WIDEST = math.log(1000)
_DENSITY_INCHES = 0.9


def calibration(
    result: xr.Dataset,
    bias: Bias,
    *,
    look: object = None,
    alpha: float | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Estimates against their standard errors, above the fitted density of the bias.

    To the right of a line, an estimate has a one-sided p-value below alpha. The lines assume
    normal estimates and use all controls. A marker is filled by the result's own calibrated
    p-value, so the two can differ for small counts and for controls left out of their own fit.
    The lines take no account of a margin, or of a test for a decrease.
    Estimates that are infinite or far off the scale are pinned to the edge and counted.

    Where the bias differs by outcome, each estimate is shown relative to the bias expected of its
    own outcome, and the lines and density are those of a typical spread round that.

    Parameters
    ----------
    result : xarray.Dataset
        From `surveil` or `calibrate`.
    bias : Bias
        The fit that the result used. A posterior adds 95% credible bands.
    look : optional
        The last look with data unless given.
    alpha : float, optional
        That of the result, or 0.05.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
        Of the estimates. The density is in its ``child_axes[0]``.
    """
    needed = ("estimate", "estimate_se", "negative_control", "p_calibrated")
    result = checked(result, "surveil or calibrate", needed, ("outcome", "look"))
    alpha = check.probability("alpha", result.attrs.get("alpha", 0.05) if alpha is None else alpha)
    shown = at_look(result, look, "estimate")
    spread, label = Spread.of(bias, shown["look"].values[()]), "Estimated ratio"
    if is_own := bias.outcomes is not None:
        shown, spread = _relative(shown, spread)
        label = "Estimated ratio, over the bias expected of that outcome"
    low, high, top = _limits(shown, spread, alpha)

    ax = axes(ax, 9, 5.4)
    ratio_axis(ax, "x")
    ax.set(xlim=np.exp([low, high]), ylim=(0, top), ylabel="Standard error")
    ax.set_title(look_title(shown))
    ax.axvline(1, **style.REFERENCE)
    _draw_estimates(ax, shown, alpha, (low, high, top))
    se = top * np.linspace(0, 1, 40) ** 1.5
    if not is_own:
        line = -special.ndtri(alpha) * se
        ax.plot(_ratio(line), se, label=f"uncalibrated p = {alpha:g}", **style.UNCALIBRATED)
    if spread is not None:
        line = spread.boundary(se, alpha)
        ax.plot(
            _ratio(line),
            se,
            label=f"calibrated p = {alpha:g}" + ", typically" * is_own,
            **style.CALIBRATED,
        )
        if spread.uncertain:
            band = _ratio(np.quantile(spread.boundaries(se, alpha), [0.025, 0.975], axis=0))
            ax.fill_betweenx(se, band[0], band[1], label="95% credible band", **style.BAND)
    if absent := int(shown["estimate"].isnull().sum()):
        ax.plot([], [], " ", label=f"no data at this look ({absent})")
    legend(ax)
    _draw_density(_axes_below(ax, label), spread, np.linspace(low, high, 161))
    return ax


def _relative(shown: xr.Dataset, pooled: Spread | None) -> tuple[xr.Dataset, Spread | None]:
    if MU not in shown:
        raise InputError("This bias differs by outcome, and the result was not made with it.")
    shown = shown.assign(estimate=shown["estimate"] - shown[MU].fillna(0))
    if pooled is None or shown[SIGMA].isnull().all():
        return shown, None
    return shown, Spread(np.zeros(1), shown[SIGMA].median().values.reshape(1), pooled.df)


def _ratio(log_ratio: Floats) -> Floats:
    return np.exp(np.clip(log_ratio, -50, 50))  # Far outside the view, and short of overflow.


def _limits(shown: xr.Dataset, spread: Spread | None, alpha: float) -> tuple[float, float, float]:
    """A view that one failed fit with a huge standard error cannot flatten."""
    estimate, se = shown["estimate"].values, shown["estimate_se"].values
    usable = (np.abs(estimate) <= _WIDEST) & np.isfinite(se)
    usable &= se <= (max(2, 4 * np.median(se[usable])) if usable.any() else 0)
    ends, typical = [-0.3, 0.5, *estimate[usable]], np.median(se[usable]) if usable.any() else 0
    if spread is not None:
        reach = np.median(spread.mu) + 3 * np.median(spread.sigma) * np.array([-1, 1])
        line = spread.boundary(np.array([typical]), alpha)
        ends += list(np.clip(np.r_[reach, line], -_WIDEST, _WIDEST))
    pad = 0.08 * np.ptp(ends)
    return min(ends) - pad, max(ends) + pad, 1.12 * se[usable].max() if usable.any() else 1.0


def _draw_estimates(
    ax: Axes, shown: xr.Dataset, alpha: float, view: tuple[float, float, float]
) -> None:
    estimate, se, (low, high, top) = shown["estimate"].values, shown["estimate_se"].values, view
    control, p = shown["negative_control"].values.astype(bool), shown["p_calibrated"].values
    inside = (estimate >= low) & (estimate <= high) & (se <= top)
    x, y = np.exp(np.clip(estimate, low, high)), np.fmin(se, top)

    def draw(which: Bools, name: str, marker: str, colour: str, size: float = 5) -> None:
        kinds = (
            (p >= alpha, name, "none"),
            (p < alpha, f"{name}, calibrated p < {alpha:g}", colour),
            (np.isnan(p), f"{name}, not calibrated", style.YELLOW),
        )
        for kind, label, face in kinds:
            if (here := which & kind).any():
                options: style.Style = {"mec": colour, "mfc": face, "ms": size, "clip_on": False}
                ax.plot(x[here], y[here], marker, label=f"{label} ({here.sum()})", **options)

    draw(inside & control, "negative control", "o", style.INK)
    draw(inside & ~control, "other outcome", "D", style.VERMILION)
    draw(estimate == -np.inf, "estimate of zero", "<", style.INK, 9)
    draw(estimate == np.inf, "infinite estimate", ">", style.INK, 9)
    draw(np.isfinite(estimate) & ~inside, "off the scale", "^", style.INK, 9)


def _axes_below(ax: Axes, label: str) -> Axes:
    # A height in inches, not a share of the parent's, lets constrained layout settle at once.
    corner = transforms.ScaledTranslation(0, 0, ax.transAxes)  # type: ignore[arg-type]
    inches = ax.figure.dpi_scale_trans + corner
    below = ax.inset_axes(
        (0, -_DENSITY_INCHES - 0.1, 1, _DENSITY_INCHES),
        transform=transforms.blended_transform_factory(ax.transAxes, inches),
        sharex=ax,
    )
    ax.tick_params("x", labelbottom=False)
    below.set(xlabel=label, ylabel="Bias\ndensity", yticks=[])
    return below


def _draw_density(ax: Axes, spread: Spread | None, edges: Floats) -> None:
    ax.axvline(1, **style.REFERENCE)
    if spread is None:
        note = "The bias could not be fitted at this look"
        ax.text(0.5, 0.5, note, transform=ax.transAxes, ha="center", backgroundcolor="white")
        return
    height = 1.0
    if not spread.uncertain and spread.sigma[0] == 0:
        ax.plot(_ratio(spread.mu[[0, 0]]), [0, 0.9], linewidth=2.5, **style.CALIBRATED)
    else:
        each, x = spread.densities(edges), np.exp((edges[1:] + edges[:-1]) / 2)
        ax.plot(x, each.mean(0), **style.CALIBRATED)
        lower, upper = np.quantile(each, [0.025, 0.975], axis=0)
        if spread.uncertain:
            ax.fill_between(x, lower, upper, **style.BAND)
        height = 1.08 * max(upper.max(), each.mean(0).max(), 1e-9)
    ax.set_ylim(0, height)
    family = "normal" if spread.df is None else f"Student-t, {spread.df:g} df"
    note = f"{family}\nμ = {spread.mu.mean():.2f}\nσ = {spread.sigma.mean():.2f}"
    ax.text(1.03, 0.5, note, transform=ax.transAxes, va="center", fontsize="small")
