"""What an excavation is made of: its ground, walls, supports, loads and stages."""

import datetime
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import accumulate
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field, model_validator

from backfem.core.settings import Name, NonNegative, Real, Settings, Unit
from backfem.core.types import Array
from backfem.fem.schema.entry import Entry
from backfem.fem.schema.soil import Angle
from backfem.fem.schema.strata import Distance, Length, Rest, Stratum
from backfem.fem.schema.structures import (
    Built,
    Deck,
    OnFace,
    Operations,
    Plate,
    Prop,
    Support,
    Weight,
)
from backfem.fem.schema.timeline import Date
from backfem.models.excavation.datum import in_depths

Depth = Annotated[Real, Unit("m")]
"""Of a head of water, which may be above the ground."""

Pressure = Annotated[NonNegative, Unit("kPa")]


class Sided(Settings):
    side: Literal["main", "opposite"] = "main"

    @property
    def wall(self) -> int:
        """The number of its wall."""
        return int(self.side == "opposite")


class Place(OnFace, Sided):
    """Which wall a sensor reads or is measured from."""


class Wall(Plate):
    """An elastic wall from the surface down. `surface` has distances behind it, and heights."""

    depth: Length
    surface: Annotated[tuple[tuple[Distance, Real], ...], Field(max_length=50)] = ()


class Layer(Stratum):
    """A level layer of soil. An aquifer may have a `head` of its own."""

    table = "layers"

    thickness: Length
    head: Depth | None = None


class Seal(Stratum):
    """Treated ground across the pit, from `depth` down."""

    table = "seals"

    depth: Distance
    thickness: Length


class Fill(Stratum):
    """Drained soil that a stage puts back."""

    table = "fills"


class Strut(Prop):
    """A level prop across the pit. Its stiffness is that of half its length."""

    depth: Distance


class Slab(Deck, Strut):
    """A floor or roof across the pit."""


class Anchor(Support, Sided):
    """A tendon from the wall to a grouted length in the ground, `angle` below the horizontal."""

    table = "anchors"

    depth: Distance
    angle: Angle
    free_length: Length
    bond_length: Length

    def reach(self, along: float) -> tuple[float, float]:
        """The distance behind the wall, and the depth, this far (m) along the anchor."""
        angle = math.radians(self.angle)
        return along * math.cos(angle), self.depth + along * math.sin(angle)


class Berm(Entry, Sided):
    """Soil left against a wall, from the depth `top`, where it is `width` wide, to `base`."""

    table = "berms"

    top: Distance
    base: Length
    width: Length
    slope: NonNegative

    @property
    def foot(self) -> float:
        """Its width at its base."""
        return self.width + self.slope * (self.base - self.top)


class Load(Weight, Sided):
    """A pressure on a strip behind a wall, at the surface or at a founding `depth`."""

    near: Distance | None = None
    far: Length | None = None
    depth: Distance | None = None


class Work(Operations):
    """What is done in one stage."""

    start: Date | None = None
    dig_log: dict[datetime.date, Real] = Field(default_factory=dict)
    remove: tuple[Name, ...] = ()
    dig_to: Distance | None = None
    fill: Name | None = None
    fill_to: Distance | None = None
    pit_water: Distance | None = None
    water_table: Distance | None = None
    heads: dict[Name, Depth] = Field(default_factory=dict)
    wells: dict[Name, Depth] | None = None
    surcharge: Pressure | None = None
    surcharge_from: Distance | None = None
    surcharge_to: Length | None = None
    opposite_surcharge: Pressure | None = None
    opposite_surcharge_from: Distance | None = None
    opposite_surcharge_to: Length | None = None


@dataclass(frozen=True)
class Strip:
    """A load or a stage's surcharge. `key` says where the case has it."""

    name: str
    key: str
    wall: int
    pressure: float
    near: float | None
    far: float | None
    depth: float | None = None


SURCHARGES = ("surcharge", "opposite_surcharge")


class Site(Built):
    """The whole excavation. Depths count down from the original surface at the main wall."""

    half_width: Length
    extent: Length
    ground_level: Annotated[Real, Unit("m")] | None = None
    water_table: Distance | None = None
    recharge_distance: Length | None = None
    refinement: Annotated[Real, Field(ge=0.25, le=8)] = 1.0
    wall: Wall
    opposite_wall: Wall | None = None
    layers: Annotated[tuple[Layer, ...], Field(min_length=1, max_length=100)]
    seals: tuple[Seal, ...] = ()
    fills: tuple[Fill, ...] = ()
    struts: tuple[Strut, ...] = ()
    slabs: tuple[Slab, ...] = ()
    anchors: tuple[Anchor, ...] = ()
    berms: tuple[Berm, ...] = ()
    loads: Annotated[tuple[Load, ...], Field(max_length=100)] = ()
    stages: Annotated[tuple[Work, ...], Field(min_length=1, max_length=100)]

    @model_validator(mode="before")
    @classmethod
    def _levels_as_depths(cls, table: Any) -> Any:
        return in_depths(table) if isinstance(table, dict) else table

    @property
    def walls(self) -> dict[str, Wall]:
        """The main wall stands at x = `half_width`, and the opposite one at minus that."""
        both = {"wall": self.wall, "opposite_wall": self.opposite_wall}
        return {name: wall for name, wall in both.items() if wall}

    @property
    def members(self) -> tuple[Strut | Anchor, ...]:
        return (*self.struts, *self.slabs, *self.anchors)

    @property
    def strata(self) -> tuple[Stratum, ...]:
        return (*self.layers, *self.seals, *self.fills)

    @property
    def boundaries(self) -> list[float]:
        """The depth of the top of each layer, and then of the base."""
        return list(accumulate((layer.thickness for layer in self.layers), initial=0.0))

    @property
    def floors(self) -> list[float]:
        """The depth of the pit at the end of each stage."""
        floors = [0.0]
        for stage in self.stages:
            floors.append(
                next(e for e in (stage.fill_to, stage.dig_to, floors[-1]) if e is not None)
            )
        return floors[1:]

    @property
    def settles(self) -> bool:
        """Whether the K0 stress is out of balance before any work."""
        sloping = any(wall.surface for wall in self.walls.values())
        return sloping or bool(self.seals) or any(load.existing for load in self.loads)

    @property
    def rooms(self) -> dict[str, float]:
        """How far from a wall these can be read: behind it, and in front of it."""
        behind, across = self.extent - self.half_width, len(self.walls) * self.half_width
        return {"settlement": behind, "heave": across}

    def x(self, wall: int, behind: Any) -> Any:
        """Of places this far behind a wall."""
        return (1 - 2 * wall) * (self.half_width + behind)

    def height(self, x: Array | float) -> Array:
        """Of the original surface. Across the pit it runs straight from one wall to the other."""
        corners = {self.half_width: 0.0, -self.half_width: 0.0}
        for number, wall in enumerate(self.walls.values()):
            corners |= {self.x(number, behind): height for behind, height in wall.surface}
        return np.asarray(np.interp(x, *np.transpose(sorted(corners.items()))))

    def strips(self) -> Iterator[list[Strip]]:
        """Those that act at the start and after each stage. A surcharge replaces the one before."""
        loads = [
            Strip(e.name, e.key(), e.wall, e.pressure, e.near, e.far, e.depth) for e in self.loads
        ]
        (first, *later), surcharges = self.acting(), dict[str, Strip]()
        yield [loads[number] for number in first]
        for stage, acting in zip(self.stages, later, strict=True):
            for wall, key in enumerate(SURCHARGES):
                if (pressure := getattr(stage, key)) is not None:
                    edges = getattr(stage, f"{key}_from"), getattr(stage, f"{key}_to")
                    surcharges[key] = Strip("surcharge", stage.key(key), wall, pressure, *edges)
            yield [*(loads[number] for number in acting), *surcharges.values()]

    def head_profile(
        self, boundaries: Sequence[float], table: float, heads: Mapping[str, float]
    ) -> tuple[Array, Array]:
        """Depths far from the pit, and the depth of the water's head at each.

        Water leaks up or down between the `table` and each layer that has a head, its own or one
        of `heads`. A layer that passes no water takes all the difference.
        """
        passing = [e.permeabilities[1] * e.seeps(self.consolidation) for e in self.layers]
        tightest = 1e-6 * min((each for each in passing if each), default=1.0)
        resistance = np.cumsum([0.0, *np.diff(boundaries) / np.maximum(passing, tightest)])
        depths, known = np.union1d(boundaries, [table]), {table: table}
        for number, layer in enumerate(self.layers):
            if (head := heads.get(layer.name, layer.head)) is not None:
                known |= dict.fromkeys(boundaries[number : number + 2], head)
        at, held = (np.interp(each, boundaries, resistance) for each in (depths, sorted(known)))
        return depths, np.interp(at, held, [known[each] for each in sorted(known)])

    def worst_at_rest(self) -> dict[int, list[Rest]]:
        """In each layer. Stress is linear between these depths, so one of them is the worst."""
        bounds, found = self.boundaries, {}
        table = bounds[-1] if self.water_table is None else self.water_table
        profile, weight = self.head_profile(bounds, table, {}), 0.0
        for number, (layer, top) in enumerate(zip(self.layers, bounds, strict=False)):
            below = np.clip([0.0, table - top, np.inf], 0.0, layer.thickness)
            heights = np.maximum(top + below - np.interp(top + below, *profile), 0.0)
            stresses = weight + layer.unit_weight * below, self.water_unit_weight * heights
            found[number] = list(map(Rest, (f"at {top + e:g} m" for e in below), *stresses, below))
            weight += layer.unit_weight * layer.thickness
        return found
