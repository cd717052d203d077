"""Sensor worth: how much each sensor, or candidate place, narrows a forecast or an unknown.

The model is taken as linear about the estimate, or about the first guess before any reading.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from backfem.analysis.fitted import Fitted, rms
from backfem.analysis.words import percent, place_name
from backfem.core.data.observations import Dataset, Observation
from backfem.core.errors import InputError, choose_from
from backfem.core.protocols.problem import Estimate
from backfem.core.result import Findings, SensorFit, Table
from backfem.core.settings import Name, Settings, position
from backfem.core.types import Array, Mask
from backfem.inference.covariance import prior_information

ASSUMED_NOISE = 0.05
"""As a share of the root mean square, for a sensor with neither a `std` nor readings."""
_MOST_PLACES = 10


class Plan(Settings):
    """`[plan]`: what is to be narrowed. A sensor as `target` stands for its peak at `stage`."""

    target: Name | None = None
    stage: Name | None = None

    def check(self, data: Dataset) -> None:
        if self.stage is None:
            return
        position(self.stage, data.stages, "stage", "plan.stage")
        if self.target not in (None, *(each.name for each in data.observations)):
            raise InputError("only a sensor has stages", "Remove it.", where="plan.stage")


@dataclass(frozen=True)
class _Target:
    """`slopes` has a row for each figure whose mean variance counts. Readings end at `stop`."""

    words: str
    unit: str
    slopes: Array
    stop: int | None = None

    def std(self, information: Array) -> float:
        scale = np.sqrt(np.diag(information))
        rows = self.slopes / scale
        solved = np.linalg.lstsq(information / np.outer(scale, scale), rows.T, rcond=1e-15)[0]
        return float(np.sqrt(abs(np.mean(np.sum(rows * solved.T, axis=1)))))


def effective_noise(
    data: Dataset, estimate: Estimate, fits: Mapping[str, SensorFit]
) -> dict[str, float]:
    """The white noise that would leave the estimate as uncertain as it is."""
    share = data.filter.noise_share if data.filter else 1.0
    inflation = max(float(estimate.details.get("variance_inflation", 1.0)), 1.0)
    return {
        each.name: level * each.scale * np.sqrt(inflation / (1.0 if each.std else share))
        for each in data.observations
        if (level := fits[each.name].noise_std)
    }


def worth_findings(plan: Plan, fitted: Fitted, noise: Mapping[str, float]) -> Findings:
    """Rank the sensors. `noise` is what a fit found."""
    data, target = fitted.data, _target(plan, fitted)
    if target is None:
        return Findings()
    used_names = [e.name for e in data.fitted or data.observations if e.fit]
    by_place = {e.name: _weighted_slopes(e, fitted, target, noise) for e in data.observations}
    gains = {name: np.einsum("spi,spj->ij", rows, rows) for name, rows in by_place.items()}
    prior = prior_information(fitted.posterior.parameters, np.diag(sum(gains.values())))
    whole = prior + sum(gains[name] for name in used_names)
    now = target.std(whole)
    sensors, places = [], []
    for each in data.observations:
        name = each.name
        if name in used_names:
            rest = prior + sum(gains[other] for other in used_names if other != name)
            role = "in use" if data.fitted else "planned"
            sensors.append(_entry(name, None, role, target.std(rest), now))
            continue
        sensors.append(_entry(name, None, "candidate", now, target.std(whole + gains[name])))
        several = by_place[name].shape[1] > 1
        for index, rows in enumerate(by_place[name].swapaxes(0, 1) if several else ()):
            added = target.std(whole + rows.T @ rows)
            places.append(_entry(name, place_name(each, index), "candidate", now, added))
    ranked = _ranked(sensors) + _ranked(places)[:_MOST_PLACES]
    rows = tuple(
        (e["sensor"] + (f" at {e['at']}" if e["at"] else ""), e["role"], *_figures(e))
        for e in ranked
    )
    unit = f" ({target.unit})" if target.unit else ""
    header = ("sensor", "role", f"std without it{unit}", f"std with it{unit}", "narrower by (%)")
    entry = {
        "target": target.words,
        "unit": target.unit,
        "prior_std": target.std(prior),
        "std": now,
    }
    note = _note(target, data, noise)
    table = Table("sensor-worth", f"Sensor worth for {target.words}", header, rows, note)
    return Findings({"sensor_worth": entry | {"sensors": ranked}}, (table,))


def _target(plan: Plan, fitted: Fitted) -> _Target | None:
    """By default the first sensor's peak at the last stage if that is unread, or all unknowns."""
    data, response, derived = fitted.data, fitted.response, fitted.derived
    parameters, free = fitted.posterior.parameters, fitted.posterior.mean
    sensors = {each.name: each for each in data.observations}
    name = plan.target
    unread = len(data.stages) > 1 and data.steps_read < len(data.stages)
    if name is None and sensors and (unread or plan.stage):
        name = next(iter(sensors))
    if name is None:
        return _Target("all the unknowns", "% of the prior's", np.diag(100 / parameters.spread))
    if name in parameters.names:
        index = parameters.names.index(name)
        slopes = np.diag(parameters.slope(free))[[index]]
        return _Target(f'"{name}"', parameters[index].unit, slopes)
    if name in derived:
        return _Target(f'"{name}"', derived[name].interval.unit, derived[name].slopes[None])
    if name not in sensors:
        mend = choose_from(name, [*sensors, *parameters.names, *derived])
        cause = f'there is no sensor, unknown or derived value named "{name}"'
        raise InputError(cause, mend, where="plan.target")
    mean, slopes, words, stop = response.mean[name], response.slopes[name], f'"{name}"', None
    if data.stages:
        stop = data.stages.index(plan.stage or data.stages[-1])
        mean, slopes, words = mean[stop], slopes[stop], f'{words} at stage "{data.stages[stop]}"'
    if not np.isfinite(mean).all():
        return None
    peak = slopes[[np.argmax(np.abs(mean))]] / sensors[name].scale
    return _Target(f"the peak of {words}", sensors[name].unit, peak, stop)


def _weighted_slopes(
    each: Observation, fitted: Fitted, target: _Target, noise: Mapping[str, float]
) -> Array:
    """Slopes over noise (steps, places, unknowns), zero where there is no reading to count."""
    data, mean = fitted.data, fitted.response.mean[each.name]
    counted: Mask = data.used[each.name].copy()
    if not counted.any():
        counted = data.could_be_read(each)
        counted[len(counted) if target.stop is None else target.stop :] = False
    counted &= np.isfinite(mean)
    level = noise.get(each.name) or each.std or ASSUMED_NOISE * (rms(mean[counted]) or np.inf)
    rows = np.where(counted[..., None], fitted.response.slopes[each.name], 0.0) / level
    return rows if data.stages else rows[:, None]


def _entry(name: str, place: str | None, role: str, without: float, kept: float) -> dict[str, Any]:
    entry = {"sensor": name, "at": place, "role": role, "std_without": without, "std_with": kept}
    return entry | {"narrowing": max(1 - kept / without, 0.0) if without else 0.0}


def _ranked(entries: list[dict[str, Any]]) -> list[dict[str, Any]]:
    return sorted(entries, key=lambda each: (each["role"] == "candidate", -each["narrowing"]))


def _figures(entry: Mapping[str, Any]) -> tuple[float | None, ...]:
    return entry["std_without"], entry["std_with"], percent(entry["narrowing"])


def _note(target: _Target, data: Dataset, noise: Mapping[str, float]) -> str:
    assumed = [e.name for e in data.observations if e.std is None and e.name not in noise]
    unread = not all(data.used[each.name].any() for each in data.observations)
    note = "Each is judged beside all the sensors in use, with independent errors."
    if unread and target.stop is not None:
        note += " A sensor with no readings is counted at every stage before the target's."
    if assumed:
        share = f"{100 * ASSUMED_NOISE:g} %"
        note += f" Noise of {share} is assumed where no std is given: {', '.join(assumed)}."
    return note
