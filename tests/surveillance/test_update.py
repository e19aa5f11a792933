import numpy as np
import obvious
import pandas as pd
import pytest
import untidy
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from untidy import dataset

import bayescal as bc

QUICK = {"inference": "mle", "method": "exact", "seed": 1}


def until(data, look):
    seen = {"observed", "log_rr", "se_log_rr", "point", "log_likelihood", "gradient"} & set(data)
    return data.assign({name: data[name].where(data.look <= look) for name in seen})


@pytest.fixture(scope="module")
def early(study_data):
    return bc.surveil(until(study_data, 2), **QUICK)


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [
        QUICK,
        QUICK | {"spending": bc.AlphaSpending(rho=2)},
        {"inference": "grid", "simulations": 20_000, "seed": 2},
    ],
)
@pytest.mark.parametrize("whole_table", [True, False])
def test_month_by_month_equals_all_at_once(study_data, options, whole_table, tmp_path):
    result = bc.surveil(until(study_data, 1), **options)
    for look in (2, 3, 4):
        bc.save(result, tmp_path / "result.nc")
        new = until(study_data, look) if whole_table else study_data.sel(look=[look])
        result = bc.update(bc.load(tmp_path / "result.nc"), new)
    assert (result.revision == "").all()
    xr.testing.assert_identical(result.drop_vars("revision"), bc.surveil(study_data, **options))


def test_revised_history_is_reported_and_past_decisions_stand(study_data, early):
    data = until(study_data, 3).copy(deep=True)
    was = data.observed[-1, 0].item()
    data["observed"][-1, 0] = 0
    with pytest.warns(bc.BayescalWarning, match=f"RR 4 #2 at look 1: observed was {was:g}, now 0"):
        result = bc.update(early, data)
    cells = [name for name, v in early.items() if "look" in v.dims]
    xr.testing.assert_equal(result[cells].sel(look=[1, 2]), early[cells].sel(look=[1, 2]))
    assert (result.revision != "").sum() == 1
    assert bc.update(result, study_data.sel(look=4)).revision[-1, 0] == result.revision[-1, 0]


def test_looks_beyond_the_plan_are_refused(study_data, early):
    fifth = study_data.sel(look=[4]).assign_coords(look=[5])
    for result in (early, bc.surveil(study_data, spending=bc.AlphaSpending(), **QUICK)):
        with pytest.raises(bc.InputError, match=r"Look 5 .* beyond the plan.*type 1 error"):
            bc.update(result, fifth)
    with pytest.raises(bc.InputError, match="cannot be put in between"):
        bc.update(early, fifth.assign_coords(look=[2.5]))
    with pytest.raises(bc.InputError, match="no look after the last"):
        bc.update(early, until(study_data, 2))


def test_spending_may_go_on_until_its_planned_size(study_data):
    options = QUICK | {"spending": bc.AlphaSpending(planned_size=20)}
    result = bc.update(
        bc.surveil(study_data.sel(look=[1, 2]), **options), study_data.sel(look=[3, 4])
    )
    xr.testing.assert_equal(result.drop_vars("revision"), bc.surveil(study_data, **options))


def test_accrual_that_overtakes_the_plan_is_reported(study_data, early):
    ahead = study_data.sel(look=[3]).assign(expected=lambda d: 0 * d.expected + 26)
    with pytest.warns(bc.BayescalWarning) as caught:
        result = bc.update(early, ahead)
    assert "final size was 20, now 26" in str(caught[0].message)
    want = bc.critical_value(bc.PoissonDesign([5, 5, 16, 0]), method="exact").cv
    assert (result.cv[0, 2], result.cv[0, 1]) == (want, early.cv[0, 1])


def test_outcomes_may_join_or_miss_a_look(study_data):
    result = bc.surveil(until(study_data, 2).isel(outcome=slice(-1)), **QUICK)
    result = bc.update(result, until(study_data, 3).isel(outcome=slice(1, None), look=[2, 3]))
    assert result.status[-1].values.tolist() == ["not tested", "not tested", "signal", "planned"]
    assert result.first_signal_calibrated[-1] == 3
    assert bc.update(result, study_data.sel(look=4)).status[0, 2] == "not tested"


def test_contradictions_are_refused(study_data, early):
    third = study_data.sel(look=[3])
    with pytest.raises(bc.InputError, match="look 3, column observed: 0 is below the earlier"):
        bc.update(early, third.assign(observed=0 * third.observed))
    with pytest.raises(bc.InputError, match="column negative_control"):
        bc.update(early, third.assign(negative_control=False))
    stated = bc.surveil(until(study_data, 2), bias=bc.Bias.normal(0, 0.1), method="exact")
    with pytest.raises(bc.InputError, match="pass it again"):
        bc.update(stated, third)
    assert bc.update(stated, third, bias=bc.Bias.normal(0, 0.1)).sigma[2] == 0.1


def test_dates_and_exclusions_carry_through(study_data):
    data = study_data.assign_coords(look=pd.date_range("2022-01-01", periods=4, freq="MS"))
    so_far = data.assign(observed=data.observed.where(data.look < np.datetime64("2022-03-01")))
    result = bc.surveil(bc.read(so_far, exclude={"control 1": "old"}), **QUICK)
    result = bc.update(
        result, bc.read(data.isel(look=[2]), exclude={"control 1": "still", "control 2": "new"})
    )
    assert set(bc.exclusions(result).reason) == {"old", "still", "new"}
    assert result.first_signal[-1] == data.look[0]
    assert np.isnat(result.first_signal.values[0])


@pytest.mark.exhaustive
@pytest.mark.parametrize("kind", ["poisson", "binomial", "own", "adjusted", "self-controlled"])
@settings(max_examples=4)
@given(
    seed=st.integers(0, 10**6),
    rho=st.sampled_from([None, 0.5, 2]),
    engine=st.sampled_from([{"method": "exact"}, {"simulations": 3000}]),
    whole_table=st.booleans(),
)
@pytest.mark.filterwarnings("ignore::bayescal.BayescalWarning")
def test_a_chain_of_updates_equals_one_shot(tmp_path_factory, seed, kind, rho, engine, whole_table):
    rng, path = np.random.default_rng(seed), tmp_path_factory.mktemp("chain") / "result.nc"
    if kind == "adjusted":
        data = untidy.with_estimates("noisy", 40, rng.normal(0.3, 0.3, 9), rng).isel(
            look=[1, 3, 6, 9]
        )
    elif kind == "self-controlled":
        data = untidy.self_controlled(60, 0.2, 0.2, 9, seed).isel(look=[2, 4, 7, 9])
    else:
        data = untidy.random_plans(rng, binomial=kind != "poisson", outcomes=9, looks=4)[0]
        data = untidy.with_own_estimates(data) if kind == "own" else data
    data = bc.read(data, negative_controls=data.outcome.values[:7])
    spending = rho and bc.AlphaSpending(rho=rho)
    options = {"inference": "grid", "min_controls": 3, "spending": spending, "seed": seed, **engine}
    first, *later = data.look.values
    result = bc.surveil(until(data, first), **options)
    for look in later:
        bc.save(result, path)
        result = bc.update(
            bc.load(path), until(data, look) if whole_table else data.sel(look=[look])
        )
    assert (result.revision == "").all()
    one_shot = bc.surveil(data, **options)
    for each in (result, one_shot):
        each.attrs.pop("warnings", None)  # They are those of the latest call alone.
    xr.testing.assert_identical(result.drop_vars("revision"), one_shot)


@pytest.mark.filterwarnings("ignore:.*rest on the default prior")
def test_a_fit_with_a_seed_of_its_own_goes_on_with_that_seed(study_data):
    data, sampler = study_data.sel(look=[1, 2]), {"seed": 5, "progress": False}
    options = {"method": "exact", "seed": 1, "outcomes": ["RR 4 #1"]}
    first = until(data, 1)
    result = bc.update(bc.surveil(first, bias=bc.fit_bias(first, **sampler), **options), data)
    one_shot = bc.surveil(data, bias=bc.fit_bias(data, **sampler), **options)
    xr.testing.assert_identical(result.drop_vars("revision"), one_shot)
    assert result.fit_seed.values.tolist() == ["5", "5"]


def test_a_restated_size_does_not_reopen_an_earlier_boundary():
    options = {"bias": bc.Bias.normal(0, 0), "method": "exact", "spending": bc.AlphaSpending()}
    first = bc.surveil(dataset(observed=[[2, 4, np.nan]], expected=[2, 9.9, 10]), **options)
    restated = dataset(observed=[[2, 4, 120]], expected=[1.999, 9.899, 10])
    with pytest.warns(bc.BayescalWarning, match="expected was 2, now 1.999"):
        result = bc.update(first, restated, bias=options["bias"]).squeeze()
    assert result.status[-1] == "signal"
    assert result.expected[0] == 2
    assert obvious.boundary_curve([2, 7.9, 0.1], result.events_to_signal.values)[-1] <= 0.05


@pytest.mark.parametrize("outcomes", [None, ["RR 1 #1"]])
def test_an_excluded_control_stays_out(study_data, outcomes):
    options, exclude = QUICK | {"outcomes": outcomes}, {"control 1": "the codes changed"}
    result = bc.surveil(bc.read(until(study_data, 2), exclude=exclude), **options)
    for look in (3, 4):
        result = bc.update(result, until(study_data, look))
    assert result.n_controls.values.tolist() == [14] * 4
    one_shot = bc.surveil(bc.read(study_data, exclude=exclude), **options)
    xr.testing.assert_identical(result.drop_vars("revision"), one_shot)


def test_a_control_whose_rows_were_unusable_comes_back(study_data):
    first = until(study_data, 1).copy(deep=True)
    first["expected"][0] = np.nan
    with pytest.warns(bc.BayescalWarning, match="excluded as unusable"):
        result = bc.surveil(first, **QUICK)
    assert bc.update(result, until(study_data, 2).isel(look=[1, 2, 3])).n_controls[1] == 15


@pytest.mark.parametrize("by_outcome", [False, True])
def test_an_outcome_that_joins_gets_the_planned_size(study_data, by_outcome, tmp_path):
    size = dict.fromkeys(study_data.outcome.values, 100) if by_outcome else 100
    options, data = (
        QUICK | {"spending": bc.AlphaSpending(planned_size=size)},
        study_data.copy(deep=True),
    )
    data["observed"][-1, :2] = data["expected"][-1, :2] = np.nan
    bc.save(bc.surveil(data.isel(outcome=slice(-1), look=[0, 1]), **options), tmp_path / "r.nc")
    result = bc.update(bc.load(tmp_path / "r.nc"), data.isel(look=[2, 3]))
    assert result.alpha_spent[-1, -1] <= 0.01
    xr.testing.assert_identical(result.drop_vars("revision"), bc.surveil(data, **options))


def test_a_missed_look_does_not_hold_later_sizes_up(study_data, early):
    result = bc.update(early, study_data.isel(outcome=slice(-1), look=[2]))
    last = study_data.sel(look=[4]).copy(deep=True)
    last["expected"][-1] = 12
    with pytest.warns(bc.BayescalWarning, match="final size was 20, now 12"):
        result = bc.update(result, last).isel(outcome=-1)
    assert result.expected[-1] == 12
    assert result.cv[-1] == bc.critical_value(bc.PoissonDesign([5, 5, 2]), method="exact").cv


@pytest.mark.parametrize(("planned", "own"), [([np.nan] * 2, 0.4), ([0.3, 0.35], 0.45)])
@pytest.mark.filterwarnings("ignore:Accrual has left the plan")
def test_planned_shares_follow_the_real_ones(planned, own):
    options = {"bias": bc.Bias.normal(0, 0)}
    first = dataset(observed=[[3, np.nan, np.nan]], total=[10, 20, 30], p=[0.3, *planned])
    second = dataset(observed=[[7]], total=20, p=0.4).assign_coords(look=[2])
    result = bc.update(bc.surveil(first, method="exact", **options), second, **options)
    design = bc.BinomialDesign([10] * 3, p=[0.3, 0.5, own])
    assert result.cv[0, 1] == pytest.approx(bc.critical_value(design, method="exact").cv.item())


def accrue(factor, bias, **options):
    """Ten planned looks of 2, at each of which ``factor`` times as much turns up."""
    plan, actual = 2.0 * np.arange(1, 11), 2.0 * factor * np.arange(1, 11)
    first = dataset(observed=[[12] + [np.nan] * 9], expected=np.maximum(plan, actual[0]))
    first["expected"][0, 0] = actual[0]
    results = [bc.surveil(first, bias=bias, method="exact", **options)]
    for t in range(1, 10):
        new = dataset(observed=[[12]], expected=actual[t]).assign_coords(look=[t + 1])
        results.append(bc.update(results[-1], new, bias=bias))
    return results


def test_accrual_that_takes_a_flat_threshold_past_alpha_warns_with_the_true_alpha():
    with pytest.warns(bc.BayescalWarning) as caught:
        result = accrue(3, bc.Bias.normal(0.2, 0.2))[-1].squeeze()
    plain = obvious.boundary_curve([6] * 10, result.events_to_signal.values)[-1]
    calibrated = obvious.boundary_curve(
        [6] * 10, result.events_to_signal_calibrated.values, 0.2, 0.2
    )[-1]
    assert min(plain, calibrated) > 0.06
    assert f"{100 * plain:.3g}% uncalibrated and {100 * calibrated:.3g}% calibrated" in str(
        caught[-1].message
    )
    assert result.alpha_spent_calibrated[-1] == pytest.approx(calibrated, abs=1e-6)


@pytest.mark.filterwarnings("ignore:.*were revised")
@pytest.mark.parametrize(
    ("factor", "spending"), [(1, None), (0.7, None), (3, bc.AlphaSpending(planned_size=60))]
)
def test_accrual_that_leaves_alpha_whole_gives_no_such_warning(factor, spending):
    result = accrue(factor, bc.Bias.normal(0.2, 0.2), spending=spending)[-1]
    assert result.alpha_spent_calibrated[0, -1] <= 0.05


@pytest.mark.filterwarnings("ignore::bayescal.BayescalWarning")
def test_tipping_points_keep_to_the_plan_as_it_stood(tmp_path):
    bias = bc.Bias.normal(0, 0.1)
    results = accrue(2, bias)
    bc.save(results[-1], tmp_path / "result.nc")
    today = bc.tipping_point(bc.load(tmp_path / "result.nc"), bias=bias, sigma=[0.1])
    then = bc.tipping_point(results[0], bias=bias, sigma=[0.1])
    assert today.mu_tipping[0, 0] == then.mu_tipping[0, 0]
    one_shot = bc.surveil(
        dataset(observed=[[12]], expected=4.0 * np.arange(1, 11)), bias=bias, method="exact"
    )
    assert (
        bc.tipping_point(one_shot, bias=bias, sigma=[0.1]).mu_tipping[0, 0]
        < then.mu_tipping[0, 0] - 0.02
    )


def test_controls_without_their_history_of_shares_give_a_warning():
    data = untidy.changing_share([20, 20], [0.3, 0.5], np.tile([7, 17], (7, 1)))
    data = bc.read(data, negative_controls=range(6))
    result = bc.surveil(until(data, 1), outcomes=[6], **QUICK)
    assert bc.update(result, data).mu[1] == bc.surveil(data, **QUICK).mu[1]
    with pytest.warns(bc.BayescalWarning, match="earlier looks of 6 controls"):
        bc.update(result, data.sel(look=[2]))


@pytest.mark.parametrize("restated", [50, 5])
@pytest.mark.parametrize("spending", [None, bc.AlphaSpending()])
def test_a_boundary_keeps_the_size_that_it_was_set_for(spending, restated):
    options = {"bias": bc.Bias.normal(0, 0), "method": "exact", "spending": spending}
    first = bc.surveil(dataset(observed=[[20, np.nan]], expected=[20, 100]), **options)
    with pytest.warns(bc.BayescalWarning, match="expected was 20"):
        result = bc.update(
            first, dataset(observed=[[20, 101]], expected=[restated, 100]), bias=options["bias"]
        )
    one_shot = bc.surveil(dataset(observed=[[20, 101]], expected=[20, 100]), **options)
    names = ["events_to_signal", "alpha_spent", "status"]
    xr.testing.assert_equal(result[names], one_shot[names])


def test_an_outcome_excluded_midway_has_no_planned_looks(study_data, early):
    result = bc.update(early, bc.read(until(study_data, 3), exclude=["RR 4 #2"]))
    assert result.status[-1].values.tolist() == ["signal", "signal", "not tested", "not tested"]
