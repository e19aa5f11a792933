import ctypes
import threading
import time
from contextlib import suppress

import numpy as np
import pytest

import bayescal as bc
from bayescal._support import calling_thread
from bayescal._support.calling_thread import CallingThread, exclusive, stop_if_cancelled
from bayescal._support.errors import collected_warnings, warn
from bayescal._support.parallel import thread_map
from bayescal.bias import fit_look
from bayescal.data.cells import Cells
from bayescal.maxsprt.designs.continuous import _largest_llr
from bayescal.maxsprt.designs.poisson import PoissonCount, PoissonLaw, poisson_process
from bayescal.maxsprt.engines import count_chances
from bayescal.maxsprt.engines.exact import recursion
from bayescal.maxsprt.engines.monte_carlo import simulation, single_paths
from bayescal.maxsprt.engines.monte_carlo.multinomial import MultinomialThinning


def workers():
    return [thread for thread in threading.enumerate() if thread.name.startswith("bayescal")]


def test_exclusive_calls_and_their_errors_cross_to_the_calling_thread(threads):
    threads(3)
    here, where = threading.get_ident(), exclusive(threading.get_ident)
    found = thread_map(lambda _: (threading.get_ident(), where()), range(6))
    assert all(worker != here == ran for worker, ran in found)
    with pytest.raises(ZeroDivisionError):
        thread_map(exclusive(lambda x: 1 / x), [1, 0])


def test_a_workers_warning_names_the_users_line_or_is_collected(threads):
    threads(2)
    with pytest.warns(bc.BayescalWarning) as heard:
        thread_map(warn, "ab")
    assert [warning.filename for warning in heard] == [__file__] * 2
    with collected_warnings() as messages:
        thread_map(warn, "ab")
    assert sorted(messages) == ["a", "b"]


def test_ctrl_c_stops_running_and_waiting_work(threads, interrupt):
    threads(2)
    started, finished = [], []

    def work(item):
        started.append(item)
        if item == 1:
            interrupt()
        for _ in range(3000):
            stop_if_cancelled()
            time.sleep(0.01)
        finished.append(item)

    with pytest.raises(KeyboardInterrupt):
        thread_map(work, range(10))
    assert (sorted(started), finished, workers()) == ([0, 1], [], [])


def test_ctrl_c_in_a_callback_from_c_is_not_lost(interrupt):
    @ctypes.CFUNCTYPE(None)
    def callback():
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        exclusive(lambda: callback())()
    with pytest.raises(KeyboardInterrupt):
        thread_map(lambda _: callback(), [1])


ATOM = np.zeros(1), np.ones(1)
SIZES = np.arange(1.0, 3001)


def long_loops(data):
    """Each is long enough for one `may_stop` to ask, and short if none does."""
    many, endless = poisson_process(SIZES, 1), poisson_process(np.arange(1e5, 1.2e5), 1)
    paths = np.zeros((1, 21), dtype=np.int64)
    paths[0, 20] = 10**6
    return {
        "carry": lambda: recursion.carry(
            PoissonLaw(np.array([5e6, 1e7])), 1, np.empty(0), 5_000_000, 10_020_000
        ),
        "signal_chances": lambda: recursion.signal_chances(many.law, many.bounds(3.0), *ATOM, 0),
        "lowest_cut": lambda: recursion.lowest_cut(
            many.law, many.statistic, many.looks, 0.05, 4.0, 9.0, *ATOM
        ),
        "count_chances": lambda: count_chances.count_chances(
            PoissonCount(1e6), 990_000, 1_010_000, np.zeros(5000), np.ones(5000)
        ),
        "single paths": lambda: single_paths.count_maxima(poisson_process(SIZES[:20], 1), paths, 1),
        "multinomial": lambda: MultinomialThinning.of(endless, 1, 140, 1000).crossing(
            np.full(141, 10**6), np.full(endless.looks, 141)
        ),
        "continuous": lambda: _largest_llr(
            np.full(400, 10**4), 0.0, 1e4, np.inf, 1, np.random.default_rng(1)
        ),
        "any fit": lambda: fit_look(Cells.of(data).at(0), "mle", bc.Prior()),
    }


def test_every_long_loop_stops_when_told(study_data, threads, monkeypatch):
    threads(1)
    went_on = []
    for name, loop in long_loops(study_data).items():
        caller = CallingThread()
        with monkeypatch.context() as patch:
            patch.setattr(caller, "ask", lambda call: call())
            # `thread_map` would stop before the kernel began.
            patch.setattr(single_paths, "thread_map", lambda work, items: [work(i) for i in items])
            patch.setattr(calling_thread._local, "caller", caller, raising=False)
            caller.cancelled = True
            with suppress(calling_thread._Cancelled):
                loop()
                went_on.append(name)
    assert not went_on


@pytest.mark.parametrize("count", [1, 2])
def test_ctrl_c_leaves_a_kernel_unfinished(threads, interrupt, monkeypatch, count):
    threads(count)
    monkeypatch.setattr(simulation, "suits_multinomial", lambda *_: False)  # It would end too soon.
    design, follow, histograms = bc.PoissonDesign([0.1] * 200), single_paths._follow, []
    bc.critical_value(design, simulations=1000, seed=1)

    def watched(*arguments):
        histograms.append(arguments[3])
        if arguments[6] == 0:
            interrupt(after=0.05)
        follow(*arguments)

    monkeypatch.setattr(single_paths, "_follow", watched)
    with pytest.raises(KeyboardInterrupt):
        bc.critical_value(design, simulations=10**8, seed=1)
    assert sum(histogram.sum() for histogram in histograms) < 10**8 / 2
    assert not workers()
