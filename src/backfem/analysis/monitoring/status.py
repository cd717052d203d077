"""What the readings themselves say of the works, fitted or not, and with no model."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy.special import fdtri

from backfem.analysis.fits import place_name
from backfem.analysis.monitoring.triggers import Alert, Reading, rates
from backfem.analysis.verdict import PASSED
from backfem.core.data.observations import Dataset, Observation, Visit
from backfem.core.diagnostics import CHANCE, Diagnostic
from backfem.core.result import STATUSES, Findings, Table
from backfem.observe.states import at_rest, repeatability

_HEADER = ("sensor", "status", "date", "peak", "rate a day", "unit", "passed")


def monitoring_findings(
    alerts: Sequence[Alert], data: Dataset, chances: Sequence[Mapping[str, Any]] = ()
) -> Findings:
    """The limits that readings have passed, and the status of each sensor that is followed.

    `chances` are the entries of `alerts` in the result, if the analysis got so far.
    """
    passed = [(each, found) for each in alerts if each.sensor and (found := each.passings(data))]
    standing = [alert for alert, _ in passed if alert.stands(data)]
    diagnostics = tuple(_diagnostic(each, found, data, each in standing) for each, found in passed)
    coming = data.stages[data.steps_seen] if data.steps_seen < len(data.stages) else None
    entries: dict[str, dict[str, Any]] = {}
    rows = []
    for each in data.observations:
        surveys = data.surveys(each)
        own = [alert for alert in alerts if alert.sensor == each.name]
        if not (surveys and (own or any(survey.date for survey in surveys))):
            continue
        raised = [alert for alert in standing if alert.sensor == each.name]
        colours = ["green", *(alert.colour for alert in raised)]
        ahead = [e for e in chances if e["sensor"] == each.name and coming and e["stage"] == coming]
        repeats, creeping = _repeats(each, data)
        idle = [alert for alert in own if not alert.readings(data)]
        diagnostics += (*creeping, *map(_unchecked, idle))
        entry = entries[each.name] = (
            _latest(each, surveys)
            | repeats
            | {
                "status": max(colours, key=STATUSES.index) if own != idle else None,
                "passed": [alert.title for alert in raised],
                "next_stage": coming,
                "probabilities": {e["name"]: e["probability"] for e in ahead},
            }
        )
        figures = (
            entry["date"],
            entry["peak"],
            entry["rate"] and float(f"{entry['rate']:.2g}"),
            each.unit,
        )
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


def _latest(each: Observation, surveys: Sequence[Visit]) -> dict[str, Any]:
    last = next((e for e in reversed(surveys) if e.date or e.fitted), surveys[-1])
    place = int(np.nanargmax(np.abs(last.values)))
    rate = float(rates(last, surveys)[place] / each.scale)
    return {
        "date": str(last.date) if last.date else None,
        "peak": float(last.values[place] / each.scale),
        "rate": rate if np.isfinite(rate) else None,
        "unit": each.unit,
        "history": {
            str(e.date): float(e.values[np.nanargmax(np.abs(e.values))] / each.scale)
            for e in surveys
            if e.date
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


def _diagnostic(
    alert: Alert, passings: Sequence[Reading], data: Dataset, stands: bool
) -> Diagnostic:
    """Names the first reading past the limit, and the worst if that is another."""
    each = alert.watched(data)[0]

    def told(reading: Reading) -> str:
        size = f"{reading.value:.4g} {each.unit}".strip() + " a day" * bool(alert.rate_over)
        if not data.stages:
            return f"{size} at {place_name(each, reading.place)}" + " s" * bool(data.dt)
        return f"{size} {when(reading.survey, data)}"

    worst = max(passings, key=lambda reading: float(alert.severity(np.array(reading.value))))
    words = f'Alert "{alert.title}" on "{each.name}" has been passed by a reading of '
    words += told(passings[0])
    if worst is not passings[0]:
        words += f". The worst reading is {told(worst)}"
    if not stands:
        words += ". The latest survey is inside today's limit"
    return Diagnostic(PASSED, f"{words}.", "alert", alert.title)


def when(survey: Visit, data: Dataset) -> str:
    """A survey's date and stage, as far as they are known."""
    words = [f"on {survey.date}"] if survey.date else []
    if survey.fitted:
        words.append(f'at stage "{data.stages[survey.stages[0]]}"')
    return " ".join(words) or f'in "{survey.name}"'
