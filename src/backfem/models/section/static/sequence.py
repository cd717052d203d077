"""What stands and what is loaded in each stage of a static section."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import accumulate
from operator import or_

import numpy as np

from backfem.core.errors import InputError
from backfem.core.settings import position
from backfem.core.types import Indices, Mask
from backfem.fem.meshing.ground import ABSENT, Ground
from backfem.fem.meshing.mesh import free_faces
from backfem.io.meshes.cells import sides
from backfem.models.section.body import Body
from backfem.models.section.schema import SectionStage, StaticSchema


def materials_by_stage(body: Body, settings: StaticSchema) -> Indices:
    """Each cell's material, or `ABSENT`, at the start and after each stage: (1 + stages, cells).

    Soil that is added before it is ever removed is absent at the start. A `fill` takes the place
    of whatever is there.
    """
    stages, members = settings.stages, [each.name for each in settings.members]
    for name in (name for name in members if name in body.mesh.regions.named):
        raise InputError(
            f'"{name}" names a region and a support', "Rename the support.", where="model"
        )
    dug = [[each for each in stage.remove if each not in members] for stage in stages]
    removed = [body.cells_in(e, stage.key("remove")) for stage, e in zip(stages, dug, strict=True)]
    added = [body.cells_in(stage.add, stage.key("add")) for stage in stages]
    stands = np.ones(len(body.material), dtype=bool)
    for gone, new in zip(removed[::-1], added[::-1], strict=True):
        stands = (stands | gone) & ~new
    rows = [np.where(stands, body.material, ABSENT)]
    for stage, regions, gone, new in zip(stages, dug, removed, added, strict=True):
        if (gone & new).any():
            cause = "the same soil is removed and added"
            raise InputError(cause, "Give each its own stage.", where=stage.key())
        _check_change(body, stage, regions, rows[-1] != ABSENT)
        rows.append(np.where(gone, ABSENT, np.where(new, body.material, rows[-1])))
        for region, name in stage.fill.items():
            cells = body.cells_in([region], where := stage.key("fill"))
            number = position(name, (each.name for each in settings.materials), "material", where)
            if (fill := settings.materials[number]).drainage == "undrained" or fill.flows(
                settings.consolidation
            ):
                cause = (
                    f'"{name}" takes the place of other soil, and can then have no excess pressure'
                )
                raise InputError(cause, 'Give it drainage = "drained".', where=where)
            rows[-1][cells] = number
    for row, where in zip(rows, ["model.supports", *(each.key() for each in stages)], strict=True):
        if (row == ABSENT).all():
            mend = "Leave some ground out of every `add` and `remove`."
            raise InputError("no soil stands on the supports", mend, where=where)
        body.require_support(row != ABSENT, where)
    return np.array(rows)


def pressures(settings: StaticSchema) -> Iterator[dict[str, float]]:
    """Those that act at the start and after each stage, by boundary."""
    return accumulate((stage.pressure for stage in settings.stages), or_, initial=settings.pressure)


def loaded_faces(
    body: Body, settings: StaticSchema, ground: Ground
) -> Iterator[Mapping[str, Indices]]:
    """At the start and in each stage, the bare faces of each boundary that is loaded by then."""
    boundaries: dict[str, Indices] = {}
    given = [
        (settings.pressure, "model.pressure"),
        *((e.pressure, e.key("pressure")) for e in settings.stages),
    ]
    mesh, rim = ground.mesh, free_faces(body.mesh.cells)[:, 2]
    for (table, where), exposed, standing in zip(
        given, ground.exposed, ground.standing, strict=True
    ):
        # A wall on the rim of the mesh takes a pressure through the soil that is bonded to it.
        bonded = sides(mesh.soil.cells[standing & mesh.bonded]).reshape(-1, 3)
        faces = np.vstack([exposed, bonded[np.isin(bonded[:, 2], np.setdiff1d(rim, exposed))]])
        boundaries |= {name: body.mesh.boundaries.find(name, where).edges for name in table}
        middles = mesh.origins[faces[:, 2]]
        loaded = {n: faces[np.isin(middles, edges[:, 2])] for n, edges in boundaries.items()}
        for name, pressure in table.items():
            if pressure and not len(loaded[name]):
                cause = f'no part of "{name}" is a free face of the soil in this stage'
                mend = "Load a group of lines that has soil on one side only."
                raise InputError(cause, mend, where=where)
        yield loaded


def founded(body: Body, settings: StaticSchema, ground: Ground) -> Iterator[Mapping[int, Indices]]:
    """At the start and in each stage, the tops of the cells under each load that acts."""
    mesh, find = ground.mesh, body.mesh.boundaries.find
    lines = [find(each.line, each.key("line")).edges[:, 2] for each in settings.loads]
    every = sides(mesh.soil.cells)
    upwards = mesh.soil.points[every[..., 0], 0] > mesh.soil.points[every[..., 1], 0] + 1e-9
    middles = mesh.origins[every[..., 2]]
    # Soil that can slip under a plate would take the load past the plate.
    for wall in mesh.walls:
        upwards &= mesh.bonded[:, None] | ~np.isin(every[..., 2], wall.faces.of(mesh.soil.cells))
    rows = zip(
        ["the start", *(f'"{e.name}"' for e in settings.stages)], ground.standing, strict=True
    )
    for (when, standing), acting in zip(rows, settings.acting(), strict=True):
        under = {n: every[np.isin(middles, lines[n]) & upwards & standing[:, None]] for n in acting}
        for number in (n for n in acting if len(under[n]) < max(len(lines[n]), 1)):
            cause = f"at {when}, some of it has no soil right under it"
            mend = (
                "Give a group of lines that are not upright, and on no wall with an `interface`."
                " Lift the load before its soil is dug."
            )
            raise InputError(cause, mend, where=settings.loads[number].key("line"))
        yield under


def _check_change(body: Body, stage: SectionStage, dug: Sequence[str | int], before: Mask) -> None:
    for key, regions, wrong in (("remove", dug, ~before), ("add", stage.add, before)):
        for region in regions:
            if (body.cells_in([region], "") & wrong).any():
                cause = f'soil in the region "{region}" is {"gone" if key == "remove" else "there"}'
                mend = "Take it out of this stage, or of the earlier one."
                raise InputError(f"{cause} already", mend, where=stage.key(key))
