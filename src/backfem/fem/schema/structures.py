"""The settings of walls and their supports, and of the stages that put them in."""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Annotated, Literal, NamedTuple, Self

from pydantic import Field, StrictBool, model_validator

from backfem.core.data.observations import Sensor
from backfem.core.errors import InputError
from backfem.core.protocols.kinds import Quantity
from backfem.core.settings import (
    Name,
    NonNegative,
    Positive,
    Real,
    Settings,
    Unit,
    position,
    require_unique,
)
from backfem.core.types import Values
from backfem.fem.schema.entry import Entry
from backfem.fem.schema.strata import Distance, Length, Stratum
from backfem.fem.schema.timeline import Period, Timed

Bending = Annotated[Positive, Unit("kN·m²/m")]
Axial = Annotated[Positive, Unit("kN/m")]
Rate = Annotated[Positive, Unit("kN/m/m")]
SelfWeight = Annotated[NonNegative, Unit("kN/m²")]

ON_WALLS = {
    "wall_deflection": Quantity("m", ("depth",)),
    "wall_moment": Quantity("kNm/m", ("depth",)),
    "wall_shear": Quantity("kN/m", ("depth",)),
    "earth_pressure": Quantity("kPa", ("depth",)),
    "water_pressure": Quantity("kPa", ("depth",)),
}
IN_SUPPORTS = {
    "strut_force": Quantity("kN/m", ("strut",), named=True),
    "anchor_force": Quantity("kN/m", ("anchor",), named=True),
}


class Segment(Settings):
    """Another stiffness of a wall, from `depth` down."""

    name: Name
    depth: Length
    EI: Bending
    EA: Axial | None = None


class Toe(Settings):
    """End bearing: a spring under the toe, on soil of this `width`, that yields at `capacity`."""

    width: Length
    stiffness: Rate
    capacity: Axial | None = None


class Plate(Settings):
    """An elastic wall. Values are for one metre of its length."""

    EI: Bending
    EA: Axial
    weight: SelfWeight = 0.0
    hoop_stiffness: Annotated[NonNegative, Unit("kN/m")] | None = None
    segments: tuple[Segment, ...] = ()
    toe: Toe | None = None


class Support(Entry):
    """A spring that holds a wall. Values are along it, for one metre of wall."""

    stiffness: Rate
    preload: Annotated[NonNegative, Unit("kN/m")] = 0.0


class Prop(Support):
    """A support in compression, which bears once a `gap` has closed."""

    table = "struts"

    carries_tension: StrictBool = False
    gap: Distance = 0.0
    expansion: Annotated[NonNegative, Field(lt=1e-3), Unit("1/°C")] = 1.2e-5

    @model_validator(mode="after")
    def _gap_is_open(self) -> Self:
        if self.gap and (self.preload or self.carries_tension):
            raise ValueError(
                "a support with a preload, or one that is tied, has no `gap`. Drop one."
            )
        return self


class Deck(Prop):
    """A slab. With `EI` it is fixed to the wall; `span` is to a first row of columns.

    One that `bears` lies on the soil, and takes the pressure of the water under it.
    """

    table = "slabs"

    carries_tension: StrictBool = True
    weight: SelfWeight = 0.0
    EI: Bending | None = None
    span: Length | None = None
    bears: StrictBool = False
    pinned: StrictBool = False
    watertight: StrictBool = True

    @model_validator(mode="after")
    def _bearing_is_clear(self) -> Self:
        if self.bears and (self.span or not self.EI):
            raise ValueError("a slab that bears bends between the walls. Give `EI`, and no `span`.")
        if not self.bears and (self.pinned or not self.watertight):
            raise ValueError(
                "`pinned` and `watertight` are for a slab with bears = true. Add that."
            )
        return self


class Laid(NamedTuple):
    """Whether a slab that bears stands, and holds water back, at the start and after each stage."""

    stands: tuple[bool, ...]
    sealed: tuple[bool, ...]


class OnFace(Settings):
    """Which face of a wall a sensor reads, and any `slab` that it reads in the wall's place."""

    face: Literal["back", "front"] = "back"
    slab: Name | None = None


def check_sensor(sensor: Sensor, supports: Sequence[Support], idle: Sequence[str]) -> None:
    """The names that it gives. `idle` are the model's own keys that it has no use for."""
    where, place = f'observations["{sensor.name}"]', sensor.place or OnFace()
    idle = [*idle, *["face"] * (sensor.quantity not in ("earth_pressure", "water_pressure"))]
    idle += ["slab"] * (sensor.quantity not in ON_WALLS)
    for key in sorted(place.model_fields_set.intersection(idle)):
        raise InputError("this quantity has none", "Remove it.", where=f"{where}.{key}")
    if place.slab:
        names = (each.name for each in bearing(supports))
        position(place.slab, names, "slab that bears", f"{where}.slab")
    kind = sensor.quantity.removesuffix("_force")
    for label in sensor.labels:
        names = (each.name for each in supports if isinstance(each, Prop) == (kind == "strut"))
        position(label, names, kind, where)


def bearing(supports: Sequence[Support]) -> list[Deck]:
    return [each for each in supports if isinstance(each, Deck) and each.bears]


class Weight(Entry):
    """A vertical load, for each square metre in plan. An `existing` one acts before the works."""

    table = "loads"

    pressure: Annotated[NonNegative, Unit("kPa")]
    existing: StrictBool = False


def preloaded(supports: Sequence[Support], values: Values) -> frozenset[int]:
    """The numbers of those that are jacked, or may be at other values."""
    return frozenset(
        n for n, e in enumerate(supports) if e.preload or f"{e.name}.preload" in values
    )


class Operations(Period):
    """What a stage does to walls, supports and loads. Each table goes by names, and stays."""

    install: tuple[Name, ...] = ()
    apply: tuple[Name, ...] = ()
    lift: tuple[Name, ...] = ()
    seal: tuple[Name, ...] = ()
    temperature: dict[Name, Annotated[Real, Field(ge=-200, le=200)]] = Field(default_factory=dict)
    wall_stiffness: dict[Name, Positive] = Field(default_factory=dict)

    if TYPE_CHECKING:

        @property
        def remove(self) -> Sequence[str | int]: ...


class Built(Timed):
    """The keys of any works in the ground."""

    geometry: Literal["plane-strain", "axisymmetric"] = "plane-strain"
    water_unit_weight: Annotated[Positive, Unit("kN/m³")] = 9.81

    if TYPE_CHECKING:

        @property
        def stages(self) -> Sequence[Operations]: ...

        @property
        def loads(self) -> Sequence[Weight]: ...

        @property
        def strata(self) -> Sequence[Stratum]: ...

    @property
    def axisymmetric(self) -> bool:
        return self.geometry == "axisymmetric"

    def in_place(self, supports: Sequence[Support]) -> Iterator[tuple[int, ...]]:
        """The numbers of the supports that stand, at the start and after each stage."""
        names, standing = [each.name for each in supports], list[str]()
        yield ()
        for stage in self.stages:
            standing = [name for name in (*standing, *stage.install) if name not in stage.remove]
            yield tuple(map(names.index, standing))

    def laid(self, supports: Sequence[Support]) -> tuple[Laid, ...]:
        """For each slab that bears. It is sealed by a stage's `seal`, or else from the first."""
        found = []
        for deck in bearing(supports):
            stands = tuple(supports.index(deck) in row for row in self.in_place(supports))
            first = next((n for n, e in enumerate(self.stages, 1) if deck.name in e.seal), 0)
            sealed = (each and deck.watertight and n >= first for n, each in enumerate(stands))
            found.append(Laid(stands, tuple(sealed)))
        return tuple(found)

    def acting(self) -> Iterator[tuple[int, ...]]:
        """The numbers of the loads that act, at the start and after each stage."""
        names = [each.name for each in self.loads]
        acting = [each.name for each in self.loads if each.existing]
        yield tuple(map(names.index, acting))
        for stage in self.stages:
            acting = [name for name in (*acting, *stage.apply) if name not in stage.lift]
            yield tuple(map(names.index, acting))

    def check_loads(self) -> None:
        require_unique(names := [each.name for each in self.loads], "loads")
        acting = {each.name for each in self.loads if each.existing}
        for stage in self.stages:
            for key, state in (("apply", "acts already"), ("lift", "does not act")):
                for name in getattr(stage, key):
                    position(name, names, "load", where := stage.key(key))
                    if (name in acting) == (key == "apply"):
                        mend = "Take it out of this stage."
                        raise InputError(f'"{name}" {state}', mend, where=where)
                    acting ^= {name}

    def kept(self, table: str, name: str, first: float) -> list[float]:
        """An entry of the stages' `table`, at the start and after each stage."""
        values = [first]
        for stage in self.stages:
            values.append(getattr(stage, table).get(name, values[-1]))
        return values

    def check_members(self, supports: Sequence[Support], walls: dict[str, Plate]) -> None:
        """Names, and the order of work. No unknown can change these."""
        require_unique((each.name for each in supports), "struts or anchors")
        names, used, standing = [each.name for each in supports], set[str](), set[str]()
        for stage in self.stages:
            for name in (str(each) for each in stage.remove if each in names):
                if name not in standing:
                    cause = f'"{name}" is not in place when this stage begins'
                    mend = "Install it in an earlier stage, and remove it once."
                    raise InputError(cause, mend, where=stage.key("remove"))
                standing.remove(name)
            for name in stage.install:
                position(name, names, "strut, slab or anchor", stage.key("install"))
                if name in used:
                    mend = "Install it once. One that is put back needs a name of its own."
                    raise InputError(
                        f'"{name}" is installed twice', mend, where=stage.key("install")
                    )
                used.add(name)
                standing.add(name)
            props = [e.name for e in supports if isinstance(e, Prop) and e.name in standing]
            for name in stage.temperature:
                position(name, props, "standing strut or slab", stage.key("temperature"))
            tight = [e.name for e in bearing(supports) if e.watertight and e.name in standing]
            for name in stage.seal:
                position(name, tight, "standing, watertight slab that bears", stage.key("seal"))
            for name in stage.wall_stiffness:
                position(name, walls, "wall", stage.key("wall_stiffness"))
        require_unique([*walls, *(each.name for each in bearing(supports))], "walls or slabs")
        for name, plate in walls.items():
            require_unique((each.name for each in plate.segments), "segments of a wall")
            if plate.hoop_stiffness is not None and not self.axisymmetric:
                mend = 'Remove it, or set geometry = "axisymmetric".'
                raise InputError(f'"{name}" is straight, and has no `hoop_stiffness`', mend)
        for deck in (each for each in supports if isinstance(each, Deck)):
            if self.axisymmetric and not (deck.span or deck.bears) and (deck.EI or deck.weight):
                mend = "Give the `span` of the ring that the wall carries, or bears = true."
                raise InputError("a suspended round slab is not modelled", mend, where=deck.key())
