"""Where a linear section on this mesh, at rest at time zero, is the wrong picture."""

from collections.abc import Iterator, Sequence

import numpy as np

from backfem.core.types import Array
from backfem.models.ground.section.body import Body
from backfem.models.ground.section.settings import DynamicMaterial

_CELLS_PER_WAVE = 4  # at which a quadratic element's wave speed is 0.4 % high
_LINEAR_STRAIN = 1e-3


def coarse_mesh(body: Body, materials: Sequence[DynamicMaterial], needed: float) -> Iterator[str]:
    """`needed` is the highest frequency (Hz) that counts."""
    # Waves from the base run mostly upwards, so a cell may be wider than it is high.
    sizes = (body.spans * [0.5, 1.0]).max(axis=1)
    velocities = np.array([each.velocity for each in materials])[body.material]
    resolved = velocities / sizes / _CELLS_PER_WAVE
    worst = int(resolved.argmin())
    if resolved[worst] < needed:
        yield (
            f"The mesh is too coarse for the band: {body.mesh.element(worst)} in "
            f'"{materials[body.material[worst]].name}" carries waves up to {resolved[worst]:.3g} '
            f"Hz, but the input reaches {needed:.3g} Hz. Use elements of "
            f"{velocities[worst] / needed / _CELLS_PER_WAVE:.2g} m or less there, or lower the top "
            "of the [signal] band."
        )


def large_strain(body: Body, materials: Sequence[DynamicMaterial], peaks: Array) -> Iterator[str]:
    worst = int(peaks.argmax())
    if peaks[worst] > _LINEAR_STRAIN:
        yield (
            f"The shear strain of {body.mesh.element(worst)} in "
            f'"{materials[body.material[worst]].name}" reaches {100 * peaks[worst]:.2g} %. Soil is '
            f"far from linear above about {100 * _LINEAR_STRAIN:g} %, so the stiffness and damping "
            "that fit are averages for this shaking."
        )


def unusual_soil(materials: Sequence[DynamicMaterial]) -> Iterator[str]:
    for each in materials:
        if not (20 <= each.velocity <= 5000 and 0.5 <= each.density <= 4):
            yield (
                f'"{each.name}" has vs = {each.velocity:.4g} m/s and a density of '
                f"{each.density:.4g} t/m3, unlike soil or rock. Check the units: m/s, kPa and t/m3."
            )


def late_start(acceleration: Array) -> Iterator[str]:
    if np.abs(acceleration[:10]).max() > 0.2 * np.abs(acceleration).max():
        yield (
            "The section starts at rest, but the input record does not start quietly. Leave the "
            "first natural periods out of the [signal] window."
        )
