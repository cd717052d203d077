"""How a data file is understood, for `backfem inspect`."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from backfem.core.errors import InputError, blaming
from backfem.io.dates import shown
from backfem.io.files import read_file
from backfem.io.records.channel import LONGEST_STEP, SHORTEST_STEP, Channel, Recording
from backfem.io.records.faults import faults
from backfem.io.records.station import SEED_FORMATS, calibrated, read_station
from backfem.io.records.timed import TimedTable, agreed_step
from backfem.io.surveys.places import place_unit
from backfem.io.tables.grid import unknown_format
from backfem.io.tables.headings import role_of
from backfem.io.tables.table import Column, Table
from backfem.io.text import quoted
from backfem.io.units import agreed_unit, is_raw, measure, scale_to, si_unit

_ROLES = {role: f"{role}s" for role in ("depth", "distance", "strut", "anchor", "stage")}
_ROLES |= {"elevation": "levels", "date": "dates"}


def describe(
    path: Path | str,
    *,
    sheet: str | int | None = None,
    station: Path | str | None = None,
    dt: float | None = None,
    unit: str | None = None,
) -> dict[str, Any]:
    """The file's `format`, `channels`, `warnings` and `notes`, as plain data for strict JSON.

    A channel has `name`, `samples`, `missing`, `dt`, `start`, `azimuth`, `peak` (the largest
    magnitude) in `unit`, and `file_unit`. A record of motion has its peak in m/s2, m/s or m. What
    the file does not say is None.
    """
    path = Path(path)
    if dt is not None and not SHORTEST_STEP <= dt <= LONGEST_STEP:
        raise InputError(f"a time step of {dt:g} s is not possible", "Give it in seconds.")
    if unit is not None and measure(unit) is None:
        raise InputError(f"the unit {quoted(unit)} is not known", 'Write it like "m/s2" or "mm".')
    with blaming(path):
        found = read_file(path, sheet)
        recording = _as_recording(found, dt) if isinstance(found, Table) else found
        channels = [replace(each, dt=agreed_step(each.dt, dt)) for each in recording.channels]
        if station is not None:
            if recording.format not in SEED_FORMATS:
                raise InputError("only miniSEED and SAC use a StationXML", "Leave it out.")
            inventory = read_station(Path(station))
            channels = [calibrated(each, inventory) for each in channels]
        warnings = [*recording.warnings, *(doubt for each in channels for doubt in each.warnings)]
        for each in channels:
            warnings += [f"{quoted(each.name)}: {doubt}" for doubt in _doubts(each, unit)]
        return {
            "format": recording.format,
            "channels": [_summary(each, unit) for each in channels],
            "warnings": [f"{w[0].upper()}{w[1:]}." for w in dict.fromkeys(warnings)],
            "notes": list(recording.notes),
        }


def _as_recording(table: Table, dt: float | None) -> Recording:
    # A table with places is no record, even if it has a column of dates.
    staged = any(c.role in _ROLES.keys() - {"date"} for c in table.columns) and not table.with_role(
        "time"
    )
    timed = TimedTable(table, dt)
    timing = [] if staged else timed.time_columns
    taken = {each.position for each in timing}
    others = [each for each in table.columns if each.position not in taken]
    columns = [each for each in others if each.numeric or not each.sample]
    if not columns or not len(columns[0].lines):
        raise unknown_format("no column of numbers was found")
    channels = [_by_place(table, each) if staged else timed.channel(each) for each in columns]
    channels = [each if each.dt else replace(each, warnings=()) for each in channels]
    notes = [*table.notes, *(f"times in {quoted(each.name)}" for each in timing)]
    notes += [
        f"{_ROLES[c.role]} in {quoted(c.name)}" for c in others if staged and c.role in _ROLES
    ]
    notes += [f"row numbers in {quoted(c.name)}" for c in others if c.role and c.counting]
    if words := [each.name for each in others if each.sample and not (each.numeric or each.role)]:
        notes.append(f"text in {quoted(*words)}")
    return Recording(table.format, tuple(channels), tuple(notes), table.warnings)


def _by_place(table: Table, column: Column) -> Channel:
    unit = place_unit(table, column, column.role) if column.role else table.unit_of(column)
    return Channel(column.name, column.numbers, None, unit)


def _doubts(channel: Channel, unit: str | None) -> list[str]:
    doubts: list[str] = [*faults(channel.samples, channel.dt)] if channel.dt else []
    if is_raw(channel.unit):
        doubts.append(f"it is in {channel.unit}, and a case needs its sensitivity")
    elif channel.usual_unit and not unit:
        doubts.append(f"its header implies {channel.usual_unit}, which a case must confirm")
    if channel.clock:
        doubts.append(f"{quoted(channel.clock)} is not understood as the time of its first sample")
    return doubts


def _summary(channel: Channel, given: str | None) -> dict[str, Any]:
    channel.check_quantity(given or "")
    # The unit that the user gives is that of the readings, not of the places beside them.
    if is_raw(channel.unit) or (channel.dt is None and role_of(channel.name)):
        own = channel.unit
    else:
        own = agreed_unit(channel.unit, given) or channel.usual_unit
    unit = (si_unit(own) if channel.dt else None) or own
    present = channel.samples[np.isfinite(channel.samples)]
    return {
        "name": channel.name,
        "samples": len(channel.samples),
        "missing": len(channel.samples) - len(present),
        "dt": channel.dt,
        "start": shown(channel.start or 0) if channel.dated else channel.start,
        "azimuth": channel.azimuth if abs(channel.dip) < 45 else None,
        "unit": unit or None,
        "file_unit": own or None,
        "peak": float(np.abs(present).max()) * scale_to(own, unit) if len(present) else None,
    }
