"""An experiment: one input, and its sensors' readings."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from backfem.core.data.observations import Dataset, Excitation, Observation, Sensor
from backfem.core.data.signal import bridged
from backfem.core.errors import InputError
from backfem.core.protocols.kinds import ModelSettings, Quantity
from backfem.core.settings import Settings
from backfem.core.types import Array
from backfem.io import limits
from backfem.io.records.resample import on_grid
from backfem.io.units import scale_to
from backfem.observe.plain import plain_observation
from backfem.observe.records.aligning import RecordLoader
from backfem.observe.records.channels import Record
from backfem.observe.schema import InputTable, ObservationTable, SignalTable
from backfem.observe.sources import Sources, sensor_subject
from backfem.observe.staged.observations import staged_observations


@dataclass(frozen=True)
class Experiment:
    """A model that no record drives has no `excitation`. Records begin at the time `start`."""

    data: Dataset
    excitation: Excitation | None
    start: float = field(default=0.0, kw_only=True)

    def until(self, steps: int) -> "Experiment":
        """With records of no more than so many samples."""
        return self._through(lambda samples: samples[:steps], self.data.dt or 0.0, self.start)

    def resampled(self, start: float, dt: float, steps: int) -> "Experiment":
        """With its records on another time grid."""
        old = self.data.dt or 0.0
        return self._through(
            lambda each: on_grid(each, old, self.start - start, dt, steps), dt, start
        )

    def _through(self, change: Callable[[Array], Array], dt: float, start: float) -> "Experiment":
        observations, given = [], self.excitation
        for each in self.data.observations:
            readings = change(each.readings)
            sensor = replace(each.sensor, at=np.arange(len(readings)) * dt)
            observations.append(replace(each, sensor=sensor, readings=readings))
        if given is not None:
            velocity = None if given.velocity is None else bridged(change(given.velocity))
            given = replace(given, samples=bridged(change(given.samples)), dt=dt, velocity=velocity)
        data = replace(self.data, observations=tuple(observations), dt=dt)
        return Experiment(data, given, start=start)


def on_one_grid(components: Sequence[Experiment], dt: float) -> list[Experiment]:
    """The components of one shaking, over the time of the first, at this step (s)."""
    first = components[0]
    seconds = [(each.data.steps - 1) * (each.data.dt or 0.0) for each in components]
    for each, own in zip(components, seconds, strict=True):
        if not -own / 2 < each.start - first.start < seconds[0] / 2:
            mend = "Check that they are of one event."
            raise InputError("the components were not recorded at the same time", mend)
    return [each.resampled(first.start, dt, int(seconds[0] / dt + 1e-6) + 1) for each in components]


def read_experiment(
    sources: Sources,
    model: ModelSettings,
    source: InputTable | None,
    sensors: Sequence[tuple[ObservationTable, Settings]],
    signal: SignalTable,
) -> Experiment:
    """Each sensor comes with the model's own keys for it. `sources` reads every file once."""
    records, grid, excitation = RecordLoader(sources, signal), None, None
    if source is not None:
        grid, excitation = records.input(source)
    elif model.layout == "record" and any(not _quantity(e, model).places for e, _ in sensors):
        first = next(each for each, _ in sensors if each.file)
        grid = records.grid_of(first, _quantity(first, model).unit)
    if grid is not None:
        limits.within_limit(len(grid.samples) * len(sensors), limits.MOST_READINGS, "readings")
    observations, staged, stages = [], dict[str, Observation](), model.stage_dates()
    if model.layout == "staged":
        tables = [(each, _quantity(each, model).placed(place)) for each, place in sensors]
        staged, stages = staged_observations(tables, model, sources)
    for each, place in sensors:
        quantity = _quantity(each, model)
        if grid is not None:
            found = _record_observation(each, quantity, records, grid)
        elif model.layout == "staged":
            found = staged[each.name]
        else:
            found = plain_observation(each, quantity, sources)
        observations.append(_completed(found, each, place, quantity))
    dt, dates = grid.dt if grid else None, tuple(stages.values())
    data = Dataset(tuple(observations), tuple(stages), dt, signal.band, signal.window, dates)
    return Experiment(data, excitation, start=(grid and grid.start) or 0.0)


def _quantity(sensor: ObservationTable, model: ModelSettings) -> Quantity:
    return model.quantities.get(sensor.quantity or "", Quantity(""))


def _record_observation(
    table: ObservationTable, quantity: Quantity, records: RecordLoader, grid: Record
) -> Observation:
    at = np.arange(len(grid.samples)) * grid.dt
    readings, unit = np.full(len(at), np.nan), table.unit or quantity.unit
    if table.file is not None:
        readings, unit = records.sensor(table, quantity.unit, grid)
    elif table.column is not None:
        doubt = "it has a `column` but no `file`, so it is only predicted"
        records.sources.warn(sensor_subject(table.name), [doubt])
    return Observation(Sensor(table.name, table.quantity or "", at), readings, unit=unit)


def _completed(
    found: Observation, table: ObservationTable, place: Settings, quantity: Quantity
) -> Observation:
    """With what every kind of sensor has alike."""
    scale = scale_to(found.unit, quantity.unit or found.unit)
    return replace(
        found,
        sensor=replace(found.sensor, place=place),
        std=table.std * scale if table.std else found.std,
        white=table.noise == "white",
        fit=table.fit,
        scale=scale,
    )
