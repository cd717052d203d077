"""The settings that every staged model of the ground shares: its strata."""

import math
from collections.abc import Iterable
from typing import Annotated, Literal, NamedTuple

from pydantic import Field

from backfem.core.errors import InputError
from backfem.core.protocols.kinds import Quantity
from backfem.core.settings import (
    Name,
    NonNegative,
    Positive,
    Real,
    Settings,
    Unit,
    numbers,
)
from backfem.fem.schema.entry import Entry
from backfem.fem.schema.soil import Angle, Soil

Length = Annotated[Positive, Unit("m")]
Distance = Annotated[NonNegative, Unit("m")]

IN_GROUND = {
    "displacement_x": Quantity("m", ("x", "y")),
    "displacement_y": Quantity("m", ("x", "y")),
    "pore_pressure": Quantity("kPa", ("x", "y")),
    "excess_pore_pressure": Quantity("kPa", ("x", "y")),
}
"""What can be read anywhere in the soil."""


class Interface(Settings):
    """The contact between a soil and each face of a wall, or other soil."""

    normal_stiffness: Annotated[Positive, Unit("kN/m³")]
    shear_stiffness: Annotated[Positive, Unit("kN/m³")]
    cohesion: Annotated[NonNegative, Unit("kPa")] | None = None
    friction: Angle | None = None
    strength_ratio: Annotated[Positive, Field(le=1)] | None = None

    @property
    def slips(self) -> bool:
        return any(each is not None for each in (self.cohesion, self.friction, self.strength_ratio))

    def fault(self, soil: Soil) -> str | None:
        if self.strength_ratio and (self.cohesion is not None or self.friction is not None):
            return "has `strength_ratio` and a strength of its own. Keep one."
        if self.strength_ratio and soil.constants.strength(0.0) is None:
            return "has a `strength_ratio`, but the soil has no strength."
        return None


class Joint(Entry, Interface):
    """A line in the ground on which the two sides can slip and part."""

    table = "interfaces"


class Drains(Settings):
    """Vertical drains, which work from the stage `from_stage`, or from the start.

    Within `smear_diameter` the soil is `smear_ratio` times less permeable.
    """

    spacing: Length
    diameter: Length
    pattern: Literal["triangular", "square"] = "triangular"
    smear_diameter: Length | None = None
    smear_ratio: Annotated[Real, Field(ge=1)] = 1.0
    from_stage: Name | None = None

    def fault(self) -> str | None:
        if self.smear_ratio != 1 and not self.smear_diameter:
            return "`smear_ratio` is given without `smear_diameter`. It is often 2 to 4 diameters."
        if not self.diameter <= (self.smear_diameter or self.diameter) < self.spacing:
            return "the drains overlap. Give, in m, `diameter` ≤ `smear_diameter` < `spacing`."
        return None

    @property
    def intake(self) -> float:
        """The flow into them from 1 m³ of soil, for a permeability and a mean head of 1 (1/m²).

        It is that of Hansbo's cylinder of soil under equal strain, with no resistance in the drain.
        """
        area = self.spacing**2 * (1.0 if self.pattern == "square" else math.sqrt(3) / 2)
        radius = math.sqrt(area / math.pi)
        well, smear = (
            each / 2 / radius for each in (self.diameter, self.smear_diameter or self.diameter)
        )

        def beyond(r: float) -> float:
            """The integral of (1 − r²)²/r, from r to the cylinder's edge."""
            return r**2 - r**4 / 4 - 0.75 - math.log(r)

        resistance = beyond(smear) + self.smear_ratio * (beyond(well) - beyond(smear))
        return 2 * (1 - well**2) / (resistance * radius**2)


class Rest(NamedTuple):
    """The vertical stress before the works, at a `place` where it is at its worst in a stratum.

    `below_top` is its depth in that stratum, or None if the start takes no K0.
    """

    place: str
    total: float
    water: float
    below_top: float | None


class Stratum(Soil):
    """A soil in the ground, where it meets water and walls."""

    permeability: Annotated[Positive, Unit("m/s")] | None = None
    permeability_ratio: Positive = 1.0
    drains: Drains | None = None
    interface: Interface | None = None

    @property
    def permeabilities(self) -> tuple[float, float]:
        """Along x and y. Where no soil has one, only their ratio counts."""
        return self.permeability_ratio * (self.permeability or 1.0), self.permeability or 1.0

    def flows(self, consolidation: bool) -> bool:
        """Whether it has an excess pore pressure that drains away with time."""
        return consolidation and bool(self.permeability) and self.drainage != "drained"

    def seeps(self, consolidation: bool) -> bool:
        """Whether steady seepage passes through it."""
        return self.flows(consolidation) or not (self.total_stress or self.drainage == "undrained")

    def fault(self) -> str | None:
        if fault := self.interface and self.interface.fault(self):
            return f"its interface {fault}"
        return (self.drains and self.drains.fault()) or super().fault()

    def check_start(self, worst: Iterable[Rest]) -> None:
        """Refuse values that contradict each other, soil that floats, and a K0 it cannot bear."""
        if fault := self.fault():
            raise InputError(fault, where=self.key())
        for place, total, water, below_top in worst:
            if (vertical := total - water) < -1e-6 * water - 1e-9:
                cause = f"the water makes the effective stress negative: {vertical:.3g} kPa {place}"
                mend = "Give the total unit weight in kN/m³, not the submerged one. Check any head."
                raise InputError(cause, mend, where=self.key("unit_weight"))
            if below_top is not None and (fault := self.rest_fault(vertical, below_top)):
                raise InputError(f"{place}, {fault}", where=self.key("k0"))

    def responses(self) -> set[str]:
        """The names of the numbers that change its laws and its K0, and nothing else."""
        tables: dict[str, Settings | None] = {"": self.constants, "interface.": self.interface}
        tables |= {f"{field.name}.": field for field in self.fields}
        own = (name for key, table in tables.items() if table for name in numbers(table, key))
        return {f"{self.name}.{name}" for name in ("k0", *own)}
