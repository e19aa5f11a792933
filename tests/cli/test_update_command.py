import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from results_folders import QUICK, assert_decide_alike, contents, results

import bayescal as bc

TESTS = Path(__file__).parents[1]


@pytest.fixture
def started(command, weeks):
    assert command("run", "2.csv", *QUICK, "--out", "r")[0] == 0
    return weeks


@pytest.mark.parametrize(
    "flags",
    [
        "--inference grid --boundary constant_p",
        pytest.param(
            "--spending pocock --alternative two_sided --multiplicity holm", marks=pytest.mark.slow
        ),
    ],
)
def test_weeks_of_update_decide_as_one_run(command, weeks, flags):
    command("run", "4.csv", *QUICK, *flags.split(), "--out", "once")
    command("run", "1.csv", *QUICK, *flags.split(), "--out", "weekly")
    weeks[weeks.look == 3].to_csv("3.csv", index=False)
    for week in (2, 3, 4):
        status, out, _ = command("update", "weekly", f"{week}.csv")
        assert (status, f"Added look {week}." in out) == (0, True)
    assert results("once").signal_calibrated.any()
    assert_decide_alike(results("weekly"), results("once"))
    weekly, once = (bc.load(f"{name}/bias.nc") for name in ("weekly", "once"))
    xr.testing.assert_allclose(weekly.summary(), once.summary())
    assert pd.read_csv("weekly/results.csv").llr.notna().all()
    kept = [results(f"weekly/history/00{i}").llr.notnull().any("outcome").sum() for i in (1, 2, 3)]
    assert kept == [1, 2, 3]


def test_a_second_update_changes_nothing_even_after_a_revision(command, started):
    table = pd.read_csv("3.csv")
    table.loc[table.look == 1, "expected"] *= 1.1
    table.to_csv("3.csv", index=False)
    assert "were revised" in command("update", "r", "3.csv")[2]
    before = contents("r")
    table.sample(frac=1, random_state=1).to_csv("shuffled.csv", index=False)
    for name in ("3.csv", "shuffled.csv", "2.csv"):
        assert command("update", "r", name) == (
            0,
            "No new look: r already goes up to look 3, and the next is 4. Nothing was changed.\n",
            "",
        )
    assert contents("r") == before


def test_new_counts_under_an_old_label_are_no_quiet_week(command, started):
    before = contents("r")
    started[started.look == 3].assign(look=2).to_csv("new.csv", index=False)
    status, out, err = command("update", "r", "new.csv")
    assert (status, out) == (2, "")
    assert "no new look, but differ" in err
    assert "at look 2, observed was" in err
    assert contents("r") == before


def test_a_file_without_looks_is_given_one(command, started):
    started[started.look == 3].drop(columns="look").to_csv("new.csv", index=False)
    assert "needs --look" in command("update", "r", "new.csv")[2]
    assert "Added look 3." in command("update", "r", "new.csv", "--look", 3)[1]
    want = started[started.look == 3].observed
    assert results("r").observed.sel(look=3).values.tolist() == want.tolist()


def test_news_names_only_what_is_new_and_what_went_untested(command, started):
    table = pd.read_csv("3.csv")
    table.loc[(table.outcome == "RR 1 #1") & (table.look == 3), "observed"] = 200
    table[(table.outcome != "RR 1 #2") | (table.look != 3)].to_csv("3.csv", index=False)
    assert results("r").signal_calibrated.sel(outcome=["RR 4 #1", "RR 4 #2"]).any("look").all()
    out = command("update", "r", "3.csv")[1]
    assert "New calibrated signals: RR 1 #1.\nCould not be tested: RR 1 #2.\n" in out


def test_data_are_read_as_before_and_increments_must_be_whole(command, weeks):
    counts = ["observed", "expected"]
    table = weeks.drop(columns="negative_control")
    table[counts] = table.groupby("outcome")[counts].diff().fillna(table[counts])
    table = table.rename(columns={"observed": "n"})
    table.assign(n=table.n.where(table.look < 3)).to_csv("old.csv", index=False)
    Path("ids.txt").write_text("\n".join(weeks[weeks.negative_control].outcome.unique()))
    flags = "--incremental", "--columns", "observed=n", "--negative-controls", "ids.txt"
    command("run", "old.csv", *QUICK, *flags, "--out", "r")
    table[table.look > 2].to_csv("part.csv", index=False)
    status, _, err = command("update", "r", "part.csv", "--accept-falls")
    assert (status, "lack looks 1, 2" in err) == (2, True)
    table.to_csv("whole.csv", index=False)
    assert command("update", "r", "whole.csv")[0] == 0
    assert_decide_alike(results("r"), bc.surveil(weeks, inference="mle", method="exact"))


@pytest.mark.slow
def test_falls_are_accepted_on_request_and_from_then_on(command, started):
    first = started.outcome == started.outcome[0]
    count = started[first].observed.iloc[1]
    for week in (3, 4):
        table = pd.read_csv(f"{week}.csv")
        table.loc[first & (table.look == 3), "observed"] = count - 1
        table.to_csv(f"{week}.csv", index=False)
    status, _, err = command("update", "r", "3.csv")
    assert (status, "--accept-falls" in err) == (2, True)
    assert command("update", "r", "3.csv", "--accept-falls")[0] == 0
    assert command("update", "r", "4.csv")[0] == 0
    assert f"observed fell from {count:g}" in results("r").revision.values[0, 2]


@pytest.mark.slow
def test_groups(command, weeks):
    for week in (2, 4):
        table = pd.read_csv(f"{week}.csv")
        other = table.assign(site="b", expected=table.expected * 1.5)
        pd.concat([table.assign(site="a"), other]).to_csv(f"{week}.csv", index=False)
    command("run", "2.csv", *QUICK, "--by", "site", "--out", "r")
    assert "site=b: New calibrated signals" in command("update", "r", "4.csv")[1]
    assert_decide_alike(
        results("r"), bc.surveil("4.csv", by="site", inference="mle", method="exact")
    )
    table = pd.read_csv("4.csv")
    table.loc[table.index[-1], "observed"] += 1
    table.to_csv("changed.csv", index=False)
    assert [command("update", "r", name)[0] for name in ("4.csv", "changed.csv")] == [0, 2]


@pytest.mark.parametrize("release", [pytest.param("format_1", marks=pytest.mark.slow), "format_2"])
def test_a_folder_of_an_earlier_release(command, tmp_path, release):
    shutil.copy(TESTS / release / "result.nc", tmp_path / "results.nc")
    shutil.copy(TESTS / release / "bias.nc", tmp_path / "bias.nc")
    old = results(tmp_path)
    status, _, err = command("update", tmp_path, TESTS / release / "data.nc", "--no-plots")
    assert (status, "only the new looks" in err) == (0, False)
    new = results(tmp_path)
    xr.testing.assert_equal(new.status[:, :-1], old.status[:, :-1])
    assert np.isfinite(new.mu).all()
    assert np.isfinite(bc.load(tmp_path / "bias.nc").posterior.mu).all()
    assert "Nothing was changed" in command("update", tmp_path, TESTS / release / "data.nc")[1]


@pytest.mark.parametrize("fault", ["missing", "another's"])
def test_a_bias_that_is_lost_is_not_joined(command, started, fault):
    Path("r/bias.nc").unlink()
    if fault == "another's":
        other = started.assign(expected=started.expected * 2)
        bc.save(bc.fit_bias(other, inference="mle"), "r/bias.nc")
    status, _, err = command("update", "r", "3.csv")
    assert (status, "only the new looks" in err) == (0, True)
    fitted = bc.load("r/bias.nc").summary()
    assert fitted.to_dataarray().sel(look=1).isnull().any()
    assert Path("r/report.html").exists()


def test_what_cannot_be_updated(command, started):
    assert "not a folder with results.nc" in command("update", "3.csv", "r")[2]
    assert "Missing argument" in command("update", "r")[2]
    before = contents("r")
    started.assign(look=started.look + 2).to_csv("long.csv", index=False)
    assert "beyond the plan" in command("update", "r", "long.csv")[2]
    assert contents("r") == before
    Path("r/bayescal.json").write_text("[")
    assert "bayescal.json is damaged" in command("update", "r", "3.csv")[2]
    bc.save(bc.surveil("2.csv", bias=bc.Bias.normal(0, 0.1), method="exact"), "r/results.nc")
    assert "made in Python" in command("update", "r", "3.csv")[2]


def test_looks_of_another_kind_are_refused(command, started):
    for look, kind in (("2026-01-15", "dates"), ("final", "text")):
        started[started.look == 3].assign(look=look).to_csv("new.csv", index=False)
        status, _, err = command("update", "r", "new.csv")
        assert status == 2
        assert f"looks are numbers, such as 1, and the new data's are {kind}" in err


def test_a_programme_of_format_4_goes_on(command, tmp_path, monkeypatch):
    """Simulated raw tables with a removed case, and two looks by 0.4.0. Never regenerate them."""
    monkeypatch.chdir(shutil.copytree(TESTS / "format_4/programme", tmp_path / "programme"))
    assert (
        command("update", "results", "--settings", "programme.toml", "--as-of", "2026-02-15")[0]
        == 0
    )
    found = results("results").sel(outcome="myocarditis").isel(look=slice(3))
    assert found.observed.values.tolist() == [8, 22, 29]
    assert found.events_to_signal_calibrated.values.tolist() == [6, 11, 17]
    assert found.removed_cases.values.tolist() == [0, 1, 0]
    assert bc.load("results/bias.nc").summary().mu.notnull().sum() == 3
