"""How long each long call takes to stop: ``python tests/benchmarks/interrupts.py [NAME ...]``.

Each is sent SIGINT at several moments. Not for Windows.
"""

import os
import signal
import subprocess
import sys
import time
import warnings

import bayescal as bc

MOMENTS = (0.7, 2.0, 4.0)
BIAS = bc.Bias.normal(0.2, 0.2)
MANY = {"simulations": 10**8, "bias": BIAS, "seed": 1}
EXACT = {"method": "exact", "bias": BIAS}
QUIET = {"seed": 1, "progress": False}


def data(size=40, controls=60, looks=12):
    scenario = bc.Scenario(size=size, mu=0.2, sigma=0.2, n_controls=controls, looks=looks)
    return bc.simulate(scenario, seed=1)


def calls():
    """By name: a function of one flag, which is set for a small run that only compiles."""
    usual, small, wide = data(), data(controls=8, looks=2), data(500, 3000, 4)
    heavy = bc.Prior(bias_family="student_t")
    table = wide.drop_vars("true_log_rr").to_dataframe().reset_index()
    table["site"] = table.groupby("outcome").ngroup() % 3

    def design(warm, size, looks):
        return bc.PoissonDesign([5, 5] if warm else [size] * looks)

    def paths(warm):
        return MANY | {"simulations": 1000} if warm else MANY

    def tipping(warm):
        given = small if warm else data(5000, 20, 12)
        result = bc.surveil(given, bias=bc.Bias.normal(0, 0), method="exact", progress=False)
        return bc.tipping_point(result, bias=BIAS)

    return {
        "nuts, one look": lambda w: bc.fit_bias(
            usual.isel(look=[11]), draws=100 if w else 10**5, **QUIET
        ),
        "nuts, many looks": lambda w: bc.fit_bias(usual, draws=100 if w else 10**5, **QUIET),
        "grid": lambda w: bc.fit_bias(small if w else wide, inference="grid", prior=heavy, **QUIET),
        "mle, leave-one-out": lambda w: bc.calibrate(
            (given := small if w else wide), bias=bc.fit_bias(given, inference="mle", **QUIET)
        ),
        "monte carlo, crowds": lambda w: bc.critical_value(design(w, 3000, 100), **paths(w)),
        "monte carlo, single paths": lambda w: bc.critical_value(
            design(w, 10, 120), alternative="two_sided", **paths(w)
        ),
        "monte carlo, two arms": lambda w: bc.critical_value(
            bc.PoissonRegressionDesign([10] * 10, p=0.5), **paths(w)
        ),
        "monte carlo, continuous": lambda w: bc.critical_value(
            bc.ContinuousPoissonDesign(5 if w else 10_000), **paths(w)
        ),
        "power": lambda w: bc.power(design(w, 10, 20), rate_ratio=2, **paths(w)),
        "sample_size": lambda w: bc.sample_size(design(w, 1, 20), rate_ratio=3, **paths(w)),
        "exact, large counts": lambda w: bc.critical_value(
            design(w, 20_000, 100), method="exact", bias=bc.Bias.normal(2, 1)
        ),
        "exact, many looks": lambda w: bc.critical_value(design(w, 1, 100_000), **EXACT),
        "exact, continuous": lambda w: bc.power(
            bc.ContinuousPoissonDesign(5 if w else 10_000), rate_ratio=2, **EXACT
        ),
        "optimal spending": lambda w: bc.critical_value(
            design(w, 1000, 50), spending=bc.OptimalSpending(rate_ratio=1.2), **EXACT
        ),
        "evaluate": lambda w: bc.evaluate(small if w else data(5000), **QUIET),
        "surveil": lambda w: bc.surveil(
            small if w else usual, inference="grid", simulations=1000 if w else 10**8, **QUIET
        ),
        "surveil, exact": lambda w: bc.surveil(
            small if w else data(10**6), inference="grid", method="exact", **QUIET
        ),
        "surveil, spending": lambda w: bc.surveil(
            small if w else data(10**6), spending=bc.AlphaSpending(), **EXACT, **QUIET
        ),
        "surveil, grouped": lambda w: bc.surveil(
            table.head(120) if w else table, by="site", inference="grid", **QUIET
        ),
        "sensitivity": lambda w: bc.sensitivity(small if w else data(2000, 200), **QUIET),
        "tipping_point": tipping,
        "run_study": lambda w: bc.run_study(
            bc.Scenario(size=40), replicates=2 if w else 10_000, workers=2, **QUIET
        ),
    }


def measure(call, moment):
    """Seconds until KeyboardInterrupt, and CPU seconds used in the second after it."""
    sender = subprocess.Popen(
        [sys.executable, "-S", "-c", SENDER, str(moment), str(os.getpid())], stdout=subprocess.PIPE
    )
    try:
        call(False)
    except KeyboardInterrupt:
        delay = time.time() - float(sender.communicate()[0])
        used = time.process_time()
        time.sleep(1)
        return f"{delay:.2f} s (then {time.process_time() - used:.2f})"
    sender.kill()
    return "NOT INTERRUPTED" if sender.communicate()[0] else "finished first"


# From another process, since a thread could not send it while the GIL is held.
SENDER = """
import os, signal, sys, time
time.sleep(float(sys.argv[1]))
print(time.time(), flush=True)
os.kill(int(sys.argv[2]), signal.SIGINT)
"""

if __name__ == "__main__":
    signal.signal(signal.SIGINT, signal.default_int_handler)
    warnings.simplefilter("ignore", bc.BayescalWarning)
    for name, call in calls().items():
        if not sys.argv[1:] or name in sys.argv[1:]:
            call(True)
            print(f"{name:26}", *(measure(call, moment) for moment in MOMENTS), sep="  ")
