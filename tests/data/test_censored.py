"""Counts published as <5: what is read, what they say of the bias, and what can be decided."""

import numpy as np
import pandas as pd
import pytest
import untidy
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy import nan
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special, stats

import bayescal as bc
from bayescal.data.cells import Cells

BETA = np.linspace(-6, 4, 81)


def series(cumulative=True, **columns):
    frame = pd.DataFrame(columns)
    frame = frame.assign(outcome="a", look=range(1, len(frame) + 1))
    data = bc.read(frame, negative_controls=[], cumulative=cumulative)
    xr.testing.assert_identical(bc.read(data), data)
    return data


def assert_likelihood(data, want):
    """Up to a constant, wherever the likelihood is not negligible."""
    got = Cells.of(data).at(data.sizes["look"] - 1).log_likelihood(BETA)[0]
    near = want > want.max() - 15
    assert_allclose((got - got[want.argmax()])[near], (want - want.max())[near], atol=2e-3)


def test_the_ways_of_writing_a_small_count():
    data = series(observed=["<3", "< 5", "≤4", "<=5", "1-9", "2 to 10", 12], expected=range(1, 8))
    assert_array_equal(data.observed_min, [[0, 0, 0, 0, 1, 2, nan]])
    assert_array_equal(data.observed_max, [[2, 4, 4, 5, 9, 10, nan]])
    assert_array_equal(data.observed, [[nan] * 6 + [12]])
    assert "exclusion" not in data.dims
    ohdsi = series(observed=[0, -5, -11], expected=[1, 2, 3], database_id="A")
    assert_array_equal(
        ohdsi[["observed_min", "observed_max"]].to_dataarray()[:, 0, 1:], [[1, 1], [4, 10]]
    )
    assert "observed_min" not in series(
        observed=["<1", "<5"], total=[3, 0], p=0.1, cumulative=False
    )


def test_published_zeros_cast_doubt_on_the_lower_limit():
    with pytest.warns(bc.BayescalWarning, match="write it as 1-4"):
        series(observed=[0, "<5"], expected=[1, 2])


def test_a_censored_total_is_excluded():
    with pytest.warns(bc.BayescalWarning, match="1 row"):
        data = series(observed=["<5", 6], total=["<5", 30], p=0.1)
    assert "total is censored" in data.excluded_reason.item()


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"observed": [7, "<5"], "expected": [1, 2]}, "row 2.*falls from 7 to 4"),
        ({"observed": ["3-6", 2], "expected": [1, 2]}, "row 2.*falls from 3 to 2"),
        ({"observed": ["1-4"], "expected": [0]}, "row 1.*0 although observed is 1"),
        ({"observed": ["3-6"], "total": [2], "p": 0.1}, "row 1.*3 is above the total of 2"),
        ({"observed": ["4-1"], "expected": [1]}, "row 1.*not a number"),
        ({"observed": ["<100000"], "expected": [1]}, "row 1.*must end by"),
        ({"observed": [-5], "expected": [1]}, "row 1.*write that as in <5"),
    ],
)
def test_contradictions(columns, message):
    with pytest.raises(bc.InputError, match=message):
        series(**columns)


@settings(max_examples=25)
@given(
    st.lists(
        st.tuples(
            st.sampled_from([(0, 4), (1, 4), (1, 10), (7, 7), (300, 300)]), st.floats(0.2, 9)
        ),
        min_size=1,
        max_size=30,
    ),
    st.booleans(),
)
def test_increments_have_the_chance_of_what_was_published(looks, binomial):
    (low, high), size = np.array([b for b, _ in looks]).T, np.array([s for _, s in looks])
    size = size * (1 + low / 3)
    if binomial:
        total, p = np.ceil(3 * size + high), 0.1 + size % 0.5
        columns = {"total": total, "null_share": p}
        odds = (p / (1 - p)) * np.exp(BETA[:, None])
        law = stats.binom(total, odds / (1 + odds))
    else:
        columns, law = {"expected": size}, stats.poisson(size * np.exp(BETA[:, None]))
    terms = [np.where(k <= high - low, law.logpmf(low + k), -np.inf) for k in range(10)]
    data = series(
        observed=[f"{a}-{b}" for a, b in zip(low, high, strict=True)], cumulative=False, **columns
    )
    assert_likelihood(data, np.logaddexp.reduce(terms).sum(1))


def test_a_cumulative_count_has_its_interval_and_follows_an_edited_size():
    data = series(observed=["<5", "<5"], expected=[1.0, 2.0])
    assert_likelihood(data, stats.poisson.logcdf(4, 2 * np.exp(BETA)))
    halved = bc.read(data.assign(expected=data.expected / 2))
    assert_likelihood(halved, stats.poisson.logcdf(4, np.exp(BETA)))
    assert Cells.of(data).at(1).mode == -np.inf


@pytest.mark.parametrize(("least", "looks"), [(0, 1), (1, 1), (0, 3)])
def test_censored_controls_leave_the_fit_where_it_was(least, looks):
    table = untidy.small_counts(np.random.default_rng(1), 400, looks, size=4 * looks)
    data = bc.read(untidy.as_published(table, least=least), cumulative=False).isel(look=[-1])
    fit = bc.fit_bias(data, inference="mle").summary().isel(look=0)
    assert fit.n_controls == 400
    assert abs(fit.mu - 0.1) < 3 * fit.mu_sd
    assert abs(fit.sigma - 0.3) < 3 * fit.sigma_sd
    published = data.isel(outcome=data.observed[:, 0].notnull().values)
    assert bc.fit_bias(published, inference="mle").summary().mu > 0.1 + 5 * fit.mu_sd


@pytest.mark.parametrize("spending", [None, bc.AlphaSpending()])
def test_a_censored_count_is_decided_only_where_the_true_one_must_agree(spending):
    rng = np.random.default_rng(2)
    table = untidy.summed(untidy.small_counts(rng, 150, 4, mu=0.5, size=1.5, controls=0))
    options = {"bias": bc.Bias.normal(0.1, 0.2), "method": "exact", "spending": spending}
    truth = bc.surveil(table, **options)
    with pytest.warns(bc.BayescalWarning, match='status "censored"'):
        result = bc.surveil(untidy.as_published(table, least=1), **options)
    xr.testing.assert_allclose(
        result.events_to_signal_calibrated, truth.events_to_signal_calibrated
    )
    open_ = (result.observed_max >= result.events_to_signal_calibrated) & ~result.signal_calibrated
    assert (open_ & truth.signal_calibrated).any()
    assert_array_equal(result.status, truth.status.where(~open_, "censored"))
    assert (result.llr <= truth.llr).all()
    assert bc.to_frame(result).signal_calibrated.isna().sum() == open_.sum()


@pytest.mark.filterwarnings("ignore:.*censored count that may")
@pytest.mark.parametrize("whole_table", [True, False])
def test_month_by_month_equals_all_at_once(whole_table, tmp_path):
    table = untidy.summed(untidy.small_counts(np.random.default_rng(3), 14, 4, size=20))
    table = untidy.as_published(table)
    options = {"inference": "grid", "method": "exact", "seed": 1, "spending": bc.AlphaSpending()}

    def until(look):
        return table.assign(observed=table.observed.where(table.look <= look))

    result = bc.surveil(until(1), **options)
    for look in (2, 3, 4):
        bc.save(result, tmp_path / "result.nc")
        new = until(look) if whole_table else table[table.look == look]
        result = bc.update(bc.load(tmp_path / "result.nc"), new)
    assert (result.revision == "").all()
    xr.testing.assert_identical(result.drop_vars("revision"), bc.surveil(table, **options))
    assert (bc.error_rates(result).n_controls == 14).all()


def test_sensitivity_does_not_take_an_open_count_for_no_signal():
    table = untidy.small_counts(np.random.default_rng(4), 12, size=20, controls=11)
    table.loc[11, ["observed", "expected"]] = 4, 0.1
    later = table.assign(look=2, observed=table.observed + 9, expected=table.expected + 9)
    table = pd.concat([table, later])
    options = {"inference": "mle", "bias_family": "normal", "alpha": 0.05, "outcomes": [11]}
    assert bc.sensitivity(table, **options).verdict == "always signals"
    with pytest.warns(bc.BayescalWarning, match="could not be tested"):
        assert bc.sensitivity(untidy.as_published(table), **options).verdict == "not tested"


@pytest.mark.parametrize(("low", "high"), [(0, 4), (1, 4), (0, 99), (30, 99)])
def test_a_cumulative_count_keeps_the_shares_of_its_looks(low, high):
    cases, shares = np.array([1, 2, 3]) * high, np.array([0.05, 0.25, 0.6])
    data = series(
        observed=[f"{low}-{high}"] * 3,
        total=cases.cumsum(),
        null_share=(cases * shares).cumsum() / cases.cumsum(),
    )
    want = []
    for beta in BETA:
        law = np.ones(1)
        for n, p in zip(cases, special.expit(special.logit(shares) + beta), strict=True):
            law = np.convolve(law, stats.binom.pmf(np.arange(n + 1), n, p))
        want.append(np.log(law[low : high + 1].sum() + 1e-300))
    assert_likelihood(data, np.array(want))
    assert (Cells.of(data).at(2).mode == -np.inf) == (low == 0)


def test_counts_that_may_be_zero_cannot_calibrate_by_themselves():
    table = pd.DataFrame(
        {"observed": ["<5"] * 45 + [5] * 5 + [52], "expected": [1.5] * 50 + [50]}
    ).assign(negative_control=np.arange(51) < 50, outcome=range(51))
    options = {"inference": "grid", "method": "exact", "outcomes": [0, 49, 50]}
    with pytest.warns(bc.BayescalWarning, match="may be 0 are not among them"):
        enough, too_few = (bc.surveil(t, **options) for t in (table, table.drop(index=45)))
    assert enough.status[:, 0].values.tolist() == [
        "no signal",
        "could not be calibrated",
        "no signal",
    ]
    assert (too_few.status == "could not be calibrated").all()


def test_one_test_of_a_range_holds_for_every_count_in_it():
    counts = pd.DataFrame({"outcome": range(4), "observed": [1, 2, 3, 4], "expected": 0.2})
    counts = pd.concat([counts, counts.assign(outcome=range(4, 8), expected=9)])
    bias = bc.Bias.normal(0.1, 0.2)
    each, hidden = (
        bc.calibrate(bc.read(t, negative_controls=[]), bias=bias).isel(look=0)
        for t in (counts, counts.assign(observed="1-4"))
    )
    widest = each.coarsen(outcome=4)
    for name in ("p", "p_calibrated", "estimate_upper", "estimate_calibrated_upper"):
        assert_allclose(hidden[name][::4], widest.max()[name], rtol=1e-6)
    for name in ("llr", "llr_calibrated", "estimate_lower", "estimate_calibrated_lower"):
        assert_allclose(hidden[name][::4], widest.min()[name], rtol=1e-6)
    assert_allclose(hidden.p_two_sided_calibrated[::4], widest.max().p_two_sided_calibrated)
    data = bc.read(counts.assign(observed="1-4")[4:], negative_controls=[])
    result = bc.surveil(data, bias=bias, method="exact").isel(look=0)
    assert_allclose(result.p_two_sided_calibrated, hidden.p_two_sided_calibrated[4:])


def test_a_range_that_covers_every_case_still_spends_its_alpha():
    options = {"bias": bc.Bias.normal(0, 0), "method": "exact", "spending": bc.AlphaSpending()}
    truth = bc.surveil(series(observed=[1, 5, 5], total=[4, 8, 12], p=0.26), **options)
    with pytest.warns(bc.BayescalWarning, match='status "censored"'):
        result = bc.surveil(series(observed=["<5", 5, 5], total=[4, 8, 12], p=0.26), **options)
    assert_array_equal(result.events_to_signal, truth.events_to_signal)
    assert result.status[0, 0] == "censored"
    table = bc.to_frame(result)[["outcome", "look", "observed", "observed_min", "observed_max"]]
    again = bc.read(table.assign(total=[4, 8, 12], p=0.26), negative_controls=[])
    assert_array_equal(again.observed_max, [[4, nan, nan]])
