import numpy as np
import pytest

import bayescal as bc


@pytest.fixture(scope="module")
def data(study_data):
    return study_data.sel(look=[2, 4])


@pytest.fixture(scope="module")
def study(data):
    return bc.sensitivity(data, outcomes=["RR 4 #1", "RR 1 #1", "control 3"])


@pytest.mark.parametrize(
    ("name", "inference", "prior", "alpha"),
    [
        ("default", "grid", bc.Prior(), 0.05),
        ("tight", "grid", bc.Prior(mu_scale=0.5, sigma_scale=0.2, bias_family="student_t"), 0.01),
        ("wide", "mle", bc.Prior(), 0.01),
    ],
)
def test_each_cell_is_a_surveillance(data, study, name, inference, prior, alpha):
    want = bc.surveil(
        data,
        inference=inference,
        prior=prior,
        alpha=alpha,
        method="exact",
        outcomes=study.outcome.values,
    )
    got = study.sel(
        prior=name, inference=inference, bias_family=prior.bias_family, alpha=alpha, n_controls=15
    )
    assert got.cv_calibrated.values == pytest.approx(want.cv_calibrated.values, rel=0.03)
    assert got.p_sequential_calibrated.values == pytest.approx(
        want.p_sequential_calibrated.values, abs=1e-4
    )


def test_verdicts_sum_up_the_choices(data, study):
    assert study.n_controls.values.tolist() == [15, 7]
    assert study.verdict.sel(outcome="RR 1 #1") == "never signals"
    mixed = bc.sensitivity(
        data,
        inference="grid",
        priors={"default": bc.Prior()},
        bias_family="normal",
        alpha=[0.05, 1e-10],
        n_controls=15,
    )
    assert mixed.verdict.sel(outcome="RR 4 #1") == "sometimes signals"
    assert mixed.signal_share.sel(outcome="RR 4 #1") == 0.5
    with pytest.warns(bc.BayescalWarning, match="5 outcomes could not be tested"):
        few = bc.sensitivity(
            data, inference="mle", bias_family="normal", alpha=0.05, n_controls=[15, 5]
        )
    assert few.robust.sel(outcome="RR 4 #1")
    assert few.verdict.str.contains("where tested").sum() >= 4
    with pytest.raises(bc.InputError, match="above the limit of 15"):
        bc.sensitivity(data, n_controls=16)


def test_a_signal_vanishes_at_its_tipping_point(data):
    bias = bc.fit_bias(data, inference="grid")
    result = bc.surveil(data, bias=bias, method="exact", outcomes=["RR 4 #1", "RR 1 #1"])
    tipping = bc.tipping_point(result, bias=bias, sigma=[0, 0.4])
    assert tipping.outcome.values.tolist() == ["RR 4 #1"]
    for sigma in (0, 0.4):
        mu = tipping.mu_tipping.sel(look=4, sigma=sigma).item()
        before, after = (
            bc.surveil(
                data.sel(outcome="RR 4 #1"), bias=bc.Bias.normal(mu + d, sigma), method="exact"
            )
            for d in (-1e-3, 1e-3)
        )
        assert before.signal_calibrated[0, -1]
        assert not after.signal_calibrated[0, -1]


def test_probability_beyond_is_the_share_of_draws_that_would_not_signal(data):
    bias = bc.fit_bias(data, inference="grid")
    result = bc.surveil(
        data,
        bias=bias,
        method="exact",
        alpha=0.3,
        threshold_draws=400,
        outcomes=data.outcome.values[:6],
    )
    tipping = bc.tipping_point(result, bias=bias, calibrated=False, sigma=0)
    want = 1 - result.probability_above_cv.sel(outcome=tipping.outcome)
    assert ((want > 0.1) & (want < 0.9)).any()
    # 400 stratified draws do no worse than 400 independent ones.
    assert np.nanmax(abs(tipping.probability_beyond - want)) < 2 * np.sqrt(0.25 / 400)
