"""Writes a twin of a case: the same model and sensors, with simulated readings."""

import shutil
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w

from backfem.analysis.fits import axes_of
from backfem.analysis.twin import Twin
from backfem.case.commands.event_twins import EventTwin
from backfem.case.commands.work import SIMULATE, Command, Work
from backfem.case.load import Case
from backfem.core.data.observations import Dataset, Excitation, Observation
from backfem.core.errors import InputError
from backfem.core.files import require_empty
from backfem.core.result import Result
from backfem.core.types import Array
from backfem.observe.comparison import Event
from backfem.report.csv_text import file_stems, write_csv
from backfem.report.files import place_cells

_SOURCE_KEYS = ("file", "column", "sheet", "unit", "scale", "shift", "dt", "station", "probe", "at")
_COLUMN_KEYS = ("places", "place_column", "time_column", "spacing")
_HEADING = """\
# A twin experiment: the readings are simulated, with noise of {noise:g} % of each sensor's
# root mean square. The values in [model] are the truth. Change those of the unknowns to try
# another first guess.

"""


def simulate_into(folder: Path, noise: float) -> Command:
    """`simulate`, which also writes a twin of the case into a new folder."""

    def carry_out(work: Work) -> Result:
        require_empty(folder)
        events = work.case.readings.events
        if any(each.compare == "hv" for each in events):
            cause, mend = "no model gives the records behind an H/V ratio", "Use `backfem twin`."
            raise InputError(cause, mend, where="--write-readings")
        result = SIMULATE.carry_out(work)
        if result.status == "ok":
            generator = np.random.default_rng(work.case.file.estimator.seed)
            if events:
                simulated = EventTwin.of(work.case, noise).simulated(generator)
                tables = partial(_write_events, work.case, simulated, folder)
            else:
                twin = Twin(noise, unread=False)
                data = twin.readings(work.problem.data, work.runner.predict({}), generator)
                tables = partial(_write_experiment, work.case, data, folder)
            try:
                _write(work.case, tables, folder, noise)
            except OSError as error:
                cause = f"it cannot be written ({error})"
                raise InputError(cause, "Choose another folder.", file=folder) from error
        return result

    return replace(SIMULATE, carry_out=carry_out)


def _write(
    case: Case, tables: Callable[[list[str]], dict[str, Any]], folder: Path, noise: float
) -> None:
    """`tables` writes the data files, avoiding the names it is given, and says where they are."""
    folder.mkdir(parents=True, exist_ok=True)
    document = dict(case.file.document)
    document["model"], copied = _copy_model_files(case, folder)
    document |= tables([Path(name).stem for name in copied])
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
    tables["observations"] = [
        _write_sensor(case, data, each, table, folder / f"{stems[each.name]}.csv")
        for each, table in zip(data.observations, case.file.table.observations, strict=True)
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


def _copy_model_files(case: Case, folder: Path) -> tuple[dict[str, Any], list[Path]]:
    """The `[model]` table, pointing at copies of the files that it names."""
    source, table, copied = case.file.folder.resolve(), dict(case.file.table.model), []
    for path in (each.resolve() for each in case.file.model.files(case.file.folder)):
        name = path.relative_to(source) if path.is_relative_to(source) else Path(path.name)
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(path, folder / name)
        copied.append(name)
        for key, value in table.items():
            if isinstance(value, str) and (source / value.replace("\\", "/")).resolve() == path:
                table[key] = name.as_posix()
    return table, copied


def _write_sensor(
    case: Case, data: Dataset, each: Observation, table: Mapping[str, Any], path: Path
) -> dict[str, Any]:
    readings = np.atleast_2d(each.readings) / each.scale
    read = np.isfinite(readings).any(axis=1) | (not data.stages)
    names = np.array(data.stages or [each.sensor.column or "reading"], dtype=object)[read]
    places = place_cells(each.sensor.at, each.sensor.labels)
    rows = (at + _rounded(row) for at, row in zip(places, readings[read].T, strict=True))
    write_csv(path, [*axes_of(data, each, case.file.model.quantities), *names], rows)
    entry = _without_source(table) | {"file": path.name}
    kept = {"unit": each.unit, "column": "" if data.stages else each.sensor.column}
    # A `probe` implies these two, and the twin has deflections in its place.
    kept["relative_to"] = "" if each.reference is None else "toe"
    kept["baseline"] = "" if each.baseline is None else data.stages[each.baseline]
    kept_std = {"std": each.std / each.scale} if each.std else {}
    return entry | {key: value for key, value in kept.items() if value} | kept_std


def _rounded(values: Any) -> list[float]:
    return [float(f"{value:.8g}") for value in values]


def _without_source(table: Mapping[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in table.items() if key not in _SOURCE_KEYS + _COLUMN_KEYS}
