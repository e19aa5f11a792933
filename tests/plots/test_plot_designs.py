import numpy as np
import pytest

import bayescal as bc


def surveilled(**scenario):
    settings = {"looks": 3, "rate_ratios": (0.2, 1, 6), "n_outcomes": 1, "n_controls": 0}
    return bc.surveil(
        bc.simulate(bc.Scenario(**settings, **scenario), seed=1),
        bias=bc.Bias.normal(0, 0.1),
        method="exact",
        alternative="two_sided",
        null_ratio=1.2,
        multiplicity="holm",
        sequential_interval=0.9,
    )


def drawn(ax, label):
    (line,) = (line for line in ax.lines if line.get_label() == label)
    return line


def test_both_boundaries_are_drawn_in_events_or_as_ratios():
    counts = surveilled(size=60)
    ax = bc.plots.boundary(counts, "RR 1 #1")
    low = drawn(ax, "calibrated boundary for a decrease").get_ydata()[::2]
    assert (low == counts.events_to_signal_decrease_calibrated[1]).all()
    assert "away from 1.2" in ax.get_title()
    estimates = surveilled(design="information", size=90)
    ax = bc.plots.boundary(estimates, "RR 1 #1")
    for side, name in (("", ""), (" for a decrease", "_decrease")):
        want = np.exp(estimates[f"estimate_to_signal{name}_calibrated"][1].values)
        assert drawn(ax, f"calibrated boundary{side}").get_ydata()[::2] == pytest.approx(want)


def test_the_map_marks_decreases_and_adjusted_signals():
    result = surveilled(size=60)
    ax = bc.plots.signal_map(result)
    assert (
        drawn(ax, "of a decrease").get_xdata().size == result.signal_decrease_calibrated.sum() == 3
    )
    assert drawn(ax, "stands over all outcomes").get_xdata().size == 6


def test_the_forest_shows_the_estimates_at_the_stop():
    result = surveilled(size=60)
    found = drawn(bc.plots.forest(result), "calibrated, 90% interval").get_xdata()
    assert found == pytest.approx(np.exp(result.estimate_sequential_calibrated.values))
    with pytest.raises(bc.InputError, match="drop look"):
        bc.plots.forest(result, look=1)
