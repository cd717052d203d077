"""The static section as a forward model."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, Literal

import numpy as np

from backfem.core.data.observations import Sensor
from backfem.core.diagnostics import Diagnostic
from backfem.core.errors import Collapse, InputError
from backfem.core.protocols.pictures import Member
from backfem.core.settings import with_values
from backfem.core.types import Array, Indices, Prediction, Values
from backfem.fem.construction.works import Loads, Works
from backfem.fem.model import GroundModel
from backfem.fem.readout.gauges import Instrumented
from backfem.fem.schema.structures import preloaded
from backfem.fem.solving.solver import DIFFERENCE_STEP
from backfem.models.section import structure
from backfem.models.section.body import Body
from backfem.models.section.finer import quartered
from backfem.models.section.lines import ground_of
from backfem.models.section.schema import StaticSchema
from backfem.models.section.sequence import founded, loaded_faces, pressures
from backfem.models.section.start import at_rest, first_level, worst_at_rest
from backfem.models.section.water import SectionWater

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
        works = self._works({}, None)
        self._gauges = {each.name: structure.gauge(works, settings, each) for each in sensors}
        linear = all(each.all_linear for each in settings.materials)
        linear &= not any(each.slips for each in settings.interfaces)
        phases = 1 + sum(max(each.steps / 4, 1) for each in settings.intervals())
        solves = phases * (1 if linear else _NEWTON_SOLVES)
        if not linear:
            self.difference_step = DIFFERENCE_STEP
        self.cost = solves * (2e-3 + 7e-7 * body.held.size**1.25)
        self._on_finer: tuple[tuple[Values, int | None], Prediction] | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._schema, self._body, self._sensors)

    def laid_out(self, values: Values, trial: Values, steps: int | None) -> Instrumented:
        return Instrumented(self._works(trial, steps), self._gauges)

    def places(self, values: Values) -> Mapping[str, Array]:
        works = self._works(values, None)
        return {each.name: structure.places(works, each) for each in self._sensors}

    def cautions(self, values: Values) -> Sequence[str]:
        found = list(super().cautions(values))
        # A collapse is reported in its own right.
        with suppress(Collapse):
            found += self._coarse_mesh(values) if self._finer else ()
        return found

    def work_front(self, values: Values) -> tuple[str, Sequence[float]]:
        """A section has no one front, but a stage that only waits is no work."""
        busy = [not stage.waits for stage in self._schema.stages]
        read = (each for each in self._schema.intervals() if each.read)
        return "", [0.0, *(sum(busy[: e.stage]) + e.done * busy[e.stage] for e in read)]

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

    def _works(self, values: Values, steps: int | None) -> Works:
        settings, ground = with_values(self._schema, values), self._ground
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
            preloaded(settings.members, values),
            partial(at_rest, ground, settings, heads) if settings.starts_at_rest else None,
            worst,
            settles=True,
            level=first_level(settings),
            served=self._water.served,
            joints=settings.interfaces,
        )

    def _loads(self, settings: StaticSchema, heads: Array) -> Iterator[Loads]:
        """At the start and in each stage."""
        rows = self._water.loads(settings, heads), pressures(settings), self._faces, self._founded
        mesh = self._ground.mesh
        joints = [
            self._drawn(each.name, "interface", own.of(mesh.soil.cells)[:, ::2])
            for each, (own, _) in zip(settings.interfaces, mesh.joints, strict=True)
        ]
        for water, acting, faces, beneath, supports in zip(
            *rows, settings.in_place(settings.members), strict=True
        ):
            pressed = {n: (faces[n], value) for n, value in acting.items() if len(faces[n])}
            weights = {
                settings.loads[n].name: (under, settings.loads[n].pressure)
                for n, under in beneath.items()
            }
            yield replace(
                water,
                pressures=[*pressed.values()],
                weights=[*weights.values()],
                supports=supports,
                drawn=joints
                + [
                    self._drawn(f"{name}, {pressure:g} kPa", "load", edges[:, 1::-1])
                    for name, (edges, pressure) in (*pressed.items(), *weights.items())
                    if pressure
                ],
            )

    def _drawn(self, name: str, kind: Literal["load", "interface"], ends: Indices) -> Member:
        pieces = np.insert(self._ground.mesh.soil.points[ends], 2, np.nan, axis=1)
        return Member(name, kind, pieces.reshape(-1, 2))
