"""What each command does with a case whose model is built."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace

import numpy as np

from backfem.analysis.assess import Questions, assess, forward
from backfem.analysis.checks.outliers import refuse_dead
from backfem.analysis.checks.units import check_readings
from backfem.analysis.data_worth import Plan, worth_findings
from backfem.analysis.fields import field_findings
from backfem.analysis.fitted import Fitted
from backfem.analysis.forecast.discrepancy import prior_estimate
from backfem.analysis.response import linear_response
from backfem.analysis.twin import Twin, twin_findings
from backfem.analysis.verdict import judged
from backfem.case.commands import events as event_commands
from backfem.case.commands.event_twins import event_twin_findings
from backfem.case.commands.unused import unused_correlation, unused_drift, unused_sampling
from backfem.case.load import Case
from backfem.core.data.observations import Dataset
from backfem.core.diagnostics import Diagnostic
from backfem.core.errors import AnalysisError, Collapse, InputError, ModelFailure
from backfem.core.protocols.problem import Estimate, Problem
from backfem.core.result import Result, Status
from backfem.execution.guard import guarded
from backfem.execution.runner import Runner
from backfem.execution.runs import Request, edits_since
from backfem.inference.estimator import EstimatorSettings, estimate_within_budget
from backfem.inference.misfit import stacked
from backfem.inference.posterior import Posterior
from backfem.inference.sensitivities import Sensitivities

_CUT_SHORT = Diagnostic(
    "out-of-runs",
    "The budget of forward runs was spent before the forecast had been fully checked, so its band"
    " may be too narrow. Raise `max_runs` under [estimator].",
    affects=("forecast",),
)


@dataclass(frozen=True)
class Work:
    """A case, ready to be worked on."""

    case: Case
    problem: Problem
    runner: Runner
    questions: Questions


@dataclass(frozen=True)
class Command:
    name: str
    carry_out: Callable[[Work], Result]


def estimated(
    problem: Problem, runner: Runner, settings: EstimatorSettings, questions: Questions
) -> tuple[Result, Estimate | None]:
    """Estimate and assess. An analysis that fails is a result too, with no estimate."""
    refuse_dead(problem.data)
    if prior_estimate(problem) is None:
        settings.check(problem)
    with runner.within(settings.run_budget(problem, runner.cost)):
        return _estimated(problem, runner, settings, questions)


def _estimated(
    problem: Problem, runner: Runner, settings: EstimatorSettings, questions: Questions
) -> tuple[Result, Estimate | None]:
    checks = [*unused_drift(problem, settings), *unused_correlation(problem, settings)]
    estimate, early = None, None
    try:
        # Where the shaking is unknown, no single run can be compared with the readings.
        if problem.data.fitted and not getattr(settings, "spectral_density", 0):
            with suppress(ModelFailure):
                guess = problem.parameters.values(problem.parameters.start)
                at_guess = runner.predict(guess, steps := _steps_compared(problem.data))
                early = Request(guess, steps), at_guess
                for each in problem.data.observations:
                    stacked(each, [at_guess], steps)  # Refuses output of the wrong shape.
                checks += check_readings(problem.data, at_guess)
        with _within_range():
            estimate = prior_estimate(problem) or estimate_within_budget(settings, problem, runner)
            checks += unused_sampling(problem, settings, estimate)
            problem, refusals = replace(problem, model=guarded(problem.model)), runner.refusals
            result = assess(problem, runner, settings, estimate, questions)
            checks += [_CUT_SHORT] * (runner.refusals > refusals)
    except AnalysisError as error:
        result, estimate = failure(error), None
    checks += edits_since(runner.model, *early) if early else ()
    return judged(result, checks), estimate


@contextmanager
def _within_range() -> Iterator[None]:
    try:
        yield
    except (np.linalg.LinAlgError, OverflowError) as error:
        raise AnalysisError(
            f"The arithmetic broke down ({error}). Check that the first guesses, the priors and "
            "each sensor's `std` are of a sensible size, in the model's units."
        ) from error


def failure(error: AnalysisError) -> Result:
    status: Status = "collapse" if isinstance(error, Collapse) else "failed"
    return judged(Result(status=status), [Diagnostic(status, str(error), "grave")])


def _steps_compared(data: Dataset) -> int | None:
    """A stage that is only forecast may collapse at the first guess, and is not needed."""
    return data.needed(data.steps_read) if data.stages else None


def _run(work: Work) -> Result:
    table = work.case.file.table
    if table.exceedance is not None and not work.problem.parameters:
        return _exceedance(work)
    estimate: Estimate | None
    if work.case.readings.events:
        refuse_dead(work.problem.data)
        with _within_range():
            result, estimate = event_commands.fitted(
                work.case, work.problem, work.runner, work.questions
            )
    else:
        result, estimate = estimated(
            work.problem, work.runner, work.case.file.estimator, work.questions
        )
        if estimate:
            result = event_commands.with_one_event(result, work.case, work.problem, estimate)
    if estimate and (fields := work.case.file.prior.fields):
        posterior, seed = (
            Posterior.of(work.problem.parameters, estimate),
            work.case.file.estimator.seed,
        )
        result = replace(result, findings=result.findings + field_findings(fields, posterior, seed))
    if table.exceedance is None or estimate is None or result.status != "ok":
        return result
    return _with_exceedance(result, work, estimate)


def _exceedance(work: Work) -> Result:
    return _with_exceedance(Result(), work, None)


def _with_exceedance(result: Result, work: Work, estimate: Estimate | None) -> Result:
    from backfem.case.questions.exceedance import exceedance_findings

    fitted = (work.problem.parameters, estimate) if estimate else None
    problem, runner = work.problem, work.runner
    if work.case.readings.events:
        problem, runner = event_commands.site_of(problem)
    findings = exceedance_findings(work.case, problem.model, runner, fitted)
    return judged(replace(result, findings=result.findings + findings))


def _simulate(work: Work) -> Result:
    if work.case.readings.events:
        return event_commands.simulated(work.case, work.problem, work.runner, work.questions)
    result = forward(work.problem, work.runner, work.questions)
    return event_commands.with_one_event(result, work.case, work.problem, None)


def _plan(work: Work) -> Result:
    if work.case.readings.events:
        mend = "Plan the sensors in a case with one [input], compared by its waveforms."
        raise InputError("a plan is made for one shaking", mend, where="events")
    parameters, data = _need_unknowns_and_sensors(work).parameters, work.problem.data
    method = getattr(work.case.file.estimator, "sensitivities", "auto")
    work.runner.report("Taking sensitivities")
    response = linear_response(
        data, Sensitivities(work.runner, parameters, method).calibrated(None), parameters.start
    )
    if response.collapse:
        raise response.collapse
    prior = Posterior(parameters, parameters.start, np.diag(parameters.spread**2))
    guessed = Fitted(work.problem.model, data, prior, response)
    return Result(findings=worth_findings(work.questions.plan or Plan(), guessed, {}))


def twin(draws: int, noise: float | None) -> Command:
    def carry_out(work: Work) -> Result:
        problem, settings = _need_unknowns_and_sensors(work), work.case.file.estimator
        if work.case.readings.events:
            return Result(findings=event_twin_findings(work.case, work.runner, noise, draws))
        return Result(findings=twin_findings(problem, work.runner, settings, Twin(noise), draws))

    return Command("twin", carry_out)


def _need_unknowns_and_sensors(work: Work) -> Problem:
    if not work.problem.parameters:
        raise InputError("there are no unknowns", "Name some.", where="parameters")
    if not work.problem.data.observations:
        raise InputError("there are no sensors", "Add one; it needs no file.", where="observations")
    return work.problem


RUN = Command("run", _run)
SIMULATE = Command("simulate", _simulate)
EXCEEDANCE = Command("exceedance", _exceedance)
PLAN = Command("plan", _plan)
