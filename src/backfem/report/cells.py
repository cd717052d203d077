"""Numbers and tables as text, for the terminal and the page, with the digits they have earned."""

import math
import re
from dataclasses import dataclass

from backfem.core.result import Interval, Table

_NUMBER = re.compile(r"(under |over |about )?[-+.\de]*( to [-+.\de]+| %)?|unbounded|cannot stand")


@dataclass(frozen=True)
class TextTable:
    """`numeric` says which columns hold numbers, and so line up on the right."""

    title: str
    note: str
    header: list[str]
    rows: list[list[str]]
    numeric: list[bool]

    def is_status(self, column: int) -> bool:
        """Whether a column holds green, amber and red, to be shown in those colours."""
        return self.header[column] == "status"

    @classmethod
    def of(cls, table: Table) -> "TextTable":
        """Without any column that is empty throughout."""
        cells = [[c if isinstance(c, str) else short(c) for c in row] for row in table.rows]
        kept = [n for n in range(len(table.header)) if any(r[n] not in ("", "-") for r in cells)]
        header, rows = [table.header[n] for n in kept], [[row[n] for n in kept] for row in cells]
        numeric = [n > 0 and all(_NUMBER.fullmatch(row[n]) for row in cells) for n in kept]
        return cls(table.title, table.note, header, rows, numeric)


def short(value: float | None, digits: int = 4) -> str:
    """A number to so many significant digits, without an exponent where that reads better."""
    if value is None or not math.isfinite(value):
        return "-"
    if isinstance(value, int) or 10**digits - 0.5 <= abs(value) < 1e9:
        return f"{value:.0f}"
    return f"{value:.{digits}g}"


def interval_cells(interval: Interval) -> tuple[str, str, str, str]:
    """Estimate, standard deviation, low and high, to about two digits of the deviation."""
    size, digits = _order(interval.estimate), 5
    if size is not None and (doubt := _order(interval.std)) is not None:
        digits = min(max(size - doubt + 2, 3), 8)

    def cell(value: float) -> str:
        # An end beyond a power of ten keeps the estimate's decimal places, and at least two digits.
        own = _order(value)
        return _fixed(
            value, digits if size is None or own is None else max(digits + min(own - size, 1), 2)
        )

    return cell(interval.estimate), _fixed(interval.std, 2), cell(interval.low), cell(interval.high)


def _order(value: float) -> int | None:
    return math.floor(math.log10(abs(value))) if 0 < abs(value) < math.inf else None


def _fixed(value: float, digits: int) -> str:
    """Exactly so many significant digits, trailing zeros included."""
    if (order := _order(value)) is None:
        return short(value)
    if not 1e-4 <= abs(value) < 1e9:
        return f"{value:.{digits - 1}e}"
    places = digits - 1 - order
    return f"{round(value, places):.{max(places, 0)}f}"
