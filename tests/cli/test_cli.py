import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from richer import study, without_zeros

import bayescal as bc

QUICK = ["--inference", "mle", "--method", "exact", "--seed", "1"]


@pytest.fixture
def table(study_data):
    return study_data.drop_vars("true_log_rr").to_dataframe().reset_index()


def test_import_and_help_load_nothing_heavy():
    script = (
        "import sys, bayescal.cli\n"
        "try: bayescal.cli.main(['--help'])\n"
        "except SystemExit: print(sorted({'pymc', 'numba', 'xarray', 'scipy'} & set(sys.modules)))"
    )
    done = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    )
    assert "demo" in done.stdout
    assert done.stdout.endswith("[]\n")


def test_every_public_name_loads():
    assert all(getattr(bc, name).__doc__ for name in bc.__all__)


def test_demo_finds_its_one_true_effect(command):
    status, out, _ = command("demo", "--inference", "grid", "--method", "exact")
    assert status == 0
    assert out.startswith("SIMULATED")
    lines = {line.split("  ")[0]: line for line in out.splitlines()}
    assert lines["true rate ratio 3"].count("SIGNAL") == 2
    assert lines["no true effect"].rstrip().endswith("no signal")


def test_run_writes_what_the_library_computes_and_names_stay_text(command, table, tmp_path):
    names = {"RR 4 #1": "=SUM(A1)", "RR 4 #2": "../[bold]up\x1b[2J $x^", "RR 1 #1": "<b>/a\\b"}
    table.replace(names).to_csv(tmp_path / "counts.csv", index=False)
    out = tmp_path / "deep" / "out"
    status, shown, _ = command("run", tmp_path / "counts.csv", "--out", out, *QUICK)
    assert status == 0
    want = bc.surveil(tmp_path / "counts.csv", inference="mle", method="exact", seed=1)
    xr.testing.assert_identical(bc.load(out / "results.nc"), want)
    saved = pd.read_csv(out / "results.csv")
    assert saved.llr.values == pytest.approx(want.llr.values.ravel())
    assert not saved.outcome.str.startswith("=").any()
    assert "../[bold]up\\x1b[2J" in shown
    assert "\x1b" not in shown
    assert "<b>" not in want._repr_html_()
    pictures = list(tmp_path.rglob("*.png"))
    assert {path.parent for path in pictures} == {out}
    assert len(pictures) == 4 + int(
        (want.signal_calibrated.any("look") | ~want.negative_control).sum()
    )


def test_too_few_controls_is_shown_and_warned_of_once(command, table, tmp_path):
    table.drop(columns="negative_control").rename(columns={"observed": "n"}).to_csv(
        tmp_path / "t.csv", index=False
    )
    options = ["--negative-controls", "control 1,control 2", "--columns", "observed=n"]
    status, out, err = command(
        "run", tmp_path / "t.csv", *options, "--out", tmp_path, *QUICK, "--no-plots"
    )
    assert status == 0
    assert all(
        line.rstrip().endswith("could not be calibrated")
        for line in out.splitlines()
        if line.startswith("RR")
    )
    assert "RR 4 #1" in out
    assert err.count("warning:") == 1


def test_groups(command, table, tmp_path):
    pd.concat([table.assign(site="a/b"), table.assign(site="c")]).to_csv(
        tmp_path / "t.csv", index=False
    )
    status, _, err = command("run", tmp_path / "t.csv")
    assert (status, "--by site" in err) == (2, True)
    status, out, _ = command(
        "run", tmp_path / "t.csv", "--by", "site", "--out", tmp_path / "out", *QUICK
    )
    assert (status, out.count("== site=")) == (0, 2)
    assert len(list((tmp_path / "out").glob("*/signal_map.png"))) == 2


def test_an_export_needs_no_options(command, case, tmp_path):
    study = case("strategus_two_methods")
    verdicts = pd.read_csv(study / "CohortMethodModule/cm_diagnostics_summary.csv")
    verdicts.loc[[0, 1], ["balance_diagnostic", "unblind"]] = "FAIL", 0
    verdicts.to_csv(study / "CohortMethodModule/cm_diagnostics_summary.csv", index=False)
    status, out, err = command("run", study, *QUICK)
    assert (status, out.count("== method=")) == (0, 2)
    assert "from 19 controls" in out
    assert out.count("1 (blinded)") == 1
    assert "failed OHDSI's diagnostics" in err


def test_advice_is_spelled_as_flags(command, case):
    path = case("nested_list") / "profiles.rda"
    _, _, err = command("run", path, "--negative-controls", "all")
    assert "--columns outcome=level_1 with --by level_2" in err
    path = case("extreme_control") / "estimates.csv"
    assert "--keep-extreme" in command("run", path, *QUICK)[2]
    assert "from 21 controls" in command("run", path, "--keep-extreme", *QUICK)[1]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["run", "missing.csv"], "does not exist"),
        (["run"], "Missing argument"),
        (["run", "t.csv", "--seed", "x"], "--seed"),
        (["run", "t.csv", "--inference", "vi"], "must be one of"),
        (["run", "t.csv", "--alpha", "2"], "between 0 and 1"),
        (["run", "t.csv", "--out", "t.csv"], "Cannot write"),
        (["run", "t.csv", "--columns", "observed"], "as in observed=n_cases"),
        (["run", "t.csv", "--negative-controls", "controls.txt"], "controls.txt"),
        (["study", "mine"], "must be one of"),
    ],
)
def test_a_mistake_is_one_line(command, table, tmp_path, monkeypatch, arguments, message):
    monkeypatch.chdir(tmp_path)
    table.to_csv("t.csv", index=False)
    status, out, err = command(*arguments)
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert message in err


def test_study(command, tmp_path, monkeypatch):
    small = [bc.Scenario(n_outcomes=6, looks=2)]
    monkeypatch.setattr("bayescal.cli.analysis.study_scenarios", lambda name: small)
    status, out, _ = command("study", "paper", "--replicates", 2, "--workers", 1, "--out", tmp_path)
    study = bc.load(tmp_path / "study.nc")
    assert status == 0
    assert f"{100 * study.type_1_error[0, 0]:.1f} (" in out
    assert len(pd.read_csv(tmp_path / "study.csv")) == 6 * 4


@pytest.mark.parametrize(
    ("flags", "options"),
    [
        ("--boundary constant-p --first-test 2", {"boundary": "constant_p", "first_test": 2}),
        ("--boundary bayesian --effect-scale 2", {"boundary": bc.BayesianBoundary(effect_scale=2)}),
        ("--spending gamma --gamma -2", {"spending": bc.AlphaSpending(shape="gamma", gamma=-2)}),
        ("--spending optimal --rate-ratio 3", {"spending": bc.OptimalSpending(rate_ratio=3)}),
    ],
)
def test_boundary_flags(flags, options, command, table, tmp_path):
    table.to_csv(tmp_path / "a.csv", index=False)
    status, out, _ = command("run", tmp_path / "a.csv", *QUICK, *flags.split())
    result = bc.surveil(table, inference="mle", method="exact", **options).sel(outcome="RR 4 #1")
    at = result.sel(look=int(result.first_signal_calibrated))
    (line,) = (line.split() for line in out.splitlines() if line.startswith("RR 4 #1"))
    assert (status, *map(int, line[4:6])) == (0, at.observed, at.events_to_signal_calibrated)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--rho 2", "--rho needs --spending power"),
        ("--spending optimal", "needs --rate-ratio"),
        ("--spending wald --boundary bayesian", "not both"),
    ],
)
def test_boundary_flags_that_do_not_go_together(flags, message, command):
    status, _, error = command("run", "a.csv", *flags.split())
    assert status == 2
    assert message in error


def test_the_bias_options_have_flags_that_warnings_point_to(command, tmp_path):
    found = study(np.random.default_rng(1), 12, 1, size=2)
    path = tmp_path / "counts.csv"
    without_zeros(found.data).to_dataframe().dropna().to_csv(path)
    quick = ("run", path, "--inference", "grid", "--method", "exact")
    assert "fit with --zeros omitted" in command(*quick)[-1]
    command(
        *quick,
        "--zeros",
        "omitted",
        "--sigma-distribution",
        "reference",
        "--out",
        tmp_path,
        "--no-plots",
    )
    prior = bc.Prior(sigma_distribution="reference")
    want = bc.fit_bias(path, inference="grid", zeros="omitted", prior=prior)
    assert repr(bc.load(tmp_path / "bias.nc")) == repr(want)


@pytest.mark.parametrize("design", ["conditional", "information", "strata"])
def test_every_design_and_hypothesis_has_its_flags(command, tmp_path, design):
    own = (
        {"size": 40, "historical_events": 30}
        if design == "conditional"
        else {"design": "information", "size": 150}
    )
    scenario = bc.Scenario(**own, looks=2, rate_ratios=(0.1, 1, 8), n_outcomes=1, n_controls=8)
    table, flags = bc.simulate(scenario, seed=1).to_dataframe().reset_index(), ["--design", design]
    if design == "strata":
        shares = np.array([[0.2], [0.7]])
        odds = np.exp(table.true_log_rr.to_numpy()) * shares / (1 - shares)
        exposed = np.round(40 * table.look.to_numpy() * odds / (1 + odds))
        table = table.drop(columns=["log_rr", "se_log_rr"]).assign(total=40 * table.look)
        parts = [table.assign(age=i, p=shares[i, 0], observed=exposed[i]) for i in (0, 1)]
        table, flags = pd.concat(parts), ["--strata", "age"]
    table.to_csv(tmp_path / "data.csv", index=False)
    flags += [
        "--alternative",
        "two-sided",
        "--null-ratio",
        "RR 8 #1=1.5",
        "--boundary",
        "constant_p",
    ]
    flags += ["--multiplicity", "benjamini-hochberg", "--sequential-interval", "0.9"]
    flags += ["--no-plots"] * (design != "conditional")
    status, out, err = command("run", tmp_path / "data.csv", *QUICK, *flags, "--out", tmp_path)
    assert (status, err) == (0, "")
    assert "DECREASE at look 1" in out
    assert "adjusted p" in out
    assert "90% interval" in out
    result = bc.load(tmp_path / "results.nc")
    assert result.null_ratio.values[-2:].tolist() == [1, 1.5]
    assert result.signal_adjusted_calibrated.values[-3:, -1].tolist() == [True, False, True]
    assert (tmp_path / "forest.png").exists() == (design == "conditional")


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--null-ratio", "high"], "--null-ratio takes one number"),
        (["--null-ratio", "2", "--null-ratio", "a=3"], "--null-ratio takes one number"),
        (["--design", "conditional"], "--design conditional needs the columns"),
        (["--strata", "age"], "--strata names 'age'"),
    ],
)
def test_mistakes_in_the_design_are_spelled_as_flags(command, table, tmp_path, flags, message):
    table.to_csv(tmp_path / "data.csv", index=False)
    status, _, err = command("run", tmp_path / "data.csv", *QUICK, *flags)
    assert status == 2
    assert message in err


def test_an_adjusted_decrease_is_not_printed_as_a_signal(command, tmp_path):
    counts = {"rare": 5, "common": 90, "usual": 40} | {f"c{i}": 35 + 2 * i for i in range(6)}
    table = pd.DataFrame({"outcome": list(counts), "observed": counts.values(), "expected": 40})
    table.assign(negative_control=table.index > 2).to_csv(tmp_path / "t.csv", index=False)
    flags = "--alternative", "two-sided", "--multiplicity", "holm"
    _, out, _ = command("run", tmp_path / "t.csv", *QUICK, *flags)
    rows = out.partition("adjusted MaxSPRT")[2].splitlines()[2:5]
    assert {row.split()[0]: " ".join(row.split()[2:]) for row in rows} == {
        "rare": "DECREASE at look 1",
        "common": "SIGNAL at look 1",
        "usual": "no signal",
    }


def test_the_report_has_the_warnings_of_reading_and_of_the_fit(command, tmp_path):
    table = (
        without_zeros(study(np.random.default_rng(1), 12, 1, size=2).data).to_dataframe().dropna()
    )
    table.to_csv(tmp_path / "t.csv")
    controls = ",".join(map(str, table[table.negative_control].reset_index().outcome))
    flags = "--negative-controls", f"{controls},absentee", "--title", "Week <1>", "--no-plots"
    command("run", tmp_path / "t.csv", *QUICK, *flags, "--out", tmp_path)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    for words in ("absentee", "no control has a zero count"):
        assert words in bc.load(tmp_path / "results.nc").attrs["warnings"]
        assert words in page
    assert "Week &lt;1&gt;" in page
