"""The probability of passing each alert limit, stage by stage."""

import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass
from functools import cache, partial
from typing import Any

import numpy as np

from backfem.analysis.intervals import is_cheap
from backfem.analysis.monitoring.held import held
from backfem.analysis.monitoring.triggers import Alert
from backfem.analysis.response import Response
from backfem.core.data.observations import Dataset
from backfem.core.diagnostics import Diagnostic
from backfem.core.errors import InputError, ModelFailure, choose_from
from backfem.core.protocols.model import DerivedValues, ForwardModel, offers
from backfem.core.result import Findings, Interval, Table
from backfem.core.types import Array
from backfem.inference.posterior import Posterior

_DRAWS = 4000
_AT_ONCE = 500
_WARNING_PROBABILITY = 0.05
_OTHER_UNIT = 100.0
"""A limit this many times the largest response may be in another unit, as mm for m."""


@dataclass(frozen=True)
class _Chance:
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
        return (self.probability or 0.0) >= _WARNING_PROBABILITY

    @property
    def in_words(self) -> str:
        """Samples show no more than 3 in their number (the rule of three), and no certainty."""
        if self.passed:
            return "passed by a reading"
        if self.probability is None:
            return "not known"
        if not self.samples:
            return "the stage cannot stand"
        least, percent = 300 / self.samples, 100 * self.probability
        if percent == 0:
            return f"under {least:.2g} %"
        if percent < least:
            return f"about {percent:.1g} %"
        if percent > 100 - least:
            return f"over {math.floor(10 * (100 - least)) / 10:g} %"
        return f"{percent:.3g} %"


def alert_findings(
    alerts: Sequence[Alert],
    data: Dataset,
    response: Response,
    posterior: Posterior,
    values: Mapping[str, Interval],
    seed: int,
    model: ForwardModel,
    sampled: Mapping[str, Array] | None = None,
) -> Findings:
    """`values` are the intervals of the unknowns, of the `model`'s derived values, and of any
    that are `sampled` already."""
    if not alerts:
        return Findings()
    draws = cache(partial(posterior.draws, _DRAWS, seed))
    entries, rows, warnings = [], [], []
    for alert in alerts:
        if alert.rate_over:
            continue
        if sampled and alert.value and alert.value in sampled:
            chances = [_of_samples(alert, values[alert.value], sampled[alert.value])]
        elif alert.value:
            chances = [_of_value(alert, posterior, draws(), values, model)]
        else:
            chances = _of_sensor(alert, data, response, posterior, draws)
        warnings += _passed_by_model(alert, chances) + _out_of_reach(alert, chances)
        entries += [
            alert.model_dump() | {"name": alert.title, "in_words": each.in_words} | asdict(each)
            for each in chances
        ]
        rows += [
            (alert.title, each.stage, each.limit, each.peak, each.unit, each.in_words)
            for each in chances
            if not each.read or each.raised or each is chances[-1]
        ]
    header = ("alert", "stage", "limit", "expected peak", "unit", "probability")
    faults = "and for" if data.stages else "but not for"
    note = (
        f"A sensor's probability allows for the unknowns, {faults} error of the model itself. A "
        "curve is watched at its sensor's own places, and may peak between them."
    )
    table = Table("alerts", "Probability of passing each alert limit", header, tuple(rows), note)
    return Findings({"alerts": entries}, (table,), diagnostics=tuple(warnings))


def _of_sensor(
    alert: Alert,
    data: Dataset,
    response: Response,
    posterior: Posterior,
    draws: Callable[[], Array],
) -> list[_Chance]:
    each, places = alert.watched(data)
    name = each.name
    readings = held(alert, data).passings
    chances = []
    for row, stage in enumerate(data.stages or [None]):
        pick: Any = places if stage is None else (row, places)
        mean = response.mean[name][pick]
        stands = np.isfinite(mean).all()
        peaks: Array = np.empty(0)
        if name in response.samples and (stands or np.isfinite(response.samples[name][pick]).any()):
            peaks = alert.peaks(response.samples[name][pick])
        elif name in response.slopes and stands:
            peaks = _linear_peaks(
                alert, mean, response.slopes[name][pick], draws() - posterior.mean
            )
        probability = 1.0 if response.collapse and not stands else None
        if len(peaks):
            probability = float(alert.passed(peaks / each.scale, row, data.stages).mean())
        if len(peaks) and name in response.rivals:
            rivals = alert.peaks(response.rivals[name][pick])
            by_solution = np.r_[probability, alert.passed(rivals / each.scale, row, data.stages)]
            probability = float(np.average(by_solution, weights=posterior.shares))
        read = bool(stage is not None and row < data.steps_seen)
        peak = float(alert.peaks(mean)) / each.scale
        passed = any(e.row <= row and alert.passed(e.value, row, data.stages) for e in readings)
        probability = 1.0 if passed else probability
        chances.append(
            _Chance(
                stage,
                alert.limit_at(row, data.stages),
                read,
                peak,
                each.unit,
                probability,
                len(peaks),
                passed,
            )
        )
    return chances


def _linear_peaks(alert: Alert, mean: Array, slopes: Array, shifts: Array) -> Array:
    parts = (slice(first, first + _AT_ONCE) for first in range(0, len(mean), _AT_ONCE))
    return alert.peaks(np.array([alert.peaks(mean[e, None] + slopes[e] @ shifts.T) for e in parts]))


def _of_value(
    alert: Alert,
    posterior: Posterior,
    draws: Array,
    values: Mapping[str, Interval],
    model: ForwardModel,
) -> _Chance:
    """Each rival solution counts by its probability, and is as uncertain as the estimate."""
    name, parameters = alert.value or "", posterior.parameters
    if name not in values:
        cause = f'there is no unknown or derived value named "{name}"'
        raise InputError(cause, choose_from(name, values), where="alerts")
    value = values[name]
    if name in parameters.names:
        index = parameters.names.index(name)
        shifts = [each - posterior.mean for each in (posterior.mean, *posterior.rivals)]
        samples = [parameters.to_natural(parameters.clip(draws + s))[:, index] for s in shifts]
    else:
        samples = _derived_samples(name, value, posterior, model)
    by_solution = [alert.passed(each).mean() for each in samples]
    probability = float(np.average(by_solution, weights=posterior.shares))
    return _Chance(
        None, alert.limit_at(0, ()), False, value.estimate, value.unit, probability, _DRAWS
    )


def _of_samples(alert: Alert, value: Interval, samples: Array) -> _Chance:
    probability = float(alert.passed(samples).mean())
    known = None if np.isnan(samples).any() else probability
    return _Chance(None, alert.limit_at(0, ()), False, value.estimate, value.unit, known, _DRAWS)


def _derived_samples(
    name: str, value: Interval, posterior: Posterior, model: ForwardModel
) -> list[Array]:
    """Samples about the estimate, then about each rival."""
    if posterior.samples is not None and is_cheap(model) and offers(model, DerivedValues):
        with suppress(ModelFailure, KeyError):
            trials = map(posterior.parameters.values, posterior.draws(_DRAWS, 0))
            return [np.array([model.derived(each)[name][0] for each in trials])]
    deviations = np.random.default_rng(0).standard_t(min(posterior.freedom, 1e9), _DRAWS)
    if posterior.rivals and offers(model, DerivedValues):
        with suppress(ModelFailure, KeyError):
            others = [model.derived(posterior.parameters.values(e)) for e in posterior.rivals]
            centres = [value.estimate, *(each[name][0] for each in others)]
            return [centre + deviations * value.std for centre in centres]
    # Each side is scaled to its own end of the interval, which need not be symmetric.
    widths = np.where(deviations > 0, value.high - value.estimate, value.estimate - value.low)
    return [value.estimate + deviations / posterior.reach * widths] * len(posterior.shares)


def _passed_by_model(alert: Alert, chances: Sequence[_Chance]) -> list[Diagnostic]:
    """The likeliest of the stages to come, or failing those, of the stages that are past."""
    words = f'Alert "{alert.title}"'
    raised = [each for each in chances if each.raised and not each.passed]
    if chances[-1].passed:
        return []
    if chances[0].probability is None:
        words += " has no probability, as this estimator gives no band."
    elif raised:
        worst = max(raised, key=lambda each: (not each.read, each.probability))
        words += f" is passed{_at_stage(worst.stage)}"
        words += (
            f" with a probability of {worst.in_words}."
            if worst.samples
            else ", which cannot stand."
        )
    else:
        return []
    return [Diagnostic("limit-forecast", words, "alert", alert.title)]


def _out_of_reach(alert: Alert, chances: Sequence[_Chance]) -> list[Diagnostic]:
    peak = max((abs(each.peak) for each in chances if math.isfinite(each.peak)), default=0.0)
    if alert.when != "beyond" or not 0 < _OTHER_UNIT * peak < chances[-1].limit:
        return []
    unit = chances[0].unit or "the model's unit"
    words = (
        f'The limit of alert "{alert.title}" is over {_OTHER_UNIT:g} times the expected peak. '
        f"Check that it is in {unit}."
    )
    return [Diagnostic("limit-out-of-reach", words, "note", alert.title)]


def _at_stage(stage: str | None) -> str:
    return f' at stage "{stage}"' if stage else ""
