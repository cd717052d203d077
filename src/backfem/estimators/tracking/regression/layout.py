"""What a record calls for before its equations are followed: the filter, and the noise."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from backfem.core.data.parameters import Parameters
from backfem.core.diagnostics import Diagnostic
from backfem.core.errors import InputError
from backfem.core.protocols.problem import Problem
from backfem.core.protocols.regression import Equation, Regression
from backfem.core.types import Array, Indices
from backfem.estimators.tracking.calibration import (
    FEWEST_SAMPLES,
    Scatter,
    scatter_of,
)
from backfem.estimators.tracking.changes import ChangeTest
from backfem.estimators.tracking.regression.terms import Recipe, Terms, delayed, integrates
from backfem.estimators.tracking.stepping import Z_95, Record, Remarks
from backfem.inference.noise.size import noise_floor, rounding

Relation = Sequence[Array]
"""Columns of regressors, and then of their response, as `terms.delayed` makes them."""

# The low-pass is the widest that keeps noise within this share of every column. A tangent
# stiffness changes so often that more noise is a fair price for less delay.
_NOISE_SHARE = {False: 0.1, True: 0.2}

# The share of an equation's response that may be left unexplained, beyond the sensors' noise.
_POOR_BALANCE = 0.2

# Motion counts if it is this many times its noise, and its rounding errors.
_ABOVE_NOISE, _ABOVE_ROUNDING = 2.0, 4.0


@dataclass(frozen=True)
class Part:
    """One equation, as the record showed it. Its first relation is the equation itself.

    `places` are its unknowns' positions among all, and `columns` its relations' in the recipe.
    `least_motion` is the mean square that each regressor needs to stand clear of its errors.
    """

    equation: Equation
    parameters: Parameters
    places: Indices
    columns: tuple[slice, ...]
    scatters: tuple[Scatter, ...]
    period: float
    least_motion: Array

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
        _require_motion(problem, window)
        self._rounding = np.array([rounding(each) for each in window.T])
        floors = [std or noise_floor(window[:, k]) for k, std in enumerate(stated)]
        self.noise = np.maximum(floors, self._rounding)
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
            raise TooLittle(f'only {usable} samples can be used to track "{equation.name}"', mend)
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
        if usable > 5 * self.period and scatters[0].unexplained < _POOR_BALANCE:
            _require_signs(own, scatters[0])
        # The rounding of a slight motion is no white noise: it keeps step with the first mode.
        hertz = np.array([1 / (self.period * self.record.dt)])
        rounded = self.recipe.noise_spectra(spans[0], self._rounding, hertz)[0]
        least = np.maximum(
            _ABOVE_NOISE**2 * scatters[0].noise.diagonal(), _ABOVE_ROUNDING**2 * rounded
        )
        return Part(equation, own, places, tuple(spans), scatters, self.period, least[:-1])

    def change_test(self, part: Part, least_change: float) -> ChangeTest:
        settling = self.recipe.settling + self.recipe.taps
        return ChangeTest(part.scatters[0], self.period, settling, least_change, self.tangent)

    def stated_variance(self, part: Part) -> float | None:
        """The variance of an equation's residual, if all its sensors state their noise."""
        used = np.einsum("kii->k", self.recipe.noise_gains(part.columns[0]))[1:] > 0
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
        smeared = Diagnostic(
            "tangent-smeared",
            "The readings had to be filtered, for their noise or to derive what is not measured."
            f" So the tangent stiffness is about {delay:.2g} s late, its jumps are rounded off, and"
            " the damping may take up part of the hysteresis. A run over a record widens its bands"
            " for that in hindsight. Live bands are too narrow around each jump.",
        )
        warnings: tuple[str, ...] = (smeared,) if self.tangent and self.recipe.filtered else ()
        warnings += tuple(
            Diagnostic(
                "out-of-balance",
                f'The forces in "{part.equation.name}" are '
                f"{100 * part.scatters[0].unexplained:.0f} % out of balance, whatever its "
                "parameters. Check the sensors' timing and zero (a `band` removes an offset), and "
                "the masses. Or the storey is far from linear.",
                about=part.equation.name,
            )
            for part in self.parts
            if part.scatters[0].unexplained > _POOR_BALANCE
        )
        return Remarks(warnings, noise=noise, details={"filter": used, "equations": residuals})


class TooLittle(InputError):
    """The record holds too little to measure its noise."""


def _require_signs(parameters: Parameters, scatter: Scatter) -> None:
    for each, share in zip(parameters, np.resize(scatter.carried, len(parameters)), strict=True):
        if each.limits[0] >= 0 and share < -0.5:
            mend = "A sensor probably points the other way: give it `scale = -1`."
            raise InputError(
                f'the readings make "{each.name}" negative', mend, where="observations"
            )


def _require_motion(problem: Problem, rows: Array) -> None:
    for each, readings in zip(problem.data.observations, rows[:, 1:].T, strict=True):
        present = readings[np.isfinite(readings)]
        if len(present) and not np.ptp(present):
            mend = "Check its `column`, or leave it out with `fit = false`."
            where = f'observations["{each.name}"]'
            raise TooLittle("its readings never change", mend, where=where)


def _increments(column: Array) -> Array:
    nothing = np.zeros_like(column[:1])
    return np.concatenate([column, nothing]) - np.concatenate([nothing, column])
