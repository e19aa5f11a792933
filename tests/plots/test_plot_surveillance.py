import numpy as np
import pytest

import bayescal as bc
from bayescal import plots


def test_llr_shows_thresholds_signals_and_undecided_looks(result, ax, drawn):
    plot, one = drawn(plots.llr(result, "strong", ax=ax)), result.sel(outcome="strong")
    np.testing.assert_array_equal(plot.xy("LLR"), [[1, 2, 3, 4], one["llr"]])
    np.testing.assert_array_equal(plot.xy("uncalibrated threshold")[1, ::2], one["cv"])
    np.testing.assert_array_equal(plot.xy("calibrated threshold")[1, ::2], one["cv_calibrated"])
    assert plot.xy("calibrated signal")[0].tolist() == [2, 3]
    assert plot.xy("uncalibrated signal only")[0].tolist() == [1]
    assert plot.artist("could not be calibrated").get_x() == 0.5
    assert plot.artist("planned").get_x() == 3.5
    band = plot.artist("its 95%").get_paths()[0].vertices[:, 1]
    assert band.max() == one["cv_calibrated_upper"].max()


def test_llr_keeps_a_small_threshold_visible_beside_a_huge_one(result, ax, drawn):
    huge = result.assign(cv_calibrated=result["cv"] * 1000)
    plot = drawn(plots.llr(huge, "biased", ax=ax))
    share = (ax.transData + ax.transAxes.inverted()).transform(
        [(2, plot.xy(f"{name} threshold")[1, 2]) for name in ("uncalibrated", "calibrated")]
    )[:, 1]
    assert 0.15 < share[0] < share[1] < 1
    assert {"0", "1", "10", "100", "1,000"} <= set(plot.ticks("y"))


def test_llr_is_linear_for_small_values_and_marks_infinite_thresholds(result, ax, drawn):
    small = result.drop_vars(["cv_calibrated_lower", "cv_calibrated_upper"])
    small["cv_calibrated"] = small["cv"].where(small["look"] != 2, np.inf)
    plot = drawn(plots.llr(small, "late", ax=ax))
    assert ax.get_yscale() == "linear"
    assert plot.xy("infinite calibrated threshold").T.tolist() == [[2, ax.get_ylim()[1]]]
    assert "not tested" in plot.legend


def test_signal_map_puts_every_status_in_its_cell(result, ax, drawn):
    plot = drawn(plots.signal_map(result, ax=ax))
    names = [name.removesuffix(" (control)") for name in plot.ticks("y")]
    assert names[:2] == ["strong", "biased"]
    ordered = result.sel(outcome=names)
    status, plain = ordered["status"].values, ordered["signal"].values
    expected = {
        kind: status == kind for kind in ("planned", "not tested", "could not be calibrated")
    }
    expected["calibrated signal"] = status == "signal"
    expected["uncalibrated signal only"] = (status == "no signal") & plain
    expected["no signal"] = (status == "no signal") & ~plain
    for kind, where in expected.items():
        assert (
            plot.cells(kind) == {(row, column + 1) for row, column in np.argwhere(where)} != set()
        )
    # A signal that could not be calibrated keeps its triangle.
    assert [1, 0] in plot.xy("uncalibrated signal only").T.tolist()


def test_undecided_cells_differ_by_more_than_colour(result, ax, drawn):
    edited = result.copy(deep=True)
    edited["status"].loc["zero", [2, 3]] = ["cannot signal", "no design"]
    edited["borderline_calibrated"].loc["strong", 2] = True
    plot = drawn(plots.signal_map(edited, ax=ax))
    kinds = ("cannot signal", "no design", "planned", "not tested", "could not be calibrated")
    hatches = {plot.artist(kind).get_hatch() for kind in (*kinds, "no signal")}
    assert len(hatches) == 6
    assert plot.artist("no signal").get_hatch() is None
    assert set(kinds) < set(plot.legend)
    assert plot.cells("within Monte Carlo error") == {(0, 2)}


def test_type_1_error_agrees_with_error_rates(result, ax, drawn):
    plot, rates = drawn(plots.type_1_error(result, ax=ax)), bc.error_rates(result)
    rules = ("unadjusted", "MaxSPRT", "calibrated", "calibrated MaxSPRT")
    for rule, count in zip(rules, rates["signals"].values, strict=True):
        x, y = plot.artist(f"{rule}: {count} of 7").get_xydata().T
        assert y[x <= 0.05].max() == pytest.approx(count / 7)


def test_type_1_error_of_single_tests_has_two_rules(calibrated, ax, drawn):
    legend = drawn(plots.type_1_error(calibrated, ax=ax)).legend
    assert [text.split(":")[0] for text in legend[2:]] == ["unadjusted", "calibrated"]
    with pytest.raises(bc.InputError, match="needs tested negative controls"):
        plots.type_1_error(calibrated.sel(outcome=["strong"]), ax=ax)


def test_a_rule_that_tested_nothing_does_not_show_zero_errors(result, ax, drawn):
    plot = drawn(plots.type_1_error(result.sel(look=1), ax=ax))
    assert plot.xy("calibrated MaxSPRT: could not be tested").size == 0


def test_tipping_point(tipping, bias, ax, drawn):
    plot = drawn(plots.tipping_point(tipping, bias, "biased", ax=ax))
    one = tipping.sel(outcome="biased", look=3)
    np.testing.assert_allclose(plot.xy("tipping point"), [np.exp(one["mu_tipping"]), one["sigma"]])
    dots = np.asarray(ax.collections[0].get_offsets())
    assert np.log(dots[:, 0]).mean() == pytest.approx(bias.posterior["mu"].sel(look=3).mean())
    assert plot.legend[-1].endswith(f"probability {one['probability_beyond'].item():.1%}")


def test_tipping_point_explains_a_probability_that_the_draws_do_not_show(result, bias, ax, drawn):
    control = bc.tipping_point(result.sel(outcome=["c4"]), bias=bias, calibrated=False)
    assert (
        "without this control" in drawn(plots.tipping_point(control, bias, "c4", ax=ax)).legend[-1]
    )


def test_tipping_point_with_a_stated_bias(tipping, ax, drawn):
    plot = drawn(plots.tipping_point(tipping, bc.Bias.normal(0.2, 0.1), "strong", ax=ax))
    assert plot.xy("stated bias").ravel() == pytest.approx([np.exp(0.2), 0.1])
    with pytest.raises(bc.InputError, match="Only outcomes that signal"):
        plots.tipping_point(tipping, bc.Bias.normal(0, 0), "zero", ax=ax)
    with pytest.raises(bc.InputError, match="no signal for this outcome at look 1; try looks 2, 3"):
        plots.tipping_point(tipping, bc.Bias.normal(0, 0), "biased", look=1, ax=ax)


@pytest.fixture(scope="module")
def choices(table):
    priors = {"default": bc.Prior(), "$5 to $6": bc.Prior(sigma_scale=0.1)}
    return bc.sensitivity(
        table[table["look"] == 3],
        priors=priors,
        bias_family="normal",
        alpha=[0.4, 0.01],
        leave_one_out=False,
        progress=False,
    )


def test_sensitivity_columns_match_the_choices_above_them(choices, ax, drawn):
    plot = drawn(plots.sensitivity(choices, ax=ax))
    rows, (x, y) = plot.ticks("y"), plot.xy("choice in force")
    assert x.max() == 6  # Two alphas, each with two priors and one MLE.
    for column in range(1, 7):
        chosen = dict(rows[int(row)].replace("\\", "").split(" = ") for row in y[x == column])
        picked = choices["signals"].sel(
            alpha=float(chosen["alpha"]),
            inference=chosen["inference"],
            prior=chosen.get("prior", "default"),
        )
        shown = {rows[r].split()[0] for r, c in plot.cells("calibrated signal") if c == column}
        assert shown == set(picked["outcome"].values[picked.values.ravel()])


def test_sensitivity_folds_silent_outcomes_but_not_untested_ones(choices, ax, drawn):
    many = choices.sel(outcome=["strong"] + ["zero"] * 13, alpha=0.01).copy(deep=True)
    many["outcome"] = [f"outcome {i}" for i in range(14)]
    many["tested"].loc[{"outcome": "outcome 5", "inference": "mle"}] = False
    plot = drawn(plots.sensitivity(many, ax=ax))
    assert plot.ticks("y")[-3:] == ["outcome 0", "outcome 5", "12 outcomes that never signal"]
    assert plot.cells("not tested") == {(len(plot.ticks("y")) - 2, 3)}


def test_boundary_shows_events_against_both_boundaries(result, ax, drawn):
    shown, row = drawn(plots.boundary(result, "strong", ax=ax)), result.sel(outcome="strong")
    np.testing.assert_array_equal(shown.xy("observed")[1], row.observed)
    for label, suffix in (("uncalibrated boundary", ""), ("calibrated boundary", "_calibrated")):
        np.testing.assert_array_equal(shown.xy(label)[1][::2], row[f"events_to_signal{suffix}"])
    with pytest.raises(bc.InputError, match=r"use plots\.llr"):
        plots.boundary(result.drop_vars("observed"), "strong")
