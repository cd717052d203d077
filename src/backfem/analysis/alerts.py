"""The probability of passing each alert limit, stage by stage."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal, Self

import numpy as np
from pydantic import model_validator

from backfem.analysis.posterior import Posterior
from backfem.analysis.response import Response
from backfem.core.errors import InputError, choose_from
from backfem.core.observations import Dataset, Observation
from backfem.core.result import Findings, Interval, Table
from backfem.core.settings import Name, Real, Settings, position
from backfem.core.types import Array, Mask

ALERT = "Alert"
"""How the warning of an alert begins."""

_DRAWS = 4000
_AT_ONCE = 500
_WARNING_PROBABILITY = 0.05


class Alert(Settings):
    """One of `[[alerts]]`: a limit on a `sensor`, in its unit, or on an unknown or derived `value`.

    It is passed `when` the magnitude is "beyond" the limit, or the signed value "above" or
    "below" it, at the place `at` or else anywhere along the sensor.
    """

    name: Name | None = None
    sensor: Name | None = None
    value: Name | None = None
    limit: Real
    when: Literal["beyond", "above", "below"] = "beyond"
    at: Real | Name | tuple[Real, Real] | None = None

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        if (self.sensor is None) == (self.value is None):
            raise ValueError("An alert watches one thing. Give either `sensor` or `value`.")
        if self.value and self.at is not None:
            raise ValueError("Only a sensor has places. Remove `at`.")
        if self.when == "beyond" and self.limit <= 0:
            raise ValueError('A limit on a magnitude must be positive. Or add when = "below".')
        return self

    @property
    def title(self) -> str:
        return self.name or f"{self.sensor or self.value} {self.when} {self.limit:g}"

    def watched(self, data: Dataset) -> tuple[Observation, Mask]:
        """The sensor, and which of its places count. Raises `InputError` if there are none."""
        names = [each.name for each in data.observations]
        each = data.observations[position(self.sensor or "", names, "sensor")]
        sensor, count = each.sensor, each.readings.shape[-1]
        if self.at is None:
            return each, np.ones(count, dtype=bool)
        if sensor.labels:
            return each, np.arange(count) == position(str(self.at), sensor.labels, "place")
        places = sensor.at.reshape(count, -1)
        if not isinstance(self.at, str) and np.size(self.at) == places.shape[1]:
            chosen = np.abs(places - self.at).max(axis=1) < 1e-6
            if chosen.any():
                return each, chosen
        mend = "Give one of the places in its table, or leave `at` out to watch them all."
        raise InputError(f'"{each.name}" has no place at {self.at}', mend)

    def severity(self, values: Array) -> Array:
        """Values turned so that a larger one is worse."""
        return np.abs(values) if self.when == "beyond" else values * self.sign

    @property
    def sign(self) -> float:
        return -1.0 if self.when == "below" else 1.0


def alert_findings(
    alerts: Sequence[Alert],
    data: Dataset,
    response: Response,
    posterior: Posterior,
    values: Mapping[str, Interval],
    seed: int,
) -> Findings:
    """`values` are the intervals of the unknowns and of the derived values."""
    if not alerts:
        return Findings()
    draws = posterior.draws(_DRAWS, seed)
    entries: list[dict[str, Any]] = []
    warnings = []
    for alert in alerts:
        if alert.value:
            found = _of_value(alert, posterior, draws, values)
        else:
            found = _of_sensor(alert, data, response, posterior, draws)
        keys = alert.model_dump() | {"name": alert.title}
        entries += [keys | each for each in found]
        warnings += _warning(alert, found)
    rows = tuple(
        (
            e["name"],
            e["stage"],
            e["limit"],
            e["peak"],
            e["unit"],
            _in_words(e["probability"], e["samples"]),
        )
        for e in entries
        if not e["read"] or e["stage"] == data.stages[-1]
    )
    header = ("alert", "stage", "limit", "expected peak", "unit", "probability")
    note = "The probability allows for the unknowns, but not for faults of the model itself."
    table = Table("alerts", "Probability of passing each alert limit", header, rows, note)
    return Findings({"alerts": entries}, (table,), warnings=tuple(warnings))


def _of_sensor(
    alert: Alert, data: Dataset, response: Response, posterior: Posterior, draws: Array
) -> list[dict[str, Any]]:
    each, places = alert.watched(data)
    name, limit = each.name, alert.sign * alert.limit * each.scale
    last_read = max((np.nonzero(m)[0].max(initial=-1) for m in data.used.values()), default=-1)
    found = []
    for row, stage in enumerate(data.stages or [None]):
        pick: Any = places if stage is None else (row, places)
        mean = response.mean[name][pick]
        if name in response.samples:
            peaks = alert.severity(response.samples[name][pick]).max(axis=0)
        elif name in response.slopes and np.isfinite(mean).all():
            peaks = _linear_peaks(alert, mean, response.slopes[name][pick], draws - posterior.mean)
        else:
            peaks = np.empty(0)
        # A stage that cannot stand has passed every limit.
        probability = float(np.mean(~(peaks <= limit))) if len(peaks) else None
        if probability is None and response.collapse:
            probability = 1.0
        elif probability is not None and name in response.rivals:
            passing = ~(alert.severity(response.rivals[name][pick]).max(axis=0) <= limit)
            probability = float(np.average([probability, *passing], weights=posterior.shares))
        found.append(
            {
                "stage": stage,
                "read": bool(stage is not None and row <= last_read),
                "peak": alert.sign * float(alert.severity(mean).max()) / each.scale,
                "unit": each.unit,
                "probability": probability,
                "samples": len(peaks),
            }
        )
    return found


def _linear_peaks(alert: Alert, mean: Array, slopes: Array, shifts: Array) -> Array:
    peaks = np.full(len(shifts), -np.inf)
    for first in range(0, len(mean), _AT_ONCE):
        rows = slice(first, first + _AT_ONCE)
        values = mean[rows, None] + slopes[rows] @ shifts.T
        peaks = np.maximum(peaks, alert.severity(values).max(axis=0))
    return peaks


def _of_value(
    alert: Alert, posterior: Posterior, draws: Array, values: Mapping[str, Interval]
) -> list[dict[str, Any]]:
    name, parameters = alert.value or "", posterior.parameters
    if name not in values:
        cause = f'there is no unknown or derived value named "{name}"'
        raise InputError(cause, choose_from(name, values), where="alerts")
    value = values[name]
    if name in parameters.names:
        samples = parameters.to_natural(draws)[:, parameters.names.index(name)]
    else:
        # Each side is scaled to its own end of the interval, which need not be symmetric.
        shares = np.random.default_rng(0).standard_t(min(posterior.freedom, 1e9), len(draws))
        widths = np.where(shares > 0, value.high - value.estimate, value.estimate - value.low)
        samples = value.estimate + shares / posterior.reach * widths
    probability = float(np.mean(alert.severity(samples) > alert.sign * alert.limit))
    entry = {"stage": None, "read": False, "peak": value.estimate, "unit": value.unit}
    return [entry | {"probability": probability, "samples": len(samples)}]


def _warning(alert: Alert, found: Sequence[Mapping[str, Any]]) -> list[str]:
    if found[0]["probability"] is None:
        return [f'{ALERT} "{alert.title}" has no probability, as this estimator gives no band.']
    coming = [each for each in found if not each["read"]] or found[-1:]
    worst = max(coming, key=lambda each: each["probability"])
    if worst["probability"] < _WARNING_PROBABILITY:
        return []
    where = f' at stage "{worst["stage"]}"' if worst["stage"] else ""
    if not worst["samples"]:
        return [f'{ALERT} "{alert.title}" is passed{where}, which cannot stand.']
    chance = _in_words(worst["probability"], worst["samples"])
    return [f'{ALERT} "{alert.title}" is passed{where} with a probability of {chance}.']


def _in_words(probability: float | None, samples: int) -> str:
    """No sample at all is a bound (the rule of three), and never a certainty."""
    if probability is None:
        return "not known"
    if not samples:
        return "the stage cannot stand"
    least = 3 / samples
    if probability < least:
        return (
            f"under {100 * least:.1g} %" if probability == 0 else f"about {100 * probability:.1g} %"
        )
    return f"over {100 * (1 - least):.3g} %" if probability == 1 else f"{100 * probability:.3g} %"
