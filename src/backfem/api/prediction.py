"""What an estimate predicts for another case, or through another model. Nothing is fitted."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from backfem.analysis.assess import Questions, predict
from backfem.analysis.verdict import judged
from backfem.api.case import Case
from backfem.api.posterior import posterior_of
from backfem.case.commands.work import Command, Work
from backfem.case.run import RunOptions, run_case
from backfem.core.data.observations import Dataset, Observation, Sensor
from backfem.core.diagnostics import Diagnostic
from backfem.core.errors import InputError, listed
from backfem.core.protocols.model import ForwardModel
from backfem.core.protocols.problem import Problem
from backfem.core.result import Result
from backfem.execution.guard import guarded
from backfem.execution.runner import Runner
from backfem.execution.runs import one_thread
from backfem.observe.schema import SourceTable


def with_changes(case: Case, changes: Mapping[str, Any]) -> Case:
    """The case to predict. Another input ends the use of the records that went with the old one."""
    if any(path.partition(".")[0] == "input" for path in changes):
        tables = case.to_dict()
        recorded = {*SourceTable.model_fields, "shift"} - {"unit"}
        sensors = [
            {key: each for key, each in sensor.items() if key not in recorded}
            for sensor in tables.get("observations", ())
        ]
        case = case.changed(observations=sensors, events=None, signal=None)
    return case.changed(changes)


def for_case(estimate: Result, case: Case, options: RunOptions) -> Result:
    def carry_out(work: Work) -> Result:
        if work.case.readings.events:
            mend = "Give one [input]. Or add the event with fit = false, and run the case."
            raise InputError("a prediction is for one shaking", mend, where="events")
        return _predicted(estimate, work.problem, work.runner, work.questions)

    with case.located() as path:
        return run_case(path, None, options, Command("predict", carry_out))


def for_model(estimate: Result, model: ForwardModel, jobs: int | None) -> Result:
    """The sensors are whatever the model returns."""
    parameters, runner = posterior_of(estimate).parameters, Runner(model, jobs)
    with one_thread():
        found = runner.predict(parameters.values(parameters.centre))
        sensors = [Sensor(name, at=np.arange(float(e.shape[-1]))) for name, e in found.items()]
        observations = tuple(Observation(e, np.full(found[e.name].shape, np.nan)) for e in sensors)
        stages = max((len(each) for each in found.values() if each.ndim > 1), default=0)
        data = Dataset(observations, tuple(f"stage {n + 1}" for n in range(stages)))
        result = _predicted(estimate, Problem(model, parameters, data), runner, Questions())
    origin = {**estimate.provenance, "command": "predict"}
    return replace(result, forward_runs=runner.count, provenance=origin)


def _predicted(estimate: Result, problem: Problem, runner: Runner, questions: Questions) -> Result:
    posterior = posterior_of(estimate)
    own, theirs = posterior.parameters, problem.parameters
    if own.names != theirs.names or (own.logarithmic != theirs.logarithmic).any():
        cause = f"the result is for {listed(own.names)}, in this order and with like priors"
        raise InputError(cause, "Keep this table as it was in the run.", where="parameters")
    problem = replace(problem, model=guarded(problem.model))
    result = predict(problem, runner, replace(posterior, parameters=theirs), questions)
    distribution = {k: v for k, v in estimate.findings.entries.items() if k == "distribution"}
    result = replace(
        result,
        parameters=estimate.parameters,
        correlation=estimate.correlation,
        alternatives=estimate.alternatives,
        posterior_samples=estimate.posterior_samples,
        findings=replace(result.findings, entries={**result.findings.entries, **distribution}),
    )
    # What casts doubt on the estimate casts doubt on all that follows from it.
    doubts = [each for each in estimate.diagnostics if each.severity in ("doubt", "grave")]
    if len(estimate.findings.entries.get("events", ())) > 1:
        words = (
            "The bands are those of the site's mean, without the scatter between events. To "
            "include it, add the event with fit = false, and run the case."
        )
        doubts.append(Diagnostic("event-scatter", words, affects=("forecast",)))
    return judged(result, doubts)
