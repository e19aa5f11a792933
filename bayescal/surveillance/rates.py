"""The paper's table: how often each rule signals on the negative controls."""

import numpy as np
import xarray as xr
from scipy import special

from .._support import check, labelled
from .results import APPLIED, NO_SIGNAL, SIGNAL, checked_result

RULES = ("unadjusted", "maxsprt", "calibrated", "calibrated_maxsprt")
LONG_NAMES = {
    "signals": "negative controls that signal at some look",
    "n_controls": "negative controls that the rule could test",
    "n_could_signal": "those of them whose boundary some possible data would have reached",
    "borderline": "controls whose verdict Monte Carlo error could reverse",
    "type_1_error": "share of tested negative controls that signal",
    "type_1_error_lower": "lower Clopper-Pearson limit",
    "type_1_error_upper": "upper Clopper-Pearson limit",
}


def error_rates(result: xr.Dataset, *, level: float = 0.95) -> xr.Dataset:
    """Type 1 error on the negative controls, under each of four rules.

    The rules are "unadjusted" (p < alpha at any look), "maxsprt", "calibrated" (calibrated
    p < alpha at any look) and "calibrated_maxsprt". A rule's denominator is the controls that
    it was applied to at some look, and a rate with none is missing. It includes those with too
    few cases ever to signal, which lower the rate: ``n_could_signal`` counts the others.

    Parameters
    ----------
    result : xarray.Dataset
        From `surveil`.
    level : float
        Of the exact binomial intervals, which treat the controls as independent.

    Returns
    -------
    xarray.Dataset
        Over ``rule``: ``signals``, ``n_controls``, ``n_could_signal``, ``borderline``, and
        ``type_1_error`` with ``_lower`` and ``_upper``.
    """
    result, level = checked_result(result), check.probability("level", level)
    alpha = result.attrs["alpha"]
    rules = []
    for suffix, status in (("", "status_uncalibrated"), ("_calibrated", "status")):
        p, signal, unsure = (result[f"{name}{suffix}"] for name in ("p", "signal", "borderline"))
        rules.append((p < alpha, p.notnull(), p.notnull(), xr.zeros_like(signal)))
        able = result[status].isin([SIGNAL, NO_SIGNAL])
        rules.append((signal, result[status].isin(APPLIED), able, unsure))

    def count(
        signal: xr.DataArray, tested: xr.DataArray, able: xr.DataArray, unsure: xr.DataArray
    ) -> xr.Dataset:
        flags = {
            "signals": signal.any("look"),
            "n_controls": tested.any("look"),
            "n_could_signal": able.any("look"),
            "borderline": unsure.any("look") & ~(signal & ~unsure).any("look"),
        }
        return (xr.Dataset(flags) & result["negative_control"]).sum("outcome")

    out = xr.concat([count(*rule) for rule in rules], "rule", data_vars="all")
    out = out.assign_coords(rule=list(RULES)).transpose(..., "rule")
    out.update(with_interval("type_1_error", out["signals"], out["n_controls"], level))
    return labelled(out, LONG_NAMES, alpha=alpha, level=level)


def with_interval(
    name: str, k: xr.DataArray, n: xr.DataArray, level: float
) -> dict[str, xr.DataArray]:
    """A share and its Clopper-Pearson limits, all missing where n is 0."""
    n, tail = n.where(n > 0), (1 - level) / 2
    lower = special.betaincinv(np.maximum(k, 1), n - k + 1, tail)
    upper = special.betaincinv(k + 1, np.maximum(n - k, 1), 1 - tail)
    return {
        name: k / n,
        f"{name}_lower": lower.where(k > 0, 0 * n),
        f"{name}_upper": upper.where(k < n, 0 * n + 1),
    }
