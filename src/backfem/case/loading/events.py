"""Turns `[[events]]`, components and `compare` into events, each read as an experiment is."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import Any

from backfem.case.loading.readings import Readings, check_fitted, experiment_of, is_curve
from backfem.case.schema.tables import CaseTable
from backfem.case.schema.validation import validate
from backfem.core.errors import InputError, choose_from, listed, within
from backfem.core.protocols.kinds import ModelSettings
from backfem.observe.events.comparison import Event, compared, curves_as_event, in_events
from backfem.observe.events.files import expanded
from backfem.observe.events.propagation import incoherent
from backfem.observe.schema import EventTable, SignalTable, key_of
from backfem.observe.sources import Sources

_BY_COMPONENT = ("file", "column", "sheet", "scale", "station", "shift")
_SAME_IN_ALL = ("name", "quantity")


def has_events(table: CaseTable, model: ModelSettings) -> bool:
    """Whether a case is more than one input with its waveforms."""
    if model.layout != "record":
        if table.events:
            raise InputError(
                "this model is not driven by a record", "Leave it out.", where="events"
            )
        return False
    sources = [table.input or {}, *table.observations]
    lists = any(isinstance(each.get(key), list) for each in sources for key in _BY_COMPONENT)
    mixed = table.input is not None and any(is_curve(each, model) for each in table.observations)
    return (
        bool(table.events)
        or lists
        or mixed
        or table.signal.get("compare", "waveform") != "waveform"
    )


def load_events(table: CaseTable, model: ModelSettings, sources: Sources) -> Readings:
    """Every event of a case. The readings' own `data` are those of its first component."""
    if table.plan is not None:
        raise InputError("a plan is made for one shaking", "Leave it out.", where="plan")
    compare = validate(SignalTable, table.signal, "signal").compare
    curves = tuple(each for each in table.observations if is_curve(each, model))
    sensors = tuple(each for each in table.observations if not is_curve(each, model))
    _check_compare(compare, table, model, bool(curves), bool(sensors))
    on_top = [str(each.get("name")) for each in sensors if each.get("depth") == 0]
    surface = on_top[0] if len(on_top) == 1 else None
    entries, remarks = expanded(table.events, sources.folder, surface, compare == "hv")
    events, said = [], defaultdict[str, list[str]](list)
    for entry in entries or [EventTable()]:
        with within(f'events["{entry.name}"]' if entry.name else "", ": "):
            own = _laid_over(table.model_copy(update={"observations": sensors}), entry, model)
            events.append(_event(own, entry, model, sources))
        if compare == "waveform":
            sources.warnings += [
                each for part in events[-1].parts for each in incoherent(part, False)
            ]
        for each in dict.fromkeys(sources.warnings):
            said[each].append(entry.name or "")
        sources.warnings.clear()
    if curves:
        alone = table.model_copy(update={"observations": curves, "input": None, "signal": {}})
        events.append(curves_as_event(experiment_of(alone, model, sources)))
    warnings = [*(in_events(each, names) for each, names in said.items()), *remarks]
    warnings += [*sources.warnings, *(each for event in events for each in event.warnings)]
    first = events[0].recorded[0]
    told = sources.files, tuple(warnings), sources.notes
    return Readings(first.data, first.excitation, *told, events=tuple(events))


def _check_compare(
    compare: str, table: CaseTable, model: ModelSettings, curves: bool, sensors: bool
) -> None:
    if not sensors:
        raise InputError(
            "no sensor has records", "Add one; it needs no file.", where="observations"
        )
    if curves and compare == "waveform":
        cause = "a dispersion curve is fitted beside ratios, or alone"
        raise InputError(cause, 'Set compare = "spectral-ratio" or "hv".', where="signal.compare")
    if compare == "hv" and not model.diffuse:
        mend = 'Use a "soil-column", or compare = "spectral-ratio".'
        raise InputError("this model predicts no H/V ratio", mend, where="signal.compare")
    names = [each.get("name") for each in table.observations]
    for each in table.observations:
        if names.count(each.get("name")) > 1:
            raise InputError("two sensors have this name", "Give each its own.", where=key_of(each))
        if compare != "waveform" and "std" in each and not is_curve(each, model):
            cause = "a ratio's noise is found from its misfit, and not from that of its records"
            raise InputError(cause, "Leave it out.", where=f"{key_of(each)}.std")


def _laid_over(table: CaseTable, entry: EventTable, model: ModelSettings) -> CaseTable:
    """The case as it would be with this event alone."""
    names = [str(each.get("name")) for each in table.observations]
    for name, own in entry.readings.items():
        if name not in names:
            cause = f'there is no sensor named "{name}"'
            raise InputError(cause, choose_from(name, names), where="readings")
        for key in (key for key in _SAME_IN_ALL if key in own):
            mend = "Give it in [[observations]]."
            raise InputError("all events share this", mend, where=f"readings.{name}.{key}")
    if entry.signal.get("compare", compare := table.signal.get("compare", "waveform")) != compare:
        raise InputError("all events share this", "Give it in [signal].", where="signal.compare")
    sensors = [each | entry.readings.get(str(each.get("name")), {}) for each in table.observations]
    for each in sensors:
        if "file" not in each and each.get("name") not in entry.readings:
            # The sensor missed this event.
            for key in _BY_COMPONENT:
                each.pop(key, None)
    source = (table.input or {}) | entry.input
    changes = {"observations": tuple(sensors), "signal": table.signal | entry.signal}
    return table.model_copy(update=changes | {"input": source or None})


def _event(table: CaseTable, entry: EventTable, model: ModelSettings, sources: Sources) -> Event:
    signal = validate(SignalTable, table.signal, "signal")
    recorded = [experiment_of(each, model, sources) for each in _components(table, signal.compare)]
    for each in recorded:
        check_fitted(each)
    return compared(entry, recorded, signal)


def _components(table: CaseTable, compare: str) -> Iterator[CaseTable]:
    """The case for each direction of motion."""
    tables = {
        key_of(each, n): each for n, each in enumerate(table.observations, 1) if "file" in each
    }
    if compare == "hv" and table.input is not None:
        raise InputError("H/V needs no input", "Leave it out.", where="input")
    if compare != "hv" and table.input is None:
        mend = "Give the `file` of the record that drives the model."
        raise InputError("the sensors have no excitation", mend, where="input")
    if compare == "hv" and not tables:
        raise InputError("H/V needs records", "Give a sensor its `file`.", where="observations")
    if table.input is not None:
        tables = {"input": table.input, **tables}
    counts = {where: _count(each, where) for where, each in tables.items()}
    first, count = next(iter(counts.items()), ("input", 1))
    for where, own in counts.items():
        if compare == "hv" and own != 3:
            mend = "List the two horizontals and then the vertical, in `file` or `column`."
            raise InputError("H/V needs three components", mend, where=where)
        if compare != "hv" and own > 2:
            raise InputError(f"it lists {own} components", "List the two horizontals.", where=where)
        if own != count:
            cause = f"it has {own} of the components, and {first} has {count}"
            raise InputError(cause, "List the same ones in both, in one order.", where=where)
    for number in range(count):
        sensors = tuple(_component(each, number) for each in table.observations)
        source = table.input and _component(table.input, number)
        yield table.model_copy(update={"observations": sensors, "input": source})


def _count(source: Mapping[str, Any], where: str) -> int:
    lists = {key: source[key] for key in _BY_COMPONENT if isinstance(source.get(key), list)}
    counts = {len(each) for each in lists.values()} or {1}
    if len(counts) > 1 or 0 in counts:
        cause = f"the lists in {listed(lists)} must each have one item for each component"
        raise InputError(cause, "Give a single value where all components share it.", where=where)
    count = counts.pop()
    places = [
        repr([_component(source, n).get(key) for key in _BY_COMPONENT[:3]]) for n in range(count)
    ]
    if len(set(places)) < count:
        raise InputError("two components are the same record", "Check the list.", where=where)
    return count


def _component(source: Mapping[str, Any], number: int) -> dict[str, Any]:
    return {
        key: value[number]
        if key in _BY_COMPONENT and isinstance(value, list) and number < len(value)
        else value
        for key, value in source.items()
    }
