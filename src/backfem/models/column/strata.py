"""The layers at one set of values, and what follows from them without any shaking."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from backfem.core.errors import ModelFailure
from backfem.core.protocols.pictures import Profile
from backfem.core.types import Array, Indices, Mask
from backfem.models.column import softening
from backfem.models.column.layers import Ground, Layer

_GRAVITY, _WATER_DENSITY = 9.80665, 1.0
_MEAN_OVER_VERTICAL = 2 / 3
"""The mean effective stress over the vertical one, with K₀ = 0.5."""
_LEAST_STRESS = 5.0
_SLICE_SECONDS = 1 / 160
"""A shear wave crosses a slice of softening soil in this time or less, at small strains."""
_LEAST_SLICES, _MOST_SLICES = 2, 64


@dataclass(frozen=True, eq=False)
class Strata:
    """Uniform slices, top first: whole layers, or parts of those that soften.

    `edges` are the depths of the surface and each bottom, and `owner` each slice's layer.
    `damping` is the ratio at small strains, to which shaking has `added`. `stress` is the mean
    effective stress (kPa), where curves need it.
    """

    settings: Ground
    owner: Indices
    edges: Array
    modulus: Array
    density: Array
    damping: Array
    added: Array
    stress: Array

    @classmethod
    def of(cls, settings: Ground, slices: Indices | None = None) -> Self:
        """With so many `slices` in each layer. Raises `ModelFailure` outside the physical range."""
        rows = [
            (each.thickness, each.modulus, each.density, settings.damping_of(each) or 0.0)
            for each in settings.layers
        ]
        for layer, (*sizes, ratio) in zip(settings.layers, rows, strict=True):
            if not (all(1e-6 <= size < 1e15 for size in sizes) and 0 <= ratio < 0.5):
                raise ModelFailure(f'the values of layer "{layer.name}" are not physical')
        owner = np.arange(len(rows)).repeat(1 if slices is None else slices)
        thickness, modulus, density, damping = np.array(rows)[owner].T
        edges = np.append(
            0.0, (thickness if slices is None else thickness / slices[owner]).cumsum()
        )
        added, stress = np.zeros((2, len(owner)))
        strata = cls(settings, owner, edges, modulus, density, damping, added, stress)
        for layer, part in strata._softening_layers():
            stress[part] = layer.mean_stress or strata._overburden()[part]
            if settings.damping_of(layer) is None:
                damping[part] = softening.small_strain_damping(layer, stress[part])
        return strata

    def slices_needed(self) -> Indices:
        """For each layer, so that its strain can vary with depth."""
        counts = np.ceil(self.thickness / self.vs / _SLICE_SECONDS - 1e-9)
        return np.where(self.softens, np.clip(counts, _LEAST_SLICES, _MOST_SLICES), 1).astype(int)

    @property
    def softens(self) -> Mask:
        return np.array([layer.softens for layer in self.settings.layers])[self.owner]

    def softened(self, peaks: Array) -> Self:
        """At these peak strains, one for each slice."""
        modulus, added = self.modulus.copy(), self.added.copy()
        for layer, part in self._softening_layers():
            strain = (layer.strain_ratio or self.settings.strain_ratio) * peaks[part]
            share, added[part] = softening.softened(layer, self.stress[part], strain)
            modulus[part] *= share
        return replace(self, modulus=modulus, added=added)

    @property
    def thickness(self) -> Array:
        return self.edges[1:] - self.edges[:-1]

    @property
    def vs(self) -> Array:
        return np.sqrt(self.modulus / self.density)

    @property
    def vp(self) -> Array:
        return np.array([layer.p_velocity for layer in self.settings.layers])[self.owner]

    @property
    def longest_period(self) -> float:
        """Dunkerley's upper bound (s) on the first natural period, 11 % high for uniform soil."""
        mass = self.density * self.thickness
        sway = (mass.cumsum() - mass / 2) @ (self.thickness / self.modulus)
        return 2 * math.pi * math.sqrt(sway)

    def travel_time(self, depth: float) -> float:
        """Of a shear wave, up from a depth. Below the base lies bedrock, or else the last layer."""
        below = self.settings.bedrock.vs if self.settings.bedrock else self.vs[-1]
        crossed = np.diff(np.minimum(np.append(self.edges, np.inf), depth))
        return float(np.sum(crossed / np.append(self.vs, below)))

    def average_vs(self, depth: float) -> float:
        return float(depth / self.travel_time(depth))

    def profile(self) -> Profile:
        return Profile("Shear-wave velocity (m/s)", self.edges.repeat(2)[1:-1], self.vs.repeat(2))

    def _softening_layers(self) -> Iterator[tuple[Layer, Mask]]:
        for number, layer in enumerate(self.settings.layers):
            if layer.softens:
                yield layer, self.owner == number

    def _overburden(self) -> Array:
        """The mean effective stress in the middle of each slice."""
        mass, middle = self.density * self.thickness, self.edges[1:] - self.thickness / 2
        table = math.inf if self.settings.water_table is None else self.settings.water_table
        above = mass.cumsum() - mass / 2 - _WATER_DENSITY * np.maximum(middle - table, 0)
        return np.maximum(_MEAN_OVER_VERTICAL * _GRAVITY * above, _LEAST_STRESS)
