"""Measured minus computed readings, and their derivatives, over a range of steps."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np
from scipy.linalg.lapack import dgeqrf

from backfem.core.data.observations import Dataset, Observation
from backfem.core.data.parameters import Parameters
from backfem.core.errors import AnalysisError, ModelFailure
from backfem.core.types import Array, Mask, Prediction
from backfem.inference.sensitivities import Sensitivities

_VALUES_AT_ONCE = 500_000


@dataclass(frozen=True)
class Residuals:
    """The fit at one point. For each sensor, a vector over its readings in use.

    `slopes` are the computed readings' derivatives (readings, unknowns), if they were taken.
    """

    free: Array
    prediction: Prediction
    vectors: tuple[Array, ...]
    slopes: tuple[Array, ...] = ()

    @cached_property
    def squares(self) -> Array:
        """Each sensor's sum of squares."""
        with np.errstate(over="ignore"):
            return np.array([vector @ vector for vector in self.vectors])

    @cached_property
    def factors(self) -> Array:
        """For each sensor, the triangle R of [slopes | vector] = QR: all that a step needs."""
        size = len(self.free) + 1
        factors = np.zeros((len(self.vectors), size, size))
        for factor, slopes, vector in zip(factors, self.slopes, self.vectors, strict=True):
            block = np.empty((len(vector), size), order="F")
            block[:, :-1], block[:, -1] = slopes, vector
            triangle = dgeqrf(block, overwrite_a=True)[0][:size]
            factor[: len(triangle)] = triangle
        return factors * _upper(size)

    def weighted(self, noise: Array) -> Array:
        """The sensors' triangles, each divided by its noise, stacked."""
        return (self.factors / noise[:, None, None]).reshape(-1, len(self.free) + 1)


@dataclass(frozen=True)
class Misfit:
    """Compares a model with the readings from step `first` up to `stop`."""

    data: Dataset
    sensitivities: Sensitivities
    first: int = 0
    stop: int | None = None

    @property
    def parameters(self) -> Parameters:
        return self.sensitivities.parameters

    def between(self, first: int, stop: int) -> "Misfit":
        return replace(self, first=first, stop=stop)

    @cached_property
    def used(self) -> dict[str, Mask]:
        """Which readings are compared, for each sensor that has any, up to its last one."""
        masks = {}
        for each in self.data.fitted:
            mask = self.data.used[each.name][: self.stop].copy()
            mask[: self.first] = False
            if mask.any():
                masks[each.name] = mask[: np.nonzero(mask)[0][-1] + 1]
        return masks

    @cached_property
    def observations(self) -> tuple[Observation, ...]:
        return tuple(each for each in self.data.fitted if each.name in self.used)

    @cached_property
    def measured(self) -> tuple[Array, ...]:
        """Each sensor's readings in use."""
        return tuple(self._pick(name, self.data.measured[name]) for name in self.used)

    @cached_property
    def counts(self) -> Array:
        return np.array([len(readings) for readings in self.measured], dtype=float)

    @cached_property
    def levels(self) -> Array:
        """The root mean square of each sensor's readings."""
        return np.sqrt([np.mean(readings**2) for readings in self.measured])

    @cached_property
    def steps(self) -> int | None:
        """How many steps the model must run. None is all of them."""
        steps = self.data.needed(max(len(mask) for mask in self.used.values()))
        return steps if steps < self.data.steps else None

    def at(self, free: Array) -> Residuals:
        """The residuals. Raises `ModelFailure` where the model has no answer."""
        values = self.parameters.values(free)
        return self.of(free, self.sensitivities.runner.predict(values, self.steps))

    def at_each(self, points: Sequence[Array] | Array) -> Iterator[Residuals | None]:
        """The residuals at each point, or None where the model fails. Runs go in batches."""
        size = int(np.clip(_VALUES_AT_ONCE / self.counts.sum(), 8, 1024))
        for first in range(0, len(points), size):
            batch = points[first : first + size]
            trials = [self.parameters.values(free) for free in batch]
            runs = self.sensitivities.runner.predict_many(trials, self.steps)
            for free, run in zip(batch, runs, strict=True):
                yield None if isinstance(run, ModelFailure) else self.of(free, run)

    def of(self, free: Array, prediction: Prediction) -> Residuals:
        """The residuals of a run that has been made."""
        vectors = (
            measured - self._computed(each, [prediction])[:, 0]
            for each, measured in zip(self.observations, self.measured, strict=True)
        )
        return Residuals(free, prediction, tuple(vectors))

    def linearised(self, free: Array, base: Prediction | None = None) -> Residuals:
        """The residuals with their slopes. `base` is a run already made at this point."""
        prediction, columns = self.sensitivities.at(free, self.steps, base)
        vectors, slopes = [], []
        for each, measured in zip(self.observations, self.measured, strict=True):
            block = self._computed(each, [prediction, *columns])
            block[:, 0] = measured - block[:, 0]
            vectors.append(block[:, 0])
            slopes.append(block[:, 1:])
        return Residuals(free, prediction, tuple(vectors), tuple(slopes))

    def _computed(self, observation: Observation, runs: Sequence[Prediction]) -> Array:
        block = stacked(observation, runs, self.steps)
        return self._pick(observation.name, self.data.as_read(observation, block))

    def _pick(self, name: str, array: Array) -> Array:
        mask = self.used[name]
        span = self._spans[name]
        return array[: len(mask)][mask] if span is None else array[span]

    @cached_property
    def _spans(self) -> dict[str, slice | None]:
        """A record with no gaps is picked by a slice, which is far quicker than a mask."""
        spans: dict[str, slice | None] = {}
        for name, mask in self.used.items():
            first = len(mask) - int(mask.sum())
            spans[name] = slice(first, len(mask)) if mask.ndim == 1 and mask[first:].all() else None
        return spans


@cache
def _upper(size: int) -> Array:
    return np.triu(np.ones((size, size)))


def stacked(observation: Observation, runs: Sequence[Prediction], steps: int | None) -> Array:
    """One sensor's first `steps` readings from several runs, with the runs on the last axis."""
    shape = observation.readings[:steps].shape
    block = np.empty((len(runs), *shape))
    for row, run in zip(block, runs, strict=True):
        if observation.name not in run:
            raise AnalysisError(f'The model returned nothing for sensor "{observation.name}".')
        readings = np.asarray(run[observation.name])
        if readings.ndim != len(shape) or readings[:steps].shape != shape:
            raise AnalysisError(
                f'The model returned shape {readings.shape} for sensor "{observation.name}", '
                f"whose readings have shape {observation.readings.shape}."
            )
        row[:] = readings[:steps]
    return block.transpose(*range(1, block.ndim), 0)
