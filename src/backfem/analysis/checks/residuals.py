"""What the residuals say about the model and the sensors."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
from scipy.special import chdtri

from backfem.analysis.checks.outliers import late_starts, outlier_doubt, outlying, stuck, unanswered
from backfem.analysis.fitted import Fitted, relative_error, rms
from backfem.analysis.thresholds import (
    CLOSE_FIT,
    EXACT_FIT,
    FAR_TOO_LARGE,
    LARGE_RESIDUALS,
    NO_FIT,
    POOR_FIT,
    WORSE,
)
from backfem.core.data.observations import Dataset, Observation
from backfem.core.diagnostics import CHANCE, EVERY_USE, Diagnostic, Severity, Use
from backfem.core.errors import listed
from backfem.core.types import Array, Indices
from backfem.inference.noise.whiteness import autocorrelation
from backfem.inference.thresholds import PATTERN


@dataclass(frozen=True)
class _Sensor:
    """`excess` is the residuals' size over the stated noise's, if there is one."""

    observation: Observation
    residuals: Array
    count: int
    size: float
    error: float
    excess: float | None

    @classmethod
    def of(cls, fitted: Fitted, each: Observation, ignored: Indices | None = None) -> "_Sensor":
        data = fitted.data
        found, measured = fitted.residuals(each), data.measured[each.name].copy()
        if ignored is not None:
            found[tuple(ignored.T)] = measured[tuple(ignored.T)] = np.nan
        count, size = int(np.isfinite(found).sum()), rms(found) or 0.0
        share = data.filter.noise_share if data.filter else 1.0
        error = relative_error(measured, fitted.response.mean[each.name]) or 0.0
        excess = size / (each.std * np.sqrt(share)) if each.std else None
        return cls(each, found, max(round(count * share), min(count, 1)), size, error, excess)

    @property
    def telling(self) -> bool:
        """Whether the residuals are large enough for their shape to matter."""
        return self.error > EXACT_FIT and (self.excess or 1.0) > 0.5

    @property
    def explained(self) -> bool:
        """Whether the stated noise accounts for the residuals."""
        by_chance = np.sqrt(chdtri(self.count, CHANCE) / self.count)
        return self.excess is not None and self.excess < max(LARGE_RESIDUALS, by_chance)


def residual_doubts(fitted: Fitted, robust: bool, widened: bool) -> Iterator[Diagnostic]:
    """`widened` says whether the estimator's intervals allow for correlated errors."""
    data, sensors = fitted.data, {}
    for each in fitted.data.fitted:
        if not (sensor := _Sensor.of(fitted, each)).count:
            continue
        yield from stuck(data, fitted.response, each)
        yield from unanswered(data, fitted.response, each)
        if sensor.telling and len(far := outlying(data, each, sensor.residuals)):
            yield outlier_doubt(data, each, far, robust)
            sensor = _Sensor.of(fitted, each, far) if robust else sensor
        sensors[each.name] = sensor
    yield from _poor_fit(data, sensors)
    patterned = []
    for name, sensor in sensors.items():
        yield from _too_large(data, name, sensor)
        yield from _worse_than_the_rest(name, sensors)
        if sensor.telling and autocorrelation(sensor.residuals, data.filter) > PATTERN:
            patterned.append(name)
    if patterned or any(each.excess and not each.explained for each in sensors.values()):
        yield from late_starts(data)
    if patterned:
        white = any(sensors[name].observation.white for name in patterned)
        effect = "Intervals allow for this" if widened else "The intervals ignore this"
        if widened and white:
            effect = 'With noise = "white" the intervals ignore this'
        close = widened and not white and all(sensors[name].error < CLOSE_FIT for name in patterned)
        yield Diagnostic(
            "patterned-residuals",
            f"The residuals of {listed(patterned)} follow a pattern: the errors are correlated, "
            f"or the model misses something. {effect}. A fault of the model can bias the "
            "estimates.",
            "note" if close else "doubt",
            affects=_spoiled(data),
        )


def _spoiled(data: Dataset) -> tuple[Use, ...]:
    """What a fault of the model spoils. A staged forecast allows for one."""
    return ("parameters",) if data.stages else EVERY_USE


def _poor_fit(data: Dataset, sensors: Mapping[str, _Sensor]) -> Iterator[Diagnostic]:
    """Any one record counts. A table may hardly move, so there the best sensor does."""
    poor = {n: e.error for n, e in sensors.items() if e.error > POOR_FIT and not e.explained}
    if poor and len(poor) == len(sensors):
        how = f"even the best sensor is {100 * min(poor.values()):.0f} % off"
    elif poor and data.dt:
        how = f"{listed(poor)} {'is' if len(poor) == 1 else 'are'} over {100 * POOR_FIT:.0f} % off"
    else:
        return
    yield Diagnostic("poor-fit", f"The model fits poorly: {how}.", "grave")


def _too_large(data: Dataset, name: str, sensor: _Sensor) -> Iterator[Diagnostic]:
    if sensor.excess is not None and not sensor.explained:
        severity: Severity = "doubt"
        if sensor.excess > FAR_TOO_LARGE and sensor.error > 2 * CLOSE_FIT:
            severity = "grave"
        elif sensor.excess < FAR_TOO_LARGE and sensor.error < CLOSE_FIT:
            severity = "note"
        yield Diagnostic(
            "large-residuals",
            f'The residuals of "{name}" are {sensor.excess:.1f} times its stated noise. Either '
            "std is too small, or the model misses something.",
            severity,
            name,
            _spoiled(data),
        )


def _worse_than_the_rest(name: str, sensors: Mapping[str, _Sensor]) -> Iterator[Diagnostic]:
    sensor = sensors[name]
    others = [each for key, each in sensors.items() if key != name]
    if not others or sensor.explained or (sensor.count < 5 and sensor.error < POOR_FIT):
        return
    usual = float(np.median([each.error for each in others]))
    # Near a total misfit there is no room for a large ratio, so compare error with signal.
    odds, usual_odds = (e / np.sqrt(max(1 - e**2, 0.04)) for e in (sensor.error, usual))
    quantity = sensor.observation.sensor.quantity
    alike = [each.size for each in others if each.observation.sensor.quantity == quantity]
    # A sensor that hardly moves has a large relative error with no more noise than the rest.
    noisier = sensor.error > NO_FIT or not alike or sensor.size > WORSE * np.median(alike)
    if sensor.error > 0.15 and odds > 2 * WORSE * usual_odds and noisier:
        yield Diagnostic(
            "worse-sensor",
            f'"{name}" fits far worse than the other sensors ({100 * sensor.error:.0f} % off, '
            f"against {100 * usual:.0f} %). Check its place, direction, unit and timing, or leave "
            "it out with fit = false.",
            about=name,
        )
