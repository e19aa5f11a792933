"""Other people's real files, where they are on this machine."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

from bayescal import BayescalWarning, InputError
from bayescal.data import read, split_groups


def test_zoster_counts_and_profiles_describe_the_same_cells(shared):
    folder = shared / "data/zoster"
    data = read([folder / "counts.csv", folder / "likelihood_profile.csv"])
    assert (data.sizes["outcome"], data.sizes["look"]) == (76, 12)
    assert "exclusion" not in data.dims
    assert data.negative_control.all()
    poisson = data.observed * data.point - data.expected * np.exp(data.point)
    assert (poisson - data.log_likelihood).std("knot").count() == 623
    assert (poisson - data.log_likelihood).std("knot").median() < 1e-3

    lists = read([folder / "ncLikelihoods.rda", folder / "ooiLikelihoods.rda"])
    controls = lists.isel(outcome=lists.negative_control.values)
    assert (controls.point.notnull().any("knot").sum("look") == 1).all()
    assert lists.point.sel(outcome="ooiLikelihoods").notnull().any("knot").all()
    over = ("outcome", "knot")
    assert_allclose(controls.log_likelihood.sum(over), data.log_likelihood.sum(over))


@pytest.mark.parametrize(
    ("name", "controls"),
    [("sccs", 45), ("caseControl", 46), ("cohortMethod", 30), ("southworthReplication", 49)],
)
def test_estimates(shared, name, controls):
    path = shared / f"data/estimates/{name}.csv"
    data = read(path)
    assert data.negative_control.sum() == controls
    assert_allclose(data.log_rr[:, 0], pd.read_csv(path)["logRr"])


def test_rda_equals_its_csv(shared):
    folder = shared / "data/estimates"
    xr.testing.assert_allclose(read(folder / "sccs.rda"), read(folder / "sccs.csv"))


@pytest.mark.parametrize(
    ("name", "by", "groups", "controls", "excluded"),
    [
        ("famotidine", ["target_id", "comparator_id", "analysis_id"], 12, 13, 127),
        ("eunomia_cm", ["analysis_id", "target_comparator_id"], 6, 1, 4),
        ("eunomia_sccs", ["analysis_id", "era_id"], 4, 0, 4),
    ],
)
def test_exports(shared, name, by, groups, controls, excluded):
    folder = shared / "data/ohdsi_exports" / name
    with pytest.raises(InputError) as refusal:
        read(folder)
    assert f"by={by}" in str(refusal.value)
    with pytest.warns(BayescalWarning, match=f"^{excluded} rows"):
        data = read(folder, by=by)
    parts = split_groups(data).values()
    assert [part.negative_control.sum() for part in parts] == [controls] * groups
    xr.testing.assert_identical(read(data), data)
