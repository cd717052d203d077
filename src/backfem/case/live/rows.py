"""Reads live rows: which column feeds which channel, in what unit, and whether any were lost."""

import csv
import datetime
import io
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from backfem.core.errors import InputError, blaming, choose_from
from backfem.core.types import Array
from backfem.io.tables.cells import Mark, is_number, number
from backfem.io.tables.headings import role_of, split_unit
from backfem.io.text import fold, quoted
from backfem.io.units import is_unit, scale_to
from backfem.observe.schema import SourceTable
from backfem.observe.sources import unit_of


@dataclass(frozen=True)
class Feed:
    """The input or a sensor: `key` is its place in the case, and `unit` the model's."""

    name: str
    key: str
    table: SourceTable
    unit: str
    needed: bool
    watched: bool = False
    """Whether an alert wants its readings, if they are sent."""


@dataclass(frozen=True)
class Columns:
    """For each feed, its position among the `headings` (None if unused) and its factor."""

    headings: tuple[str, ...]
    places: tuple[int | None, ...]
    factors: Array

    @classmethod
    def of(cls, feeds: Sequence[Feed], headings: tuple[str, ...]) -> Self:
        wanted = [feed.table.column for feed in feeds if feed.needed]
        places, factors = [], []
        for feed in feeds:
            # Sensors with a file each may share a column's name, and then go by their own.
            column = feed.table.column if wanted.count(feed.table.column) == feed.needed else None
            with blaming(where=feed.key):
                place = _place(feed, column, headings) if feed.needed or feed.watched else None
                factors.append(1.0 if place is None else _factor(feed, headings[place]))
            if place is not None and place in places:
                cause = f"the column {quoted(headings[place])} would feed two channels"
                raise InputError(cause, "Give each its own `column`.", where=feed.key)
            places.append(place)
        return cls(headings, tuple(places), np.array(factors))

    def row(self, cells: Sequence[Any], mark: Mark = ".") -> Array:
        """The channels in the model's units, from numbers or their text."""
        row = np.full(len(self.places), np.nan)
        for channel, place in enumerate(self.places):
            if place is not None and cells[place] is not None:
                try:
                    row[channel] = _number(cells[place], mark)
                except ValueError as error:
                    raise InputError(*error.args, where=quoted(self.headings[place])) from None
        return row * self.factors


def _number(cell: Any, mark: Mark) -> float:
    if isinstance(cell, float) and not abs(cell) >= 1e100:
        return cell
    return number(str(cell), mark)


def _place(feed: Feed, column: str | int | None, headings: Sequence[str]) -> int | None:
    for name in [column] * isinstance(column, str) + [feed.name]:
        named = [
            place
            for place, heading in enumerate(headings)
            if fold(str(name)) in (fold(heading), fold(split_unit(heading)[0]))
        ]
        if len(named) > 1:
            raise InputError(f"two columns are headed {quoted(str(name))}", "Rename one.")
        if named:
            return named[0]
    if isinstance(column, int) and column <= len(headings):
        return column - 1
    if not feed.needed:
        return None
    name = column if isinstance(column, str) else feed.name
    raise InputError(f"the live rows have no column {quoted(name)}", choose_from(name, headings))


def _factor(feed: Feed, heading: str) -> float:
    stated = split_unit(heading)[1]
    unit = unit_of(feed.table, stated if is_unit(stated) else "", feed.unit)
    return feed.table.scale * scale_to(unit, feed.unit or unit)


@dataclass(frozen=True)
class Sample:
    """A row for a tracker, with the text of its time if it has one."""

    row: Array
    time: str


@dataclass(frozen=True)
class Lost:
    samples: int


class Stream:
    """CSV lines as samples `dt` apart. The header is read at once, and the rest on demand."""

    def __init__(
        self,
        feeds: Sequence[Feed],
        dt: float,
        lines: Iterator[str],
        on_fault: Callable[[str], None],
    ) -> None:
        self._dt, self._on_fault = dt, on_fault
        self._lines = (
            (position, text)
            for position, line in enumerate(lines, start=1)
            if (text := line.lstrip("\ufeff").strip("\r\n "))
        )
        self._delimiter = ","
        self.columns = self._header(feeds)
        headings = self.columns.headings
        roles = [role_of(heading) for heading in headings]
        self._clock = roles.index("time") if "time" in roles else None
        unit = "" if self._clock is None else split_unit(headings[self._clock])[1]
        self._seconds = scale_to(unit, "s") if is_unit(unit) else 1.0
        self._needed = np.array([feed.needed for feed in feeds])
        self._due: float | None = None
        self._last = math.nan

    def __iter__(self) -> Iterator[Sample | Lost]:
        whole, broken = True, 0
        for position, line in self._lines:
            try:
                row, time, text = self._read(line)
            except InputError as error:
                self._on_fault(f"Line {position} is skipped: {error}")
                broken += 1
                continue
            # With no clock to say otherwise, each broken row took the place of one sample.
            late = broken if time is None else self._lateness(time)
            if late and time == self._last:
                self._on_fault(f"Line {position} is skipped: it repeats the time {text}.")
                continue
            if not 0 <= late <= broken:
                self._on_fault(
                    f"Line {position}: the time {text} is {abs(late)} x {self._dt:g} s"
                    f" {'later' if late > 0 else 'earlier'} than was due. Samples are missing, or"
                    " the time step is not the case's."
                )
            if late:
                yield Lost(late if late > 0 else 2)
            broken = 0
            if time is not None:
                self._due = (time if late or self._due is None else self._due) + self._dt
                self._last = time
            was_whole, whole = whole, bool(np.isfinite(row[self._needed]).all())
            if was_whole and not whole:
                self._on_fault(f"Line {position}: a reading is missing.")
            yield Sample(row, text)

    def _header(self, feeds: Sequence[Feed]) -> Columns:
        """The first line that names every channel. Titles may come before it, but no numbers."""
        mend = "Send a line that names the columns, and then a line for each sample."
        error = InputError("no rows of readings under a header arrived", mend)
        for _, line in self._lines:
            if "\0" in line or "\r" in line:
                raise InputError("the rows are not lines of UTF-8", "End each with a line feed.")
            self._delimiter = max(",;\t", key=line.count)
            headings = tuple(self._cells(line))
            if len(headings) > 1 and all(map(is_number, headings)):
                break
            try:
                return Columns.of(feeds, headings)
            except InputError as fault:
                error = fault
        raise error

    def _lateness(self, time: float) -> int:
        """In samples. It is counted from the last gap, so a wrong rate shows however slight."""
        return 0 if self._due is None else round((time - self._due) / self._dt)

    def _cells(self, line: str) -> list[str]:
        try:
            return [cell.strip() for cell in next(csv.reader([line], delimiter=self._delimiter))]
        except csv.Error as error:
            raise InputError(f"it is not a CSV row ({error})") from None

    def _read(self, line: str) -> tuple[Array, float | None, str]:
        cells, expected = self._cells(line), len(self.columns.headings)
        if len(cells) < expected or any(cells[expected:]):
            raise InputError(f"the header has {expected} cells, and it has {len(cells)}")
        mark: Mark = "," if self._delimiter != "," and "," in line else "."
        row = self.columns.row(cells, mark)
        if self._clock is None:
            return row, None, ""
        try:
            time = number(cells[self._clock], mark) * self._seconds
        except ValueError:
            try:
                moment = datetime.datetime.fromisoformat(cells[self._clock])
                utc = moment.replace(tzinfo=moment.tzinfo or datetime.UTC)
                return row, utc.timestamp(), moment.isoformat()
            except ValueError:
                time = math.nan
        if math.isnan(time):
            raise InputError(f"{quoted(cells[self._clock])} is not a time")
        return row, time, f"{time:.15g}"


def csv_line(cells: Iterable[str]) -> str:
    text = io.StringIO()
    csv.writer(text).writerow(cells)
    return text.getvalue().removesuffix("\r\n")
