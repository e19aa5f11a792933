"""Check the paper's findings against a finished study, and draw the validation figures.

    python tests/benchmarks/report.py PAPER_DIR CONTROLS_DIR

The folders are those that `bayescal study paper` and `bayescal study controls` wrote.
"""

import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import bayescal as bc

FIGURES = Path(__file__).parents[2] / "docs" / "figures"


def findings(study):
    error = study.type_1_error.to_pandas()
    missed = study.type_2_error.sel(rate_ratio=[1.5, 2, 4])
    biased, both = study.sigma.values > 0, error.calibrated_maxsprt_mle
    cost = (missed.sel(rule="calibrated_maxsprt_mle") - missed.sel(rule="maxsprt"))[~biased]
    checks = {
        "MaxSPRT lowers type 1 error": (error.maxsprt < error.unadjusted)
        & (both < error.calibrated_mle),
        "under bias, calibration lowers it by more": (error.calibrated_mle < error.maxsprt)[biased],
        "both together are within 1.5 points of 5%": abs(both - 0.05) < 0.015,
    }
    for finding, holds in checks.items():
        print(f"{finding}: {holds.sum()} of {holds.size}; not in {list(holds.index[~holds])}")
    print(f"without bias, calibration adds at most {cost.max().item():.1%} to type 2 error")


def controls_table(study):
    """Means over the four designs, with the worst of them."""
    study = study.assign(power=1 - study.type_2_error.sel(rate_ratio=2, drop=True))
    table = study[["type_1_error", "type_1_error_se", "power"]].to_dataframe().reset_index()
    table = table[table.rule.str.startswith("calibrated_maxsprt")]
    for (df, sigma, n), rows in table.groupby([-table.df, "sigma", "n_controls"]):
        cells = []
        for _, rule in rows.groupby("rule"):
            error, se = 100 * rule.type_1_error, 100 * np.linalg.norm(rule.type_1_error_se) / 4
            cells += [
                f"{error.mean():.1f} ({se:.1f})",
                f"{error.max():.1f}",
                f"{100 * rule.power.mean():.0f}",
            ]
        print(f"| {'normal' if np.isinf(df) else 't'} {sigma:g} | {n} | {' | '.join(cells)} |")


def figures(paper, controls):
    for name, ratio in (("paper_type_1", 1), ("paper_type_2", 2)):
        bc.plots.study_errors(paper, rate_ratio=ratio).figure.savefig(
            FIGURES / f"{name}.png", dpi=80
        )
    figure = Figure(figsize=(11, 7), layout="constrained")
    chosen = (
        (controls.design == "historical") & (controls.study_size == 100) & np.isinf(controls.df)
    )
    for column, sigma in zip(figure.subplots(2, 2).T, (0.2, 0.5), strict=True):
        for ax, ratio in zip(column, (1, 2), strict=True):
            part = controls.isel(scenario=(chosen & (controls.sigma == sigma)).values)
            bc.plots.study_controls(part, rate_ratio=ratio, ax=ax).set_title(f"true σ = {sigma}")
    figure.savefig(FIGURES / "controls.png", dpi=80)


if __name__ == "__main__":
    paper, controls = (bc.load(Path(folder) / "study.nc") for folder in sys.argv[1:3])
    findings(paper)
    controls_table(controls)
    figures(paper, controls)
