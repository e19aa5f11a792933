"""Last week's results outlast a command that fails, is killed, or has a twin."""

import errno
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from results_folders import QUICK, assert_decide_alike, contents, results

import bayescal as bc
from bayescal.storage.folders import changing, held


@pytest.fixture(autouse=True)
def started(command, weeks):
    assert command("run", "2.csv", *QUICK, "--out", "r")[0] == 0


def failing(error):
    def fail(*arguments, **options):
        raise error

    return fail


@pytest.mark.parametrize(
    ("step", "error", "status"),
    [
        ("files.write_csv", OSError(errno.ENOSPC, "No space left on device"), 2),
        ("record.FolderRecord.write", KeyboardInterrupt(), 130),
    ],
)
def test_a_failure_while_saving_changes_nothing(command, monkeypatch, step, error, status):
    before = contents("r")
    monkeypatch.setattr(f"bayescal.cli.{step}", failing(error))
    assert command("update", "r", "3.csv")[0] == status
    assert contents("r") == before


def test_a_failed_report_loses_no_results_and_leaves_no_stale_one(command, monkeypatch):
    last_week = Path("r/report.html").read_bytes()
    for name in ("signal_map.png", "mine.png"):
        Path("r", name).touch()
    with monkeypatch.context() as patch:
        patch.setattr("bayescal.cli.files.report", failing(MemoryError()))
        patch.setattr("bayescal.cli.files.write_plots", failing(RuntimeError("no font")))
        status, out, err = command("update", "r", "3.csv", "--plots")
    assert (status, "SIGNAL" in out, "report.html" in out) == (0, True, False)
    assert err.count("but the results are saved") == 2
    assert results("r").llr.sel(look=3).notnull().all()
    assert [path.name for path in Path("r").glob("*.*[gl]")] == ["mine.png"]
    assert Path("r/history/001/report.html").read_bytes() == last_week
    before = contents("r")
    assert "had no report" in command("update", "r", "3.csv", "--no-plots")[1]
    after = contents("r")
    assert after.pop("report.html")[0] != last_week
    assert after == before


def test_run_keeps_the_results_that_it_replaces(command):
    before = Path("r/results.nc").read_bytes()
    assert "are kept in" in command("run", "1.csv", *QUICK, "--out", "r")[1]
    assert Path("r/history/001/results.nc").read_bytes() == before


@pytest.mark.slow
def test_a_kill_before_any_rename_or_removal_is_recovered_from(command, monkeypatch):
    """A copy of the folder at that moment is what a kill would leave."""
    last_week, moments = Path("r/results.nc").read_bytes(), []

    def copied_first(step):
        def run(*arguments, **options):
            state = {name for name in contents("r") if ".bayescal-writing" not in name}
            state.add(Path("r/.bayescal-writing").exists())
            if not moments or state != moments[-1]:
                shutil.copytree("r", f"killed/{len(moments)}")
                moments.append(state)
            return step(*arguments, **options)

        return run

    with monkeypatch.context() as patch:
        for name in ("replace", "unlink", "rmdir"):
            patch.setattr(os, name, copied_first(getattr(os, name)))
        command("update", "r", "3.csv")
    assert len(moments) > 12
    for folder in Path("killed").iterdir():
        holders = [folder / "results.nc", folder / "history/001/results.nc"]
        assert last_week in [path.read_bytes() for path in holders if path.exists()]
        status, _, err = command("update", folder, "3.csv")
        assert (status, "only the new looks" in err) == (0, False)
        assert contents(folder).keys() == contents("r").keys()
        assert_decide_alike(results(folder), results("r"))
        assert (folder / "results.csv").read_bytes() == Path("r/results.csv").read_bytes()
        assert (folder / "history/001/results.nc").read_bytes() == last_week


_STALLS = """
import sys, time, bayescal.cli, bayescal.cli.record
def stall(*arguments):
    print("stalled", file=sys.stderr, flush=True)
    time.sleep(600)
bayescal.cli.record.FolderRecord.write = stall
bayescal.cli.main()
"""


@pytest.mark.slow
def test_two_wait_for_a_third_that_is_killed_and_only_one_adds_the_look():
    before, processes = Path("r/results.nc").read_bytes(), []

    def start(*program):
        words = [sys.executable, *program, "update", "r", "3.csv"]
        paths = os.environ | {"PYTHONPATH": str(Path(bc.__file__).parents[1])}
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
        processes.append(subprocess.Popen(words, text=True, env=paths, **pipes))
        return processes[-1]

    try:
        first = start("-c", _STALLS)
        assert first.stderr.readline() == "stalled\n"
        twins = [start("-m", "bayescal") for _ in range(2)]
        assert all(each.stderr.readline().startswith("Waiting for another") for each in twins)
        assert Path("r/results.nc").read_bytes() == before
        first.kill()
        shown = [each.communicate(timeout=600)[0] for each in twins]
    finally:
        for each in processes:
            each.kill()
            each.communicate()
    assert [each.returncode for each in twins] == [0, 0]
    said = sorted(("Added look 3" in out, "Nothing was changed" in out) for out in shown)
    assert said == [(False, True), (True, False)]
    assert os.listdir("r/history") == ["001"]
    assert Path("r/history/001/results.nc").read_bytes() == before


def test_a_file_in_the_way_is_found_before_anything_moves(command):
    Path("r/history").touch()
    before = contents("r")
    status, _, err = command("update", "r", "3.csv")
    assert (status, "is a file, not a folder" in err) == (2, True)
    assert contents("r") == before


def test_a_file_that_is_open_elsewhere_only_delays_the_change(monkeypatch):
    folder, replace = Path("r"), os.replace

    def refusing(source, target):
        if Path(target) == folder / "results.csv":
            raise PermissionError(errno.EACCES, "In use")
        replace(source, target)

    def change():
        with held(folder, pytest.fail), changing(folder, [Path("report.html")]) as new:
            for name in ("a.txt", "results.csv"):
                (new / name).write_text("new")

    with monkeypatch.context() as patch:
        patch.setattr(os, "replace", refusing)
        with pytest.raises(bc.InputError, match="Nothing is lost"):
            change()
    with pytest.warns(bc.BayescalWarning, match="now done"), held(folder, pytest.fail):
        found = [(folder / name).read_text() for name in ("a.txt", "results.csv")]
    assert found == ["new", "new"]
    assert not (folder / "report.html").exists()
