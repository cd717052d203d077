"""The monitoring readings of an AGS4 file (its MOND group), as a table.

AGS4 is quoted CSV, so the csv module reads it; python-ags4 would bring pandas for no more.
"""

import csv
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

from backfem.core.errors import InputError
from backfem.io import limits
from backfem.io.reader import TextFormat
from backfem.io.tables.grid import table_of
from backfem.io.tables.table import Table
from backfem.io.text import quoted

_NEEDED = ("LOCA_ID", "MOND_DTIM", "MOND_RDNG")


@dataclass(frozen=True)
class _Reading:
    location: str
    point: str
    kind: str
    time: str
    depth: str
    value: str
    unit: str
    line: int


class Ags4(TextFormat):
    """The monitoring group of an AGS4 file."""

    sign = r'(?m)^[ "]*GROUP\W+\w{4}\W*\n(?:.*\n){0,3}[ "]*HEADING\b|\A"\*\*[A-Z]{4}"'

    def parse(self, lines: list[str]) -> Table:
        if "**" in lines[0]:
            raise InputError("this is an AGS file of version 3", "Convert it to AGS4.")
        readings, depth_unit = _monitoring(lines)
        by_point = len({(r.location, r.kind, r.time, r.depth) for r in readings}) < len(readings)

        def series(each: _Reading) -> tuple[str, ...]:
            return each.location, each.point if by_point else "", each.kind

        # A probe takes minutes to pass along its tube, and that is still one survey.
        daily = len({(series(r), r.time[:10], r.depth) for r in readings}) == len(readings)
        readings = [replace(r, time=r.time[:10]) for r in readings] if daily else readings
        if len({(series(r), r.depth) for r in readings}) == len(set(map(series, readings))):
            readings = [replace(each, depth="") for each in readings]
        return _spread(readings, series, depth_unit)


def _monitoring(lines: Sequence[str]) -> tuple[list[_Reading], str]:
    """The rows of the MOND group, and the unit of their depths."""
    groups, headings, readings, units = [""], list[str](), [], dict[str, str]()
    # A spreadsheet may have saved it again, with its own separator and rows of one length.
    separator = re.search(r'(?i)HEADING[" ]*([,;\t])', "\n".join(lines[:200]))
    reader = csv.reader(lines, delimiter=separator[1] if separator else ",", skipinitialspace=True)
    try:
        for first, *row in filter(None, reader):
            kind = first.strip().upper()
            groups += [row[0].strip().upper()] if kind == "GROUP" else []
            if (
                groups[-1] != "MOND"
                or kind in ("GROUP", "TYPE")
                or not (kind + "".join(row)).strip()
            ):
                continue
            headings = [each.strip().upper() for each in row] if kind == "HEADING" else headings
            known = kind in ("HEADING", "UNIT", "DATA") and set(_NEEDED) <= set(headings)
            if not known or len(row) != len(headings):
                raise csv.Error
            cell = dict(zip(headings, map(str.strip, row), strict=True))
            units = cell if kind == "UNIT" else units
            if kind == "DATA":
                keys = ("LOCA_ID", "MONG_ID", "MOND_TYPE", "MOND_DTIM", "MONG_DIS", "MOND_RDNG")
                location, point, measured, time, depth, value = (cell.get(key, "") for key in keys)
                unit = cell.get("MOND_UNIT") or units.get("MOND_RDNG", "")
                readings.append(
                    _Reading(location, point, measured, time, depth, value, unit, reader.line_num)
                )
    except csv.Error:
        cause = f"this AGS4 row does not match headings that include {', '.join(_NEEDED)}"
        raise InputError(cause, "Export it again.", where=f"line {reader.line_num}") from None
    if not readings:
        cause = f"this AGS4 file has no monitoring readings, only {quoted(*groups[1:], most=12)}"
        raise InputError(cause, "Export it with the group MOND.")
    return readings, units.get("MONG_DIS") or "m"


def _spread(
    readings: Sequence[_Reading], series: Callable[[_Reading], tuple[str, ...]], depth_unit: str
) -> Table:
    """A row for each time and depth, and a column for each instrument and kind of reading."""
    rows: dict[tuple[str, str], int] = {}
    columns: dict[tuple[str, ...], dict[tuple[str, str], _Reading]] = {}
    for each in readings:
        rows.setdefault((each.time, each.depth), each.line)
        column = columns.setdefault(series(each), {})
        first = column.setdefault((each.time, each.depth), each)
        if first is not each or each.unit != next(iter(column.values())).unit:
            fault = "changes its unit" if first is each else f"repeats line {first.line}"
            cause = f"this AGS4 reading of {quoted(each.location)} {fault}"
            raise InputError(
                cause, "Keep one reading of each, in one unit.", where=f"line {each.line}"
            )
    limits.within_limit(len(rows) * len(columns), limits.MOST_CELLS, "cells")
    axes = {"date": [time for time, _ in rows]}
    axes |= (
        {f"depth ({depth_unit})": [depth for _, depth in rows]} if any(d for _, d in rows) else {}
    )
    values = {
        " ".join(filter(None, name)): [column[at].value if at in column else "" for at in rows]
        for name, column in columns.items()
    }
    table = table_of(axes | values, "AGS4", numbers=list(rows.values()))
    named = [
        replace(column, subheadings=tuple(filter(None, name)), unit=next(iter(read.values())).unit)
        for column, (name, read) in zip(table.columns[len(axes) :], columns.items(), strict=True)
    ]
    return replace(table, columns=(*table.columns[: len(axes)], *named), sparse=True)
