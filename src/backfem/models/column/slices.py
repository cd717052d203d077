"""The layers cut into slices at the sensors, and each slice's dynamic stiffness."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from backfem.core.compiling import kernel, part
from backfem.core.errors import ModelFailure
from backfem.core.types import Array, Indices
from backfem.fem.dynamics.damping import Spectrum, rayleigh_coefficients
from backfem.models.column.elements import Element, Polynomial
from backfem.models.column.layers import SAME_DEPTH
from backfem.models.column.strata import Strata

_MOST_DAMPING = 0.45
"""A power law has no limit towards zero frequency, and the complex modulus none at 0.5."""


class Slices(NamedTuple):
    """Slice n lies between face n and the next. `faces` are those at the sensors.

    `mass` is ρh and `compliance` h/G. Damping multiplies the modulus by `hysteretic` + iω·ξβ and
    the mass by 1 + ξα/iω, with ξ the `ratio` and (α, β) the `rayleigh` coefficients.
    `hysteretic` is (strata, 3 or 1, frequencies or 1): that factor, and if slopes are wanted its
    derivatives by the ratio and by the exponent.
    `impedance` is the bedrock's, or 0 if the base moves with the input.
    """

    faces: Indices
    layer: Indices
    thickness: Array
    mass: Array
    compliance: Array
    ratio: Array
    hysteretic: Spectrum
    rayleigh: tuple[float, float]
    impedance: float


def sliced(
    strata: Strata, depths: Array, omega: Spectrum, outcrop: bool, names: Sequence[str] = ()
) -> Slices:
    """The column with a face at each of `depths`. `names` are those whose slopes are wanted."""
    faces = _face_depths(strata.edges.tolist(), depths.tolist())
    layer = strata.edges.searchsorted(faces[:-1], side="right") - 1
    thickness, ratio = faces[1:] - faces[:-1], strata.damping + strata.added
    if strata.added.any():
        ratio = np.minimum(ratio, _MOST_DAMPING)
    settings, rock = strata.settings, strata.settings.bedrock
    # A ratio that is the same at all frequencies is worked out for one.
    varies = settings.damping_exponent or "damping_exponent" in names
    at = omega / (2 * np.pi * settings.damping_frequency) if varies else np.ones(1, complex)
    logarithm = np.log(np.abs(at)) + 1j * np.angle(at)
    hysteretic = np.zeros((len(ratio), 3 if names else 1, len(at)), complex)
    if settings.rayleigh:
        hysteretic[:, 0] = 1
    else:
        trend = np.exp(-settings.damping_exponent * logarithm)
        _fill_factors(
            strata.damping,
            strata.added,
            trend,
            logarithm,
            bool(varies or strata.added.any()),
            hysteretic,
        )
    return Slices(
        faces.searchsorted(depths - SAME_DEPTH),
        layer,
        thickness,
        strata.density[layer] * thickness,
        thickness / strata.modulus[layer],
        ratio[layer],
        hysteretic,
        rayleigh_coefficients(settings.rayleigh) if settings.rayleigh else (0.0, 0.0),
        rock.density * rock.vs if rock and outcrop else 0.0,
    )


@kernel
def _fill_factors(
    small: Array, added: Array, trend: Spectrum, logarithm: Spectrum, limited: bool, table: Spectrum
) -> None:
    """`hysteretic` for the ratio `small`·`trend` + `added`, complex as the frequency is."""
    for n in range(len(small)):
        for f in range(len(trend)):
            varying = scaled(trend[f], small[n])
            ratio = varying + added[n]
            size = math.sqrt(ratio.real**2 + ratio.imag**2)
            share = _MOST_DAMPING / size if limited and size > _MOST_DAMPING else 1.0
            ratio = scaled(ratio, share)
            # The root of a number whose real part is positive.
            square = 1 - scaled(ratio * ratio, 4.0)
            real = math.sqrt((math.sqrt(square.real**2 + square.imag**2) + square.real) / 2)
            storage = complex(real, square.imag / (2 * real))
            table[n, 0, f] = factor = storage + 2j * ratio
            if table.shape[1] > 1:
                slope = 2j * factor * inverse(storage)
                # Where the ratio is held to its limit, only its phase still moves.
                moving = logarithm[f] if share == 1 else 1j * logarithm[f].imag * share
                table[n, 1, f] = slope * trend[f] if share == 1 else 0j
                table[n, 2, f] = -slope * varying * moving


@part
def fill_hysteretic(slices: Slices, n: int, row: int, first: int, block: Spectrum) -> None:
    """Copy a row of a slice's `hysteretic` into a block that starts at the frequency `first`."""
    given = slices.hysteretic[slices.layer[n], row]
    if len(given) == 1:
        constant = given[0]
        for f in range(len(block)):
            block[f] = constant
    else:
        for f in range(len(block)):
            block[f] = given[first + f]


def _face_depths(faces: list[float], depths: list[float]) -> Array:
    base = faces[-1]
    for depth in depths:
        if depth > base + SAME_DEPTH:
            raise ModelFailure(f"the column's base is above the sensor at {depth:g} m")
        if all(abs(depth - face) > SAME_DEPTH for face in faces):
            faces.append(depth)
    return np.array(sorted(faces))


@part
def slice_stiffness(
    element: Element, phase_squared: Spectrum, even: Spectrum, odd: Spectrum
) -> None:
    """Fill in a uniform slice's even and odd stiffness, over G/h, for rising values of ρω²h²/G.

    The mesh is 2ⁿ equal elements, joined in pairs n times.
    """
    elements = 1.0
    while elements * element.most_phase < math.sqrt(abs(phase_squared[-1])):
        elements *= 2
    for f in range(len(phase_squared)):
        x = scaled(phase_squared[f], 1 / elements**2)
        even_below, odd_below = _at(element.even_below, x), _at(element.odd_below, x)
        shared = scaled(inverse(even_below * odd_below), elements)
        even[f] = _at(element.even_above, x) * odd_below * shared
        odd[f] = _at(element.odd_above, x) * even_below * shared
    while elements > 1:
        elements /= 2
        for f in range(len(phase_squared)):
            # Odd motion holds the node between the two halves still, and the determinant is kept.
            joined = scaled(even[f] + odd[f], 0.5)
            even[f], odd[f] = even[f] * odd[f] * inverse(joined), joined


@part
def inverse(z: complex) -> complex:
    """Complex division branches, which would keep a loop from working on several values at once."""
    return scaled(z.conjugate(), 1 / (z.real * z.real + z.imag * z.imag))


@part
def scaled(z: complex, factor: float) -> complex:
    """Half the work of `z * factor`, which would make the factor complex first."""
    return complex(z.real * factor, z.imag * factor)


@part
def _at(polynomial: Polynomial, x: complex) -> complex:
    total = complex(polynomial[0])
    for power in range(1, len(polynomial)):
        total *= x
        total = complex(total.real + polynomial[power], total.imag)
    return total
