"""The terms whose sum is the difference between a structure and its model."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from backfem.core.data.observations import Observation
from backfem.core.types import Array

Factors = Mapping[Hashable, float]
"""The shared factors that scale a weight, each with its standard deviation in the logarithm."""


@dataclass(frozen=True)
class Part:
    """One random weight for each of a term's shapes, acting in each stage as `pattern` says."""

    pattern: Array
    median: float = 1.0
    factors: Factors = field(default_factory=dict)
    mean: float | Array = 0.0


@dataclass(frozen=True)
class Term:
    """`shapes` are (stages, places, shapes) for each sensor that the term touches.

    They are increments that add up over the stages, unless the term is `total`. A term that is
    `noise` belongs to the survey, and not to the structure.
    """

    shapes: Mapping[str, Array]
    parts: Sequence[Part]
    total: bool = False
    noise: bool = False

    @property
    def width(self) -> int:
        """The number of shapes."""
        return int(next(iter(self.shapes.values())).shape[-1])

    @property
    def size(self) -> int:
        """The number of weights, which are ordered by part and then by shape."""
        return self.width * len(self.parts)

    def design(self, sensor: Observation, stage: int, projection: Array) -> Array:
        """What each weight adds to the rows of `projection` times one survey."""
        if sensor.name not in self.shapes:
            return np.zeros((len(projection), self.size))
        shapes = self.shapes[sensor.name]
        each = np.eye(len(shapes))
        acting = self._patterns * (each if self.total else summed(sensor, each))[stage]
        found = np.tensordot(acting, projection @ shapes, 1)
        return found.transpose(1, 0, 2).reshape(len(projection), -1)

    def effect(self, name: str, weights: Array) -> Array:
        """What draws of the weights add to each stage: (stages, places, draws)."""
        by_part = weights.reshape(len(self.parts), self.width, -1)
        return self.shapes[name] @ np.tensordot(self._patterns.T, by_part, 1)

    @property
    def _patterns(self) -> Array:
        return np.array([each.pattern for each in self.parts], dtype=float)


def summed(sensor: Observation, increments: Array) -> Array:
    """Increments added up over the stages, from the sensor's baseline."""
    totals = np.cumsum(increments, axis=0)
    return totals if sensor.baseline is None else totals - totals[sensor.baseline]


def increments(sensor: Observation, totals: Array) -> Array:
    """The inverse of `summed`. What came before a baseline's first row is unknown, and cancels."""
    return np.diff(totals, axis=0, prepend=0.0 if sensor.baseline is None else totals[:1])
