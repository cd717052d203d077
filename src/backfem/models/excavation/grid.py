"""Where the mesh's lines go: one through everything that matters, and graded ones between.

A plan is made once and then stretched, so that readings vary smoothly with a depth or thickness.
"""

import math
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from backfem.core.types import Array
from backfem.models.excavation.site import Site

Mark = tuple[str, int]
"""Something that needs a line: its kind, and which one, such as ("dig", 2) for the third stage."""

WATER_TABLE = ("water table", 0)

_GAP = 0.002  # m. Marks nearer than this share a line or, if one can move, are held this far apart.
_MOST_STRETCH = 2.0

# Cell sizes are shares of the wall's depth, and grow by a share of the distance.
_ALONG_WALL = 1 / 12
_AT_TOE = 1 / 60
_AT_WALL = 1 / 60
_AT_FRONT = 1 / 40
_UNDER_SLAB = 1 / 8  # of the half width
_GROWTH = 0.7
_YIELDING_GROWTH = 0.5  # across: wedges and settlement troughs need more columns


@dataclass(frozen=True)
class Axis:
    """The lines in one direction.

    `groups` are the marks that share each marked line, and `planned` is where those lines were
    put, `nudges` beyond their marks. `shares` divide each interval between them.
    """

    groups: tuple[tuple[Mark, ...], ...]
    planned: Array
    nudges: Array
    shares: tuple[Array, ...]

    @classmethod
    def plan(
        cls, marks: Mapping[Mark, float], moving: Collection[Mark], size: Callable[[Array], Array]
    ) -> "Axis":
        groups: list[list[Mark]] = []
        lines: list[float] = []
        for mark in sorted(marks, key=lambda mark: round(marks[mark], 9)):
            near = bool(lines) and marks[mark] < lines[-1] + _GAP
            if near and mark not in moving and groups[-1][0] not in moving:
                groups[-1].append(mark)
            else:
                groups.append([mark])
                lines.append(lines[-1] + _GAP if near else marks[mark])
        nudges = np.array(lines) - [marks[group[0]] for group in groups]
        shares = tuple(_divide(start, end, size) for start, end in pairwise(lines))
        return cls(tuple(map(tuple, groups)), np.array(lines), nudges, shares)

    @property
    def numbers(self) -> dict[Mark, int]:
        """The number of each mark's line."""
        firsts = np.cumsum([0, *map(len, self.shares)]).tolist()
        return {mark: n for n, group in zip(firsts, self.groups, strict=True) for mark in group}

    def suits(self, marks: Mapping[Mark, float]) -> bool:
        """Whether the plan can be stretched to these marks."""
        if set(marks) != set(self.numbers):
            return False
        stretch = np.diff(self._marked(marks)) / np.diff(self.planned)
        return bool((stretch >= 1 / _MOST_STRETCH).all() and (stretch <= _MOST_STRETCH).all())

    def lines(self, marks: Mapping[Mark, float]) -> tuple[float, ...]:
        ends = self._marked(marks)
        inner = [a + (b - a) * s for (a, b), s in zip(pairwise(ends), self.shares, strict=True)]
        return tuple(np.concatenate([*inner, ends[-1:]]).tolist())

    def _marked(self, marks: Mapping[Mark, float]) -> Array:
        return self.nudges + [marks[group[0]] for group in self.groups]


@dataclass(frozen=True)
class Grid:
    """The plan of both directions: `across` from the centre line, and `down` from the surface."""

    across: Axis
    down: Axis

    @classmethod
    def plan(cls, site: Site, moving: Collection[Mark] = ()) -> "Grid":
        toes, fineness = [wall.depth for wall in site.walls.values()], site.refinement
        growth = _GROWTH if site.linear else _YIELDING_GROWTH
        # The top cells are stretched up to the opposite wall's head.
        first = min(each for each in depths(site).values() if each > _GAP)
        raised = 1 + max(float(site.height(-site.half_width)), 0.0) / first

        def width(x: Array) -> Array:
            toe = np.where(x < 0, toes[-1], toes[0])
            size = _AT_WALL * toe + growth * np.abs(np.abs(x) - site.half_width)
            for edge in _edges(site):
                size = np.minimum(size, _ALONG_WALL * toe + growth * np.abs(x - edge))
            if any(slab.bears for slab in site.slabs):
                under = np.abs(x) < site.half_width
                size = np.minimum(size, np.where(under, _UNDER_SLAB * site.half_width, np.inf))
            return size / fineness

        def height(z: Array) -> Array:
            sizes = [_AT_TOE * toe + _GROWTH * np.abs(z - toe) for toe in toes]
            sizes += [np.where(z < toe, _ALONG_WALL * toe, np.inf) for toe in toes]
            sizes += [_AT_FRONT * max(toes) + _GROWTH * np.abs(z - each) for each in _fronts(site)]
            return np.min(sizes, axis=0) / np.where(z < first, raised, 1.0) / fineness

        return cls(
            Axis.plan(distances(site), moving, width), Axis.plan(depths(site), moving, height)
        )

    def suits(self, site: Site) -> bool:
        return self.across.suits(distances(site)) and self.down.suits(depths(site))


def depths(site: Site) -> dict[Mark, float]:
    """The marks down the mesh. Those that coincide keep this order."""
    *tops, base = site.boundaries
    marks: dict[Mark, float | None] = {("layer", n): top for n, top in enumerate(tops)}
    marks |= {("support", n): each.depth for n, each in enumerate(site.members)}
    marks |= {("dig", n): stage.dig_to for n, stage in enumerate(site.stages)}
    marks |= {("fill", n): stage.fill_to for n, stage in enumerate(site.stages)}
    if site.water_table is not None and site.water_table < base:
        marks[WATER_TABLE] = site.water_table
        marks |= {("pit water", n): stage.pit_water for n, stage in enumerate(site.stages)}
        marks |= {("table", n): stage.water_table for n, stage in enumerate(site.stages)}
    marks |= {(f"depth of {e.key}", 0): e.depth or None for row in site.strips() for e in row}
    for n, seal in enumerate(site.seals):
        marks |= {("seal top", n): seal.depth, ("seal base", n): seal.depth + seal.thickness}
    for n, berm in enumerate(site.berms):
        marks |= {("berm top", n): berm.top, ("berm base", n): berm.base}
    for number, (name, wall) in enumerate(site.walls.items()):
        marks |= {(f"segment of the {name}", n): each.depth for n, each in enumerate(wall.segments)}
        marks["toe", number] = wall.depth
    marks["layer", len(tops)] = base
    return {mark: depth for mark, depth in marks.items() if depth is not None}


def distances(site: Site) -> dict[Mark, float]:
    """The marks across the mesh. Those that coincide keep this order, away from the centre."""
    sides = []
    for number, (name, wall) in enumerate(site.walls.items()):
        behind: dict[Mark, float | None] = {("wall", number): 0.0}
        for strip in (each for row in site.strips() for each in row if each.wall == number):
            behind |= {(f"near {strip.key}", 0): strip.near, (f"far {strip.key}", 0): strip.far}
        behind |= {(f"surface at the {name}", n): each[0] for n, each in enumerate(wall.surface)}
        behind["recharge", number] = site.recharge_distance
        for n, berm in enumerate(site.berms):
            behind["berm face", n] = -(berm.width + berm.foot) / 2 if berm.wall == number else None
        marks = {mark: site.x(number, each) for mark, each in behind.items() if each is not None}
        sides.append([*marks.items(), (("far", number), (1 - 2 * number) * site.extent)])
    main, *opposite = sides
    return dict([*(each for side in opposite for each in side[::-1]), (("centre", 0), 0.0), *main])


def _edges(site: Site) -> list[float]:
    """The x of each berm's face, and of the edges of named loads."""
    found = [site.x(berm.wall, -(berm.width + berm.foot) / 2) for berm in site.berms]
    return found + [site.x(e.wall, at) for e in site.loads for at in (e.near, e.far) if at]


def _fronts(site: Site) -> list[float]:
    """The depths from which excess pore pressure drains, in a skin that is thin at first."""
    found = []
    for layer, (top, base) in zip(site.layers, pairwise(site.boundaries), strict=True):
        if layer.flows(site.consolidation):
            levels = [top, base, site.water_table or 0.0, *site.floors]
            found += [z for z in levels if top <= z <= base and z < site.boundaries[-1]]
    return found


def _divide(start: float, end: float, size: Callable[[Array], Array]) -> Array:
    """Where each cell begins, as a share of the interval, so that none is much above `size`."""
    # Samples crowd towards the ends, where a long interval may have its smallest cells.
    shares = (1 - np.cos(np.linspace(0, np.pi, 201))) / 2
    middles = start + (end - start) * (shares[1:] + shares[:-1]) / 2
    cells = np.concatenate([[0.0], np.cumsum((end - start) * np.diff(shares) / size(middles))])
    count = max(math.ceil(cells[-1] - 0.25), 1)
    return np.interp(np.arange(count) * cells[-1] / count, cells, shares)
