"""A sensor's surveys, from one table or from a file for each, with a probe's passes summed."""

import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import PureWindowsPath

import numpy as np

from backfem.core.diagnostics import Diagnostic
from backfem.core.errors import InputError
from backfem.core.protocols.kinds import ModelSettings, Quantity
from backfem.core.settings import numbers
from backfem.core.types import Array
from backfem.io.dates import date_in, possible_dates
from backfem.io.paths import is_pattern
from backfem.io.surveys.inclinometer import deflections, has_faces
from backfem.io.surveys.layouts import Survey, Surveys, merged, read_surveys
from backfem.io.surveys.places import Place, Wanted
from backfem.io.tables.table import Table
from backfem.io.text import counted, fold, matching, quoted
from backfem.io.units import convertible, is_raw, scale_to
from backfem.observe.schema import ObservationTable, ProbeTable, key_of
from backfem.observe.sources import Sources, unit_of


def read_sensor(
    table: ObservationTable, quantity: Quantity, model: ModelSettings, sources: Sources
) -> tuple[Surveys, str | None]:
    """The sets of readings, and the name of a probe's base survey."""
    key, wanted = key_of(table), _wanted(table, quantity, model)
    several = not isinstance(table.file, str) or is_pattern(table.file)
    names = {*wanted.stages, *(name.rpartition(".")[0] for name in numbers(model))} - {""}
    parts, constants = [], set()
    files = sources.each_file(table, key)
    for source in files:
        with sources.opened(source, key, records=False, names=names) as found:
            assert isinstance(found, Table)
            _check_faces(found, table, wanted)
            label, doubts = _label(found, source, wanted) if several else ("", ())
            part = read_surveys(found, wanted, label)
        parts.append(replace(part, warnings=(*part.warnings, *doubts)))
        constants |= {found.titles.probe_constant or 0.0} - {0.0}
    surveys = merged(parts, wanted) if several else parts[0]
    if several:
        surveys = replace(
            surveys, notes=(*surveys.notes, f"with {counted(len(files), 'file')} in all")
        )
    with sources.blamed(table, key):
        if table.spacing is not None:
            surveys = _per_metre(surveys, table.spacing, quantity)
        if table.probe is None:
            return surveys, None
        return _summed(surveys, table, table.probe, constants)


def _wanted(table: ObservationTable, quantity: Quantity, model: ModelSettings) -> Wanted:
    mapped: dict[str, Place] = {
        name: (place,) if isinstance(place, float) else place
        for name, place in table.places.items()
    }
    for name, place in mapped.items():
        named = isinstance(place, str)
        if named != quantity.named or not (named or len(place) == len(quantity.places)):
            mend = f"Give its {' and '.join(quantity.places)}."
            where = f"{key_of(table)}.places"
            raise InputError(f"{quoted(name)} has no place of this quantity", mend, where=where)
    return Wanted(
        quantity.places,
        quantity.named,
        list(model.stage_dates()),
        table.name,
        table.column,
        bool(table.probe),
        table.place_columns,
        table.time_column,
        mapped,
        getattr(model, "ground_level", None),
    )


def _check_faces(found: Table, table: ObservationTable, wanted: Wanted) -> None:
    headings = (n for each in found.columns for n in each.spellings if n not in wanted.stages)
    if not (table.probe or table.column or table.places) and any(map(has_faces, headings)):
        mend = 'Add `probe = { base = "base", constant = 25000 }`, with the probe\'s constant.'
        raise InputError("the table holds an inclinometer's raw A0 and A180 readings", mend)


def _label(found: Table, source: ObservationTable, wanted: Wanted) -> tuple[str, tuple[str, ...]]:
    """What a file's one survey is called: its stage, the date in it, or the date in its name."""
    path = PureWindowsPath(str(source.file))
    known = [*wanted.stages, *([source.probe.base] if source.probe else [])]
    if name := matching(path.stem, known):
        return name, ()
    spelt = (path.stem, re.sub(r"(?<=\d)[_ ](?=\d)", "-", path.stem), path.parent.name)
    inside, outside = found.titles.date, next(filter(None, map(date_in, spelt)), "")
    if inside and outside:
        # The one may show which is the month in the other.
        own, named = ({way[0] for way in possible_dates([each])} for each in (inside, outside))
        if len(own & named) == 1:
            return (own & named).pop().isoformat(), ()
        words = f"{quoted(path.name)} is dated {quoted(inside)} inside, and that date is taken"
        return inside, () if own & named else (Diagnostic("doubtful-times", words),)
    within = [n for n in known if re.search(rf"(?<!\d){re.escape(fold(n))}$", fold(path.stem))]
    return inside or outside or max(within, key=len, default=path.stem), ()


def _per_metre(found: Surveys, spacing: float | Mapping[str, float], quantity: Quantity) -> Surveys:
    """A load cell reads one support, which holds its `spacing` of wall."""
    if not (quantity.named and convertible(quantity.unit, "kN/m")):
        raise InputError("`spacing` is for the forces in struts and anchors", "Leave it out.")
    names = [str(place) for place in found.places]
    given = spacing if isinstance(spacing, Mapping) else dict.fromkeys(names, spacing)
    if lacking := [name for name in names if matching(name, given) is None]:
        raise InputError(f"`spacing` has none for {quoted(*lacking)}", "Add it, in metres.")
    if per_metre := [each.unit for each in found.surveys if convertible(each.unit, "kN/m")]:
        raise InputError(f"the readings are in {per_metre[0]} already", "Leave out `spacing`.")
    widths = np.array([given[matching(name, given) or name] for name in names])
    surveys = (
        replace(each, values=each.values / widths, unit=f"{each.unit}/m")
        if convertible(each.unit, "kN")
        else replace(each, values=each.values / widths)
        for each in found.surveys
    )
    return replace(found, surveys=tuple(surveys), notes=(*found.notes, "divided by the spacing"))


def _summed(
    raw: Surveys, table: ObservationTable, probe: ProbeTable, stated: set[float]
) -> tuple[Surveys, str]:
    constants = sorted(stated | ({probe.constant} if probe.constant else set()))
    if len(constants) > 1:
        cause = f"the probe's constant is given as {constants[0]:g} and as {constants[1]:g}"
        raise InputError(cause, "Leave out `probe.constant`, or correct the files.")

    def sine(survey: Survey) -> Array:
        if constants:
            return survey.values / constants[0]
        if is_raw(survey.unit) or not (survey.unit or table.unit):
            mend = "Give `probe.constant`, such as 25000, or `unit` if they are lengths."
            raise InputError("the probe's readings have no sensitivity", mend)
        return survey.values * scale_to(unit_of(table, survey.unit, "m"), "m") / probe.length

    return deflections(raw, probe.base, sine)
