"""Validates a case and says what was read. Runs no model, and none of the case's code."""

from collections.abc import Iterator
from pathlib import Path
from types import SimpleNamespace
from typing import Any

from backfem.analysis.checks.outliers import refuse_dead
from backfem.analysis.monitoring.status import monitoring_findings
from backfem.case.commands.events import estimator_of, watched
from backfem.case.load import Case, load_case
from backfem.case.loading.readings import check_fitted
from backfem.case.questions.gather import check_names, questions_of
from backfem.case.questions.what_if import options_of
from backfem.case.run import input_warnings, problem_of
from backfem.case.schema.registry import DEFAULT_ESTIMATOR
from backfem.core.data.parameters import Parameter
from backfem.core.errors import InputError, blaming, writing
from backfem.core.protocols.model import Drawings, offers
from backfem.core.protocols.problem import Problem
from backfem.execution.runner import Runner
from backfem.io.text import counted
from backfem.observe.events.comparison import all_compared


def check_case(location: Path) -> tuple[list[str], list[str]]:
    """What the case holds, line by line, and its warnings. Raises `InputError` if it is bad."""
    case = load_case(location)
    file = case.file
    with blaming(file.path):
        check_fitted(case.readings)
        questions = questions_of(case)
        options_of(case, questions.alerts)
        # A model that runs code is not built, so only the cost under [model] is known.
        model: Any = SimpleNamespace(cost=getattr(file.model, "cost", None))
        if not file.model.code():
            problem = problem_of(case)
            model = problem.model
            check_names(questions, case, problem.model)
            # Before any reading exists a case serves `simulate`, `plan` and `twin`.
            if file.parameters and problem.data.fitted:
                refuse_dead(problem.data)
                (estimator_of(case) if case.readings.events else file.estimator).check(problem)
    passed = monitoring_findings(*watched(questions.alerts, case)).diagnostics
    return [*_contents(case), *_runs(case, model)], [*passed, *input_warnings(case)]


def draw_case(location: Path, picture: Path) -> None:
    """Draw the works stage by stage, at the first guesses, in a PNG file."""
    from backfem.report.figures.sequence import sequence_picture
    from backfem.report.plotter import Figure

    if picture.suffix.lower() != ".png":
        raise InputError(
            f'"{picture.name}" is no PNG file', "End its name in .png.", where="--draw"
        )
    case = load_case(location)
    model = None if case.file.model.code() else problem_of(case).model
    if not offers(model, Drawings):
        mend = "Draw an excavation or a static section."
        raise InputError("this model has no stages to draw", mend, where="--draw")
    stages = sequence_picture(model.drawing(), getattr(case.file.model, "ground_level", None))
    figure = Figure.of(stages, picture.stem, page=False, file=True)
    with writing(picture):
        picture.write_bytes(figure.png)


def _contents(case: Case) -> Iterator[str]:
    file, data = case.file, case.readings.data
    stages = f", with {counted(len(data.stages), 'stage')}" if data.stages else ""
    yield f"Model: {file.table.model['kind']}{stages}"
    if code := file.model.code():
        yield f"Needs --trust, as it runs code: {code}"
    if file.parameters:
        yield f"Estimator: {file.table.estimator.get('kind', DEFAULT_ESTIMATOR)}"
    yield from (f"Unknown {each.name}: {_prior(each)}" for each in file.parameters)
    yield from (f"Read {note}" for note in case.readings.notes)
    if case.readings.events:
        data = all_compared(case.readings.events)
    windows = {
        e.observation.name: e.window for event in case.readings.events for e in event.comparisons
    }
    for each in data.observations:
        used = data.used[each.name]
        role = "predicted only" if not used.any() else "fitted" if each.fit else "compared only"
        noise = (
            f"std {each.std / each.scale:g} {each.unit}".strip() if each.std else "noise not given"
        )
        if window := windows.get(each.name):
            noise = f"a ratio from {window[0]:.3g} to {window[1]:.3g} s"
        yield f"Sensor {each.name}: {counted(int(used.sum()), 'reading')}, {noise}, {role}"
    unread = [
        stage
        for row, stage in enumerate(data.stages)
        if not any(used[row].any() for used in data.used.values())
    ]
    if unread:
        yield f"Stages with no readings: {', '.join(unread)}"


def _runs(case: Case, model: Any) -> Iterator[str]:
    file, data = case.file, case.readings.data
    if case.readings.events or not (file.parameters and data.fitted):
        return
    problem, runner = Problem(model, file.parameters, data), Runner(model, 1)
    if runs := file.estimator.expected_runs(problem, runner):
        limit = file.estimator.run_budget(problem, runner.cost)
        words = f"Forward runs: roughly {float(f'{runs:.2g}'):.0f}, before any sampling"
        if runs >= limit:
            words = f"Forward runs: at most {limit:.0f}, which `max_runs` sets"
        if getattr(model, "cost", None) and (minutes := min(runs, limit) * runner.cost / 60) >= 1:
            words += f"; {minutes / 60:.1f} hours" if minutes > 90 else f"; {minutes:.0f} minutes"
            words += " on one core"
        yield words


def _prior(parameter: Parameter) -> str:
    prior = "no prior"
    if parameter.factor:
        prior = f"within a factor of {parameter.factor:g}"
    elif parameter.uniform:
        prior = "uniform from {:g} to {:g}".format(*parameter.bounds)
    elif parameter.std:
        prior = f"std {parameter.std:g}"
    return f"first guess {parameter.value:g} {parameter.unit}".strip() + f", {prior}"
