"""What one pass of the closure filter found at each sample, as history columns and charts."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np

from backfem.core.protocols.pictures import Chart, Panel, Series
from backfem.core.protocols.problem import History
from backfem.core.types import Array
from backfem.estimators.filter_record import Record
from backfem.estimators.gaussian_closure.closure import Closure
from backfem.estimators.gaussian_closure.moments import Gaussians
from backfem.execution.runner import Runner

MOST_PAIRED_STATES = 12
"""With more states, the history has their standard deviations and no covariances."""

_MOST_PANELS = 12
_BAND = 1.96


@dataclass(frozen=True)
class Trace:
    """A row for each sample. `means` and `std` are of the states, then any unknowns.

    `pairs` are the covariances of the first states, above the diagonal. `expected` readings and
    their `expected_std`, which leaves out the sensors' noise, use earlier readings only. `scores`
    are the innovations in standard deviations, and NaN where there is no reading.
    """

    closure: Closure
    record: Record
    noise: Array
    end: Gaussians
    means: Array
    std: Array
    pairs: Array
    expected: Array
    expected_std: Array
    scores: Array

    @classmethod
    def of(
        cls,
        closure: Closure,
        record: Record,
        start: Gaussians,
        noise: Array,
        runner: Runner,
        held: Array | None = None,
    ) -> Self:
        steps, size = len(record.readings), len(closure.space.states)
        paired = np.triu_indices(size if size <= MOST_PAIRED_STATES else 0, 1)
        means, variances = np.empty((2, steps, start.means.shape[1]))
        expected, widths, scores = np.full((3, *record.readings.shape), np.nan)
        pairs, end = np.empty((steps, len(paired[0]))), start
        for k, instant in enumerate(closure.run(record, start, noise[None], held)):
            end, seen = instant.belief, instant.expected
            means[k], variances[k] = end.means[0], end.variances[0]
            expected[k], widths[k] = seen.means[0], seen.covariances[0].diagonal()
            pairs[k] = end.covariances[0][paired]
            if instant.innovations:
                scores[k, instant.read] = instant.innovations.values[0] / instant.innovations.std[0]
            if k % 200 == 0:
                runner.report("Running the closure filter", k / steps)
        std, widths = np.sqrt(variances), np.sqrt(widths)
        return cls(closure, record, noise, end, means, std, pairs, expected, widths, scores)

    @property
    def size(self) -> int:
        return len(self.closure.space.states)

    @property
    def times(self) -> Array:
        return np.arange(len(self.means)) * self.record.dt

    def measured_noise(self) -> Array:
        """Each sensor's variance. An update leaves the share of an innovation that is noise."""
        innovations = self.record.readings - self.expected
        left = self.noise / (self.noise + self.expected_std**2)
        leverage = np.sum(1 - left, axis=0, where=np.isfinite(innovations))
        return self.record.noise(left * innovations, leverage)

    def history(self, held: Array) -> History:
        """The unknowns, which are at `held` unless they were filtered, and the response."""
        each, space = self.closure.parameters, self.closure.space
        columns: dict[str, Array] = {}
        for names, means, std in (
            (space.states, self.means, self.std),
            (space.sensors, self.expected, self.expected_std),
        ):
            for i, name in enumerate(names):
                name = f"sensor {name}" if f"{name} mean" in columns else name
                columns |= {f"{name} mean": means[:, i], f"{name} std": std[:, i]}
        for one, other, column in zip(*np.triu_indices(self.size, 1), self.pairs.T, strict=False):
            columns[f"{space.states[one]} {space.states[other]} covariance"] = column
        free, reach = self.means[:, self.size :], _BAND * self.std[:, self.size :]
        if not free.size:
            values = np.tile(each.to_natural(held), (len(free), 1))
            return History("time", self.times, values, columns)
        ends = [each.to_natural(each.clip(free + side * reach)) for side in (-1, 1)]
        low, high, tracked = np.minimum(*ends), np.maximum(*ends), bool(each.drift.any())
        return History("time", self.times, each.to_natural(free), columns, tracked, low, high)

    def charts(self) -> Iterator[Chart]:
        panels = []
        for i, name in enumerate(self.closure.space.states[:_MOST_PANELS]):
            mean, reach = self.means[:, i], _BAND * self.std[:, i]
            series = Series("mean", self.times, mean, low=mean - reach, high=mean + reach)
            panels.append(Panel(name, "Time (s)", "In the model's units", (series,)))
        caption = "The closure filter's mean of each state, within 1.96 standard deviations."
        yield Chart("states", "States", tuple(panels), caption)

    def sampled_std(self, generator: np.random.Generator, count: int) -> Array:
        """The states' standard deviations at each sample, over `count` simulated paths.

        A step takes one input for all its states, so each path's load is spread along its own
        response to a load of one standard deviation.
        """
        space, each, load = self.closure.space, self.closure.parameters, self.closure.load_std
        free = each.start + each.spread * generator.standard_normal((count, len(each)))
        values, states = each.to_natural(each.clip(free)), np.tile(space.initial(), (count, 1))
        std = np.zeros((len(self.means), self.size))
        with np.errstate(all="ignore"):
            for k, drive in enumerate(self.record.drives, start=1):
                more, less = (space.step(states, values, drive + s * load) for s in (1, -1))
                states = (more + less + (more - less) * generator.standard_normal((count, 1))) / 2
                std[k] = states.std(axis=0)
        return std
