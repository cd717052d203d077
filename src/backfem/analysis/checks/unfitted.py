"""Holds the model against readings that it was not fitted to, and against the latest of all."""

from collections.abc import Iterator, Mapping

import numpy as np
from scipy.special import ndtri

from backfem.analysis.fitted import Fitted, rms
from backfem.analysis.monitoring.held import as_dated, latest, when
from backfem.analysis.thresholds import FAR_OFF, RARE
from backfem.core.data.observations import Dataset, Observation, Visit
from backfem.core.diagnostics import Diagnostic
from backfem.core.result import SensorFit
from backfem.core.types import Array


def unfitted_doubts(fitted: Fitted, fits: Mapping[str, SensorFit]) -> Iterator[Diagnostic]:
    data = fitted.data
    for each in data.observations:
        band = fitted.response.band(each.name, fitted.posterior)
        band = np.array([fitted.response.mean[each.name]] * 2) if band is None else band
        noise = _noise(each, data, fits)
        if not each.fit:
            yield from _check_sensor(each, fitted, band, noise, fits)
        for last in latest(as_dated(each, data)) if data.stages else ():
            yield from _departure(each, last.survey, data, band, noise)


def _noise(each: Observation, data: Dataset, fits: Mapping[str, SensorFit]) -> float:
    """A check sensor's own residuals cannot tell its noise, but those of its like can."""
    alike = [e for e in data.fitted if e.sensor.quantity == each.sensor.quantity != ""]
    levels = [(fits[e.name].noise_std or 0) * e.scale for e in ([each] if each.fit else alike)]
    return each.std or (float(np.median(levels)) if levels else 0.0)


def _check_sensor(
    each: Observation, fitted: Fitted, band: Array, noise: float, fits: Mapping[str, SensorFit]
) -> Iterator[Diagnostic]:
    data, left = fitted.data, fitted.residuals(each)
    size, signal, half = (
        rms(values[np.isfinite(left)]) or 0.0
        for values in (left, data.measured[each.name], np.nan_to_num(band[1] - band[0]) / 2)
    )
    # With no noise to go by, it may be as far off as twice the fitted sensors are.
    errors = [fits[e.name].relative_error or 0.0 for e in data.fitted]
    usual = 2 * noise if noise else 2 * float(np.median(errors or [0.0])) * signal
    allowed = np.hypot(half, usual if each.std else min(usual, max(2 * FAR_OFF * signal, noise)))
    if size > allowed and size > FAR_OFF * signal * (0.5 if each.std else 1.0):
        off = f"{100 * size / signal:.0f} % off" if signal else "zero, though the model moves"
        yield Diagnostic(
            "check-sensor",
            f'"{each.name}" is not fitted, and is {off}. Either it is faulty, or the model is '
            "wrong where it stands.",
            about=each.name,
        )


def _departure(
    each: Observation, survey: Visit, data: Dataset, band: Array, noise: float
) -> Iterator[Diagnostic]:
    """Between two stages the works may stand anywhere from the one to the other."""
    first, last = survey.stages
    shown = survey.fitted and not each.fit and first < data.steps_read
    if shown or last < 0 or (each.baseline or 0) > last:
        return
    low, high = (np.vstack([np.zeros_like(end[:1]), end])[first + 1 : last + 2] for end in band)
    beyond = np.maximum(survey.values - high.max(axis=0), low.min(axis=0) - survey.values)
    beyond = beyond[np.isfinite(beyond) & each.informative[last]]
    if not len(beyond):
        return
    # A few wild readings are outliers, so a quarter of the places must be out.
    miss = float(np.quantile(beyond, 0.75, method="higher"))
    expected = np.nanmax(np.abs(low + high)) / 2
    if miss > max(FAR_OFF * expected, -ndtri(RARE / 2) * noise):
        read, scale = np.nanmax(np.abs(survey.values)), each.scale
        yield Diagnostic(
            "latest-survey",
            f'The survey of "{each.name}" {when(survey, data)} lies far from what the model '
            f"expects by then: its peak is {read / scale:.3g} {each.unit}".rstrip()
            + f", against {expected / scale:.3g}. The works may be moving for a reason that the "
            "model does not know.",
            "grave",
            each.name,
        )
