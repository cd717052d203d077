"""A plug-in model's readings: a table of places or times, and what was read at each."""

from dataclasses import replace

import numpy as np

from backfem.core.data.observations import Observation, Sensor
from backfem.core.errors import InputError
from backfem.core.protocols.kinds import Quantity
from backfem.io.tables.headings import roles_in, split_unit
from backfem.io.tables.table import Column, Table
from backfem.io.text import quoted
from backfem.io.units import agreed_unit, is_unit, scale_to
from backfem.observe.schema import ObservationTable, key_of
from backfem.observe.sources import Sources, unit_of

_AXES = {"time", "day", "depth", "distance", "x", "frequency"}


def plain_observation(table: ObservationTable, quantity: Quantity, sources: Sources) -> Observation:
    """A place or time column, then the readings. Rows keep their order, and places may repeat."""
    key, sensor = key_of(table), Sensor(table.name, table.quantity or "")
    if table.file is None:
        if not table.at or not all(isinstance(each, float) for each in table.at):
            mend = "Give a `file`, or numbers as in `at = [0.0, 2.5]`."
            raise InputError("the sensor has no places", mend, where=f"{key}.at")
        at, unit = np.array(table.at), table.unit or quantity.unit
        return Observation(replace(sensor, at=at), np.full(len(at), np.nan), unit=unit)
    with sources.opened(table, key, records=False) as found:
        assert isinstance(found, Table)
        first = _place_column(found, table)
        # Tables that are pasted side by side each begin with their own places.
        parts = found.side_by_side(lambda c: c.heading if c.heading == first.heading else "")
        numbering = [c for c in found.columns[:1] if c is not first and c.counting]
        places = [first, *(part.columns[0] for part in parts[1:])]
        column = found.reading(table.column, [*places, *numbering], table.name)
        first = [first, *(each for each in places if each.position < column.position)][-1]
        kept = np.isfinite(first.numbers)
        if len(unplaced := np.flatnonzero(~kept & np.isfinite(column.numbers))):
            mend = "Give the place or time, or delete the row."
            raise InputError("a reading has no place", mend, where=first.where(unplaced[0]))
        if not kept.any():
            raise InputError("the table has no rows", "Add a row for each reading.")
        if quantity.unit:
            unit = unit_of(table, found.unit_of(column), quantity.unit)
        else:
            unit = agreed_unit(column.unit if abs(table.scale) == 1 else "", table.unit)
    sources.note(table, f"{table.name} from {quoted(column.name)} against {quoted(first.name)}")
    readings = column.numbers[kept] * (table.scale * scale_to(unit, quantity.unit or unit))
    sensor = replace(sensor, at=first.numbers[kept], column=column.heading, at_unit=first.unit)
    return Observation(sensor, readings, unit=unit, headings=_headings(first, column))


def _headings(places: Column, readings: Column) -> tuple[str, str]:
    """The places' heading with its unit, and the readings' without."""
    place, reading = (
        split_unit(each.heading)[0] if is_unit(split_unit(each.heading)[1]) else each.heading
        for each in (places, readings)
    )
    return f"{place} ({places.unit})" if place and places.unit else place, reading


def _place_column(found: Table, table: ObservationTable) -> Column:
    """The first column, unless that is the readings and there is just one other."""
    if named := (*table.place_columns, *filter(None, [table.time_column])):
        if len(named) > 1:
            raise InputError("this table has one column of places or times", "Name only that.")
        return found.column(named[0])
    first = found.columns[0]
    if len(found.columns) > 2 and first.counting:
        return _past_row_numbers(found, table, first)
    if len(found.columns) != 2:
        return first
    if table.column is not None:
        return found.columns[1] if found.column(table.column) is first else first
    if any(each is first for each in found.named(table.name)):
        cause = f"the first column should hold the places, but is headed {quoted(first.name)}"
        raise InputError(cause, "Say which column holds the readings, with `column`.")
    return first


def _past_row_numbers(found: Table, table: ObservationTable, first: Column) -> Column:
    """A first column that runs 1, 2, 3 holds the places only if no other could."""
    read = [found.column(table.column)] if table.column else found.named(table.name)
    others = [c for c in found.columns[1:] if c.numeric and all(c is not each for each in read)]
    placed = [c for c in others if {c.role, *roles_in(c.heading)} & _AXES]
    numbering = bool(first.role) or (found.headed and not first.heading)
    if placed and numbering:
        return placed[0]
    if rivals := placed or [c for c in others[:1] if numbering and c.ordered]:
        cause = f"{quoted(first.name)} numbers the rows, so {quoted(rivals[0].name)} may hold"
        raise InputError(f"{cause} the places", "Say which does with `place_column`.")
    return first
