"""Readings by stage: a sensor's table, set against the model's stages."""

import datetime
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from backfem.core.data.observations import Observation, Sensor, Visit
from backfem.core.diagnostics import Diagnostic
from backfem.core.errors import InputError
from backfem.core.protocols.kinds import ModelSettings, Quantity
from backfem.core.settings import numbers, position
from backfem.core.types import Array
from backfem.io import limits
from backfem.io.dates import is_date, possible_dates, swapped
from backfem.io.surveys.layouts import Surveys
from backfem.io.surveys.places import Place
from backfem.io.surveys.stages import StageDates, identified
from backfem.io.text import counted, matching, quoted
from backfem.io.units import same_unit, scale_to
from backfem.observe.schema import ObservationTable, key_of
from backfem.observe.sources import Sources, refuse_keys, sensor_subject, unit_doubts, unit_of
from backfem.observe.staged.files import read_sensor
from backfem.observe.staged.routine import strays
from backfem.observe.staged.states import Dated, at_rest, by_state, placed, repeatability, state_of
from backfem.observe.staged.zeros import spliced, tied


@dataclass(frozen=True)
class _Surveyed:
    """What a sensor's files hold, before it is set against the stages."""

    places: tuple[Place, ...]
    unit: str
    surveys: Sequence[Dated] = ()
    base: str | None = None
    notes: tuple[str, ...] = ()


def staged_observations(
    sensors: Sequence[tuple[ObservationTable, Quantity]], model: ModelSettings, sources: Sources
) -> tuple[dict[str, Observation], StageDates]:
    """The sensors with their readings (stages, places) in the model's units, and the stages.

    Those include any that the model adds, so that a survey made during a stage shows one.
    """
    read = {table.name: _read(table, quantity, model, sources) for table, quantity in sensors}
    quantities = {table.name: quantity for table, quantity in sensors}
    heads = [(table, table.head) for table, _ in sensors if table.head]
    for table, name in heads:
        position(name, read, "sensor", f"{key_of(table)}.head")
        own, head = read[table.name], read[name]
        alike = head.surveys if quantities[name] == quantities[table.name] else ()
        surveys = tied(own.surveys, own.places, alike, head.places, key_of(table))
        read[table.name] = replace(own, surveys=surveys)
    ends = sorted(date for date in model.stage_dates().values() if date)
    doubted = strays([each.surveys for each in read.values()], ends)
    sources.warnings += [each.doubt for each in doubted]
    dates = {e.date for each in read.values() for e in each.surveys if e.date}
    planned, model = model, model.with_states(dates)
    found = {t.name: _aligned(read[t.name], t, q, model, planned, sources) for t, q in sensors}
    for table, name in heads:
        if found[table.name].baseline != found[name].baseline:
            words = f"it is tied to {quoted(name)}, which was zeroed at another stage"
            doubt = f"{words}; give the two the same zero and the same `baseline`"
            sources.warn(sensor_subject(table.name), [doubt])
    likely: dict[object, datetime.date] = {each.date: each.likely for each in doubted}
    for name, each in found.items():
        visits = tuple(replace(survey, likely=likely.get(survey.date)) for survey in each.surveys)
        found[name] = replace(each, surveys=visits)
    return found, model.stage_dates()


def _read(
    table: ObservationTable, quantity: Quantity, model: ModelSettings, sources: Sources
) -> _Surveyed:
    key = key_of(table)
    if quantity.places != ("depth",) or quantity.unit != "m":
        refuse_keys(
            table, ["relative_to", "probe", "head"], key, "this is for deflections by depth"
        )
    if table.probe:
        refuse_keys(table, ["rezeroed"], key, "a probe's surveys all count from its `base`")
    if table.file is None:
        return _Surveyed(_listed_places(table, quantity), table.unit or quantity.unit)
    found, base = read_sensor(table, quantity, model, sources)
    with sources.blamed(table, key):
        surveys, unit, doubts = _converted(found, table, quantity, model)
        surveys, lost = spliced(surveys, table.rezeroed, model)
    sources.warn(sensor_subject(table.name), [*found.warnings, *doubts, *lost])
    return _Surveyed(found.places, unit, surveys, base, found.notes)


def _aligned(
    found: _Surveyed,
    table: ObservationTable,
    quantity: Quantity,
    model: ModelSettings,
    planned: ModelSettings,
    sources: Sources,
) -> Observation:
    stages, places, subject = list(model.stage_dates()), found.places, sensor_subject(table.name)
    limits.within_limit(len(stages) * len(places), limits.MOST_READINGS, "readings")
    baseline, visits, readings = None, list[Visit](), np.full((len(stages), len(places)), np.nan)
    if table.baseline is not None:
        name = matching(table.baseline, stages) or table.baseline
        baseline = position(name, stages, "stage", f"{key_of(table)}.baseline")
    if table.file is not None:
        with sources.blamed(table, key_of(table)):
            visits, doubts = placed(found.surveys, model)
            if baseline is None and found.base is not None:
                baseline = _stage_of_base(found.base, model)
                doubts += _base_doubts(found.base, planned)
        named = []
        for row, repeats in by_state(visits).items():
            readings[row] = state_of(repeats, resting=stages[row] in planned.stage_dates())
            shown = f"{len(repeats)} surveys" if repeats[1:] else quoted(repeats[0].name)
            named.append(stages[row] + f" ({shown})" * (shown != quoted(stages[row])))
        words = f"{table.name} at {counted(len(places), 'place')}, in {found.unit}, for "
        sources.note(table, ", ".join([words + (", ".join(named) or "no stage"), *found.notes]))
        sources.warn(subject, doubts)
    from_toe = (table.relative_to or table.probe) and not table.head
    observation = Observation(
        _sensor(table, places, quantity, model),
        readings,
        std=repeatability(at_rest(visits, tuple(model.stage_dates().values())).values()),
        unit=found.unit,
        reference=_toe(readings, places) if from_toe else None,
        baseline=baseline,
        surveys=tuple(visits),
    )
    sources.warn(subject, _zero_doubts(observation, table, quantity, stages))
    return observation


def _listed_places(table: ObservationTable, quantity: Quantity) -> tuple[Place, ...]:
    where, count = f"{key_of(table)}.at", len(quantity.places)
    example = '"S1", "S2"' if quantity.named else "0.0, 2.5" if count == 1 else "[0.0, -2.5]"
    mend = f"Give a `file`, or each {' and '.join(quantity.places)}, as in `at = [{example}]`."
    if not table.at:
        raise InputError("the sensor has no places", mend, where=where)
    places = tuple((each,) if isinstance(each, float) else each for each in table.at)
    if any(
        isinstance(p, str) != quantity.named or not (quantity.named or len(p) == count)
        for p in places
    ):
        raise InputError("these are not the places of this quantity", mend, where=where)
    if len(set(places)) < len(places):
        raise InputError("a place is listed twice", "List each once.", where=where)
    return places


def _converted(
    found: Surveys, table: ObservationTable, quantity: Quantity, model: ModelSettings
) -> tuple[list[Dated], str, list[str]]:
    """The surveys that have readings, in the model's units; the sensor's own unit; and doubts."""
    stages = model.stage_dates()
    known = identified(found.surveys, stages)
    # A unit that is written once, over the first column or at the top, holds for all of them.
    stated = {each.unit for each, stage, date in known if stage or date} - {""}
    shared = stated.pop() if len(stated) == 1 else ""
    surveys, units, doubts = [], [], []
    for each, stage, date in (item for item in known if np.isfinite(item[0].values).any()):
        written = each.unit or shared
        try:
            own = "m" if table.probe else unit_of(table, written, quantity.unit)
            values = each.values * (table.scale * scale_to(own, quantity.unit))
        except InputError:
            if stage or (date and any(stages.values())):
                raise
            # A column that is no stage's may hold anything, such as temperatures.
            values = np.full_like(each.values, np.nan)
        else:
            units += [own] if stage or date else []
        if (stage or date) and not matching(each.name, stages):
            doubts += unit_doubts(table, each.name, written, quantity.unit)
        surveys.append(Dated(each.name, values, stage, date))
    if table.std and not all(same_unit(each, units[0]) for each in units):
        cause = "the columns are in different units, so that of `std` is not known"
        raise InputError(cause, "Convert them to one unit.")
    unit = table.unit or ("mm" if table.probe else units[0] if units else shared or quantity.unit)
    return surveys, unit, doubts


def _stage_of_base(base: str, model: ModelSettings) -> int | None:
    """The stage that a probe's base survey shows, if the work had begun by then."""
    stages = model.stage_dates()
    stage = matching(base, stages)
    if stage is None and is_date(base):
        days = {way[0] for way in possible_dates([base])}
        done = {
            max((n for n, d in enumerate(stages.values()) if d and d <= day), default=None)
            for day in days
        }
        if len(done) > 1:
            raise swapped(base)
        return done.pop()
    return None if stage is None else list(stages).index(stage)


def _base_doubts(base: str, planned: ModelSettings) -> list[Diagnostic]:
    """A day that would be a state of its own shows the end of no stage."""
    days = possible_dates([base]) if is_date(base) else []
    if not any(planned.with_states(day).stage_dates() != planned.stage_dates() for day in days):
        return []
    words = (
        f"its base survey, {quoted(base)}, was made while the works moved, and the movement since"
        " the last stage is lost; name a `probe.base` that shows a stage complete"
    )
    return [Diagnostic("unmatched-survey", words)]


def _sensor(
    table: ObservationTable, places: tuple[Place, ...], quantity: Quantity, model: ModelSettings
) -> Sensor:
    sensor = Sensor(table.name, table.quantity or "")
    if not quantity.named:
        at = np.array(places, dtype=float)
        return replace(sensor, at=at[:, 0] if at.shape[1] == 1 else at)
    known = {name.rpartition(".")[0] for name in numbers(model)}
    labels = tuple(matching(str(place), known) or str(place) for place in places)
    if len(set(labels)) < len(labels):
        twice = next(label for label in labels if labels.count(label) > 1)
        raise InputError(f'"{twice}" is listed twice', "List it once.", where=key_of(table))
    return replace(sensor, at=np.arange(len(labels), dtype=float), labels=labels)


def _toe(readings: Array, places: tuple[Place, ...]) -> int:
    """The deepest place that has a reading, or the deepest of all if none has."""
    depths = np.array(places, dtype=float)[:, 0]
    read = np.isfinite(readings).any(axis=0)
    return int(np.argmax(np.where(read, depths, -np.inf) if read.any() else depths))


def _zero_doubts(
    observation: Observation, table: ObservationTable, quantity: Quantity, stages: list[str]
) -> list[str]:
    """Readings that are said to be zero at the toe, or at a stage, but are not."""
    size = np.abs(np.nan_to_num(observation.readings))
    noise = 4 * (table.std or 0) * scale_to(observation.unit, quantity.unit)
    allowed, doubts = max(0.1 * size.max(initial=0), noise), []
    if (toe := observation.reference) is not None:
        depths = observation.sensor.at
        if size[:, toe].max(initial=0) > allowed:
            doubts.append(f"it is relative to the toe, but is not zero at {depths[toe]:g} m")
        if depths[toe] < depths.max():
            doubts.append(f"its toe is taken at {depths[toe]:g} m, the deepest reading")
    if (stage := observation.baseline) is not None and size[stage].max() > allowed:
        doubts.append(f'it was zeroed at "{stages[stage]}", but its readings there are not zero')
    return doubts
