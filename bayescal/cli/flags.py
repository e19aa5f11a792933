"""The commands' flags, with their help. Those of the protocol come from its declarations."""

import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, TypeVar, cast

from typer import Argument, Option

from ..surveillance import OPTIONS, Flag

_F = TypeVar("_F", bound=Callable[..., None])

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
OptimalRatio = Annotated[float | None, Option(help="Optimal spending's target.")]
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


def of_protocol(*only: str, after: str, planning: bool = False) -> Callable[[_F], _F]:
    """Give a command the flags that `OPTIONS` declares, which reach it as keywords.

    They are those named, or else all, or all that bear on ``planning``; but for any that the
    command has a flag of its own for. In the help they follow the parameter ``after``.
    """

    def decorate(command: _F) -> _F:
        signature = inspect.signature(command)
        own = [p for p in signature.parameters.values() if p.kind is not p.VAR_KEYWORD]
        added = [
            _parameter(flag, option.default if flag.name == name else None)
            for name, option in OPTIONS.items()
            if (not only or name in only) and (option.in_planning or not planning)
            for flag in option.flags
            if flag.name not in signature.parameters
        ]
        place = list(signature.parameters).index(after) + 1
        cast(Any, command).__signature__ = signature.replace(
            parameters=own[:place] + added + own[place:]
        )
        return command

    return decorate


def _parameter(flag: Flag, default: object) -> inspect.Parameter:
    # A list is repeated on the command line, so the option's own default cannot stand for it.
    default = default if isinstance(flag.kind, type) else None
    annotation = Annotated[flag.kind | None, Option(help=flag.help)]  # type: ignore[name-defined]
    kind = inspect.Parameter.POSITIONAL_OR_KEYWORD
    return inspect.Parameter(flag.name, kind, default=default, annotation=annotation)
