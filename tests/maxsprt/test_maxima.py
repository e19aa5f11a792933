import numpy as np
import pytest

from bayescal.maxsprt.engines.monte_carlo import maxima


@pytest.mark.parametrize("top", [9.0, np.inf])
def test_sorted_runs_answer_as_one_tally_would(monkeypatch, top):
    monkeypatch.setattr(maxima, "_RUN", 300)
    scores = np.maximum(np.random.default_rng(1).normal(size=1000).round(1), 0)
    scores[:20] = top
    runs = maxima.PathMaxima.of(np.array_split(scores, 7))
    tally = maxima.Maxima.of(*np.unique(scores, return_counts=True))
    assert len(runs.runs) == 4
    for alpha in (-0.1, 0, 0.01, 0.02, 0.05, 0.3, 0.9):
        assert runs.cut(alpha) == tally.cut(alpha)
    asked = np.array([0, 0.05, 0.1, 1, 9, 10, np.inf])
    assert np.array_equal(runs.tail(asked), tally.tail(asked))
