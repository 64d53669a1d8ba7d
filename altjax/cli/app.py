"""The commands and their help. The work is imported only when it is asked for."""

from collections.abc import Callable
from typing import Annotated

import typer

from altjax.cli import running
from altjax.cli.commands.example import EXAMPLES, write_example
from altjax.cli.options import flags
from altjax.cli.options.groups import Command, with_groups
from altjax.cli.writing import Exit

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)

DataFile = Annotated[
    str, typer.Argument(metavar="FILE", help="CSV, TSV, text or a workbook; - for standard input.")
]
_KINDS = "partial, two-level, three-level, step, step-partial, ramp"


def _command(function: Callable[..., None]) -> Callable[..., None]:
    return app.command(cls=Command)(with_groups(function))


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        typer.echo(f"altjax {version('altjax')}")
        raise typer.Exit


@app.callback()
def altjax(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Fit, plan and simulate accelerated life tests.

    \b
    Try it on simulated data:
      altjax example | altjax fit - --stress temp_c:arrhenius --use temp_c=40 --quantile 0.1

    Exit codes: 0 done, 1 a fault, 2 bad input, 3 the data allow no estimate, 130 interrupted.
    """


@_command
def read(file: DataFile, reading: flags.Reading, output: flags.TableOutput) -> None:
    """Show a table as altjax understands it, and write it as clean CSV.

    \b
    Examples:
      altjax read readouts.xlsx
      altjax read readouts.xlsx --layout cumulative --csv clean.csv
    """
    wanted = flags.Output(json=output.json, csv=output.csv, no_cache=True)
    with running.delivery(wanted, [file, reading.profile], "read") as deliver:
        from altjax.cli.commands.read import run

        deliver(run(file, reading))


@_command
def fit(
    file: DataFile,
    modelling: flags.Modelling,
    starting: flags.Starting,
    choosing: flags.Choosing,
    estimating: flags.Estimating,
    reading: flags.Reading,
    output: flags.SavedOutput,
) -> None:
    """Fit a model to life data, by maximum likelihood or another estimator.

    \b
    Examples:
      altjax fit lives.csv --dist lognormal --stress temp_c:arrhenius --use temp_c=40 --quantile 0.1
      altjax fit lives.csv --stress temp_c:arrhenius --use temp_c=40 --reliability 20000 \\
          --method likelihood --side lower --save fit.json --report fit.html
      altjax fit stepped.csv --profile steps.csv --stress volts:power --use volts=20 --json
    """
    inputs, plain = [file, reading.profile], not (choosing.given or estimating.rule)
    whole_kernels = modelling.built_in and plain
    with running.delivery(output, inputs, "fit", whole_kernels=whole_kernels) as deliver:
        from altjax.cli.commands.fit import run

        deliver(run(file, reading, modelling, starting, choosing, estimating))


@_command
def compare(
    file: DataFile,
    modelling: flags.Modelling,
    estimating: flags.Estimating,
    reading: flags.Reading,
    output: flags.SavedOutput,
) -> None:
    """Fit several distributions, and rank them by AIC.

    Repeat --dist for each. Without it they are weibull, lognormal, loglogistic and exponential.

    \b
    Examples:
      altjax compare lives.csv --stress temp_c:arrhenius --use temp_c=40 --quantile 0.1
      altjax compare lives.csv --dist weibull --dist mine:Rayleigh --save best.json
    """
    inputs = [file, reading.profile]
    with running.delivery(output, inputs, "compare", whole_kernels=modelling.built_in) as deliver:
        from altjax.cli.commands.compare import run

        deliver(run(file, reading, modelling, estimating))


@_command
def plan(
    kind: Annotated[str, typer.Argument(metavar="KIND", help=f"{_KINDS} or region.")],
    modelling: flags.Modelling,
    assuming: flags.Assuming,
    arranging: flags.Arranging,
    stopping: flags.Stopping,
    judging: flags.Judging,
    searching: flags.Searching,
    output: flags.PlanOutput,
) -> None:
    """Find the best plan for a test, or judge a given one.

    A range such as 50..120, in place of a level, share, time or count of units, is for altjax to
    choose. So is a share that is left out. 60..140by10 and 60or85or125 choose among set points. A
    plan with nothing to choose is judged as it is.

    \b
    Examples:
      altjax plan two-level --stress temp_c:arrhenius --use temp_c=50 --param shape=1.667 \\
          --failing use:0.001 --failing 120:0.9 --units 300 --low 50..120 --high 120 --end 183 \\
          --quantile 0.1 --certificate --save plan.json
      altjax plan partial --stress group:factor --param shape=1.5 --param scale=5 \\
          --param factor=3 --units 100 --end 10
      altjax plan step --from-fit fit.json --low 80 --high 120 --change-at 100..2900 --end 3000 \\
          --quantile 0.1 --precision 2
    """
    with running.delivery(output, [assuming.from_fit, judging.earlier], "plan") as deliver:
        from altjax.cli.commands.plan import run

        setup = flags.Setup(modelling, assuming, arranging, stopping)
        deliver(run(kind, setup, judging, searching))


@_command
def qualify(modelling: flags.Modelling, qualifying: flags.Qualifying, output: flags.Output) -> None:
    """Size a test that shows a reliability: its units, its length or its stress.

    Every parameter but the scale of life must be known, and given with --fix.

    \b
    Examples:
      altjax qualify --stress temp_c:arrhenius --use temp_c=55 --fix shape=2 \\
          --fix activation_energy=0.7 --required-reliability 0.99 --mission 50000 --level 0.9 \\
          --at 125 --end 1000
      altjax qualify --dist exponential --required-mean-life 5000 --allow 2 --units 20 --repaired
    """
    with running.delivery(output, [], "qualify") as deliver:
        from altjax.cli.commands.qualify import run

        deliver(run(modelling, qualifying))


@_command
def simulate(
    plan: Annotated[str, typer.Argument(metavar="PLAN", help=f"A saved plan, or {_KINDS}.")],
    studying: flags.Studying,
    choosing: flags.Choosing,
    modelling: flags.Modelling,
    assuming: flags.Assuming,
    arranging: flags.Arranging,
    stopping: flags.Stopping,
    output: flags.Output,
) -> None:
    """Simulate a plan many times over, and summarise the estimates.

    With a saved plan, --units changes its size, and --param changes the truth but not the plan.

    \b
    Examples:
      altjax simulate plan.json --quantile 0.1 --units 50 --units 100 --csv study.csv
      altjax simulate plan.json --quantile 0.1 --fit-dist lognormal --checkpoint progress
      altjax simulate partial --stress group:factor --param shape=1.5 --param scale=5 \\
          --param factor=3 --units 100 --fraction 0.5 --failures 75 --json
    """
    with running.delivery(output, [plan, assuming.from_fit], "simulate") as deliver:
        from altjax.cli.commands.simulate import run

        setup = flags.Setup(modelling, assuming, arranging, stopping)
        deliver(run(plan, setup, studying, choosing, plotted=output.report is not None))


@_command
def benchmark(benchmarking: flags.Benchmarking, output: flags.TableOutput) -> None:
    """Time studies at several chunk sizes, and check their results against the CPU's.

    It runs on the device that JAX finds, in about a minute, and exits with 1 if the results differ.

    \b
    Examples:
      altjax benchmark
      altjax benchmark --chunk-size 4096 --chunk-size 65536 --json
    """
    wanted = flags.Output(json=output.json, csv=output.csv, no_cache=True)
    with running.delivery(wanted, [], "benchmark") as deliver:
        from altjax.cli.commands.benchmark import run

        deliver(answer := run(benchmarking))
    if not answer.record["agrees"]:
        raise typer.Exit(Exit.FAULT)


@_command
def example(
    name: Annotated[str, typer.Argument(metavar="[NAME]", help=", ".join(EXAMPLES))] = "constant",
    output: Annotated[
        str | None, typer.Option(metavar="FILE", help="Write a new file.", rich_help_panel="Output")
    ] = None,
) -> None:
    """Print a small simulated data set. Its first lines give the true model.

    \b
    Examples:
      altjax example | altjax fit - --stress temp_c:arrhenius --use temp_c=40 --quantile 0.1
      altjax example messy --output oven.csv
      altjax example step-profile --output steps.csv
      altjax example step | altjax fit - --profile steps.csv --stress volts:power --use volts=20
    """
    with running.plain_errors():
        write_example(name, output)
