"""Turns `[input]`, `[[observations]]` and `[signal]` into a dataset."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from backfem.case.data_schema import InputTable, ObservationTable, SignalTable, key_of
from backfem.case.schema import CaseTable
from backfem.case.validation import validate
from backfem.core.kinds import ModelSettings
from backfem.core.observations import Dataset, Excitation, Observation, Sensor
from backfem.core.settings import Settings
from backfem.readers.units import scale_to


@dataclass(frozen=True)
class Readings:
    data: Dataset
    excitation: Excitation | None
    files: tuple[Path, ...]
    warnings: tuple[str, ...]
    notes: tuple[str, ...]


def sensor_tables(table: CaseTable, model: ModelSettings) -> list[tuple[ObservationTable, Settings]]:
    found = []
    for number, entry in enumerate(table.observations, start=1):
        own = model.place.model_fields
        where = key_of(entry, number)
        general = validate(ObservationTable, {k: v for k, v in entry.items() if k not in own}, where, own)
        found.append((general, validate(model.place, {k: v for k, v in entry.items() if k in own}, where)))
    return found


def _csv(path):
    rows = [r.split(",") for r in path.read_text(encoding="utf-8-sig", errors="replace").splitlines()]
    rows = [r for r in rows if len(r) == len(rows[-1])]
    return [c.lstrip("'") for c in rows[0]], rows[1:]


def _floats(rows, j):
    return np.array([float(r[j] or "nan") for r in rows])


def _record(source, folder, unit):
    path = folder / source.file
    if source.station:
        import obspy

        trace = obspy.read(path)[0]
        trace.remove_sensitivity(obspy.read_inventory(folder / source.station))
        return trace.data - trace.data.mean(), trace.stats.delta, trace.stats.starttime.timestamp
    names, rows = _csv(path)
    values = _floats(rows, names.index(source.column) if source.column else -1)
    dt = source.dt or float(rows[1][0]) - float(rows[0][0])
    return values * scale_to(source.unit or unit, unit), dt, 0.0


def load_readings(table: CaseTable, model: ModelSettings, folder: Path) -> Readings:
    signal = validate(SignalTable, table.signal, "signal")
    stages = tuple(model.stage_dates())
    excitation, dt, found, files = None, None, [], []
    if table.input is not None:
        source = validate(InputTable, table.input, "input")
        samples, dt, start = _record(source, folder, "kN" if source.storey else "m/s2")
        excitation = Excitation(samples, dt, source.quantity, source.storey, source.motion)
        files.append(folder / source.file)
    for each, place in sensor_tables(table, model):
        quantity = model.quantities.get(each.quantity)
        unit = quantity.unit if quantity else ""
        scale = scale_to(each.unit or unit, unit) if quantity else 1.0
        labels = ()
        if each.file:
            files.append(folder / each.file)
        if model.layout == "record":
            at = np.arange(len(samples)) * dt
            readings = np.full(len(at), np.nan)
            if each.file:
                values, _, own = _record(each, folder, unit)
                index = np.arange(len(values)) + round((own - start) / dt)
                inside = (index >= 0) & (index < len(at))
                readings[index[inside]] = values[inside]
        elif model.layout == "staged":
            if each.file:
                names, rows = _csv(folder / each.file)
            else:
                names, rows = [], [a if isinstance(a, tuple) else (a,) for a in each.at]
            if quantity.named:
                labels, at = tuple(r[0] for r in rows), np.arange(len(rows), dtype=float)
            else:
                at = np.array([r[: len(quantity.places)] for r in rows], dtype=float)
                at = at[:, 0] if at.shape[1] == 1 else at
            blank = np.full(len(at), np.nan)
            readings = scale * np.array([_floats(rows, names.index(s)) if s in names else blank for s in stages])
        else:
            names, rows = _csv(folder / each.file)
            at, readings = _floats(rows, 0), _floats(rows, names.index(each.column) if each.column else 1)
        found.append(Observation(
            Sensor(each.name, each.quantity or "", at, labels, place), readings,
            each.std and each.std * scale, each.noise == "white", each.fit, each.unit or unit, scale,
            int(np.argmax(at)) if each.relative_to else None,
            stages.index(each.baseline) if each.baseline else None,
        ))
    data = Dataset(tuple(found), stages, dt, signal.band, signal.window)
    return Readings(data, excitation, tuple(dict.fromkeys(files)), (), ())
