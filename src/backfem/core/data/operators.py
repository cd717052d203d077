"""Observation operators: the steps from a model's output to what a sensor reports."""

from dataclasses import dataclass

import numpy as np

from backfem.core.data.signal import Band, bridged
from backfem.core.types import Array


class Operator:
    """One step. It works on the leading axes, and any others pass through."""

    def apply(self, output: Array) -> Array:
        raise NotImplementedError

    def derivative(self, output: Array, changes: Array) -> Array:
        """What `changes` of the output, along a last axis, do. This is for a linear step."""
        return self.apply(changes)


@dataclass(frozen=True)
class Chain(Operator):
    """Several steps in turn."""

    steps: tuple[Operator, ...] = ()

    def apply(self, output: Array) -> Array:
        for step in self.steps:
            output = step.apply(output)
        return output

    def derivative(self, output: Array, changes: Array) -> Array:
        for step in self.steps:
            output, changes = step.apply(output), step.derivative(output, changes)
        return changes


@dataclass(frozen=True)
class Select(Operator):
    """One component of readings (samples, components)."""

    component: int

    def apply(self, output: Array) -> Array:
        return output[:, self.component]


@dataclass(frozen=True)
class Toe(Operator):
    """Readings (stages, places) measured from one place."""

    place: int

    def apply(self, output: Array) -> Array:
        return output - output[:, [self.place]]


@dataclass(frozen=True)
class Baseline(Operator):
    """Readings that were zeroed at a stage. A run that stops before it is left as it is."""

    stage: int

    def apply(self, output: Array) -> Array:
        return output - output[self.stage] if self.stage < len(output) else output


@dataclass(frozen=True)
class Filter(Operator):
    """A band-pass, after a straight line across each gap that the `readings` have."""

    band: Band
    readings: Array

    def apply(self, output: Array) -> Array:
        return self.band.apply(bridged(output, np.isfinite(self.readings[: len(output)])))
