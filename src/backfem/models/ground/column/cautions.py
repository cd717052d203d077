"""Where a linear soil column, at rest at time zero, is the wrong picture."""

from collections.abc import Iterator

import numpy as np

from backfem.core.types import Array
from backfem.models.ground.column.settings import SAME_DEPTH
from backfem.models.ground.column.strata import Strata

_LINEAR_STRAIN = 1e-3
_USUAL_VS = (20.0, 5000.0)
_USUAL_DENSITY = (0.5, 4.0)
_OPENING_SAMPLES = 10
_QUIET_SHARE = 0.2
_SAME_HEIGHT = 0.01


def large_strain(strata: Strata, peaks: Array) -> Iterator[str]:
    worst = int(peaks.argmax())
    if peaks[worst] > _LINEAR_STRAIN:
        yield (
            f"The shear strain reaches {100 * peaks[worst]:.2g} % in layer "
            f'"{strata.settings.layers[worst].name}". Above about {100 * _LINEAR_STRAIN:g} % soil '
            "is far from linear: stiffness and damping that fit this record are averages for this "
            "shaking, and the small-strain velocities are higher."
        )


def unusual_soil(strata: Strata) -> Iterator[str]:
    """Name the first material whose values suggest a slip of units."""
    names = (f'Layer "{layer.name}"' for layer in strata.settings.layers)
    materials = list(zip(names, strata.vs, strata.density, strict=True))
    if rock := strata.settings.bedrock:
        materials.append(("The bedrock", rock.vs, rock.density))
    for name, vs, density in materials:
        if not (
            _USUAL_VS[0] <= vs <= _USUAL_VS[1] and _USUAL_DENSITY[0] <= density <= _USUAL_DENSITY[1]
        ):
            yield (
                f"{name} has a shear-wave velocity of {vs:.4g} m/s and a density of {density:.4g} "
                "t/m3, which is unlike soil or rock. Check the units: m/s, kPa and t/m3."
            )
            return


def late_start(acceleration: Array) -> Iterator[str]:
    size = np.abs(acceleration)
    if size[:_OPENING_SAMPLES].max() > _QUIET_SHARE * size.max():
        yield (
            "The input record does not start quietly, but the column is taken to start at rest. "
            "Make sure that the [signal] window leaves out the first natural periods."
        )


def shallow_vs30(strata: Strata) -> Iterator[str]:
    if strata.settings.bedrock is None and strata.edges[-1] < 30 - SAME_DEPTH:
        yield (
            f"The column is {strata.edges[-1]:.3g} m deep at these values, so vs30 takes its last "
            "layer to go on down to 30 m."
        )


def moved_base(strata: Strata, first_height: float) -> Iterator[str]:
    if abs(strata.edges[-1] / first_height - 1) > _SAME_HEIGHT:
        yield (
            f"These thicknesses put the column's base at {strata.edges[-1]:.3g} m instead of "
            f"{first_height:.3g} m, and the input is taken to be recorded there. If the borehole "
            "sensor's depth is known, hold the thicknesses and divide the layers more finely."
        )
