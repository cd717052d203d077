"""What earlier runs forecast at the time, kept from run to run and set against what happened."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from backfem.analysis.words import rounded
from backfem.core.result import Findings, Result, SensorFit, Table
from backfem.core.settings import Settings

LOG = "forecast_log"


class Issued(Settings):
    """A stage's peak as it was forecast, from the readings up to `as_of`: a date, or a stage."""

    as_of: str
    sensor: str
    stage: str
    unit: str
    mean: float | None
    low: float | None
    high: float | None


def forecast_log(result: Result, earlier: Sequence[Issued]) -> Findings:
    """A forecast from the same readings as an earlier one takes its place."""
    as_of = _as_of(result)
    fresh = [
        each for name, fit in result.observations.items() for each in _issued(as_of, name, fit)
    ]
    log = list({(e.as_of, e.sensor, e.stage): e for e in (*earlier, *fresh)}.values())
    if not log:
        return Findings()
    entries: list[dict[str, Any]] = [
        each.model_dump() | {"measured": _measured(each, result)} for each in log
    ]
    # Of the forecasts of one stage, the first had most to say and the last had most to go on.
    judged: dict[tuple[str, str], list[dict[str, Any]]] = {}
    for entry in (each for each in entries if each["measured"] is not None):
        judged.setdefault((entry["sensor"], entry["stage"]), []).append(entry)
    rows = tuple(_row(e) for each in judged.values() for e in (each[0], *each[1:][-1:]))
    header = ("sensor", "stage", "made as of", "forecast", "low", "high", "measured", "unit", "")
    note = (
        "Peaks: the first and the last forecast that a run made of each stage before it was read."
    )
    table = Table("forecast-log", "Forecasts made at the time", header, rows, note)
    return Findings({LOG: entries}, (table,) if rows else ())


def _as_of(result: Result) -> str:
    """Every forecast draws on all the sensors, so it dates from the latest reading of any."""
    ends = {
        name: (int(read[-1]), fit.stages[read[-1]])
        for name, fit in result.observations.items()
        if fit.stages and len(read := np.flatnonzero(np.isfinite(fit.measured).any(axis=-1)))
    }
    last = max(ends.values(), default=(0, ""))
    watched = result.findings.entries.get("monitoring", {})
    dates = {name: entry["date"] for name, entry in watched.items() if entry["date"]}
    dated = any(name in dates for name, end in ends.items() if end == last)
    return str(max(dates.values())) if dated else last[1]


def _issued(as_of: str, name: str, fit: SensorFit) -> Iterator[Issued]:
    read = np.flatnonzero(np.isfinite(fit.measured).any(axis=-1))
    if fit.forecast is None or not len(read):
        return
    for row in range(read[-1] + 1, len(fit.stages)):
        place = np.nan_to_num(np.abs(fit.forecast.mean[row])).argmax()
        ends = {key: float(each[row, place]) for key, each in vars(fit.forecast).items()}
        known = {key: value if np.isfinite(value) else None for key, value in ends.items()}
        yield Issued(as_of=as_of, sensor=name, stage=fit.stages[row], unit=fit.unit, **known)


def _measured(issued: Issued, result: Result) -> float | None:
    fit = result.observations.get(issued.sensor)
    if fit is None or issued.stage not in fit.stages or fit.unit != issued.unit:
        return None
    readings = fit.measured[fit.stages.index(issued.stage)]
    return float(readings[np.nanargmax(np.abs(readings))]) if np.isfinite(readings).any() else None


def _row(entry: dict[str, Any]) -> tuple[Any, ...]:
    low, high, measured = entry["low"], entry["high"], entry["measured"]
    outside = low is not None and high is not None and not low <= measured <= high
    figures = map(rounded, (entry["mean"], low, high, measured))
    names = (entry[key] for key in ("sensor", "stage", "as_of"))
    return *names, *figures, entry["unit"], "outside the band" * outside
