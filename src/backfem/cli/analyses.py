"""Carries out the commands that end in a result, and shows it."""

import sys
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from backfem.case.commands.work import Command
from backfem.case.run import RunOptions, run_case
from backfem.case.save import default_out
from backfem.case.tools.batch import BatchRow, run_batch
from backfem.cli import screen
from backfem.core.result import STATUSES, Result, Table
from backfem.report.terminal import result_view, table_view

_TRIGGERED = 3


def one(
    case: Path, out: Path | None, options: RunOptions, command: Command, fail_on: str | None = None
) -> int:
    """Returns the exit status."""
    out = out or default_out(case.parent if case.is_file() else case, command.name)
    try:
        with screen.progress_bar() as progress:
            result = run_case(case, out, replace(options, progress=progress), command)
    except KeyboardInterrupt:
        return _stopped(resumable=command.name == "run")
    # The reason for a failure goes to standard error, and a terminal need not show it twice.
    screen.show(result_view(result, unsaid=result.status != "ok" and sys.stdout.isatty()))
    folder = out if result.status == "ok" else out / "failed"
    report = folder / "report.html"
    screen.say(
        f"Took {result.seconds:.1f} s. "
        + (f"Open {report}" if report.is_file() else f"Results are in {folder}")
    )
    if result.status != "ok":
        screen.complain(f"Error: {result.failure}")
    return _TRIGGERED if _triggered(result, fail_on) else int(result.status != "ok")


def several(
    cases: Sequence[Path], out: Path | None, options: RunOptions, fail_on: str | None
) -> int:
    """Run cases side by side. The exit status is the worst of theirs."""
    try:
        with screen.progress_bar() as progress:
            outcomes = run_batch(cases, out, replace(options, progress=progress))
    except KeyboardInterrupt:
        return _stopped(resumable=True)
    rows = tuple((str(each.folder), *_summary(each)) for each in outcomes)
    header = ("case", "status", "verdict", "alerts", "warnings", "seconds")
    screen.show(table_view(Table("summary", "Summary", header, rows), most_rows=len(rows)))
    for each in outcomes:
        if each.exit_code:
            opening = "Not run:" if each.needs_trust else f"Error in {each.folder}:"
            screen.complain(f"{opening} {each.message}")
    screen.say(_tally(outcomes, out))
    if any(each.result and _triggered(each.result, fail_on) for each in outcomes):
        return _TRIGGERED
    return max(each.exit_code for each in outcomes)


def _triggered(result: Result, colour: str | None) -> bool:
    return bool(colour and result.alert_status in STATUSES[STATUSES.index(colour) :])


def _stopped(resumable: bool) -> int:
    screen.complain("Stopped. Add --resume to go on from here." if resumable else "Stopped.")
    return 130


def _summary(row: BatchRow) -> tuple[str, ...]:
    result = row.result
    if result is None:
        status = "needs --trust" if row.needs_trust else "bad input"
        return "failed" if row.exit_code == 1 else status, "", "", "", ""
    level = result.verdict.level if result.verdict else ""
    return (
        result.status,
        level,
        result.alert_status or "",
        str(len(result.warnings)),
        f"{result.seconds:.1f}",
    )


def _tally(rows: Sequence[BatchRow], out: Path | None) -> str:
    """How many cases are done, where their results are, and why the exit status is not 0."""
    done = sum(not each.exit_code for each in rows)
    untrusted = sum(each.needs_trust for each in rows)
    words = f"Done: {done} of {len(rows)} cases"
    if done:
        words += f", with results in {out / 'CASE' if out else Path('CASE', 'results')}"
    if untrusted:
        words += f". Not run without --trust: {untrusted}"
    if faulty := len(rows) - done - untrusted:
        words += f". With an error: {faulty}"
    code = max(each.exit_code for each in rows)
    return f"{words}, so the exit status is {code}." if code else f"{words}."
