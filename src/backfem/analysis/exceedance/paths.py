"""Sample paths: from standard normal numbers to a structure, its shaking, and its drift."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self, TypeVar

import numpy as np
from scipy import fft

from backfem.analysis.exceedance.motion import GroundMotion
from backfem.analysis.exceedance.settings import ExceedanceSettings
from backfem.analysis.exceedance.structure import Structure
from backfem.core.protocols.shaking import Shaking
from backfem.core.types import Array, Indices
from backfem.execution.runner import Runner
from backfem.execution.workers import cores

Outcome = TypeVar("Outcome")

# Paths that are simulated at once. Their drifts then stay in the processor's cache.
_CHUNK = 64

_QUEUED = 1024


class Rows:
    """A dataclass whose fields all have the same first axis, and are cut and joined along it."""

    def __getitem__(self, chosen: Any) -> Self:
        return type(self)(*(each[chosen] for each in vars(self).values()))

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        return cls(*map(np.concatenate, zip(*(vars(e).values() for e in parts), strict=True)))


@dataclass(frozen=True)
class Responses(Rows):
    """What is kept of each path. One that blows up has an infinite `peak` and no `final` drift.

    `passages` (paths, limits) counts the steps before the one that first passes each limit, or
    all of them if none does.
    """

    peak: Array
    final: Array
    passages: Indices


@dataclass(frozen=True)
class Paths:
    """A path is fixed by its `noise`: a number for each unknown, then one for each step."""

    settings: ExceedanceSettings
    shaking: Shaking
    motion: GroundMotion
    structure: Structure

    @cached_property
    def limits(self) -> Array:
        return np.array(self.settings.drift_limits)

    @property
    def gaussian(self) -> bool:
        """Whether every path has the same linear structure."""
        return self.shaking.linear and not self.structure.unknowns

    @property
    def batch(self) -> int:
        """How many paths one task starts from: fewer if they are long, to bound the memory."""
        return int(np.clip(2_000_000 // self.settings.steps // 125, 1, 10)) * 125

    def random(self, *stream: int) -> np.random.Generator:
        """The random numbers of one task, whichever thread it runs on."""
        seeds = np.random.SeedSequence(self.settings.seed, spawn_key=stream)
        return np.random.Generator(np.random.SFC64(seeds))

    def noise(self, random: np.random.Generator, count: int) -> Array:
        shape = (count, self.structure.unknowns + self.settings.steps)
        return random.standard_normal(shape, dtype=np.float32)

    def parameters(self, noise: Array) -> Array:
        return self.structure.draw(noise[:, : self.structure.unknowns])

    def ground(self, noise: Array) -> Array:
        return self.motion.accelerations(np.ascontiguousarray(noise[:, self.structure.unknowns :]))

    def drifts(self, noise: Array) -> Array:
        """The drift after each step, from rest."""
        ground = self.ground(noise)
        if not self.gaussian:
            return self._from_rest(self.parameters(noise), ground)
        # One linear structure is a convolution, whose cost does not grow with its height.
        size, transfer = self._transfer
        return fft.irfft(fft.rfft(ground, size) * transfer, size)[:, : self.settings.steps]

    def _from_rest(self, parameters: Array, ground: Array) -> Array:
        rest = np.zeros((len(ground), len(self.shaking.drift)))
        return self.shaking.shake(rest, parameters, ground)[0]

    @cached_property
    def _transfer(self) -> tuple[int, Array]:
        """A length at which nothing wraps around, and the spectrum of the response to one pulse."""
        size = fft.next_fast_len(2 * self.settings.steps, real=True)
        pulse = np.eye(1, self.settings.steps)
        return size, fft.rfft(self._from_rest(self.parameters(pulse), pulse), size)

    def respond(self, noise: Array) -> Responses:
        chunks = range(0, len(noise), _CHUNK)
        return Responses.joined([self._respond(noise[i : i + _CHUNK]) for i in chunks])

    def _respond(self, noise: Array) -> Responses:
        drifts = self.drifts(noise)
        final = drifts[:, -1].copy()
        sizes = np.abs(drifts, out=drifts)
        peak = np.nan_to_num(sizes.max(axis=1), nan=np.inf, posinf=np.inf)
        passages = np.full((len(noise), len(self.limits)), self.settings.steps)
        for column, limit in enumerate(self.limits):
            passing = peak > limit
            passages[passing, column] = (sizes[passing] <= limit).argmin(axis=1)
        return Responses(peak, final, passages)


def on_threads(task: Callable[[int], Outcome], numbers: range, runner: Runner) -> Iterator[Outcome]:
    """The outcomes of numbered tasks, in order. Compiled kernels let the threads run at once."""
    with ThreadPoolExecutor(min(runner.jobs or cores(), cores())) as pool:
        for first in range(0, len(numbers), _QUEUED):
            yield from pool.map(task, numbers[first : first + _QUEUED])
