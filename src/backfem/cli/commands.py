"""The commands. Each command imports what it needs, so that `--help` is instant."""

import sys
from pathlib import Path
from typing import Annotated, Literal

import typer

from backfem.core.errors import InputError
from backfem.execution.start import loading

app = typer.Typer(
    help="Finite-element inverse analysis of ground and buildings.",
    epilog="Exit status: 0 done; 1 the analysis failed, did not converge, or met a stage that "
    "collapses; 2 bad input; 3 a limit is passed, only with --fail-on.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)

Case = Annotated[Path, typer.Argument(metavar="CASE", help="A folder that holds a case.toml.")]
Out = Annotated[Path | None, typer.Option(metavar="DIR", help="Write the results only here.")]
Jobs = Annotated[
    int | None,
    typer.Option(min=1, metavar="N", help="Worker processes. By default, used where they help."),
]
Trust = Annotated[bool, typer.Option("--trust", help="Let the case run its own code.")]
Scheduler = Annotated[str | None, typer.Option(metavar="ADDRESS", help="A Dask scheduler.")]
NoReport = Annotated[bool, typer.Option("--no-report", help="Skip the plots and report.html.")]
Noise = Annotated[
    float | None,
    typer.Option(min=0, max=1, metavar="SHARE", help="Noise over rms: 0.05 is 5 %."),
]


def _show_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        typer.echo(f"backfem {version('backfem')}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    pass


@app.command()
def run(
    cases: Annotated[list[Path], typer.Argument(metavar="CASE...", help="Case folders.")],
    out: Out = None,
    jobs: Jobs = None,
    trust: Trust = False,
    resume: Annotated[bool, typer.Option("--resume", help="Go on from a stopped run.")] = False,
    scheduler: Scheduler = None,
    no_report: NoReport = False,
    fail_on: Annotated[
        Literal["amber", "red"] | None,
        typer.Option(help="Exit with 3 if readings have passed a limit of this colour, or worse."),
    ] = None,
) -> None:
    """Estimate the unknowns, and forecast what comes next."""
    with loading():
        from backfem.case.commands.work import RUN
        from backfem.case.run import RunOptions
        from backfem.cli import analyses

    options = RunOptions(jobs, trust, resume, scheduler, report=not no_report)
    if len(cases) > 1:
        raise typer.Exit(analyses.several(cases, out, options, fail_on))
    raise typer.Exit(analyses.one(cases[0], out, options, RUN, fail_on))


@app.command()
def simulate(
    case: Case,
    out: Out = None,
    write_readings: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Write a twin case, with these readings.")
    ] = None,
    noise: Noise = None,
    trust: Trust = False,
    no_report: NoReport = False,
) -> None:
    """Run the model once, at the values in [model]."""
    with loading():
        from backfem.case.commands.twin_folder import simulate_into
        from backfem.case.commands.work import SIMULATE
        from backfem.case.run import RunOptions
        from backfem.cli import analyses, screen

    if noise is not None and write_readings is None:
        raise InputError(
            "there are no readings to add it to", "Add --write-readings DIR.", where="--noise"
        )
    command = simulate_into(write_readings, noise or 0.0) if write_readings else SIMULATE
    code = analyses.one(case, out, RunOptions(trust=trust, report=not no_report), command)
    if write_readings and not code:
        screen.say(f"A twin case with simulated readings is in {write_readings}")
    raise typer.Exit(code)


@app.command()
def check(
    case: Case,
    draw: Annotated[
        Path | None, typer.Option(metavar="FILE.png", help="Draw the works, stage by stage.")
    ] = None,
) -> None:
    """Validate a case, and say what was read. Runs no model."""
    with loading():
        from backfem.case.tools.check import check_case, draw_case
        from backfem.cli import screen

    lines, warnings = check_case(case)
    screen.say(*lines, *(f"Warning: {each}" for each in warnings), "The case is valid.")
    if draw:
        draw_case(case, draw)
        screen.say(f"The stages are drawn in {draw}")


@app.command()
def compare(
    cases: Annotated[
        list[Path], typer.Argument(metavar="CASE...", help="Cases that have been run.")
    ],
) -> None:
    """Set models of the same readings side by side: evidence and hindcast."""
    from backfem.case.tools.compare import comparison
    from backfem.cli import screen
    from backfem.report.terminal import table_view

    screen.show(table_view(comparison(cases), len(cases)))


@app.command()
def new(
    template: Annotated[str, typer.Argument(help="A shipped case: see `backfem list`.")],
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A new or empty folder.")],
) -> None:
    """Start a case from a shipped one."""
    from backfem.case.tools.templates import copy_template
    from backfem.cli import screen

    copy_template(template, folder)
    screen.say(f"Made {folder}. Edit its case.toml, or run it as it is.")


@app.command()
def inspect(
    file: Annotated[Path, typer.Argument(help="A table or a strong-motion record.")],
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
    sheet: Annotated[str | None, typer.Option(help="The sheet of an xlsx file.")] = None,
    station: Annotated[Path | None, typer.Option(help="StationXML, for counts.")] = None,
    dt: Annotated[
        float | None, typer.Option(help="The time step (s), if the file has none.")
    ] = None,
    unit: Annotated[str | None, typer.Option(help="The unit, if the file has none.")] = None,
) -> None:
    """Show how a data file is understood."""
    from backfem.cli import listings
    from backfem.io.describe import describe

    listings.show_file(describe(file, sheet=sheet, station=station, dt=dt, unit=unit), as_json)


@app.command()
def track(case: Case, trust: Trust = False) -> None:
    """Read CSV rows from standard input, and write each estimate at once."""
    with loading():
        from backfem.case.live.tracker import track_rows
        from backfem.cli import screen

    lines = (line.decode("utf-8-sig", errors="replace") for line in sys.stdin.buffer)
    for row in track_rows(case, lines, screen.complain, trust=trust):
        sys.stdout.buffer.write(row.rstrip("\r\n").encode() + b"\n")
        sys.stdout.buffer.flush()


@app.command()
def exceedance(
    case: Case,
    out: Out = None,
    jobs: Jobs = None,
    trust: Trust = False,
    no_report: NoReport = False,
) -> None:
    """Find the probability that a storey's drift passes a limit."""
    with loading():
        from backfem.case.commands.work import EXCEEDANCE
        from backfem.case.run import RunOptions
        from backfem.cli import analyses

    options = RunOptions(jobs, trust, report=not no_report)
    raise typer.Exit(analyses.one(case, out, options, EXCEEDANCE))


@app.command()
def plan(case: Case, out: Out = None, jobs: Jobs = None, trust: Trust = False) -> None:
    """Rank sensors and candidate places, before measuring."""
    with loading():
        from backfem.case.commands.work import PLAN
        from backfem.case.run import RunOptions
        from backfem.cli import analyses

    raise typer.Exit(analyses.one(case, out, RunOptions(jobs, trust), PLAN))


@app.command()
def twin(
    case: Case,
    draws: Annotated[int, typer.Option(min=1, max=100_000, metavar="N", help="Experiments.")] = 20,
    noise: Noise = None,
    out: Out = None,
    jobs: Jobs = None,
    trust: Trust = False,
    scheduler: Scheduler = None,
) -> None:
    """Measure how well this layout recovers a known truth."""
    with loading():
        from backfem.case.commands import work as commands
        from backfem.case.run import RunOptions
        from backfem.cli import analyses

    options = RunOptions(jobs, trust, scheduler=scheduler)
    raise typer.Exit(analyses.one(case, out, options, commands.twin(draws, noise)))


@app.command()
def schema() -> None:
    """Print the JSON Schema of case.toml, with which an editor completes its keys."""
    import json

    from backfem.case.tools.json_schema import case_schema

    sys.stdout.write(json.dumps(case_schema(), indent=1) + "\n")


@app.command("list")
def list_installed() -> None:
    """List the installed models, estimators and templates."""
    from backfem.cli import listings

    listings.show_installed()
