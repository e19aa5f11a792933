"""What to simulate."""

import itertools
import math
from dataclasses import dataclass

import numpy as np
import xarray as xr

from ..._support import check
from ..._support.errors import InputError
from ...data import limits, read
from ...likelihoods import Mixture
from .generators import GENERATORS

_MAX_LOG_RATIO = 15.0
_PAPER_SIZES = (("historical", 10), ("historical", 100), ("sccs", 100), ("sccs", 1000))


@dataclass(frozen=True, kw_only=True)
class Scenario:
    """One setting of a simulation. The defaults are the smallest of Schuemie et al.

    Parameters
    ----------
    design : {"historical", "sccs"}
        A historical comparator (Poisson counts), or a self-controlled case series of 100 days
        with 10 at risk.
    size : float
        Expected events by the last look, or cases.
    mu, sigma : float
        The true bias.
    df : float, optional
        Makes the true bias Student-t, with scale ``sigma``.
    rate_ratios : tuple of float
        True effects, including 1.
    n_outcomes : int
        Outcomes at each rate ratio.
    n_controls : int, optional
        Negative controls, apart from those outcomes. By default the outcomes at rate ratio 1
        are themselves the controls, as in the paper.
    looks : int
        Equally spaced.
    """

    design: str = "historical"
    size: float = 10
    mu: float = 0.0
    sigma: float = 0.0
    df: float | None = None
    rate_ratios: tuple[float, ...] = (1, 1.5, 2, 4)
    n_outcomes: int = 50
    n_controls: int | None = None
    looks: int = 10

    def __post_init__(self) -> None:
        check.choice("design", self.design, GENERATORS)
        ratios = tuple(
            check.positive("rate_ratios", r) for r in check.vector("rate_ratios", self.rate_ratios)
        )
        if 1 not in ratios or len(set(ratios)) < len(ratios):
            raise InputError("rate_ratios must be distinct, and include 1.")
        cleaned = {
            "size": check.positive("size", self.size),
            "mu": check.number("mu", self.mu),
            "sigma": check.number("sigma", self.sigma, minimum=0),
            "df": None if self.df is None else check.number("df", self.df, minimum=2),
            "rate_ratios": ratios,
            "n_outcomes": check.whole("n_outcomes", self.n_outcomes, minimum=1),
            "n_controls": None
            if self.n_controls is None
            else check.whole("n_controls", self.n_controls),
            "looks": check.whole("looks", self.looks, minimum=1, maximum=limits.MAX_LOOKS),
        }
        for name, value in cleaned.items():
            object.__setattr__(self, name, value)
        outcomes = self.n_outcomes * len(ratios) + (self.n_controls or 0)
        cases = check.whole("size", self.size, minimum=1) if self.design == "sccs" else 0
        limits.check_limit(outcomes * max(self.looks, cases), limits.MAX_CELLS, "simulated values")

    def __str__(self) -> str:
        family = "N(" if self.df is None else f"t({self.df:g}, "
        controls = "" if self.n_controls is None else f", {self.n_controls} controls"
        return f"{self.design} {self.size:g}, bias {family}{self.mu:g}, {self.sigma:g}){controls}"


def simulate(scenario: Scenario, *, seed: int | None = None) -> xr.Dataset:
    """One data set, in the form that `read` gives, with each outcome's ``true_log_rr``.

    A self-controlled series has its conditional Poisson likelihood as a profile, beside the
    counts that give its binomial design.
    """
    if not isinstance(scenario, Scenario):
        raise InputError(f"scenario must be a bayescal.Scenario, not a {type(scenario).__name__}.")
    seed, extra = check.seed_or_fresh(seed), scenario.n_controls or 0
    rng, each = np.random.default_rng(seed), range(1, scenario.n_outcomes + 1)
    truth = np.r_[np.zeros(extra), np.repeat(np.log(scenario.rate_ratios), scenario.n_outcomes)]
    control = truth == 0 if scenario.n_controls is None else np.arange(truth.size) < extra
    names = [f"control {i + 1}" for i in range(extra)]
    names += [f"RR {ratio:g} #{i}" for ratio in scenario.rate_ratios for i in each]
    tau = Mixture.of(scenario.mu, scenario.sigma, df=scenario.df or math.inf).sample(
        truth.size, rng
    )
    # A heavy tail must not take a count past what can be read.
    top = min(_MAX_LOG_RATIO, math.log(limits.MAX_COUNT / 2 / scenario.size))
    beta = np.clip(truth + tau, -_MAX_LOG_RATIO, top)
    columns = GENERATORS[scenario.design](beta, scenario.size, scenario.looks, rng)
    data = xr.Dataset(
        {name: (("outcome", "look", "knot")[: v.ndim], v) for name, v in columns.items()},
        {"outcome": names, "look": np.arange(1, scenario.looks + 1)},
    ).assign(negative_control=("outcome", control), true_log_rr=("outcome", truth))
    return read(data).assign_attrs(simulated=str(scenario), seed=seed)


def study_scenarios(name: str) -> list[Scenario]:
    """The scenarios of a named study, for `run_study`.

    Parameters
    ----------
    name : {"paper", "few_controls", "controls"}
        "paper" is the 12 of Schuemie et al. "few_controls" has 5, 10 and 50 controls and 1,000
        fresh null outcomes. "controls" crosses 5 to 50 controls, three spreads of bias, normal
        and heavy tails, and the paper's four designs.
    """
    if check.choice("name", name, ("paper", "few_controls", "controls")) == "paper":
        biases = ((0, 0), (0, 0.2), (0.2, 0.2))
        return [
            Scenario(design=design, size=size, mu=mu, sigma=sigma)
            for (design, size), (mu, sigma) in itertools.product(_PAPER_SIZES, biases)
        ]
    if name == "few_controls":
        settings = [*itertools.product((10, 100), [0.2], (5, 10, 50)), (10, 0.5, 5)]
        return [
            Scenario(
                size=size, mu=0.2, sigma=sigma, rate_ratios=(1,), n_outcomes=1000, n_controls=n
            )
            for size, sigma, n in settings
        ]
    # At sigma = 0 there are no tails to make heavy.
    spreads = ((0, None), (0.2, None), (0.5, None), (0.2, 3), (0.5, 3))
    return [
        Scenario(
            design=design, size=size, mu=0.2, sigma=sigma, df=df, rate_ratios=(1, 2), n_controls=n
        )
        for (design, size), (sigma, df), n in itertools.product(
            _PAPER_SIZES, spreads, (5, 10, 20, 50)
        )
    ]
