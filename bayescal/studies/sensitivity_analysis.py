"""`sensitivity`: the same surveillance under every combination of modelling choices."""

import itertools
import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, replace

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from .._support import Bools, InputError, check, labelled, track, warn
from ..bias import (
    MIN_CONTROLS,
    BiasFit,
    Covariates,
    ModelOptions,
    Prior,
    Related,
    Zeros,
    checked_prior,
    family_only,
    fit_controls,
    warn_of_fit,
    with_prior,
)
from ..data import Cells, DesignName, Source, design_attribute, one_analysis
from ..maxsprt import (
    Alternative,
    BoundaryLike,
    NullRatio,
    SpendingLike,
    boundary_attributes,
)
from ..surveillance import (
    NEEDS_DESIGN,
    Analysis,
    Detail,
    Protocol,
    TestedOutcomes,
    boundary_options_of,
    decide,
    known_outcomes,
    prepared_for_study,
    protocol_from,
    saved_options,
    stated_options,
    takes_protocol,
    warn_of_approximations,
)

_PRIORS = {
    "default": Prior(),
    "tight": Prior(mu_scale=0.5, sigma_scale=0.2),
    "wide": Prior(mu_scale=5, sigma_scale=1.5),
}
_INFERENCES, _FAMILIES, _ALPHAS = ("grid", "mle"), ("normal", "student_t"), (0.05, 0.01)
_DF = 4.0
_CHOICES = ("prior", "inference", "bias_family", "alpha", "n_controls")
LONG_NAMES = {
    "negative_control": "the outcome is a negative control",
    "llr": "log likelihood ratio against no effect, one-sided",
    "cv_calibrated": "calibrated critical value",
    "p_sequential_calibrated": "calibrated sequential p-value",
    "signal_calibrated": "this look crosses the threshold; untested where cv_calibrated is missing",
    "signals": "some look signals",
    "tested": "some look could be calibrated and tested, and no censored count may hide a signal",
    "signal_share": "share that signal, of the distinct analyses that could test the outcome",
    "robust": "signals under every combination of choices",
    "verdict": "how the outcome fares across the choices",
}


@takes_protocol("alpha", "inference")
def sensitivity(
    data: Source,
    *,
    protocol: Protocol | None = None,
    priors: Mapping[str, Prior] | None = None,
    inference: str | Sequence[str] = _INFERENCES,
    bias_family: str | Sequence[str] = _FAMILIES,
    alpha: ArrayLike = _ALPHAS,
    n_controls: ArrayLike | None = None,
    df: float = _DF,
    related: Related | None = None,
    covariates: Covariates | None = None,
    sigma_covariates: str | Sequence[str] | None = None,
    zeros: Zeros = Protocol.zeros,
    outcomes: Sequence[object] | None = None,
    leave_one_out: bool = Protocol.leave_one_out,
    min_controls: int = MIN_CONTROLS,
    min_events: int = Protocol.min_events,
    boundary: BoundaryLike = Protocol.boundary,
    spending: SpendingLike | None = None,
    first_test: int | None = None,
    design: DesignName | None = None,
    null_ratio: NullRatio = Protocol.null_ratio,
    alternative: Alternative = Protocol.alternative,
    seed: int = 0,
    progress: bool = True,
) -> xr.Dataset:
    """Exact calibrated thresholds and decisions over priors, fits, alphas and control sets.

    Parameters
    ----------
    data
        A Dataset from `read`, or anything that it reads. It needs sizes, as `surveil` does.
    protocol : Protocol, optional
        The options that are not varied. Its alpha and prior join the default ones that are tried;
        ``alpha`` and ``priors`` replace them all. A Student-t prior gives the default ``df``.
        Its ``inference`` and ``method`` are not used: the grid and exact thresholds stand for NUTS
        and Monte Carlo, without their noise.
    priors : mapping of name to Prior, optional
        Priors on μ and σ. By default "default", "tight" (scales 0.5 and 0.2) and "wide"
        (5 and 1.5). An MLE uses none, and so repeats along this axis.
    inference : {"grid", "mle", "nuts"} or several
        "grid" is the posterior without sampling noise, and is reweighted between priors.
    bias_family : {"normal", "student_t"} or both
    alpha : float or array_like
    n_controls : int or array_like, optional
        How many of the controls to use: by default all, and half. Smaller sets are random and
        nested in larger ones.
    df : float
        Of the Student-t.
    related, covariates, sigma_covariates, zeros
        As for `fit_bias`, in every fit. With related series or covariates each fit is by NUTS,
        and of a normal bias unless ``bias_family`` is given, since a Student-t is slower.
    outcomes, leave_one_out, min_controls, min_events, boundary, spending, first_test
        As for `surveil`.
    design, null_ratio, alternative, progress
        The same.
    seed : int
        Chooses the control sets, and seeds NUTS.

    Returns
    -------
    xarray.Dataset
        Over (prior, inference, bias_family, alpha, n_controls, outcome, look):
        ``cv_calibrated``, ``p_sequential_calibrated`` and ``signal_calibrated``; without look,
        ``signals`` and ``tested``. Over outcome: ``robust`` (it signals under all choices),
        ``signal_share`` and ``verdict``.
    """
    if alpha is _ALPHAS:
        alpha = (stated_options(protocol).get("alpha", Protocol.alpha), *_ALPHAS)
    alphas = [check.probability("alpha", a) for a in dict.fromkeys(check.vector("alpha", alpha))]
    exact = {"alpha": min(alphas), "method": "exact", "simulations": None}
    protocol = protocol_from(locals() | exact, "inference")
    if protocol.multiplicity:
        raise InputError("sensitivity shows each outcome's own signal: leave multiplicity out.")
    seed = check.seed_or_fresh(seed)
    data = prepared_for_study(protocol, one_analysis(data, design))
    own_prior = protocol.prior or Prior()
    priors = _with_own_prior(own_prior) if priors is None else priors
    if df is _DF and own_prior.df is not None:
        df = own_prior.df
    model = ModelOptions.checked(
        related=related, covariates=covariates, sigma_covariates=sigma_covariates, zeros=zeros
    )
    if model.needs_sampling:
        inference = "nuts" if inference is _INFERENCES else inference
        bias_family = "normal" if bias_family is _FAMILIES else bias_family
    named = dict(priors) if isinstance(priors, Mapping) else {}
    if not named or any(family_only(checked_prior(p, "grid")) != Prior() for p in named.values()):
        raise InputError(
            "priors must map names to Prior objects; vary the family with bias_family=."
        )
    controls = np.flatnonzero(data["negative_control"].values & Cells.of(data).usable.any(1))
    order = np.random.default_rng(seed).permutation(controls)
    axes: dict[str, list] = {
        "prior": list(named),
        "inference": _listed("inference", inference, ("grid", "mle", "nuts")),
        "bias_family": _listed("bias_family", bias_family, _FAMILIES),
        "alpha": alphas,
        "n_controls": _control_counts(n_controls, controls.size, min_controls),
    }
    for how in axes["inference"]:
        model.check_fit(how, Prior())
    chosen = np.ones(data.sizes["outcome"], dtype=bool)
    if outcomes is not None:
        chosen = np.isin(data["outcome"].astype(str), known_outcomes(data, outcomes))
    analysis = Analysis.of(protocol, TestedOutcomes.of(data, chosen))
    tested, evidence = analysis.data, analysis.evidence
    if not evidence.plans.exists.any():
        raise InputError(NEEDS_DESIGN)
    analysis.check()
    warn_of_approximations(analysis)

    def fits() -> Iterator[tuple[tuple, BiasFit]]:
        rest = (enumerate(axes[name]) for name in ("inference", "bias_family", "n_controls"))
        for (i, how), (j, family), (k, count) in itertools.product(*rest):
            flags = np.isin(np.arange(data.sizes["outcome"]), order[:count])
            subset, fit = data.assign(negative_control=("outcome", flags)), None
            for n, prior in enumerate([Prior()] if how == "mle" else named.values()):
                prior = replace(prior, bias_family=family, df=df if family == "student_t" else None)
                if fit is not None and how == "grid":
                    fit = with_prior(fit, prior)
                else:
                    fit = fit_controls(subset, how, prior, min_controls, seed, options=model)
                if (i, j, k, n) == (0, 0, 0, 0):
                    warn_of_fit(fit)
                yield (slice(None) if how == "mle" else n, i, j, k), fit

    cv, p = np.full((2, *map(len, axes.values()), *evidence.llr.shape), np.nan)
    left_open = np.zeros(cv.shape[:-1], dtype=bool)
    total = sum(1 if how == "mle" else len(named) for how in axes["inference"])
    total *= len(axes["bias_family"]) * len(axes["n_controls"])
    for (n, i, j, k), fit in track(fits(), "Sensitivity", total, progress):
        rules = [analysis.rule(Detail.DECISIONS, alpha=level) for level in axes["alpha"]]
        decide(rules, analysis.calibrators(fit))
        for a, rule in enumerate(rules):
            at, untested = (n, i, j, a, k), rule.record.cannot_signal | rule.undecided
            cv[at], p[at] = np.where(untested, np.nan, rule.record.cv), rule.record.p
            left_open[at] = rule.undecided.any(1)

    dims = (*_CHOICES, "outcome", "look")
    out = xr.Dataset(
        {"cv_calibrated": (dims, cv), "p_sequential_calibrated": (dims, p)},
        {**axes, "outcome": tested["outcome"], "look": tested["look"]},
    )
    out["llr"] = dims[-2:], evidence.llr
    out.update({name: tested[name] for name in ("negative_control", "blinded") if name in tested})
    settings = {
        "df": df,
        **saved_options(protocol, "leave_one_out", "min_controls", "min_events"),
        "model_options": json.dumps(model.described()) if model.described() else None,
        **boundary_attributes(boundary_options_of(protocol)),
        **saved_options(protocol, "null_ratio", "alternative"),
        **design_attribute(analysis.design.name),
    }
    described = json.dumps({name: asdict(prior) for name, prior in named.items()})
    return labelled(
        _summarised(out, left_open),
        LONG_NAMES,
        priors=described,
        method="exact",
        seed=seed,
        **settings,
    )


def _with_own_prior(prior: Prior) -> dict[str, Prior]:
    """The default priors, and a protocol's own if it is another. Its family is varied apart."""
    own = replace(prior, bias_family=Prior.bias_family, df=None)
    return _PRIORS if own in _PRIORS.values() else {"protocol": own, **_PRIORS}


def _listed(name: str, given: str | Sequence[str], options: tuple[str, ...]) -> list[str]:
    values = [given] if isinstance(given, str) else list(dict.fromkeys(given)) or [""]
    return [check.choice(name, value, options) for value in values]


def _control_counts(given: ArrayLike | None, available: int, min_controls: int) -> list[int]:
    if available < check.whole("min_controls", min_controls, minimum=1):
        raise InputError(
            f"These data have {available} usable negative controls; {min_controls} are needed."
        )
    if given is None:
        return [available, available // 2] if available // 2 > min_controls else [available]
    counts = dict.fromkeys(check.vector("n_controls", given))
    return [check.whole("n_controls", n, minimum=min_controls, maximum=available) for n in counts]


def _summarised(out: xr.Dataset, left_open: Bools) -> xr.Dataset:
    """An outcome is ``left_open`` where a censored count may have signalled."""
    out["signal_calibrated"] = out["p_sequential_calibrated"] <= out["alpha"]
    out["signals"] = out["signal_calibrated"].any("look")
    hidden = ~out["signals"] & xr.DataArray(left_open, dims=(*_CHOICES, "outcome"))
    out["tested"] = out["cv_calibrated"].notnull().any("look") & ~hidden
    # An MLE repeats along the priors, and must count once.
    distinct = (out["inference"] != "mle") | (out["prior"] == out["prior"].values[0])
    tested = (out["tested"] & distinct).sum(_CHOICES)
    share = out["signal_share"] = (out["signals"] & distinct).sum(_CHOICES) / tested.where(
        tested > 0
    )
    out["robust"] = out["signals"].all(_CHOICES)
    complete = out["tested"].all(_CHOICES)
    verdicts = {
        "always signals": out["robust"],
        "signals where tested": share == 1,
        "sometimes signals": share > 0,
        "never signals": complete,
        "no signal where tested": tested > 0,
    }
    out["verdict"] = "outcome", np.select(list(verdicts.values()), list(verdicts), "not tested")
    if incomplete := int((~complete).sum()):
        warn(f"{incomplete} outcomes could not be tested under some choices: see 'tested'.")
    return out
