"""Where a result's files go, and writing them: all, or none."""

import json
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from backfem.analysis.monitoring.forecast_log import LOG, Issued
from backfem.case.load import Case
from backfem.case.provenance import fingerprint, input_files
from backfem.case.schema.tables import ReportTable
from backfem.core.errors import InputError
from backfem.core.files import DAMAGE
from backfem.core.result import Result
from backfem.execution.checkpoint import Checkpoint, checkpoint
from backfem.report.csv_text import file_stems
from backfem.report.files import write_files
from backfem.report.folder import (
    default_results,
    failed_folder,
    reserved,
    results_folder,
    writing_to,
)
from backfem.report.html import write_report

_OTHER_PLACE = "Choose another folder with --out."


def default_out(case_folder: Path, command: str) -> Path:
    """`results/`, or a folder in it for a command that must not replace an estimate there."""
    out = default_results(case_folder)
    if command == "run" or (command in ("simulate", "exceedance") and not _holds_estimates(out)):
        return out
    if (out / command).is_symlink():
        raise InputError("this is a link to another place", "Delete it.", file=out / command)
    return out / command


@contextmanager
def claimed(case: Case, out: Path, command: str, resume: bool) -> Iterator[Checkpoint | None]:
    """Refuse, before the long work, a place where results cannot go or would replace too much.

    Yields the store for the forward runs, if the command is `run`.
    """
    refuse_to_replace_estimates(out, command)
    with ExitStack() as stack:
        records = stack.enter_context(reserved(out, _certain_files(case, command)))
        for path in input_files(case):
            if path.resolve().parent == out.resolve() != case.file.folder.resolve():
                cause = "the case reads this file, and its results would go to the same folder"
                raise InputError(cause, _OTHER_PLACE, file=path)
        store = None
        if command == "run":
            marks = fingerprint(case)
            with writing_to(out):
                store = stack.enter_context(checkpoint(records, marks, resume))
        yield store


def refuse_to_replace_estimates(out: Path, command: str) -> None:
    if command != "run" and _holds_estimates(out):
        cause = f"this folder holds estimates, which `{command}` would replace"
        raise InputError(cause, _OTHER_PLACE, file=out)


def _certain_files(case: Case, command: str) -> list[str]:
    """The files that other programs look for by name, so that no other name would do."""
    names = ["parameters.csv", "history.csv"] if command == "run" and case.file.parameters else []
    if command in ("run", "simulate"):
        stems = file_stems(sensor.name for sensor in case.setup.sensors)
        names += [f"readings-{stem}.csv" for stem in stems.values()]
    return names


def _holds_estimates(out: Path) -> bool:
    """Whether the results in this folder have estimated parameters."""
    try:
        return bool(json.loads((out / "result.json").read_bytes())["parameters"])
    except DAMAGE:
        return False


def issued_forecasts(out: Path) -> list[Issued]:
    """What the runs before this one forecast, from the results that it is about to replace."""
    try:
        entries = json.loads((out / "result.json").read_bytes())[LOG]
        return [Issued(**{key: each[key] for key in Issued.model_fields}) for each in entries]
    except DAMAGE:
        return []


def save(result: Result, out: Path, report: ReportTable) -> None:
    """A result whose status is not "ok" goes to `failed/`, and leaves earlier results alone."""
    with (results_folder if result.status == "ok" else failed_folder)(out) as folder:
        write_files(result, folder)
        if result.section is not None:
            from backfem.report.vtu import write_vtu

            write_vtu(result.section, result.parameters, folder / "vtu")
        write_report(result, folder, html=report.html, plots=report.plots)
