import numpy as np
import pytest

import bayescal as bc
from bayescal import plots


@pytest.fixture(scope="module")
def study():
    scenarios = [
        bc.Scenario(mu=0.3, sigma=sigma, rate_ratios=(1, 2), n_outcomes=20, n_controls=n, looks=2)
        for sigma, n in ((0.2, 20), (0.2, 5), (0.0, 3))
    ]
    with pytest.warns(bc.BayescalWarning, match="could test nothing"):
        return bc.run_study(scenarios, replicates=3, workers=1, progress=False)


@pytest.mark.parametrize(("ratio", "name"), [(1, "type_1_error"), (2, "type_2_error")])
def test_violins_are_marked_at_the_study_s_error_rates(ratio, name, study, ax, drawn):
    plot = drawn(plots.study_errors(study, rate_ratio=ratio, ax=ax))
    expected = study.sel(rate_ratio=ratio)[name]
    for label, rule in zip(plot.legend[:6], study["rule"].values, strict=True):
        x, y = plot.xy(label)
        assert x == pytest.approx(expected.sel(rule=rule).values)
        assert y.round().tolist() == [0, 1, 2]
    assert plot.ticks("y") == study["scenario"].values.tolist()
    assert ("alpha = 0.05" in plot.legend) == (ratio == 1)
    # With three controls nothing can be calibrated, which must not pass for no errors.
    assert plot.legend[-1] == "looks left untested: up to 100%"


def test_one_scenario_names_its_rules_and_spans_its_replicates(study, ax, drawn):
    one = study.isel(scenario=0).sel(rule=["unadjusted", "calibrated_maxsprt_mle"])
    assert drawn(plots.study_errors(one, ax=ax)).ticks("y") == [
        "unadjusted",
        "calibrated MaxSPRT (MLE)",
    ]
    x = ax.collections[0].get_paths()[0].vertices[:, 0]
    rates = one["signal_rate"].sel(rule="unadjusted", rate_ratio=1).values
    assert (x.min(), x.max()) == pytest.approx((rates.min(), rates.max()))


def test_controls_are_sorted_and_have_monte_carlo_bars(study, ax, drawn):
    plot = drawn(
        plots.study_controls(study.where(study["sigma"] > 0, drop=True), rate_ratio=2, ax=ax)
    )
    expected = study.isel(scenario=[1, 0]).sel(rate_ratio=2, rule="calibrated_maxsprt_mle")
    x, y = plot.xy("calibrated MaxSPRT (MLE)")
    assert x == pytest.approx([5, 20], rel=0.02)
    assert y == pytest.approx(1 - expected["type_2_error"].values)
    bars = np.ptp(np.array(ax.collections[0].get_segments())[..., 1], axis=1)
    assert bars == pytest.approx(4 * expected["type_2_error_se"].values)
    assert (plot.ticks("x"), ax.get_ylabel()) == (["5", "20"], "Power at rate ratio 2")


def test_unsuitable_studies_are_refused(study, ax):
    with pytest.raises(bc.InputError, match=r"differ in sigma.*study\['sigma'\] == 0.2"):
        plots.study_controls(study, ax=ax)
    with pytest.raises(bc.InputError, match="same n_controls"):
        plots.study_controls(study.isel(scenario=[0, 0]), ax=ax)
    with pytest.raises(bc.InputError, match="no rate ratio 3; it has 1, 2"):
        plots.study_errors(study, rate_ratio=3, ax=ax)
    with pytest.raises(bc.InputError, match="drop=True"):
        plots.study_errors(study.where(study["sigma"] > 0), ax=ax)


def test_power_curves_share_axes_and_keep_their_caps(ax, drawn):
    design = bc.PoissonDesign([3, 3])
    plain = bc.power(design, rate_ratio=[1, 2, 3])
    biased = bc.power(design, rate_ratio=[3, 1, 2], bias=bc.Bias.normal(0.2, 0.3))
    plots.power(plain, ax=ax)
    plots.power(biased, ax=ax)
    plot = drawn(plots.power(biased.sel(rate_ratio=2), label="$1 or $2", ax=ax))
    cap = "its cap at any size"
    assert plot.legend == ["MaxSPRT, no bias", "calibrated MaxSPRT", cap, r"\$1 or \$2", cap]
    ordered = biased.sortby("rate_ratio")
    np.testing.assert_array_equal(plot.xy("calibrated MaxSPRT"), [[1, 2, 3], ordered["power"]])
    np.testing.assert_array_equal(ax.lines[2].get_ydata(), ordered["power_cap"])
    curves = [ax.lines[i] for i in (0, 1, 3)]
    assert len({c.get_color() for c in curves}) == len({c.get_marker() for c in curves}) == 3
    assert ax.get_xscale() == "log"


def test_power_under_a_bias_with_looks_uses_the_last_fit(bias, ax, drawn):
    with pytest.warns(bc.BayescalWarning, match="not fitted"):
        result = bc.power(bc.PoissonDesign([3, 3]), rate_ratio=[2, 3], bias=bias)
    _, y = drawn(plots.power(result, ax=ax)).xy("calibrated MaxSPRT (look 3)")
    np.testing.assert_array_equal(y, result["power"].sel(look=3))
