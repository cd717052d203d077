"""Reads a results folder back, whichever release wrote it. Nothing in it is evaluated."""

import csv
import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import fields
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from backfem.core.diagnostics import Diagnostic
from backfem.core.errors import InputError
from backfem.core.files import DAMAGE
from backfem.core.protocols.problem import Change, History
from backfem.core.result import (
    FORMAT,
    Alternative,
    Findings,
    Forecast,
    Interval,
    ParameterEstimate,
    Result,
    SensorFit,
    Table,
    Verdict,
)
from backfem.core.types import Array
from backfem.report.csv_text import file_stems, text_cell
from backfem.report.folder import written

Part = TypeVar("Part")
Columns = dict[str, list[str]]

_LONGEST_SHOWN = 100


def read_results(path: Path) -> tuple[Result, dict[str, Any]]:
    """The result, and its result.json as it stands. A CSV file that is gone is done without."""
    if not path.is_file():
        cause = "there is no such file"
        if (path.parent / "failed" / path.name).is_file():
            raise InputError(cause, "The run failed: what it left is in failed/.", file=path)
        raise InputError(cause, "Give a folder that holds a result.json.", file=path)
    try:
        document = json.loads(path.read_bytes())
        if document["format"] != FORMAT:
            cause = f"its format is {document['format']!r}, and this release reads {FORMAT}"
            raise InputError(cause, "Upgrade backfem.", file=path)
        return _result(document, path.parent), document
    except (*DAMAGE, csv.Error) as error:
        cause = f"these are not whole results of backfem ({type(error).__name__}: {error})"
        raise InputError(cause, "Run the case again.", file=path.parent) from error


def _result(document: Mapping[str, Any], folder: Path) -> Result:
    names, stems = list(document["parameters"]), file_stems(document["observations"])
    sensors = {name: f"readings-{stem}" for name, stem in stems.items()}
    own = {"parameters", "derived", "history", "posterior", *sensors.values()}
    listed = sorted(e.name for e in written(folder) if e.suffix == ".csv" and len(e.parts) == 1)
    tables = tuple(_table(folder / name) for name in listed if Path(name).stem not in own)
    diagnostics = [
        Diagnostic(e["code"], e["message"], e["severity"], e["about"], tuple(e["affects"]))
        for e in document.get("diagnostics", ())
    ] or [Diagnostic("warning", words) for words in document["warnings"]]
    entries = {key: each for key, each in document.items() if key not in Result().to_dict()}
    if "alerts" in entries:
        # Release 0.1.0 gave them no colours.
        entries["alerts"] = [{"colour": "red"} | each for each in entries["alerts"]]
    correlation = [[document["correlation"][a][b] for b in names] for a in names]
    sampled = _columns(folder, "posterior") if "posterior.csv" in listed or not listed else {}
    return Result(
        status=document["status"],
        title=document["title"],
        parameters={n: _part(ParameterEstimate, e) for n, e in document["parameters"].items()},
        derived={name: _part(Interval, each) for name, each in document["derived"].items()},
        correlation=np.array(correlation, dtype=float).reshape(len(names), len(names)),
        posterior_samples=_block(sampled, names),
        alternatives=tuple(_part(Alternative, each) for each in document["alternatives"]),
        observations={
            name: _fit(entry, _columns(folder, sensors[name]))
            for name, entry in document["observations"].items()
        },
        changes=tuple(_part(Change, each) for each in document["changes"]),
        verdict=document["verdict"] and _part(Verdict, document["verdict"]),
        findings=Findings(entries, tables, diagnostics=tuple(diagnostics)),
        history=_history(_columns(folder, "history"), names),
        seconds=float(document["seconds"]),
        forward_runs=int(document["forward_runs"]),
        provenance=document["provenance"],
    )


def _part(kind: type[Part], entry: Mapping[str, Any]) -> Part:
    """The fields that it has. null stands for a number that is not finite."""
    given = {each.name: entry[each.name] for each in fields(kind) if each.name in entry}  # type: ignore[arg-type]
    given = {key: tuple(each) if isinstance(each, list) else each for key, each in given.items()}
    return kind(**{key: math.nan if each is None else each for key, each in given.items()})


def _fit(entry: Mapping[str, Any], columns: Columns) -> SensorFit:
    stages = entry["stages"]
    known: dict[str, Any] = {
        key: entry[key] for key in ("quantity", "unit", "fit", "relative_error", "noise_std")
    }
    headings = list(columns)
    axes = tuple(headings[bool(stages) : headings.index("measured")]) if columns else ("at",)
    if not stages:
        known |= {key: _numbers(columns[key]) for key in ("low", "high") if key in columns}
        known |= {key: _numbers(columns.get(key, ())) for key in ("measured", "computed")}
        return SensorFit(axes=axes, at=_numbers(columns.get(axes[0], ())), **known)
    places = next(iter(stages.values()))["at"]
    labels = tuple(places) if places and isinstance(places[0], str) else ()
    blank = np.full((len(stages), len(places)), np.nan)

    def by_stage(parts: Sequence[Mapping[str, Any]]) -> list[Array]:
        rows = ([each.get(key, blank[0]) for each in parts] for key in ("mean", "low", "high"))
        return [np.array(each, dtype=float) for each in rows]

    for key in ("forecast", "hindcast"):
        parts = [stage.get(key) or {} for stage in stages.values()]
        known[key] = Forecast(*by_stage(parts)) if any(parts) else None
    if all("design" in stage for stage in stages.values()):
        known["design"] = np.array([stage["design"] for stage in stages.values()], dtype=float)
    computed, low, high = by_stage(list(stages.values()))
    if "low" in columns or not np.array_equal(low, high, equal_nan=True):
        known |= {"low": low, "high": high}
    return SensorFit(
        axes=axes,
        at=np.arange(float(len(labels))) if labels else np.array(places, dtype=float),
        measured=_numbers(columns["measured"]).reshape(blank.shape) if columns else blank,
        computed=computed,
        labels=labels,
        stages=tuple(stages),
        **known,
    )


def _history(columns: Columns, names: Sequence[str]) -> History | None:
    if not columns:
        return None
    axis, at = next(iter(columns.items()))
    low, high = (_block(columns, [f"{name} {end}" for name in names]) for end in ("low", "high"))
    values = _block(columns, names)
    taken = {axis, *(f"{name}{end}" for name in names for end in ("", " low", " high"))}
    others = {
        name.rstrip("_") if name.rstrip("_") in names else name: _values(cells)
        for name, cells in columns.items()
        if name not in taken
    }
    kind: Any = axis.rstrip("_")
    steps = _numbers(at) if kind in ("time", "row") else tuple(at)
    values = np.empty((len(at), 0)) if values is None else values
    tracked = any(name.endswith("status") for name in others)
    return History(kind, steps, values, others, tracked, low, high)


def _table(path: Path) -> Table:
    stem, (header, *rows) = path.stem, _rows(path)
    cells = tuple(tuple(map(_value, row)) for row in rows)
    title = stem.replace("-", " ").capitalize()
    return Table(stem, title, tuple(header), cells, shown=len(rows) <= _LONGEST_SHOWN)


def _rows(path: Path) -> list[list[str]]:
    with path.open(encoding="utf-8-sig", newline="") as file:
        # The apostrophe that kept a spreadsheet from reading a formula is taken off again.
        return [
            [c[1:] if c and text_cell(c[1:]) == c else c for c in row] for row in csv.reader(file)
        ]


def _columns(folder: Path, stem: str) -> Columns:
    path = folder / f"{stem}.csv"
    return (
        {name: cells for name, *cells in zip(*_rows(path), strict=True)} if path.is_file() else {}
    )


def _block(columns: Columns, names: Sequence[str]) -> Array | None:
    whole = names and all(name in columns for name in names)
    return np.column_stack([_numbers(columns[name]) for name in names]) if whole else None


def _numbers(cells: Sequence[str]) -> Array:
    return np.array([cell or "nan" for cell in cells], dtype=float)


def _values(cells: Sequence[str]) -> Array | tuple[str, ...]:
    try:
        return _numbers(cells)
    except ValueError:
        return tuple(cells)


def _value(cell: str) -> str | float | None:
    """A number only if it was written as one, so that a stage named "01" stays so."""
    try:
        number = int(cell) if cell.lstrip("-").isdecimal() else float(cell)
    except ValueError:
        return cell or None
    return number if repr(number) == cell else cell
