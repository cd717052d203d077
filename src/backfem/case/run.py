"""Wires a run together: case folder in, result out."""

import time
from contextlib import nullcontext
from dataclasses import dataclass, replace
from pathlib import Path

from backfem.analysis.checks.units import check_moduli
from backfem.analysis.monitoring.forecast_log import forecast_log
from backfem.analysis.monitoring.status import monitoring_findings
from backfem.analysis.verdict import judged
from backfem.case.commands import events as event_commands
from backfem.case.commands.work import RUN, Command, Work, failure
from backfem.case.load import Case, CaseFile, load_case_file, with_data
from backfem.case.loading.readings import check_fitted
from backfem.case.provenance import provenance
from backfem.case.questions.gather import check_names, questions_of, with_options
from backfem.case.save import claimed, issued_forecasts, save
from backfem.case.schema.tables import ReportTable
from backfem.core.diagnostics import Diagnostic, coded
from backfem.core.errors import AnalysisError, InputError, blaming
from backfem.core.protocols.problem import Problem
from backfem.core.result import Findings, Result
from backfem.core.settings import numbers
from backfem.execution.checkpoint import Checkpoint
from backfem.execution.cluster import cluster
from backfem.execution.runner import Progress, Runner
from backfem.execution.runs import Store, one_thread


class Untrusted(InputError):
    """A case runs code, and the user has not said that it is trusted."""


@dataclass(frozen=True)
class RunOptions:
    """What the command line may say about a run. `report` is false for no plots and no HTML."""

    jobs: int | None = None
    trust: bool = False
    resume: bool = False
    scheduler: str | None = None
    progress: Progress | None = None
    report: bool = True


def run_case(
    location: Path | str, out: Path | None, options: RunOptions, command: Command = RUN
) -> Result:
    """Carry out a command on a case folder. With no `out`, nothing is written."""
    started = time.perf_counter()
    file = load_case_file(location)
    require_trust(file, options.trust)
    case = with_data(file)
    if out is None and options.resume:
        raise InputError("there is no results folder to resume from", "Give `out`.", where="resume")
    kept = nullcontext() if out is None else claimed(case, out, command.name, options.resume)
    with kept as store, cluster(options.scheduler, options.jobs):
        result = analyse(case, options, store, command)
        result = replace(result, seconds=time.perf_counter() - started)
        if out is not None:
            result = saved(case, result, store, out, options)
        if store and result.status == "ok":
            store.finished()
    return result


def analyse(
    case: Case, options: RunOptions, store: Store | None = None, command: Command = RUN
) -> Result:
    """The result of a command, which writes nothing. A failed analysis has that as its status."""
    started = time.perf_counter()
    require_trust(case.file, options.trust)
    with blaming(case.file.path), one_thread():
        check_fitted(case.readings)
        questions = questions_of(case)
        origin = provenance(case, command.name)
        problem = problem_of(case)
        runner = Runner(problem.model, options.jobs, options.progress, store)
        try:
            check_names(questions, case, problem.model)
            result = command.carry_out(Work(case, problem, runner, with_options(questions, case)))
        except AnalysisError as error:
            result = failure(error)
    chances = result.findings.entries.get("alerts", ())
    watched = monitoring_findings(*event_commands.watched(questions.alerts, case), chances)
    result = judged(replace(result, findings=watched + result.findings), input_warnings(case))
    runner.tidy(result.warnings)
    return replace(
        result,
        title=case.file.table.title or case.file.folder.resolve().name,
        seconds=time.perf_counter() - started,
        forward_runs=runner.count,
        provenance=origin,
    )


def saved(
    case: Case, result: Result, store: Checkpoint | None, out: Path, options: RunOptions
) -> Result:
    """Write the result, with what its checkpoint has to say, and return it as written."""
    notes = Findings(diagnostics=tuple(store.warnings if store else ()))
    notes += forecast_log(result, issued_forecasts(out))
    result = replace(result, findings=result.findings + notes)
    if options.progress:
        options.progress("Writing results", None)
    report = case.file.table.report if options.report else ReportTable(html=False, plots=False)
    save(result, out, report)
    return result


def problem_of(case: Case) -> Problem:
    """Build the model. This runs the case's code, if it has any."""
    file, readings = case.file, case.readings
    if not readings.events:
        model, method = file.build(case.setup), file.table.posterior.method
        return Problem(model, file.parameters, readings.data, readings.excitation, method)
    return event_commands.problem_with(case, readings.events)


def input_warnings(case: Case) -> list[Diagnostic]:
    found = [*coded(case.readings.warnings, "input"), *check_moduli(numbers(case.file.model))]
    return [*found, *case.file.prior.doubts(case.readings.files)]


def require_trust(case_file: CaseFile, trust: bool) -> None:
    """Refuse to run a case's code unless the user has said that it is trusted."""
    code = case_file.model.code()
    if isinstance(trust, str):
        raise InputError(f"{trust!r} is text", "Give True or False.", where="trust")
    if code and not trust:
        raise Untrusted(
            f"this case runs code: {code}",
            "Read it, and if you trust it add --trust (in Python, trust=True). "
            "It is not sandboxed.",
            file=case_file.path,
        )
