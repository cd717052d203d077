"""Writes a twin of a case: the same model and sensors, with simulated readings."""

import os
import shutil
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w

from backfem.analysis.fitted import axes_of
from backfem.analysis.twin import Twin
from backfem.case.commands.event_twins import EventTwin
from backfem.case.commands.work import SIMULATE, Command, Work
from backfem.case.load import Case
from backfem.case.provenance import input_files
from backfem.case.schema import registry
from backfem.core.data.observations import Dataset, Excitation, Observation
from backfem.core.errors import InputError, writing
from backfem.core.files import is_plain, possible_inputs, require_empty
from backfem.core.result import Result
from backfem.core.types import Array
from backfem.observe.events.comparison import Event
from backfem.observe.schema import SourceTable
from backfem.report.csv_text import file_stems, write_csv
from backfem.report.files import place_cells

_SOURCE_KEYS = {
    *SourceTable.model_fields,
    *("shift", "probe", "rezeroed", "at", "places", "place_column", "spacing"),
}
"""What finds the real readings, or turns them into those that a twin's files hold."""
_HEADING = """\
# A twin experiment: the readings are simulated, with noise of {noise:g} % of each sensor's
# root mean square. The values in [model] are the truth. Change those of the unknowns to try
# another first guess.

"""


def simulate_into(folder: Path, noise: float) -> Command:
    """`simulate`, which also writes a twin of the case into a new folder."""

    def carry_out(work: Work) -> Result:
        require_empty(folder)
        if any(each.compare == "hv" for each in work.case.readings.events):
            cause, mend = "no model gives the records behind an H/V ratio", "Use `backfem twin`."
            raise InputError(cause, mend, where="--write-readings")
        result = SIMULATE.carry_out(work)
        if result.status == "ok":
            with writing(folder):
                _write(work, folder, noise)
        return result

    return replace(SIMULATE, carry_out=carry_out)


def _write(work: Work, folder: Path, noise: float) -> None:
    case, generator = work.case, np.random.default_rng(work.case.file.estimator.seed)
    copies = _names_of_copies(case)
    document = _pointing_at(copies, dict(case.file.document), case.file.folder)
    taken = [name.stem for name in copies.values()]
    folder.mkdir(parents=True, exist_ok=True)
    if case.readings.events:
        events = EventTwin.of(case, noise).simulated(generator)
        document |= _write_events(case, events, folder, taken)
    else:
        twin = Twin(noise, unread=False)
        data = twin.readings(work.problem.data, work.runner.predict({}), generator)
        document |= _write_experiment(case, data, folder, taken)
    for path, name in copies.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(path, folder / name)
    text = _HEADING.format(noise=100 * noise) + tomli_w.dumps(document)
    (folder / "case.toml").write_text(text, encoding="utf-8")


def _write_experiment(case: Case, data: Dataset, folder: Path, taken: list[str]) -> dict[str, Any]:
    tables: dict[str, Any] = {}
    if (given := case.readings.excitation) is not None:
        samples, unit = _as_recorded(given)
        times = np.round(np.arange(len(samples)) * given.dt, 12)
        write_csv(
            folder / "input.csv", ("time", "input"), np.column_stack([times, samples]).tolist()
        )
        tables["input"] = (
            _without_source(case.file.table.input or {}) | {"file": "input.csv"} | unit
        )
    stems = file_stems((each.name for each in data.observations), ["input", *taken])
    # The sensors of `[[neighbours]]` come after the case's own, and the twin makes them anew.
    own = case.file.document.get("observations", ())
    tables["observations"] = [
        _write_sensor(case, data, each, table, folder / f"{stems[each.name]}.csv")
        for each, table in zip(data.observations, own, strict=False)
    ]
    return tables


def _write_events(
    case: Case, events: Sequence[Event], folder: Path, taken: list[str]
) -> dict[str, Any]:
    """One file for each component of each event, with the input in its second column."""
    table, entries = case.file.table, []
    sensors = {each["name"]: _without_source(each) for each in table.observations}
    (folder / "events").mkdir(exist_ok=True)
    for number, event in enumerate(events, start=1):
        first = event.recorded[0]
        if first.excitation is None:
            stems = file_stems((each.name for each in first.data.observations), taken)
            for each in first.data.observations:
                path = folder / f"{stems[each.name]}.csv"
                sensors[each.name] = _write_sensor(case, first.data, each, sensors[each.name], path)
            continue
        files = [f"events/{number}-{n + 1}.csv" for n in range(len(event.recorded))]
        for name, part in zip(files, event.recorded, strict=True):
            assert part.excitation is not None
            own = part.data.observations
            times = np.round(own[0].sensor.at + (part.start - first.start), 12).tolist()
            columns = [_as_recorded(part.excitation)[0], *(e.readings / e.scale for e in own)]
            rows = (
                [time, *_rounded(row)]
                for time, row in zip(times, np.transpose(columns), strict=True)
            )
            write_csv(folder / name, ("time", "input", *(each.name for each in own)), rows)
        given, unit = event.entry, _as_recorded(first.excitation)[1]
        entry: dict[str, Any] = {
            "name": event.name or "event",
            "fit": event.fit,
            "signal": given.signal,
        }
        entry["input"] = _without_source(given.input) | {"file": files, "column": 2} | unit
        entry["readings"] = {
            each.name: _without_source(given.readings.get(each.name, {}))
            | {"file": files, "column": column}
            | ({"unit": each.unit} if each.unit else {})
            for column, each in enumerate(first.data.observations, start=3)
        }
        entries.append(entry)
    source = _without_source(table.input or {})
    return {"input": source, "observations": list(sensors.values()), "events": entries}


def _as_recorded(given: Excitation) -> tuple[Array, dict[str, str]]:
    """The input's samples, and its `unit` unless that is the model's own."""
    if given.velocity is not None:
        return given.velocity, {"unit": "m/s"}
    return given.samples, {"unit": "m/s2"} if given.quantity == "acceleration" else {}


def _names_of_copies(case: Case) -> dict[Path, Path]:
    """Every file that the case may need but its readings, with the name that the twin gives it."""
    source, paths = case.file.folder.resolve(), input_files(case)
    if case.file.model.code():
        paths += [case.file.folder / name for name in possible_inputs(source)]
    own = {path.resolve() for path in (case.file.path, *case.readings.files)}
    names, outside = {}, dict[Path, str]()
    for path in (each for each in paths if each.resolve() not in own):
        if (
            whole := Path(os.path.normpath(source / os.path.relpath(path, case.file.folder)))
        ).is_relative_to(source):
            names[path.resolve()] = whole.relative_to(source)
        else:
            home = outside.setdefault(whole.parent, f"outside-{len(outside) + 1}")
            names[path.resolve()] = Path(home, whole.name)
    return names


def _pointing_at(copies: Mapping[Path, Path], item: Any, folder: Path) -> Any:
    """These tables, with the name of its copy for each file from outside the case's folder."""
    if isinstance(item, dict):
        return {key: _pointing_at(copies, each, folder) for key, each in item.items()}
    if isinstance(item, list):
        return [_pointing_at(copies, each, folder) for each in item]
    if isinstance(item, str) and item.isprintable() and not is_plain(Path(item)):
        for path in (folder / item, folder / item / "result.json"):
            if (name := copies.get(Path(os.path.realpath(path)))) is not None:
                return name.as_posix()
    return item


def _write_sensor(
    case: Case, data: Dataset, each: Observation, table: Mapping[str, Any], path: Path
) -> dict[str, Any]:
    readings = np.atleast_2d(each.readings) / each.scale
    columns = (
        _columns(case, data, readings) if data.stages else {each.sensor.column or "reading": 0}
    )
    axes = axes_of(data, each, case.file.model.quantities)
    if each.sensor.at_unit:
        axes = (f"{axes[0]} ({each.sensor.at_unit})",)
    places = place_cells(each.sensor.at, each.sensor.labels)
    rows = (
        at + _rounded(row) for at, row in zip(places, readings[[*columns.values()]].T, strict=True)
    )
    write_csv(path, [*axes, *columns], rows)
    entry = _without_source(table) | {"file": path.name}
    kept = {"unit": each.unit, "column": "" if data.stages else each.sensor.column}
    # A `probe` implies these two, and the twin has deflections in its place.
    kept["relative_to"] = "" if each.reference is None else "toe"
    kept["baseline"] = "" if each.baseline is None else data.stages[each.baseline]
    kept_std = {"std": each.std / each.scale} if each.std else {}
    return entry | {key: value for key, value in kept.items() if value} | kept_std


def _columns(case: Case, data: Dataset, readings: Array) -> dict[str, int]:
    """The row under each heading. A state within a stage is there only by its surveys' days."""
    planned = registry.model_settings(case.file.table.model).stage_dates()
    visits = [e for each in data.observations for e in each.surveys if e.fitted and e.date]
    columns: dict[str, int] = {}
    for row in np.flatnonzero(np.isfinite(readings).any(axis=1)).tolist():
        days = sorted(str(each.date) for each in visits if each.stages[0] == row)
        columns |= dict.fromkeys([data.stages[row]] if data.stages[row] in planned else days, row)
    return columns


def _rounded(values: Any) -> list[float]:
    return [float(f"{value:.8g}") for value in values]


def _without_source(table: Mapping[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in table.items() if key not in _SOURCE_KEYS}
