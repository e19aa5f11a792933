"""The bias at which a signal would vanish, over the bias that the controls support."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from .._support import InputError
from ..bias import Bias, checked_bias
from . import _style as style
from ._axes import axes, legend, look_title, percent, ratio_axis, wrapped
from ._inputs import at_look, checked, outcome_index
from ._spread import Spread


def tipping_point(
    result: xr.Dataset,
    bias: Bias,
    outcome: object,
    *,
    look: object = None,
    ax: Axes | None = None,
) -> Axes:
    """The (μ, σ) at which one signal would vanish, over the posterior of the bias.

    The draws shown come from all controls. If the outcome is itself a control that was left out
    of its own fit, the probability in the legend comes from the others alone, and the legend
    says so.

    Parameters
    ----------
    result : xarray.Dataset
        From `bayescal.tipping_point`.
    bias : Bias
        The fit that it used. An MLE or a stated bias is one point. If it differs by outcome,
        this outcome's is shown.
    outcome
        The outcome's name or id.
    look : optional
        The last look at which the outcome signals unless given.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    needed, dims = ("mu_tipping", "probability_beyond", "left_out"), ("outcome", "look", "sigma")
    if isinstance(result, xr.Dataset) and "mu_tipping" in result and not result["outcome"].size:
        raise InputError("No outcome signals, so there is no tipping point to plot.")
    result = checked(result, "tipping_point", needed, dims)
    index = outcome_index(result, outcome, " Only outcomes that signal have a tipping point.")
    shown = at_look(result.isel(outcome=index), look, "mu_tipping", "no signal for this outcome")
    shown = shown.sortby("sigma")
    label, is_own = shown["look"].values[()], checked_bias(bias).outcomes is not None
    if is_own:
        at_this_look = bias if bias.looks is None else bias.sel(look=label)
        bias = at_this_look.sel(outcome=shown["outcome"].item())
    spread = Spread.of(bias, label)
    sigma, curve = shown["sigma"].values, shown["mu_tipping"].values
    mus, sigmas = (np.empty(0),) * 2 if spread is None else (spread.mu, spread.sigma)
    # The curve was traced for the widest bias of any look, which can dwarf this one's.
    reach = float(np.max(sigmas, initial=0))
    top = max(min(sigma[-1], max(1.5 * reach, 0.5, sigma[0] * 1.1)), 1.03 * reach, 0.05)
    near = np.arange(sigma.size) <= np.searchsorted(sigma, top)
    seen = np.r_[0, mus, curve[near & np.isfinite(curve)]]
    pad = 0.08 * max(float(np.ptp(seen)), 0.5)
    low, high = seen.min() - pad, seen.max() + pad

    ax = axes(ax, 8.5, 4.6)
    ratio_axis(ax, "x")
    ax.set(xlim=np.exp([low, high]), ylim=(0, top))
    ax.set(xlabel="Centre of the bias as a ratio, exp(μ)", ylabel="Spread of the bias, σ")
    ax.set_title(f"{wrapped(shown['outcome'].item())}\n{look_title(shown)}")
    ax.axvline(1, **style.REFERENCE)
    x, lone = np.exp(np.clip(curve, low - 50, high + 50)), "o" if sigma.size == 1 else ""
    ax.plot(x, sigma, color=style.VERMILION, linewidth=2, marker=lone, label="tipping point")
    beyond = "signal vanishes"
    if spread is None:
        ax.plot([], [], " ", label="the bias could not be fitted")
    elif spread.uncertain:
        dots: style.Style = {"s": 5, "alpha": 0.25, "linewidths": 0, "rasterized": True}
        ax.scatter(np.exp(mus), sigmas, color=style.BLUE, zorder=1.5, **dots)
        ax.plot([], [], ".", color=style.BLUE, label="posterior draws")
        chance = shown["probability_beyond"].item()
        beyond += f":\nprobability {'unknown' if np.isnan(chance) else percent(chance)}"
        if shown["left_out"] and not is_own:
            beyond += "\n(without this control;\nthe draws include it)"
    else:
        name = "maximum likelihood" if bias.inference == "mle" else "stated bias"
        ax.plot(np.exp(mus), sigmas, "P", color=style.BLUE, ms=9, label=name, clip_on=False)
    shade: style.Style = {"color": style.VERMILION, "alpha": 0.12, "linewidth": 0}
    ax.fill_betweenx(sigma, x, np.exp(high + 50), label=beyond, **shade)
    legend(ax)
    return ax
