"""The forward model of an excavation."""

from collections.abc import Mapping, Sequence
from functools import cache, partial
from typing import Any

from backfem.core.data.observations import Sensor
from backfem.core.settings import with_values
from backfem.core.types import Prediction, Values
from backfem.fem.model import GroundModel
from backfem.fem.readout.gauges import Instrumented
from backfem.models.excavation.cautions import cautions
from backfem.models.excavation.checks import check_values
from backfem.models.excavation.condensed import Condensed, scaling
from backfem.models.excavation.gauges import Gauges, gauge, located
from backfem.models.excavation.grid import Grid, depths, distances
from backfem.models.excavation.pit import Pit
from backfem.models.excavation.progress import on_the_way
from backfem.models.excavation.site import Site

_COARSEST = 0.25
_MOST_CONDENSED_LAYERS = 20  # beyond this, the dense system is slower than the sparse one
_CONDENSED_QUANTITIES = (
    "wall_deflection", "wall_moment", "wall_shear", "settlement", "strut_force", "anchor_force",
    "displacement_x", "displacement_y",
)  # fmt: skip


def _is_plain(site: Site) -> bool:
    """Whether it is a pit in linear, drained ground, with one wall that no stage changes."""
    special: list[object] = [site.consolidation, site.axisymmetric, site.opposite_wall]
    special += [site.settles, site.wall.segments, site.wall.toe, site.slabs, site.fills]
    special += [each.gap for each in site.struts]
    special += [each.drainage == "undrained" for each in site.layers]
    special += [each.temperature or each.wall_stiffness for each in site.stages]
    return site.linear and max(site.floors) > 0 and not any(special)


class Excavation(GroundModel):
    """Predicts the sensors of a site."""

    def __init__(self, site: Site, sensors: Sequence[Sensor], unknowns: Sequence[str] = ()) -> None:
        super().__init__(site)
        self.site, self.sensors, self.unknowns = site, tuple(sensors), tuple(unknowns)
        self._condensed: dict[tuple[str, ...], Condensed | None] = {}
        self._first_plan = cache(partial(Grid.plan, site))
        self._grids: dict[tuple[tuple[str, float], ...], Grid] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.site, self.sensors, self.unknowns)

    @property
    def cost(self) -> float:
        grid = self._first_plan(frozenset())
        cells = sum(map(len, grid.across.shares)) * sum(map(len, grid.down.shares))
        phases = sum(max(each.steps / 4, 1) for each in self.site.intervals())
        phases += sum(each.preload > 0 for each in self.site.members)
        per_cell = 5e-5 if self.site.linear else 6e-4  # as near collapse; most runs take a fifth
        if self._condenses(self.unknowns):
            per_cell = 1.5e-6
        return per_cell * cells * phases * max(self.site.refinement, 1) ** 1.5

    def predict(self, values: Values, steps: int | None = None) -> Prediction:
        if condensed := self._condensed_for(values):
            return condensed.solve(values, steps)[0]
        return super().predict(values, steps)

    def sensitivities(
        self, values: Values, steps: int | None = None
    ) -> tuple[Prediction, Mapping[str, Prediction]]:
        if condensed := self._condensed_for(values):
            return condensed.solve(values, steps)
        return super().sensitivities(values, steps)

    def laid_out(self, values: Values, trial: Values, steps: int | None) -> Instrumented:
        pit = self._pit(values, trial, steps)
        return Instrumented(pit.works, {each.name: gauge(pit, each) for each in self.sensors})

    def located(self, values: Values) -> Sequence[tuple[Sensor, int]]:
        site = self._site_at(values)
        return [located(site, each) for each in self.sensors]

    def fronts(self, values: Values) -> tuple[str, Sequence[float]]:
        return "depth", [0.0, *self._site_at(values).floors]

    def cautions(self, values: Values) -> Sequence[str]:
        shared, ends = super().cautions(values), self.solved(values)[1]
        return [*shared, *cautions(self._pit(values, values), ends, self.sensors)]

    def on_second_mesh(self, values: Values, steps: int | None) -> tuple[Prediction, float]:
        other, fineness = self.second_mesh()
        # One run would not repay a condensation.
        return GroundModel.predict(other, values, steps), fineness

    def second_mesh(self) -> "tuple[Excavation, float]":
        """A coarser mesh is the cheaper one, if there is room for it."""
        fineness = 0.5 if self.site.refinement >= 2 * _COARSEST else 2.0
        site = self.site.model_copy(update={"refinement": fineness * self.site.refinement})
        return Excavation(site, self.sensors), fineness

    def _condenses(self, names: Sequence[str]) -> bool:
        layers = sum(name.endswith(".E") for name in names) * self.site.refinement
        scaled = set(names) <= set(scaling(self.site))
        sensed = all(each.quantity in _CONDENSED_QUANTITIES for each in self.sensors)
        return _is_plain(self.site) and scaled and sensed and layers <= _MOST_CONDENSED_LAYERS

    def _condensed_for(self, values: Values) -> Condensed | None:
        names = tuple(sorted(values))
        if names not in self._condensed:
            self._condensed[names] = None
            if self._condenses(names):
                pit = self._pit({}, {})
                self._condensed[names] = Condensed(pit, Gauges(pit, self.sensors), names)
        return self._condensed[names]

    def _pit(self, values: Values, trial: Values, steps: int | None = None) -> Pit:
        check_values(site := self._site_at(trial))
        return Pit(site, self._grid(values), site.preloaded(trial), steps)

    def _site_at(self, values: Values) -> Site:
        return with_values(self.site, on_the_way(self.site, values))

    def _grid(self, values: Values) -> Grid:
        """The plan of the first guess for as long as it can be stretched, and then a new one."""
        if (key := tuple(values.items())) not in self._grids:
            self._grids = {key: self._planned(values)}
        return self._grids[key]

    def _planned(self, values: Values) -> Grid:
        site = self._site_at(values)
        # Unlike shifts, so that no two can cancel.
        shifted = {name: value + 1e-6 * 1.1**k for k, (name, value) in enumerate(values.items())}
        moved = with_values(site, on_the_way(site, shifted))
        before, after = (depths(each) | distances(each) for each in (site, moved))
        moving = frozenset(mark for mark in before if before[mark] != after.get(mark))
        first = self._first_plan(moving)
        return first if first.suits(site) else Grid.plan(site, moving)
