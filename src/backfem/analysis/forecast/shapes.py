"""Smooth shapes along a sensor, at rest and travelling with the work front."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from backfem.analysis.forecast import priors
from backfem.core.data.observations import Observation
from backfem.core.types import Array

_KNOTS = 30
_FEWEST_ON_A_CURVE = 4


@dataclass(frozen=True)
class Front:
    """Where the work is at the end of each stage, along one `column` of a sensor's places.

    `onwards` is the sign of its travel.
    """

    positions: Array
    column: int = 0
    onwards: float = 1.0


@dataclass(frozen=True)
class Curve:
    """A sensor's places, in units of their extent. `moves` are the model's increments."""

    sensor: Observation
    moves: Array
    front: Front | None

    @classmethod
    def of(cls, sensor: Observation, moves: Array, front: Front | None) -> "Curve | None":
        """None for places that are named, or too few to have a shape."""
        at = sensor.sensor.at
        if sensor.sensor.labels or len(at) != moves.shape[1]:
            return None
        enough = len(np.unique(at, axis=0)) >= _FEWEST_ON_A_CURVE
        return cls(sensor, moves, front) if enough else None

    @cached_property
    def places(self) -> Array:
        """(places, coordinates)"""
        return self._at / self._extent

    @cached_property
    def heights(self) -> Array | None:
        """The distance from the place that readings are measured from, if there is one."""
        if self.sensor.reference is None:
            return None
        return np.linalg.norm(self.places - self.places[self.sensor.reference], axis=-1)

    @cached_property
    def fixed(self) -> Array:
        """(places, shapes)"""
        return self._taper[:, None] * smooth_shapes(self.places, priors.SMOOTH, 7)

    @property
    def moving(self) -> Array:
        """(stages, places, shapes)"""
        window = self._taper * _bell(self._ahead / priors.REACH)
        return window[..., None] * smooth_shapes(self._ahead, priors.SMOOTH, 10)

    @property
    def bulge(self) -> Array:
        """(stages, places). Behind a stated front the works are held, so it is steeper there."""
        behind = (self._ahead < 0) & (self.front is not None)
        widths = np.where(behind, priors.BULGE_BEHIND, priors.BULGE_AHEAD)
        return self._taper * _bell(self._ahead / widths)

    @cached_property
    def _at(self) -> Array:
        return self.sensor.sensor.at.reshape(self.moves.shape[1], -1).astype(float)

    @cached_property
    def _extent(self) -> float:
        return float(np.linalg.norm(np.ptp(self._at, axis=0)))

    @cached_property
    def _taper(self) -> Array:
        ones = np.ones(len(self.places))
        return ones if self.heights is None else np.tanh(self.heights / priors.TAPER)

    @cached_property
    def _ahead(self) -> Array:
        """Each place's offset from the front: (stages, places, coordinates).

        With no stated front, it is taken to be at the centre of what the model moves.
        """
        if self.front is None:
            shares = self.moves**2 + 1e-12 * np.max(self.moves**2) + 1e-300
            centres = shares @ self.places / shares.sum(axis=1, keepdims=True)
            return self.places - centres[:, None]
        positions = self.front.positions[: len(self.moves)]
        offsets = (self._at[:, self.front.column] - positions[:, None]) / self._extent
        return (self.front.onwards * offsets - priors.BULGE_LEAD)[..., None]


def smooth_shapes(points: Array, length: float, most: int) -> Array:
    """The leading shapes of a Gaussian process of unit variance, at points (..., coordinates).

    Its kernel is the squared exponential, expanded on a few of the points (Nyström's method).
    """
    flat = np.unique(points.reshape(-1, points.shape[-1]), axis=0)
    knots = flat[np.unique(np.linspace(0, len(flat) - 1, _KNOTS).round().astype(int))]
    strengths, axes = np.linalg.eigh(_bell((knots[:, None] - knots) / length))
    kept = np.flatnonzero(strengths > 1e-9 * strengths[-1])[::-1][:most]
    # An eigenvector's sign is arbitrary, and must not turn on rounding.
    axes = axes[:, kept] * np.sign(np.exp(np.linspace(0, 3, len(knots))) @ axes[:, kept])
    return _bell((points[..., None, :] - knots) / length) @ (axes / np.sqrt(strengths[kept]))


def _bell(offsets: Array) -> Array:
    return np.exp(-np.sum(offsets**2, axis=-1) / 2)
