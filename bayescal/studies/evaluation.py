"""`evaluate`: what each rule would have found, had there been something to find."""

from collections import defaultdict
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from scipy import special

from .._support import (
    Bools,
    Floats,
    InputError,
    check,
    collected_warnings,
    distribute,
    labelled,
    track,
    warn,
)
from ..bias import BiasFit, warn_of_fit
from ..data import VALUE_COLUMNS, Cells, Source, one_analysis
from ..surveillance import (
    Analysis,
    Detail,
    Protocol,
    TestedOutcomes,
    decide,
    design_for,
    warn_of_approximations,
    with_interval,
)
from .rules import Rules, StudyRule, checked_rules, described, naming

if TYPE_CHECKING:
    from distributed import Client

_USUAL: Rules = {"flat": {}, "constant_p": {"boundary": "constant_p"}}
_WITH_LIMITS = {
    "type_1_error": "share of tested controls that signal",
    "share_found": "share of tested planted effects that signal",
    "time_to_signal": "mean first signalling look, among the effects found",
    "coverage": "share of sequential intervals that hold the planted effect",
}
LONG_NAMES = {
    **_WITH_LIMITS,
    **{
        f"{n}_{end}": f"{end} confidence limit of {n}"
        for n in _WITH_LIMITS
        for end in ("lower", "upper")
    },
    "false_signals": "controls that signal as they are",
    "n_controls": "controls that the rule could test",
    "found": "planted effects that signal",
    "n_planted": "planted effects that the rule could test",
    "n_could_signal": "those of them whose boundary some possible data would have reached",
    "first_signal": "first signalling look, counted from 1; missing if there is none",
    "first_false_signal": "the same for the control as it is",
    "tested": "the planted effect was given a boundary at some look from the first test on",
    "n_censored": "planted effects not found, whose censored counts may hide a signal",
    "alpha": "the rule's nominal type 1 error",
}


class _Verdicts(NamedTuple):
    """Over (rate ratio, control). The first ratio is 1."""

    first_signal: Floats
    tested: Bools
    could_signal: Bools
    censored: Bools
    """No signal, but a censored count may hide one."""
    covered: Floats
    """By the sequential interval: 1 or 0, and missing where there is none."""


def evaluate(
    data: Source,
    *,
    rate_ratio: ArrayLike = (1.5, 2, 4),
    rules: Rules | None = None,
    alpha: float = Protocol.alpha,
    level: float = 0.95,
    client: "Client | None" = None,
    seed: int | None = None,
    progress: bool = True,
) -> xr.Dataset:
    """Plant known effects in your own negative controls, and see what each rule finds, and when.

    A control's expected count (or null odds) is divided by the rate ratio, and its estimate or
    profile is shifted. That gives an outcome with a true effect and a real bias. It is tested
    against a fit without the control that it came from.

    Parameters
    ----------
    data
        A Dataset from `read`, or anything that it reads. It needs sizes, as `surveil` does,
        unless the rules have the information design.
    rate_ratio : float or array_like
        The effects to plant.
    rules : mapping of name to Protocol or dict, optional
        A dict holds options of `surveil` and `fit_bias`, such as ``{"boundary": "constant_p"}``;
        it may have a ``protocol`` too.
        Unless it says otherwise a rule has ``inference="grid", method="exact"``, which leave
        no noise in a comparison; ``related``, ``covariates`` and ``model`` take NUTS.
        ``{"bias": Bias.normal(0, 0)}`` is uncalibrated. By default,
        the flat and constant-p boundaries.
    alpha, seed
        For the rules that do not give their own.
    level : float
        Of the intervals, which treat the controls as independent. All rules see the same
        controls, so a difference between two is surer than their intervals suggest.
    client : dask.distributed.Client, optional
        Run the rules on a cluster.
    progress : bool

    Returns
    -------
    xarray.Dataset
        Over rule: ``false_signals`` of ``n_controls``, and ``type_1_error``. Over (rule,
        rate_ratio): ``found`` of ``n_planted``, ``n_could_signal``, ``share_found``, and
        ``time_to_signal``, the mean look of those found. The three rates have ``_lower`` and
        ``_upper``. Over outcome too: ``first_signal``, ``first_false_signal`` and ``tested``.
        An outcome whose censored counts may hide a signal (``n_censored``) counts as not found,
        and in the upper limits as found. A rule with ``sequential_interval`` adds ``coverage``.
    """
    ratios = np.array(list(dict.fromkeys(check.vector("rate_ratio", rate_ratio).tolist())))
    for ratio in ratios:
        check.between("rate_ratio", ratio, 0.001, 1000)
    level, seed = check.probability("level", level), check.seed_or_fresh(seed)
    checked = checked_rules(_USUAL if rules is None else rules, alpha=alpha, seed=seed)
    data, trials = one_analysis(data), {}
    batches: dict[object, list[StudyRule]] = defaultdict(list)
    for rule in checked:
        with naming(rule.name):
            if rule.protocol.multiplicity:
                raise InputError(
                    "Planted effects are tested one by one, and form no family. For Holm's "
                    "strictest step divide alpha by the number of outcomes, or use run_study."
                )
            prepared = rule.prepared(data)
        if rule.protocol.design not in trials:
            trials[rule.protocol.design] = _Trial.of(prepared, ratios)
        batches[rule.fit_key if client is None else rule.name].append(rule)
    trial = trials[checked[0].protocol.design]
    names = trial.controls.data["outcome"]
    if not all(each.controls.data["outcome"].equals(names) for each in trials.values()):
        raise InputError("Some controls have data under only some of the designs: exclude them.")
    jobs = [
        (trials[some[0].protocol.design], some, progress and client is None)
        for some in batches.values()
    ]
    verdicts: dict[str, _Verdicts] = {}
    heard = []
    finished = distribute(_job, jobs, client=client, workers=1)
    for some, messages in track(finished, "Rules", len(jobs), progress and client is not None):
        verdicts |= some
        heard += messages
    for message in dict.fromkeys(heard):
        warn(message)
    coords = {
        "rule": [rule.name for rule in checked],
        "rate_ratio": ratios,
        "outcome": names.values,
    }
    out = _summarised(
        [verdicts[rule.name] for rule in checked], coords, trial.data.sizes["look"], level
    )
    out["alpha"] = "rule", [rule.protocol.alpha for rule in checked]
    _warn_if_untested(out)
    settings = {"looks": trial.data.sizes["look"], "level": level, "seed": seed}
    return labelled(out, LONG_NAMES, rules=described(checked), **settings)


@dataclass(frozen=True, eq=False)
class _Trial:
    """The controls of some data, with effects planted in them."""

    data: xr.Dataset
    controls: TestedOutcomes
    ratios: Floats
    """From 1."""
    planted: TestedOutcomes
    """The controls at each ratio in turn. They keep their names, so are left out of their fits."""

    @classmethod
    def of(cls, data: xr.Dataset, ratios: Floats) -> "_Trial":
        chosen = data["negative_control"].values & Cells.of(data).usable.any(1)
        if not chosen.any():
            raise InputError("Effects are planted in negative controls, and these data have none.")
        design, ratios = design_for(data), np.r_[1, ratios]
        values, reshared = (
            data[[name for name in VALUE_COLUMNS if name in data]],
            design.reshared_looks(data),
        )
        controls = TestedOutcomes.of(values, chosen, reshared)
        each = [design.against(controls.data, controls.cells, 1 / ratio) for ratio in ratios]
        return cls(
            data, controls, ratios, TestedOutcomes.of(xr.concat(each, "outcome"), None, reshared)
        )

    def verdicts(self, protocol: Protocol, fit: BiasFit, progress: bool) -> _Verdicts:
        # Warnings count the user's own outcomes, not their copies.
        unplanted = Analysis.of(protocol, self.controls)
        unplanted.check()
        warn_of_approximations(unplanted)
        truth = np.repeat(self.ratios, self.controls.data.sizes["outcome"])
        analysis = Analysis.of(protocol, self.planted, planted=truth)
        analysis.check_statistic()
        rule = analysis.rule(Detail.DECISIONS)
        extras = analysis.extras(rule, np.zeros(truth.size, dtype=bool))
        decide([rule], analysis.calibrators(fit), then=extras.note, progress=progress)
        record, due = rule.record, int(protocol.first_test or 1) - 1
        signals, decided = record.signal.any(1), ~np.isnan(record.p[:, due:])

        def by_ratio(values: ArrayLike) -> np.ndarray:
            return np.reshape(values, (self.ratios.size, -1))

        return _Verdicts(
            first_signal=by_ratio(np.where(signals, record.signal.argmax(1) + 1, np.nan)),
            tested=by_ratio(decided.any(1)),
            could_signal=by_ratio((decided & ~record.cannot_signal[:, due:]).any(1)),
            censored=by_ratio(~signals & rule.undecided.any(1)),
            covered=by_ratio(extras.covered(np.log(truth))),
        )


def _job(
    trial: _Trial, rules: list[StudyRule], progress: bool
) -> tuple[dict[str, _Verdicts], list[str]]:
    """Rules that share a fit; and the warnings, which a worker could not show."""
    verdicts = {}
    with collected_warnings() as messages:
        fit = rules[0].fit(trial.data)
        if rules[0].given is None:
            warn_of_fit(fit)
        for rule in rules:
            with naming(rule.name):
                verdicts[rule.name] = trial.verdicts(rule.protocol, fit, progress)
    return verdicts, messages


def _summarised(
    verdicts: list[_Verdicts], coords: dict, last_look: int, level: float
) -> xr.Dataset:
    first, tested, able, censored, covered = (
        np.array(each) for each in zip(*verdicts, strict=True)
    )
    dims = tuple(coords)
    out = xr.Dataset(
        {
            "false_signals": ("rule", np.isfinite(first[:, 0]).sum(1)),
            "n_controls": ("rule", tested[:, 0].sum(1)),
            "found": (dims[:2], np.isfinite(first[:, 1:]).sum(2)),
            "n_planted": (dims[:2], tested[:, 1:].sum(2)),
            "n_could_signal": (dims[:2], able[:, 1:].sum(2)),
            "n_censored": (dims[:2], censored[:, 1:].sum(2)),
        },
        coords,
    )
    for name, signals, n, hidden in (
        ("type_1_error", out["false_signals"], out["n_controls"], censored[:, 0].sum(1)),
        ("share_found", out["found"], out["n_planted"], out["n_censored"]),
    ):
        out.update(with_interval(name, signals, n, level))
        out[f"{name}_upper"] = with_interval(name, signals + hidden, n, level)[f"{name}_upper"]
    if not np.isnan(covered).all():
        each = xr.DataArray(covered[:, 1:], dims=dims)
        out.update(with_interval("coverage", each.sum("outcome"), each.count("outcome"), level))
    looks, n = xr.DataArray(first[:, 1:], dims=dims), out["found"]
    mean = looks.sum("outcome") / n.where(n > 0)
    variance = ((looks - mean) ** 2).sum("outcome") / (n - 1).where(n > 1)
    half = special.stdtrit(n - 1, (1 + level) / 2) * np.sqrt(variance / n)
    return out.assign(
        time_to_signal=mean,
        time_to_signal_lower=np.maximum(mean - half, 1),
        time_to_signal_upper=np.minimum(mean + half, last_look),
        first_signal=looks,
        first_false_signal=(("rule", "outcome"), first[:, 0]),
        tested=(dims, tested[:, 1:]),
    )


def _warn_if_untested(out: xr.Dataset) -> None:
    fewest = np.minimum(out["n_planted"].values.min(1), out["n_controls"].values)
    if (missed := out.sizes["outcome"] - int(fewest.min())) > 0:
        warn(
            f"Rule {out['rule'].values[fewest.argmin()].item()!r} could not test {missed} "
            f"of {out.sizes['outcome']} controls, for want of a bias fit, a size, or data from its "
            "first test on. They are left out of its rates: see 'tested'."
        )
    if hidden := int(out["n_censored"].max()):
        warn(
            f"Censored counts may hide the signals of up to {hidden} planted effects. They count "
            "as not found, except in the upper limits: see 'n_censored'."
        )
