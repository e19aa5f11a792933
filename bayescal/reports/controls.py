"""The check on negative controls: do outcomes with no effect signal too often?"""

from dataclasses import dataclass

import numpy as np
import xarray as xr
from scipy import special

from ..bias import tail_df
from ..surveillance import APPLIED, BiasRecord, State, error_rates
from . import wording

_RULES = {"calibrated_maxsprt": "Allowing for bias, as in this report", "maxsprt": "Ignoring bias"}


@dataclass(frozen=True)
class Rate:
    rule: str
    signals: str
    share: str


@dataclass(frozen=True)
class ControlsCheck:
    group: str
    verdict: str
    worrying: bool
    """The check failed, or could not be made."""
    remarks: list[str]
    rates: list[Rate]
    signalled: list[tuple[str, str]]
    """Controls, each with when it first signalled."""


def check_controls(state: State, group: str) -> ControlsCheck:
    result, control = state.table, state.table["negative_control"].values
    rates = error_rates(result).to_dataframe().to_dict("index")
    own, spent = rates["calibrated_maxsprt"], _spent_on_controls(result, state.protocol.alpha)
    tested, able = int(own["n_controls"]), int(own["n_could_signal"])
    too_many = own["type_1_error_lower"] > spent
    if not able:
        verdict = "No negative control was tested here, so the false signal rate is unchecked."
    else:
        due = f"about {wording.rounded(n, 2)}" if (n := spent * tested) >= 0.01 else "under 0.01"
        verdict = (
            f"{own['signals']} of {wording.several(tested, 'negative control')} signalled, where "
            f"chance alone would give {due} by now."
        )
        if too_many:
            verdict += " That is clearly too many, so signals here may be due to bias."
        elif own["signals"] > n:
            verdict += " The difference may well be chance."
    remarks = [_describe_bias(result, state.bias)]
    if able < tested:
        remarks.append(f"Only {able} of them could have signalled, which flatters the rate.")
    if untested := int(control.sum()) - tested:
        remarks.append(f"{wording.several(untested, 'control')} could not be tested.")
    if tested and state.bias.inference != "stated":
        remarks.append(
            "Each control was tested against a bias estimated without it."
            if state.protocol.leave_one_out
            else "Each control helped to estimate its own bias, which flatters the rate."
        )
    signals, looks = result["signal_calibrated"].values, result["look"].values
    signalled = [
        (str(result["outcome"].values[i]), wording.when(looks[signals[i].argmax()]))
        for i in np.flatnonzero(control & signals.any(1))
    ]
    shown = [_rate(name, rates[rule]) for rule, name in _RULES.items() if rates[rule]["n_controls"]]
    return ControlsCheck(group, verdict, bool(too_many or not able), remarks, shown, signalled)


def _spent_on_controls(result: xr.Dataset, alpha: float) -> float:
    """Their mean chance of a false signal so far. Early on, alpha itself would pass any data."""
    if "alpha_spent_calibrated" not in result:
        return alpha
    tested = result["negative_control"].values & np.isin(result["status"].values, APPLIED).any(1)
    spent = np.fmax.reduce(result["alpha_spent_calibrated"].values[tested], axis=1)
    # A boundary that was given, or accrual that ran ahead, may spend more than was promised.
    return float(np.fmin(spent, alpha).mean()) if spent.size else 0.0


def _rate(rule: str, rates: dict) -> Rate:
    share, lower, upper = (
        wording.percent(rates[f"type_1_error{end}"]) for end in ("", "_lower", "_upper")
    )
    return Rate(
        rule, f"{rates['signals']} of {rates['n_controls']}", f"{share} ({lower} to {upper})"
    )


def _describe_bias(result: xr.Dataset, bias: BiasRecord) -> str:
    if not (fitted := np.flatnonzero(result["mu"].notnull().values)).size:
        return "The bias could not be estimated at any look."
    mu, sigma, controls, look = (
        result[name].values[fitted[-1]] for name in ("mu", "sigma", "n_controls", "look")
    )
    reach = sigma * special.stdtrit(min(tail_df(bias.prior), 1e6), 0.975)
    source = (
        "By the bias that the analyst stated"
        if bias.inference == "stated"
        else f"Judging by {wording.several(int(controls), 'control')} {wording.when(look)}"
    )
    text = f"{source}, an outcome with no effect typically shows a ratio of {wording.ratio(mu)}"
    if "outcome_mu" in result:
        return f"{text}. Each outcome was given a bias of its own."
    if reach < 0.005:
        return f"{text}."
    return (
        f"{text}, and most lie between {wording.ratio(mu - reach)} and {wording.ratio(mu + reach)}."
    )
