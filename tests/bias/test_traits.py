"""Covariates and related series, as far as they go without sampling."""

import numpy as np
import pandas as pd
import pytest
from calibration_checks import poisson_data
from richer import study
from scipy import stats

import bayescal as bc
from bayescal.bias import fit_of


def traits(data, **options):
    """With too few controls for any look, nothing is sampled."""
    with pytest.warns(bc.BayescalWarning) as heard:
        fit = fit_of(bc.fit_bias(data, min_controls=10**6, **options))
    return fit.traits, " ".join(str(each.message) for each in heard)


def estimates(values, error):
    table = pd.DataFrame({"outcome": range(len(values)), "log_rr": values, "se_log_rr": error})
    return bc.read(table.dropna(), negative_controls="all")


@pytest.fixture(scope="module")
def found():
    return study(np.random.default_rng(1), controls=20, outcomes=2)


def test_related_estimates_give_the_normal_posterior_with_outcomes_missing():
    rng, n = np.random.default_rng(1), 4000
    truth = np.array([[1, 0.8, -0.5], [0.8, 1, -0.3], [-0.5, -0.3, 1]])
    z, error = rng.multivariate_normal(np.zeros(3), truth, n), rng.uniform(0.05, 0.5, (n, 3))
    values = np.where(rng.random((n, 3)) < 0.3, np.nan, rng.normal(0.2 + 0.5 * z, error))
    related = {name: estimates(values[:, s], error[:, s]) for s, name in enumerate("abc")}
    got, _ = traits(estimates(rng.normal(size=60), 1), related=related)
    for i in range(60):
        seen = np.isfinite(values[i])
        gain = truth[:, seen] @ np.linalg.inv(
            truth[seen][:, seen] + np.diag(4 * error[i, seen] ** 2)
        )
        # The series' means and covariance are estimated, to about 0.025 each.
        assert got.related_mean[i].values == pytest.approx(
            gain @ (values[i, seen] - 0.2) * 2, abs=0.15
        )
        assert got.related_covariance[i].values == pytest.approx(
            truth - gain @ truth[seen], abs=0.07
        )


def test_related_counts_give_the_posterior_of_plain_quadrature():
    rng, n = np.random.default_rng(2), 5000
    expected = rng.lognormal(1.5, 1.5, (n, 1))
    counts = rng.poisson(expected * rng.lognormal(0.3, 0.6, (n, 1)))
    data = poisson_data(rng.poisson(5, (50, 1)), 5.0, 50)
    got, _ = traits(data, related={"a": poisson_data(counts, expected, n)})
    z = np.linspace(-7, 7, 2001)
    weight = stats.poisson.pmf(counts[:50], expected[:50] * np.exp(0.3 + 0.6 * z)) * stats.norm.pdf(
        z
    )
    mean, square = (weight @ z**power / weight.sum(1) for power in (1, 2))
    assert (counts[:50] == 0).any()
    assert got.related_mean.values.ravel() == pytest.approx(mean, abs=0.08)
    assert got.related_covariance.values.ravel() == pytest.approx(square - mean**2, abs=0.03)


def test_an_outcome_of_interest_moves_no_other_and_warns_if_it_stands_out(found):
    other = found.other.copy(deep=True)
    other["observed"].loc[20] *= 20
    before, quiet = traits(found.data, related={"last year": found.other})
    after, heard = traits(found.data, related={"last year": other})
    assert before.drop_sel(outcome=20).equals(after.drop_sel(outcome=20))
    assert "stand out" not in quiet
    assert "such as 20 in last year. That is taken for bias" in heard


def test_a_positive_control_has_the_traits_of_its_source(found):
    data = found.data.assign(control_group=("outcome", [str(i) for i in range(20)] + ["3", ""]))
    related = {"a": found.other.drop_sel(outcome=20)}
    got, _ = traits(data, related=related, covariates=found.traits.drop(20))
    assert got.sel(outcome=20, drop=True).equals(got.sel(outcome=3, drop=True))


def test_covariates_in_any_form(found, tmp_path):
    table = found.traits.assign(group=list("ab") * 11)
    table.sample(frac=1, random_state=1).to_csv(tmp_path / "traits.csv", index=False)
    want, _ = traits(found.data, covariates=[table, "log_expected"])
    assert want.term.values.tolist() == ["trait", "group=a", "group=b", "log_expected"]
    among_controls = want.terms.isel(outcome=slice(20))
    assert among_controls.mean("outcome").values == pytest.approx(0)
    assert among_controls.std("outcome")[0].values == pytest.approx([1, 0.5, 0.5, 1])
    indexed, sizes = table.set_index("outcome"), np.log(found.data.expected).rename("log_expected")
    for given in (
        [tmp_path / "traits.csv", sizes],
        [indexed.to_xarray(), sizes.to_dataframe()],
        [indexed["trait"], table[["outcome", "group"]].astype({"outcome": float}), "log_expected"],
    ):
        assert traits(found.data, covariates=given)[0].terms.values == pytest.approx(
            want.terms.values
        )


def test_an_outcome_unlike_the_controls_warns(found):
    assert "extrapolation" not in traits(found.data, covariates=found.traits)[1]
    far = found.traits.assign(trait=np.r_[found.traits.trait[:21], 9])
    assert "such as 21 in trait" in traits(found.data, covariates=far)[1]
    alone = found.traits.assign(trait=["usual"] * 21 + ["rare"])
    assert "such as 21 in trait=rare" in traits(found.data, covariates=alone)[1]


def test_bad_options_name_their_cause(found):
    table, other = found.traits, found.other
    typo = table.assign(trait=["1,x", *table.trait[1:]])
    revised = found.data.isel(look=[2]).copy(deep=True)
    revised["observed"][:3] += 1
    cases = {
        "column 'trait': outcome 21 has no value at look 1": {"covariates": table[:21]},
        "row 23, column 'outcome': 0 already has a row": {"covariates": pd.concat([table, table])},
        "row 1, column 'trait': '1,x' is not a finite number": {"covariates": typo},
        "column or index named outcome": {"covariates": table[["trait"]]},
        "holds no trait": {"covariates": table[["outcome"]]},
        "22 categories are too many": {
            "covariates": table.assign(name=[f"o{i}" for i in range(22)])
        },
        "more than once": {"covariates": [table, table]},
        'a table or "log_expected"': {"covariates": "log_size"},
        "must name some of the covariates": {"covariates": table, "sigma_covariates": "age"},
        "column 'observed': a trait must not": {"covariates": table.assign(observed=1)},
        "cannot be matched to the data's looks": {"covariates": table.assign(look="May")},
        "would be calibrated by its own rows": {"related": {"a": revised}},
        "column 'index': it looks like row numbers": {"covariates": table.reset_index()},
        "must map names": {"related": other},
        "'a': it has 3 usable negative controls": {"related": {"a": other.isel(outcome=[0, 1, 2])}},
        "holds none of the negative controls": {
            "related": {"a": other.assign_coords(outcome=other.outcome + 99)}
        },
        "repeats the tested data": {"related": {"a": found.data.isel(look=[2])}},
        'need inference="nuts"': {"related": {"a": other}, "inference": "grid"},
        "must be a function": {"model": "mine"},
        "states its own priors": {"model": print, "prior": bc.Prior(mu_scale=1)},
        "zeros must be one of": {"zeros": "dropped"},
    }
    for cause, options in cases.items():
        with pytest.raises(bc.InputError, match=cause):
            bc.fit_bias(found.data, **options)
    binomial = found.data.rename(expected="total").assign(total=found.data.observed + 9, p=0.5)
    with pytest.raises(bc.InputError, match="binomial total will not do"):
        bc.fit_bias(binomial.assign(p=0 * binomial.total + 0.5), covariates="log_expected")


@pytest.mark.parametrize(
    "labels",
    [
        ["31/01/2021", "28/02/2021", "31/03/2021"],
        ["Jan 2021", "Feb 2021", "Mar 2021"],
        ["01", "02", "03"],
        ["week 1", "week 2", "week 3"],
        pd.to_datetime(["2021-01-31", "2021-02-28", "2021-03-31"]),
    ],
)
def test_looks_of_covariates_are_read_as_the_datas_are(found, labels):
    table = found.data.to_dataframe().reset_index()
    table["look"] = pd.Index(labels)[table.look - 1]
    table["size"] = table.expected ** table.groupby("outcome").cumcount()
    got, _ = traits(table.drop(columns="size"), covariates=table[["outcome", "look", "size"]][::-1])
    want = (found.data.expected.values ** np.arange(3))[:20, 1:]
    assert got.terms.values[:20, 1:, 0] == pytest.approx(stats.zscore(want))
