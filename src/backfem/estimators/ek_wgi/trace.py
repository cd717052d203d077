"""The history and the pictures of EK-WGI's passes."""

from collections.abc import Sequence
from dataclasses import replace
from functools import reduce

import numpy as np

from backfem.core.protocols.pictures import Chart, Panel, Series
from backfem.core.protocols.problem import History, Problem
from backfem.core.types import Array
from backfem.estimators.ek_wgi.iteration import Stage
from backfem.inference.history import joined, traced

_POINTS = 200
"""About how many instants of each pass are kept."""


def history(problem: Problem, stages: Sequence[Stage]) -> History | None:
    """The unknowns through every pass, or None if all were rejected."""
    passes = [(stage.name, each.result.path) for stage in stages for each in stage.rounds]
    parts = []
    for number, (name, path) in enumerate(passes, 1):
        part = _thinned(problem, name, path)
        columns = {**part.columns, "pass": np.full(len(part.values), float(number))}
        parts.append(replace(part, columns=columns))
    return reduce(joined, parts) if parts else None


def charts(problem: Problem, stages: Sequence[Stage]) -> tuple[Chart, ...]:
    """The unknowns during a pass, and the criteria. The report draws the unknowns by pass."""
    stages = [stage for stage in stages if stage.rounds]
    if not stages:
        return ()
    return _in_time(problem, stages), _criteria(stages)


def _thinned(problem: Problem, phase: str, path: Array) -> History:
    steps = np.unique(np.linspace(0, len(path) - 1, _POINTS).round().astype(int))
    return traced(problem.data, problem.parameters, phase, [(k, path[k]) for k in steps])


def _in_time(problem: Problem, stages: Sequence[Stage]) -> Chart:
    panels = []
    for index, parameter in enumerate(problem.parameters):
        rounds = [each for stage in stages if stage.free[index] for each in stage.rounds]
        series = []
        for label, each in zip(("first", "last"), rounds[:1] + rounds[1:][-1:], strict=False):
            path = _thinned(problem, label, each.result.path)
            series.append(Series(f"{label} pass", np.asarray(path.at), path.values[:, index]))
        panels.append(Panel(parameter.name, "Time (s)", parameter.unit, tuple(series)))
    caption = "An unknown that the readings fix hardly moves during the last pass."
    return Chart(
        "passes-in-time", "Unknowns during the first and last pass", tuple(panels), caption
    )


def _criteria(stages: Sequence[Stage]) -> Chart:
    rounds = [each for stage in stages for each in stage.rounds]
    numbers = np.arange(1.0, len(rounds) + 1)
    marks = ((stages[-1].name, len(stages[0].rounds) + 0.5),) if len(stages) > 1 else ()
    panels: list[Panel] = []
    for title, label, values in (
        ("Change of the unknowns", "Sum of relative changes", [each.change for each in rounds]),
        ("Spread of the sensors' errors", "Relative error", [each.stability for each in rounds]),
    ):
        # With one sensor the spread is always 0.
        if any(values) or not panels:
            series = (Series("criterion", numbers, np.array(values), "line-points"),)
            panels.append(Panel(title, "Pass", label, series, marks=marks, log_y=all(values)))
    caption = "The passes end when the change is small and the spread stands still."
    return Chart("passes", "The criteria after each pass", tuple(panels), caption)
