"""Which columns of a staged table hold the places, and what those are in metres."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from backfem.core.diagnostics import Diagnostic
from backfem.core.errors import InputError, choose_from
from backfem.core.types import Array
from backfem.io.dates import is_date
from backfem.io.tables import cells
from backfem.io.tables.headings import (
    length_in,
    names_a_datum,
    roles_in,
    split_unit,
    unit_in,
    unnumbered_role,
)
from backfem.io.tables.table import Column, Table
from backfem.io.text import fold, quoted
from backfem.io.units import convertible, scale_to

Place = tuple[float, ...] | str
"""Coordinates in metres, or a name."""

_STANDS_FOR = (("x", "distance"), ("y", "depth"), ("elevation", "y"), ("elevation", "depth"))


@dataclass(frozen=True)
class Wanted:
    """What a sensor expects: its place columns (`named` if they hold names), and the stages.

    In the long layout `column` picks the readings, unless `every_column` is needed. The user may
    name the `place_columns` and the `time_column`, or give each name's place in `mapped`. Levels
    become depths below `ground_level`.
    """

    places: tuple[str, ...]
    named: bool
    stages: Collection[str]
    sensor: str = ""
    column: str | int | None = None
    every_column: bool = False
    place_columns: tuple[str | int, ...] = ()
    time_column: str | int | None = None
    mapped: Mapping[str, Place] = field(default_factory=dict)
    ground_level: float | None = None


def headed_places(table: Table, columns: Sequence[Column], wanted: Wanted) -> list[Column]:
    """The columns that the user names, or that their headings announce, or none."""
    if wanted.mapped:
        # The names head the columns, or else begin the rows.
        names = set(map(fold, wanted.mapped))
        headed = any(table.named(name) for name in wanted.mapped)
        return [c for c in columns if not headed and names & set(map(fold, c.texts()))][:1]
    if wanted.place_columns:
        if len(wanted.place_columns) != len(wanted.places):
            raise InputError(
                f"the places are {_listed(wanted)}", "Give `place_column` one for each."
            )
        return [table.column(each) for each in wanted.place_columns]
    found = []
    for place in wanted.places:
        exact = [c for c in columns if c.role == place or fold(c.heading) == fold(place)]
        worded = [] if wanted.named else [c for c in columns if place in roles_in(c.heading)]
        likely = (c for at, c in enumerate(columns) if at < 2 or c.role)
        levels = list(filter(holds_levels, likely)) if place in ("depth", "y") else []
        exact.sort(key=holds_levels)
        found += exact[:1] or next((each for each in (worded, levels) if len(each) == 1), [])
    return found if len(found) == len(wanted.places) else []


def leading_places(columns: Sequence[Column], wanted: Wanted) -> tuple[list[Column], list[str]]:
    """The first columns, past any that numbers the rows, if their cells show them to be places."""
    mend = f"Head it {_listed(wanted)}, or name it in `place_column`."
    columns = [each for each in columns if not is_date(each.heading)]
    if len(columns) > len(wanted.places) and columns[0].counting:
        placed = not columns[1].numeric if wanted.named else columns[1].ordered
        columns = columns[1:] if placed or columns[0].role else columns
    keys, doubts = list(columns[: len(wanted.places)]), list[str]()
    if len(keys) < len(wanted.places):
        raise InputError(f"the table has no column for {_listed(wanted)}", "Put it first.")
    for key, place in zip(keys, wanted.places, strict=True):
        name = quoted(key.name)
        if (key.role, place) in _STANDS_FOR or (wanted.named and key.role in ("", "count")):
            continue
        if key.role == "count" or (key.counting and key.sample[0] == "1"):
            raise InputError(
                f"{name} seems to number the rows, so no column holds the {place}", mend
            )
        if key.role not in ("", place):
            cause = f"the places are headed {name}, but this sensor needs {_listed(wanted)}"
            raise InputError(cause, "Check the sensor's `quantity` and `file`.")
        if key.role or (place == "depth" and holds_levels(key)):
            continue
        if place == "depth" and not _from_the_surface(key.numbers):
            raise _depths_or_levels(key)
        if key.heading and not unit_in(key.heading):
            words = f"{name} is taken for the {place}; `place_column` confirms that"
            doubts.append(Diagnostic("guessed-layout", words))
    return keys, doubts


def _listed(wanted: Wanted) -> str:
    return " and ".join(f'"{place}"' for place in wanted.places)


def _from_the_surface(values: Array) -> bool:
    """Whether the first of them is the least, and within a step of zero."""
    values = np.abs(values[np.isfinite(values)])
    steps = np.diff(np.unique(values))
    return not len(values) or bool(values[0] == values.min() <= 1.01 * steps.max(initial=0))


def holds_levels(column: Column) -> bool:
    roles = {column.role, *roles_in(column.heading)}
    by_datum = any(map(names_a_datum, (column.heading, *column.subheadings)))
    below = re.search(r"below|\bbg[ls]|mbg[ls]", " ".join(column.spellings).lower())
    return not below and (by_datum or ("elevation" in roles and "depth" not in roles))


def depths_of(levels: Array, wanted: Wanted, heading: str) -> Array:
    if wanted.ground_level is None:
        mend = "Give the model's `ground_level`, or give depths below the ground surface."
        raise InputError(f"{quoted(heading)} holds elevations, which have no datum here", mend)
    return wanted.ground_level - levels


def with_places_once(table: Table, keys: Sequence[Column]) -> Table:
    """Surveys that are pasted side by side each bring their places, which have to agree."""

    def axis_of(column: Column) -> str:
        role = unnumbered_role(split_unit(column.heading)[0])
        alike = (key for key in keys if column.name == key.name or role == key.role != "")
        return next((key.name for key in alike), "")

    by_name, copies = {key.name: key for key in keys}, set()
    for part in table.side_by_side(axis_of)[1:]:
        for copy in filter(axis_of, part.columns):
            key = by_name[axis_of(copy)]
            own, first = (c.numbers.tolist() if key.numeric else c.texts() for c in (copy, key))
            for row, cell in enumerate(copy.texts()):
                if own[row] != first[row] and not cells.is_missing(cell):
                    cause = f"the places in column {copy.position} are not those in the first table"
                    mend = "Put the readings of one place on one row, or use the long layout."
                    raise InputError(cause, mend, where=copy.where(row))
            copies.add(copy.position)
    return replace(table, columns=tuple(c for c in table.columns if c.position not in copies))


def places_of_rows(
    table: Table, keys: Sequence[Column], wanted: Wanted, values: Sequence[Array]
) -> list[Place | None]:
    """Each row's place, or None for a row that has neither a place nor a reading."""
    places: list[Place | None]
    if wanted.mapped:
        return _mapped_rows(keys[0], wanted)
    if wanted.named:
        places = [None if cells.is_missing(text) else text for text in keys[0].texts()]
    else:
        axes = [_in_metres(table, *each, wanted) for each in zip(keys, wanted.places, strict=True)]
        rows = np.column_stack(axes).round(9).tolist()
        places = [None if any(x != x for x in row) else tuple(row) for row in rows]
    read = np.isfinite(np.reshape(values, (len(values), len(places)))).any(axis=0).tolist()
    for row in (row for row, place in enumerate(places) if place is None and read[row]):
        mend = "Give the place, or delete the row."
        raise InputError("a reading has no place", mend, where=keys[0].where(row))
    return [each if read[row] or not table.sparse else None for row, each in enumerate(places)]


def _mapped_rows(names: Column, wanted: Wanted) -> list[Place | None]:
    """A row whose name has no place is another sensor's."""
    written = list(map(fold, names.texts()))
    for name in (name for name in wanted.mapped if fold(name) not in written):
        raise InputError(
            f"no row is named {quoted(name)}", choose_from(name, dict.fromkeys(names.texts()))
        )
    places = {fold(name): place for name, place in wanted.mapped.items()}
    return list(map(places.get, written))


def _in_metres(table: Table, key: Column, axis: str, wanted: Wanted) -> Array:
    """On a site with a datum, y counts upwards from the ground."""
    upright = axis == "depth" or (axis == "y" and wanted.ground_level is not None)
    levels = upright and holds_levels(key)
    unit = place_unit(table, key, "elevation" if levels else wanted.places[0])
    metres = key.numbers * scale_to(unit or "m", "m")
    if wanted.ground_level and wanted.places == ("depth",) and not (levels or wanted.place_columns):
        _check_z(key)
    if not levels:
        return metres
    return depths_of(metres, wanted, key.name) * (-1 if axis == "y" else 1)


def _check_z(key: Column) -> None:
    """On a site with a datum, z is as often a level as a depth."""
    if fold(split_unit(key.heading)[0]) == "z" and not _from_the_surface(key.numbers):
        raise _depths_or_levels(key)


def _depths_or_levels(key: Column) -> InputError:
    cause = f"{quoted(key.name)} could hold depths, or elevations above a datum"
    return InputError(cause, 'Head it "depth" or "level". `place_column` takes it for depths.')


def place_unit(table: Table, column: Column, axis: str) -> str:
    """The unit that a table states for its places, if any. `axis` is "depth" or the like."""
    return column.unit or length_in(" ".join(column.spellings)) or table.titles.unit(axis)


def place_in_heading(table: Table, column: Column, wanted: Wanted) -> tuple[float] | None:
    """The place in a heading such as "2.5", "2.5 m", "Depth 8 ft (mm)" or "+3.0 mAOD"."""
    name = split_unit(column.heading)[0]
    found = re.fullmatch(r"(?:([^\W\d]{2,})[ .:=]*)?([-+]?[\d.,]+) ?([^\W\d_]*)", name)
    if not found or not cells.is_number(found[2]):
        return None
    axis, role = wanted.places[0], unnumbered_role(found[1] or "")
    levels = axis == "depth" and (role == "elevation" or names_a_datum(name))
    unit = length_in(found[3]) or ("" if levels else found[3])
    if (found[1] and role != axis and not levels) or not convertible(unit or "m", "m"):
        return None
    unit = unit or table.titles.unit("elevation" if levels else axis) or "m"
    try:
        metres = np.array(cells.number(found[2], "," if column.mark == "," else "."))
    except ValueError as error:
        raise InputError(*error.args, where=f"column {column.position}") from None
    metres = metres * scale_to(unit, "m")
    return (round(float(depths_of(metres, wanted, name) if levels else metres), 9),)
