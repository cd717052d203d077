"""Carries out the commands that end in a result, and shows it."""

import sys
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from backfem.case.commands import Command
from backfem.case.run import RunOptions, run_case
from backfem.case.save import default_out
from backfem.cli import screen
from backfem.core.result import Result, Table
from backfem.report.terminal import result_view, table_view


def one(case: Path, out: Path | None, options: RunOptions, command: Command) -> int:
    """Returns the exit status."""
    out = out or default_out(case.parent if case.is_file() else case, command.name)
    try:
        with screen.progress_bar() as progress:
            result = run_case(case, out, replace(options, progress=progress), command)
    except KeyboardInterrupt:
        screen.complain("Stopped." + " Add --resume to go on from here." * (command.name == "run"))
        return 130
    # The reason for a failure goes to standard error, and a terminal need not show it twice.
    screen.show(result_view(result, unsaid=int(result.status != "ok" and sys.stdout.isatty())))
    folder = out if result.status == "ok" else out / "failed"
    report = folder / "report.html"
    screen.say(
        f"Took {result.seconds:.1f} s. "
        + (f"Open {report}" if report.is_file() else f"Results are in {folder}")
    )
    if result.status == "ok":
        return 0
    screen.complain(f"Error: {result.warnings[0]}")
    return 1


def several(cases: Sequence[Path], out: Path | None, options: RunOptions) -> int:
    """Run cases side by side. The exit status is the worst of theirs."""
    from backfem.case.batch import run_batch

    with screen.progress_bar() as progress:
        outcomes = run_batch(cases, out, replace(options, progress=progress))
    rows = tuple((str(each.folder), *_summary(each.result, each.exit_code)) for each in outcomes)
    header = ("case", "status", "verdict", "warnings", "seconds")
    screen.show(table_view(Table("summary", "Summary", header, rows), most_rows=len(rows)))
    for each in outcomes:
        if each.exit_code:
            screen.complain(f"Error in {each.folder}: {each.message}")
    return max(each.exit_code for each in outcomes)


def _summary(result: Result | None, exit_code: int) -> tuple[str, str, str, str]:
    if result is None:
        return "failed" if exit_code == 1 else "not run", "", "", ""
    level = result.verdict.level if result.verdict else ""
    return result.status, level, str(len(result.warnings)), f"{result.seconds:.1f}"
