"""What to simulate."""

import itertools
from dataclasses import dataclass
from functools import partial
from typing import Literal

from ..._support import InputError, check
from ...data import limits
from ...maxsprt import checked_historical
from . import generators
from .generators import DESIGNS, Generator

_PAPER_SIZES = (("historical", 10), ("historical", 100), ("sccs", 100), ("sccs", 1000))


@dataclass(frozen=True, kw_only=True)
class Scenario:
    """One setting of a simulation. The defaults are the smallest of Schuemie et al.

    Parameters
    ----------
    design : {"historical", "sccs", "strata", "information"}
        A historical comparator (Poisson counts); a self-controlled case series of 100 days
        with 10 at risk; binomial cases in strata; or normal estimates.
    size : float
        Expected events by the last look, or cases, or information.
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
    size_spread : float
        Gives each outcome a size of its own: the standard deviation of log size, around ``size``.
    accrual : tuple of float, optional
        What each look adds, in any unit; by default all add the same. For "sccs", its days.
    zeros : {"included", "omitted"}
        "omitted" lists an outcome only from its first event on, as many real tables do.
    generator : callable, optional
        Instead of ``design``: ``generator(log_ratio, size, rng)``. It gets each outcome's true
        effect plus bias, the cumulative sizes over (outcome, look) and a NumPy Generator. It
        returns a dict of `read`'s cumulative columns over (outcome, look), such as ``observed``
        and ``expected``. A profile's have a third axis.
    historical_events : float, optional
        For "historical": the expected counts rest on so many events, and are off by chance. The
        data then have the conditional design, unless a rule says ``design="counts"``.
    shares : tuple of float
        For "strata": their null shares. A case is as likely to fall in one as in another.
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
    size_spread: float = 0.0
    accrual: tuple[float, ...] | None = None
    zeros: Literal["included", "omitted"] = "included"
    generator: Generator | None = None
    historical_events: float | None = None
    shares: tuple[float, ...] | None = None

    def __post_init__(self) -> None:
        check.choice("design", self.design, DESIGNS)
        check.choice("zeros", self.zeros, ("included", "omitted"))
        if self.generator is not None and not callable(self.generator):
            raise InputError("generator must be a function of (log_ratio, size, rng).")
        if self.generator is not None and self.design != "historical":
            raise InputError("Give design or generator, not both.")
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
            "size_spread": check.between("size_spread", self.size_spread, 0, 3),
            "accrual": self._checked_accrual(),
            "historical_events": self._checked_historical(),
            "shares": self._checked_shares(),
        }
        for name, value in cleaned.items():
            object.__setattr__(self, name, value)
        outcomes = self.n_outcomes * len(ratios) + (self.n_controls or 0)
        cases = check.whole("size", self.size, minimum=1) if self.design == "sccs" else 0
        cases += self.looks * len(self.shares or ())
        limits.check_limit(outcomes * max(self.looks, cases), limits.MAX_CELLS, "simulated values")

    def _checked_historical(self) -> float | None:
        if self.historical_events is None:
            return None
        if self.design != "historical" or self.generator is not None:
            raise InputError('historical_events can be set only with design="historical".')
        return checked_historical(self.historical_events)

    def _checked_shares(self) -> tuple[float, ...] | None:
        if (self.shares is None) == (self.design == "strata"):
            raise InputError('design="strata" and shares, such as (0.1, 0.9), go together.')
        if self.shares is None:
            return None
        return tuple(check.probability("shares", p) for p in check.vector("shares", self.shares))

    def _checked_accrual(self) -> tuple[float, ...] | None:
        if self.accrual is None:
            return None
        accrual = check.vector("accrual", self.accrual)
        if accrual.size != self.looks:
            raise InputError(f"accrual has {accrual.size} entries, but looks is {self.looks}.")
        check.positive("accrual at look 1", accrual[0])
        check.number("accrual", accrual.min(), minimum=0)
        return tuple(accrual.tolist())

    def __str__(self) -> str:
        family = "N(" if self.df is None else f"t({self.df:g}, "
        controls = "" if self.n_controls is None else f", {self.n_controls} controls"
        untidy = {
            f", size spread {self.size_spread:g}": self.size_spread,
            ", uneven accrual": self.accrual,
            f", {self.historical_events or 0:g} historical events": self.historical_events,
            f", {len(self.shares or ())} strata": self.shares,
            ", zeros omitted": self.zeros == "omitted",
        }
        label = f"{design_name(self)} {self.size:g}, bias {family}{self.mu:g}, {self.sigma:g})"
        return label + controls + "".join(text for text, applies in untidy.items() if applies)


def generator_of(scenario: Scenario) -> Generator:
    if scenario.historical_events is not None:
        return partial(generators.conditional, scenario.historical_events)
    if scenario.shares is not None:
        return partial(generators.strata, scenario.shares)
    return scenario.generator or getattr(generators, scenario.design)


def design_name(scenario: Scenario) -> str:
    generator = scenario.generator
    return scenario.design if generator is None else getattr(generator, "__name__", "generator")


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
