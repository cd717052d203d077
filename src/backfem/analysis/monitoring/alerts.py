"""The probability of passing each alert limit, stage by stage."""

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from backfem.analysis.fitted import Fitted
from backfem.analysis.intervals import is_cheap
from backfem.analysis.monitoring.held import held
from backfem.analysis.monitoring.triggers import Alert
from backfem.analysis.thresholds import DRAWS, LIKELY
from backfem.analysis.words import odds
from backfem.core.diagnostics import Diagnostic
from backfem.core.errors import InputError, ModelFailure, choose_from
from backfem.core.protocols.model import DerivedValues, offers
from backfem.core.result import Findings, Interval, Table
from backfem.core.types import Array

_AT_ONCE = 500
_OTHER_UNIT = 100.0
"""A limit this many times the largest response may be in another unit, as mm for m."""


@dataclass(frozen=True)
class Chance:
    """An alert at one stage, in the limit's unit. The fields are keys of result.json."""

    stage: str | None
    limit: float
    read: bool
    peak: float
    unit: str
    probability: float | None
    samples: int
    passed: bool = False
    """Whether a reading had passed the limit by then."""

    @property
    def raised(self) -> bool:
        return (self.probability or 0.0) >= LIKELY

    @property
    def in_words(self) -> str:
        if self.passed:
            return "passed by a reading"
        if self.probability is None:
            return "not known"
        return odds(self.probability, self.samples) if self.samples else "the stage cannot stand"

    def entry(self, alert: Alert) -> dict[str, Any]:
        return alert.model_dump() | {"name": alert.title, "in_words": self.in_words} | asdict(self)


def alert_findings(
    alerts: Sequence[Alert],
    fitted: Fitted,
    values: Mapping[str, Interval] = {},
    sampled: Mapping[str, tuple[float, Array]] = {},
) -> Findings:
    """`values` are the unknowns and derived values. Others come `sampled`, with an estimate."""
    if not alerts:
        return Findings()
    entries, rows, warnings = [], [], list[Diagnostic]()
    for alert in (each for each in alerts if not each.rate_over):
        if alert.value:
            chances = [_of_value(alert, alert.value, fitted, values, sampled)]
        else:
            chances = list(sensor_chances(alert, fitted))
        warnings += [*_passed_by_model(alert, chances), *_out_of_reach(alert, chances)]
        entries += [each.entry(alert) for each in chances]
        rows += [
            (alert.title, each.stage, each.limit, each.peak, each.unit, each.in_words)
            for each in chances
            if not each.read or each.raised or each is chances[-1]
        ]
    header = ("alert", "stage", "limit", "expected peak", "unit", "probability")
    faults = "and for" if fitted.response.model_error else "but not for"
    note = (
        f"A sensor's probability allows for the unknowns, {faults} error of the model itself. A "
        "curve is watched at its sensor's own places, and may peak between them."
    )
    table = Table("alerts", "Probability of passing each alert limit", header, tuple(rows), note)
    return Findings({"alerts": entries}, (table,), diagnostics=tuple(warnings))


def sensor_chances(alert: Alert, fitted: Fitted) -> Iterator[Chance]:
    data, response = fitted.data, fitted.response
    (each, places), passings = alert.watched(data), held(alert, data).passings
    for row, stage in enumerate(data.stages or [None]):
        pick: Any = places if stage is None else (row, places)
        mean, peaks = response.mean[each.name][pick], _peaks(alert, fitted, each.name, pick)
        probability = 1.0 if response.collapse and not np.isfinite(mean).all() else None
        if len(peaks):
            rivals = response.rivals.get(each.name)
            solutions = [peaks, *(() if rivals is None else alert.peaks(rivals[pick]))]
            shares = [alert.passed(e / each.scale, row, data.stages).mean() for e in solutions]
            weights = None if rivals is None else fitted.posterior.shares
            probability = float(np.average(shares, weights=weights))
        passed = any(e.row <= row and alert.passed(e.value, row, data.stages) for e in passings)
        limit, read = alert.limit_at(row, data.stages), bool(stage) and row < data.steps_seen
        peak, probability = float(alert.peaks(mean)) / each.scale, 1.0 if passed else probability
        yield Chance(stage, limit, read, peak, each.unit, probability, len(peaks), passed)


def _peaks(alert: Alert, fitted: Fitted, name: str, pick: Any) -> Array:
    """The worst of each sample of the response at these places. None if there is no band."""
    response, posterior = fitted.response, fitted.posterior
    mean = response.mean[name][pick]
    stands = np.isfinite(mean).all()
    if name in response.samples and (stands or np.isfinite(response.samples[name][pick]).any()):
        return alert.peaks(response.samples[name][pick])
    if name not in response.slopes or not stands:
        return np.empty(0)
    slopes, shifts = response.slopes[name][pick], fitted.draws - posterior.mean
    parts = (slice(first, first + _AT_ONCE) for first in range(0, len(mean), _AT_ONCE))
    return alert.peaks(np.array([alert.peaks(mean[e, None] + slopes[e] @ shifts.T) for e in parts]))


def _of_value(
    alert: Alert,
    name: str,
    fitted: Fitted,
    values: Mapping[str, Interval],
    sampled: Mapping[str, tuple[float, Array]],
) -> Chance:
    limit = alert.limit_at(0, ())
    if name in sampled:
        estimate, samples = sampled[name]
        known = None if np.isnan(samples).any() else float(alert.passed(samples).mean())
        return Chance(None, limit, False, estimate, "", known, DRAWS)
    if name not in values:
        cause = f'there is no unknown or derived value named "{name}"'
        raise InputError(cause, choose_from(name, [*sampled, *values]), where="alerts")
    shares = [alert.passed(each).mean() for each in _by_solution(name, values[name], fitted)]
    probability = float(np.average(shares, weights=fitted.posterior.shares))
    return Chance(None, limit, False, values[name].estimate, values[name].unit, probability, DRAWS)


def _by_solution(name: str, value: Interval, fitted: Fitted) -> list[Array]:
    """Samples about the estimate, then about each rival, which is taken to be as uncertain."""
    model, posterior, parameters = fitted.model, fitted.posterior, fitted.posterior.parameters
    if name in parameters.names:
        moved = (parameters.clip(fitted.draws + each) for each in posterior.offsets)
        return [parameters.to_natural(each)[:, parameters.names.index(name)] for each in moved]

    def at(points: Sequence[Array] | Array) -> list[float]:
        assert offers(model, DerivedValues)
        return [model.derived(parameters.values(each))[name][0] for each in points]

    deviations = np.random.default_rng(0).standard_t(min(posterior.freedom, 1e9), DRAWS)
    with suppress(ModelFailure, KeyError):
        if posterior.samples is not None and is_cheap(model):
            return [np.array(at(posterior.draws(DRAWS, 0)))]
        if posterior.rivals:
            return [
                each + deviations * value.std for each in (value.estimate, *at(posterior.rivals))
            ]
    # Each side is scaled to its own end of the interval, which need not be symmetric.
    widths = np.where(deviations > 0, value.high - value.estimate, value.estimate - value.low)
    return [value.estimate + deviations / posterior.reach * widths] * len(posterior.shares)


def _passed_by_model(alert: Alert, chances: Sequence[Chance]) -> Iterator[Diagnostic]:
    """The likeliest of the stages to come, or failing those, of the stages that are past."""
    raised = [each for each in chances if each.raised and not each.passed]
    if chances[-1].passed or not (raised or chances[0].probability is None):
        return
    words = "has no probability, as this estimator gives no band"
    if chances[0].probability is not None:
        worst = max(raised, key=lambda each: (not each.read, each.probability))
        words = f'is passed at stage "{worst.stage}"' if worst.stage else "is passed"
        words += (
            f" with a probability of {worst.in_words}" if worst.samples else ", which cannot stand"
        )
    yield Diagnostic("limit-forecast", f'Alert "{alert.title}" {words}.', "alert", alert.title)


def _out_of_reach(alert: Alert, chances: Sequence[Chance]) -> Iterator[Diagnostic]:
    peak = max((abs(each.peak) for each in chances if math.isfinite(each.peak)), default=0.0)
    if alert.when == "beyond" and 0 < _OTHER_UNIT * peak < chances[-1].limit:
        unit = chances[0].unit or "the model's unit"
        words = (
            f'The limit of alert "{alert.title}" is over {_OTHER_UNIT:g} times the expected peak. '
            f"Check that it is in {unit}."
        )
        yield Diagnostic("limit-out-of-reach", words, "note", alert.title)
