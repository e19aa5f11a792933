"""Commands and their options."""

import atexit
import gc
import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from .._support import InputError, collected_warnings
from .._version import __version__
from . import flags
from .messages import complain
from .options import stated

app = typer.Typer(
    help="Sequential safety surveillance, calibrated on negative controls.",
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
)


@app.callback(invoke_without_command=True)
def _start(
    context: typer.Context,
    version: Annotated[bool, typer.Option("--version", help="Show the version.")] = False,
) -> None:
    if version or context.invoked_subcommand is None:
        typer.echo(f"bayescal {__version__}" if version else context.get_help())
        raise typer.Exit


def _given(context: typer.Context, arguments: dict[str, Any]) -> dict[str, Any]:
    """The flags that were typed. One that repeats its default still overrides a settings file."""
    arguments = arguments | arguments.get("protocol", {})
    sources = {name: context.get_parameter_source(name) for name in arguments}
    typed = [name for name, source in sources.items() if source and source.name != "DEFAULT"]
    apart = ("settings", "out", "results")
    return {n: arguments[n] for n in typed if n not in apart and arguments[n] not in (None, [])}


@app.command()
@flags.of_protocol(after="as_of")
def run(
    context: typer.Context,
    data: flags.Files = None,
    out: flags.Out = None,
    settings: flags.Settings = None,
    as_of: flags.AsOf = None,
    negative_controls: flags.NegativeControls = None,
    exclude: flags.Exclude = None,
    strata: flags.Strata = None,
    by: flags.By = None,
    columns: flags.Columns = None,
    cumulative: flags.Cumulative = True,
    look_order: flags.LookOrder = None,
    date_format: flags.DateFormat = None,
    decimal: flags.Decimal = None,
    encoding: flags.Encoding = None,
    sheet: flags.Sheet = None,
    keep_extreme: flags.KeepExtreme = False,
    accept_falls: flags.AcceptFalls = False,
    title: flags.Title = None,
    plots: flags.Plots = True,
    **protocol: Any,
) -> None:
    """Test every outcome in FILE at every look."""
    options = stated(settings, _given(context, locals()))
    from .analysis import run_first

    run_first(options, out)


@app.command()
def update(
    context: typer.Context,
    results: Annotated[
        Path, typer.Argument(metavar="RESULTS", help="The folder that run --out wrote.")
    ],
    data: flags.NewData = None,
    settings: flags.Settings = None,
    as_of: flags.AsOf = None,
    look: Annotated[
        str | None, typer.Option(help="The look of NEW_DATA, if it has no column for that.")
    ] = None,
    accept_falls: flags.AcceptFalls = False,
    negative_controls: flags.NegativeControls = None,
    exclude: flags.Exclude = None,
    strata: flags.Strata = None,
    by: flags.By = None,
    columns: flags.Columns = None,
    cumulative: flags.Cumulative = True,
    look_order: flags.LookOrder = None,
    date_format: flags.DateFormat = None,
    decimal: flags.Decimal = None,
    encoding: flags.Encoding = None,
    sheet: flags.Sheet = None,
    title: flags.Title = None,
    plots: flags.Plots = True,
) -> None:
    """Add the new looks to RESULTS. Past decisions stand.

    The protocol is that of RESULTS, and NEW_DATA is read as the last data were. With no new look,
    nothing is changed.
    """
    options = stated(settings, _given(context, locals()))
    from .updating import update_folder

    update_folder(results, options)


@app.command()
@flags.of_protocol(after="bias_outcome", planning=True)
def plan(
    context: typer.Context,
    settings: flags.Settings = None,
    rate_ratio: flags.TrueRatios = None,
    size: flags.Size = None,
    looks: flags.Looks = None,
    sizes: flags.Sizes = None,
    power: flags.Power = None,
    design: flags.PlanDesign = None,
    p: flags.Share = None,
    z: flags.Odds = None,
    historical_events: flags.HistoricalEvents = None,
    continuous: flags.Continuous = False,
    events: flags.Events = None,
    mu: flags.Mu = None,
    sigma: flags.Sigma = None,
    df: flags.Df = None,
    bias: flags.SavedBias = None,
    bias_look: flags.BiasLook = None,
    bias_outcome: flags.BiasOutcome = None,
    optimal_ratio: flags.OptimalRatio = None,
    cv: flags.Cv = None,
    events_to_signal: flags.EventsToSignal = None,
    first_test: flags.PlanFirstTest = None,
    method: flags.PlanMethod = None,
    out: Annotated[Path | None, typer.Option(help="Folder for the tables, as CSV.")] = None,
    **protocol: Any,
) -> None:
    """Find a design's power, and the size that it needs."""
    given = _given(context, locals())
    from .planning import show_plan

    show_plan(settings, given, out)


@app.command()
@flags.of_protocol("inference", "method", after="out")
def demo(
    context: typer.Context,
    out: flags.Out = None,
    seed: Annotated[int, typer.Option(help="Makes the run repeatable.")] = 1,
    **protocol: Any,
) -> None:
    """Analyse simulated data that hold bias and one true effect."""
    options = stated(None, _given(context, locals()) | {"seed": seed})
    from .analysis import run_demo

    run_demo(options, out)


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


def main(arguments: list[str] | None = None) -> None:
    """Run a command. A mistake ends in one line and status 2."""
    if arguments is None:  # The process is ours.
        # The libraries' millions of objects are not garbage, and take seconds to search.
        gc.set_threshold(200_000)
        atexit.register(gc.freeze)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    with collected_warnings() as messages:
        try:
            status = app(arguments, prog_name="bayescal", standalone_mode=False)
        except (InputError, OSError) as error:
            complain("error", str(error))
            sys.exit(2)
        except typer.Abort:
            sys.exit(130)
        except Exception as error:
            # Typer's usage errors, whose class has moved between its releases.
            if not hasattr(error, "format_message"):
                raise
            complain("error", error.format_message())
            sys.exit(2)
    sys.stdout.flush()
    for message in dict.fromkeys(messages):
        complain("warning", message)
    sys.exit(status or 0)
