"""Groundwater on any mesh: at rest, and in steady seepage."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.sparse.csgraph import connected_components

from backfem.core.protocols.pictures import Member
from backfem.core.types import Array, Mask
from backfem.fem.meshing.continuum import Continuum
from backfem.fem.meshing.ground import Ground
from backfem.fem.meshing.mesh import GroundMesh
from backfem.fem.sparse.superlu import factorise


@dataclass(frozen=True)
class Water:
    """The water in one stage, as heights of pressure (m).

    `pores` is at the nodes of each cell, and 0 in soil that works in total stress. `free` is at
    each node, and presses on whatever face of soil or wall is bare there.
    """

    pores: Array
    free: Array
    drawn: Sequence[Member] = ()


def water_load(ground: Ground, row: int, water: Water) -> Array:
    """For a unit weight of 1. Free water presses on bare faces, and pore water parts its soil."""
    mesh, exposed = ground.mesh, ground.exposed[row]
    load = ground.carried(row, mesh.soil.pressure(exposed, water.free[exposed]))
    for line in mesh.walls:
        bare = line.faces.select(np.flatnonzero(~ground.standing[row, line.faces.cells]))
        pressure = water.free[bare.of(mesh.soil.cells)]
        load += line.load(bare.beams, -pressure[..., None] * bare.normals[:, None])
    for block in (each for each in ground.blocks if each.stands[row]):
        if block.faces:
            pressure, normal = block.faces.of(water.pores), [1.0, 0.0]
        else:
            pressure, normal = water.pores[block.cells] @ mesh.soil.shapes.T, [1.0, 1.0, 1.0, 0.0]
        load += block.elements.forces(np.outer(pressure, normal), mesh.size)
    return load


def pore_heights(soil: Continuum, heads: Array, seeps: Mask, sealed: Mask, first: Array) -> Array:
    """`Water.pores`, for `heads` in soil that `seeps`. `sealed` soil keeps its `first` heads."""
    y = soil.points[soil.cells, 1]
    own = np.where(sealed[:, None], first[soil.cells], heads[soil.cells])
    return np.maximum(own - y, 0.0) * (seeps | sealed)[:, None]


def seepage(
    mesh: GroundMesh, permeability: Array, known: Array, first: Array, natural: Array | None = None
) -> Array:
    """The steady head at each node, as a y.

    `permeability` is (cells, 2), along x and y, and 0 where no water flows. `known` has the heads
    that are held, and NaN elsewhere. What flows is their change from the `first` heads, which
    stay wherever none of them reaches. Those were steady in ground of the `natural` permeability,
    so their own flow backs up where it has been changed, as under a slab or a seal.
    """
    rise, given = np.full(len(known), np.nan), np.isfinite(known)
    rise[mesh.joined[given]], wet = (known - first)[given], np.flatnonzero(permeability[:, 0])
    held, soil = np.isfinite(rise), mesh.soil
    lost = (permeability if natural is None else natural) - permeability
    changed = np.flatnonzero(lost.any(axis=1) & (np.ptp(first[soil.cells], axis=1) > 1e-9))
    if ((np.abs(rise[held]) > 1e-12).any() or len(changed)) and len(wet):
        conductance = soil.conductance(wet, permeability[wet] / permeability.max(), mesh.joined)
        _, bodies = connected_components(conductance, directed=False)
        sought = np.flatnonzero(~held & np.isin(bodies, bodies[held]))
        if len(sought):
            inflow = -(conductance @ np.nan_to_num(rise))
            if len(changed):
                share = lost[changed] / permeability.max()
                inflow += soil.conductance(changed, share, mesh.joined) @ first
            rise[sought] = factorise(conductance[sought][:, sought]).solve(inflow[sought])
    return first + np.nan_to_num(rise)[mesh.joined]
