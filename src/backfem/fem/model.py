"""The forward model of any works in the ground. What it keeps between runs changes no answer."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from copy import copy
from dataclasses import replace
from typing import Self

import numpy as np

from backfem.core.data.observations import Sensor
from backfem.core.diagnostics import Diagnostic
from backfem.core.errors import Collapse, InputError, ModelFailure
from backfem.core.protocols.pictures import Chart, Section
from backfem.core.protocols.safety import Margins, Subjects
from backfem.core.settings import numbers
from backfem.core.types import Array, Prediction, Values
from backfem.execution.guard import is_built_in
from backfem.fem.construction.works import Works
from backfem.fem.readout import frames
from backfem.fem.readout.cautions import cautions
from backfem.fem.readout.frames import Solved
from backfem.fem.readout.gauges import Instrumented
from backfem.fem.readout.long_term import Settling, settling
from backfem.fem.readout.sensors import places
from backfem.fem.readout.wall_gauges import wall_charts
from backfem.fem.schema.structures import Built
from backfem.fem.solving import sensitivity
from backfem.fem.solving.routes import Route, Routes, Steps
from backfem.fem.solving.solver import DIFFERENCE_STEP, solve, steps_of

Builder = Callable[[Values], Instrumented]


class GroundModel(ABC):
    def __init__(self, settings: Built) -> None:
        self._settings = settings
        self._typical = {name: number.value for name, number in numbers(settings).items()}
        self._responses = {name for each in settings.strata for name in each.responses()}
        self._built: tuple[Values, int | None, Instrumented] | None = None
        # A user's law may call code that keeps its state in one place.
        self.thread_safe = all(is_built_in(each.constants) for each in settings.strata)
        self._routes = Routes()
        self._near: Values = {}
        self._guide: tuple[object, Mapping[int, Steps]] = None, {}
        self._long_term: dict[tuple[tuple[str, float], ...], Settling | None] = {}
        self._last: tuple[Values, Works, Solved] | None = None
        if not settings.linear:
            self.difference_step = DIFFERENCE_STEP

    def __deepcopy__(self, memo: object) -> Self:
        """For a thread. It shares what no run changes, and the routes."""
        other = copy(self)
        other._routes, other._built = self._routes, self._built
        return other

    @abstractmethod
    def laid_out(self, values: Values, trial: Values, steps: int | None) -> Instrumented:
        """The first `steps` of the works, made afresh at a trial very near the values."""

    @abstractmethod
    def located(self, values: Values) -> Sequence[tuple[Sensor, int]]:
        """Each sensor as `readout.sensors` takes it, and the number of its wall."""

    @abstractmethod
    def fronts(self, values: Values) -> tuple[str, Sequence[float]]:
        """What the work's progress is measured in, and that at the start and after each stage."""

    def builder(self, values: Values, steps: int | None) -> Builder:
        """Makes the works at these values or at any very near them.

        Where only the soil's response differs from the works made last, only that is made again.
        """

        def build(trial: Values) -> Instrumented:
            try:
                if last and last[1] == steps and last[0].keys() == trial.keys():
                    if not (new := {k: v for k, v in trial.items() if v != last[0][k]}):
                        return last[2]
                    if new.keys() <= self._responses:
                        return replace(last[2], works=last[2].works.responding(new))
                return self.laid_out(values, trial, steps)
            except InputError as error:
                raise ModelFailure(f"{error.where}: {error.cause}") from None

        last = self._built
        last = self._built = dict(values), steps, build(values)
        return build

    def predict(self, values: Values, steps: int | None = None) -> Prediction:
        route = self._route(values, steps)
        return sensitivity.predict(self.builder(values, steps)(values), route)

    def sensitivities(
        self, values: Values, steps: int | None = None
    ) -> tuple[Prediction, Mapping[str, Prediction]]:
        route = self._route(values, steps)
        return sensitivity.differentiate(self.builder(values, steps), values, self._typical, route)

    @contextmanager
    def starting_from(self, values: Values) -> Iterator[None]:
        outer, self._near = self._near, values
        try:
            yield
        finally:
            self._near = outer

    def places(self, values: Values) -> Mapping[str, Array]:
        works = self._works_at(values)
        return {each.name: places(works, each, wall) for each, wall in self.located(values)}

    def work_front(self, values: Values) -> tuple[str, Sequence[float]]:
        name, fronts = self.fronts(values)
        read = (each.stage + each.done for each in self._settings.intervals() if each.read)
        return name, np.interp([0, *read], range(len(fronts)), fronts).tolist()

    def section(self, values: Values) -> Section:
        return frames.section(*self.solved(values), self.places(values))

    def cautions(self, values: Values) -> Sequence[str]:
        works, ends = self.solved(values)
        found = list(cautions(works, ends))
        try:
            self._settling(values)
        except Collapse as collapse:
            if collapse.step == len(works.moments):
                words = f"If it is left until the soil has drained, {collapse}."
                found.append(Diagnostic("long-term-collapse", words))
        except ModelFailure as failure:
            found.append(Diagnostic("no-final-settlement", f"In the long term {failure}.", "note"))
        return found

    def derived(self, values: Values) -> Mapping[str, tuple[float, str]]:
        if not (found := self._settling(values)):
            return {}
        start = self._settings.calendar()[0]
        return {
            "final_settlement": (found.final, "m"),
            "days_to_90_percent": (found.days_to_90, f"days from {start}" if start else "days"),
        }

    def charts(self, values: Values) -> Sequence[Chart]:
        found = list(wall_charts(*self.solved(values)))
        with suppress(ModelFailure):
            found += [settled.chart()] if (settled := self._settling(values)) else []
        return found

    def subjects(self) -> Subjects:
        works = self._works_at({})
        yielding = (each for each in works.strata if not each.linear)
        return Subjects(
            [each.name for each in works.loads[1:]],
            [each.name for each in works.walls],
            [each.drawn.name for each in works.supports],
            {each.name: each.constants.strength(0.0) is not None for each in yielding},
            [each.name for each in works.strata if each.linear],
        )

    def margins(
        self, values: Values, stages: Sequence[str], trials: Sequence[Values] = ()
    ) -> Margins:
        from backfem.fem.safety.margins import margins  # this brings in numba

        build = self.builder(values, None)
        return margins([build(e).works for e in (values, *trials)], stages, self._routes.at(values))

    def margins_on_second_mesh(
        self, values: Values, stages: Sequence[str]
    ) -> tuple[Margins, float] | None:
        other = self.second_mesh()
        return other and (other[0].margins(values, stages), other[1])

    @abstractmethod
    def second_mesh(self) -> "tuple[GroundModel, float] | None":
        """The same works on another mesh, and how many times finer it is. None if too dear."""

    def drawing(self) -> Section:
        return frames.section(self._works_at({}), None, self.places({}))

    def _route(self, values: Values, steps: int | None) -> Route:
        near = self._near
        if self._settings.linear or near in ({}, values):
            return self._routes.at(values)
        if self._guide[0] != (near, steps):
            found = {}
            with suppress(ModelFailure):
                works = self.builder(near, steps)(near).works
                found = steps_of(works.construction, self._routes.at(near))
            self._guide = (dict(near), steps), found
        route = self._routes.at(values, near)
        route.guide = self._guide[1]
        return route

    def _works_at(self, values: Values) -> Works:
        return self.builder(values, None)(values).works

    def _settling(self, values: Values) -> Settling | None:
        if not self._settings.consolidation:
            return None
        if (key := tuple(sorted(values.items()))) not in self._long_term:
            self._long_term[key] = settling(self.builder(values, None)(values))
        return self._long_term[key]

    def solved(self, values: Values) -> tuple[Works, Solved]:
        """The works, and the end of each stage that stands."""
        if self._last is None or self._last[0] != values:
            works, ends = self._works_at(values), []
            states = solve(works.construction, self._routes.at(values))
            with suppress(Collapse):
                for phase, state in zip(works.phases, states, strict=True):
                    ends += [(phase, state)] if works.ends_stage(phase) else []
            self._last = dict(values), works, ends
        return self._last[1:]
