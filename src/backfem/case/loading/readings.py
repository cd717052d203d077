"""Turns `[input]`, `[[observations]]` and `[signal]` into a dataset."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from backfem.case.schema.tables import CaseTable
from backfem.case.schema.validation import validate
from backfem.core.errors import InputError, blaming, choose_from
from backfem.core.protocols.kinds import ModelSettings
from backfem.core.settings import Settings
from backfem.io.text import quoted
from backfem.io.units import scale_to
from backfem.observe.events.comparison import Event
from backfem.observe.events.propagation import incoherent
from backfem.observe.experiment import Experiment, read_experiment
from backfem.observe.schema import InputTable, ObservationTable, SignalTable, key_of
from backfem.observe.sources import Sources, refuse_keys

_SURVEY_KEYS = ("probe", "rezeroed", "head", "places", "spacing")
_STAGED_KEYS = ("relative_to", "baseline", *_SURVEY_KEYS)
_RECORD_KEYS = ("dt", "station", "shift")
_FILE_KEYS = ("sheet", "scale", "place_column", "time_column", *_SURVEY_KEYS)
_FOREIGN_KEYS = {
    "staged": (_RECORD_KEYS, "this is for a record, and the model's readings come by stage"),
    "record": (
        (*_STAGED_KEYS, "at", "place_column"),
        "this is for readings by stage, not for a record",
    ),
    "curve": (_STAGED_KEYS + _RECORD_KEYS, "this has no effect on a curve"),
    "table": (_STAGED_KEYS + _RECORD_KEYS, "this has no effect on a plug-in model's table"),
}


@dataclass(frozen=True)
class Readings(Experiment):
    """A case's data. `notes` has a line for each file, which says what was read from it.

    A case that is more than one input with its waveforms has `events`.
    """

    files: tuple[Path, ...]
    warnings: tuple[str, ...]
    notes: tuple[str, ...]
    events: tuple[Event, ...] = ()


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
    """Read and check every data file of a case that is one experiment."""
    sources = Sources(folder)
    found = experiment_of(table, model, sources)
    warnings = tuple(dict.fromkeys([*sources.warnings, *incoherent(found)]))
    return Readings(found.data, found.excitation, sources.files, warnings, sources.notes)


def experiment_of(table: CaseTable, model: ModelSettings, sources: Sources) -> Experiment:
    signal = validate(SignalTable, table.signal, "signal")
    sensors = sensor_tables(table, model)
    _check_layout(table, model, [each for each, _ in sensors])
    source = None if table.input is None else validate(InputTable, table.input, "input")
    return read_experiment(sources, model, source, sensors, signal)


def is_curve(sensor: Mapping[str, Any], model: ModelSettings) -> bool:
    """Whether a sensor of a model of records has a curve instead, such as one of dispersion."""
    quantity = model.quantities.get(str(sensor.get("quantity")))
    return model.layout == "record" and quantity is not None and bool(quantity.places)


def check_fitted(readings: Experiment) -> None:
    """Refuse a sensor that was read correctly, but cannot be what its author meant to fit."""
    data, excitation = readings.data, readings.excitation
    for each in data.fitted:
        key = key_of({"name": each.name})
        if each.baseline is not None and each.baseline >= data.steps_read:
            cause = f'"{data.stages[each.baseline]}" comes after every stage that has been read'
            mend = "Name the stage at whose end the sensor was zeroed."
            raise InputError(cause, mend, where=f"{key}.baseline")
        if excitation is not None and np.array_equal(each.readings, excitation.samples):
            mend = "Check its `file` and `column`, or add fit = false."
            raise InputError("its readings are the input's own", mend, where=key)


def _check_quantity(sensor: ObservationTable, model: ModelSettings) -> None:
    if not model.quantities:
        return
    key, quantity = key_of(sensor), sensor.quantity or ""
    if quantity not in model.quantities:
        cause = f"the model predicts no {quoted(quantity)}" if quantity else "it is missing"
        mend = choose_from(quantity, model.quantities)
        raise InputError(cause, mend, where=f"{key}.quantity")
    with blaming(where=f"{key}.unit"):
        scale_to(sensor.unit or model.quantities[quantity].unit, model.quantities[quantity].unit)


def _check_layout(table: CaseTable, model: ModelSettings, sensors: list[ObservationTable]) -> None:
    # An estimator that is told the spectral density of the shaking needs no record of it.
    ambient = table.estimator.get("spectral_density") and any(each.file for each in sensors)
    ambient = ambient or table.signal.get("compare") == "hv"
    curves = [is_curve(each, model) for each in table.observations]
    if model.layout == "record" and table.input is None and not all(curves) and not ambient:
        mend = "Add [input], with the `file` of the record that drives the model."
        raise InputError("the sensors have no excitation", mend, where="input")
    for name, given in (("input", table.input is not None), ("signal", bool(table.signal))):
        if given and model.layout != "record":
            raise InputError("this model is not driven by a record", "Leave it out.", where=name)
    if curves and all(curves) and table.signal:
        raise InputError("no sensor has records", "Leave it out.", where="signal")
    for each, curve in zip(sensors, curves, strict=True):
        keys, reason = _FOREIGN_KEYS["curve" if curve else model.layout]
        refuse_keys(each, keys, key_of(each), reason)
        if each.file is not None:
            refuse_keys(each, ["at"], key_of(each), "the places come from the `file`")
        elif model.layout != "record":
            refuse_keys(each, _FILE_KEYS, key_of(each), "there is no `file`")
