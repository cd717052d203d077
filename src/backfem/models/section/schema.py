"""The `[model]` tables of static and dynamic sections."""

import datetime
import math
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from backfem.core.errors import InputError
from backfem.core.protocols.kinds import ModelSettings, Quantity, Setup
from backfem.core.settings import Name, Real, Settings, Unit, require_unique
from backfem.fem.dynamics.damping import DampingRatio, RayleighFrequencies, require_damping
from backfem.fem.dynamics.shaking import Density, Modulus, Velocity, check_input, check_unknowns
from backfem.fem.schema.checks import (
    check_drainage,
    check_known,
    check_seepage,
    check_works,
)
from backfem.fem.schema.entry import Entry
from backfem.fem.schema.soil import Poisson
from backfem.fem.schema.strata import (
    IN_GROUND,
    Drains,
    Joint,
    Length,
    Stratum,
)
from backfem.fem.schema.structures import (
    IN_SUPPORTS,
    ON_WALLS,
    Built,
    Deck,
    OnFace,
    Operations,
    Plate,
    Prop,
    Support,
    Weight,
)

MOST_MATERIALS = 200
MOST_STAGES = 500


def _group(label: Any) -> str | int:
    if type(label) not in (str, int):
        raise ValueError(f"{label!r} is no group. Give its name in quotes, or its number.")
    return label


def _not_empty(items: tuple[Any, ...]) -> tuple[Any, ...]:
    if not items:
        raise ValueError("the list is empty. Give at least one.")
    return items


Level = Annotated[Real, Unit("m")]
Group = Annotated[str | int, BeforeValidator(_group)]
Regions = Annotated[tuple[Group, ...], AfterValidator(_not_empty)]


class SectionSettings(ModelSettings):
    """What both kinds of section have: a mesh, and the directions held on its boundaries."""

    mesh: Annotated[str, Field(min_length=1)]
    supports: dict[Name, Literal["x", "y", "xy"]]

    def mesh_path(self, folder: Path) -> Path:
        return folder / self.mesh.replace("\\", "/")

    def files(self, folder: Path) -> tuple[Path, ...]:
        from backfem.io.meshes.mesh import mesh_files

        return mesh_files(self.mesh_path(folder))

    def check(self, setup: Setup) -> None:
        # Building checks the geometry, and leaves all assembly to the first run.
        self.build(setup)


class RegionDrains(Drains):
    """Drains in some `regions` of their material, or in all of it."""

    regions: Regions | None = None


class StaticMaterial(Stratum):
    """A soil, and the regions of the mesh that it fills."""

    table = "materials"

    regions: tuple[Group, ...] = ()
    drains: RegionDrains | None = None


class SectionStage(Operations):
    """One of `stages`. A `pressure` (kPa, by boundary) stays until a later stage changes it."""

    date: datetime.date | None = None
    remove: tuple[Group, ...] = ()
    add: tuple[Group, ...] = ()
    pressure: dict[Name, Real] = Field(default_factory=dict)
    fill: dict[Name, Name] = Field(default_factory=dict)
    water_level: Level | None = None
    pit_water: Level | None = None
    heads: dict[Name, Level] = Field(default_factory=dict)


class SectionWall(Entry, Plate):
    """A wall on a `line` of the mesh. Depths along it count from its higher end."""

    table = "walls"

    line: Group


class SectionJoint(Joint):
    """An interface on a `line` inside the mesh."""

    line: Group


class SectionLoad(Weight):
    """A load on a `line` of the mesh, at the surface or inside the soil."""

    line: Group


class Placed(Support):
    """A straight support between two `ends`, or those of a `line` of the mesh."""

    line: Group | None = None
    ends: tuple[tuple[Real, Real], tuple[Real, Real]] | None = None

    @model_validator(mode="after")
    def _has_one_place(self) -> Self:
        if (self.line is None) == (self.ends is None):
            raise ValueError("its place is not clear. Give either its `line` or its two `ends`.")
        return self


class SectionStrut(Prop, Placed):
    """An end that is on no wall is fixed."""


class SectionSlab(Deck, Placed):
    """An end that is on no wall is on a line of symmetry."""

    @model_validator(mode="after")
    def _bears_on_a_line(self) -> Self:
        if self.bears and self.line is None:
            raise ValueError("a slab that bears lies on the mesh. Give its `line`, not its `ends`.")
        return self


class SectionAnchor(Placed):
    """It is grouted over the `bond_length` at its far end."""

    table = "anchors"

    bond_length: Length


class OnWall(OnFace):
    """Which wall a sensor reads."""

    wall: Name | None = None


class StaticSchema(Built, SectionSettings):
    """The keys of a static section."""

    layout: ClassVar[Literal["staged", "record", "table"]] = "staged"
    quantities: ClassVar[Mapping[str, Quantity]] = (
        IN_GROUND | ON_WALLS | IN_SUPPORTS | {"heave": Quantity("m", ("x",))}
    )
    place: ClassVar[type[Settings]] = OnWall

    water_level: Level | None = None
    initial_stress: Literal["gravity", "k0"] | None = None
    heads: dict[Name, Level] = Field(default_factory=dict)
    drained: tuple[Group, ...] | None = None
    pressure: dict[Name, Real] = Field(default_factory=dict)
    impermeable: tuple[Group, ...] = ()
    loads: Annotated[tuple[SectionLoad, ...], Field(max_length=100)] = ()
    walls: tuple[SectionWall, ...] = ()
    interfaces: tuple[SectionJoint, ...] = ()
    struts: tuple[SectionStrut, ...] = ()
    slabs: tuple[SectionSlab, ...] = ()
    anchors: tuple[SectionAnchor, ...] = ()
    materials: Annotated[
        tuple[StaticMaterial, ...], Field(max_length=MOST_MATERIALS), AfterValidator(_not_empty)
    ]
    stages: Annotated[
        tuple[SectionStage, ...], Field(max_length=MOST_STAGES), AfterValidator(_not_empty)
    ]

    @model_validator(mode="after")
    def _names_differ(self) -> Self:
        require_unique((each.name for each in self.materials), "materials")
        check_drainage(self.materials, self)
        self.moments()
        require_unique((each.name for each in self.walls), "walls")
        require_unique((each.name for each in self.interfaces), "interfaces")
        check_works(self, {each.name: each for each in self.walls})
        fills = {name for stage in self.stages for name in stage.fill.values()}
        for each in self.materials:
            if not (each.regions or each.name in fills):
                raise InputError("it is nowhere", "Give at least one.", where=each.key("regions"))
            if each.interface and not self.walls:
                raise InputError(
                    "the section has no wall",
                    "Put it on a line, in [[model.interfaces]].",
                    where=each.key("interface"),
                )
            if each.k0 and self.initial_stress == "gravity":
                cause = "a start under gravity finds its own K0"
                raise InputError(cause, 'Set initial_stress = "k0".', where=each.key("k0"))
        for stage in self.stages:
            for key in ("water_level", "pit_water") if self.water_level is None else ():
                if getattr(stage, key) is not None:
                    mend = "Give the first `water_level` in [model]."
                    raise InputError("the ground has no water", mend, where=stage.key(key))
        if self.has_seepage and self.water_level is None:
            raise InputError(
                "there are `heads`, but it is missing", "Add it.", where="model.water_level"
            )
        if self.has_seepage:
            check_seepage([e for e in self.materials if e.regions], self.consolidation)
        return self

    @property
    def strata(self) -> tuple[StaticMaterial, ...]:
        return self.materials

    @property
    def members(self) -> tuple[SectionStrut | SectionSlab | SectionAnchor, ...]:
        """Those that hold the walls."""
        return (*self.struts, *self.slabs, *self.anchors)

    @property
    def linear(self) -> bool:
        return super().linear and not any(each.slips for each in self.interfaces)

    @property
    def has_seepage(self) -> bool:
        return bool(self.heads) or any(e.heads or e.pit_water is not None for e in self.stages)

    @property
    def meant_to_consolidate(self) -> bool:
        permeable = any(each.permeability and not each.drainage for each in self.materials)
        idle = self.drained is not None or (permeable and not self.has_seepage)
        return idle or super().meant_to_consolidate

    @property
    def starts_at_rest(self) -> bool:
        """By default, where a soil has a `k0`, or a memory of stress that needs one."""
        needed = any(each.k0 or each.law == "hardening-soil" for each in self.materials)
        return self.initial_stress == "k0" if self.initial_stress else needed

    def check(self, setup: Setup) -> None:
        check_known(setup.unknowns, self)
        check_drainage(self.materials, self)
        super().check(setup)


class DynamicMaterial(Settings):
    """A linear, damped soil, and the regions of the mesh that it fills."""

    name: Name
    regions: Regions
    density: Density
    E: Modulus | None = None
    vs: Velocity | None = None
    nu: Poisson
    damping: DampingRatio | None = None

    @model_validator(mode="after")
    def _has_one_stiffness(self) -> Self:
        if (self.E is None) == (self.vs is None):
            cause = "it has no stiffness" if self.E is None else "it has both E and vs"
            raise ValueError(f"{cause}. Give one of E (kPa) and vs (m/s).")
        return self

    @property
    def modulus(self) -> float:
        """The shear modulus (kPa)."""
        if self.E is not None:
            return self.E / (2 * (1 + self.nu))
        assert self.vs is not None
        return self.density * self.vs**2

    @property
    def velocity(self) -> float:
        """The shear-wave velocity (m/s)."""
        return math.sqrt(self.modulus / self.density)


class Bedrock(Settings):
    """The half-space below a level `boundary`, which absorbs waves under an outcrop input."""

    boundary: Group = "base"
    vs: Velocity
    density: Density
    nu: Poisson = 0.25


class Point(Settings):
    """Where a sensor is: x and y, in the mesh's coordinates."""

    point: tuple[Real, Real]


class DynamicSchema(SectionSettings):
    """The keys of a dynamic section."""

    layout: ClassVar[Literal["staged", "record", "table"]] = "record"
    quantities: ClassVar[Mapping[str, Quantity]] = {
        "acceleration_x": Quantity("m/s2"),
        "acceleration_y": Quantity("m/s2"),
    }
    place: ClassVar[type[Settings]] = Point

    materials: Annotated[
        tuple[DynamicMaterial, ...], Field(max_length=MOST_MATERIALS), AfterValidator(_not_empty)
    ]
    damping: DampingRatio | None = None
    rayleigh: RayleighFrequencies | None = None
    tied: tuple[Group, Group] | None = None
    bedrock: Bedrock | None = None
    tolerance: Annotated[Real, Field(ge=1e-6, le=0.1)] = 0.005

    @model_validator(mode="after")
    def _materials_are_complete(self) -> Self:
        require_unique((each.name for each in self.materials), "materials")
        own = {each.name: each.damping for each in self.materials}
        require_damping(own, self.damping, "material")
        return self

    @property
    def ratios(self) -> list[float]:
        """Each material's damping ratio."""
        shared = self.damping or 0.0
        return [shared if each.damping is None else each.damping for each in self.materials]

    def check(self, setup: Setup) -> None:
        check_input(setup.excitation, self.bedrock is not None, "a dynamic section")
        idle = {"tolerance": "this is a setting of the solver, and no property of the ground"}
        own_damping = all(each.damping is not None for each in self.materials)
        check_unknowns(setup, own_damping, self.bedrock is not None, idle)
        super().check(setup)
