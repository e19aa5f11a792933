"""Commands and their options."""

import re
import shlex
import sys
from pathlib import Path
from typing import Annotated, Any, cast

import typer

from .._support.errors import InputError, collected_warnings
from .._version import __version__
from .text import plain

app = typer.Typer(
    help="Sequential safety surveillance, calibrated on negative controls.",
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
)

Out = Annotated[Path | None, typer.Option(help="Folder for netCDF, CSV and plots.")]
Inference = Annotated[str, typer.Option(help="How to fit the bias: nuts, grid or mle.")]
Method = Annotated[str, typer.Option(help="How to find thresholds: monte_carlo or exact.")]
Seed = Annotated[int | None, typer.Option(help="Makes the run repeatable.")]
_FLAGS = "negative_controls|by|columns|exclude|look_order|date_format|decimal|encoding|sheet|strata"


@app.callback(invoke_without_command=True)
def _start(
    context: typer.Context,
    version: Annotated[bool, typer.Option("--version", help="Show the version.")] = False,
) -> None:
    if version or context.invoked_subcommand is None:
        typer.echo(f"bayescal {__version__}" if version else context.get_help())
        raise typer.Exit


@app.command()
def run(
    files: Annotated[
        list[Path],
        typer.Argument(
            metavar="FILE...",
            help="A table, or an OHDSI export folder or zip. Several are looks 1, 2, and so on.",
        ),
    ],
    out: Out = None,
    inference: Inference = "nuts",
    method: Method = "monte_carlo",
    seed: Seed = None,
    alpha: Annotated[float, typer.Option(help="Chance of a false signal per outcome.")] = 0.05,
    simulations: Annotated[int | None, typer.Option(help="Monte Carlo paths (a million).")] = None,
    boundary: Annotated[
        str, typer.Option(help="flat, constant_p (signals sooner under bias) or bayesian.")
    ] = "flat",
    spending: Annotated[
        str | None,
        typer.Option(help="Instead: power, pocock, obrien_fleming, gamma, wald or optimal."),
    ] = None,
    rho: Annotated[float | None, typer.Option(help="Of power spending (1).")] = None,
    gamma: Annotated[float | None, typer.Option(help="Of gamma spending (1).")] = None,
    planned_size: Annotated[
        float | None, typer.Option(help="Size at which all of alpha is spent (the last look's).")
    ] = None,
    rate_ratio: Annotated[float | None, typer.Option(help="Optimal spending's target.")] = None,
    effect_location: Annotated[
        float | None, typer.Option(help="Prior mean log ratio, for the Bayesian boundary (0).")
    ] = None,
    effect_scale: Annotated[float | None, typer.Option(help="Its prior SD (1).")] = None,
    first_test: Annotated[
        int | None, typer.Option(help="Make no test before this look, counted from 1.")
    ] = None,
    design: Annotated[
        str | None,
        typer.Option(
            help="counts, conditional (reads historical_events) or information (estimates)."
        ),
    ] = None,
    null_ratio: Annotated[
        list[str] | None, typer.Option(help="A margin to test against: 1.5, or outcome=1.5.")
    ] = None,
    alternative: Annotated[str, typer.Option(help="greater, less or two_sided.")] = "greater",
    multiplicity: Annotated[
        str | None, typer.Option(help="Over the outcomes of interest: holm or benjamini_hochberg.")
    ] = None,
    sequential_interval: Annotated[
        float | None, typer.Option(help="Level of intervals that allow for stopping, as in 0.95.")
    ] = None,
    strata: Annotated[
        list[str] | None, typer.Option(help="Columns that tell a look's strata apart.")
    ] = None,
    min_events: Annotated[int, typer.Option(help="Fewest events that may signal.")] = 1,
    sigma_scale: Annotated[
        float | None, typer.Option(help="Of the prior on the bias's spread (0.5).")
    ] = None,
    sigma_distribution: Annotated[
        str | None, typer.Option(help="Of that prior (half_normal); reference suits few controls.")
    ] = None,
    zeros: Annotated[
        str, typer.Option(help="included, or omitted if controls appear from their first event.")
    ] = "included",
    min_controls: Annotated[int, typer.Option(help="Fewest controls that may calibrate.")] = 5,
    negative_controls: Annotated[
        str | None, typer.Option(help="Ids joined by commas, a file of ids, all, or none.")
    ] = None,
    exclude: Annotated[str | None, typer.Option(help="Ids to leave out, joined by commas.")] = None,
    by: Annotated[
        list[str] | None,
        typer.Option(
            help="Columns that tell analyses apart, none, or auto (as for an OHDSI export)."
        ),
    ] = None,
    columns: Annotated[
        list[str] | None, typer.Option(help="Our column name and yours: observed=n_cases.")
    ] = None,
    cumulative: Annotated[
        bool, typer.Option("--cumulative/--incremental", help="Whether counts are cumulative.")
    ] = True,
    look_order: Annotated[str | None, typer.Option(help="Look labels, joined by commas.")] = None,
    date_format: Annotated[str | None, typer.Option(help="Such as %d/%m/%Y.")] = None,
    decimal: Annotated[str | None, typer.Option(help="The decimal mark.")] = None,
    encoding: Annotated[str | None, typer.Option(help="Of a text file.")] = None,
    sheet: Annotated[str | None, typer.Option(help="Workbook sheet, R object or table.")] = None,
    keep_extreme: Annotated[
        bool, typer.Option("--keep-extreme", help="Keep controls with a ratio past 100 or 1/100.")
    ] = False,
) -> None:
    """Test every outcome in FILE at every look."""
    from ..bias import Prior
    from ..data import read
    from ..data.paths import is_export
    from .analysis import analyse
    from .boundaries import from_flags, margins_from_flag

    parameters = {
        "rho": rho,
        "gamma": gamma,
        "planned_size": planned_size,
        "rate_ratio": rate_ratio,
        "effect_location": effect_location,
        "effect_scale": effect_scale,
    }
    chosen = from_flags(boundary, spending, first_test, parameters)
    controls: str | list[str] | None = negative_controls
    if controls not in (None, "all") and not Path(str(controls)).exists():
        controls = _listed(negative_controls)
    pairs = [pair.partition("=") for pair in _listed(columns) or []]
    if any(not equals for _, equals, _ in pairs):
        raise InputError("--columns takes our name and yours, as in observed=n_cases.")
    data = read(
        files[0] if len(files) == 1 else dict(enumerate(files, 1)),
        negative_controls=controls,
        cumulative=cumulative,
        columns={ours: yours or None for ours, _, yours in pairs} or None,
        by="auto" if not by and is_export(files[0]) else _listed(by),
        exclude=_listed(exclude),
        look_order=_listed(look_order),
        date_format=date_format,
        decimal=decimal,
        encoding=encoding,
        sheet=sheet,
        keep_extreme=keep_extreme,
        strata=_listed(strata),
        design=cast(Any, design),
    )
    of_prior: dict[str, Any] = {
        "sigma_scale": sigma_scale,
        "sigma_distribution": sigma_distribution,
    }
    prior = Prior(**{name: value for name, value in of_prior.items() if value is not None})
    options: dict[str, Any] = {"alpha": alpha, "simulations": simulations, "min_events": min_events}
    options |= {"prior": prior, "zeros": zeros, "null_ratio": margins_from_flag(null_ratio)}
    options |= {
        "alternative": alternative.replace("-", "_"),
        "sequential_interval": sequential_interval,
    }
    options["multiplicity"] = multiplicity and multiplicity.replace("-", "_")
    analyse(
        data,
        ", ".join(map(str, files)),
        out,
        inference,
        method,
        seed,
        min_controls,
        chosen,
        options,
    )


def _listed(given: str | list[str] | None) -> list[str] | None:
    if not given:
        return None
    text = given if isinstance(given, str) else ",".join(given)
    return [] if text == "none" else [item.strip() for item in text.split(",")]


@app.command()
def demo(
    out: Out = None, inference: Inference = "nuts", method: Method = "monte_carlo", seed: Seed = 1
) -> None:
    """Analyse simulated data that hold bias and one true effect."""
    from ..maxsprt import BoundaryOptions
    from ..studies.simulation import Scenario, simulate
    from .analysis import analyse

    scenario = Scenario(size=40, mu=0.3, sigma=0.2, rate_ratios=(1, 3), n_outcomes=1, n_controls=40)
    data = simulate(scenario, seed=1)
    data["outcome"] = [*data["outcome"].values[:-2], "no true effect", "true rate ratio 3"]
    title = f"SIMULATED data ({scenario})"
    analyse(data, title, out, inference, method, seed, 5, BoundaryOptions(), {})


@app.command()
def study(
    name: Annotated[str, typer.Argument(help="paper, few_controls or controls.")],
    replicates: int = 100,
    seed: int = 1,
    out: Annotated[
        Path | None, typer.Option(help="Folder for results and a checkpoint to resume from.")
    ] = None,
    workers: Annotated[int | None, typer.Option(help="Processes; one per core by default.")] = None,
) -> None:
    """Run a simulation study of every rule's errors."""
    from .analysis import run_named_study

    run_named_study(name, replicates, seed, out, workers)


def _as_flag(option: re.Match[str]) -> str:
    values = option[2] and (re.sub(r"""[][{}'"]|(?<=[,:]) """, "", option[2]) or "none")
    values = values.replace(":None", "=").replace(":", "=")
    return f"--{option[1].replace('_', '-')}" + (f" {shlex.quote(values)}" if values else "")


def _say(kind: str, message: str) -> None:
    """One line, with the library's option names spelled as flags."""
    value = r"\[[^]]*]|\{[^}]*}|'[^']*'|(?=[\s.,;:)]|$)"
    message = re.sub(rf"\b({_FLAGS})=({value})", _as_flag, message)
    message = message.replace("keep_extreme=True", "--keep-extreme")
    message = re.sub(
        r'prior=Prior\(sigma_distribution="(\w+)"\)', r"--sigma-distribution \1", message
    )
    message = re.sub(r'\b(zeros|design|alternative)="(\w+)"', r"--\1 \2", message)
    message = message.replace("first_test=", "--first-test ")
    message = message.replace("cumulative=False", "--incremental")
    message = message.replace("bayescal.exclusions(data)", "With --out, exclusions.csv")
    print(f"{kind}: {plain(' '.join(message.splitlines()))}", file=sys.stderr)


def main(arguments: list[str] | None = None) -> None:
    """Run a command. A mistake ends in one line and status 2."""
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    with collected_warnings() as messages:
        try:
            status = app(arguments, prog_name="bayescal", standalone_mode=False)
        except (InputError, OSError) as error:
            _say("error", str(error))
            sys.exit(2)
        except typer.Abort:
            sys.exit(130)
        except Exception as error:
            # Typer's usage errors, whose class has moved between its releases.
            if not hasattr(error, "format_message"):
                raise
            _say("error", error.format_message())
            sys.exit(2)
    sys.stdout.flush()
    for message in dict.fromkeys(messages):
        _say("warning", message)
    sys.exit(status or 0)
