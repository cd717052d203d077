"""The layers of a soil column, as `[model]` gives them."""

import math
from itertools import pairwise
from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from backfem.core.errors import ModelFailure
from backfem.core.settings import Name, NonNegative, Positive, Settings, Unit, require_unique
from backfem.fem.dynamics.damping import DampingRatio, RayleighFrequencies, require_damping
from backfem.fem.dynamics.shaking import Density, Modulus, Velocity
from backfem.fem.schema.soil import Poisson

MOST_LAYERS = 500
SAME_DEPTH = 1e-9
"""Depths (m) closer than this differ only by the rounding of a sum of thicknesses."""


Share = Annotated[float, Field(strict=True, gt=0, le=1)]
Strain = Annotated[float, Field(strict=True, gt=0, lt=0.2)]

_CURVE_KEYS = {
    "hyperbola": {"reference_strain", "curvature", "added_damping", "strain_ratio"},
    "darendeli": {
        "plasticity_index",
        "ocr",
        "mean_stress",
        "reference_strain",
        "curvature",
        "strain_ratio",
    },
    "table": {"strain_scale", "strain_ratio"},
}


class CurveTable(Settings):
    """G/G₀ and the damping ratio against the shear strain, all as ratios."""

    strain: tuple[Strain, ...]
    modulus: tuple[Share, ...]
    damping: tuple[DampingRatio, ...]

    @model_validator(mode="after")
    def _is_a_curve(self) -> Self:
        if not 2 <= len(self.strain) == len(self.modulus) == len(self.damping):
            raise ValueError("the lists must be equally long. Give two or more points in each.")
        if any(a >= b for a, b in pairwise(self.strain)):
            raise ValueError("the strains do not rise. Sort the points by strain.")
        if any(a < b for a, b in pairwise(self.modulus)):
            raise ValueError("the modulus rises with the strain. Give G/G0, which falls from 1.")
        return self


class Layer(Settings):
    """One of `layers`, top first."""

    name: Name
    thickness: Annotated[Positive, Unit("m")]
    density: Density
    vs: Velocity | None = None
    G: Modulus | None = None
    E: Modulus | None = None
    nu: Poisson | None = None
    vp: Velocity | None = None
    damping: DampingRatio | None = None
    curves: Literal["darendeli"] | CurveTable | None = None
    reference_strain: Strain | None = None
    curvature: Annotated[float, Field(strict=True, gt=0, le=2)] | None = None
    added_damping: DampingRatio | None = None
    plasticity_index: Annotated[NonNegative, Unit("%")] | None = None
    ocr: Annotated[float, Field(strict=True, ge=1)] | None = None
    mean_stress: Annotated[Positive, Unit("kPa")] | None = None
    strain_scale: Positive | None = None
    strain_ratio: Share | None = None

    @field_validator("curves", mode="before")
    @classmethod
    def _named_or_tabled(cls, curves: Any) -> Any:
        if isinstance(curves, dict):
            return CurveTable.model_validate(curves)
        if curves not in ("darendeli", None) and not isinstance(curves, CurveTable):
            mend = 'Write "darendeli", or { strain = [...], modulus = [...], damping = [...] }.'
            raise ValueError(f"these curves are not known. {mend}")
        return curves

    @model_validator(mode="after")
    def _curves_are_complete(self) -> Self:
        kind = "table" if isinstance(self.curves, CurveTable) else self.curves or "hyperbola"
        given = {k for keys in _CURVE_KEYS.values() for k in keys if getattr(self, k) is not None}
        if given and not self.softens:
            raise ValueError(
                f"{min(given)} is for soil that softens. Add reference_strain or curves."
            )
        for key in sorted(given - _CURVE_KEYS[kind]):
            raise ValueError(f"{key} has no effect on this layer's curves. Leave it out.")
        if kind == "darendeli" and self.plasticity_index is None:
            raise ValueError("Darendeli's curves need plasticity_index. Give it in %: 0 for sand.")
        if self.vp is not None and self.nu is not None and self.E is None:
            raise ValueError("vp and nu each fix the other. Keep one.")
        return self

    @model_validator(mode="after")
    def _has_one_stiffness(self) -> Self:
        given = [key for key in ("vs", "G", "E") if getattr(self, key) is not None]
        if len(given) != 1:
            cause = f"it has {' and '.join(given)}" if given else "it has no stiffness"
            raise ValueError(f"{cause}. Give one of vs, G, or E with nu.")
        if self.E is not None and self.nu is None:
            raise ValueError("E alone does not fix the shear modulus. Add nu, or give vs or G.")
        return self

    @property
    def modulus(self) -> float:
        """The shear modulus (kPa)."""
        if self.vs is not None:
            return self.density * self.vs * self.vs
        if self.E is not None and self.nu is not None:
            return self.E / (2 * (1 + self.nu))
        assert self.G is not None
        return self.G

    @property
    def softens(self) -> bool:
        return self.curves is not None or self.reference_strain is not None

    @property
    def p_velocity(self) -> float:
        return _p_velocity(math.sqrt(self.modulus / self.density), self.vp, self.nu, self.name)

    def modulus_slopes(self) -> dict[str, float]:
        """The derivative of the shear modulus's logarithm, for each key that it depends on."""
        if self.vs is not None:
            return {"vs": 2 / self.vs, "density": 1 / self.density}
        if self.E is not None and self.nu is not None:
            return {"E": 1 / self.E, "nu": -1 / (1 + self.nu)}
        return {"G": 1 / self.modulus}


class Bedrock(Settings):
    """The undamped half-space below the layers."""

    vs: Velocity
    density: Density
    vp: Velocity | None = None
    nu: Poisson | None = None

    @property
    def p_velocity(self) -> float:
        return _p_velocity(self.vs, self.vp, self.nu, "bedrock")


def _p_velocity(vs: float, vp: float | None, nu: float | None, name: str) -> float:
    if vp is None and nu is not None:
        return vs * math.sqrt((2 - 2 * nu) / (1 - 2 * nu))
    if vp is None or vp**2 <= 4 / 3 * vs**2:
        raise ModelFailure(f'vp in "{name}" is not above 1.16 times vs, as it is in any solid')
    return vp


class Ground(Settings):
    """Layers on a base."""

    layers: tuple[Layer, ...]
    damping: DampingRatio | None = None
    rayleigh: RayleighFrequencies | None = None
    damping_exponent: Annotated[float, Field(strict=True, ge=-1, le=2)] = 0.0
    damping_frequency: Annotated[Positive, Unit("Hz")] = 3.0
    bedrock: Bedrock | None = None
    strain_ratio: Share = 0.65
    water_table: Annotated[NonNegative, Unit("m")] | None = None

    @model_validator(mode="after")
    def _layers_are_complete(self) -> Self:
        if not 1 <= len(self.layers) <= MOST_LAYERS:
            raise ValueError(f"there are {len(self.layers)} layers. Give 1 to {MOST_LAYERS}.")
        require_unique((layer.name for layer in self.layers), "layers")
        own = {each.name: each.damping for each in self.layers if each.curves is None}
        require_damping(own, self.damping, "layer")
        if self.rayleigh and self.damping_exponent:
            raise ValueError("rayleigh and damping_exponent each say how damping varies. Keep one.")
        for each in self.layers:
            if each.curves == "darendeli" and each.mean_stress is self.water_table is None:
                raise ValueError(
                    f'the curves of layer "{each.name}" depend on its effective stress. Give it '
                    "mean_stress (kPa), or give the water_table's depth in [model]."
                )
        return self

    @property
    def softens(self) -> bool:
        return any(layer.softens for layer in self.layers)

    def damping_of(self, layer: Layer) -> float | None:
        """A layer's ratio at small strains, or None if its curves give that."""
        return self.damping if layer.damping is None and layer.curves is None else layer.damping

    @property
    def height(self) -> float:
        """The depth of the column's base (m)."""
        return sum(layer.thickness for layer in self.layers)
