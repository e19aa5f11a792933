"""`Bias`: a fitted or stated distribution of systematic error."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from .._support import check
from .._support.errors import InputError
from .._support.html import card
from .fit import BiasFit
from .mle import mle_uncertainty
from .points import Points
from .prior import Prior, describe_family

if TYPE_CHECKING:
    import pymc as pm

LONG_NAMES = {
    "mu": "centre of the bias (log ratio)",
    "sigma": "spread of the bias (log ratio)",
    "n_controls": "usable negative controls",
    **{f"{name}_sd": f"standard deviation of {name}" for name in ("mu", "sigma")},
    **{f"{n}_{end}": f"{end} limit of {n}" for n in ("mu", "sigma") for end in ("lower", "upper")},
    "r_hat": "largest rank-normalised R-hat",
    "ess_bulk": "smallest bulk effective sample size",
    "ess_tail": "smallest tail (5% and 95%) effective sample size",
    "divergences": "divergent transitions",
}
_TITLES = {
    "nuts": "Bias posterior (NUTS)",
    "grid": "Bias posterior (grid)",
    "mle": "Bias by maximum likelihood",
    "stated": "Stated bias",
}


@dataclass(frozen=True, eq=False, repr=False)
class Bias:
    """The distribution of systematic error, at each look or for all looks alike.

    Get one from `fit_bias`, `Bias.normal`, `Bias.student_t` or `Bias.from_draws`; the
    constructor is private.
    """

    _fit: BiasFit

    @property
    def inference(self) -> str:
        """How it was made: "nuts", "grid", "mle" or "stated"."""
        return self._fit.inference

    @property
    def prior(self) -> Prior:
        """The model. An MLE or a stated bias uses only its bias family."""
        return self._fit.prior

    @property
    def seed(self) -> int | None:
        """The seed of a NUTS fit."""
        return self._fit.seed

    @classmethod
    def normal(cls, mu: float, sigma: float) -> "Bias":
        """τ ~ Normal(mu, sigma), taken as known."""
        return cls.from_draws(check.number("mu", mu), check.number("sigma", sigma, minimum=0))

    @classmethod
    def student_t(cls, mu: float, sigma: float, *, df: float = 4) -> "Bias":
        """τ = mu + sigma·t with ``df`` degrees of freedom, taken as known."""
        return cls.from_draws(check.number("mu", mu), check.number("sigma", sigma), df=df)

    @classmethod
    def from_draws(cls, mu: ArrayLike, sigma: ArrayLike, *, df: float | None = None) -> "Bias":
        """Paired draws from a model of your own, flat or over (chain, draw).

        τ is normal given each pair, or Student-t if ``df`` is given.
        """
        shape = np.shape(mu)
        if shape != np.shape(sigma) or len(shape) > 2:
            raise InputError(
                f"mu and sigma must be paired draws of one look, not of shapes {shape} and "
                f"{np.shape(sigma)}."
            )
        mus, sigmas = check.vector("mu", np.ravel(mu)), check.vector("sigma", np.ravel(sigma))
        check.number("sigma", sigmas.min(), minimum=0)
        prior = Prior() if df is None else Prior(bias_family="student_t", df=df)
        points = Points.equal(mus.reshape(shape), sigmas.reshape(shape))
        return cls(BiasFit("stated", prior, (points,)))

    @property
    def looks(self) -> np.ndarray | None:
        """The look labels, or None if one distribution serves all looks."""
        return self._fit.looks

    def sel(self, *, look: object) -> "Bias":
        """One look's distribution, which then applies to any look or design."""
        return Bias(self._fit.at(look))

    @property
    def posterior(self) -> xr.Dataset:
        """Draws of ``mu`` and ``sigma`` over (chain, draw, look), missing where not fitted.

        A grid fit gives 4 × 1,000 stratified draws.
        """
        if not self._fit.uncertain:
            raise InputError(
                f"{_TITLES[self.inference]} has no posterior. Fit with inference="
                '"nuts" or "grid", or see summary().'
            )
        shape = next((draws.mu.shape for draws in self._fit.draws if draws), (4, 1000))
        blank = Points.equal(np.full(shape, np.nan), np.full(shape, np.nan))
        variables = {
            name: (
                ("chain", "draw", "look"),
                np.dstack([getattr(d or blank, name) for d in self._fit.draws]),
            )
            for name in ("mu", "sigma")
        }
        coords = {"chain": np.arange(shape[0]), "draw": np.arange(shape[1])}
        return self._fit.labelled(xr.Dataset(variables, coords), LONG_NAMES)

    @property
    def trace(self) -> Any:
        """Posterior and sampler statistics: ArviZ 0.23's InferenceData, or ArviZ 1's DataTree."""
        from .models.compat import container

        if self._fit.sampling is None:
            raise InputError('Only a NUTS fit has a trace: use inference="nuts".')
        stats = self._fit.sampling[[n for n, v in self._fit.sampling.items() if "draw" in v.dims]]
        return container(
            {"posterior": self.posterior, "sample_stats": self._fit.labelled(stats, {})}
        )

    @cached_property
    def model(self) -> "pm.Model":
        """The PyMC model of all fitted looks."""
        from .models.hierarchical import build_model

        fitted = [i for i, points in enumerate(self._fit.points) if points]
        if not fitted:
            raise InputError("No look had enough controls, so there is no model.")
        controls = [self._fit.cells.at(i) for i in fitted]
        return build_model(controls, list(self._fit.data["look"].values[fitted]), self.prior)

    def summary(self, *, level: float = 0.95) -> xr.Dataset:
        """Over look: ``mu`` and ``sigma`` with their uncertainty, and ``n_controls``.

        A posterior gives means, standard deviations and equal-tailed intervals, and NUTS its
        diagnostics. An MLE gives standard errors and profile likelihood intervals.
        """
        level = check.probability("level", level)
        names = [f"{n}{end}" for end in ("", "_sd", "_lower", "_upper") for n in ("mu", "sigma")]
        rows = [self._describe(i, level) for i in range(len(self._fit.points))]
        out = xr.Dataset({n: ("look", [row.get(n, np.nan) for row in rows]) for n in names})
        out["n_controls"] = ("look", self._fit.n_controls)
        if self._fit.sampling is not None:
            out.update(
                {n: v.variable for n, v in self._fit.sampling.items() if v.dims == ("look",)}
            )
        return self._fit.labelled(out, LONG_NAMES, level=level)

    def _describe(self, index: int, level: float) -> dict[str, float]:
        points, draws = self._fit.points[index], self._fit.draws[index]
        if points is None or draws is None:
            return {}
        row = {}
        for name in ("mu", "sigma"):
            values = getattr(points, name)
            row[name], row[f"{name}_sd"] = points.mean(values), points.sd(values)
            limits = np.quantile(getattr(draws, name), [(1 - level) / 2, (1 + level) / 2])
            row[f"{name}_lower"], row[f"{name}_upper"] = limits
        if self.inference == "mle":
            row |= mle_uncertainty(self._fit.cells.at(index), self._fit.df, points, level)
        return row

    def _display(self) -> tuple[str, str, pd.DataFrame]:
        summary = self.summary()
        if "look" not in summary.dims:
            summary = summary.expand_dims("look")
        names = ["mu", "sigma"]
        if self._fit.uncertain or self._fit.controls is not None:
            names = [f"{name}{end}" for name in names for end in ("", "_lower", "_upper")]
        counts = [name for name in ("n_controls", "ess_bulk", "divergences") if name in summary]
        table = summary[names + ["r_hat"] * ("r_hat" in summary)].to_dataframe()
        if self._fit.controls is not None:
            table[counts] = summary[counts].to_dataframe().round().astype("Int64")
        model = (
            str(self.prior) if self.inference in ("nuts", "grid") else describe_family(self.prior)
        )
        return _TITLES[self.inference], model, table

    def __repr__(self) -> str:
        title, model, table = self._display()
        body = table.to_string(float_format="{:.3f}".format, index=self._fit.controls is not None)
        return f"{title}\n{model}\n{body}"

    def _repr_html_(self) -> str:
        return card(*self._display())


def checked_bias(bias: object) -> Bias:
    if not isinstance(bias, Bias):
        raise InputError(
            f"bias must come from fit_bias or Bias.normal, not be a {type(bias).__name__}."
        )
    return bias


def fit_of(bias: object) -> BiasFit:
    """What a user's ``bias`` argument holds."""
    return checked_bias(bias)._fit
