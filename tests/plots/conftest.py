import warnings

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

import bayescal as bc

plt.switch_backend("Agg")

COLUMNS = ["outcome", "look", "observed", "expected", "negative_control"]


class Drawn:
    """Rendered axes, and what is on them."""

    def __init__(self, ax):
        self.ax = ax
        with warnings.catch_warnings():
            # Such as a layout that collapses.
            warnings.simplefilter("error", UserWarning)
            ax.figure.canvas.draw()
        box = ax.get_legend()
        self.legend = [text.get_text() for text in box.get_texts()] if box else []
        if box:
            assert box.get_window_extent().x0 >= ax.bbox.x1, "the legend covers the data"
        whole, page = ax.get_tightbbox(), ax.figure.bbox.padded(2)
        assert page.contains(whole.x0, whole.y0), "cut off at the left or bottom"
        assert page.contains(whole.x1, whole.y1), "cut off at the right or top"

    def artist(self, start):
        (found,) = [a for a in self.ax.get_children() if str(a.get_label()).startswith(start)]
        return found

    def xy(self, label):
        (line,) = [line for line in self.ax.lines if line.get_label() == label]
        return np.array(line.get_xydata()).T

    def cells(self, kind):
        """The (row, column) of each cell of this kind."""
        paths = [p for c in self.ax.collections if c.get_label() == kind for p in c.get_paths()]
        return {tuple(path.vertices[:4].mean(0)[::-1].round().astype(int)) for path in paths}

    def ticks(self, which, ax=None):
        axis = getattr(ax or self.ax, f"{which}axis")
        low, high = sorted(axis.get_view_interval())
        return [
            tick.label1.get_text()
            for tick in axis.get_major_ticks()
            if low <= tick.get_loc() <= high
        ]


@pytest.fixture
def drawn():
    yield Drawn
    plt.close("all")


@pytest.fixture
def ax():
    figure = Figure(figsize=(9, 5), dpi=50, layout="constrained")
    FigureCanvasAgg(figure)
    return figure.add_subplot()


@pytest.fixture(scope="session")
def table():
    """Three looks and a planned one. The first has too few controls to calibrate."""
    counts = {
        "strong": [30, 60, 90],
        "biased": [6, 20, 30],
        "late": [None, 12, 18],
        "zero": [0, 0, 0],
        "c1": [7, 15, 22],
        "c2": [9, 19, 30],
        "c3": [5, 11, 17],
        "c4": [None, 22, 33],
        "c5": [None, 14, 20],
        "c6": [None, 17, 27],
        "c7": [None, 10, 14],
    }
    rows = [
        (name, look, count, 5.0 * look, name[0] == "c")
        for name, each in counts.items()
        for look, count in enumerate([*each, np.nan], 1)
        if count is not None
    ]
    return pd.DataFrame(rows, columns=COLUMNS)


@pytest.fixture(scope="session")
def bias(table):
    with pytest.warns(bc.BayescalWarning):
        return bc.fit_bias(table, inference="grid")


@pytest.fixture(scope="session")
def result(table, bias):
    with pytest.warns(bc.BayescalWarning, match="could not be calibrated"):
        return bc.surveil(table, bias=bias, method="exact", threshold_draws=20, progress=False)


@pytest.fixture(scope="session")
def calibrated(table, bias):
    with pytest.warns(bc.BayescalWarning, match="could not be calibrated"):
        return bc.calibrate(table[table["look"] != 2], bias=bias)


@pytest.fixture(scope="session")
def tipping(result, bias):
    return bc.tipping_point(result.sel(outcome=["strong", "biased"]), bias=bias, calibrated=False)
