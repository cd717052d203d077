"""Other ways to do the stages to come, forecast side by side from one fit."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from backfem.analysis.forecast.outlook import Outlook, band, named
from backfem.analysis.monitoring.alerts import sensor_chances
from backfem.analysis.monitoring.triggers import Alert
from backfem.analysis.response import response_at
from backfem.analysis.words import rounded
from backfem.core.data.observations import Dataset, Observation
from backfem.core.diagnostics import Diagnostic
from backfem.core.errors import ModelFailure
from backfem.core.protocols.model import ForwardModel
from backfem.core.result import Findings, Table
from backfem.execution.runner import Runner
from backfem.inference.sensitivities import Sensitivities

AS_PLANNED = "as planned"
_SAME_PAST = 0.03
"""Another mesh may move the stages that were read by this share of their peak."""


@dataclass(frozen=True)
class Option:
    """The same works up to the last stage read, and other `stages` after it."""

    name: str
    model: ForwardModel
    stages: tuple[str, ...]


def what_if_findings(
    options: Sequence[Option], planned: Outlook, alerts: Sequence[Alert], slopes: Sensitivities
) -> Findings:
    """Every option takes the same random numbers, so that chance does not set them apart."""
    if not options:
        return Findings()
    watched = {each.sensor for each in alerts if each.sensor}
    alerts = [each for each in alerts if each.sensor and not each.rate_over]
    entries, doubts = {AS_PLANNED: _entry(planned, alerts)}, []
    known = {(each.code, each.about or each.message) for each in planned.fitted.cautions()}
    for option in options:
        slopes.runner.report(f"Forecasting {option.name}")
        try:
            outlook = _outlook(option, planned, slopes)
        except ModelFailure as failure:
            words = f'What-if "{option.name}" has no forecast: {failure}'
        else:
            if _has_the_same_past(outlook, planned):
                entries[option.name] = _entry(outlook, alerts)
                doubts += _own_cautions(option.name, outlook, known)
                continue
            words = (
                f'What-if "{option.name}" is left out, as it changes stages that have been read. '
                "Change only the stages to come, and the supports that they install."
            )
        doubts.append(Diagnostic("what-if", words, about=option.name, affects=("forecast",)))
    sensors = [e for e in planned.data.observations if e.name in watched or not watched]
    header = ("sensor", "option", "worst stage", "peak", "low", "high", "unit", "probability")
    note = (
        "The largest reading that the stages to come will bring, with its 95 % band, and each "
        "limit's probability at the stage where it is highest."
    )
    table = Table("what-if", "What if", header, tuple(_rows(entries, sensors)), note)
    return Findings({"what_if": entries}, (table,), diagnostics=tuple(doubts))


def _outlook(option: Option, planned: Outlook, slopes: Sensitivities) -> Outlook:
    data, runner = _restaged(planned.data, option.stages), Runner(option.model, slopes.runner.jobs)
    fitted, own = planned.fitted, replace(slopes, runner=runner)
    try:
        response = response_at(data, own, fitted.posterior, fitted.seed)
    finally:
        slopes.runner.count += runner.count
    return Outlook(replace(fitted, model=option.model, data=data, response=response))


def _restaged(data: Dataset, stages: tuple[str, ...]) -> Dataset:
    def restaged(each: Observation) -> Observation:
        readings = np.full((len(stages), each.readings.shape[1]), np.nan)
        readings[: data.steps_seen] = each.readings[: data.steps_seen]
        baseline = None if each.baseline is None else stages.index(data.stages[each.baseline])
        return replace(each, readings=readings, baseline=baseline)

    return replace(data, observations=tuple(map(restaged, data.observations)), stages=stages)


def _has_the_same_past(outlook: Outlook, planned: Outlook) -> bool:
    seen = planned.data.steps_seen
    for each in planned.data.fitted:
        own, other = (e.response.mean[each.name][:seen] for e in (planned, outlook))
        if not np.abs(other - own).max() <= _SAME_PAST * np.abs(own).max():
            return False
    return True


def _own_cautions(name: str, outlook: Outlook, known: set[tuple[str, str]]) -> list[Diagnostic]:
    """What the model says of an option and not of the plan, such as that the floor may lift."""
    return [
        Diagnostic("what-if", f'What-if "{name}": {each}', each.severity, name, ("forecast",))
        for each in outlook.fitted.cautions()
        # To leave a support out is what an option is for.
        if (each.code, each.about or each.message) not in known and each.code != "idle-support"
    ]


def _entry(outlook: Outlook, alerts: Sequence[Alert]) -> dict[str, Any]:
    data, seen = outlook.data, outlook.data.steps_seen
    forecast, sensors = outlook.of([each.name for each in data.observations]), {}
    for each in data.observations:
        draws = forecast.response.samples[each.name][seen:] / each.scale
        curves, peaks = band(draws), band(np.abs(draws).max(axis=1))
        peaks[0, np.isnan(forecast.response.mean[each.name][seen:]).any(axis=1)] = np.nan
        sensors[each.name] = {
            stage: named(curves[:, row]) | {"peak": named(peaks[:, row])}
            for row, stage in enumerate(data.stages[seen:])
        }
    chances = [e.entry(a) for a in alerts for e in sensor_chances(a, forecast) if not e.read]
    return {"observations": sensors, "alerts": chances}


def _rows(entries: Mapping[str, Any], sensors: Sequence[Observation]) -> Iterator[tuple[Any, ...]]:
    for each in sensors:
        for name, entry in entries.items():
            peaks = {stage: e["peak"] for stage, e in entry["observations"][each.name].items()}
            stage = max(peaks, key=lambda s: np.nan_to_num(peaks[s]["mean"], nan=np.inf))
            figures = [rounded(value) for value in peaks[stage].values()]
            chances = [e for e in entry["alerts"] if e["sensor"] == each.name]
            worst = {e["name"]: e for e in chances}
            worst |= {e["name"]: e for e in sorted(chances, key=lambda e: e["probability"] or 0)}
            odds = "; ".join(f"{title} {e['in_words']}" for title, e in worst.items())
            shown = ["cannot stand", None, None] if figures[0] is None else figures
            yield each.name, name, stage, *shown, each.unit, odds
