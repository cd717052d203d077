"""Where a linear section on this mesh is the wrong picture."""

from collections.abc import Iterator, Sequence

import numpy as np

from backfem.core.types import Array
from backfem.fem.dynamics import shaking
from backfem.fem.meshing.locate import point_text
from backfem.models.section.body import Body
from backfem.models.section.schema import DynamicMaterial

_CELLS_PER_WAVE = 4  # at which a quadratic element's wave speed is 0.4 % high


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
    place = f'the material "{materials[body.material[worst]].name}"'
    centre = body.mesh.points[body.mesh.cells[worst]].mean(axis=0).round(1)
    return shaking.large_strain(peaks[worst], f"{place}, near {point_text(centre)}")


def unusual_soil(materials: Sequence[DynamicMaterial]) -> Iterator[str]:
    return shaking.unusual_soil((f'Material "{m.name}"', m.velocity, m.density) for m in materials)
