"""The fast path of a linear excavation whose unknowns only scale the stiffness of its parts.

Parts that scale together form a block. What lies inside a block is eliminated once, exactly and
for any scale, which leaves a small dense system on the lines where blocks meet. Linear ground
does not remember its path, so each phase is one solve for the whole movement so far.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.linalg.lapack import dpotrf, dpotrs

from backfem.core.errors import ModelFailure
from backfem.core.types import Array, Indices, Mask, Prediction, Values
from backfem.fem.laws.settings import ElasticSettings
from backfem.fem.sparse.superlu import factorise
from backfem.fem.staging import Construction
from backfem.models.excavation.gauges import Gauges
from backfem.models.excavation.pit import Pit
from backfem.models.excavation.site import Site


def scaling(site: Site) -> dict[str, float]:
    """The numbers that only scale the stiffness of some parts, with their values."""
    found = {
        f"{layer.name}.E": soil.E
        for layer in site.layers
        if isinstance(soil := layer.constants, ElasticSettings) and not soil.E_gradient
    }
    found |= {f"{support.name}.stiffness": support.stiffness for support in site.members}
    return found | {"wall.EI": site.wall.EI, "wall.EA": site.wall.EA}


@dataclass(frozen=True)
class _Block:
    """A block's `stiffness` on its own `edge` of the kept unknowns, before it is scaled.

    The loads inside it put `loads` on its edge, a column for each phase. The gauges inside it
    read `gauges` times the edge's movement, plus `offsets` over the scale.
    """

    scale: int
    edge: Indices
    stiffness: Array
    loads: Array
    gauges: Array
    offsets: Array


@dataclass(frozen=True)
class _System:
    """One phase on the kept unknowns. `spread` turns the scales into its flattened stiffness."""

    blocks: tuple[_Block, ...]
    spread: sparse.csc_array
    gone: Indices
    load: Array
    gauges: Array
    offsets: Array
    standing: Mask
    ends_stage: bool


class Condensed:
    """A pit, reduced for the unknowns `names`. Scales are their values over the pit's, then 1."""

    def __init__(self, pit: Pit, gauges: Gauges, names: Sequence[str]) -> None:
        self._names, self._gauges = list(names), gauges
        self._nominal = np.array([scaling(pit.site)[name] for name in names])
        construction, supports = pit.works.construction, pit.site.members
        owners = _owners(pit, self._names)
        groups = _groups(construction, owners, len(supports))
        kept = _kept(construction, [*groups, *([n] for n in range(len(supports)))])
        self._support_scales = np.array(owners[: len(supports)], dtype=int)
        self._rates = np.array([support.stiffness for support in supports])
        self._preloads = np.array([support.preload for support in supports])
        self._both_ways = np.array([part.law.linear for part in pit.works.supports], dtype=bool)
        unit = [
            part.elements.forces(np.ones((1, 1)), construction.size) for part in pit.works.supports
        ]
        self._springs = np.reshape(unit, (-1, construction.size))[:, kept]
        reducer = _Reducer(construction, len(supports), kept, gauges.matrix)
        self._systems = [
            reducer.system(index, groups, owners, len(names) + 1, not phase.jacked)
            for index, phase in enumerate(pit.works.phases)
        ]

    def solve(self, values: Values, steps: int | None) -> tuple[Prediction, dict[str, Prediction]]:
        """The readings, and their derivative by each unknown."""
        scales = np.append([values[name] for name in self._names] / self._nominal, 1.0)
        if not (scales > 0).all():
            raise ModelFailure("a stiffness is not positive")
        # Here and below, a value is followed by its derivative by each scale.
        locked = np.zeros((len(self._rates), 1 + len(scales)))
        rows = []
        for system in self._systems:
            movement, forces = self._balance(system, scales, locked)
            locked = np.where(system.standing[:, None], locked, self._springs @ movement)
            if system.ends_stage:
                read = system.gauges @ movement
                read[:, 0] += system.offsets @ (1 / scales)
                read[:, 1:] -= system.offsets / scales**2
                rows.append(np.vstack([forces, read]))
                if steps is not None and len(rows) >= steps:
                    break
        table = np.array(rows)
        if "wall.EI" in self._names:
            number = self._names.index("wall.EI")
            unscaled = table[:, self._gauges.moments, 0]
            table[:, self._gauges.moments] *= scales[number]
            table[:, self._gauges.moments, 1 + number] += unscaled
        return self._gauges.share_out(table[..., 0]), {
            name: self._gauges.share_out(table[..., 1 + number] / self._nominal[number])
            for number, name in enumerate(self._names)
        }

    def _balance(self, system: _System, scales: Array, locked: Array) -> tuple[Array, Array]:
        """The movement and the supports' forces. `locked` is their travel when they were set."""
        rates = self._rates * scales[self._support_scales]
        acting = system.standing.copy()
        # Changing only the first support that is wrong cannot cycle (Murty's rule).
        for _ in range(2 ** len(rates)):
            factor = self._factorise(system, scales, rates * acting)
            pull = acting * (self._preloads - rates * locked[:, 0])
            movement = dpotrs(factor, system.load - pull @ self._springs, lower=True)[0]
            travel = self._springs @ movement - locked[:, 0]
            force = self._preloads + rates * travel
            wrong = system.standing & ~self._both_ways & (np.where(acting, force, -force) < -1e-7)
            if not wrong.any():
                break
            acting[np.argmax(wrong)] ^= True
        direct = -rates[:, None] * locked[:, 1:]
        direct[np.arange(len(rates)), self._support_scales] += self._rates * travel
        unbalanced = self._springs.T @ (acting[:, None] * direct)
        for block in system.blocks:
            unbalanced[block.edge, block.scale] += block.stiffness @ movement[block.edge]
        slopes = -dpotrs(factor, unbalanced, lower=True)[0]
        forces = np.column_stack([force, direct + rates[:, None] * (self._springs @ slopes)])
        return np.column_stack([movement, slopes]), acting[:, None] * forces

    def _factorise(self, system: _System, scales: Array, rates: Array) -> Array:
        size = len(system.load)
        matrix = (system.spread @ scales[[b.scale for b in system.blocks]]).reshape(size, size)
        matrix[system.gone, system.gone] = 1.0
        held = np.flatnonzero(self._springs.any(axis=0))
        springs = self._springs[:, held]
        matrix[held[:, None], held] += (springs.T * rates) @ springs
        factor, fault = dpotrf(matrix.T, lower=True, clean=False, overwrite_a=True)
        if fault:
            raise ModelFailure("the stiffnesses differ too much for the equations to be solved")
        return factor


class _Reducer:
    """Eliminates the inside of each block, once however many phases it stands in."""

    def __init__(
        self, construction: Construction, supports: int, kept: Indices, gauges: sparse.csr_array
    ) -> None:
        self._construction, self._supports, self._kept = construction, supports, kept
        self._gauges = gauges.toarray()
        self._blocks: dict[tuple[int, ...], _Block] = {}
        self._loads = np.column_stack([stage.load for stage in construction.stages])
        for number, part in list(enumerate(construction.parts))[supports:]:
            stands = [number in stage.parts for stage in construction.stages]
            at_rest = part.elements.forces(part.placed().stress, construction.size)
            self._loads -= np.outer(at_rest, stands)

    def system(
        self, index: int, groups: list[list[int]], owners: list[int], scales: int, ends_stage: bool
    ) -> _System:
        parts, size = self._construction.stages[index].parts, len(self._kept)
        standing = [tuple(number for number in group if number in parts) for group in groups]
        for numbers in filter(None, standing):
            if numbers not in self._blocks:
                self._blocks[numbers] = self._reduce(numbers, owners[numbers[0]])
        blocks = tuple(self._blocks[numbers] for numbers in filter(None, standing))
        load, gauges = self._loads[self._kept, index], self._gauges[:, self._kept]
        offsets = np.zeros((len(gauges), scales))
        for block in blocks:
            load[block.edge] += block.loads[:, index]
            gauges[:, block.edge] += block.gauges
            offsets[:, block.scale] += block.offsets[:, index]
        entries = np.concatenate([block.stiffness.ravel() for block in blocks])
        places = np.concatenate([(b.edge[:, None] * size + b.edge).ravel() for b in blocks])
        starts = np.cumsum([0, *(block.stiffness.size for block in blocks)])
        spread = sparse.csc_array((entries, places, starts), shape=(size * size, len(blocks)))
        gone = np.setdiff1d(np.arange(size), np.concatenate([block.edge for block in blocks]))
        supports = np.isin(np.arange(self._supports), parts)
        return _System(blocks, spread, gone, load, gauges, offsets, supports, ends_stage)

    def _reduce(self, numbers: tuple[int, ...], scale: int) -> _Block:
        construction = self._construction
        first, *rest = (construction.parts[n].stiffness(construction.size) for n in numbers)
        matrix = sum(rest, first)
        touched = _touched(construction, numbers)
        edge = np.flatnonzero(touched[self._kept])
        touched[self._kept] = False
        inside, outside = np.flatnonzero(touched), self._kept[edge]
        rows = matrix[inside]
        coupling = rows[:, outside]
        solved = np.hstack([coupling.toarray(), self._loads[inside]])
        if len(inside):
            solved = factorise(rows[:, inside]).solve(solved)
        on_edge, read = coupling.T @ solved, self._gauges[:, inside] @ solved
        count = len(edge)
        stiffness = matrix[outside][:, outside].toarray() - on_edge[:, :count]
        return _Block(
            scale, edge, stiffness, -on_edge[:, count:], -read[:, :count], read[:, count:]
        )


def _owners(pit: Pit, names: list[str]) -> list[int]:
    """The scale of each part: the number of its unknown, or the last, which is always 1."""
    site = pit.site
    keys = [*(f"{support.name}.stiffness" for support in site.members), "wall.EI", "wall.EA"]
    for block in pit.works.ground.blocks:
        keys.append("" if block.faces else f"{site.layers[block.material].name}.E")
    return [names.index(key) if key in names else len(names) for key in keys]


def _groups(construction: Construction, owners: list[int], supports: int) -> list[list[int]]:
    """Parts by their scale, with those that are dug apart from those that stay."""
    groups = defaultdict(list)
    for number in range(supports, len(owners)):
        groups[owners[number], number in construction.stages[-1].parts].append(number)
    return list(groups.values())


def _kept(construction: Construction, groups: list[list[int]]) -> Indices:
    """The unknowns that two groups share."""
    shared = sum(_touched(construction, group).astype(int) for group in groups) > 1
    return np.flatnonzero(shared)


def _touched(construction: Construction, numbers: Sequence[int]) -> Mask:
    touched = np.zeros(construction.size, dtype=bool)
    for number in numbers:
        touched[construction.parts[number].elements.dofs] = True
    touched[construction.held] = False
    return touched
