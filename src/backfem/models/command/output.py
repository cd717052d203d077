"""Reads the tables that a program writes. Nothing is guessed: a gap makes the run a failure."""

import math
import re
from dataclasses import dataclass
from pathlib import Path
from statistics import mode

import numpy as np

from backfem.core.data.observations import Sensor
from backfem.core.errors import InputError, ModelFailure, choose_from
from backfem.core.types import Array
from backfem.io.records.fortran import apart, holds_numbers
from backfem.io.tables.cells import is_cut_short

_FORTRAN = str.maketrans("Dd", "ee")
# Two decimal points with no sign between them. A date such as 25.03.2024 is not meant.
_JOINED = re.compile(r"(?<![\d.])(?!\d\d?\.\d\d?\.\d+(?:\s|$))\d*\.\d+(?:[EeDd][+-]\d+)?\.\d\S*")
_SAMPLE = 200


@dataclass(frozen=True)
class Output:
    """A table of numbers, with NaN for a cell that holds none."""

    name: str
    header: tuple[str, ...]
    rows: Array

    def readings(self, sensor: Sensor) -> Array:
        """The sensor's column at the sensor's places."""
        column = self.rows[:, self._column(sensor)]
        if self.rows.shape[1] > 1:
            column = self._placed(column, sensor)
        elif len(column) != len(sensor.at):
            raise self._miscounted(sensor)
        if not (finite := np.isfinite(column)).all():
            place = sensor.at[np.argmin(finite)]
            raise ModelFailure(
                f'"{self.name}" has no finite value for "{sensor.name}" at {place:g}'
            )
        return column

    def _column(self, sensor: Sensor) -> int:
        width, wanted = self.rows.shape[1], sensor.place.output_column
        if isinstance(wanted, int) and wanted <= width:
            return wanted - 1
        if wanted is None and width <= 2:
            return width - 1
        for name in [wanted] if wanted else [sensor.column, sensor.name]:
            if name and self.header.count(name) == 1:
                return self.header.index(name)
        cause = f'"{self.name}" has {width} columns, and ' + (
            f"none is {wanted!r}" if wanted else "it is not clear which is this sensor's"
        )
        mend = "Set `output_column` to a number, counting from 1, or to a name. "
        mend += choose_from(str(wanted or sensor.name), self.header) if self.header else ""
        raise InputError(cause, mend, where=f'observations["{sensor.name}"]')

    def _placed(self, column: Array, sensor: Sensor) -> Array:
        """Rows are matched by their first column. A finer table is interpolated."""
        places, at = self.rows[:, 0], sensor.at
        slack = _slack(at)
        if len(places) == len(at) and np.all(np.abs(places - at) <= slack):
            return column
        steps = np.diff(places)
        turns = (steps > 0).any() and (steps < 0).any()
        order = np.argsort(places, kind="stable")
        places, column = places[order], column[order]
        repeated = (np.diff(places) == 0) & (np.diff(column) != 0)
        if repeated.any() or not np.isfinite(places).all():
            raise self._unmatched(sensor, "its places do not each have one value")
        nearest = np.rint(np.interp(at, places, np.arange(len(places)))).astype(int)
        found = np.abs(places[nearest] - at) <= slack
        finer = len(places) > len(np.unique(at))
        if found.all() and not finer:
            return column[nearest]
        if finer and turns:
            # Its rows may be a loading and an unloading, and sorted they would alternate.
            first, last = np.searchsorted(places, [at - slack, at + slack], side="right")
            once = found.all() and (column[np.minimum(first, nearest)] == column[last - 1]).all()
            if not once or len(np.unique(at)) < len(at):
                raise self._unmatched(sensor, "it turns back, so it cannot be interpolated")
            return column[nearest]
        if finer:
            found |= (at > places[0]) & (at < places[-1])
        if not found.all():
            raise self._miscounted(sensor, f", and none at {at[np.argmin(found)]:g}")
        between = np.interp(at, places, column)
        if not np.isfinite(between).all():
            return between
        # Rounded as the program rounds, so that the readings show how few digits they have.
        figures, decimals = _digits(column[np.isfinite(column)])
        return np.array([round(float(f"{each:.{figures}g}"), decimals) for each in between])

    def _unmatched(self, sensor: Sensor, reason: str) -> ModelFailure:
        return ModelFailure(
            f'the first column of "{self.name}" is not that of sensor "{sensor.name}" row by row, '
            f"and {reason}. Write a row for each reading, or a column that only rises, such as time"
        )

    def _miscounted(self, sensor: Sensor, detail: str = "") -> ModelFailure:
        return ModelFailure(
            f'"{self.name}" has {len(self.rows)} rows for the {len(sensor.at)} places of sensor '
            f'"{sensor.name}"{detail}'
        )


def read_output(folder: Path, name: str) -> Output:
    """Cells part at semicolons, commas or blanks. Lines that start with text are passed over."""
    if not (folder / name).is_file():
        raise ModelFailure(f'the program did not write "{name}"')
    content = (folder / name).read_bytes()
    encoding = "utf-16" if content.startswith((b"\xff\xfe", b"\xfe\xff")) else "utf-8-sig"
    text = content.decode(encoding, "replace")
    lines = text.splitlines()
    if not text.endswith(("\n", "\r")):
        _check_end(lines, name)
    first, rows = _regular(lines) or _ragged(lines, name)
    above = (_cells(line) for line in reversed(lines[:first]))
    return Output(name, tuple(next((c for c in above if len(c) == rows.shape[1]), ())), rows)


def _check_end(lines: list[str], name: str) -> None:
    """A program that stops before its buffer is written leaves a last number that still reads."""
    rows = [cells for cells in map(_cells, lines[-20:]) if cells and _number(cells[0]) is not None]
    if len(rows) < 3 or _cells(lines[-1]) != rows[-1]:
        return
    if len(rows[-1]) < len(rows[-2]) == len(rows[-3]) or is_cut_short([r[-1] for r in rows], 2):
        raise ModelFailure(
            f'"{name}" is truncated: its last row, which ends in {rows[-1][-1]}, is shorter than '
            "those above it and has no line end. Have the program close its files before it exits"
        )


def _regular(lines: list[str]) -> tuple[int, Array] | None:
    """Where the rows start, and the rows, if all that follows the titles is a plain table."""
    for first, line in enumerate(lines):
        if (cells := _cells(line)) and _number(cells[0]) is not None:
            try:
                return first, np.loadtxt(
                    lines[first:], delimiter="," if "," in line else None, ndmin=2
                )
            except ValueError:
                return None
    return None


def _ragged(lines: list[str], name: str) -> tuple[int, Array]:
    """The same for any table. Its width is that of most of the rows that hold only numbers."""
    parsed = [[_number(cell) for cell in _cells(line)] for line in lines]
    rows = {n: row for n, row in enumerate(parsed) if row and row[0] is not None}
    for number, line in enumerate(lines):
        if (joined := _JOINED.search(line)) and holds_numbers(line):
            raise ModelFailure(
                f'in "{name}", line {number + 1}, two numbers run together with no separator '
                f"({joined[0][:40]}). Widen the program's fields"
            )
    if not rows:
        raise ModelFailure(f'"{name}" holds no row of numbers')
    plain = {n: row for n, row in rows.items() if None not in row} or rows
    width = mode(len(row) for row in reversed(plain.values()))
    first = next(n for n, row in plain.items() if len(row) == width)
    while len(rows.get(first - 1, ())) == width:
        first -= 1
    # In a row of another width no cell can be placed.
    gap = [None] * (width - 1)
    table = [row if len(row) == width else [row[0], *gap] for n, row in rows.items() if n >= first]
    return first, np.array(table, dtype=float)


def rounding(readings: Array) -> Array:
    """The standard error of each printed number, judged by the digits that they all have."""
    if not readings.any():
        return np.zeros(readings.shape)
    figures, decimals = _digits(readings)
    with np.errstate(divide="ignore"):
        last = np.floor(np.log10(np.abs(readings))) - figures + 1
    return 10.0 ** np.maximum(last, -decimals) / math.sqrt(12)


def _digits(numbers: Array) -> tuple[int, int]:
    """The most significant figures, and the most decimal places, that any of the numbers has."""
    numbers = numbers[numbers != 0]
    figures, decimals = [], []
    for number in numbers[:: 1 + len(numbers) // _SAMPLE]:
        mantissa, exponent = np.format_float_scientific(abs(number), trim="-").split("e")
        figures.append(len(mantissa.replace(".", "")))
        decimals.append(figures[-1] - 1 - int(exponent))
    return max(figures, default=1), max(decimals, default=0)


def _slack(at: Array) -> Array:
    """How far a printed place may lie from the true one: three digits, but never a next row."""
    spacing = np.diff(np.unique(at)).min(initial=np.inf)
    return np.minimum(5e-3 * np.abs(at) + 1e-6 * np.abs(at).max(initial=0.0), 0.05 * spacing)


def _cells(line: str) -> list[str]:
    if line.lstrip().startswith("#"):
        # A comment may be the header, but is never a row.
        cells = _cells(line.lstrip("# \t"))
        return cells if cells and _number(cells[0]) is None else []
    if ";" in line:
        cells = line.replace(",", ".").rstrip("; \t").split(";")
    else:
        cells = line.rstrip(", \t").split(",") if "," in line else _fields(line)
    return [cell.strip(' \t"') for cell in cells]


def _fields(line: str) -> list[str]:
    """In fields of fixed width a sign may fill the only blank. A date has no decimal point."""
    return [
        field
        for word in line.split()
        for field in (apart(word).split() if _is_numerals(word) else [word])
    ]


def _is_numerals(word: str) -> bool:
    return "." in word and holds_numbers(word)


def _number(cell: str) -> float | None:
    try:
        return float(apart(cell).translate(_FORTRAN))
    except ValueError:
        return None
