"""Draw docs/figures/report.png: the top of the report on a simulated campaign. Needs Chromium.

python tests/benchmarks/report_figure.py [REPORT.html]
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from PIL import Image

import bayescal as bc

sys.path.insert(0, str(Path(__file__).parents[1] / "reports"))
from browser import open_in_chromium

FIGURE = Path(__file__).parents[2] / "docs" / "figures" / "report.png"
WEEKS, SO_FAR, CONTROLS = 26, 14, 40
OUTCOMES = {  # Expected cases per million doses, and the true ratio.
    "Myocarditis": (9, 1.9),
    "Anaphylaxis": (5, 6),
    "Bell's palsy": (22, 1),
    "Appendicitis": (70, 1),
    "Guillain–Barré syndrome": (2.5, 1),
    "Transverse myelitis": (1.5, 1),
}


def campaign(seed):
    rng = np.random.default_rng(seed)
    controls = {f"Control {i + 1}": (rng.lognormal(3.3, 0.7), 1) for i in range(CONTROLS)}
    doses = np.cumsum(300_000 * np.exp(-(((np.arange(WEEKS) - 11) / 8) ** 2))).round()
    looks, parts = pd.date_range("2026-01-11", periods=WEEKS, freq="7D"), []
    for name, (rate, ratio) in (OUTCOMES | controls).items():
        expected, bias = rate * doses / 1e6, np.exp(rng.normal(0.15, 0.12))
        observed = rng.poisson(np.diff(expected, prepend=0) * ratio * bias).cumsum().astype(float)
        # One outcome's cases for this week are late.
        observed[SO_FAR - (name == "Transverse myelitis") :] = np.nan
        columns = {"look": looks, "observed": observed, "expected": expected}
        parts.append(
            pd.DataFrame({"outcome": name, "negative_control": name in controls, **columns})
        )
    result = bc.surveil(
        pd.concat(parts), inference="grid", method="exact", seed=seed, progress=False
    )
    return result.assign_attrs(simulated=f"An invented campaign, seed {seed}."), doses[SO_FAR - 1]


def main(folder):
    page = Path(sys.argv[1]) if len(sys.argv) > 1 else folder / "report.html"
    # A seed at which each section has something to show.
    result, doses = campaign(seed=17)
    bc.report(result, page, title="Vaccine safety surveillance, week 14", doses=doses)
    open_in_chromium(page, "--window-size=1100,1525", f"--screenshot={folder / 'top.png'}")
    Image.open(folder / "top.png").convert("RGB").quantize(128, dither=0).save(
        FIGURE, optimize=True
    )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        main(Path(name))
