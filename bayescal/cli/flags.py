"""The commands' flags, with their help."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

Files = Annotated[
    list[Path] | None,
    Argument(
        metavar="FILE",
        help="A table, or an OHDSI export folder or zip. Several are looks 1, 2, and so on.",
    ),
]
NewData = Annotated[
    list[Path] | None,
    Argument(
        metavar="NEW_DATA",
        help="Like run's FILE. Unless it is incremental, the new looks alone will do.",
    ),
]

# Files
Out = Annotated[Path | None, Option(help="Folder for the report, netCDF, CSV and plots.")]
Settings = Annotated[Path | None, Option(help="A TOML file of the programme's settings.")]
AsOf = Annotated[
    str | None, Option(help="The last day that the settings' raw tables are complete for.")
]
Title = Annotated[str | None, Option(help="Of the report.")]
Plots = Annotated[
    bool, Option("--plots/--no-plots", help="Whether to write PNG plots beside the report.")
]

# The protocol
Inference = Annotated[str, Option(help="How to fit the bias: nuts, grid or mle.")]
Method = Annotated[str, Option(help="How to find thresholds: monte_carlo or exact.")]
Seed = Annotated[int | None, Option(help="Makes the run repeatable.")]
Alpha = Annotated[float, Option(help="Chance of a false signal per outcome.")]
Simulations = Annotated[int | None, Option(help="Monte Carlo paths (a million).")]
Boundary = Annotated[str, Option(help="flat, constant_p (signals sooner under bias) or bayesian.")]
Spending = Annotated[
    str | None, Option(help="Instead: power, pocock, obrien_fleming, gamma, wald or optimal.")
]
Rho = Annotated[float | None, Option(help="Of power spending (1).")]
Gamma = Annotated[float | None, Option(help="Of gamma spending (1).")]
PlannedSize = Annotated[
    float | None, Option(help="Size at which all of alpha is spent (the last look's).")
]
OptimalRatio = Annotated[float | None, Option(help="Optimal spending's target.")]
EffectLocation = Annotated[
    float | None, Option(help="Prior mean log ratio, for the Bayesian boundary (0).")
]
EffectScale = Annotated[float | None, Option(help="Its prior SD (1).")]
FirstTest = Annotated[int | None, Option(help="Make no test before this look, counted from 1.")]
Design = Annotated[
    str | None,
    Option(help="counts, conditional (reads historical_events) or information (estimates)."),
]
NullRatio = Annotated[
    list[str] | None, Option(help="A margin to test against: 1.5, or outcome=1.5.")
]
Alternative = Annotated[str, Option(help="greater, less or two_sided.")]
Multiplicity = Annotated[
    str | None, Option(help="Over the outcomes of interest: holm or benjamini_hochberg.")
]
SequentialInterval = Annotated[
    float | None, Option(help="Level of intervals that allow for stopping, as in 0.95.")
]
MinEvents = Annotated[int, Option(help="Fewest events that may signal.")]
SigmaScale = Annotated[float | None, Option(help="Of the prior on the bias's spread (0.5).")]
SigmaDistribution = Annotated[
    str | None, Option(help="Of that prior (half_normal); reference suits few controls.")
]
Zeros = Annotated[
    str, Option(help="included, or omitted if controls appear from their first event.")
]
MinControls = Annotated[int, Option(help="Fewest controls that may calibrate.")]

# Reading
NegativeControls = Annotated[
    str | None, Option(help="Ids joined by commas, a file of ids, all, or none.")
]
Exclude = Annotated[str | None, Option(help="Ids to leave out, joined by commas.")]
Strata = Annotated[list[str] | None, Option(help="Columns that tell a look's strata apart.")]
By = Annotated[
    list[str] | None,
    Option(help="Columns that tell analyses apart, none, or auto (as for an OHDSI export)."),
]
Columns = Annotated[list[str] | None, Option(help="Our column name and yours: observed=n_cases.")]
Cumulative = Annotated[
    bool, Option("--cumulative/--incremental", help="Whether counts are cumulative.")
]
LookOrder = Annotated[str | None, Option(help="Look labels, joined by commas.")]
DateFormat = Annotated[str | None, Option(help="Such as %d/%m/%Y.")]
Decimal = Annotated[str | None, Option(help="The decimal mark.")]
Encoding = Annotated[str | None, Option(help="Of a text file.")]
Sheet = Annotated[str | None, Option(help="Workbook sheet, R object or table.")]
KeepExtreme = Annotated[
    bool, Option("--keep-extreme", help="Keep controls with a ratio past 100 or 1/100.")
]
AcceptFalls = Annotated[
    bool, Option("--accept-falls", help="Accept and list counts that fall, as after review.")
]

# Planning
TrueRatios = Annotated[list[str] | None, Option(help="True effects, joined by commas (1.5,2,3).")]
Size = Annotated[float | None, Option(help="In all: expected events, cases, or information.")]
Looks = Annotated[int | None, Option(help="Of equal size.")]
Sizes = Annotated[
    str | None, Option(help="Instead, what each look adds: 2,4,4; or with strata, 10/5,10/5.")
]
Power = Annotated[
    float | None, Option(help="Find the size that reaches this (0.9, if no size is given).")
]
PlanDesign = Annotated[
    str | None,
    Option(
        help="poisson, binomial (implied by --p or --z), conditional, information or regression."
    ),
]
Share = Annotated[
    str | None, Option("--p", help="Exposed share under the null: one, or laid out like --sizes.")
]
Odds = Annotated[str | None, Option("--z", help="Instead: unexposed time per unit of exposed.")]
HistoricalEvents = Annotated[float | None, Option(help="Behind the conditional design's rate.")]
Continuous = Annotated[
    bool, Option("--continuous", help="Test at every event: poisson or conditional.")
]
Events = Annotated[
    int | None, Option(help="Instead of --size: events that end a continuous conditional design.")
]
Mu = Annotated[float | None, Option(help="Mean of a stated bias, as a log ratio (0).")]
Sigma = Annotated[float | None, Option(help="Its spread.")]
Df = Annotated[float | None, Option(help="Its degrees of freedom, for a Student-t.")]
SavedBias = Annotated[Path | None, Option(help="Instead: a saved bias, or a folder of results.")]
BiasLook = Annotated[str | None, Option(help="Its look (the last that was fitted).")]
BiasOutcome = Annotated[str | None, Option(help="Its outcome, if it differs by outcome.")]
Cv = Annotated[str | None, Option(help="Your own LLR threshold: one, or one a look.")]
EventsToSignal = Annotated[
    str | None, Option(help="Your own boundary: events at each look, or inf.")
]
PlanFirstTest = Annotated[
    float | None, Option(help="First look to test; if continuous, the events expected by then.")
]
PlanMethod = Annotated[
    str | None, Option(help="exact (where the design allows it) or monte_carlo.")
]
