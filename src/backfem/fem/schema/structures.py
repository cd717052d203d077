"""The settings of walls and their supports, and of the stages that put them in."""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Annotated, Literal, NamedTuple, Self

from pydantic import Field, StrictBool, model_validator

from backfem.core.protocols.kinds import Quantity
from backfem.core.settings import (
    Name,
    NonNegative,
    Positive,
    Real,
    Settings,
    Unit,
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

    def meets(self, other: "Laid") -> bool:
        """Whether the two ever stand at once."""
        return any(map(all, zip(self.stands, other.stands, strict=True)))


class OnFace(Settings):
    """Which face of a wall a sensor reads, and any `slab` that it reads in the wall's place."""

    face: Literal["back", "front"] = "back"
    slab: Name | None = None

    @property
    def leading_columns(self) -> tuple[str, ...]:
        return ("distance",) if self.slab else ()


class Weight(Entry):
    """A vertical load, for each square metre in plan. An `existing` one acts before the works."""

    table = "loads"

    pressure: Annotated[NonNegative, Unit("kPa")]
    existing: StrictBool = False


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
        def members(self) -> Sequence[Support]: ...

    @property
    def axisymmetric(self) -> bool:
        return self.geometry == "axisymmetric"

    @property
    def linear(self) -> bool:
        """Whether no soil can yield and no interface can slip."""
        return all(e.linear and not (e.interface and e.interface.slips) for e in self.strata)

    @property
    def bearing(self) -> list[Deck]:
        """The slabs that bear."""
        return [each for each in self.members if isinstance(each, Deck) and each.bears]

    def preloaded(self, values: Values) -> frozenset[int]:
        """The numbers of the supports that are jacked, or may be at other values."""
        numbered = enumerate(self.members)
        return frozenset(n for n, e in numbered if e.preload or f"{e.name}.preload" in values)

    def in_place(self) -> Iterator[tuple[int, ...]]:
        """The numbers of the supports that stand, at the start and after each stage."""
        return self._through(self.members, [], "install", "remove")

    def laid(self) -> tuple[Laid, ...]:
        """For each slab that bears. It is sealed by a stage's `seal`, or else from the first."""
        found = []
        for deck in self.bearing:
            stands = tuple(self.members.index(deck) in row for row in self.in_place())
            first = next((n for n, e in enumerate(self.stages, 1) if deck.name in e.seal), 0)
            sealed = (each and deck.watertight and n >= first for n, each in enumerate(stands))
            found.append(Laid(stands, tuple(sealed)))
        return tuple(found)

    def acting(self) -> Iterator[tuple[int, ...]]:
        """The numbers of the loads that act, at the start and after each stage."""
        return self._through(
            self.loads, [e.name for e in self.loads if e.existing], "apply", "lift"
        )

    def kept(self, table: str, name: str, first: float) -> list[float]:
        """An entry of the stages' `table`, at the start and after each stage."""
        values = [first]
        for stage in self.stages:
            values.append(getattr(stage, table).get(name, values[-1]))
        return values

    def _through(
        self, entries: Sequence[Entry], now: list[str], put: str, take: str
    ) -> Iterator[tuple[int, ...]]:
        names = [each.name for each in entries]
        yield tuple(map(names.index, now))
        for stage in self.stages:
            now = [
                name for name in (*now, *getattr(stage, put)) if name not in getattr(stage, take)
            ]
            yield tuple(map(names.index, now))
