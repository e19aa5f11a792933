"""A fit's draws and summaries, labelled."""

import numpy as np
import pandas as pd
import xarray as xr

from .._support import InputError
from .draws import MU, SIGMA
from .fit import TITLES, BiasFit
from .inference.mle import mle_uncertainty
from .prior import describe_family

OUTCOME_NAMES = {
    MU: "centre of this outcome's own bias (log ratio)",
    SIGMA: "spread of this outcome's own bias (log ratio)",
}
_SLOPES = {
    "mu_slope": "change in mu for each standard deviation of a covariate, or for a category",
    "sigma_slope": "change in log sigma for the same",
    "related_slope": "change in mu for each standard deviation of bias in a related series",
}
LONG_NAMES = {
    "mu": "centre of the bias (log ratio)",
    "sigma": "spread of the bias (log ratio)",
    "n_controls": "usable negative controls",
    **OUTCOME_NAMES,
    **_SLOPES,
    **{f"{name}_sd": f"standard deviation of {name}" for name in ("mu", "sigma", *_SLOPES)},
    **{f"{n}_{end}": f"{end} limit of {n}" for n in ("mu", "sigma") for end in ("lower", "upper")},
    "r_hat": "largest rank-normalised R-hat",
    "ess_bulk": "smallest bulk effective sample size",
    "ess_tail": "smallest tail (5% and 95%) effective sample size",
    "divergences": "divergent transitions",
}


def posterior(fit: BiasFit) -> xr.Dataset:
    shape = next((draws.mu.shape for draws in fit.draws if draws), (4, 1000))
    coords = {"chain": np.arange(shape[0]), "draw": np.arange(shape[1])}
    by_outcome = () if fit.outcomes is None else fit.outcomes.shape
    if fit.outcomes is not None:
        coords["outcome"] = fit.outcomes
    values = np.full((2, *shape, len(fit.weighted_draws), *by_outcome), np.nan)
    for index, draws in enumerate(fit.draws):
        if draws:
            values[:, :, :, index] = (
                (draws.mu, draws.sigma) if fit.outcomes is None else fit.outcome_draws(index)
            )
    dims = ("chain", "draw", "look", "outcome")[: values.ndim - 1]
    out = xr.Dataset({"mu": (dims, values[0]), "sigma": (dims, values[1])}, coords)
    return fit.labelled(out, LONG_NAMES)


def trace_groups(fit: BiasFit) -> dict[str, xr.Dataset]:
    """ArviZ's groups of a NUTS fit: draws of the model's own variables, and sampler statistics."""
    if fit.sampling is None:
        raise InputError('Only a NUTS fit has a trace: use inference="nuts".')
    stats = fit.sampling[[n for n, v in fit.sampling.items() if "draw" in v.dims]]
    draws = posterior(fit) if fit.parameters is None else fit.labelled(fit.parameters.copy(), {})
    if not fit.by_look:  # PyMC 5 cannot take a coordinate without a length.
        draws = draws.drop_vars("look").assign_coords(look=fit.data["look"].values)
    return {"posterior": draws, "sample_stats": fit.labelled(stats, {})}


def summary(fit: BiasFit, level: float) -> xr.Dataset:
    names = [f"{n}{end}" for end in ("", "_sd", "_lower", "_upper") for n in ("mu", "sigma")]
    rows = [_describe(fit, i, level) for i in range(len(fit.weighted_draws))]
    out = xr.Dataset({n: ("look", [row.get(n, np.nan) for row in rows]) for n in names})
    out["n_controls"] = ("look", fit.n_controls)
    if fit.sampling is not None:
        out.update({n: v.variable for n, v in fit.sampling.items() if v.dims == ("look",)})
    if fit.outcomes is not None:
        means = np.full((2, fit.outcomes.size, len(rows)), np.nan)
        for index in np.flatnonzero([bool(row) for row in rows]).tolist():
            means[..., index] = np.mean(fit.outcome_draws(index), axis=(1, 2))
        out = out.assign_coords(outcome=fit.outcomes)
        out.update({MU: (("outcome", "look"), means[0]), SIGMA: (("outcome", "look"), means[1])})
    if fit.parameters is not None and fit.own is None:
        for name in (name for name in _SLOPES if name in fit.parameters):
            draws, over = fit.parameters[name].drop_vars("look"), ["chain", "draw"]
            out[name], out[f"{name}_sd"] = draws.mean(over), draws.std(over, skipna=False)
    return fit.labelled(out, LONG_NAMES, level=level)


def _describe(fit: BiasFit, index: int, level: float) -> dict[str, float]:
    weighted, draws = fit.weighted_draws[index], fit.draws[index]
    if weighted is None or draws is None:
        return {}
    row = {}
    for name in ("mu", "sigma"):
        values = getattr(weighted, name)
        row[name], row[f"{name}_sd"] = weighted.mean(values), weighted.sd(values)
        limits = np.quantile(getattr(draws, name), [(1 - level) / 2, (1 + level) / 2])
        row[f"{name}_lower"], row[f"{name}_upper"] = limits
    if fit.inference == "mle":
        row |= mle_uncertainty(fit.controls_at(index), fit.df, weighted, level)
    return row


def display(fit: BiasFit) -> tuple[str, str, pd.DataFrame]:
    """A title, the model in words, and a table over look."""
    found = summary(fit, 0.95)
    if "look" not in found.dims:
        found = found.expand_dims("look")
    names = ["mu", "sigma"]
    if fit.uncertain or fit.controls is not None:
        names = [f"{name}{end}" for name in names for end in ("", "_lower", "_upper")]
    counts = [name for name in ("n_controls", "ess_bulk", "divergences") if name in found]
    table = found[names + ["r_hat"] * ("r_hat" in found)].to_dataframe()
    if fit.controls is not None:
        table[counts] = found[counts].to_dataframe().round().astype("Int64")
    has_prior = fit.inference in ("nuts", "grid") and fit.own is None
    words = [str(fit.prior) if has_prior else describe_family(fit.prior), fit.structure]
    if fit.zeros == "omitted":
        words.append("zeros omitted")
    if fit.outcomes is not None:
        words.append("each outcome has its own bias, pooled below")
    return TITLES[fit.inference], "; ".join(filter(None, words)), table
