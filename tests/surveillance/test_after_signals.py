"""Control over many outcomes, and estimates that allow for stopping."""

import numpy as np
import pytest
from scipy import stats
from untidy import dataset, quiet_surveil

import bayescal as bc
from bayescal.surveillance.testing.multiplicity import _adjusted

BIAS = bc.Bias.normal(0.2, 0.2)


def counts(log_ratios, rng, size=8, looks=5):
    rate = np.exp(log_ratios + rng.normal(0.2, 0.2, len(log_ratios)))[:, None] * size
    observed = rng.poisson(rate, (len(rate), looks)).cumsum(1)
    return dataset(observed=observed, expected=size * np.arange(1, looks + 1))


def test_adjustments_equal_rs():
    """p.adjust(c(0.01, 0.04, 0.03, 0.005)), worked by hand."""
    p = np.array([[0.01], [0.04], [0.03], [0.005]])
    assert _adjusted(p, "holm").ravel() == pytest.approx([0.03, 0.06, 0.06, 0.02])
    assert _adjusted(p, "benjamini_hochberg").ravel() == pytest.approx([0.02, 0.04, 0.04, 0.02])


@pytest.mark.slow
@pytest.mark.parametrize("alternative", ["greater", "two_sided"])
@pytest.mark.parametrize("spending", [None, bc.AlphaSpending(shape="obrien_fleming")])
def test_the_anytime_p_value_is_valid_at_every_level(spending, alternative):
    data = counts(np.zeros(2000), np.random.default_rng(1), looks=3)
    options = {"spending": spending, "alternative": alternative, "alpha": 0.2}
    result = quiet_surveil(data, 0.2, 0.2, multiplicity="holm", **options)
    p = result.p_anytime_calibrated[:, -1]
    assert ((p <= 0.2) == result.signal_calibrated.any("look")).all()
    for level in (0.01, 0.05, 0.2):
        error = np.sqrt(level * (1 - level) / p.size)
        assert level / 3 < (p <= level).mean() <= level + 3 * error


def test_the_family_is_the_outcomes_of_interest_even_if_untested():
    data = counts(np.log([6, 1, 1, 1, 1]), np.random.default_rng(2))
    data["negative_control"][1] = True
    data["observed"][2] = np.nan
    data["observed"][:, -1] = np.nan
    result = bc.surveil(bc.read(data, exclude=[3]), bias=BIAS, method="exact", multiplicity="holm")
    lowest = result.p_sequential_calibrated[0, :-1].to_series().cummin()
    assert result.p_adjusted_calibrated[0, :-1].values == pytest.approx(3 * lowest.values)
    assert result.p_adjusted_calibrated[1:4].isnull().all()
    assert not result.signal_adjusted_calibrated[:, -1].any()
    assert bc.to_frame(result).signal_adjusted_calibrated.notna().sum() == 8


def test_an_outcome_that_joins_a_family_warns():
    data = counts(np.zeros(3), np.random.default_rng(2))
    first = data.isel(outcome=[0, 1]).assign(observed=data.observed.where(data.look == 1))
    result = bc.surveil(first, bias=BIAS, method="exact", multiplicity="holm")
    with pytest.warns(bc.BayescalWarning, match="join after multiplicity|were revised"):
        bc.update(result, data, bias=BIAS)


def test_one_look_gives_the_exact_poisson_interval():
    data = dataset(observed=[[0], [3], [20]], expected=4)
    result = quiet_surveil(data, 0, 0, sequential_interval=0.9, null_ratio=2)
    k = data.observed.values[:, 0]
    lower = np.nan_to_num(stats.gamma.ppf(0.05, k))
    assert np.exp(result.estimate_sequential_lower.values) == pytest.approx(lower / 4, rel=1e-4)
    upper = stats.gamma.ppf(0.95, k + 1)
    assert np.exp(result.estimate_sequential_upper.values) == pytest.approx(upper / 4, rel=1e-4)


def test_one_normal_look_gives_the_calibrated_interval():
    data = dataset(log_rr=[[1.5]], se_log_rr=0.1)
    result = quiet_surveil(data, 0.2, 0.2, sequential_interval=0.95, design="information")
    found = [
        result[f"estimate_sequential_calibrated{end}"].item() for end in ("_lower", "", "_upper")
    ]
    assert found == pytest.approx(stats.norm.ppf([0.025, 0.5, 0.975], 1.3, 0.05**0.5), abs=1e-4)


@pytest.mark.parametrize(("ratio", "alternative"), [(1.8, "greater"), (0.55, "two_sided")])
def test_the_estimate_at_the_stop_is_median_unbiased_and_its_interval_covers(ratio, alternative):
    n, truth = 300, np.log(ratio)
    data = counts(np.full(n, truth), np.random.default_rng(3))
    options = {"alternative": alternative, "boundary": "constant_p", "sequential_interval": 0.8}
    result = quiet_surveil(data, 0.2, 0.2, **options)
    estimate, lower, upper = (
        result[f"estimate_sequential_calibrated{end}"] for end in ("", "_lower", "_upper")
    )
    assert (estimate > truth).mean() == pytest.approx(0.5, abs=3 * 0.5 / n**0.5)
    for missed in (lower > truth, upper < truth):
        assert 0.03 < missed.mean() < 0.1 + 3 * 0.3 / n**0.5
    late = result.first_signal_calibrated > 1
    at_signal = result.estimate.where(result.look == result.first_signal_calibrated).max("look")
    assert (np.abs(estimate) < np.abs(at_signal - 0.2) + 0.02)[late].mean() > 0.9


def test_an_adjusted_signal_stands_when_outcomes_join():
    observed = np.array([[9.0, 10]] + [[3, 6]] * 20)
    data = dataset(observed=observed, expected=[3.0, 6])
    first = data.isel(outcome=[0, 1]).assign(observed=lambda d: d.observed.where(d.look == 1))
    options = {"bias": bc.Bias.normal(0, 0), "method": "exact", "multiplicity": "holm"}
    with pytest.warns(bc.BayescalWarning, match="Earlier adjusted signals stand"):
        result = bc.update(bc.surveil(first, **options), data.sel(look=[2]), bias=options["bias"])
    assert result.signal_adjusted.values[0].all()
    assert not result.signal_adjusted.values[1:].any()
