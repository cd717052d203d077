"""What the panels of several pictures share: their titles, and how many are drawn."""

from collections.abc import Callable

import numpy as np

from backfem.core.result import Result, SensorFit
from backfem.report import plotter as pl

MOST_PANELS = 64


def left_out(count: int, things: str) -> str:
    """A sentence to end a caption with, if there were too many to draw."""
    return f" Only {MOST_PANELS} of the {count} {things} are drawn." if count > MOST_PANELS else ""


def drawn_sensors(
    result: Result, kind: Callable[[SensorFit], object]
) -> tuple[dict[str, SensorFit], str]:
    """The sensors of one kind that a picture has room for, and what its caption says of others."""
    fits = [(name, fit) for name, fit in result.observations.items() if kind(fit)]
    return dict(fits[:MOST_PANELS]), left_out(len(fits), "sensors")


def sensor_title(result: Result, name: str) -> str:
    fit = result.observations[name]
    unused = result.parameters and not fit.fit and np.isfinite(fit.measured).any()
    return f"{name} (not fitted)" if unused else name


def reach(fit: SensorFit) -> tuple[float, ...]:
    """The least and the greatest of all that is drawn of a sensor."""
    forecast = vars(fit.forecast).values() if fit.forecast else ()
    return pl.extremes(fit.measured, fit.computed, fit.low, fit.high, fit.design, *forecast)


def value_label(fit: SensorFit) -> str:
    return pl.titled(fit.quantity or fit.headings[1] or "reading", fit.unit)
