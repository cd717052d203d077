"""result.json and the CSV files."""

import json
from collections.abc import Iterable, Iterator, Sequence
from operator import attrgetter
from pathlib import Path
from typing import Any

import numpy as np

from backfem.core.protocols.problem import History
from backfem.core.result import Result, SensorFit
from backfem.core.types import Array
from backfem.report.csv_text import file_stems, headings, write_csv
from backfem.report.places import ground_level

Rows = Iterable[Sequence[Any]]


def write_files(result: Result, folder: Path) -> None:
    text = json.dumps(result.to_dict(), indent=1, ensure_ascii=False, allow_nan=False)
    (folder / "result.json").write_text(text + "\n", encoding="utf-8")
    for stem, header, rows in csv_tables(result):
        write_csv(folder / f"{stem}.csv", header, rows)


def csv_tables(result: Result) -> Iterator[tuple[str, Sequence[str], Rows]]:
    """The stem, header and rows of each CSV file."""
    fields = ("estimate", "std", "low", "high", "unit")
    if result.parameters:
        rows = [
            (name, *attrgetter(*fields)(each), str(each.determined).lower(), each.guess)
            for name, each in result.parameters.items()
        ]
        yield "parameters", ("name", *fields, "determined", "guess"), rows
    if result.derived:
        rows = [(name, *attrgetter(*fields)(each)) for name, each in result.derived.items()]
        yield "derived", ("name", *fields), rows
    if result.posterior_samples is not None:
        yield "posterior", list(result.parameters), result.posterior_samples.tolist()
    if result.history is not None:
        yield "history", *_history(list(result.parameters), result.history)
    for name, stem in file_stems(result.observations).items():
        yield f"readings-{stem}", *_readings(result.observations[name], ground_level(result))
    for table in result.findings.tables:
        yield table.name, table.header, table.rows


def place_cells(at: Array, labels: Sequence[str]) -> list[list[Any]]:
    """The leading cells of the row for each of a sensor's places or times."""
    if labels:
        return [[label] for label in labels]
    # Rounded, so that a time is 0.3 and not 0.30000000000000004.
    return np.round(at.reshape(len(at), -1).astype(float), 12).tolist()


def _history(names: Sequence[str], history: History) -> tuple[list[str], Rows]:
    at = history.at if isinstance(history.at, tuple) else np.round(history.at, 12)
    columns = [(history.axis, at), *zip(names, history.values.T, strict=True)]
    for end, values in (("low", history.low), ("high", history.high)):
        if values is not None:
            columns += [(f"{name} {end}", each) for name, each in zip(names, values.T, strict=True)]
    columns += history.columns.items()
    cells = (each if isinstance(each, tuple) else each.tolist() for _, each in columns)
    header = headings([history.axis], names, [name for name, _ in columns[1 + len(names) :]])
    return header, zip(*cells, strict=True)


def _readings(fit: SensorFit, ground: float | None) -> tuple[list[str], Rows]:
    columns = {"measured": fit.measured, "computed": fit.computed}
    if fit.low is not None and fit.high is not None:
        columns |= {"low": fit.low, "high": fit.high}
    if found := fit.forecast:
        columns |= {"forecast": found.mean, "forecast low": found.low, "forecast high": found.high}
    if ground is not None and fit.axes == ("depth",):
        columns["level"] = np.broadcast_to(np.round(ground - fit.at, 9), fit.measured.shape)
    values = np.stack(list(columns.values()), axis=-1)
    header = [*(["stage"] if fit.stages else []), *fit.axes, *columns]
    return header, _rows(fit, values.reshape(len(fit.stages) or 1, -1, len(columns)))


def _rows(fit: SensorFit, values: Array) -> Iterator[list[Any]]:
    places = place_cells(fit.at, fit.labels)
    for stage, block in zip([[name] for name in fit.stages] or [[]], values, strict=True):
        for place, row in zip(places, block.tolist(), strict=True):
            yield stage + place + row
