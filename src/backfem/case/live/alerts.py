"""Holds live samples, and the estimates that follow from them, against a case's alerts."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from backfem.analysis.monitoring.triggers import Alert
from backfem.case.load import CaseFile
from backfem.core.settings import position


class LiveAlerts:
    """Says each alert once: when it is first passed, or else why it cannot be watched."""

    def __init__(self, file: CaseFile, sensors: Sequence[str], warn: Callable[[str], None]) -> None:
        self._warn = warn
        self._waiting: list[Alert] = []
        for where, alert in file.table.each_alert():
            if alert.sensor:
                position(alert.sensor, sensors, "sensor", where)
            plain = alert.at is None and not alert.rate_over and not isinstance(alert.limit, dict)
            if plain and (alert.sensor or alert.value in file.parameters.names):
                self._waiting.append(alert)
            else:
                warn(f'Alert "{alert.title}" is not watched live, but only by `backfem run`.')
        self.sensors = {alert.sensor for alert in self._waiting}

    def take(
        self, time: float, readings: Mapping[str, float], bands: Mapping[str, tuple[float, float]]
    ) -> tuple[str, ...]:
        """The alerts that this sample is the first to pass. `readings` are in their own units.

        An unknown counts once its whole band is past, since an estimate swings as it starts.
        """
        passed = []
        for alert in list(self._waiting):
            if alert.sensor and alert.sensor not in readings:
                words = f'is not watched, as the live rows have no column for "{alert.sensor}"'
            elif alert.sensor and _past(alert, reading := readings[alert.sensor]):
                words = f"has been passed by a reading of {reading:.4g} at {time:.6g} s"
                words += f', on "{alert.sensor}"'
                passed.append(alert.title)
            elif alert.value and _past(alert, *(band := bands[alert.value])):
                words = (
                    f"has been passed at {time:.6g} s: the band is {band[0]:.4g} to {band[1]:.4g}"
                )
                passed.append(alert.title)
            else:
                continue
            self._waiting.remove(alert)
            self._warn(f'Alert "{alert.title}" {words}.')
        return tuple(passed)


def _past(alert: Alert, *ends: float) -> bool:
    """Whether every value between these ends is past the limit."""
    if alert.when == "beyond" and min(ends) < 0 < max(ends):
        return False
    return bool((alert.severity(np.array(ends)) > alert.sign * alert.limit_at(0, ())).all())
