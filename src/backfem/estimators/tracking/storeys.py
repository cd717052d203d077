"""Follows a model equation by equation from its measured motion: what the three methods share."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Protocol

import numpy as np

from backfem.core.errors import InputError
from backfem.core.parameters import Parameters
from backfem.core.problem import Change, Problem
from backfem.core.regression import Equation, Regression
from backfem.core.types import Array, Indices
from backfem.estimators.tracking.algebra import compiled
from backfem.estimators.tracking.calibration import FEWEST_SAMPLES, Scatter, noise_floor, scatter_of
from backfem.estimators.tracking.changes import ChangeTest
from backfem.estimators.tracking.stepping import NO_DATA, OK, STILL, Z_95, Record, Remarks, Track
from backfem.estimators.tracking.terms import Recipe, Terms, delayed, integrates

Relation = Sequence[Array]
"""Columns of regressors, and then of their response, as `terms.delayed` makes them."""

# The low-pass is the widest that keeps noise within this share of every column. A tangent
# stiffness changes so often that more noise is a fair price for less delay.
_NOISE_SHARE = {False: 0.1, True: 0.2}


@dataclass(frozen=True)
class Part:
    """One equation, as the record showed it. Its first relation is the equation itself.

    `places` are its unknowns' positions among all, and `columns` its relations' in the recipe.
    """

    equation: Equation
    parameters: Parameters
    places: Indices
    columns: tuple[slice, ...]
    scatters: tuple[Scatter, ...]
    period: float

    @cached_property
    def guess(self) -> Array:
        return self.parameters.to_natural(self.parameters.start)

    @cached_property
    def limits(self) -> Array:
        """The lowest and the highest value of each unknown: (2, unknowns)."""
        ends = np.array([self.parameters.lower, self.parameters.upper])
        return np.sort(self.parameters.to_natural(ends), axis=0)

    @cached_property
    def spread(self) -> Array:
        """About one standard deviation of the prior, in the model's units."""
        spread, logarithmic = self.parameters.spread, self.parameters.logarithmic
        growth = np.expm1(np.where(logarithmic, spread, 0.0))
        return np.where(logarithmic, np.abs(self.guess) * growth, spread)

    def band(self, values: Array, std: Array) -> tuple[Array, Array, Array]:
        """Values with their 95 % band, all held within the limits."""
        low, high = self.limits
        values = np.minimum(np.maximum(values, low), high)
        return values, np.maximum(values - Z_95 * std, low), np.minimum(values + Z_95 * std, high)


@dataclass(frozen=True)
class Followed:
    """A follower's estimates after each sample of a block, as in `Track`."""

    values: Array
    low: Array
    high: Array
    columns: Mapping[str, Array] = field(default_factory=dict)


class Follower(Protocol):
    """One method's estimate of one equation's unknowns, in the model's units."""

    def take(self, samples: Sequence[Array], status: Indices, changed: Indices) -> Followed:
        """Learn from each relation's samples whose `status` is OK, and amend that.

        `changed` is 0 or more where a lasting change has just been found.
        """
        ...

    def posterior(self) -> tuple[Array, Array]: ...


class Layout:
    """The filter and the noise that a record calls for.

    `further` gives the relations that a method wants beside each equation.
    """

    def __init__(
        self,
        problem: Problem,
        regression: Regression,
        tangent: bool = False,
        further: Callable[[Equation], Sequence[Relation]] = lambda _: (),
    ) -> None:
        self.problem, self.tangent = problem, tangent
        self.record = Record.of(problem)
        self.period = 1 / (regression.frequencies[0] * self.record.dt)
        stated = [None, *(each.std for each in problem.data.observations)]
        window = self.record.rows[self.record.first :]
        self.noise = np.array([std or noise_floor(window[:, k]) for k, std in enumerate(stated)])
        columns: list[Array] = []
        spans: list[list[slice]] = []
        for equation in regression.equations:
            own = [delayed(term, [1.0]) for term in (*equation.regressors, equation.response)]
            spans.append([])
            for relation in (own, *further(equation)):
                spans[-1].append(slice(len(columns), len(columns) + len(relation)))
                columns += [_increments(each) if tangent else each for each in relation]
        self.recipe, self.samples = self._chosen_filter(tuple(columns), regression.frequencies)
        self.parts = tuple(map(self._part, regression.equations, spans))

    @property
    def straddle(self) -> int:
        """How many samples mix what came before a sudden change with what came after."""
        lags = max(len(column) for column in self.recipe.columns)
        return max(2, lags - 1) + self.recipe.filtered * (2 + math.ceil(2 * self.recipe.memory))

    def _chosen_filter(
        self, columns: tuple[Array, ...], frequencies: tuple[float, float]
    ) -> tuple[Recipe, Array]:
        dt, band = self.record.dt, self.problem.data.band
        low = (band and band[0]) or (0.4 * frequencies[0] if integrates(columns) else None)
        wanted = [band[1]] if band else [math.inf, *(k * frequencies[1] for k in (8, 4, 2))]
        for high in dict.fromkeys(each if each < 0.4 / dt else None for each in wanted):
            recipe = Recipe(columns, dt, low, high)
            terms = Terms(recipe, self.noise)
            samples = np.concatenate([terms.take(block) for block in self.record.blocks()])
            samples = samples[self.record.first :]
            power = np.nansum(samples**2, axis=0) / np.maximum(np.isfinite(samples).sum(axis=0), 1)
            gains = np.array([recipe.noise_gains(slice(k, k + 1)) for k in range(len(columns))])
            if (gains[..., 0, 0] @ self.noise**2 <= _NOISE_SHARE[self.tangent] ** 2 * power).all():
                break
        return recipe, samples

    def _part(self, equation: Equation, spans: Sequence[slice]) -> Part:
        usable = int(np.isfinite(self.samples[:, spans[0]]).all(axis=1).sum())
        if usable < FEWEST_SAMPLES:
            settling = self.recipe.settling * self.record.dt
            mend = "Give a longer record, with readings from every sensor at the same times."
            if settling:
                mend += f" The filter takes {settling:.2g} s to settle after a start or a gap."
            raise TooShort(f'only {usable} samples can be used to track "{equation.name}"', mend)
        everything = self.problem.parameters
        places = np.array([everything.names.index(name) for name in equation.unknowns])
        scatters = tuple(
            scatter_of(
                self.samples[:, span],
                self.recipe.noise_gains(span),
                self.noise,
                self.period,
                self.recipe.memory if self.tangent else 0.0,
            )
            for span in spans
        )
        own = Parameters([everything[place] for place in places])
        return Part(equation, own, places, tuple(spans), scatters, self.period)

    def change_test(self, part: Part, least_change: float) -> ChangeTest:
        settling = self.recipe.settling + self.recipe.taps
        return ChangeTest(part.scatters[0], self.period, settling, least_change, self.tangent)

    def stated_variance(self, part: Part) -> float | None:
        """The variance of an equation's residual, if all its sensors state their noise."""
        used = self.recipe.noise_gains(part.columns[0])[1:].any(axis=(1, 2))
        sensors = zip(self.problem.data.observations, used, strict=True)
        if any(each.std is None for each, needed in sensors if needed):
            return None
        return part.scatters[0].implied

    def remarks(self) -> Remarks:
        sensors = [each.name for each in self.problem.data.observations]
        residuals = {
            part.equation.name: {
                "residual_std": math.sqrt(part.scatters[0].variance),
                "redundancy": part.scatters[0].redundancy,
            }
            for part in self.parts
        }
        noise = {name: float(std) for name, std in zip(sensors, self.noise[1:], strict=True) if std}
        delay = self.recipe.delay
        used = {"low": self.recipe.low, "high": self.recipe.high, "delay": delay}
        smeared = (
            "The readings had to be filtered, for their noise or to derive what is not measured."
            f" So the tangent stiffness is about {delay:.2g} s late, its jumps are rounded off, and"
            " the damping may take up part of the hysteresis."
        )
        warnings = (smeared,) if self.tangent and self.recipe.filtered else ()
        return Remarks(warnings, noise=noise, details={"filter": used, "equations": residuals})


class TooShort(InputError):
    """The record holds too few usable samples to measure its noise."""


def _increments(column: Array) -> Array:
    nothing = np.zeros_like(column[:1])
    return np.concatenate([column, nothing]) - np.concatenate([nothing, column])


class Gate:
    """Tells the samples in which every regressor stands clear of its noise."""

    def __init__(self, part: Part) -> None:
        self._least = 4 * np.diag(part.scatters[0].noise)[:-1]
        self._power = np.zeros(len(self._least))
        self._rate = 1 / max(part.period / 2, 8.0)

    def take(self, samples: Array) -> Indices:
        status = np.empty(len(samples), dtype=np.int64)
        _gate(samples, status, self._least, self._power, self._rate)
        return status


@compiled
def _gate(samples: Array, status: Indices, least: Array, power: Array, rate: float) -> None:
    for step in range(len(samples)):
        status[step] = OK
        for i in range(samples.shape[1]):
            if not abs(samples[step, i]) < 1e100:
                status[step] = NO_DATA
        if status[step] == OK:
            for i in range(len(least)):
                # The cap keeps one spike from opening the gate, and closes it soon after a quake.
                square = min(samples[step, i] ** 2, 4 * max(least[i], 1e-300))
                power[i] += rate * (square - power[i])
                if not power[i] > least[i]:
                    status[step] = STILL


class StoreyTracker:
    """A `Tracker` that gives each equation to its own follower."""

    def __init__(self, layout: Layout, followers: Sequence[Follower], least_change: float) -> None:
        self.parts = tuple(part.equation.name for part in layout.parts)
        self._parameters, self._dt = layout.problem.parameters, layout.record.dt
        self._terms, self._tangent = Terms(layout.recipe, layout.noise), layout.tangent
        self._members = [
            (part, follower, Gate(part), layout.change_test(part, least_change))
            for part, follower in zip(layout.parts, followers, strict=True)
        ]
        self._count = 0

    def skip(self, rows: Array) -> None:
        self._terms.take(rows)
        self._count += len(rows)

    def advance(self, rows: Array) -> Track:
        time = np.arange(self._count, self._count + len(rows)) * self._dt
        self._count += len(rows)
        columns = self._terms.take(rows)
        values, low, high = np.empty((3, len(rows), len(self._parameters)))
        statuses = np.empty((len(self.parts), len(rows)), dtype=np.int64)
        extra: dict[str, Array] = {}
        changes = []
        for number, (part, follower, gate, test) in enumerate(self._members):
            samples = [columns[:, span].copy() for span in part.columns]
            status = gate.take(samples[0])
            found = test.take(np.where(status[:, None] == OK, samples[0], np.nan))
            followed = follower.take(samples, status, found)
            statuses[number] = status
            values[:, part.places] = followed.values
            low[:, part.places], high[:, part.places] = followed.low, followed.high
            extra |= followed.columns
            changes += [
                Change(float(time[row]), part.equation.unknowns[found[row]])
                for row in (found >= 0).nonzero()[0]
            ]
        changes.sort(key=lambda change: change.time)
        return Track(time, values, low, high, statuses.T, extra, tuple(changes))

    def posterior(self) -> tuple[Array, Array]:
        size = len(self._parameters)
        mean, covariance = np.empty(size), np.zeros((size, size))
        for part, follower, _, test in self._members:
            values, own = follower.posterior()
            if not self._tangent and (check := test.since_change()):
                own = own + np.diag(_overlooked(values, np.diag(own), *check))
            block = np.ix_(part.places, part.places)
            mean[part.places], covariance[block] = _in_free(part, values, own)
        return mean, covariance


def _overlooked(values: Array, variance: Array, other: Array, scatter: Array) -> Array:
    """The variance to add where a plain fit of the same samples is less sure, or disagrees."""
    apart = (values - other) ** 2
    return np.maximum(scatter - variance, 0) + np.where(apart > 9 * (variance + scatter), apart, 0)


def _in_free(part: Part, mean: Array, covariance: Array) -> tuple[Array, Array]:
    """A normal in free coordinates whose 95 % interval holds that of this one, within reason."""
    parameters = part.parameters
    std = np.sqrt(np.maximum(np.diag(covariance), 1e-300))
    mean = np.clip(mean, *part.limits)
    # A logarithm cannot reach zero: a value lost in its own error is put at a part of that.
    size = np.maximum(np.abs(mean), std / 2)
    free = parameters.clip(parameters.to_free(np.where(parameters.logarithmic, size, mean)))
    reach = Z_95 * std / size
    logarithm = np.maximum(np.log1p(reach), -np.log(np.maximum(1 - reach, 0.05))) / Z_95
    scale = np.where(parameters.logarithmic, logarithm / std * np.sign(part.guess), 1.0)
    return free, covariance * np.outer(scale, scale)
