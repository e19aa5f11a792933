"""What all plots promise: no global state, legible labels and clear refusals."""

import itertools

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import bayescal as bc
from bayescal import plots

LONG = "Costs of $5^{ to $10 for " + "a very long description of an outcome, " * 4


def renamed(result, names):
    rows = np.arange(len(names)) % result.sizes["outcome"]
    return result.isel(outcome=rows).assign_coords(outcome=names)


def assert_apart(labels):
    boxes = [label.get_window_extent() for label in labels]
    assert not any(a.overlaps(b) for a, b in itertools.pairwise(boxes))


@pytest.fixture
def coarse():
    with plt.rc_context({"figure.dpi": 72}):
        yield


def test_given_axes_leave_pyplot_and_rc_params_alone(result, calibrated, bias, tipping, ax):
    before = dict(plt.rcParams), plt.get_fignums()
    for plot, arguments in (
        (plots.calibration, (result, bias)),
        (plots.bias_over_looks, (bias,)),
        (plots.llr, (result, "strong")),
        (plots.signal_map, (result,)),
        (plots.type_1_error, (result,)),
        (plots.forest, (calibrated,)),
        (plots.tipping_point, (tipping, bias, "strong")),
    ):
        own = ax.figure.add_subplot()
        assert plot(*arguments, ax=own) is own
    assert (dict(plt.rcParams), plt.get_fignums()) == before


@pytest.mark.usefixtures("coarse")
def test_own_figure_has_room_to_name_200_outcomes(result, drawn):
    shown = drawn(plots.signal_map(renamed(result, list(range(200)))))
    assert len(set(shown.ticks("y"))) == 200
    assert_apart(shown.ax.get_yticklabels())


@pytest.mark.parametrize("count", [1, 3])
@pytest.mark.usefixtures("coarse")
def test_long_names_stay_distinct_and_leave_room_for_the_data(count, calibrated, drawn):
    shown = drawn(plots.forest(renamed(calibrated, [f"{LONG}{i}{LONG}" for i in range(count)])))
    assert len(set(shown.ticks("y"))) == count
    assert all(name.startswith(r"Costs of \$5") for name in shown.ticks("y"))
    assert shown.ax.bbox.width > 4 * 72


def test_small_axes_thin_their_labels(result, ax, drawn):
    shown = drawn(plots.signal_map(renamed(result, list(range(200))), ax=ax))
    assert 10 < len(shown.ticks("y")) < 50
    assert_apart(ax.get_yticklabels())


@pytest.mark.usefixtures("coarse")
def test_long_titles_are_wrapped_and_not_mathematics(result, drawn):
    title = drawn(plots.llr(renamed(result, [LONG]), LONG)).ax.get_title()
    assert title.startswith(r"Costs of \$5^{ to \$10")
    assert 1 < len(title.splitlines()) <= 3


@pytest.mark.parametrize(
    ("looks", "second"),
    [
        (pd.date_range("2021-01-01", periods=4, freq="MS"), "2021-02-01"),
        (["spring", "summer", "autumn", "winter"], "summer"),
        ([10, 200, 3000, 40000], "200"),
    ],
)
def test_looks_of_any_kind(looks, second, result, ax, drawn):
    relabelled = result.assign_coords(look=looks)
    assert drawn(plots.llr(relabelled, "strong", ax=ax)).ticks("x")[1] == second
    for look in (looks[1], second, relabelled["look"][1]):
        ax.clear()
        plots.calibration(relabelled, bc.Bias.normal(0, 0.1), look=look, ax=ax)
        assert ax.get_title() == f"Look {second}"


def test_numeric_ids_and_scalar_selections(result, ax, drawn):
    one = renamed(result, [101, 102]).sel(outcome=102, look=3)
    assert drawn(plots.llr(one, "102", ax=ax)).xy("LLR").ravel().tolist() == [1, one["llr"]]


@pytest.mark.usefixtures("coarse")
def test_groups_must_be_chosen(table, drawn):
    given, last = bc.Bias.normal(0.2, 0.2), table[table["look"] == 3]
    both = pd.concat([last.assign(site="a"), last.assign(site="b")])
    grouped = bc.surveil(both, by="site", bias=given, method="exact", progress=False)
    chosen = grouped.sel(group="site=b")
    for plot, rest in (
        (plots.calibration, [given]),
        (plots.llr, ["strong"]),
        (plots.type_1_error, []),
        (plots.signal_map, []),
    ):
        with pytest.raises(bc.InputError, match=r"result\.sel\(group='site=a'\)"):
            plot(grouped, *rest)
        assert drawn(plot(chosen, *rest)).legend
    with pytest.raises(bc.InputError, match=r"group failed.*no rows"):
        plots.signal_map(chosen.assign(error="no rows"))


def test_wrong_input_is_refused_before_a_figure_is_made(result, calibrated, bias):
    open_figures = plt.get_fignums()
    for message, call in {
        "result of surveil, not a Bias": lambda: plots.signal_map(bias),
        "result of surveil; this one has no cv": lambda: plots.llr(calibrated, "strong"),
        "result of calibrate or calibrated_effects": lambda: plots.forest(result),
        "result of tipping_point": lambda: plots.tipping_point(result, bias, "strong"),
        "result of interval_coverage": lambda: plots.coverage(result),
        "result of power": lambda: plots.power(result),
        "result of sensitivity": lambda: plots.sensitivity(result),
        "result of run_study": lambda: plots.study_errors(result),
        "no outcome 'Strong'; this result has": lambda: plots.llr(result, "Strong"),
        "no look 9; there are looks 1, 2, 3, 4": lambda: plots.calibration(result, bias, look=9),
        "no data at look 4": lambda: plots.calibration(result, bias, look=4),
        "alpha must lie": lambda: plots.calibration(result, bias, alpha=5),
        "bias must come from": lambda: plots.calibration(result, result),
        "outcomes is empty": lambda: plots.forest(calibrated, outcomes=[]),
        "no outcome to plot": lambda: plots.signal_map(result.isel(outcome=[])),
        "one Matplotlib Axes": lambda: plots.signal_map(result, ax=[]),
    }.items():
        with pytest.raises(bc.InputError, match=message):
            call()
    assert plt.get_fignums() == open_figures
