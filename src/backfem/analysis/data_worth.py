"""Sensor worth: how much each sensor, or candidate place, narrows a forecast or an unknown.

The model is taken as linear about the estimate, or about the first guess before any reading.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from backfem.analysis.fits import place_name
from backfem.analysis.intervals import Derived
from backfem.analysis.response import Response
from backfem.core.data.observations import Dataset, Observation
from backfem.core.data.parameters import Parameters
from backfem.core.errors import InputError, choose_from
from backfem.core.result import Findings, Table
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


def worth_findings(
    plan: Plan,
    data: Dataset,
    response: Response,
    point: tuple[Parameters, Array],
    derived: Mapping[str, Derived],
    noise: Mapping[str, float],
) -> Findings:
    """Rank the sensors. `point` is where `response` was taken; `noise` is what a fit found."""
    target = _target(plan, data, response, point, derived)
    if target is None:
        return Findings()
    in_use = data.fitted or tuple(each for each in data.observations if each.fit)
    used_names = [each.name for each in in_use]
    by_place = {
        each.name: _weighted_slopes(each, data, response, target, noise.get(each.name))
        for each in data.observations
    }
    gains = {name: np.einsum("spi,spj->ij", rows, rows) for name, rows in by_place.items()}
    prior = prior_information(point[0], np.diag(sum(gains.values())))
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
        if by_place[name].shape[1] == 1:
            continue
        for index in range(by_place[name].shape[1]):
            rows = by_place[name][:, index]
            added = target.std(whole + rows.T @ rows)
            places.append(_entry(name, place_name(each, index), "candidate", now, added))
    ranked = _ranked(sensors) + _ranked(places)[:_MOST_PLACES]
    assumed = [e.name for e in data.observations if e.std is None and e.name not in noise]
    unread = not all(data.used[each.name].any() for each in data.observations)
    return _findings(target, ranked, target.std(prior), now, _note(target, assumed, unread))


def _target(
    plan: Plan,
    data: Dataset,
    response: Response,
    point: tuple[Parameters, Array],
    derived: Mapping[str, Derived],
) -> _Target | None:
    """By default the first sensor's peak at the last stage if that is unread, or all unknowns."""
    parameters, free = point
    sensors = {each.name: each for each in data.observations}
    name = plan.target
    unread = len(data.stages) > 1 and not any(data.used[e.name][-1].any() for e in data.fitted)
    if name is None and sensors and (unread or plan.stage):
        name = next(iter(sensors))
    if name is None:
        return _Target("all the unknowns", "% of the prior's", np.diag(100 / parameters.spread))
    if name in parameters.names:
        index = parameters.names.index(name)
        return _Target(
            f'"{name}"', parameters[index].unit, np.diag(parameters.slope(free))[[index]]
        )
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
    each: Observation, data: Dataset, response: Response, target: _Target, noise: float | None
) -> Array:
    """Slopes over noise (steps, places, unknowns), zero where there is no reading to count."""
    mean = response.mean[each.name]
    counted: Mask = data.used[each.name].copy()
    if not counted.any():
        counted = data.could_be_read(each)
        counted[len(counted) if target.stop is None else target.stop :] = False
    counted &= np.isfinite(mean)
    size = np.sqrt(np.mean(mean[counted] ** 2)) if counted.any() else 0.0
    level = noise or each.std or ASSUMED_NOISE * size or np.inf
    rows = np.where(counted[..., None], response.slopes[each.name], 0.0) / level
    return rows if data.stages else rows[:, None]


def _entry(name: str, place: str | None, role: str, without: float, kept: float) -> dict[str, Any]:
    entry = {"sensor": name, "at": place, "role": role, "std_without": without, "std_with": kept}
    return entry | {"narrowing": max(1 - kept / without, 0.0) if without else 0.0}


def _ranked(entries: list[dict[str, Any]]) -> list[dict[str, Any]]:
    return sorted(entries, key=lambda each: (each["role"] == "candidate", -each["narrowing"]))


def _note(target: _Target, assumed: Sequence[str], unread: bool) -> str:
    note = "Each is judged beside all the sensors in use, with independent errors."
    if unread and target.stop is not None:
        note += " A sensor with no readings is counted at every stage before the target's."
    if assumed:
        share = f"{100 * ASSUMED_NOISE:g} %"
        note += f" Noise of {share} is assumed where no std is given: {', '.join(assumed)}."
    return note


def _findings(
    target: _Target, ranked: list[dict[str, Any]], prior: float, now: float, note: str
) -> Findings:
    rows = tuple(
        (
            e["sensor"] + (f" at {e['at']}" if e["at"] else ""),
            e["role"],
            e["std_without"],
            e["std_with"],
            round(100 * e["narrowing"], 1),
        )
        for e in ranked
    )
    unit = f" ({target.unit})" if target.unit else ""
    header = ("sensor", "role", f"std without it{unit}", f"std with it{unit}", "narrower by (%)")
    entry = {"target": target.words, "unit": target.unit, "prior_std": prior, "std": now}
    table = Table("sensor-worth", f"Sensor worth for {target.words}", header, rows, note)
    return Findings({"sensor_worth": entry | {"sensors": ranked}}, (table,))
