"""The settings of one soil, shared by every static model of the ground."""

import math
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, ValidationError, model_validator
from pydantic.json_schema import SkipJsonSchema

from backfem.core.data.fields import RandomField
from backfem.core.diagnostics import Diagnostic
from backfem.core.errors import InputError, ModelFailure, choose_from
from backfem.core.settings import Inline, NonNegative, Positive, Settings, Unit
from backfem.core.types import Array
from backfem.fem.laws.law import LAWS, Law, LawSettings
from backfem.fem.laws.settings import Angle, CoulombSettings, Poisson
from backfem.fem.schema.entry import Entry

__all__ = ["Angle", "Poisson", "Soil", "SoilLaw"]

_TOTAL_STRESS_NU = 0.495
_ROUNDING = 1e-9


class SoilLaw(Settings):
    """The name of a law, and its `constants`, whose keys are written beside the table's own."""

    law: str = "elastic"
    constants: Annotated[LawSettings, Inline()]

    @model_validator(mode="before")
    @classmethod
    def _gather_constants(cls, table: Any) -> Any:
        if not isinstance(table, dict):
            return table
        law = table.get("law", "mohr-coulomb" if "su" in table else "elastic")
        defaults = {"nu": _TOTAL_STRESS_NU} if "su" in table and "drainage" not in table else {}
        try:
            schema = LAWS.load(str(law))
        except InputError as error:
            raise _refusal("law", str(error)) from None
        own = [key for key in cls.model_fields if key not in ("constants", "fields")]
        for key in table:
            if key not in own and key not in schema.model_fields:
                raise _refusal(key, _stray(key, [*own, *schema.model_fields]))
        given = {k: v for k, v in (defaults | table).items() if k in schema.model_fields}
        kept = {key: value for key, value in table.items() if key in own}
        return kept | {"law": law, "constants": schema.model_validate(given)}

    @model_validator(mode="after")
    def _check_soil(self) -> Self:
        if fault := self.fault():
            raise ValueError(fault)
        return self

    @property
    def linear(self) -> bool:
        return self.constants.linear

    @property
    def has_su(self) -> bool:
        return getattr(self.constants, "su", None) is not None

    def fault(self) -> str | None:
        """The cause and the mend, if the values contradict each other."""
        return self.constants.fault()


class Soil(Entry, SoilLaw):
    """A soil's weight, stiffness and strength. Gradients count from the soil's own top."""

    unit_weight: Annotated[NonNegative, Unit("kN/m³")]
    k0: Positive | None = None
    drainage: Literal["drained", "undrained"] | None = None
    fields: SkipJsonSchema[tuple[RandomField, ...]] = Field((), exclude=True)
    """Set from `correlation_length` under [parameters], and never written in [model]."""

    @property
    def total_stress(self) -> bool:
        return self.has_su and self.drainage is None

    def fault(self) -> str | None:
        if self.has_su and self.drainage == "drained":
            return "a drained soil has no `su`. Give `friction` and `cohesion` in its place."
        return super().fault()

    def at_rest_ratio(self, vertical: Array | float) -> Array:
        """K0 under this effective vertical stress, compression positive."""
        return np.broadcast_to(self.k0 or self.constants.at_rest(vertical), np.shape(vertical))

    def rest_fault(self, vertical: float, below_top: float) -> str | None:
        """The cause and the mend, if K0 puts the stress outside the yield surface."""
        strength = self.constants.strength(below_top)
        if strength is None or vertical <= 0:
            return None
        angle, k0 = math.radians(strength[1]), float(self.at_rest_ratio(vertical))
        sine, bond = math.sin(angle), 2 * float(strength[0]) * math.cos(angle) / vertical
        low, high = (1 - sine - bond) / (1 + sine), (1 + sine + bond) / (1 - sine)
        if low - _ROUNDING <= k0 <= high + _ROUNDING:
            return None
        return (
            f"K0 = {k0:.3g} is outside the yield surface."
            f" Give a `k0` from {max(low, 0):.3g} to {high:.3g}, or more strength."
        )

    def law_at(self, depth: Array, points: Array | None = None) -> Law:
        """The law at these depths (m) below the top of this soil, and at these x and y."""
        if fault := self.fault():
            raise ModelFailure(f'soil "{self.name}": {fault}')
        return self.constants_at(points).build(np.ravel(depth))

    def constants_at(self, points: Array | None) -> LawSettings:
        """With an array over these points for each value that is a random field."""
        varied: dict[str, Array] = {}
        for field in self.fields:
            assert points is not None
            factors, keys = field.factors(points), (field.name, f"{field.name}_gradient")
            varied |= {
                k: factors * getattr(self.constants, k) for k in keys if hasattr(self.constants, k)
            }
        return self.constants.model_copy(update=varied) if varied else self.constants

    def cautions(self) -> list[str]:
        """Warnings about values that have no effect, or a doubtful one."""
        found, constants = list(self.constants.cautions(self.name)), self.constants
        if self.total_stress and isinstance(constants, CoulombSettings) and constants.nu < 0.45:
            words = (
                f'"{self.name}" is undrained, yet nu = {constants.nu:g} lets it change its volume.'
                " Leave `nu` out, and give the undrained modulus as `E`."
            )
            found.append(Diagnostic("compressible-undrained", words, about=self.name))
        return found


def _stray(key: str, known: list[str]) -> str:
    """What to say of a key that neither the table nor its law has."""
    loading = (each.kind for each in LAWS.installed() if each.loads)
    if laws := [f'"{law}"' for law in loading if key in LAWS.load(law).model_fields]:
        return f"`{key}` has no meaning in this law. Remove it, or set law = {' or '.join(laws)}."
    return f"unknown key. {choose_from(key, known)}"


def _refusal(key: str, words: str) -> ValidationError:
    """An error that pydantic places at this key of the table."""
    fault: Any = {"type": "value_error", "loc": (key,), "input": key}
    return ValidationError.from_exception_data("soil", [fault | {"ctx": {"error": words}}])
