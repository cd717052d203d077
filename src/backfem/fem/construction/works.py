"""Works in the ground at one set of values, as parts and loads for the staged solver."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from copy import copy
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from backfem.core.settings import with_values
from backfem.core.types import Array, Indices, Mask, Values
from backfem.fem.construction import members
from backfem.fem.construction.consolidation import Pores, pores_of
from backfem.fem.construction.members import BEARING, SupportPart, Wall
from backfem.fem.construction.water import Water, water_load
from backfem.fem.meshing.ground import Block, Ground
from backfem.fem.schema.strata import Joint, Rest, Stratum
from backfem.fem.schema.structures import Built
from backfem.fem.schema.timeline import Interval, Moment
from backfem.fem.staging import Construction, Part, Stage, State

Pieces = list[tuple[Part, Mask]]
"""Parts, each with whether it stands at the start and after each stage."""


class Pressure(NamedTuple):
    """In kPa on sides of cells: across them or, as a `weight`, down on their area in plan."""

    name: str
    sides: Indices
    size: float
    weight: bool = False


@dataclass(frozen=True)
class Loads:
    """What acts at the start, or at the end of a stage.

    `supports` go by their number. Under consolidation the nodes `drained` have no excess pressure.
    """

    name: str
    pressures: Sequence[Pressure] = ()
    water: Water | None = None
    supports: tuple[int, ...] = ()
    drained: Indices = field(default_factory=lambda: np.zeros(0, dtype=int))


@dataclass(frozen=True)
class Phase(Interval):
    """One state of equilibrium. Supports being `jacked` act as a force, and later as springs."""

    jacked: tuple[int, ...] = ()
    initial: bool = False

    @property
    def row(self) -> int:
        """Whose soil and loads it has: 0 for those at the start, and then each stage's."""
        return self.stage + (not (self.jacked or self.initial))


@dataclass(frozen=True)
class Works:
    """The parts are numbered: supports, walls in bending, other structure, blocks, water.

    `at_rest` gives the total vertical stress and the pore pressure in a block; without it the
    soil starts free of stress. `worst` has the places at which to check it, by stratum. Ground that
    `settles` first finds its balance, with no walls.
    `level` is the y of the first water level. Only the supports `preloaded` need a phase of
    jacking. A stratum's drains serve all its cells, or those that `served` has under its number.
    `walls` end with the slabs that bear. The first `steps` readings are solved, or all; `onwards`,
    time runs on beyond them.
    """

    ground: Ground
    strata: Sequence[Stratum]
    loads: Sequence[Loads]
    time: Built
    reach: float
    steps: int | None = None
    walls: Sequence[Wall] = ()
    supports: Sequence[SupportPart] = ()
    preloaded: frozenset[int] = frozenset()
    at_rest: Callable[[Block], tuple[Array, Array]] | None = None
    worst: Mapping[int, Sequence[Rest]] = field(default_factory=dict)
    settles: bool = False
    level: float = -np.inf
    increments: int = 4
    refinement: float = 1.0
    served: Mapping[int, Mask] = field(default_factory=dict)
    onwards: bool = False
    joints: Sequence[Joint] = ()

    @cached_property
    def moments(self) -> list[Moment]:
        return self.time.moments()

    @cached_property
    def pores(self) -> Pores:
        level = self.level if self.loads[0].water else np.inf
        return pores_of(self.ground, self.strata, self.time.consolidation, level)

    @cached_property
    def phases(self) -> list[Phase]:
        stop = np.inf if self.steps is None else max(self.steps, 1)
        return [phase for phase in self._phases() if phase.step < stop]

    @cached_property
    def construction(self) -> Construction:
        blocks = [(self._part(n), block.stands) for n, block in enumerate(self.ground.blocks)]
        pieces = [*self._structure, *blocks, *self._water_parts()]
        whole = {row: self._stage(row, pieces) for row in {phase.row for phase in self.phases}}
        stages = tuple(self._part_of(whole[phase.row], phase) for phase in self.phases)
        parts = tuple(part for part, _ in pieces)
        return Construction(self.pores.size, self.ground.mesh.held, parts, stages, self.reach)

    @cached_property
    def bending(self) -> list[list[int]]:
        """The numbers of each wall's parts in bending."""
        parts = list(enumerate(part.elements for part, _ in self._structure))
        return [[n for n, each in parts if each is wall.line.bending] for wall in self.walls]

    @property
    def first_block(self) -> int:
        return len(self._structure)

    def responding(self, values: Values) -> "Works":
        """A copy with new values of some strata's `responses`. It shares all other parts."""
        strata, parts = list(self.strata), list(self.construction.parts)
        own = {n for n, e in enumerate(strata) if any(k.startswith(f"{e.name}.") for k in values)}
        for number in sorted(own):
            strata[number] = with_values(strata[number], values, f"{strata[number].name}.")
            strata[number].check_start(self.worst.get(number, ()))
        other = copy(self)  # with all that is cached
        vars(other)["strata"] = strata
        for number, block in enumerate(self.ground.blocks):
            if own & {block.material, block.host}:
                parts[self.first_block + number] = other._part(number)
        vars(other)["construction"] = replace(self.construction, parts=tuple(parts))
        return other

    def standing(self, row: int) -> dict[int, Block]:
        """The blocks that stand, by the number of their part."""
        numbered = enumerate(self.ground.blocks, start=self.first_block)
        return {number: block for number, block in numbered if block.stands[row]}

    def strength(self, block: Block) -> tuple[Array | float, float] | None:
        """The cohesion at a block's points and its friction. A contact has those of its host."""
        soil = self.strata[block.host if block.faces else block.material]
        return soil.constants_at(block.positions).strength(self.ground.depths(block))

    def members_weight(self, row: int) -> Array:
        """The load of the walls and slabs that stand."""
        weights = [each.weight for each in self.walls if each.stands(row)]
        slabs = (self.supports[number].load for number in self.loads[row].supports)
        return sum(weights, np.zeros(self.ground.mesh.size)) + sum(slabs)

    def ends_stage(self, phase: Phase) -> bool:
        return phase.read and self.moments[phase.step].name == self.loads[phase.row].name

    def steady(self, phase: Phase, cells: Indices) -> Array:
        """The pore pressure (kPa) at the nodes of these cells, but for the excess."""
        before, after = (self.loads[row].water for row in (max(phase.row - 1, 0), phase.row))
        if not (before and after):
            return np.zeros(self.ground.mesh.soil.cells[cells].shape)
        heights = (1 - phase.done) * before.pores[cells] + phase.done * after.pores[cells]
        return self.time.water_unit_weight * heights

    def excess(self, phase: Phase, state: State, cells: Indices) -> Array:
        """The rest of it. Soil that takes the place of another has none."""
        first = self.ground.materials[phase.row, cells] == self.ground.material[cells]
        return self.pores.excess(state.displacement, cells) * first[:, None]

    def _phases(self) -> Iterator[Phase]:
        """All that a stage installs are locked in together, each with its own preload."""
        if self.settles:
            yield Phase(0, 0, read=False, initial=True)
        for each in self.time.intervals(self.refinement, self.onwards):
            before, after = self.loads[each.stage : each.stage + 2]
            installed = tuple(n for n in after.supports if n not in before.supports)
            if not each.begun and self.preloaded.intersection(installed):
                yield Phase(each.stage, each.step, read=False, jacked=installed)
            yield Phase(**vars(each))

    @cached_property
    def _structure(self) -> Pieces:
        stands = [
            np.array([n in e.supports for e in self.loads]) for n in range(len(self.supports))
        ]
        pieces: Pieces = list(zip(self.supports, stands, strict=True))
        for wall in self.walls:
            rows = np.array([wall.stands(row) for row in range(len(self.loads))])
            pieces += wall.bending(rows * self.time.kept("wall_stiffness", wall.name, 1.0))
            pieces += [(part, rows) for part in wall.others(self.ground.mesh)]
        return pieces + [
            (e.flexure, s) for e, s in zip(self.supports, stands, strict=True) if e.flexure
        ]

    def _water_parts(self) -> Iterator[tuple[Part, Mask]]:
        unit_weight, names = self.time.water_unit_weight, [each.name for each in self.loads]
        yield from self.pores.parts(self.strata, unit_weight)
        for number, stratum in enumerate(self.strata):
            if drains := stratum.drains:
                rate = drains.intake * stratum.permeabilities[0] / unit_weight
                first = names.index(drains.from_stage, 1) if drains.from_stage else 0
                among = self.served.get(number, self.ground.material == number)
                for part, stands in self.pores.drains(among, rate):
                    yield part, stands & (np.arange(len(stands)) >= first)

    def _part(self, number: int) -> Part:
        block = self.ground.blocks[number]
        host, stress = self.strata[block.host], self._first_stress(block, self._rests[number])
        depth = self.ground.depths(block)
        contact = host.interface if block.joint is None else (*self.joints, BEARING)[block.joint]
        if block.faces and contact:
            strength = self.strength(block)
            return members.interface(block.elements, contact, block.faces.normals, stress, strength)
        return Part(
            block.elements, self.strata[block.material].law_at(depth, block.positions), stress
        )

    @cached_property
    def _rests(self) -> list[tuple[Array, Array] | None]:
        rest = self.at_rest
        return [rest(each) if rest and each.stands[0] else None for each in self.ground.blocks]

    def _first_stress(self, block: Block, rest: tuple[Array, Array] | None) -> Array:
        """The K0 stress: effective, unless the soil works in total stress. A fill has none."""
        stress = np.zeros((len(block.positions), 4))
        if rest:
            total, water = rest
            vertical = total - water
            stress[:, 0] = stress[:, 2] = (
                -self.strata[block.host].at_rest_ratio(vertical) * vertical
            )
            stress[:, 1] = -vertical
            stress[:, :3] -= self.strata[block.material].total_stress * water[:, None]
        return stress

    def _stage(self, row: int, pieces: Pieces) -> Stage:
        """All that stands and acts at the start (0) or after a stage."""
        ground, loads, mesh = self.ground, self.loads[row], self.ground.mesh
        load: Array = np.zeros(mesh.soil.size)
        for each in loads.pressures:
            acting = slice(1, None, 2) if each.weight else slice(None)
            load[acting] += mesh.soil.pressure(each.sides, each.size)[acting]
        load = ground.carried(row, load)
        load += ground.weight(np.array([each.unit_weight for each in self.strata]), row)
        if loads.water:
            load += self.time.water_unit_weight * water_load(ground, row, loads.water)
        parts = tuple(number for number, (_, stands) in enumerate(pieces) if stands[row])
        stage = Stage(
            loads.name, 0, parts, self._padded(load + self.members_weight(row)), self.increments
        )
        if not self.time.consolidation:
            return stage
        effective = np.array([not each.total_stress for each in self.strata])[ground.materials[row]]
        return replace(stage, zeroed=self.pores.drained(loads.drained, effective, row))

    def _part_of(self, whole: Stage, phase: Phase) -> Stage:
        """The soil's own weight comes on drained. In no time, no water leaves even a boundary."""
        if phase.initial:
            soil = whole.load - self._padded(self.members_weight(0))
            return Stage(whole.name, 0, tuple(self.standing(0)), soil, whole.increments, True)
        load, name = whole.load, self.loads[phase.stage + 1].name
        for jack in (self.supports[number] for number in phase.jacked):
            load = load - jack.elements.forces(jack.placed().stress, len(load))
        imposed = {} if phase.jacked or phase.begun else dict(self._swelling(phase.row))
        stage = replace(whole, name=name, step=phase.step, load=load, imposed=imposed)
        if not phase.days:
            return replace(stage, zeroed=whole.zeroed[:0])
        share = (phase.done - phase.begun) / (1 - phase.begun) if phase.begun < 1 else 1.0
        return replace(stage, increments=phase.steps, days=phase.days, share=share)

    def _swelling(self, row: int) -> Iterator[tuple[int, Array]]:
        for number in self.loads[row].supports:
            support = self.supports[number]
            before, now = self.time.kept("temperature", support.drawn.name, 0.0)[row - 1 : row + 1]
            if now != before:
                yield number, np.array([[support.swelling * (now - before)]])

    def _padded(self, load: Array) -> Array:
        return np.concatenate([load, np.zeros(self.pores.size - len(load))])
