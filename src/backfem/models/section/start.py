"""The stress in a section before any work."""

import numpy as np

from backfem.core.errors import InputError
from backfem.core.types import Array
from backfem.fem.meshing.ground import Block, Ground
from backfem.fem.meshing.locate import point_text
from backfem.models.section.schema import StaticSchema


def first_level(settings: StaticSchema) -> float:
    return -np.inf if settings.water_level is None else settings.water_level


def at_rest(
    ground: Ground, settings: StaticSchema, heads: Array, block: Block
) -> tuple[Array, Array]:
    """The total vertical stress, from all that is above each point, and the pore pressure.

    `heads` are the first ones, at the nodes.
    """
    soil, points, level = ground.mesh.soil, block.positions, first_level(settings)
    weights = np.array([each.unit_weight for each in settings.materials])
    surface = points[:, 1] + ground.overburden(points, np.ones_like(weights))
    nodal = heads[soil.cells]
    own = block.faces.of(nodal) if block.faces else nodal[block.cells] @ soil.shapes.T
    depths = level - surface, own.ravel() - points[:, 1]
    pond, water = settings.water_unit_weight * np.maximum(depths, 0.0)
    return ground.overburden(points, weights) + pond, water


def check_start(ground: Ground, settings: StaticSchema, heads: Array) -> None:
    """Refuse soil that floats, or whose K0 it cannot bear."""
    if settings.water_level is None and not settings.starts_at_rest:
        return
    for block in (each for each in ground.blocks if each.stands[0] and not each.faces):
        soil, points = settings.materials[block.material], block.positions
        total, water = at_rest(ground, settings, heads, block)
        vertical, where = total - water, f'model.materials["{soil.name}"]'
        if vertical.min() < -1e-6 * water.max() - 1e-9:
            place = (
                f"{vertical.min():.3g} kPa near {point_text(points[vertical.argmin()].round(1))}"
            )
            cause = f"the water makes the effective stress negative: {place}"
            mend = "Give the total unit weight in kN/m³, not the submerged one, and check `heads`."
            raise InputError(cause, mend, where=f"{where}.unit_weight")
        for point in (vertical.argmin(), vertical.argmax()) if settings.starts_at_rest else ():
            depth = ground.depths(block)[point]
            if fault := soil.rest_fault(vertical[point], depth):
                cause = f"near {point_text(points[point].round(1))}, {fault}"
                raise InputError(cause, where=f"{where}.k0")
