"""Comparing what commands leave in folders."""

from pathlib import Path

import xarray as xr

import bayescal as bc

QUICK = ["--inference", "mle", "--method", "exact", "--seed", "1", "--no-plots"]
DECISIONS = ["status", "status_uncalibrated", "first_signal_calibrated", "signal", "n_controls"]
FIGURES = ["llr", "events_to_signal_calibrated", "alpha_spent_calibrated", "p_calibrated", "mu"]


def contents(folder):
    """Every file's bytes and time."""
    files = (path for path in Path(folder).rglob("*") if path.is_file())
    return {str(f.relative_to(folder)): (f.read_bytes(), f.stat().st_mtime_ns) for f in files}


def results(folder):
    return bc.load(Path(folder, "results.nc"))


def assert_decide_alike(first, second):
    xr.testing.assert_equal(first[DECISIONS], second[DECISIONS])
    xr.testing.assert_allclose(first[FIGURES], second[FIGURES], rtol=1e-6)
