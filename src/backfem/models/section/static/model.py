"""The static section as a forward model."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property, partial
from itertools import accumulate
from typing import Any

import numpy as np

from backfem.core.data.observations import Sensor
from backfem.core.diagnostics import Diagnostic
from backfem.core.errors import Collapse, InputError
from backfem.core.settings import with_values
from backfem.core.types import Array, Prediction, Values
from backfem.fem.construction.works import Loads, Pressure, Works
from backfem.fem.model import GroundModel
from backfem.fem.readout.gauges import Instrumented
from backfem.fem.readout.sensors import gauge
from backfem.models.section.body import Body
from backfem.models.section.schema import StaticSchema
from backfem.models.section.static import structure
from backfem.models.section.static.finer import quartered
from backfem.models.section.static.lines import ground_of
from backfem.models.section.static.sequence import founded, loaded_faces, pressures
from backfem.models.section.static.start import at_rest, first_level, worst_at_rest
from backfem.models.section.static.water import SectionWater

_REACH = 0.1  # of the section's height: soil that yields and moves further has collapsed
_CHECKED_COST = 2.0  # seconds for one run, up to which the mesh is checked against a finer one
_MESH_ERROR = 0.02
_NEWTON_SOLVES = 20  # in a stage, roughly


class StaticSection(GroundModel):
    """Readings after each stage, from the state of the ground under its own weight."""

    def __init__(self, settings: StaticSchema, body: Body, sensors: Sequence[Sensor]) -> None:
        super().__init__(settings)
        self._schema, self._body, self._sensors = settings, body, sensors
        self._ground = ground_of(body, settings)
        self._faces = list(loaded_faces(body, settings, self._ground))
        self._founded = list(founded(body, settings, self._ground))
        self._water = SectionWater(body, self._ground, settings)
        works = self._works({}, {}, None)
        self._located = [(each, structure.wall_of(works, each)) for each in sensors]
        self._gauges = {each.name: gauge(works, each, wall) for each, wall in self._located}
        phases = 1 + sum(max(each.steps / 4, 1) for each in settings.intervals())
        solves = phases * (1 if settings.linear else _NEWTON_SOLVES)
        self.cost = solves * (2e-3 + 7e-7 * body.held.size**1.25)
        self._on_finer: tuple[tuple[Values, int | None], Prediction] | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._schema, self._body, self._sensors)

    def laid_out(self, values: Values, trial: Values, steps: int | None) -> Instrumented:
        return Instrumented(self._works(values, trial, steps), self._gauges)

    def located(self, values: Values) -> Sequence[tuple[Sensor, int]]:
        return self._located

    def fronts(self, values: Values) -> tuple[str, Sequence[float]]:
        """A section has no one front, but a stage that only waits is no work."""
        return "", list(accumulate((not stage.waits for stage in self._schema.stages), initial=0))

    def cautions(self, values: Values) -> Sequence[str]:
        found = list(super().cautions(values))
        # A collapse is reported in its own right.
        with suppress(Collapse):
            found += self._coarse_mesh(values) if self._finer else ()
        return found

    def on_second_mesh(self, values: Values, steps: int | None) -> tuple[Prediction, float] | None:
        if self._finer is None:
            return None
        if self._on_finer is None or self._on_finer[0] != (values, steps):
            self._on_finer = (dict(values), steps), self._finer.predict(values, steps)
        return self._on_finer[1], 2.0

    def second_mesh(self) -> "tuple[StaticSection, float] | None":
        return (self._finer, 2.0) if self._finer else None

    @cached_property
    def _finer(self) -> "StaticSection | None":
        if self.cost > _CHECKED_COST:
            return None
        try:
            body = Body.on(quartered(self._body.mesh), self._schema)
            return StaticSection(self._schema, body, self._sensors)
        except InputError:  # A sensor may lie just off the finer mesh.
            return None

    def _coarse_mesh(self, values: Values) -> Iterator[Diagnostic]:
        coarse = self.predict(values)
        try:
            fine, _ = self.on_second_mesh(values, None) or (coarse, 1.0)
        except Collapse as collapse:
            words = f"The mesh may be too stiff: with elements of half the size, {collapse}."
            yield Diagnostic("stiff-mesh", words)
            return
        # A sensor that hardly moves is judged against the one that moves most.
        units = {each.name: self._schema.quantities[each.quantity].unit for each in self._sensors}
        changes = {}
        for name, each in fine.items():
            most = max(np.abs(fine[other]).max() for other in fine if units[other] == units[name])
            least = 0.05 * most + (1e-9 if units[name] == "m" else 1.0)
            changes[name] = np.linalg.norm(coarse[name] - each) / max(np.linalg.norm(each), least)
        for name in sorted(changes, key=changes.__getitem__)[-1:]:
            if changes[name] > _MESH_ERROR:
                yield Diagnostic(
                    "coarse-mesh",
                    f'The mesh is too coarse: with elements of half the size, "{name}" changes by '
                    f"{100 * changes[name]:.2g} %. The intervals leave that error out. Refine the "
                    "mesh, most of all at inner corners and at the ends of loads.",
                    about=name,
                )

    def _works(self, values: Values, trial: Values, steps: int | None) -> Works:
        """The water level at the `values` says which cells consolidate, so all trials agree."""
        settings, ground = with_values(self._schema, trial), self._ground
        worst = worst_at_rest(ground, settings, heads := self._water.first_heads(settings))
        for number, material in enumerate(settings.materials):
            material.check_start(worst.get(number, ()))
        return Works(
            ground,
            settings.materials,
            list(self._loads(settings, heads)),
            settings,
            _REACH * float(np.ptp(self._body.mesh.points[:, 1])),
            steps or None,
            structure.walls(ground, settings),
            structure.supports(self._body.mesh, ground, settings),
            settings.preloaded(trial),
            partial(at_rest, ground, settings, heads) if settings.starts_at_rest else None,
            worst,
            settles=True,
            level=values.get("water_level", first_level(settings)),
            served=self._water.served,
            joints=settings.interfaces,
        )

    def _loads(self, settings: StaticSchema, heads: Array) -> Iterator[Loads]:
        """At the start and in each stage."""
        rows = self._water.loads(settings, heads), pressures(settings), self._faces, self._founded
        for water, acting, faces, beneath, supports in zip(*rows, settings.in_place(), strict=True):
            pressed = [Pressure(n, faces[n], size) for n, size in acting.items() if len(faces[n])]
            for load, under in ((settings.loads[n], each) for n, each in beneath.items()):
                pressed.append(Pressure(load.name, under, load.pressure, True))
            yield replace(water, pressures=pressed, supports=supports)
