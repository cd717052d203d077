"""The stages, and each sensor through them, in the units that a discrepancy is measured in."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Self

import numpy as np

from backfem.analysis.forecast import priors
from backfem.analysis.forecast.shapes import Curve, Front
from backfem.analysis.forecast.terms import Factors, Part, increments
from backfem.core.data.observations import Observation
from backfem.core.types import Array, Indices, Mask

_MOST_LIFTS = 6
"""A typical stage is at least this part of the front's travel, however finely that is split."""
_LEAST_WORK = 0.2
"""Ground creeps while the front stands still."""


@dataclass(frozen=True)
class Works:
    """What a model says of itself beyond its response.

    `advance` is how far its front moves in each stage. By sensor, `fronts` says where it is, and
    `mesh_errors` how far its response may be from that of an endlessly fine mesh.
    """

    advance: Array | None = None
    fronts: Mapping[str, Front] = field(default_factory=dict)
    mesh_errors: Mapping[str, Array] = field(default_factory=dict)


@dataclass(frozen=True)
class Schedule:
    """How much `work` each stage is, in typical stages, and the `next` stage to be read.

    The front stands still where it `waits`. `activity` is the work, or what the model moves in
    the same unit if that is more. Stages of one of the `epochs` share their errors.
    """

    work: Array
    waits: Mask
    activity: Array
    epochs: Indices
    next: int

    @classmethod
    def of(
        cls, advance: Array | None, total: int, moves: Sequence[Array], read: Sequence[int]
    ) -> Self:
        """`advance` covers all `total` stages, and each sensor's `moves` those that are wanted."""
        stages, following = len(moves[0]), max(read, default=-1) + 1
        advance = np.ones(total) if advance is None else advance
        work = advance * min(int(np.count_nonzero(advance)), _MOST_LIFTS) / advance.sum()
        work = np.maximum(work, _LEAST_WORK * work.mean())[:stages]
        sizes = [np.abs(each).max(axis=1) for each in moves]
        shares = [each / np.maximum(_rates(each, work, following), 1e-300) for each in sizes]
        epochs = np.searchsorted([*read, *range(following, stages)], np.arange(stages))
        activity = np.maximum(work, np.mean(shares, axis=0))
        return cls(work, advance[:stages] == 0, activity, epochs, following)

    def parts(self, kind: str, course: priors.Course, factors: Factors) -> list[Part]:
        """One kind of error, part by part."""

        def part(name: str, pattern: Array, mean: float = 0.0, epoch: int | None = None) -> Part:
            own: dict[Hashable, float] = {
                "all": priors.SPREAD_OF_ALL,
                (kind, name): priors.SPREAD_BY_KIND,
            }
            own |= {} if epoch is None else {epoch: priors.SPREAD_BY_STAGE}
            return Part(pattern, getattr(course, name), {**own, **factors}, mean)

        progress = np.maximum(np.cumsum(self.work) - 1, 0.0)
        parts = [
            part("lasting", np.ones(len(progress))),
            part("growing", progress / 2, course.lean[0]),
        ]
        for epoch in range(self.epochs[-1] + 1):
            during = self.epochs == epoch
            # Variances add up with the work, so that splitting a stage changes little.
            root = np.sqrt(self.activity[during].sum())
            parts.append(part("passing", during / root, epoch=epoch))
            if epoch:
                since = root * (self.epochs >= epoch)
                parts.append(part("wandering", since, course.lean[1] * root, epoch))
        return [each for each in parts if each.median]


@dataclass(frozen=True)
class Track:
    """One sensor through the stages: the model's `mean` and `slopes`, and the readings `used`."""

    sensor: Observation
    mean: Array
    slopes: Array
    used: Mask
    front: Front | None
    schedule: Schedule

    @property
    def name(self) -> str:
        return self.sensor.name

    @cached_property
    def moves(self) -> Array:
        return increments(self.sensor, self.mean)

    @cached_property
    def curve(self) -> Curve | None:
        return Curve.of(self.sensor, self.moves, self.front)

    @cached_property
    def expected(self) -> Array:
        """The readings, filled out with the model."""
        return np.where(self.used, self.sensor.readings[: len(self.mean)], self.mean)

    @cached_property
    def typical(self) -> Array:
        """What the sensor moves in a typical stage, judged up to each stage or else the next."""
        schedule, sizes = self.schedule, np.abs(self.moves).max(axis=1)
        rates = _rates(sizes, schedule.work, schedule.next)
        # A model may miss a movement altogether.
        missed = np.abs(self.expected - self.mean).max()
        return np.maximum(rates, missed / max(schedule.work[: schedule.next].sum(), 1.0))

    @cached_property
    def amplitudes(self) -> Array:
        """The unit of each stage's errors.

        A wrong model may hardly move where real ground does, so this rests on the work done as
        well as on the model's own increment.
        """
        work, own = self.schedule.work, np.abs(self.moves).max(axis=1)
        by_work = self.typical * work * (np.maximum(np.cumsum(work), 1) / 3) ** priors.GROWTH
        return np.sqrt((1 - priors.OWN_SHARE) * by_work**2 + priors.OWN_SHARE * own**2)

    @cached_property
    def fixed(self) -> Array:
        """Shapes of unit size: (stages, places, shapes)."""
        if self.curve:
            return np.broadcast_to(self.curve.fixed, (len(self.mean), *self.curve.fixed.shape))
        return self.present[..., None] * np.eye(self.mean.shape[1])

    @cached_property
    def present(self) -> Mask:
        """A named part, such as a strut, is not in the works until it has first been loaded."""
        informative = self.sensor.informative[: len(self.mean)]
        return informative & np.logical_or.accumulate(~self.idle)

    @cached_property
    def idle(self) -> Mask:
        """Where a named part carries nothing at all."""
        return (self.expected == 0) & bool(self.sensor.sensor.labels)

    @cached_property
    def bulge(self) -> Array:
        """More of the same: (stages, places, 1).

        While work goes on, that is the way in which a curve has gone, whatever the model says.
        """
        bulge = self.moves / np.maximum(np.abs(self.moves).max(axis=1, keepdims=True), 1e-300)
        if self.curve:
            gone = self.curve.bulge * increments(self.sensor, self.expected)
            sign = np.sign(gone[: self.schedule.next].sum() or gone.sum())
            bulge = np.where(self.schedule.waits[:, None], bulge, sign * self.curve.bulge)
        return (self.amplitudes[:, None] * bulge)[..., None]


def _rates(sizes: Array, work: Array, following: int) -> Array:
    """Movement for each unit of work up to each stage, but at least up to the `following` one."""
    ends = np.clip(np.arange(len(sizes)), min(following, len(sizes) - 1), None)
    return (np.cumsum(sizes) / np.maximum(np.cumsum(work), 0.5))[ends]
