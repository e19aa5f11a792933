import numpy as np
import obvious
import pytest
import untidy
from scipy import special, stats

import bayescal as bc
from bayescal.data.cells import Cells


@pytest.mark.parametrize("drift", [1e-3, 0.05, 1.5])
@pytest.mark.parametrize("looks", [2, 40])
def test_each_looks_share_enters_the_likelihood(looks, drift):
    rng = np.random.default_rng(1)
    cases, shares = rng.integers(1, 20, looks), special.expit(rng.normal(-1, drift, looks))
    exposed = np.array([0 * cases, rng.binomial(cases, shares**0.7), cases])
    data = untidy.changing_share(cases, shares, exposed.cumsum(1))
    likelihoods, counts = Cells.of(data).at(looks - 1), exposed.sum(1)
    assert likelihoods.llr == pytest.approx(
        obvious.strata_llr(cases, shares)[counts], rel=1e-8, abs=1e-7
    )

    beta = np.linspace(-6, 6, 2401)
    want, got = (
        obvious.strata_log_likelihood(counts[:, None], beta, cases, shares),
        likelihoods.log_likelihood(beta),
    )
    assert got - got[:, [1200]] == pytest.approx(want, rel=1e-8, abs=1e-7)
    assert got[1].max() == pytest.approx(0, abs=1e-3)
    marginal = special.logsumexp(got + stats.norm.logpdf(beta, 0.2, 0.3), b=0.005, axis=1)
    assert likelihoods.marginal(0.2, 0.3)[0, :, 0] == pytest.approx(marginal, abs=1e-4)


def test_one_look_of_a_fit_keeps_the_shares_of_the_looks_before_it():
    rng, shares = np.random.default_rng(1), np.array([0.1, 0.9])
    exposed = rng.binomial(500, special.expit(special.logit(shares) + np.log(2)), (12, 2))
    data = bc.read(
        untidy.changing_share([500, 500], shares, exposed.cumsum(1)), negative_controls="all"
    )
    bias = bc.fit_bias(data, inference="grid")
    summary = bias.summary().sel(look=2)
    assert summary.mu == pytest.approx(np.log(2), abs=obvious.Z * summary.mu_sd.item())
    whole, one = bc.control_diagnostics(bias), bc.control_diagnostics(bias.sel(look=2))
    assert (one.elpd == whole.elpd.sel(look=2)).all()
