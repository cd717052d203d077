"""Records in tables: finds the times, and puts the rows on an even grid."""

from dataclasses import dataclass, replace
from itertools import compress

import numpy as np

from backfem.core.diagnostics import Diagnostic
from backfem.core.errors import InputError, blaming
from backfem.core.types import Array, Indices
from backfem.io import dates, limits
from backfem.io.records.channel import Channel
from backfem.io.tables.cells import is_missing
from backfem.io.tables.headings import roles_in, unnumbered_role
from backfem.io.tables.table import Column, Table
from backfem.io.text import quoted
from backfem.io.units import convertible, scale_to

# Seconds since 1970 from 1973 on: no record's own clock has run that long.
_EPOCH_SECONDS = 1e8
_STEP_TOLERANCE = 0.005
_WIDEST_BRIDGE = 4
_SLOWEST_UNNAMED_STEP = 0.24


@dataclass(frozen=True)
class _Clock:
    """When a table's rows were read.

    `rows` are the rows in order of time, and `steps` their times in units of `dt` after `start`:
    whole numbers, unless the record is uneven.
    """

    rows: Indices
    steps: Array
    dt: float | None
    start: float | None = None
    dated: bool = False
    warnings: tuple[str, ...] = ()
    unread: str = ""


class TimedTable:
    """A table of records. Those that stand side by side may each have their own times.

    `named` is the time column, if the user has said which it is.
    """

    def __init__(
        self, table: Table, dt: float | None = None, named: str | int | None = None
    ) -> None:
        self._table, self._dt = table, dt
        self._parts = [table] if named else table.side_by_side(_axis_of)
        self._timing = [_time_columns(part, dt) for part in self._parts]
        if named and not any(each is table.column(named) for each in self._timing[0]):
            self._timing = [(table.column(named),)]
        self._named = bool(named)
        self._clocks: dict[int, _Clock] = {}

    @property
    def time_columns(self) -> list[Column]:
        return [each for columns in self._timing for each in columns]

    def channel(self, column: Column) -> Channel:
        """A column as a record."""
        at = sum(part.columns[0].position <= column.position for part in self._parts) - 1
        if at not in self._clocks:
            self._clocks[at] = _read_clock(self._parts[at], self._timing[at], self._dt, self._named)
        return _channel(column, self._table.unit_of(column), self._clocks[at])


def _axis_of(column: Column) -> str:
    """Whether a column holds times, as "time" and a rising "time_2" do, or dates."""
    if column.role == "date":
        return "date"
    roles = {unnumbered_role(column.heading), *roles_in(column.heading)}
    if not (convertible(column.unit, "s") or "time" in roles) or "frequency" in roles:
        return ""
    if not column.numeric:
        return "time" if column.moments else ""
    # A capital T may be the transverse component, or a temperature.
    named = column.role == "time" and column.heading[:2].strip() != "T"
    rising = named or (np.diff(column.numbers[np.isfinite(column.numbers)]) > 0).all()
    return "time" if rising else ""


def _read_clock(table: Table, columns: tuple[Column, ...], dt: float | None, sure: bool) -> _Clock:
    """The times of the rows, from a time column, or else from `dt` or the table's titles."""
    titles = table.titles
    if not columns:
        lines = table.columns[0].lines
        rows: Indices = np.arange(len(lines))
        skipped = np.flatnonzero(np.diff(lines) > 1)
        clock = _Clock(rows, rows.astype(float), agreed_step(titles.step, dt))
        # Some programs put an empty line after every row; a few could be lost samples.
        if 0 < len(skipped) < len(lines) - 1 and not table.unbroken:
            where = f"line {lines[skipped[0]] + 1}"
            clock = _doubted(
                clock, f"{where} is skipped; if a sample is missing there, write NA on it"
            )
        return _started(clock, titles.start, titles.clock)
    column = columns[-1]
    unit = column.unit or titles.unit("time")
    times, origin = _seconds(columns, unit, dt or titles.step)
    rows = _rows_in_order(table, columns, times)
    start = float(times[rows[0]]) + (origin or 0.0)
    dated = origin is not None or start > _EPOCH_SECONDS
    clock = replace(_on_grid(times[rows], dt, column, rows), start=start, dated=dated)
    if column.numeric and not (sure or column.role or unit or dt) and table.headed:
        words = (
            f"{quoted(column.name)} is taken as the time in seconds; `time_column` confirms that"
        )
        clock = _doubted(clock, words)
    if titles.step and clock.dt and abs(titles.step / clock.dt - 1) > _STEP_TOLERANCE:
        clock = _doubted(
            clock, f"its titles give a step of {titles.step:g} s, and its times {clock.dt:g} s"
        )
    if column.numeric and not (unit or dt) and _counts_days(start, clock.dt or 1.0):
        words = f"{quoted(column.name)} is read as seconds, but may hold a spreadsheet's days"
        clock = _doubted(clock, f'{words}; if so, head it "time (days)"')
    if dated or not column.numeric:
        return clock
    # Elapsed times count from the moment in the titles, or stand beside each row's own stamp.
    stamps = next((c.sample for c in table.columns if c.moments and ":" in c.sample[0]), None)
    if stamps and len(set(stamps)) == len(stamps) and rows[0] == 0:
        stamp = dates.stamp_in(stamps[0])
        return _started(clock, stamp and stamp - start, stamps[0])
    return _started(clock, titles.start, titles.clock or (stamps[0] if stamps else ""))


def _counts_days(start: float, step: float) -> bool:
    """Whether times begin like a spreadsheet's dates, with a step that is round only in days."""
    seconds, rate = step * 86_400, 1 / step
    usual = abs(rate - round(rate)) < 1e-3 * rate and round(rate) % 3 != 0
    return 30_000 < start < 60_000 and not usual and abs(seconds - round(seconds)) < 1e-3 * seconds


def _doubted(clock: _Clock, words: str) -> _Clock:
    return replace(clock, warnings=(*clock.warnings, Diagnostic("doubtful-times", words)))


def _started(clock: _Clock, zero: float | None, written: str) -> _Clock:
    """With the moment from which its times count, or else with the text that may have held it."""
    if zero is None:
        return replace(clock, unread=written)
    return replace(clock, start=zero + (clock.start or 0.0), dated=True)


def _channel(column: Column, unit: str, clock: _Clock) -> Channel:
    values, steps = column.numbers[clock.rows], clock.steps
    size = int(steps[-1] + 1e-6) + 1 if len(steps) else 0
    if np.array_equal(steps, np.arange(size)):
        samples = values
    elif (steps == np.round(steps)).all():
        samples = np.full(size, np.nan)
        samples[steps.astype(int)] = values
    else:
        samples = _interpolated(steps, values, size)
    channel = Channel(column.name, samples, clock.dt, unit, clock.start, clock.dated)
    return replace(channel, warnings=clock.warnings, clock=clock.unread)


def agreed_step(stated: float | None, given: float | None) -> float | None:
    """The file's own time step, which a `dt` beside it may repeat but not contradict."""
    if stated and given and abs(given / stated - 1) > _STEP_TOLERANCE:
        cause = f"the file's time step is {stated:.6g} s, but `dt` is {given:.6g} s"
        raise InputError(cause, "Leave out `dt`, or correct the file.")
    return stated or given


def _time_columns(table: Table, dt: float | None) -> tuple[Column, ...]:
    """The time column, after the date column if the two are apart."""
    filled = [each for each in table.columns if each.sample]
    if len(table.columns) < 2 or not filled:
        return ()
    moments = [each for each in filled if each.moments]
    elapsed = [each for each in filled if each.numeric and _axis_of(each) == "time"]
    # Stamps outrank a column that only rises in a unit of time, unless they are too coarse.
    fine = any(len(set(each.sample)) == len(each.sample) for each in moments)
    named = [c for c in elapsed if c.role == "time"] or ([] if fine else elapsed)
    if named := named or [c for c in filled if not moments and c.numeric and _is_in_seconds(c)]:
        return (named[0],)
    days = [c for c in moments if dates.is_date(c.sample[0]) and ":" not in c.sample[-1]]
    clocks = [c for c in moments if not dates.is_date(c.sample[0])]
    if days and clocks:
        return (days[0], clocks[0])
    if moments:
        return (max(moments, key=lambda column: ":" in column.sample[-1]),)
    if unreadable := [c for c in filled if c.role == "time" and not c.numeric and dt is None]:
        return (unreadable[0],)
    # The times may stand second, after a column that numbers the rows.
    first = filled[1] if len(filled) > 2 and filled[0].counting else filled[0]
    return (first,) if first.numeric and _passes_for_time(first, dt) else ()


def _is_in_seconds(column: Column) -> bool:
    """A lone capital, as in "(S)" or "(H)", is a direction, and "(Min)" a minimum."""
    return convertible(column.unit, "s") and column.unit.islower() and not column.role


def _passes_for_time(column: Column, dt: float | None) -> bool:
    """Whether a column rises steadily, by `dt` or else by less than rows or depths would."""
    times = column.numbers[np.isfinite(column.numbers)]
    steps = np.diff(np.sort(times))
    if len(steps) < 2 or column.unit or column.role not in ("", "x") or not steps.min() > 0:
        return False
    usual = float(np.median(steps))
    steady = (np.diff(times) > 0).all() or np.mean(abs(steps / usual - 1) < 0.2) > 0.9
    slowest = _SLOWEST_UNNAMED_STEP if column.heading else 1
    return bool(steady) and (usual < slowest if dt is None else abs(usual / dt - 1) < 0.2)


def _seconds(
    columns: tuple[Column, ...], unit: str, dt: float | None
) -> tuple[Array, float | None]:
    column = columns[-1]
    if not column.numeric:
        cells = column.texts()
        present = np.fromiter(map(len, cells), int, len(cells)) > 4
        present[~present] = [not is_missing(cells[row]) for row in np.flatnonzero(~present)]
        if len(columns) == 2:
            cells = [f"{day} {time}" for day, time in zip(columns[0].texts(), cells, strict=True)]
        times = np.full(len(cells), np.nan)
        with blaming(where=f"column {quoted(column.name)}"):
            times[present], origin = dates.seconds(list(compress(cells, present.tolist())))
        return times, origin
    times = column.numbers
    if unit:
        return times * scale_to(unit, "s"), None
    for per_second in (1e3, 1e6, 1e9):
        # Only a stamp that counts fractions of a second since 1970 is so large.
        if 1e9 < np.nanmin(times) / per_second < 4e9:
            return times / per_second, None
    if dt and len(steps := np.diff(np.sort(times[np.isfinite(times)]))):
        # `dt` shows whether a logger's bare time stamps count milli-, micro- or nanoseconds.
        usual = np.median(steps)
        for per_second in (1e3, 1e6, 1e9):
            if abs(usual / per_second / dt - 1) < 0.2:
                return times / per_second, None
    return times, None


def _rows_in_order(table: Table, columns: tuple[Column, ...], times: Array) -> Indices:
    untimed = np.flatnonzero(np.isnan(times))
    for other in (each for each in table.columns if len(untimed) and each.numeric):
        cells = other.texts()
        if read := [row for row in untimed.tolist() if not is_missing(cells[row])]:
            mend = "Give the time, or delete the row."
            raise InputError("a reading has no time", mend, where=columns[-1].where(read[0]))
    rows = np.argsort(times, kind="stable")[: len(times) - len(untimed)]
    if len(rows) < 2:
        raise InputError("a record needs at least two rows", "Check that the file is whole.")
    return rows


def _on_grid(times: Array, given: float | None, column: Column, rows: Indices) -> _Clock:
    after, count = times - times[0], np.arange(len(times), dtype=float)
    gaps, rounding = np.diff(after), _rounding(times)
    if not gaps.min() > 0:
        # Time stamps that are coarser than the step repeat, and `dt` tells the rows apart.
        if given and rounding > given and np.abs(after - count * given).max() <= 1.01 * rounding:
            return _Clock(rows, count, given)
        twice = int(np.argmin(gaps))
        cause = f"this time is also on line {column.lines[rows[twice]]}"
        mend = "Keep one row for each time. If the times are rounded, give `dt`."
        raise InputError(cause, mend, where=column.where(rows[twice + 1]))
    usual = float(np.median(gaps))
    usual = float(gaps[gaps < 1.6 * usual].mean())
    limits.within_limit(after[-1] / usual, limits.MOST_SAMPLES, "steps from its start to its end")
    for steps in (count, np.concatenate([[0], np.cumsum(np.maximum(np.round(gaps / usual), 1))])):
        step = float(after[-1] / steps[-1])
        off = float(np.abs(after - steps * step).max())
        jump = float(np.abs(gaps - np.diff(steps) * step).max())
        if max(off, jump) <= max(0.04 * step, rounding if rounding < 0.9 * step else 0):
            agreed_step(step, given)
            doubt = 2 * (off + np.spacing(abs(times[-1]))) / steps[-1]
            return _Clock(rows, steps, _tidiest(step, doubt, given))
    step = given or _tidiest(usual, 0.01 * usual, None)
    limits.within_limit(after[-1] / step, limits.MOST_SAMPLES, "steps from its start to its end")
    if abs(step / usual - 1) > 0.5:
        agreed_step(usual, given)
    spread = f"from {gaps.min():.4g} to {gaps.max():.4g} s"
    uneven = f"its time steps are uneven, {spread}, and it is interpolated to {step:.6g} s"
    return _doubted(_Clock(rows, after / step, step), uneven)


def _rounding(times: Array) -> float:
    """The last decimal place to which the latest times are written."""
    latest = times[-200:] - np.floor(times[-1])
    noise = 4 * float(np.spacing(np.abs(times).max())) + 1e-9
    for places in range(7):
        if np.abs(latest - np.round(latest, places)).max() < noise:
            return 10.0**-places
    return 0.0


def _tidiest(step: float, doubt: float, given: float | None) -> float:
    """The round step or rate that the times cannot tell from the measured step."""
    rate = round(1 / step) if step > 1e-12 else 0
    for tidy in (given, 1 / rate if rate else None, float(f"{step:.3g}")):
        if tidy and abs(tidy - step) <= doubt + 1e-9 * step:
            return tidy
    return step


def _interpolated(steps: Array, values: Array, size: int) -> Array:
    from scipy.interpolate import Akima1DInterpolator

    present = np.isfinite(values) & (np.diff(steps, prepend=-1.0) > 1e-9)
    steps, values, grid = steps[present], values[present], np.arange(size)
    if len(steps) < 3:
        return np.full(size, np.nan)
    samples = Akima1DInterpolator(steps, values)(grid)
    after = np.clip(np.searchsorted(steps, grid), 1, len(steps) - 1)
    nearest = np.minimum(grid - steps[after - 1], steps[after] - grid)
    samples[(steps[after] - steps[after - 1] > _WIDEST_BRIDGE) & (nearest > 0.5)] = np.nan
    return samples
