"""A Kalman filter on the entries of Φ and Γ in X(n+1) = Φ·X(n) + Γ·f, for one storey.

This is Iemura, Igarashi and Sakabe's section 3, with X the storey's drift and its velocity.

Two things let it follow a building of any height, where the paper's filter lost a second storey.
Each storey is an oscillator by itself, under the measured force f from the floors above and below,
so the entries number ten whatever the height. And a reset frees the entries along the directions in
which stiffness and damping move them, so a few samples fix them again.

The entries kept are those of Φ − I, and of Γ for f at the end and the start of the step and one
step earlier: a parabola through these follows the force across the step.
"""

import cmath
import itertools
import math
from collections.abc import Sequence
from functools import partial

import numpy as np
from scipy.linalg import expm

from backfem.core.compiling import compiled, sums_part
from backfem.core.errors import InputError
from backfem.core.protocols.problem import Problem
from backfem.core.protocols.regression import Equation
from backfem.core.types import Array, Indices, Mask
from backfem.estimators.tracking import algebra
from backfem.estimators.tracking.regression.gate import Gate
from backfem.estimators.tracking.regression.layout import Layout, Part, Relation
from backfem.estimators.tracking.regression.settings import TangentSettings
from backfem.estimators.tracking.regression.storeys import Followed, Follower
from backfem.estimators.tracking.regression.terms import delayed
from backfem.estimators.tracking.settings import regression_of
from backfem.estimators.tracking.stepping import NO_DATA, OK, RESET, drifts

_ROW = 5
"""The entries for each of drift and velocity."""

# The force's value, slope and curvature at the start of a step, from its three samples.
_PARABOLA = np.array([[0, 1, 0], [0.5, 0, -0.5], [1, -2, 1]])

# Each entry is free by itself to this share of its size, for what the oscillator leaves out.
_SLACK = 3e-4

# Process noise of stiffness and of damping, which takes up whatever hysteresis is not followed.
_LOOSENESS = np.array([1.0, 4.0])

# After this many resets in a row, each within a few samples of the last, the entries have strayed
# from those of any oscillator. They then go back to the first guess.
_LOST, _FEW = 6, 10

_DROP, _SINCE, _STREAK = range(3)


class ArmaKalman(TangentSettings):
    """A Kalman filter on each storey's ARMA coefficients, which is reset when they jump."""

    def check_layout(self, problem: Problem) -> None:
        super().check_layout(problem)
        assert problem.excitation is not None
        for equation in regression_of(problem).equations:
            if equation.oscillator is None:
                cause = f'the model does not offer "{equation.name}" as an oscillator'
                raise InputError(cause, 'Use "window-least-squares".', where="estimator.kind")
            omega = (equation.oscillator.values[0] / equation.oscillator.mass) ** 0.5
            if omega * problem.excitation.dt > 1.5:
                raise InputError(
                    f'"{equation.name}" vibrates too fast for this method at samples'
                    f" {problem.excitation.dt:g} s apart",
                    'Check its mass and stiffness, or use "window-least-squares".',
                    where="estimator.kind",
                )

    def layout(self, problem: Problem) -> Layout:
        return Layout(problem, regression_of(problem), self.tangent, arma_relations)

    def follower(self, layout: Layout, part: Part) -> Follower:
        """A tangent stiffness may also change smoothly, so its process noise is the likeliest."""
        start = partial(ArmaFilter, part, layout.record.dt, self.reset, layout.straddle)

        def likelihood(level: float) -> float:
            samples, trial = [layout.samples[:, span].copy() for span in part.columns], start(level)
            trial.take(samples, Gate(part).take(samples[0]), np.full(len(layout.samples), False))
            return trial.log_likelihood

        levels = (0.0, *(share / math.sqrt(part.period) for share in (0.03, 0.15, 0.7)))
        return start(max(levels, key=likelihood) if self.tangent else 0.0)


def arma_relations(equation: Equation) -> Sequence[Relation]:
    """The step of the drift, and of its velocity, against the state and the force."""
    assert equation.oscillator is not None
    state = (equation.oscillator.displacement, equation.oscillator.velocity)
    regressors = [delayed(term, [0, 1]) for term in state]
    regressors += [delayed(equation.oscillator.force, lags) for lags in np.eye(3)]
    return [[*regressors, delayed(term, [1, -1])] for term in state]


def entries_of(mass: float, stiffness: float, damping: float, dt: float) -> Array:
    """The exact entries, row after row."""
    joint = np.eye(5, k=1)
    joint[0, 1], joint[1, :3] = dt, np.array([-stiffness, -damping, 1]) * dt / mass
    step = expm(joint)[:2]
    return np.hstack([step[:, :2] - np.eye(2), step[:, 2:] @ _PARABOLA]).ravel()


class ArmaFilter:
    """A `Follower`. After a jump of `reset` standard deviations it drops `straddle` samples.

    `level` is the process noise of unknowns that have no `drift`, as a share of the first guess.
    """

    def __init__(self, own: Part, dt: float, reset: float, straddle: int, level: float) -> None:
        oscillator = own.equation.oscillator
        assert oscillator is not None
        self._part, self.log_likelihood = own, 0.0
        self._which = [oscillator.names.index(name) for name in own.equation.unknowns]

        def entries(values: Array) -> Array:
            both = np.array(oscillator.values)
            both[self._which] = values
            return entries_of(oscillator.mass, both[0], both[1], dt)

        centre = entries(own.guess)

        def covariance(std: Array) -> Array:
            corners = itertools.product((-1, 1), repeat=len(std))
            # Small steps, scaled up, keep to the slope; whole ones add the curvature.
            moves = np.array(
                [
                    (entries(own.guess + share * std * corner) - centre) / share
                    for corner in corners
                    for share in (1e-3, 1 / max(1, (std / np.abs(own.guess + 1e-300)).max()))
                ]
            )
            return moves.T @ moves / len(moves)

        slack = np.diag((_SLACK * centre) ** 2)
        parameters = own.parameters
        drift = drifts(parameters, level * _LOOSENESS[self._which])
        drift = drift * np.abs(parameters.slope(parameters.start))
        self._values, self._covariance = np.zeros(2), np.zeros((2, 2))
        self._arguments = (
            (oscillator.mass, dt, reset, 2 * own.period),
            straddle,
            np.array([[each.variance, each.redundancy] for each in own.scatters[1:]]),
            np.array([each.noise for each in own.scatters[1:]]),
            covariance(np.maximum(own.spread, np.abs(own.guess))) + slack,
            covariance(drift),
            np.array([0, math.ceil(2 * own.period) + 1, 0]),
            centre,
            centre.copy(),
            covariance(own.spread) + slack,
            self._values,
            self._covariance,
        )

    def take(self, samples: Sequence[Array], status: Indices, changed: Mask) -> Followed:
        out = np.empty((2, len(status), 2))
        both = np.stack(samples[1:], axis=1)
        self.log_likelihood += _filter(both, status, changed, out, *self._arguments)
        return Followed(*self._part.band(*out[..., self._which]))

    def posterior(self) -> tuple[Array, Array]:
        return self._values[self._which], self._covariance[np.ix_(self._which, self._which)]


@compiled
def _filter(
    samples: Array,
    status: Indices,
    changed: Mask,
    out: Array,
    constants: tuple[float, float, float, float],
    straddle: int,
    levels: Array,
    noise: Array,
    afresh: Array,
    drift: Array,
    counters: Indices,
    first_guess: Array,
    entries: Array,
    spread: Array,
    values: Array,
    covariance: Array,
) -> float:
    """`spread` is the entries' covariance. `out` gets stiffness and damping, and their std.

    Returns the log-likelihood, but for a constant. A dropped sample counts as a far miss.
    """
    likelihood = 0.0
    mass, dt, reset, lately = constants
    gain, regressors, slopes = np.empty(2 * _ROW), np.empty(_ROW), np.zeros((2, 2 * _ROW))
    for step in range(len(samples)):
        if status[step] == OK and not algebra.finite(samples[step, 1]):
            status[step] = NO_DATA
        counters[_SINCE] += 1
        # A lasting change that was too small to reset the filter does so once it is found.
        usable, jumped = status[step] == OK, changed[step] and counters[_SINCE] > lately
        algebra.combine(spread, spread, 1.0, drift)
        for row in range(2 if usable and not counters[_DROP] else 0):
            innovation, doubt = _innovation(samples[step, row], entries, spread, row)
            jumped |= innovation**2 > reset**2 * (levels[row, 0] + doubt)
        if jumped:
            algebra.combine(spread, afresh, 0.0, afresh)
            counters[_STREAK] = counters[_STREAK] + 1 if counters[_SINCE] < straddle + _FEW else 0
            counters[_DROP], counters[_SINCE] = straddle, 0
            for i in range(len(entries) if counters[_STREAK] % _LOST == _LOST - 1 else 0):
                entries[i] = first_guess[i]
        if usable and counters[_DROP]:
            counters[_DROP] -= 1
            status[step] = RESET
            likelihood -= reset**2 / 2
        elif usable:
            for row in range(2):
                sample, first = samples[step, row], row * _ROW
                innovation, doubt = _innovation(sample, entries, spread, row)
                own, expected = entries[first : first + _ROW], levels[row, 0] + doubt
                likelihood -= (innovation**2 / expected + math.log(expected / levels[row, 0])) / 2
                algebra.instrument(sample, noise[row], own, innovation, expected, regressors)
                total = levels[row, 0] * levels[row, 1]
                for i in range(len(gain)):
                    gain[i] = 0.0
                    for j in range(_ROW):
                        gain[i] += spread[i, first + j] * regressors[j]
                for j in range(_ROW):
                    total += regressors[j] * gain[first + j]
                for i in range(len(gain)):
                    entries[i] += gain[i] * innovation / total
                algebra.add_outer(spread, gain, -1 / total)
        _physical(entries, spread, mass, dt, slopes, values, covariance)
        for i in range(2):
            out[0, step, i], out[1, step, i] = values[i], math.sqrt(max(covariance[i, i], 0.0))
    return likelihood


@sums_part
def _innovation(sample: Array, entries: Array, spread: Array, row: int) -> tuple[float, float]:
    """One row's miss, and the variance of its forecast."""
    first, miss, doubt = row * _ROW, sample[_ROW], 0.0
    for i in range(_ROW):
        miss -= sample[i] * entries[first + i]
        for j in range(_ROW):
            doubt += sample[i] * spread[first + i, first + j] * sample[j]
    return miss, max(doubt, 0.0)


@sums_part
def _from_eigenvalues(entries: Array, mass: float, dt: float) -> tuple[float, float]:
    """Stiffness and damping. Φ's eigenvalues are exp(s·dt), where m·s² + c·s + k = 0."""
    half_trace = (entries[0] + entries[_ROW + 1]) / 2
    root = cmath.sqrt((half_trace - entries[0]) ** 2 + entries[1] * entries[_ROW] + 0j)
    first, second = cmath.log(1 + half_trace + root), cmath.log(1 + half_trace - root)
    return mass * (first * second).real / dt**2, -mass * (first + second).real / dt


@sums_part
def _physical(
    entries: Array,
    spread: Array,
    mass: float,
    dt: float,
    slopes: Array,
    values: Array,
    covariance: Array,
) -> None:
    """Write stiffness and damping, and their covariance to first order."""
    stiffness, damping = _from_eigenvalues(entries, mass, dt)
    if not math.isfinite(stiffness + damping):
        return
    values[0], values[1] = stiffness, damping
    for k in range(4):
        i = k % 2 + k // 2 * _ROW
        kept, step = entries[i], 1e-2 * math.sqrt(max(spread[i, i], 0.0)) + 1e-7 * abs(entries[i])
        entries[i] += step
        moved = _from_eigenvalues(entries, mass, dt)
        entries[i] = kept
        slopes[0, i], slopes[1, i] = (moved[0] - stiffness) / step, (moved[1] - damping) / step
    for i in range(2):
        for j in range(i + 1):
            covariance[i, j] = covariance[j, i] = algebra.bilinear(spread, slopes[i], slopes[j])
