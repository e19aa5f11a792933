"""From people to signals. A campaign's outcomes are independent, so each is a replicate."""

import re

import numpy as np
import pytest
from campaign import DESIGNS, campaign, counts, dates

import bayescal as bc

LOOKS = dates(np.arange(14, 127, 14))
NO_BIAS = bc.Bias.normal(0, 0)
OPTIONS = {"bias": NO_BIAS, "method": "exact", "progress": False}


def signals(design, outcomes, **truth):
    made = campaign(5, outcomes=outcomes, rate=20_000, **truth)
    data = counts(made, design, LOOKS, LOOKS[-1])
    result = bc.surveil(data, spending=bc.AlphaSpending(), **OPTIONS)
    return result.signal.any("look").mean().item(), result.alpha_spent.max("look").mean().item()


@pytest.mark.slow
@pytest.mark.parametrize("design", DESIGNS)
def test_false_signals_are_as_common_as_the_alpha_spent(design):
    outcomes = 600
    # A season would mislead the other two.
    rate, spent = signals(design, outcomes, season=0.7 * (design == "concurrent"))
    assert 0.02 < spent <= 0.05
    assert abs(rate - spent) < 3 * np.sqrt(spent * (1 - spent) / outcomes)


@pytest.mark.parametrize("design", DESIGNS)
def test_a_fourfold_risk_is_found(design):
    assert signals(design, 40, ratio=4)[0] > 0.8


@pytest.mark.slow
@pytest.mark.parametrize("spending", [None, bc.AlphaSpending()])
@pytest.mark.parametrize("design", DESIGNS)
def test_week_by_week_with_a_removal_and_an_outcome_without_cases(design, spending, recwarn):
    made = campaign(6, outcomes=3, rate=20_000, ratio=4)
    cases = made.cases[made.cases.outcome != "o2"]
    doubted = (cases.outcome == "o1") & (cases.known_date < LOOKS[5])
    made.cases = cases.assign(removed_date=np.where(doubted, str(LOOKS[6]), ""))
    result = None
    for look in LOOKS:
        data = counts(made, design, LOOKS, look, planned_size=120, accept_falls=True)
        if result is None:
            result = bc.surveil(data, spending=spending, **OPTIONS)
            continue
        before, result = result, bc.update(result, data, bias=NO_BIAS, progress=False)
        past = {"look": LOOKS[look > LOOKS]}
        assert result.signal.sel(past).equals(before.signal.sel(past))
    np.testing.assert_array_equal(result.observed, data.observed)
    assert result.signal.sel(outcome="o0").any()
    assert not result.signal.sel(outcome="o2").any()
    assert result.revision.sel(outcome="o1", look=LOOKS[6]).item()
    assert result.doses[0, -1] == 2000
    assert not [w for w in recwarn if re.search("changed share|starts at look", str(w.message))]


def test_a_week_without_a_case_to_test_is_recorded_once():
    made = campaign(6, outcomes=2)
    first, second = (counts(made, "self_controlled", LOOKS, x, planned_size=50) for x in LOOKS[:2])
    result = bc.update(bc.surveil(first, **OPTIONS), second, bias=NO_BIAS)
    assert result.status.values[0, :3].tolist() == ["not tested", "not tested", "planned"]
    with pytest.raises(bc.InputError, match="no look after the last"):
        bc.update(result, second, bias=NO_BIAS)
