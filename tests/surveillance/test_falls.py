"""Counts that fall between looks, restated sizes, and the doses that a result carries."""

import numpy as np
import pandas as pd
import pytest
import revised
import xarray as xr
from revised import on_axes
from scipy import stats

import bayescal as bc
from bayescal._support.errors import collected_warnings
from bayescal.surveillance.designs.plans import steady_looks

BIAS = bc.Bias.normal(0.1, 0.1)
EXACT = {"bias": BIAS, "method": "exact", "seed": 1}
SPENDING = {"spending": bc.AlphaSpending(planned_size=20)}
NAN = np.nan


def heard(call, *args, **options):
    with collected_warnings() as messages:
        return call(*args, **options), "\n".join(messages)


def p_alone(source, **options):
    """The p-values of data that have one look, and so no history to go wrong."""
    return bc.surveil(bc.read(source, **options), **EXACT).p.values[:, 0]


def falling(**values):
    return bc.read(on_axes(**{n: np.atleast_2d(x) for n, x in values.items()}), accept_falls=True)


def table(rows, columns="look site observed total null_share"):
    return pd.DataFrame(rows, columns=columns.split()).assign(outcome="a", negative_control=False)


RISK_SETS = [
    (1, "a", 1, 1, 0.2),
    (2, "a", 0, 0, 0.2),
    (3, "b", 2, 6, 0.5),
    (3, "c", 1, 1, 0.1),
    (4, "c", 0, 0, 0.1),
    (5, "b", 2, 5, 0.5),
    (5, "d", 3, 9, 0.3),
]


def risk_sets(rows=RISK_SETS, **options):
    return bc.read(table(rows), strata="site", accept_falls=True, **options)


DESIGNS = {
    "poisson": lambda: falling(observed=[3, 2, 9, 8, 40], expected=[2, 4, 8, 7.9, 20]),
    "conditional": lambda: bc.read(
        falling(observed=[3, 2, 9, 8, 12], expected=[2, 4, 8, 7.9, 20], historical_events=30),
        design="conditional",
    ),
    "binomial": lambda: falling(observed=[1, 0, 4, 3, 15], total=[1, 0, 12, 10, 20], p=0.3),
    "strata": risk_sets,
}


@pytest.mark.parametrize(
    "values",
    [
        {"observed": [[3, 2]], "expected": [1, 2]},
        {"observed": [[1, 1]], "total": [3, 2], "p": 0.5},
        {"observed": [[1, 2]], "total": [3, 3], "p": 0.5},
    ],
)
def test_falls_are_refused_unless_accepted_and_the_choice_is_remembered(values, tmp_path):
    with pytest.raises(bc.InputError, match="accept_falls=True"):
        bc.read(on_axes(**values))
    bc.save(bc.read(on_axes(**values), accept_falls=True), tmp_path / "data.nc")
    assert bc.read(tmp_path / "data.nc").observed.values.tolist() == values["observed"]


def test_negative_increments_are_summed():
    steps = on_axes(observed=[[2, -1, 0, 1]], total=[5, -1, -1, 0], p=0.3)
    with pytest.raises(bc.InputError, match=r"-1 is negative.*accept_falls=True"):
        bc.read(steps, cumulative=False)
    summed = bc.read(steps, cumulative=False, accept_falls=True)
    xr.testing.assert_identical(summed, falling(observed=[2, 1, 1, 2], total=[5, 4, 3, 3], p=0.3))
    steps = table(RISK_SETS)
    for name in ("observed", "total"):
        steps[name] = steps.groupby("site")[name].diff().fillna(steps[name])
    summed = bc.read(steps, strata="site", cumulative=False, accept_falls=True)
    xr.testing.assert_allclose(summed, risk_sets())


@pytest.mark.parametrize(
    ("values", "cumulative", "message"),
    [
        ({"observed": [[1, -2]], "expected": [1, 1]}, False, "more is removed than was added"),
        ({"observed": [[2, 0]], "total": [2, -1], "p": 0.5}, False, "2 is above the total of 1"),
        ({"observed": [[1, 0]], "total": [3, -1], "p": [0.5, NAN]}, False, "needs the share"),
        ({"observed": [[1, -1]], "expected": [1, 2]}, True, "-1 is negative"),
        ({"observed": [[1, NAN]], "expected": [2, 1]}, True, "A plan cannot fall"),
        ({"observed": [[1, 2, 2]], "total": [4, 8, 7], "p": [0.2, 0.3, 0.29]}, True, "strata="),
    ],
)
def test_falls_that_no_review_explains_are_refused(values, cumulative, message):
    with pytest.raises(bc.InputError, match=message):
        bc.read(on_axes(**values), cumulative=cumulative, accept_falls=True)


def test_a_removal_among_censored_increments_is_refused():
    steps = table([(1, "<5", 2), (2, -1, 2)], "look observed expected")
    with pytest.raises(bc.InputError, match="censored increments"):
        bc.read(steps, cumulative=False, accept_falls=True)


def test_a_steady_process_never_falls_and_keeps_the_size_of_its_own_look():
    rng = np.random.default_rng(1)
    for sizes in rng.integers(1, 9, (50, 7)).astype(float):
        for place in range(sizes.size):
            lasted = [sizes[look : place + 1].min() for look in range(place)]
            to_come = [sizes[place : look + 1].max() for look in range(place, sizes.size)]
            assert sizes[steady_looks(sizes, place)].tolist() == lasted + to_come


@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"boundary": "constant_p", "alternative": "two_sided"},
        {"boundary": "bayesian", "null_ratio": 1.2, "first_test": 2},
        SPENDING | {"sequential_interval": 0.9, "multiplicity": "holm"},
        SPENDING | {"alternative": "less"},
        {"spending": bc.AlphaSpending(shape="wald")},
        {"spending": bc.OptimalSpending(rate_ratio=3)},
    ],
    ids=str,
)
@pytest.mark.slow
def test_every_boundary_takes_falls_on_both_engines(design, options):
    data = DESIGNS[design]()
    exact, messages = heard(bc.surveil, data, **EXACT, **options)
    simulated = heard(bc.surveil, data, bias=BIAS, simulations=100_000, seed=1, **options)[0]
    assert "Counts fell between looks" in messages
    assert exact.alpha_spent_calibrated[0, -1] > 0
    if exact.alpha_spent_calibrated[0, -1] > 0.051:
        assert "spending" not in options
        assert "have passed alpha" in messages
    p, error = simulated.p_sequential_calibrated, simulated.p_sequential_calibrated_se
    assert not (abs(p - exact.p_sequential_calibrated) > 4 * error + 1e-3).any()


def test_each_binomial_look_is_judged_by_its_own_total():
    total, observed = np.array([14, 12, 20, 17]), np.array([7, 6, 9, 9])
    result = heard(bc.surveil, falling(observed=observed, total=total, p=0.3), **EXACT)[0]
    alone = on_axes(observed=observed[:, None], total=total[:, None], p=0.3)
    np.testing.assert_allclose(result.p[0], p_alone(alone))
    bound = result.events_to_signal.values[0]
    # The first look's alpha is a plain tail. Its total was 14, though only 12 lasted.
    assert result.alpha_spent[0, 0] == pytest.approx(stats.binom.sf(bound[0] - 1, 14, 0.3))
    first_now = stats.binom.pmf(np.arange(bound[1], bound[0]), 12, 0.3).sum()
    assert first_now > 0
    assert np.diff(result.alpha_spent[0, :2]).item() == pytest.approx(first_now)
    assert result.revision.values[0].tolist() == [
        "",
        "observed fell from 7 to 6; total fell from 14 to 12",
        "",
        "total fell from 20 to 17",
    ]


def test_a_risk_set_that_loses_its_only_case_leaves_the_null():
    result, messages = heard(bc.surveil, risk_sets(), **EXACT)
    assert result.total.values[0].tolist() == [1, 0, 7, 6, 14]
    assert result.status[0, 1] == "not tested"
    left = table(RISK_SETS[2:3]), table(RISK_SETS[5:])
    np.testing.assert_allclose(result.p[0, 3:], [p_alone(x, strata="site")[0] for x in left])
    both = np.convolve(stats.binom.pmf(range(6), 5, 0.5), stats.binom.pmf(range(10), 9, 0.3))
    late = heard(bc.surveil, risk_sets(), first_test=5, **EXACT)[0].isel(outcome=0, look=4)
    assert late.alpha_spent == pytest.approx(both[int(late.events_to_signal) :].sum())
    # The sums rose at the last look, which hides the fall in one stratum.
    assert result.revision[0, 4] == "1 case removed"
    assert "changed share" not in messages


@pytest.mark.parametrize(
    "design", [pytest.param("conditional", marks=pytest.mark.slow), "poisson", "binomial", "strata"]
)
def test_week_by_week_equals_all_at_once(design, tmp_path):
    data, options = DESIGNS[design](), EXACT | SPENDING
    result = heard(bc.surveil, data.isel(look=[0]), **options)[0]
    for look in (2, 3, 4):
        bc.save(result, tmp_path / "result.nc")
        # The new data do not say that falls are accepted: the result does.
        new = data.isel(look=slice(look + 1) if design == "strata" or look == 2 else [look])
        result = heard(bc.update, bc.load(tmp_path / "result.nc"), new.drop_attrs(), bias=BIAS)[0]
    whole = heard(bc.surveil, data, **options)[0]
    names = ["events_to_signal_calibrated", "alpha_spent_calibrated", "p_sequential"]
    xr.testing.assert_allclose(result[names], whole[names])
    xr.testing.assert_equal(result.revision, whole.revision)
    if design in ("poisson", "binomial"):  # These signal.
        tipped = [heard(bc.tipping_point, x, bias=BIAS, sigma=[0.1])[0] for x in (result, whole)]
        xr.testing.assert_allclose(*tipped)


def test_a_whole_table_of_strata_may_start_with_a_look_without_cases():
    rows = [(1, "a", 0, 0, 0.3), (2, "a", 1, 9, 0.3), (3, "a", 2, 12, 0.3)]
    early = bc.surveil(risk_sets(rows[:2]), **EXACT, **SPENDING)
    assert heard(bc.update, early, risk_sets(rows), bias=BIAS)[1] == ""
    assert "starts at look 3" in heard(bc.update, early, risk_sets(rows[2:]), bias=BIAS)[1]


def test_update_takes_the_choice_from_the_new_data_and_warns_once():
    early = bc.surveil(on_axes(observed=[[3, NAN, NAN]], expected=[2, 4, 6]), **EXACT)
    later = on_axes(observed=[[3, 2, 5]], expected=[2, 4, 6])
    with pytest.raises(bc.InputError, match=r"below the earlier 3.*accept_falls=True"):
        bc.update(early, later.sel(look=[2]), bias=BIAS)
    with pytest.warns(bc.BayescalWarning, match="look 2: observed fell from 3 to 2"):
        second = bc.update(early, bc.read(later.sel(look=[2]), accept_falls=True), bias=BIAS)
    assert bc.update(second, later, bias=BIAS).revision[0, 1] == "observed fell from 3 to 2"


@pytest.mark.parametrize(
    ("later", "lapsed"), [([7, 3], True), ([3, 3], True), ([7, 7], False), ([16, 15], False)]
)
def test_a_signal_stands_and_is_doubted_if_the_revised_counts_no_longer_bear_it_out(later, lapsed):
    early = bc.surveil(falling(observed=[max(later[0], 7), NAN], expected=[1, 5]), **EXACT)
    result, messages = heard(bc.update, early, falling(observed=later, expected=[1, 5]), bias=BIAS)
    assert result.first_signal_calibrated == 1
    assert ("no longer bear them out" in messages) == lapsed


def test_increments_taken_for_cumulative_counts_are_doubted():
    messages = heard(bc.surveil, falling(observed=[20, 9], expected=[15, 10]), **EXACT)[1]
    assert "alpha may not hold" in messages


@pytest.mark.parametrize("options", [{}, SPENDING])
@pytest.mark.parametrize("restated", [[4.1, 8.2, 12], [3.9, 7.7, 12], [3.9, 7.7, 7.8]])
def test_restated_expected_counts_are_listed_and_the_new_look_has_its_own(restated, options):
    plan = on_axes(observed=[[5, 9, NAN, NAN]], expected=[4, 8, 12, 20])
    early = bc.surveil(plan, **EXACT, **options)
    later = on_axes(observed=[[5, 9, 11, NAN]], expected=[*restated, 20])
    result, messages = heard(bc.update, early, later, bias=BIAS)
    assert f"expected was 4, now {restated[0]}" in messages
    kept = ["expected", "events_to_signal_calibrated", "alpha_spent_calibrated"]
    xr.testing.assert_equal(result[kept].sel(look=[1, 2]), early[kept].sel(look=[1, 2]))
    assert result.p[0, 2] == pytest.approx(
        p_alone(on_axes(observed=[[11]], expected=restated[2]))[0]
    )


def test_a_restated_history_lets_changing_shares_lose_a_case():
    plan = falling(observed=[1, 3, NAN], total=[4, 8, 20], p=[0.2, 0.3, 0.3])
    later = falling(observed=[1, 2, 2], total=[4, 7, 7], p=[0.2, 0.29, 0.29])
    result = heard(bc.update, bc.surveil(plan, **EXACT, **SPENDING), later, bias=BIAS)[0]
    assert result.total.values[0].tolist() == [4, 8, 7]
    assert result.decided_by[0, 2] == "pooled counts"
    assert "total fell from 8 to 7" in result.revision[0, 2].item()


def test_groups_list_their_own_falls():
    rows = [("x", 1, 3, 2), ("x", 2, 2, 4), ("y", 1, 1, 2), ("y", 2, 4, 4)]
    data = bc.read(table(rows, "site look observed expected"), by="site", accept_falls=True)
    result = heard(bc.surveil, data, **EXACT)[0]
    assert result.revision.values[:, 0, 1].tolist() == ["observed fell from 3 to 2", ""]


@pytest.mark.parametrize("make", [revised.poisson, revised.binomial])
def test_removing_true_events_keeps_alpha(make):
    outcomes = 400
    data = bc.read(make(np.random.default_rng(3), (outcomes, 5), 15, 0.3), accept_falls=True)
    result = heard(bc.surveil, data, **EXACT, **SPENDING)[0]
    assert (result.revision != "").any("look").mean() > 0.2
    assert result.signal.any("look").mean() < 0.05 + 2 * np.sqrt(0.05 * 0.95 / outcomes)


def test_doses_reach_the_result_and_past_looks_keep_theirs():
    plan = on_axes(observed=[[1, NAN, NAN]], expected=[1, 2, 3], doses=[10, 20, 30])
    early = bc.surveil(plan.assign(doses_followed=plan.doses / 2), **EXACT)
    assert early.doses_followed.values.tolist() == [[5, 10, 15]]
    later = on_axes(observed=[[1, 2]], expected=[1, 2], doses=[11, 22])
    result = bc.update(early, later, bias=BIAS)
    assert result.doses.values.tolist() == [[10, 22, 30]]
    np.testing.assert_equal(result.doses_followed.values, [[5, NAN, 15]])
    assert "doses" not in bc.read(later.to_dataframe().reset_index())
    with pytest.raises(bc.InputError, match=r"'doses': -11 is negative"):
        bc.read(later.assign(doses=-later.doses))
