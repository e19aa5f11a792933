import numpy as np
import pytest
import xarray as xr

import bayescal as bc
from bayescal.surveillance.testing import loop


@pytest.mark.parametrize("method", ["exact", "monte_carlo"])
def test_how_looks_share_their_work_changes_no_result(study_data, method, monkeypatch):
    options = {"bias": bc.fit_bias(study_data, inference="grid"), "method": method, "seed": 1}
    options |= {"simulations": 20_000} if method == "monte_carlo" else {}
    together = bc.surveil(study_data, **options)
    monkeypatch.setattr(loop, "_FITS_IN_MEMORY", 20)
    monkeypatch.setattr(loop, "_BATCHES_PER_JOB", 3)
    xr.testing.assert_allclose(bc.surveil(study_data, **options), together, rtol=1e-9)


def test_only_outcomes_with_a_fit_of_their_own_fill_a_stage(monkeypatch):
    monkeypatch.setattr(loop, "_FITS_IN_MEMORY", 5)
    has_data, outcome = np.ones((100, 4), dtype=bool), np.arange(100)
    assert loop._stages(has_data, outcome < 0, False) == [[0, 1, 2, 3]]
    assert loop._stages(has_data, outcome < 2, False) == [[0, 1], [2, 3]]
    assert loop._stages(has_data, outcome < 0, True) == [[0], [1], [2], [3]]
