import inspect
from pathlib import Path

import pandas as pd
import pytest
import raw_files
import xarray as xr
from raw_files import DELAY, LOOKS, WITH_RATES, WITH_WINDOW
from results_folders import QUICK, assert_decide_alike, contents, results

import bayescal as bc
from bayescal.cli import app
from bayescal.cli.protocol import flags_of
from bayescal.cli.settings_file import KEYS

WINDOWS = {"default": (1, 14), "myocarditis": (1, 7)}
CONTROLS = [name for name in raw_files.RATIOS if "control" in name]
SETTINGS = "--settings", "s.toml"


@pytest.fixture(scope="module")
def whole():
    return raw_files.tables()


def write(text):
    Path("s.toml").write_text(text, encoding="utf-8")


def test_every_flag_has_its_key_and_no_protocol_key_goes_unchecked(study_data):
    flags = set(inspect.signature(app.run).parameters)
    assert flags - {"context", "out", "settings", "as_of"} == set(KEYS[""])
    assert set(KEYS["plan"]) <= set(inspect.signature(app.plan).parameters)
    may_change = set(inspect.signature(app.update).parameters)
    checked = flags_of(bc.Protocol.of(bc.surveil(study_data, inference="mle", method="exact")))
    assert set(KEYS[""]) - may_change == {*checked, "keep_extreme"}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("alpah = 0.1", "unknown key alpah. Is it alpha?"),
        ('alpha = "0.1"', "alpha must be a number; not '0.1'"),
        ("seed = true", "seed must be a whole number; not true"),
        ("first_test = 1.5", "first_test must be a whole number"),
        ('null_ratio = {a = "x"}', "null_ratio must be a number, or a table"),
        ("data = []", "data must be a path"),
        ("[raw]\nalpha = 0.1", "unknown key raw.alpha. It belongs at the top"),
        ('doses = "d.csv"', "It belongs under [raw]"),
        ("[plans]", "unknown key plans. Is it plan?"),
        ("raw = 1", "raw must be a table"),
        ("[raw]\nrisk_window = [1, 2, 3]", "raw.risk_window must be two days"),
        ("[raw]\nlooks = {first = 2026-01-01, every = 7}", "raw.looks must be a list of dates"),
        ("[plan]\npower = [0.9]", "plan.power must be a number"),
        ("alpha = ", "not valid TOML"),
        ('[raw]\ncases = "c.csv"', "lack raw.risk_window"),
    ],
)
def test_a_mistake_names_its_key(command, tmp_path, text, message):
    (tmp_path / "s.toml").write_text(text)
    status, out, err = command("run", "--settings", tmp_path / "s.toml")
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert message in err


def test_paths_are_from_the_file_and_flags_override_it(command, weeks):
    Path("sub").mkdir()
    Path("sub/ids.txt").write_text("\n".join(f"control {i}" for i in range(1, 7)))
    Path("sub/s.toml").write_text(
        '\ufeffdata = "../4.csv"\nnegative_controls = "ids.txt"\nalpha = 0.01\n'
        'spending = "power"\nrho = 2\nnull_ratio = {"RR 4 #1" = 1.5}',
        encoding="utf-8",
    )
    data = bc.read("4.csv", negative_controls="sub/ids.txt")
    usual = {"inference": "mle", "method": "exact", "seed": 1, "null_ratio": {"RR 4 #1": 1.5}}
    for flags, options in (
        ([], {"alpha": 0.01, "spending": bc.AlphaSpending(rho=2)}),
        (["--alpha", "0.05", "--boundary", "flat"], {}),
    ):
        assert command("run", "--settings", "sub/s.toml", *QUICK, *flags, "--out", "r")[0] == 0
        xr.testing.assert_equal(results("r"), bc.surveil(data, **usual, **options))


def test_a_changed_protocol_is_refused(command, weeks):
    protocol = 'spending = "gamma"\ngamma = -2\nalpha = 0.025\nnull_ratio = {"RR 4 #1" = 2}\n'
    write(protocol)
    command("run", "2.csv", *SETTINGS, *QUICK, "--out", "r")
    before = contents("r")
    for text, message in {
        protocol.replace(
            "0.025", "0.05"
        ): "alpha was 0.025 and is now 0.05. The earlier looks spent",
        protocol.replace("alpha = 0.025\n", ""): "alpha was 0.025 and is now not set",
        protocol.replace("-2", "-1"): "gamma was -2.0 and is now -1",
        protocol.replace("= 2}", "= 3}"): "null_ratio was",
        'boundary = "flat"': 'spending was "gamma"',
        protocol + "seed = 2": "another chance to signal",
        protocol + 'zeros = "omitted"': "were calibrated that way",
        protocol + 'multiplicity = "holm"': 'multiplicity was not set and is now "holm"',
    }.items():
        write(text)
        status, _, err = command("update", "r", "3.csv", *SETTINGS)
        assert (status, message in err) == (2, True), err
    assert contents("r") == before
    write(protocol + 'title = "Renamed"\nmin_events = 1\nalternative = "greater"\nseed = 1')
    assert command("update", "r", "3.csv", *SETTINGS)[1].startswith("Renamed")


def test_the_options_that_decide_nothing_can_be_amended(command, weeks):
    settings = 'inference = "grid"\nmethod = "exact"\nleave_one_out = false\n'
    write(settings)
    assert command("run", "2.csv", *SETTINGS, "--no-plots", "--out", "r")[0] == 0
    write(settings + "threshold_draws = 20")
    assert command("update", "r", "3.csv", *SETTINGS)[0] == 0
    protocol = bc.Protocol.of(result := results("r"))
    assert (protocol.threshold_draws, protocol.leave_one_out) == (20, False)
    assert result["probability_above_cv"].notnull().any("outcome").values.tolist() == [0, 0, 1, 0]
    write(settings.replace("false", "true"))
    status, _, err = command("update", "r", "4.csv", *SETTINGS)
    assert (status, "leave_one_out was false and is now true" in err) == (2, True)


@pytest.mark.slow
def test_from_doses_week_by_week(command, tmp_path, whole):
    settings = "--settings", raw_files.settings(tmp_path)
    for look in LOOKS:
        raw_files.write(tmp_path, whole, look)
        start = ("run", "--out") if look == LOOKS[0] else ("update",)
        assert command(*start, tmp_path / "r", *settings, "--as-of", look)[0] == 0
    doses, rates, cases = whole
    expected = bc.expected_counts(doses, rates, risk_window=WINDOWS, looks=LOOKS, delay=DELAY)
    data = bc.observed_counts(cases, expected, as_of=LOOKS[-1])
    result = results(tmp_path / "r")
    assert_decide_alike(result, bc.surveil(data, inference="grid", method="exact"))
    assert result.signal_calibrated.sel(outcome="myocarditis").any()
    assert result.doses.values[0, -1] == doses.doses.sum()
    assert bc.load(tmp_path / "r/bias.nc").posterior.mu.notnull().all()
    again = command("update", tmp_path / "r", *settings, "--as-of", "2026-03-04")
    assert "Nothing was changed" in again[1]


@pytest.mark.filterwarnings("ignore::bayescal.BayescalWarning")
@pytest.mark.parametrize("comparator", ["concurrent", "self_controlled"])
@pytest.mark.slow
def test_from_a_comparison_window(command, tmp_path, whole, comparator):
    raw_files.write(tmp_path, whole, LOOKS[-1])
    top = f'negative_controls = {CONTROLS}\nspending = "pocock"\nplanned_size = 40'
    path = raw_files.settings(tmp_path, top, f'{WITH_WINDOW}\ncomparator = "{comparator}"')
    command("run", "--out", tmp_path / "r", "--settings", path, "--as-of", LOOKS[0])
    (tmp_path / "r/bayescal.json").unlink()  # So that the repeat is found by comparing counts.
    again = command("update", tmp_path / "r", "--settings", path, "--as-of", LOOKS[0])
    assert "Nothing was changed" in again[1]
    assert command("update", tmp_path / "r", "--settings", path, "--as-of", LOOKS[-1])[0] == 0
    data = bc.risk_sets(
        whole[2],
        whole[0],
        risk_window=WINDOWS,
        comparison_window=(15, 28),
        looks=LOOKS,
        as_of=LOOKS[-1],
        comparator=comparator,
        negative_controls=CONTROLS,
    )
    spending = bc.AlphaSpending(shape="pocock", planned_size=40)
    want = bc.surveil(data, inference="grid", method="exact", spending=spending)
    assert_decide_alike(results(tmp_path / "r"), want)


def test_an_estimated_delay_and_the_conditional_design(command, tmp_path, whole):
    doses, rates, cases = whole
    raw_files.write(tmp_path, whole, LOOKS[-1])
    top = 'design = "conditional"\nexclude = {stroke = "recoded"}'
    path = raw_files.settings(tmp_path, top, 'rates = "rates.csv"\ndelay_from = "cases.csv"')
    assert (
        "give raw.historical_events" in command("run", "--settings", path, "--as-of", LOOKS[-1])[2]
    )
    path.write_text(path.read_text() + "historical_events = {default = 200, myocarditis = 50}")
    status, _, err = command("run", "--settings", path, "--as-of", LOOKS[-1], "--out", tmp_path)
    assert status == 0, err
    delay = bc.reporting_delay(cases, as_of=LOOKS[-1])
    want = bc.expected_counts(doses, rates, risk_window=WINDOWS, looks=LOOKS, delay=delay)
    result = results(tmp_path)
    xr.testing.assert_allclose(*(d.expected.sel(outcome="myocarditis") for d in (result, want)))
    assert result.attrs["design"] == "conditional"
    assert result.historical_events.values[[0, -1], 0].tolist() == [50, 200]
    assert set(bc.exclusions(result).outcome) == {"stroke"}


@pytest.mark.slow
def test_what_counts_as_a_case_may_not_change(command, tmp_path, whole):
    raw_files.write(tmp_path, whole, LOOKS[1])
    path, folder = raw_files.settings(tmp_path), tmp_path / "r"
    command("run", "--settings", path, "--as-of", LOOKS[0], "--out", folder)
    text, update = path.read_text(), ("update", folder, "--settings", path, "--as-of", LOOKS[1])
    for changed, message in {
        text.replace("[1, 7]", "[1, 3]"): "raw.risk_window of outcome myocarditis was [1, 7]",
        text.replace("count = 4", "count = 3"): "raw.looks no longer has look 2026-03-01",
        text.replace("count = 4", "count = 5"): "beyond the plan",
        text + "per = 1000": "raw.per was 100000",
        text + "planned_cases = 9": "raw.planned_cases needs raw.comparison_window",
        text.replace(WITH_RATES, WITH_WINDOW): "The protocol has changed",
    }.items():
        path.write_text(changed)
        status, _, err = command(*update)
        assert (status, message in err) == (2, True), err
    path.write_text(text.replace("[1, 7]", "[1, 7], gout = [2, 5]"))
    assert "need --as-of" in command(*update[:-2])[2]
    assert "counted from raw tables" in command("update", folder, tmp_path / "cases.csv")[2]
    rates = whole[1]
    joined = pd.concat([rates, rates[rates.outcome == "stroke"].assign(outcome="gout", rate=1)])
    joined.to_csv(tmp_path / "rates.csv", index=False)
    assert command(*update)[0] == 0
    assert results(folder).status.sel(outcome="gout", look=LOOKS[1]) == "no signal"
