import _thread
import shutil
import signal
import threading
import traceback
import warnings
from functools import cache
from pathlib import Path

import numba
import pytest
from hypothesis import settings

import bayescal as bc

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def shared():
    """The folder of third-party data and reference values that may sit beside the project."""
    folder = Path(__file__).resolve().parents[2] / "shared"
    if not (folder / "data").is_dir():
        pytest.skip("the third-party data in ../shared are not on this machine")
    return folder


@pytest.fixture(scope="session")
def zoster(shared):
    return bc.read(shared / "data/zoster/counts.csv")


@pytest.fixture(scope="session")
def zoster_fit(zoster):
    """Fits by inference method, each made once."""

    @cache
    def fit(inference):
        with pytest.warns(bc.BayescalWarning, match="no control has a zero count"):
            return bc.fit_bias(zoster, inference=inference, seed=1)

    return fit


@pytest.fixture(scope="session")
def study_data():
    """Simulated counts: 15 controls, and two outcomes each at rate ratios 1 and 4, over 4 looks."""
    scenario = bc.Scenario(
        size=20, mu=0.3, sigma=0.25, rate_ratios=(1, 4), n_outcomes=2, n_controls=15, looks=4
    )
    return bc.simulate(scenario, seed=1)


@pytest.fixture
def case(tmp_path):
    """A copy of one of the folders that mimic real files."""
    return lambda name: shutil.copytree(
        Path(__file__).parent / "data/cases" / name, tmp_path / name
    )


@pytest.fixture(autouse=True)
def no_worker_swaps_the_warning_filters(monkeypatch):
    """Libraries do it unannounced, so every test keeps watch. Dummy threads are nutpie's."""
    enter, culprits = warnings.catch_warnings.__enter__, []

    def watched(self):
        if threading.current_thread().name.startswith(("bayescal", "Dummy")):
            culprits.append("".join(traceback.format_stack()))
        return enter(self)

    monkeypatch.setattr(warnings.catch_warnings, "__enter__", watched)
    yield
    assert not culprits, culprits[0]


@pytest.fixture
def threads(monkeypatch):
    """Call it with how many to use, whatever the machine has."""
    return lambda count: monkeypatch.setattr(numba.config, "NUMBA_NUM_THREADS", count)


@pytest.fixture
def interrupt():
    """Press Ctrl-C now or after some seconds, on any platform, and whatever the shell ignores."""
    before, timers = signal.signal(signal.SIGINT, signal.default_int_handler), []

    def press(after=0.0):
        timers.append(threading.Timer(after, _thread.interrupt_main))
        timers[-1].start()

    yield press
    for timer in timers:
        timer.cancel()
    signal.signal(signal.SIGINT, before)
