"""A model at what is known of its unknowns, beside the readings. Every analysis starts here."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from backfem.analysis.intervals import Derived, derived_values
from backfem.analysis.response import Response
from backfem.analysis.thresholds import DRAWS
from backfem.core.data.observations import Dataset, Observation
from backfem.core.diagnostics import Diagnostic, coded
from backfem.core.errors import ModelFailure
from backfem.core.protocols.kinds import Quantity
from backfem.core.protocols.model import Cautions, ForwardModel, offers
from backfem.core.result import SensorFit
from backfem.core.types import Array, Values
from backfem.inference.posterior import Posterior


@dataclass(frozen=True)
class Fitted:
    """`response` is the model's at the `posterior`, which may also be a prior, or of nothing."""

    model: ForwardModel
    data: Dataset
    posterior: Posterior
    response: Response
    quantities: Mapping[str, Quantity] = field(default_factory=dict)
    seed: int = 0

    @cached_property
    def values(self) -> Values:
        return self.posterior.parameters.values(self.posterior.mean)

    @cached_property
    def derived(self) -> dict[str, Derived]:
        return derived_values(self.model, self.posterior)

    @cached_property
    def draws(self) -> Array:
        return self.posterior.draws(DRAWS, self.seed)

    def cautions(self) -> list[Diagnostic]:
        return cautions_of(self.model, self.values)

    def residuals(self, each: Observation) -> Array:
        """Measured minus computed, in the readings' shape, with NaN where nothing is compared."""
        difference = self.data.measured[each.name] - self.response.mean[each.name]
        return np.where(self.data.used[each.name], difference, np.nan)

    def sensor_fits(self, noise: Mapping[str, float]) -> dict[str, SensorFit]:
        """In each sensor's own unit. `noise` is the estimator's, in the model's units."""
        return {e.name: self._sensor_fit(e, noise.get(e.name)) for e in self.data.observations}

    def _sensor_fit(self, each: Observation, noise: float | None) -> SensorFit:
        measured, computed = self.data.measured[each.name], self.response.mean[each.name]
        band = self.response.band(each.name, self.posterior) if len(self.posterior.mean) else None
        low, high = (None, None) if band is None else band / each.scale
        level = each.std or noise or rms(self.residuals(each))
        return SensorFit(
            quantity=each.sensor.quantity,
            unit=each.unit,
            axes=axes_of(self.data, each, self.quantities),
            at=each.sensor.at,
            measured=measured / each.scale,
            computed=computed / each.scale,
            low=low,
            high=high,
            labels=each.sensor.labels,
            stages=self.data.stages,
            fit=each.fit,
            relative_error=relative_error(measured, computed),
            headings=each.headings,
            noise_std=level and level / each.scale,
        )


def cautions_of(model: ForwardModel, values: Values) -> list[Diagnostic]:
    with suppress(ModelFailure):
        if offers(model, Cautions):
            return coded(model.cautions(values), "model")
    return []


def axes_of(
    data: Dataset, each: Observation, quantities: Mapping[str, Quantity]
) -> tuple[str, ...]:
    """The names of the columns that place a sensor's readings."""
    quantity = quantities.get(each.sensor.quantity, Quantity("")).placed(each.sensor.place)
    return ("time",) if data.dt else quantity.places or ("at",)


def relative_error(measured: Array, computed: Array) -> float | None:
    """‖computed − measured‖ / ‖measured‖ over the readings present."""
    both = np.isfinite(measured) & np.isfinite(computed)
    size = np.linalg.norm(measured[both])
    return float(np.linalg.norm(computed[both] - measured[both]) / size) if size else None


def rms(values: Array) -> float | None:
    """The root mean square of those that are present, if any is."""
    present = values[np.isfinite(values)]
    return float(np.sqrt(np.mean(present**2))) if len(present) else None
