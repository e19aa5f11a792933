"""Thresholds and power against exact recursion done elsewhere, and against R's Sequential 4.5.1."""

import warnings

import numpy as np
import pandas as pd
import pytest
from obvious import share_error

import bayescal as bc

# design, sizes, p, min_events, alpha, mu, sigma, cv, attained alpha, power at rate ratio 2
QUOTED = [
    ("poisson", "1 " * 10, None, 1, 0.05, 0, 0, 2.54517744, 0.04414471, 0.76352097),
    ("poisson", "10 " * 10, None, 1, 0.05, 0.2, 0.2, 22.3760097, 0.04955978, 0.94391647),
    (
        "poisson",
        "0.03 0.4 0 2.75 6.1 1.2",
        None,
        1,
        0.05,
        0.42,
        0.62,
        32.52194501,
        0.0470293,
        0.27848078,
    ),
    ("poisson", "0.01 " * 4, None, 1, 0.05, 0, 0, 0, 0.03921056, 0.07688365),
    ("binomial", "1 " * 20, 10 / 21, 3, 0.05, 0, 0, 2.96774938, 0.04511308, 0.3283577),
    ("binomial", "3 0 7 12 9", 0.5, 1, 0.05, 0.2, 0.2, 3.68064207, 0.0435373, 0.4497102),
]


def check_row(kind, sizes, p, min_events, alpha, mu, sigma, cv, attained, power):
    sizes = np.array(sizes.split(), dtype=float)
    if kind == "poisson":
        design = bc.PoissonDesign(sizes, min_events=min_events)
    else:
        design = bc.BinomialDesign(sizes, p=p, min_events=min_events)
    options = {"bias": bc.Bias.normal(mu, sigma), "alpha": alpha}
    exact = bc.power(design, rate_ratio=2, **options)
    got = [exact.cv.item(), exact.attained_alpha.item(), exact.power.item()]
    assert got == pytest.approx([cv, attained, power], abs=1e-6)

    simulated = bc.critical_value(design, seed=1, **options).cv.item()
    error = share_error(alpha, 1e6)
    high, low = (
        bc.critical_value(design, bias=options["bias"], alpha=alpha + d, method="exact").cv.item()
        for d in (-error, error)
    )
    assert low <= simulated <= high


@pytest.mark.parametrize("row", QUOTED)
def test_quoted_thresholds(row):
    check_row(*row)


@pytest.mark.filterwarnings("ignore:This design can never signal")
def test_all_reference_thresholds(shared):
    table = pd.read_csv(shared / "reference/critical_values.csv")
    assert len(table) == 19
    for row in table.itertuples(index=False):
        check_row(*row)


def test_covid_designs_with_fractional_totals(shared):
    for row in pd.read_csv(shared / "reference/covid_designs.csv").itertuples():
        totals = np.array(row.cumulative_totals.split(), dtype=float)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            design = bc.BinomialDesign(np.diff(totals, prepend=0), p=row.p)
            got = bc.critical_value(design, alpha=row.alpha, method="exact")
        assert any("rounded" in str(w.message) for w in caught) == (totals % 1 > 0).any()
        assert [got.cv, got.attained_alpha] == pytest.approx([row.cv, row.attained_alpha], abs=1e-6)


@pytest.mark.parametrize(
    ("min_events", "thresholds"),
    [(1, [2.853937, 3.467952, 3.952321]), (3, [1.774218, 3.064248, 3.711993])],
)
def test_continuous_thresholds_match_sequential(min_events, thresholds):
    designs = [bc.ContinuousPoissonDesign(n, min_events=min_events) for n in (1, 10, 100)]
    got = [bc.critical_value(design, method="exact").cv.item() for design in designs]
    assert got == pytest.approx(thresholds, abs=1e-6)


def test_time_to_signal_matches_sequential():
    got = bc.power(bc.PoissonDesign([1] * 10), rate_ratio=2).squeeze()
    assert [got.power, got.time_to_signal, got.surveillance_length] == pytest.approx(
        [0.763521, 4.847254, 6.065771], abs=1e-6
    )


def test_continuous_sample_size_is_near_sequentials():
    found = bc.sample_size(bc.ContinuousPoissonDesign(1), rate_ratio=2, power=0.9).squeeze()
    assert found.power == pytest.approx(0.9, abs=1e-5)
    # Sequential's 18.42 is not the root: it has a little more power than was asked for.
    theirs = bc.power(bc.ContinuousPoissonDesign(18.42), rate_ratio=2).power.item()
    assert 0.9 < theirs < 0.902
    assert 18.42 * 0.99 < found.sample_size < 18.42
