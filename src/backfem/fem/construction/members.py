"""Walls, interfaces, struts, slabs and anchors as parts for the solver, on any mesh."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from backfem.core.errors import InputError
from backfem.core.protocols.pictures import Member
from backfem.core.types import Array, Mask
from backfem.fem.elements import Elements
from backfem.fem.laws.contact import Slip, Spring
from backfem.fem.laws.elastic import Elastic
from backfem.fem.laws.law import Law, Material
from backfem.fem.meshing.locate import find
from backfem.fem.meshing.mesh import GroundMesh
from backfem.fem.meshing.walls import BENDING, GAUSS, WallLine, turned
from backfem.fem.schema.strata import Interface
from backfem.fem.schema.structures import Deck, Laid, Plate, Prop, Support
from backfem.fem.staging import Part

_SPREAD = (np.arange(32) + 0.5) / 32  # where a force passes into the soil, along its length

BEARING = Interface.model_construct(normal_stiffness=1e6, shear_stiffness=0.0, cohesion=0.0)
"""Under a slab: smooth, with no tension, and closed by a tenth of a millimetre under 100 kPa."""


@dataclass(frozen=True)
class Wall:
    """Depths along it count from `top`, the depth of its head.

    Its front is to the right of the way down, or with a `sign` of −1 to the left. A slab that bears
    is one too, which is `laid` only in some rows.
    """

    name: str
    line: WallLine
    plate: Plate
    sign: int = 1
    top: float = 0.0
    laid: Laid | None = None

    @classmethod
    def slab(cls, deck: Deck, line: WallLine, laid: Laid) -> "Wall":
        """Its front is its top."""
        plate = Plate.model_construct(EI=deck.EI, EA=1.0, weight=deck.weight)
        return cls(deck.name, line, plate, 1 if line.tangents[0, 0] < 0 else -1, laid=laid)

    def stands(self, row: int) -> bool:
        return not self.laid or self.laid.stands[row]

    @cached_property
    def weight(self) -> Array:
        return self.line.load(np.arange(len(self.line.tangents)), np.array([0, -self.plate.weight]))

    def bending(self, factors: Array) -> Iterator[tuple[Part, Mask]]:
        """In slices, each with the rows in which it stands, for these `factors` on EI by row.

        So a wall that softens sheds moment, and one that stiffens resists only further movement.
        """
        levels = np.unique([0.0, *factors])
        for level, share in zip(levels[1:], np.diff(levels), strict=True):
            law = Elastic(share * self._along("EI"), BENDING)
            yield Part(self.line.bending, law), factors >= level

    def others(self, mesh: GroundMesh) -> Iterator[Part]:
        """Its compression along its length and round a shaft, and its end bearing."""
        line, plate, axial = self.line, self.plate, self._along("EA")
        yield Part(line.stretching, Elastic(axial, np.eye(1)))
        if mesh.soil.axisymmetric:
            share = 1.0 if plate.hoop_stiffness is None else plate.hoop_stiffness / plate.EA
            for elements, stiffness in zip(line.hoop, (axial, self._along("EI")), strict=True):
                if elements.dofs.size:
                    yield Part(elements, Elastic(share * stiffness, np.eye(1)))
        if toe := plate.toe:
            end, axis = line.points[-1], _direction(line.points[-2:])
            across = end + 1e-6 * axis + toe.width * np.outer([-0.5, 0.5], turned(axis))
            soil = _mean_movement(mesh, across, f'the toe of "{self.name}"')
            shortening = axis @ (line.at(line.distances[-1])[:2] - soil)
            law = Spring(toe.stiffness, limit=toe.capacity or math.inf)
            yield Part(_point(shortening[None], mesh.soil.ring(end)), law)

    def _along(self, key: str) -> Array:
        """EI or EA at each integration point."""
        depths = self.top + np.convolve(self.line.distances, [0.5, 0.5], "valid")
        values = np.full(len(depths), getattr(self.plate, key))
        for segment in sorted(self.plate.segments, key=lambda each: each.depth):
            values[depths > segment.depth] = getattr(segment, key) or getattr(self.plate, key)
        return np.repeat(values, 2)


@dataclass(frozen=True, kw_only=True)
class SupportPart(Part):
    """A strut, slab or anchor, whose stress is its force.

    It would lengthen by `swelling` (m) for each °C. A slab has its `flexure`, and its weight as
    a `load`.
    """

    drawn: Member
    gap: float = 0.0
    swelling: float = 0.0
    flexure: Part | None = None
    load: Array | float = 0.0

    def placed(self) -> Material:
        unloaded = super().placed()
        return self.law.update(unloaded, np.array([[-self.gap]]))[0] if self.gap else unloaded


def interface(
    elements: Elements,
    contact: Interface,
    normals: Array,
    stress: Array,
    strength: tuple[Array | float, float] | None,
) -> Part:
    """It starts with the traction of the soil's `stress` on faces with these `normals`.

    `strength` is the soil's cohesion at each point, and its friction.
    """
    normal = np.repeat(normals, 3, axis=0)
    traction = stress[:, :2] * normal + stress[:, 3:] * normal[:, ::-1]
    start = np.column_stack([(traction * axis).sum(axis=1) for axis in (normal, turned(normal))])
    stiffness = contact.normal_stiffness, contact.shear_stiffness
    law: Law = Elastic(np.ones(len(start)), np.diag(stiffness))
    if (ratio := contact.strength_ratio) and strength:
        friction = math.degrees(math.atan(ratio * math.tan(math.radians(strength[1]))))
        law = Slip(*stiffness, ratio * strength[0], friction)
    elif contact.slips:
        law = Slip(*stiffness, contact.cohesion or 0.0, contact.friction or 0.0)
    return Part(elements, law, start)


def strut(prop: Prop, ends: Array, joints: Array, rate: float, ring: Array) -> SupportPart:
    """A bar of the stiffness `rate` between two `ends`.

    `joints` gives the x, y and rotation of the first end, and of the other if that moves, from
    all unknowns: (1 or 2, 3, size). A slab with one joint ends on a line of symmetry.
    """
    axis, length = _direction(ends), float(np.linalg.norm(ends[1] - ends[0]))
    outwards = np.array([axis, -axis])[: len(joints)]
    shortening = np.einsum("jd,jdn->n", outwards, joints[:, :2])
    flexure, load = (
        _slab(prop, outwards, joints, length, ring)
        if isinstance(prop, Deck) and not prop.bears
        else (None, 0.0)
    )
    return SupportPart(
        _point(shortening[None], ring),
        Spring(rate, prop.carries_tension),
        np.array([[prop.preload]]),
        drawn=Member(prop.name, "strut", ends),
        gap=prop.gap,
        swelling=prop.expansion * length,
        flexure=flexure,
        load=load,
    )


def anchor(
    tendon: Support, ends: Array, joint: Array, free_length: float, mesh: GroundMesh, stays: Mask
) -> SupportPart:
    """The stretch between a wall's `joint` and the mean of the soil along the grouted length.

    That must lie in the cells that `stays` marks.
    """
    axis = _direction(ends)
    grout = np.array([ends[0] + free_length * axis, ends[1]])
    stretch = axis @ (_mean_movement(mesh, grout, tendon.key(), stays) - joint[:2])
    elements, preload = _point(stretch[None], mesh.soil.ring(ends[0])), np.array([[tendon.preload]])
    drawn = Member(tendon.name, "anchor", ends)
    return SupportPart(elements, Spring(tendon.stiffness), preload, drawn=drawn)


def _slab(
    deck: Deck, outwards: Array, joints: Array, length: float, ring: Array
) -> tuple[Part | None, Array]:
    """Its bending, and its weight as the forces and moments on fixed ends.

    Columns move up and down with the wall, and the slab stays level over them.
    """
    span = deck.span or length * 2 / len(joints)
    moments = -outwards[:, 0] * span / 6 * bool(deck.EI)
    load = ring * deck.weight * span / 2 * (moments @ joints[:, 2] - joints[:, 1].sum(axis=0))
    if not deck.EI:
        return None, load
    turns, weight = joints[:, 2], (4 if deck.span else 2) / span
    if len(joints) == 2 and not deck.span:
        chord = turned(outwards[0]) @ (joints[1, :2] - joints[0, :2]) / span
        turns, weight = (
            np.column_stack([6 * GAUSS - 4, 6 * GAUSS - 2]) @ (turns - chord),
            0.5 / span,
        )
    return Part(
        _point(turns, ring * weight), Elastic(np.full(len(turns), deck.EI), np.eye(1))
    ), load


def _mean_movement(mesh: GroundMesh, ends: Array, where: str, stays: Mask | None = None) -> Array:
    """The soil's along a straight line, in x and y, from all unknowns: (2, size)."""
    matches = find(mesh.soil, ends[0] + np.outer(_SPREAD, ends[1] - ends[0]), where)
    if len(matches.lost(len(_SPREAD), stays)):
        cause = "its grouted length lies in soil that is dug or placed"
        raise InputError(cause, "Lengthen it, or shorten its `bond_length`.", where=where)
    return np.array(
        [mesh.reader(matches, matches.best(stays), axis).mean(axis=0) for axis in (0, 1)]
    )


def _point(strains: Array, weight: Array) -> Elements:
    """One element, with a point for each row of `strains` (points, size)."""
    used = np.flatnonzero((np.abs(strains) > 1e-12).any(axis=0))
    shares = np.ascontiguousarray(strains[None, :, None][..., used])
    return Elements(used[None], shares, np.full((1, len(strains)), weight))


def _direction(ends: Array) -> Array:
    return (ends[1] - ends[0]) / np.linalg.norm(ends[1] - ends[0])
