"""Aligns the records of one experiment: each sensor goes on the input's time grid."""

import math
from dataclasses import dataclass, replace

import numpy as np

from backfem.core.data.observations import Excitation
from backfem.core.data.signal import bridged
from backfem.core.diagnostics import Diagnostic
from backfem.core.errors import InputError
from backfem.core.types import Array
from backfem.io.records.faults import faults
from backfem.io.records.resample import derivative, on_grid
from backfem.io.text import quoted
from backfem.io.units import convertible
from backfem.observe.records.channels import Record, select
from backfem.observe.schema import InputTable, ObservationTable, SignalTable, key_of
from backfem.observe.sources import Sources, sensor_subject

INPUT_UNITS = {"acceleration": "m/s2", "velocity": "m/s", "force": "kN"}
# A line across a longer gap in the input would be a motion that nobody recorded.
_LONGEST_BRIDGE = 5


def excitation_of(table: InputTable, samples: Array, dt: float) -> Excitation:
    if table.quantity == "velocity":
        return Excitation(derivative(samples, dt), dt, motion=table.motion, velocity=samples)
    return Excitation(samples, dt, table.quantity, table.storey, table.motion)


@dataclass
class RecordLoader:
    """Reads the records of one experiment."""

    sources: Sources
    signal: SignalTable

    def input(self, table: InputTable) -> tuple[Record, Excitation]:
        """The input, from its first reading to its last, with no gap."""
        if table.file is None:
            raise InputError("the input needs a record", "Add `file`.", where="input.file")
        record = select(self.sources, table, "input", INPUT_UNITS[table.quantity], "input")
        record = self._unbroken(record)
        self._check_signal(record)
        self._report("The input", record, 0.0, INPUT_UNITS[table.quantity])
        return record, excitation_of(table, bridged(record.samples), record.dt)

    def grid_of(self, table: ObservationTable, model_unit: str) -> Record:
        """This sensor's record as the time grid, for a case whose shaking was not measured."""
        record = select(self.sources, table, key_of(table), model_unit, table.name)
        self._check_signal(record)
        return record

    def sensor(self, table: ObservationTable, model_unit: str, grid: Record) -> tuple[Array, str]:
        """The readings at each of the input's samples, and the sensor's own unit."""
        key, subject = key_of(table), sensor_subject(table.name)
        record = select(self.sources, table, key, model_unit, table.name, grid)
        start = self._offset(record, grid, table) + table.shift
        readings = on_grid(record.samples, record.dt, start, grid.dt, len(grid.samples))
        present = np.flatnonzero(np.isfinite(readings)) * grid.dt
        if not len(present):
            cause = f"the record ({record.span(table.shift)}) and the input ({grid.span()})"
            mend = (
                "Check that they are of one event and one time zone, or move it with `shift` (s)."
            )
            if start < grid.duration and start + record.duration > 0:
                cause, mend = f"the unbroken parts of {cause}", "Use a record with fewer gaps."
            raise InputError(f"{cause} do not overlap", mend, where=key)
        first, last = self.signal.window or (0.0, math.inf)
        if not ((present >= first) & (present <= last)).any():
            cause = f"its readings, from {present[0]:g} to {present[-1]:g} s, miss the window"
            raise InputError(cause, "Widen `window` in [signal], or remove the sensor.", where=key)
        if start:
            self.sources.note(table, f"it starts at {start:.6g} s of the input")
        if abs(record.dt / grid.dt - 1) > 0.01:
            self.sources.note(table, f"resampled to {grid.dt:.6g} s")
            self._check_rate(table, record.dt, grid.dt)
        self._report(subject, record, start, model_unit)
        return readings, record.unit

    def _unbroken(self, record: Record) -> Record:
        present = np.flatnonzero(np.isfinite(record.samples))
        first, last = int(present[0]), int(present[-1])
        long = np.flatnonzero(np.diff(present) > _LONGEST_BRIDGE + 1)
        if len(long):
            last = int(present[long[0]])
            begin, end = (present[long[0] : long[0] + 2] - first) * record.dt
            gap = f"has a gap from {begin:g} to {end:g} s"
            if not self.signal.window or self.signal.window[1] > begin:
                mend = "The model needs it whole. Fill it, or end `window` in [signal] before it."
                raise InputError(f"the record {gap}", mend, where="input")
            self.sources.warn("The input", [f"it {gap}, and is used up to there"])
        lead = first * record.dt
        start = (record.start or 0.0) + lead if first else record.start
        return replace(record, samples=record.samples[first : last + 1], start=start, lead=lead)

    def _check_signal(self, grid: Record) -> None:
        band, window, nyquist = self.signal.band, self.signal.window, 0.5 / grid.dt
        if band and band[1] > nyquist * (1 + 1e-6):
            cause = f"{band[1]:g} Hz is above the input's Nyquist frequency, {nyquist:.6g} Hz"
            raise InputError(cause, "Lower it, or check `dt`.", where="signal.band")
        if band and band[1] * grid.duration < 1:
            cause = f"the input, of {grid.duration:g} s, holds no cycle of {band[1]:g} Hz"
            raise InputError(cause, "Give the band in Hz.", where="signal.band")
        if window and window[0] >= grid.duration:
            cause = f"it starts at {window[0]:g} s, and the input ends at {grid.duration:g} s"
            mend = "Count it in seconds from the input's first sample."
            raise InputError(cause, mend, where="signal.window")
        if window and window[1] > grid.duration + 1.5 * grid.dt:
            doubt = f"it ends at {grid.duration:g} s, before the window does"
            self.sources.warn("The input", [doubt])

    def _offset(self, record: Record, grid: Record, table: ObservationTable) -> float:
        """When the record starts, in seconds after the input's first sample."""
        if "shift" not in table.model_fields_set:
            self._check_clocks(record, grid, table)
        if record.dated == grid.dated and record.start is not None:
            return record.start - (grid.start or 0.0)
        return (0.0 if record.dated else record.start or 0.0) - grid.lead

    def _check_clocks(self, record: Record, grid: Record, table: ObservationTable) -> None:
        """Records are not started together in silence if either seems to state a time."""
        if (record.dated, record.clock) == (grid.dated, grid.clock):
            return
        own, other = (
            e.clock or (e.span().partition(" to")[0] if e.dated else "") for e in (record, grid)
        )
        if own and other:
            cause = (
                f"its start time, {quoted(own)}, cannot be set against the input's, {quoted(other)}"
            )
            mend = "Say with `shift` how many seconds after the input it starts."
            raise InputError(cause, mend, where=key_of(table))
        doubt = f"{'the input has' if own else 'it has'} no time stamp, so both are taken to start"
        found = Diagnostic("unaligned", f"{doubt} together; `shift = 0` confirms that")
        self.sources.warn(sensor_subject(table.name), [found])

    def _check_rate(self, table: ObservationTable, dt: float, grid_dt: float) -> None:
        """A slower sensor knows nothing above its own Nyquist frequency."""
        band, nyquist = self.signal.band, 0.5 / dt
        if dt < grid_dt:
            return
        if band and band[1] > nyquist * (1 + 1e-6):
            cause = f'{band[1]:g} Hz is above the Nyquist frequency of "{table.name}"'
            raise InputError(cause, f"Lower it to {nyquist:.6g} Hz.", where="signal.band")
        if table.noise == "white":
            doubt = "its interpolated samples are not independent, so leave out `noise`"
            self.sources.warn(sensor_subject(table.name), [doubt])
        if not band and self.signal.compare == "waveform":
            doubt = f"it is sampled more slowly than the input; set a `band` below {nyquist:.6g} Hz"
            self.sources.warn(sensor_subject(table.name), [doubt])

    def _report(self, subject: str, record: Record, start: float, model_unit: str) -> None:
        doubts = faults(record.samples, record.dt, start, smooth=not convertible(model_unit, "kN"))
        offset, spread = np.nanmean(record.samples), np.nanstd(record.samples)
        filtered = self.signal.compare != "waveform" or (
            self.signal.band and self.signal.band[0] > 0
        )
        long = len(record.samples) >= 200
        if model_unit == "m/s2" and long and not filtered and abs(offset) > 0.5 * spread > 0:
            words = f"it has an offset of {offset:.3g} m/s2, which a `band` would remove"
            doubts.append(Diagnostic("offset", words))
        self.sources.warn(subject, doubts)
