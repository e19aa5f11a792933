"""`run_study`: scenarios × replicates × rules, with a checkpoint to resume from."""

import json
import os
import time
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import fields
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from ..._support import (
    Floats,
    InputError,
    check,
    collected_warnings,
    distribute,
    labelled,
    track,
    warn,
)
from ...bias import Prior, checked_prior, to_json
from ...data import VALUE_COLUMNS, read_netcdf, write_netcdf
from ...maxsprt import checked_engine
from ...surveillance import Protocol, hypothesis_of
from ..rules import Rules, StudyRule, checked_rules, described
from .replicate import MEASURES, OF_INTERVALS, RULES, run_replicate
from .scenario import Scenario, design_name
from .simulating import simulate

if TYPE_CHECKING:
    from distributed import Client


_OPTIONAL = ("size_spread", "accrual", "zeros", "generator", "historical_events", "shares")
_SUMMARIES = {
    "type_1_error": "share of null outcomes that signal",
    "type_2_error": "share of outcomes with a true effect that never signal",
    "time_to_signal": "mean first signalling look, among outcomes that signal",
    "mean_count": "mean (exposed) events by the last look",
    "familywise_error": "chance of any false signal among all of a replicate's outcomes",
    "false_discovery_rate": "mean share of a replicate's signals that are false",
    "coverage": "share of sequential intervals that hold the true ratio",
}
LONG_NAMES = {
    **_SUMMARIES,
    **{f"{name}_se": f"Monte Carlo standard error of {name}" for name in _SUMMARIES},
    "signal_rate": "share of one replicate's outcomes that signal",
    "untested": "share of looks that the rule could not test: no row, no cases, or no bias fit",
}
_KIND = "study checkpoint"
_DIMS = ("scenario", "replicate", "measure", "rule", "rate_ratio")


def run_study(
    scenarios: Scenario | Sequence[Scenario] | Mapping[str, Scenario],
    *,
    rules: Rules | None = None,
    replicates: int = 100,
    alpha: float = Protocol.alpha,
    prior: Prior | None = None,
    seed: int = 0,
    checkpoint: str | os.PathLike[str] | None = None,
    workers: int | None = None,
    client: "Client | None" = None,
    progress: bool = True,
) -> xr.Dataset:
    """Measure each rule's errors and time to signal by simulation.

    Parameters
    ----------
    scenarios : Scenario, or a sequence or mapping of them
        All with the same rate ratios. See `study_scenarios`.
    rules : mapping of name to Protocol or dict, optional
        As for `evaluate`. By default "unadjusted" and "maxsprt", and each calibrated by the MLE
        and by the (grid) posterior, as ``surveil(method="exact", leave_one_out=False)`` decides.
    replicates : int
    alpha : float
    prior : Prior, optional
        The model that is fitted, whatever the truth. The MLE uses its bias family. A rule may
        give its own, and its own alpha.
    seed : int
        A replicate's data depend only on this, its scenario and its number.
    checkpoint : path, optional
        Progress is saved here, and a run with the same settings resumes from it.
    workers : int, optional
        Local processes: one for each core unless given.
    client : dask.distributed.Client, optional
        Run on a cluster instead.
    progress : bool

    Returns
    -------
    xarray.Dataset
        ``type_1_error`` over (scenario, rule); ``type_2_error`` and ``time_to_signal`` over
        rate_ratio too; ``mean_count``; each with ``_se``. ``signal_rate`` has every replicate,
        and ``untested`` the looks that a rule had to pass over. The scenarios' settings are
        coordinates. If a rule has ``multiplicity`` its signals are the adjusted ones, over all
        the outcomes, and every rule gets ``familywise_error`` and ``false_discovery_rate``.
        ``sequential_interval`` adds ``coverage``. Type 1 error is at a rate ratio of 1 under any
        margin; that at the margin itself is in ``signal_rate``.
    """
    named, prior = _named(scenarios), checked_prior(prior, "grid")
    replicates = check.whole("replicates", replicates, minimum=2, maximum=1_000_000)
    seed = check.seed_or_fresh(seed)
    checked_engine("exact", None, None, alpha)
    if workers is not None:
        check.whole("workers", workers, minimum=1)
        if client is not None:
            raise InputError("Give workers or client, not both.")
    texts = [_described(scenario) for scenario in named.values()]
    ratios = next(iter(named.values())).rate_ratios
    settings = {
        "replicates": replicates,
        "alpha": float(alpha),
        "prior": to_json(prior),
        "seed": seed,
    }
    own = [] if rules is None else checked_rules(rules, alpha=alpha, prior=prior, seed=seed)
    if any(isinstance(rule.protocol.null_ratio, Mapping) for rule in own):
        raise InputError("Simulated outcomes are all alike, so null_ratio must be one number.")
    if own:
        settings["rules"] = described(own)
    with_intervals = any(rule.protocol.sequential_interval for rule in own)
    measures = MEASURES + OF_INTERVALS if with_intervals else MEASURES
    names = list(RULES if rules is None else rules)
    shape = len(named), replicates, len(measures), len(names), len(ratios)
    done = Checkpoint(checkpoint, {"scenarios": texts, **_generated(named), **settings}, shape)

    jobs, ordered = [], list(named.values())
    # Replicate by replicate, so that an unfinished run covers all scenarios alike.
    for replicate, index in np.argwhere(np.isnan(done.values[:, :, 0, 0, 0].T)).tolist():
        entropy = [seed, zlib.crc32(texts[index].encode()), replicate]
        own_seed = int(np.random.SeedSequence(entropy).generate_state(1, np.uint64)[0]) // 2
        jobs.append((index, replicate, ordered[index], own_seed, alpha, prior, rules))
    heard = []
    finished = distribute(_job, jobs, client=client, workers=workers)
    try:
        for index, replicate, values, messages in track(
            finished, "Replicates", len(jobs), progress
        ):
            done.record(index, replicate, values)
            heard += messages[:1]
    finally:
        finished.close()  # Ctrl-C while a result is being recorded must stop the workers too.
        done.write()
    if heard:
        warn(f"{len(heard)} replicates gave warnings, such as: {heard[0]}")
    out = _summarise(done.values, named, names, own)
    if never := np.argwhere(out["untested"].values == 1).tolist():
        warn(
            f"Rule {names[never[0][1]]!r} could test nothing in scenario "
            f"{list(named)[never[0][0]]!r}, so its error rates there mean nothing: see 'untested'."
        )
    return labelled(out, LONG_NAMES, **settings)


def _described(scenario: Scenario) -> str:
    """It seeds the replicates, so options that a scenario does not use must leave it as it was."""
    values = {field.name: getattr(scenario, field.name) for field in fields(scenario)}
    values["generator"] = scenario.generator and design_name(scenario)
    unused = {name for name in _OPTIONAL if values[name] == getattr(Scenario, name)}
    return json.dumps({name: value for name, value in values.items() if name not in unused})


def _generated(named: dict[str, Scenario]) -> dict[str, list[int]]:
    """A checksum of what each of the user's generators gives, so that an edited one is noticed."""
    with collected_warnings():
        samples = [simulate(each, seed=0) for each in named.values() if each.generator]
    sums = [
        zlib.crc32(b"".join(data[name].values.tobytes() for name in VALUE_COLUMNS if name in data))
        for data in samples
    ]
    return {"generator": sums} if sums else {}


def _job(index: int, replicate: int, *arguments: Any) -> tuple[int, int, Floats, list[str]]:
    with collected_warnings() as messages:
        return index, replicate, run_replicate(*arguments), messages


def _named(
    scenarios: Scenario | Sequence[Scenario] | Mapping[str, Scenario],
) -> dict[str, Scenario]:
    if isinstance(scenarios, Mapping):
        named = {str(name): scenario for name, scenario in scenarios.items()}
    else:
        listed = list(scenarios) if isinstance(scenarios, Sequence) else [scenarios]
        if not all(isinstance(scenario, Scenario) for scenario in listed):
            listed = []
        named = {str(scenario): scenario for scenario in listed}
        if len(named) < len(listed):
            raise InputError("Some scenarios would get the same label: name them in a mapping.")
    if not named or not all(isinstance(scenario, Scenario) for scenario in named.values()):
        raise InputError("scenarios must be Scenario objects, as from study_scenarios('paper').")
    if len({scenario.rate_ratios for scenario in named.values()}) > 1:
        raise InputError("All scenarios of one study must have the same rate_ratios.")
    return named


def _summarise(
    values: Floats, named: dict[str, Scenario], rules: list[str], own: list[StudyRule]
) -> xr.Dataset:
    scenarios = list(named.values())
    coords: dict[str, Any] = {
        "scenario": list(named),
        "replicate": np.arange(values.shape[1]),
        "measure": list(MEASURES + OF_INTERVALS)[: values.shape[2]],
        "rule": rules,
        "rate_ratio": list(scenarios[0].rate_ratios),
    }
    each = xr.DataArray(values, coords, tuple(coords)).to_dataset("measure")
    rate = each["signal_rate"]
    mean_rate = rate.mean("replicate")
    mean_rate = mean_rate.where(mean_rate > 0)
    time = each["signal_look"].mean("replicate") / mean_rate
    # Outcomes of one replicate share a bias fit, so errors come from spread between replicates.
    per_replicate = {
        "type_1_error": rate.sel(rate_ratio=1, drop=True),
        "type_2_error": (1 - rate).where(rate["rate_ratio"] != 1),
        # A ratio of two means, linearised.
        "time_to_signal": time + (each["signal_look"] - time * rate) / mean_rate,
        "mean_count": each["count"].isel(rule=0, drop=True).mean("rate_ratio"),
    }
    if any(rule.protocol.multiplicity for rule in own):
        null = [hypothesis_of(rule.protocol).is_null(rate["rate_ratio"].values) for rule in own]
        false = (rate * xr.DataArray(null, dims=("rule", "rate_ratio"))).sum("rate_ratio")
        per_replicate["familywise_error"] = false > 0
        per_replicate["false_discovery_rate"] = false / rate.sum("rate_ratio").where(false > 0, 1)
    if "covered" in each:
        share = each["with_interval"].mean("replicate")
        coverage = each["covered"].mean("replicate") / (share := share.where(share > 0))
        per_replicate["coverage"] = (
            coverage + (each["covered"] - coverage * each["with_interval"]) / share
        )
    out = xr.Dataset(
        {"signal_rate": rate, "untested": each["untested"].mean(["replicate", "rate_ratio"])}
    )
    for name, measure in per_replicate.items():
        out[name] = measure.mean("replicate", skipna=False)
        out[f"{name}_se"] = measure.std("replicate", ddof=1, skipna=False) / np.sqrt(
            values.shape[1]
        )
    columns = {
        "design": [design_name(s) for s in scenarios],
        "study_size": [s.size for s in scenarios],
        "mu": [s.mu for s in scenarios],
        "sigma": [s.sigma for s in scenarios],
        "df": [s.df or np.inf for s in scenarios],
        "looks": [s.looks for s in scenarios],
        "size_spread": [s.size_spread for s in scenarios],
        "zeros": [s.zeros for s in scenarios],
        "n_outcomes": [s.n_outcomes for s in scenarios],
        "n_controls": [s.n_outcomes if s.n_controls is None else s.n_controls for s in scenarios],
    }
    return out.assign_coords({name: ("scenario", column) for name, column in columns.items()})


class Checkpoint:
    """A study's finished replicates, kept on disk. ``values`` is NaN for those to come."""

    def __init__(
        self, path: str | os.PathLike[str] | None, settings: dict[str, Any], shape: tuple[int, ...]
    ) -> None:
        self._path, self._settings = path, json.dumps(settings)
        self._due = 0.0
        self.values: Floats = np.full(shape, np.nan)
        if path is not None and Path(path).exists():
            self.values = self._resume(path)
        self.write()  # An unwritable path should fail now, not an hour in.

    def _resume(self, path: str | os.PathLike[str]) -> Floats:
        kind, tree = read_netcdf(path)
        if kind != _KIND:
            raise InputError(f"{path} is not a study checkpoint, and is left as it is.")
        then, now = json.loads(tree.attrs["settings"]), json.loads(self._settings)
        if differing := [name for name in now | then if then.get(name) != now.get(name)]:
            raise InputError(
                f"The checkpoint {path} was made with other settings ({', '.join(differing)}). "
                "Use those, or another path."
            )
        return tree.to_dataset()["values"].values

    def record(self, scenario: int, replicate: int, values: Floats) -> None:
        self.values[scenario, replicate] = values
        if time.monotonic() >= self._due:
            self.write()

    def write(self) -> None:
        if self._path is not None:
            started = time.monotonic()
            saved = xr.Dataset({"values": (_DIMS, self.values)}, attrs={"settings": self._settings})
            write_netcdf(saved, self._path, kind=_KIND)
            # A kill loses five seconds at most; a quick disk makes that less.
            ended = time.monotonic()
            self._due = ended + min(30 * (ended - started), 5)
