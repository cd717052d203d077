"""Chooses the particle filter's two noise levels by their log-likelihood (Sato and Kaji, 3(3))."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from backfem.core.errors import AnalysisError
from backfem.core.protocols.pictures import Contours, Panel, Series
from backfem.core.types import Array
from backfem.estimators.tracking.particle.dynamics import Dynamics
from backfem.estimators.tracking.particle.fast_form import FastFilter
from backfem.estimators.tracking.particle.general_form import GeneralFilter
from backfem.estimators.tracking.particle.particles import Design
from backfem.estimators.tracking.regression.gate import Gate
from backfem.estimators.tracking.regression.layout import Layout, Part
from backfem.estimators.tracking.stepping import OK, Record, drifts

# Log-likelihoods this close are not told apart, and the steadier filter is preferred.
_TIE = 2.0
_FAILED = 50.0

# The most samples and particles that each form is tuned with.
_FAST_SAMPLES, _FAST_PARTICLES = 3000, 200
_GENERAL_SAMPLES, _GENERAL_PARTICLES = 2000, 300

_STRETCHES = 12


@dataclass(frozen=True)
class Surface:
    """The log-likelihood, with a row for each process noise and a column for each observation's."""

    process: Array
    observation: Array
    values: Array

    @classmethod
    def of(
        cls, process: Array, observation: Array, likelihood: Callable[[float, float], float]
    ) -> "Surface":
        if len(process) == len(observation) == 1:
            return cls(process, observation, np.zeros((1, 1)))
        values, failures = np.full((len(process), len(observation)), np.nan), []
        for row, column in np.ndindex(values.shape):
            try:
                values[row, column] = likelihood(process.item(row), observation.item(column))
            except AnalysisError as failure:
                failures.append(failure)
        if len(failures) == values.size:
            raise failures[0]
        # Levels at which the filter blows up are worse than any others.
        return cls(process, observation, np.nan_to_num(values, nan=np.nanmin(values) - _FAILED))

    @property
    def peaked(self) -> bool:
        """False if the likelihood is still rising at the largest process noise."""
        ridge = self.values.max(axis=1)
        return len(ridge) == 1 or ridge[:-1].max() >= ridge[-1] - _TIE

    @property
    def best(self) -> tuple[float, float]:
        """The process and observation noise at the peak, or else where its rise slackens."""
        ridge = self.values.max(axis=1)
        if self.peaked:
            row = int(np.argmax(ridge >= ridge.max() - _TIE))
        else:
            # The knee stands highest above the straight line between the two ends. A rise
            # that never slackens has none, and ends at the largest.
            above = ridge - np.interp(self.process, self.process[[0, -1]], ridge[[0, -1]])
            row = int(above.argmax()) if above.max() > _TIE else -1
        column = int(self.values[row].argmax())
        observation = float(self.observation[column])
        if 0 < column < len(self.observation) - 1:
            before, top, after = self.values[row, column - 1 : column + 2]
            shift = 0.5 * (before - after) / min(before - 2 * top + after, -1e-9)
            observation *= (self.observation[1] / self.observation[0]) ** shift
        return float(self.process[row]), float(observation)

    def panels(self, title: str, process: str, observation: str) -> tuple[Panel, ...]:
        """The contours with the choice marked, or one curve if a level was given."""
        # Far from the peak the values fall so steeply that they would take up every contour.
        below = np.maximum(
            self.values - self.values.max(), -max(50, np.ptp(self.values.max(axis=1)))
        )
        label, (y, x) = "Log-likelihood", self.best
        if min(below.shape) > 1:
            chosen = Series("chosen", np.array([x]), np.array([y]), "points")
            contours = Contours(label, self.observation, self.process, below)
            return (
                Panel(title, observation, process, (chosen,), contours, log_x=True, log_y=True),
            )
        if below.size == 1:
            return ()
        axis, at, mark = (
            (process, self.process, y) if len(below) > 1 else (observation, self.observation, x)
        )
        curve = Series("log-likelihood", at, below.ravel(), "line-points")
        return (Panel(title, axis, label, (curve,), marks=(("chosen", mark),), log_x=True),)


def storey_surface(layout: Layout, own: Part, design: Design) -> Surface:
    """The fast form's log-likelihood on one equation. Levels that the case gives are kept."""
    scatter, samples = own.scatters[0], layout.samples[:, own.columns[0]].copy()
    samples = samples[Gate(own).take(samples) == OK]
    # The adaptive filter meets a change by forgetting, so its noise is that between changes.
    found = layout.change_test(own, 0.05).take(samples)[1] if design.forgetting else False
    stretches = np.split(samples, np.flatnonzero(found))
    stretches[:-1] = [
        each[: -min(math.ceil(own.period), len(each) // 2)] for each in stretches[:-1]
    ]
    # A filter would chase correlated residuals, so only samples that are news are kept.
    stride = math.ceil(scatter.redundancy)
    stretches[1:] = [each[layout.recipe.settling :] for each in stretches[1:]]
    room = _FAST_SAMPLES / max(len(samples) / stride, 1)
    stretches = [_liveliest(each[::stride], room) for each in stretches]
    process = 0.1 / math.sqrt(own.period) * np.logspace(-3.5, 0, 8)
    observation = max(math.sqrt(scatter.variance), 1e-3 * _rms(samples)) * 2 ** np.linspace(
        -1, 2, 7
    )
    if all(each.drift is not None for each in own.parameters):
        process = np.zeros(1)
    if stated := layout.stated_variance(own):
        observation = np.array([math.sqrt(stated)])
    design = replace(design, particles=min(design.particles, _FAST_PARTICLES))

    def likelihood(level: float, std: float) -> float:
        total = 0.0
        for stretch in stretches:
            trial = FastFilter(own, design, std, drifts(own.parameters, level) * math.sqrt(stride))
            status, no_change = np.full(len(stretch), OK), np.full(len(stretch), False)
            trial.weigh(stretch, status, no_change, np.empty((0, 0, 0)))
            total += trial.log_likelihood
        return total

    return Surface.of(process, observation, likelihood)


def general_surface(dynamics: Dynamics, record: Record, design: Design) -> Surface:
    """The general form's log-likelihood over the first of the record that moves."""
    design = replace(design, particles=min(design.particles, _GENERAL_PARTICLES))
    motion = np.nancumsum(record.rows[record.first :, 0] ** 2)
    stop = record.first + int(np.searchsorted(motion, 0.05 * motion[-1])) + _GENERAL_SAMPLES

    def likelihood(level: float, factor: float) -> float:
        trial = GeneralFilter(dynamics.noisier(factor), design, level, 0.0)
        trial.skip(record.rows[: record.first])
        totals = [0.0]
        for rows in np.array_split(record.rows[record.first : stop], _STRETCHES):
            trial.weigh(rows)
            totals.append(trial.log_likelihood)
        # The adaptive filter meets a change by forgetting, so its worst stretches do not count.
        return float(np.sort(np.diff(totals))[_STRETCHES // 3 if design.forgetting else 0 :].sum())

    factors = np.ones(1) if dynamics.stated.all() else 2.0 ** np.arange(-1, 3)
    return Surface.of(np.logspace(-2.5, -0.5, 4), factors, likelihood)


def _liveliest(samples: Array, share: float) -> Array:
    """The run of this share of the samples that has the most motion."""
    length = max(1, math.ceil(share * len(samples)))
    if length >= len(samples):
        return samples.copy()
    motion = np.cumsum(np.abs(samples[:, -1]))
    first = int(np.argmax(motion[length:] - motion[:-length]))
    return samples[first : first + length].copy()


def _rms(samples: Array) -> float:
    return math.sqrt(float(np.sum(samples[:, -1] ** 2)) / max(len(samples), 1))
