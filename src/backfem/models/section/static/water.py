"""The water of a static section in each stage, and where it drains."""

from collections.abc import Iterator, Mapping

import numpy as np

from backfem.core.errors import InputError
from backfem.core.protocols.pictures import Member
from backfem.core.types import Array, Indices
from backfem.fem.construction.water import Water, pore_heights, seepage
from backfem.fem.construction.works import Loads
from backfem.fem.meshing.ground import Ground
from backfem.fem.meshing.mesh import free_faces
from backfem.io.meshes.cells import sides
from backfem.models.section.body import Body
from backfem.models.section.schema import StaticSchema


class SectionWater:
    """`served` has the cells with drains, for each material that has them in some regions only."""

    def __init__(self, body: Body, ground: Ground, settings: StaticSchema) -> None:
        self._body, self._ground, self.served = body, ground, {}
        for number, each in enumerate(settings.materials):
            if each.drains and each.drains.regions:
                where = each.key("drains.regions")
                self.served[number] = body.cells_in(each.drains.regions, where)
                if (body.material[self.served[number]] != number).any():
                    mend = "List only regions that this material fills."
                    raise InputError("they reach into another material", mend, where=where)
        self._closed = self._sides(list(settings.impermeable), "model.impermeable")
        if not np.isin(
            ground.mesh.joined[self._closed[:, 2]],
            free_faces(ground.mesh.joined[ground.mesh.soil.cells]),
        ).all():
            cause, mend = "a line lies inside the soil", "For a cut-off, put a wall on it."
            raise InputError(cause, mend, where="model.impermeable")
        supported = self._sides(list(settings.supports), "model.supports")[:, 2]
        shut = np.union1d(supported, self._closed[:, 2])
        self._open = [faces[~np.isin(faces[:, 2], shut)] for faces in ground.open]
        """The bare faces that have no support and are not impermeable, in each row."""
        self._drained = self._open
        if settings.drained is not None:
            named = self._sides(list(settings.drained), "model.drained")
            self._drained = [named[~np.isin(named[:, 2], each)] for each in ground.sealed]

    def first_heads(self, settings: StaticSchema) -> Array:
        """At each node. Soil that passes no water takes all of any difference between two."""
        level, y = settings.water_level, self._ground.mesh.soil.points[:, 1]
        return self._undisturbed(settings, y.min() if level is None else level)

    def _undisturbed(self, settings: StaticSchema, level: float) -> Array:
        """The heads that the ground would have under this water level, with no works."""
        ground = self._ground
        still = np.full(len(ground.mesh.soil.points), level)
        if not settings.heads:
            return still
        along = _permeabilities(settings)
        along = np.maximum(along, 1e-6 * along[along > 0].min(initial=1.0))
        known = self._known(0, level, settings.heads, "model.heads")
        return seepage(
            ground.mesh, along[ground.material] * ground.standing[0, :, None], known, still
        )

    def loads(self, settings: StaticSchema, first: Array) -> Iterator[Loads]:
        """At the start and in each stage. A level or a head stays until another is given."""
        level, pit, heads, where = settings.water_level, None, settings.heads, "model.heads"
        for row, stage in enumerate([None, *settings.stages]):
            if stage:
                level = level if stage.water_level is None else stage.water_level
                pit = pit if stage.pit_water is None else stage.pit_water
                heads, where = heads | stage.heads, stage.key("heads")
            water, drained = None, np.vstack([self._drained[row], self._sides([*heads], where)])
            if level is not None:
                known = self._known(row, level, heads, where) if heads or pit is not None else None
                water = self._water(settings, row, (level, pit), first, known)
            yield Loads(stage.name if stage else "gravity", (), water, (), drained.ravel())

    def _sides(self, boundaries: list[str | int], where: str) -> Indices:
        """Those of the ground's cells that lie on these boundaries."""
        if not boundaries:
            return np.zeros((0, 3), dtype=int)
        mesh, named = self._ground.mesh, self._body.mesh.boundaries
        middles = np.concatenate([named.find(each, where).edges[:, 2] for each in boundaries])
        every = sides(mesh.soil.cells).reshape(-1, 3)
        return every[np.isin(mesh.origins[every[:, 2]], middles)]

    def _known(self, row: int, level: float, heads: Mapping[str, float], where: str) -> Array:
        """The heads that are held, with NaN elsewhere: the water's `level`, and those named."""
        known = np.where(self._ground.mesh.soil.points[:, 1] >= level, level, np.nan)
        known[self._open[row]] = level
        for name, head in heads.items():
            known[self._sides([name], where)] = head
        return known

    def _water(
        self,
        settings: StaticSchema,
        row: int,
        levels: tuple[float, float | None],
        first: Array,
        known: Array | None,
    ) -> Water:
        """`levels` are the water's and the pit's. With no heads `known`, the water is still."""
        ground, soil, (level, pit) = self._ground, self._ground.mesh.soil, levels
        materials, standing, (x, y) = ground.materials[row], ground.standing[row], soil.points.T
        along = _permeabilities(settings)[materials] * standing[:, None]
        heads = first if level == settings.water_level else self._undisturbed(settings, level)
        free = np.maximum(level - y, 0.0)
        drawn = [Member("water level", "water", np.array([[x.min(), level], [x.max(), level]]))]
        if known is not None:
            dug = soil.cells[ground.standing[:row].any(axis=0) & ~standing]
            # A side of the mesh that is dug is a centre line. Any other lets water in.
            unheld = np.isnan(known) & ~np.isin(np.arange(len(x)), self._closed)
            for side in {x.min(), x.max()} - {*x[dug].ravel(), *[0.0] * soil.axisymmetric}:
                known = np.where((x == side) & unheld, heads, known)
            if pit is not None and len(dug):
                pumped = np.setdiff1d(dug, ground.sealed[row])
                known[pumped] = np.maximum(pit, np.minimum(y[pumped], level))
                free[dug] = np.maximum(pit - y[dug], 0.0)
                ends = np.array([[x[dug].min(), pit], [x[dug].max(), pit]])
                drawn += [Member("pit water", "water", ends)] if free[dug].any() else []
            natural = _permeabilities(settings)[ground.material] * ground.standing[0, :, None]
            heads = seepage(ground.mesh, along, known, heads, natural)
        effective = np.array([not each.total_stress for each in settings.materials])[materials]
        sealed = effective & standing & (along[:, 0] == 0)
        return Water(pore_heights(soil, heads, along[:, 0] > 0, sealed, first), free, drawn)


def _permeabilities(settings: StaticSchema) -> Array:
    """Each material's to steady flow, along x and y."""
    passes = [[each.seeps(settings.consolidation)] for each in settings.materials]
    return np.array([each.permeabilities for each in settings.materials]) * passes
