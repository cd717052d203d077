"""Turns patterns and folders of records into one entry of `[[events]]` for each event."""

import re
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any
from unicodedata import normalize

from backfem.core.errors import InputError
from backfem.io.paths import files_matching
from backfem.observe.schema import EventTable

MOST_EVENTS = 2000

_NETWORK_FILE = re.compile(r"(.+)\.(NS|EW|UD)([12]?)(\.\w+)?", re.IGNORECASE)
"""KiK-net numbers its borehole sensor 1 and its surface one 2. K-NET has only the surface."""


def expanded(
    entries: Sequence[EventTable], folder: Path, surface: str | None, hv: bool
) -> tuple[list[EventTable], list[str]]:
    """The events in order, and what was passed over. `surface` names the sensor at the surface.

    An entry that has the name of an event which was found by its files is laid over that event.
    """
    events: dict[str, EventTable] = {}
    remarks: list[str] = []
    named = []
    for number, entry in enumerate(entries, start=1):
        where = f"events[{number}]"
        if entry.folder is not None:
            found = list(_in_folder(entry, folder, surface, hv, remarks, f"{where}.folder"))
        elif any("*" in name for name in _files(entry)):
            found = list(_matching(entry, folder, where))
        elif entry.name is None:
            raise InputError("a required key is missing", "Add it.", where=f"{where}.name")
        elif entry.name in events and entry.name not in named:
            found = []
            events[entry.name] = _laid_over(events[entry.name], entry)
        else:
            found = [entry]
        named.append(entry.name)
        for each in found:
            if each.name in events:
                cause = f'two events are named "{each.name}"'
                mend = "Give each its own name. To change one that a pattern finds, list it later."
                raise InputError(cause, mend, where=where)
            events[str(each.name)] = each
        if len(events) > MOST_EVENTS:
            raise InputError(f"there are over {MOST_EVENTS} events", "Choose fewer.", where=where)
    return list(events.values()), remarks


def _laid_over(event: EventTable, later: EventTable) -> EventTable:
    readings = {n: event.readings.get(n, {}) | own for n, own in later.readings.items()}
    changes: dict[str, Any] = {
        "input": event.input | later.input,
        "readings": event.readings | readings,
        "signal": event.signal | later.signal,
        "fit": later.fit if "fit" in later.model_fields_set else event.fit,
    }
    return event.model_copy(update=changes)


def _files(entry: EventTable) -> list[str]:
    given = [table.get("file") for table in (entry.input, *entry.readings.values())]
    names = (name for each in given for name in (each if isinstance(each, list) else [each]))
    return [name for name in names if isinstance(name, str)]


def _name(entry: EventTable, found: str) -> str:
    return f"{entry.name} {found}" if entry.name else found


def _matching(entry: EventTable, folder: Path, where: str) -> Iterator[EventTable]:
    """An event for each text that `*` can stand for in the first pattern."""
    patterns = [name for name in _files(entry) if "*" in name]
    if any(each.count("*") > 1 for each in patterns):
        raise InputError(
            "a pattern has more than one *", "Let one stand for the event.", where=where
        )
    before, after = normalize("NFC", Path(patterns[0].replace("\\", "/")).as_posix()).split("*")
    paths = (normalize("NFC", each) for each in files_matching(folder, patterns[0], where))
    texts = (each[len(before) : len(each) - len(after)] for each in paths)
    for text in sorted(texts, key=_natural):
        readings = {name: _filled(table, text) for name, table in entry.readings.items()}
        changes = {
            "name": _name(entry, text),
            "input": _filled(entry.input, text),
            "readings": readings,
        }
        yield entry.model_copy(update=changes)


def _filled(table: Mapping[str, Any], text: str) -> dict[str, Any]:
    def filled(name: Any) -> Any:
        if isinstance(name, list):
            return list(map(filled, name))
        return name.replace("*", text) if isinstance(name, str) else name

    return {key: filled(value) if key == "file" else value for key, value in table.items()}


def _natural(text: str) -> list[str]:
    """Sorts "2" before "10"."""
    return [part.zfill(30) if part.isdigit() else part for part in re.split(r"(\d+)", text)]


def _in_folder(
    entry: EventTable, folder: Path, surface: str | None, hv: bool, remarks: list[str], where: str
) -> Iterator[EventTable]:
    if surface is None:
        mend = "Give one sensor in [[observations]] depth = 0."
        raise InputError("no one sensor is at the surface", mend, where=where)
    records = _network_files(folder, str(entry.folder).replace("\\", "/"), where)
    complete = 0
    for name, files in records.items():
        axes = [axis for axis in ("NS", "EW") if f"{axis}1" in files and f"{axis}2" in files]
        if hv:
            axes = ["NS", "EW", "UD"] * ({"NS2", "EW2", "UD2"} <= files.keys())
        if len(axes) < 2:
            kept = f"only {axes[0]} is used" if axes else "it is left out"
            remarks.append(f'Event "{name}" lacks some of its files, so {kept}.')
        if axes:
            complete += 1
            base = {} if hv else {"file": [files[f"{axis}1"] for axis in axes]}
            top = {surface: {"file": [files[f"{axis}2"] for axis in axes]}}
            found = EventTable(name=_name(entry, name), input=base, readings=top)
            yield _laid_over(found, entry)
    if not complete:
        wanted = "NS, EW and UD at the surface" if hv else "borehole and surface files (.NS1, .NS2)"
        raise InputError(f"no event there has {wanted}", "Unpack any archives.", where=where)


def _network_files(folder: Path, name: str, where: str) -> dict[str, dict[str, str]]:
    """Each event's files by channel, from anywhere below a folder."""
    if not (folder / name).is_dir():
        mend = "Paths start at the case's folder."
        raise InputError(f'there is no folder "{name}"', mend, where=where)
    records: dict[str, dict[str, str]] = defaultdict(dict)
    for path in sorted((folder / name).rglob("[!.]*")):
        found = _NETWORK_FILE.fullmatch(path.name)
        if found and path.is_file() and path.suffix.lower() not in (".gz", ".png", ".pdf", ".ps"):
            channel = found[2].upper() + (found[3] or "2")
            if channel in records[found[1]]:
                cause = f'two files hold {channel} of "{found[1]}"'
                raise InputError(cause, "Keep one of them.", where=where)
            records[found[1]][channel] = (name / path.relative_to(folder / name)).as_posix()
    # A name is the station's code and then the time, as ten digits.
    stations = sorted({each[:-10] for each in records if each[-10:].isdigit()})
    if len(stations) > 1:
        cause = f"it holds records of several stations, {stations[0]} and {stations[1]} among them"
        raise InputError(cause, "Keep each station in a folder of its own.", where=where)
    return dict(sorted(records.items(), key=lambda item: _natural(item[0])))
