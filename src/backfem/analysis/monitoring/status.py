"""What the readings themselves say of the works, fitted or not, and with no model."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy.special import fdtri

from backfem.analysis.monitoring.held import (
    Held,
    Placed,
    Reading,
    as_dated,
    held,
    latest,
    rates,
    when,
)
from backfem.analysis.monitoring.triggers import Alert
from backfem.analysis.verdict import PASSED
from backfem.analysis.words import place_name, rounded
from backfem.core.data.observations import Dataset, Observation
from backfem.core.diagnostics import CHANCE, Diagnostic
from backfem.core.result import STATUSES, Findings, Table
from backfem.observe.staged.states import at_rest, repeatability

_HEADER = ("sensor", "status", "date", "peak", "rate a day", "unit", "passed")


def monitoring_findings(
    alerts: Sequence[Alert], data: Dataset, chances: Sequence[Mapping[str, Any]] = ()
) -> Findings:
    """The limits that readings have passed, and the status of each sensor that is followed.

    `chances` are the entries of `alerts` in the result, if the analysis got so far.
    """
    found = [(each, held(each, data)) for each in alerts if each.sensor]
    diagnostics = tuple(_passed(alert, state, data) for alert, state in found if state.passings)
    coming = data.stages[data.steps_seen] if data.steps_seen < len(data.stages) else None
    entries: dict[str, dict[str, Any]] = {}
    rows = []
    for each in data.observations:
        surveys = as_dated(each, data)
        own = [(alert, state) for alert, state in found if alert.sensor == each.name]
        if not (surveys and (own or any(survey.day for survey in surveys))):
            continue
        raised = [alert for alert, state in own if state.stands]
        colours = ["green", *(alert.colour for alert in raised)]
        ahead = [e for e in chances if e["sensor"] == each.name and coming and e["stage"] == coming]
        repeats, creeping = _repeats(each, data)
        idle = [alert for alert, state in own if not state.checked]
        diagnostics += (*creeping, *map(_unchecked, idle))
        entry = entries[each.name] = (
            _latest(each, surveys)
            | repeats
            | {
                "status": max(colours, key=STATUSES.index) if len(idle) < len(own) else None,
                "passed": [alert.title for alert in raised],
                "next_stage": coming,
                "probabilities": {e["name"]: e["probability"] for e in ahead},
            }
        )
        figures = entry["date"], entry["peak"], rounded(entry["rate"], 2), each.unit
        odds = "; ".join(f"{e['name']} {e['in_words']}" for e in ahead if not e["passed"])
        status = entry["status"] or ("not known" if own else "no limit")
        rows.append((each.name, status, *figures, ", ".join(entry["passed"]), odds))
    if not entries:
        return Findings(diagnostics=diagnostics)
    header = (*_HEADER, f"probability at {coming}" if coming else "")
    note = "The latest survey's peak, and the change there since the survey before."
    table = Table("monitoring", "Status", header, tuple(rows), note if data.stages else "")
    dates = {
        name: str(date) for name, date in zip(data.stages, data.stage_dates, strict=False) if date
    }
    return Findings(
        {"monitoring": entries, "stage_dates": dates}, (table,), diagnostics=diagnostics
    )


def _unchecked(alert: Alert) -> Diagnostic:
    lack = f"no place has been read twice, {alert.rate_over} or more days apart"
    words = f'Alert "{alert.title}" on "{alert.sensor}" is held against no reading, as '
    words += lack if alert.rate_over else "its place has not been read"
    return Diagnostic("limit-unchecked", f"{words}.", "note", alert.title)


def _latest(each: Observation, surveys: Sequence[Placed]) -> dict[str, Any]:
    def place(of: Placed) -> int:
        return int(np.nanargmax(np.abs(of.survey.values)))

    last = latest(surveys)[0]
    rate = float(rates(last, surveys)[place(last)] / each.scale)
    return {
        "date": str(last.day) if last.day else None,
        "peak": float(last.survey.values[place(last)] / each.scale),
        "rate": rate if np.isfinite(rate) else None,
        "unit": each.unit,
        "history": {
            str(e.day): float(e.survey.values[place(e)] / each.scale) for e in surveys if e.day
        },
    }


def _repeats(each: Observation, data: Dataset) -> tuple[dict[str, Any], tuple[Diagnostic, ...]]:
    """The noise and the latest creep, from the surveys of works at rest."""
    trends = at_rest(each.surveys, data.stage_dates)
    if not trends:
        return {}, ()
    row = max(trends)
    last, noise = trends[row], repeatability(trends.values())
    place = int(np.nanargmax(np.abs(last.last)))
    squares, freedom = np.sum(
        [(e.squares[place], e.freedom[place]) for e in trends.values()], axis=0
    )
    rate = float(last.rate[place] / each.scale)
    entry = {"noise": noise and noise / each.scale, "creep": rate, "creep_after": data.stages[row]}
    explained = last.rate[place] ** 2 * last.leverage[place]
    if not (freedom and explained > fdtri(1, freedom, 1 - CHANCE) * squares / freedom):
        return entry, ()
    words = (
        f'"{each.name}" went on moving by {rate:.2g} {each.unit} a day while the works rested '
        f'after "{data.stages[row]}". The model does not, so a longer wait may bring more than '
        "is forecast."
    )
    return entry, (Diagnostic("creep", words, about=each.name, affects=("forecast",)),)


def _passed(alert: Alert, found: Held, data: Dataset) -> Diagnostic:
    """Names the first reading past the limit, and the worst if that is another."""
    each, passings = alert.watched(data)[0], found.passings

    def told(reading: Reading) -> str:
        size = f"{reading.value:.4g} {each.unit}".strip() + " a day" * bool(alert.rate_over)
        if not data.stages:
            return f"{size} at {place_name(each, reading.place)}" + " s" * bool(data.dt)
        return f"{size} {when(reading.survey, data)}"

    worst = max(passings, key=lambda reading: float(alert.severity(reading.value)))
    words = f'Alert "{alert.title}" on "{each.name}" has been passed by a reading of '
    words += told(passings[0])
    if worst is not passings[0]:
        words += f". The worst reading is {told(worst)}"
    if not found.stands:
        words += ". The latest survey is inside today's limit"
    return Diagnostic(PASSED, f"{words}.", "alert", alert.title)
