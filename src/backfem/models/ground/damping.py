"""Soil damping as complex factors on stiffness and mass, for motion in exp(+iωt)."""

import math
from dataclasses import dataclass
from typing import Annotated, Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from pydantic import AfterValidator, Field

from backfem.core.settings import Positive

Spectrum: TypeAlias = NDArray[np.complexfloating[Any, Any]]
"""Complex values whose last axis counts frequencies."""

Factor: TypeAlias = complex | Spectrum
"""One complex number for every frequency, or the same one for all."""


def _in_order(frequencies: tuple[float, float]) -> tuple[float, float]:
    if frequencies[0] > frequencies[1]:
        raise ValueError("the first frequency is above the second. Write [low, high], in Hz.")
    return frequencies


DampingRatio = Annotated[float, Field(strict=True, ge=0, lt=0.5)]
RayleighFrequencies = Annotated[tuple[Positive, Positive], AfterValidator(_in_order)]


@dataclass(frozen=True)
class Damping:
    """What damping multiplies a material's stiffness and mass by.

    For the motion u relative to the input, (stiffness·K − ω²·mass·M)·u = −M·(input acceleration).
    The slopes are the derivatives of the two factors with respect to the damping ratio.
    """

    stiffness: Factor
    mass: Factor
    stiffness_slope: Factor
    mass_slope: Factor


def damping_factors(ratio: float, rayleigh: tuple[float, float] | None, omega: Spectrum) -> Damping:
    """Frequency-independent damping, or Rayleigh's if it is pinned at two frequencies (Hz)."""
    if rayleigh is None:
        root = math.sqrt(1 - 4 * ratio**2)
        return Damping(complex(root, 2 * ratio), 1.0, complex(-4 * ratio / root, 2), 0.0)
    on_mass, on_stiffness = rayleigh_coefficients(rayleigh)
    stiffness_slope, mass_slope = 1j * on_stiffness * omega, -1j * on_mass / omega
    return Damping(1 + ratio * stiffness_slope, 1 + ratio * mass_slope, stiffness_slope, mass_slope)


def rayleigh_coefficients(frequencies: tuple[float, float]) -> tuple[float, float]:
    """α (1/s) and β (s) such that C = ξ·(αM + βK) has the ratio ξ at both frequencies (Hz)."""
    low, high = (2 * math.pi * frequency for frequency in frequencies)
    return 2 * low * high / (low + high), 2 / (low + high)
