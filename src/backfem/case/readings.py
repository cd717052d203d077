"""Turns `[input]`, `[[observations]]` and `[signal]` into a dataset."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from backfem.case.data_schema import InputTable, ObservationTable, SignalTable, key_of
from backfem.case.readings_records import Record, RecordLoader
from backfem.case.readings_sources import Sources, refuse_keys, sensor_subject, unit_of
from backfem.case.readings_staged import staged_observation
from backfem.case.schema import CaseTable
from backfem.case.validation import validate
from backfem.core.errors import InputError, choose_from
from backfem.core.kinds import ModelSettings, Quantity
from backfem.core.observations import Dataset, Excitation, Observation, Sensor
from backfem.core.settings import Settings
from backfem.readers import limits
from backfem.readers.headings import is_unit, split_unit
from backfem.readers.table import Column, Table
from backfem.readers.text import quoted
from backfem.readers.units import agreed_unit, scale_to

_STAGED_KEYS = ("relative_to", "baseline", "probe")
_RECORD_KEYS = ("dt", "station", "shift")
_FOREIGN_KEYS = {
    "staged": (_RECORD_KEYS, "this is for a record, and the model's readings come by stage"),
    "record": ((*_STAGED_KEYS, "at"), "this is for readings by stage, not for a record"),
    "table": (_STAGED_KEYS + _RECORD_KEYS, "this has no effect on a plug-in model's table"),
}


@dataclass(frozen=True)
class Readings:
    """A case's data. `notes` has a line for each file, which says what was read from it."""

    data: Dataset
    excitation: Excitation | None
    files: tuple[Path, ...]
    warnings: tuple[str, ...]
    notes: tuple[str, ...]


def sensor_tables(
    table: CaseTable, model: ModelSettings
) -> list[tuple[ObservationTable, Settings]]:
    """Each of `[[observations]]`, checked, as its general keys and the model's own."""
    found: dict[str, tuple[ObservationTable, Settings]] = {}
    own = model.place.model_fields
    for number, entry in enumerate(table.observations, start=1):
        where = key_of(entry, number)
        general = {key: value for key, value in entry.items() if key not in own}
        sensor = validate(ObservationTable, general, where, own)
        _check_quantity(sensor, model)
        place = validate(model.place, {k: v for k, v in entry.items() if k in own}, where)
        if sensor.name in found:
            raise InputError("two sensors have this name", "Give each its own.", where=where)
        found[sensor.name] = sensor, place
    return list(found.values())


def load_readings(table: CaseTable, model: ModelSettings, folder: Path) -> Readings:
    """Read and check every data file that the case names."""
    signal = validate(SignalTable, table.signal, "signal")
    sensors = sensor_tables(table, model)
    _check_layout(table, model, [each for each, _ in sensors])
    sources = Sources(folder)
    records, grid, excitation = RecordLoader(sources, signal), None, None
    if table.input is not None:
        grid, excitation = records.input(validate(InputTable, table.input, "input"))
    elif model.layout == "record" and sensors:
        first = next(each for each, _ in sensors if each.file)
        grid = records.grid_of(first, _quantity(first, model).unit)
    if grid is not None:
        limits.within_limit(len(grid.samples) * len(sensors), limits.MOST_READINGS, "readings")
    observations = []
    for each, place in sensors:
        quantity = _quantity(each, model)
        if grid is not None:
            found = _record_observation(each, quantity, records, grid)
        elif model.layout == "staged":
            found = staged_observation(each, quantity, model, sources)
        else:
            found = _plain_observation(each, quantity, sources)
        observations.append(_completed(found, each, place, quantity))
    stages, dt = tuple(model.stage_dates()), grid.dt if grid else None
    data = Dataset(tuple(observations), stages, dt, signal.band, signal.window)
    warnings = tuple(dict.fromkeys(sources.warnings))
    return Readings(data, excitation, sources.files, warnings, sources.notes)


def _quantity(sensor: ObservationTable, model: ModelSettings) -> Quantity:
    return model.quantities.get(sensor.quantity or "", Quantity(""))


def _check_quantity(sensor: ObservationTable, model: ModelSettings) -> None:
    if not model.quantities:
        return
    key, quantity = key_of(sensor), sensor.quantity or ""
    if quantity not in model.quantities:
        cause = f"the model predicts no {quoted(quantity)}" if quantity else "it is missing"
        mend = choose_from(quantity, model.quantities)
        raise InputError(cause, mend, where=f"{key}.quantity")
    try:
        scale_to(sensor.unit or model.quantities[quantity].unit, model.quantities[quantity].unit)
    except InputError as error:
        error.where = f"{key}.unit"
        raise


def _check_layout(table: CaseTable, model: ModelSettings, sensors: list[ObservationTable]) -> None:
    # An estimator that is told the spectral density of the shaking needs no record of it.
    ambient = table.estimator.get("spectral_density") and any(each.file for each in sensors)
    if model.layout == "record" and table.input is None and sensors and not ambient:
        mend = "Add [input], with the `file` of the record that drives the model."
        raise InputError("the sensors have no excitation", mend, where="input")
    for name, given in (("input", table.input is not None), ("signal", bool(table.signal))):
        if given and model.layout != "record":
            raise InputError("this model is not driven by a record", "Leave it out.", where=name)
    keys, reason = _FOREIGN_KEYS[model.layout]
    for each in sensors:
        refuse_keys(each, keys, key_of(each), reason)
        if each.file is not None:
            refuse_keys(each, ["at"], key_of(each), "the places come from the `file`")
        elif model.layout != "record":
            refuse_keys(each, ["sheet", "scale", "probe"], key_of(each), "there is no `file`")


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


def _plain_observation(
    table: ObservationTable, quantity: Quantity, sources: Sources
) -> Observation:
    """A place or time column, then the readings. Rows keep their order, and places may repeat."""
    key, sensor = key_of(table), Sensor(table.name, table.quantity or "")
    if table.file is None:
        if not table.at or not all(isinstance(each, float) for each in table.at):
            mend = "Give a `file`, or numbers as in `at = [0.0, 2.5]`."
            raise InputError("the sensor has no places", mend, where=f"{key}.at")
        at, unit = np.array(table.at), table.unit or quantity.unit
        return Observation(replace(sensor, at=at), np.full(len(at), np.nan), unit=unit)
    with sources.opened(table, key, records=False) as found:
        assert isinstance(found, Table)
        first = _place_column(found, table)
        column = found.reading(table.column, [first], table.name)
        kept = np.isfinite(first.numbers)
        if len(unplaced := np.flatnonzero(~kept & np.isfinite(column.numbers))):
            mend = "Give the place or time, or delete the row."
            raise InputError("a reading has no place", mend, where=first.where(unplaced[0]))
        if not kept.any():
            raise InputError("the table has no rows", "Add a row for each reading.")
        if quantity.unit:
            unit = unit_of(table, column.unit, quantity.unit)
        else:
            unit = agreed_unit(column.unit if abs(table.scale) == 1 else "", table.unit)
    sources.note(table, f"{table.name} from {quoted(column.name)} against {quoted(first.name)}")
    readings = column.numbers[kept] * (table.scale * scale_to(unit, quantity.unit or unit))
    sensor = replace(sensor, at=first.numbers[kept], column=column.heading)
    return Observation(sensor, readings, unit=unit, headings=_headings(first, column))


def _headings(places: Column, readings: Column) -> tuple[str, str]:
    """The places' heading with its unit, and the readings' without."""
    place, reading = (
        split_unit(each.heading)[0] if is_unit(split_unit(each.heading)[1]) else each.heading
        for each in (places, readings)
    )
    return f"{place} ({places.unit})" if place and places.unit else place, reading


def _place_column(found: Table, table: ObservationTable) -> Column:
    """The first column, unless that is the readings and there is just one other."""
    first = found.columns[0]
    if len(found.columns) != 2:
        return first
    if table.column is not None:
        return found.columns[1] if found.column(table.column) is first else first
    if any(each is first for each in found.named(table.name)):
        cause = f"the first column should hold the places, but is headed {quoted(first.name)}"
        raise InputError(cause, "Say which column holds the readings, with `column`.")
    return first


def _completed(
    found: Observation, table: ObservationTable, place: Settings, quantity: Quantity
) -> Observation:
    """With what every kind of sensor has alike."""
    scale = scale_to(found.unit, quantity.unit or found.unit)
    return replace(
        found,
        sensor=replace(found.sensor, place=place),
        std=table.std * scale if table.std else None,
        white=table.noise == "white",
        fit=table.fit,
        scale=scale,
    )
