"""Selects one channel from a file that has been read, and puts it in the model's units."""

from dataclasses import dataclass, replace

import numpy as np

from backfem.core.diagnostics import Diagnostic
from backfem.core.errors import InputError
from backfem.io.dates import shown
from backfem.io.records.channel import Channel, Recording, without_offset
from backfem.io.records.direction import are_a_pair, turned
from backfem.io.records.station import SEED_FORMATS, calibrated
from backfem.io.records.timed import TimedTable, agreed_step
from backfem.io.tables.table import Table
from backfem.io.text import quoted
from backfem.io.units import is_raw, scale_to
from backfem.observe.schema import SourceTable
from backfem.observe.sources import Sources, sensor_subject, unit_doubts, unit_of

_SLOWEST_USUAL_STEP = 0.5


@dataclass(frozen=True)
class Record(Channel):
    """A channel in the model's units, whose `unit` is the one that the user knows it in.

    `lead` seconds with no reading were cut from its front, and `start` has moved by as much.
    """

    dt: float
    lead: float = 0.0
    reversed_by_user: bool = False

    @property
    def duration(self) -> float:
        return (len(self.samples) - 1) * self.dt

    def span(self, shift: float = 0.0) -> str:
        first = (self.start or 0.0) + shift
        if self.dated:
            return f"{shown(first)} to {shown(first + self.duration)}"
        return f"{first:g} to {first + self.duration:g} s"


def select(
    sources: Sources,
    source: SourceTable,
    key: str,
    model_unit: str,
    name: str,
    towards: Record | None = None,
) -> Record:
    """The record that a table of the case names, turned `towards` another's azimuth.

    `name` is the heading to look for by default.
    """
    subject = "The input" if key == "input" else sensor_subject(name)
    inventory = sources.inventory(source.station, key) if source.station else None
    with sources.opened(source, key, records=True) as found:
        channel = _channel(sources, found, source, name)
        if inventory is not None:
            if found.format not in SEED_FORMATS:
                raise InputError("only miniSEED and SAC use `station`", "Leave it out.")
            channel = calibrated(channel, inventory)
        elif found.format == "miniSEED" and is_raw(channel.unit):
            channel = replace(channel, samples=without_offset(channel.samples))
        channel.check_quantity(source.unit or model_unit)
        # Counts of two channels cannot be mixed, since each has its own sensitivity.
        beside = found.channels if isinstance(found, Recording) and inventory is not None else ()
        keep_sign = source.scale < 0 or bool(towards and towards.reversed_by_user)
        other = (calibrated(each, inventory) for each in beside if are_a_pair(each, channel))
        channel = turned(channel, towards.azimuth if towards else None, other, keep_sign)
        dt = agreed_step(channel.dt, source.dt)
        if dt is None:
            mend = "Add `dt` (s), or name the column of times in `time_column`."
            raise InputError("the time step is not given", mend)
        if np.isfinite(channel.samples).sum() < 2:
            raise InputError(f"{quoted(channel.name)} has no readings", "Check `column`.")
        if inventory is not None and source.unit:
            # The calibration fixes the size, so `unit` only says how to show it.
            factor = scale_to(channel.unit, model_unit) / scale_to(source.unit, model_unit)
            channel = replace(channel, samples=channel.samples * factor, unit=source.unit)
        unit = _unit(channel, source, model_unit, found)
    sources.warn(subject, channel.warnings)
    sources.warn(subject, unit_doubts(source, channel.name, channel.unit, model_unit))
    if dt > _SLOWEST_USUAL_STEP and source.dt is None:
        doubt = f'its time step is {dt:g} s; head times in milliseconds "time (ms)"'
        sources.warn(subject, [Diagnostic("doubtful-times", doubt)])
    in_unit = unit if channel.unit or source.unit else "the model's units"
    size = f"{len(channel.samples):,} samples at {dt:.6g} s in {in_unit}"
    sources.note(source, f"{name} from {quoted(channel.name)}, {size}")
    samples = channel.samples * (source.scale * scale_to(unit, model_unit or unit))
    converted = replace(channel, samples=samples, dt=dt, unit=unit)
    return Record(**vars(converted), reversed_by_user=source.scale < 0)


def _channel(sources: Sources, found: Table | Recording, source: SourceTable, name: str) -> Channel:
    if isinstance(found, Recording):
        if source.time_column is not None:
            raise InputError("a record of this format has no columns", "Leave out `time_column`.")
        return found.channel(source.column)
    if not len(found.columns[0].lines):
        raise InputError("the table has no rows below its headings", "Add the samples.")
    if (clock := (id(found), source.dt, source.time_column)) not in sources.timed:
        sources.timed[clock] = TimedTable(found, source.dt, source.time_column)
    timed = sources.timed[clock]
    if source.column is None and found.columns[1:] and not (found.headed or timed.time_columns):
        cause = f"its {len(found.columns)} columns could be channels, or one wrapped record"
        mend = 'Set `column` for a channel. Above a wrapped record, write "# N points".'
        raise InputError(cause, mend)
    if timed.time_columns:
        sources.note(source, f"times from {quoted(*(each.name for each in timed.time_columns))}")
    return timed.channel(found.reading(source.column, timed.time_columns, name))


def _unit(channel: Channel, source: SourceTable, model_unit: str, found: Table | Recording) -> str:
    if not channel.unit and not source.unit and found.format in SEED_FORMATS:
        if channel.usual_unit:
            cause = (
                f"the header implies {channel.usual_unit}, but many programs write metres under it"
            )
            raise InputError(cause, "Say which with `unit`.")
        mend = "For counts give `station` (StationXML), and for corrected data `unit`."
        raise InputError("the file gives no unit or sensitivity", mend)
    return unit_of(source, channel.unit, model_unit)
