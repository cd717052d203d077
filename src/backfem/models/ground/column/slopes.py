"""Derivatives of the transfer functions, by the adjoint method.

A change δD in a slice's dynamic stiffness loads its faces by −δD·u, and the flexibility of the
solved column carries that load to the sensor. A uniform slice's stiffness s (even or odd) changes
with its thickness h by h·∂s/∂h = −(ρω²h + s²h/G)/2, to the accuracy of the mesh. Being G/h times a
function of ρω²h²/G, it then has ρ·∂s/∂ρ = (s + h·∂s/∂h)/2 and G·∂s/∂G = (s − h·∂s/∂h)/2.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from backfem.models.ground.column.waves import Slice, Waves
from backfem.models.ground.damping import Factor, Spectrum


@dataclass
class _Effects:
    """How a sensor's motion changes with the logarithm of one layer's properties.

    `scale` multiplies modulus and density alike, and `stretch` moves the faces apart.
    """

    scale: Factor = 0.0
    stretch: Factor = 0.0
    drive: Factor = 0.0


def transfer_slopes(waves: Waves, names: Sequence[str]) -> Spectrum:
    """The derivative of the motion at each depth for each name: (depths, names, frequencies)."""
    rows = {name: row for row, name in enumerate(names)}
    loads = [_loads(*each) for each in zip(waves.slices, waves.shapes, strict=True)]
    slopes = np.zeros((len(waves.faces), len(names), len(waves.relative[0])), complex)
    for of_face, face in zip(slopes, waves.faces, strict=True):
        for name, slope in _slopes(waves, face, loads, rows):
            of_face[rows[name]] += slope
    return slopes


def _loads(part: Slice, shape: tuple[Spectrum, Spectrum]) -> tuple[Spectrum, ...]:
    """The even and odd loads of scaling a slice, and then those of stretching it."""
    even, odd = part.even * shape[0], part.odd * shape[1]
    compliance, inertia = 0.5 * part.thickness / part.modulus, 0.5 * part.inertia
    return (
        -even,
        -odd,
        inertia * shape[0] + compliance * part.even * even,
        inertia * shape[1] + compliance * part.odd * odd,
    )


def _slopes(
    waves: Waves, face: int, loads: list[tuple[Spectrum, ...]], wanted: dict[str, int]
) -> Iterator[tuple[str, ArrayLike]]:
    """Terms of the derivatives at one face. Those under the same name add up."""
    settings = waves.strata.settings
    flexibility = waves.flexibility(face)
    for index, effects in enumerate(_layer_effects(waves, flexibility, loads)):
        layer, damping = settings.layers[index], waves.damping[index]
        by_modulus = 0.5 * (effects.scale - effects.stretch)
        by_density = effects.scale - by_modulus
        for key, slope in layer.modulus_slopes().items():
            if (name := f"{layer.name}.{key}") in wanted:
                yield name, slope * by_modulus
        if (name := f"{layer.name}.density") in wanted:
            yield name, by_density / layer.density
        if (name := "damping" if layer.damping is None else f"{layer.name}.damping") in wanted:
            yield name, damping.stiffness_slope / damping.stiffness * by_modulus
            if settings.rayleigh:
                yield name, damping.mass_slope / damping.mass * (by_density - effects.drive)
        if (name := f"{layer.name}.thickness") in wanted:
            # Stretching a layer carries the faces down, but the sensor stays at its depth.
            carried = np.clip(waves.depths[face] - waves.strata.edges[index], 0, layer.thickness)
            yield name, (effects.stretch - carried * waves.strain(face)) / layer.thickness
    if settings.bedrock and waves.dashpot is not None:
        for key, value in settings.bedrock:
            if (name := f"bedrock.{key}") in wanted:
                yield name, flexibility[-1] * waves.dashpot * waves.relative[-1] / -value


def _layer_effects(
    waves: Waves, flexibility: list[Spectrum], loads: list[tuple[Spectrum, ...]]
) -> list[_Effects]:
    layers = [_Effects() for _ in waves.damping]
    for part, load, top, low in zip(
        waves.slices, loads, flexibility, flexibility[1:], strict=False
    ):
        even, odd, effects = top + low, top - low, layers[part.layer]
        effects.scale += even * load[0] + odd * load[1]
        effects.stretch += even * load[2] + odd * load[3]
        if waves.strata.settings.rayleigh:
            effects.drive -= even * part.even * part.drive
    return layers
