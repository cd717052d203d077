"""A model plug-in: the schema of its `[model]` table, and the forward model that it builds."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated

import numpy as np
from pydantic import Field

from backfem import InputError, ModelSettings, Setup

Positive = Annotated[float, Field(gt=0)]


class ConsolidationSettings(ModelSettings):
    """Settlement of a clay layer with time, by Terzaghi's theory."""

    # Any number here can be named in [parameters], and its estimate keeps to the field's range.
    final_settlement: Positive
    cv: Positive
    drainage_path: Positive

    def check(self, setup: Setup) -> None:
        for sensor in setup.sensors:
            if (sensor.at <= 0).any():
                cause = f'sensor "{sensor.name}" has a reading at or before time 0'
                raise InputError(cause, "Count time from the day of loading.")

    def build(self, setup: Setup) -> "Consolidation":
        return Consolidation(self.model_dump(), {each.name: each.at for each in setup.sensors})


@dataclass(frozen=True)
class Consolidation:
    own: Mapping[str, float]
    times: Mapping[str, np.ndarray]

    def predict(self, values: Mapping[str, float], steps: int | None = None) -> dict:
        """All that a model needs. Numbers that are not in `values` keep the model's own."""
        given = {**self.own, **values}
        rate = given["cv"] / given["drainage_path"] ** 2
        return {
            name: given["final_settlement"] * _degree(rate * times[:steps])
            for name, times in self.times.items()
        }

    def derived(self, values: Mapping[str, float]) -> dict:
        """An extra: these values are reported with their own intervals."""
        given = {**self.own, **values}
        return {"time_to_90_percent": (0.848 * given["drainage_path"] ** 2 / given["cv"], "day")}


def _degree(time_factor: np.ndarray) -> np.ndarray:
    """The average degree of consolidation. Early on, the series is slow and a root is exact."""
    roots = np.pi * (np.arange(12) + 0.5)
    series = 1 - np.exp(-np.outer(time_factor, roots**2)) @ (2 / roots**2)
    return np.where(time_factor < 0.03, np.sqrt(4 * time_factor / np.pi), series)
