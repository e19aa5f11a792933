import numpy as np
import pandas as pd
import pytest
import raw_files

import bayescal as bc

EVEN = bc.PoissonDesign([5] * 4)
SIMULATED = {"method": "monte_carlo", "simulations": 5000, "seed": 1}


@pytest.fixture
def plan(command, tmp_path):
    def run(flags, *more, table="power"):
        status, out, err = command("plan", *flags.split(), *more, "--out", tmp_path)
        assert status == 0, err
        return pd.read_csv(tmp_path / f"{table}.csv"), out

    return run


@pytest.mark.parametrize(
    ("flags", "design", "options"),
    [
        ("--sizes 2,4,9 --min-events 6", bc.PoissonDesign([2, 4, 9], min_events=6), {}),
        ("--size 10 --looks 3 --z 2", bc.BinomialDesign([4, 3, 3], z=2), {}),
        ("--sizes 9,9 --p 0.5,0.2", bc.BinomialDesign([9, 9], p=[0.5, 0.2]), {}),
        ("--sizes 9/5,4/6 --p 0.5/0.2", bc.BinomialDesign([[9, 5], [4, 6]], p=[[0.5, 0.2]]), {}),
        (
            "--sizes 5,5 --historical-events 20",
            bc.ConditionalPoissonDesign([5, 5], historical_events=20),
            {},
        ),
        ("--design information --size 20 --looks 2", bc.InformationDesign([10, 10]), {}),
        (
            "--continuous --size 5 --first-test 0.5",
            bc.ContinuousPoissonDesign(5),
            {"first_test": 0.5},
        ),
        (
            "--continuous --events 8 --historical-events 20",
            bc.ContinuousConditionalDesign(events=8, historical_events=20),
            {},
        ),
        (
            "--design regression --sizes 9,9 --p 0.4 --simulations 5000 --seed 1",
            bc.PoissonRegressionDesign([9, 9], 0.4),
            SIMULATED,
        ),
        ("--boundary constant-p --first-test 2", EVEN, {"boundary": "constant_p", "first_test": 2}),
        (
            "--boundary bayesian --effect-scale 0.1",
            EVEN,
            {"boundary": bc.BayesianBoundary(effect_scale=0.1)},
        ),
        (
            "--spending power --rho 3 --planned-size 30",
            EVEN,
            {"spending": bc.AlphaSpending(rho=3, planned_size=30)},
        ),
        (
            "--spending optimal --optimal-ratio 3",
            EVEN,
            {"spending": bc.OptimalSpending(rate_ratio=3)},
        ),
        ("--cv 3.5", EVEN, {"cv": 3.5}),
        ("--events-to-signal inf,20,25,30", EVEN, {"boundary": [np.inf, 20, 25, 30]}),
        (
            "--null-ratio 1.2 --alternative two-sided --alpha 0.1",
            EVEN,
            {"null_ratio": 1.2, "alternative": "two_sided", "alpha": 0.1},
        ),
        ("--mu 0.2 --sigma 0.3", EVEN, {"bias": bc.Bias.normal(0.2, 0.3)}),
        ("--sigma 0.2 --df 3", EVEN, {"bias": bc.Bias.student_t(0, 0.2, df=3)}),
    ],
)
def test_power_is_the_librarys(plan, flags, design, options):
    table, out = plan(flags + " --size 20 --looks 4" * (design is EVEN) + " --rate-ratio 1.5,2")
    want = bc.power(design, rate_ratio=[1.5, 2], **options)
    assert table.power.values == pytest.approx(want.power.values)
    assert table.time_to_signal.values == pytest.approx(want.time_to_signal.values)
    assert f"{want.power.values[1]:.1%}" in out


def test_size_and_a_target_that_bias_puts_out_of_reach(plan):
    table, out = plan("--looks 4 --sigma 0.2 --power 0.8 --rate-ratio 1.2,3", table="sample_size")
    want = bc.sample_size(EVEN, rate_ratio=3, power=0.8, bias=bc.Bias.normal(0, 0.2))
    assert table.sample_size.values == pytest.approx([np.inf, want.sample_size.item()])
    assert "none is enough" in out


def test_a_saved_bias_by_look_and_by_outcome(plan, command, study_data, tmp_path):
    bias = bc.fit_bias(study_data, inference="mle")
    bc.save(bias, tmp_path / "bias.nc")
    for flags, look in (("", 4), ("--bias-look 2", 2)):
        table, _ = plan(f"--size 20 --looks 4 --rate-ratio 2 {flags}", "--bias", tmp_path)
        want = bc.power(EVEN, rate_ratio=2, bias=bias.sel(look=look))
        assert table.power[0] == pytest.approx(want.power.item())
    draws = pd.DataFrame({"chain": 0, "draw": 0, "outcome": [7, 8], "mu": [0, 0.4], "sigma": 0.1})
    own = draws.set_index(["chain", "draw", "outcome"]).to_xarray()
    bc.save(bc.Bias.from_posterior(own, df=5), tmp_path / "bias.nc")
    assert "--bias-outcome" in command("plan", "--sizes", "5", "--bias", tmp_path)[2]
    table, _ = plan("--size 20 --looks 4 --rate-ratio 2 --bias-outcome 8", "--bias", tmp_path)
    want = bc.power(EVEN, rate_ratio=2, bias=bc.Bias.student_t(0.4, 0.1, df=5))
    assert table.power[0] == pytest.approx(want.power.item())


def test_flags_override_the_file(plan, tmp_path):
    (path := tmp_path / "s.toml").write_text(
        'spending = "optimal"\nrate_ratio = 4\nalpha = 0.01\n'
        "[plan]\nsizes = [1, 9]\nrate_ratio = [2]\nsigma = 0.1"
    )
    usual = {"alpha": 0.01, "bias": bc.Bias.normal(0, 0.1), "rate_ratio": 2}
    want = bc.power(bc.PoissonDesign([1, 9]), spending=bc.OptimalSpending(rate_ratio=4), **usual)
    assert plan("--settings", path)[0].power[0] == pytest.approx(want.power.item())
    table, _ = plan("--size 20 --looks 4 --boundary flat --settings", path)
    assert table.power[0] == pytest.approx(bc.power(EVEN, **usual).power.item())


def test_a_programme_is_planned_from_its_projection(plan, tmp_path):
    doses, rates, _ = raw_files.tables()
    doses.to_csv(tmp_path / "projected.csv", index=False)
    rates.to_csv(tmp_path / "rates.csv", index=False)
    path = raw_files.settings(tmp_path, "null_ratio = {stroke = 1.5}")
    table, out = plan("--rate-ratio 2 --settings", path)
    assert table.outcome.tolist() == ["myocarditis", "stroke"]
    assert "200,000 doses by the last look, from the projection alone" in out
    for row, (window, margin) in enumerate([((1, 7), 1), ((1, 14), 1.5)]):
        expected = bc.expected_counts(
            doses, rates, risk_window=window, looks=raw_files.LOOKS, delay=raw_files.DELAY
        )
        design = bc.PoissonDesign(np.diff(expected.expected.values[row], prepend=0))
        want = bc.power(design, rate_ratio=2, null_ratio=margin)
        assert table.power[row] == pytest.approx(want.power.item())
    table, _ = plan(
        "--rate-ratio 2 --settings", raw_files.settings(tmp_path, raw=raw_files.WITH_WINDOW)
    )
    want = [bc.power(bc.BinomialDesign([10] * 4, z=z), rate_ratio=2).power.item() for z in (1, 2)]
    assert table.outcome.tolist() == ["default", "myocarditis"]
    assert table.power.values == pytest.approx(want)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--size 20", "Say how the data will arrive"),
        ("--size 20 --sizes 1,2", "not both"),
        ("--sizes 1;2", "numbers joined by commas"),
        ("--sizes 1/2,3 --p 0.5", "sizes"),
        ("--sizes 1/2,3/4", "sizes"),
        ("--size 20.5 --looks 2 --p 0.5", "--size must be a whole"),
        ("--design poisson --looks 2 --p 0.5", "--p has no part in the poisson design"),
        ("--design binomial --looks 2", "either --p or --z"),
        ("--design conditional --looks 2", "needs --historical-events"),
        ("--continuous --looks 2", "has no looks"),
        ("--looks 2 --mu 0.1", "needs --sigma"),
        ("--looks 2 --cv 3", "is for one size"),
        ("--looks 2 --spending optimal --rate-ratio 2", "--optimal-ratio"),
        ("--sizes 5 --boundary constant_p --events-to-signal 9", "only one of"),
    ],
)
def test_a_mistake_is_one_line(command, flags, message):
    status, out, err = command("plan", *flags.split())
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert message in err
