"""The Monte Carlo filter on any state-space model (Sato and Kaji, section 2(1)).

Each particle holds a state of the model and its own unknowns, in free coordinates. So the law may
be hysteretic, and floors may lack sensors.
"""

import math

import numpy as np

from backfem.core.errors import AnalysisError
from backfem.core.protocols.problem import Change
from backfem.core.types import Array, Mask
from backfem.estimators.tracking.particle import cloud
from backfem.estimators.tracking.particle.cloud_changes import CloudShifts
from backfem.estimators.tracking.particle.dynamics import Dynamics
from backfem.estimators.tracking.particle.noise_laws import NoiseLaw
from backfem.estimators.tracking.particle.particles import Design, particle_columns, prior_draws
from backfem.estimators.tracking.stepping import NO_DATA, OK, OUTLIER, Track, drifts

# A sample that would leave under a third of the particles is taken in up to this many portions.
_PORTIONS = 4

# The unknowns' process noise for each step, as a share of the states'.
_DRIFT_SHARE = 0.003

# A state this large has blown up. Its square must still be a number, though its weight is zero.
_BLOWN = 1e100

_NORMAL = NoiseLaw.of("gaussian")


class GeneralFilter:
    """A `Tracker`. The process noise of each state is `level` times its usual step."""

    parts = ("",)

    def __init__(
        self, dynamics: Dynamics, design: Design, level: float, least_change: float
    ) -> None:
        self._dynamics, self._design, self._level = dynamics, design, level
        self._generator = np.random.Generator(np.random.SFC64(design.seed))
        parameters, count, start = dynamics.parameters, design.particles, dynamics.space.initial()
        self._size = len(start)
        free = prior_draws(parameters, count, self._generator)
        self._cloud = np.vstack([np.tile(start[:, None], count), free.T]).copy()
        self._weights, self._logs = np.full(count, 1 / count), np.full(count, -math.log(count))
        self._mean, self._covariance = np.empty(len(self._cloud)), np.empty((len(self._cloud),) * 2)
        self._measure()
        self._drift = drifts(parameters, _DRIFT_SHARE * level)
        self._usual_step = np.zeros(self._size)
        self._to_drive = dynamics.from_inputs(np.linspace(0, 1, dynamics.space.drive_points))
        self._to_load = dynamics.from_inputs(np.ones(1))[0]
        self._inputs = np.zeros(4)
        self._recent, self._forget, self._missed = np.ones(cloud.RECENT), 0.0, 0
        self._shifts = CloudShifts(parameters, dynamics.period, least_change)
        self._count = 0
        self.log_likelihood = 0.0

    def skip(self, rows: Array) -> None:
        for row in rows:
            self._predict(row[0])

    def weigh(self, rows: Array) -> None:
        """Run the filter for its log-likelihood and last estimate alone."""
        for row in rows:
            self._predict(row[0])
            self._update(row[1:])

    def advance(self, rows: Array) -> Track:
        parameters, size = self._dynamics.parameters, self._size
        time = np.arange(self._count, self._count + len(rows)) * self._dynamics.dt
        summaries = np.empty((len(rows), len(parameters), len(cloud.SUMMARIES)))
        health, status = np.empty((len(rows), 2)), np.empty((len(rows), 1), dtype=np.int64)
        changes, bins = [], np.empty(cloud.BINS)
        for step, row in enumerate(rows):
            health[step, 1] = self._forget
            self._predict(row[0])
            status[step], health[step, 0] = self._update(row[1:])
            mean, variance = self._mean[size:], self._covariance.diagonal()[size:]
            for k, out in enumerate(summaries[step]):
                cloud.summarise(
                    self._cloud[size + k], self._weights, mean[k], variance[k], bins, out
                )
            found = self._shifts.take(mean, variance) if status[step] == OK else ()
            if status[step] == OK and self._shifts.just_suspected and self._design.forgetting:
                self._loosen()
            changes += [Change(float(time[step]), parameters.names[k]) for k in found]
        natural = parameters.to_natural(parameters.clip(summaries.transpose(2, 0, 1)))
        values, one, median, other, mode = natural
        columns = particle_columns("", parameters.names, median, mode, health)
        low, high = np.minimum(one, other), np.maximum(one, other)
        return Track(time, values, low, high, status, columns, tuple(changes))

    def posterior(self) -> tuple[Array, Array]:
        return self._mean[self._size :].copy(), self._covariance[self._size :, self._size :].copy()

    def _loosen(self) -> None:
        """Forget enough to find a change, and the smaller ones that came with it."""
        parameters, free = self._dynamics.parameters, self._cloud[self._size :]
        stds = np.where(parameters.logarithmic, 0.1, 0.1 * np.abs(self._mean[self._size :]))
        free += stds[:, None] * self._generator.standard_normal(free.shape)
        self._confine()
        self._measure()

    def _values(self) -> Array:
        return self._dynamics.parameters.to_natural(self._cloud[self._size :].T)

    def _measure(self) -> None:
        cloud.moments(self._cloud, self._weights, self._mean, self._covariance)

    def _predict(self, load: float) -> None:
        """Equation 8: step every particle, and add the process noise."""
        load = load if math.isfinite(load) else self._inputs[-1]
        self._inputs = np.append(self._inputs[1:], load) if self._count else np.full(4, load)
        self._count += 1
        if self._count == 1:
            return
        spread = self._dynamics.parameters.spread
        if self._forget and (self._covariance.diagonal()[self._size :] < spread**2).all():
            self._stir(1.0, self._forget)
        states = self._cloud[: self._size]
        moved = self._dynamics.space.step(states.T, self._values(), self._to_drive @ self._inputs).T
        if not np.abs(moved).max() < _BLOWN:
            moved = self._without_failures(moved)
        squares = (moved - states) ** 2 @ self._weights
        self._usual_step += (squares - self._usual_step) / self._dynamics.period
        states[:] = moved
        stds = np.concatenate([self._level * np.sqrt(self._usual_step), self._drift])
        self._cloud += stds[:, None] * self._design.process_noise.draw(
            self._generator, self._cloud.shape
        )
        self._confine()

    def _without_failures(self, moved: Array) -> Array:
        """Give no weight to particles that blew up, and leave them where they were."""
        sound = (np.abs(moved) < _BLOWN).all(axis=0)
        share, _ = cloud.reweigh(np.where(sound, self._logs, -np.inf), self._logs, self._weights)
        if share == -math.inf:
            time = (self._count - 1) * self._dynamics.dt
            raise AnalysisError(f"Every particle blew up at {time:.3g} s. Narrow the priors.")
        return np.where(sound, moved, self._cloud[: self._size])

    def _update(self, readings: Array) -> tuple[int, float]:
        """Equations 9 and 10. Returns the sample's status and the effective sample size."""
        present, count = np.isfinite(readings), self._design.particles
        self._forget, effective, status = 0.0, 1 / float(self._weights @ self._weights), NO_DATA
        if present.any():
            misses, noise = self._misses(readings, present), self._dynamics.noise[present]
            centre = misses @ self._weights
            doubt = np.maximum(misses**2 @ self._weights - centre**2, 0)
            far = bool((centre**2 > cloud.OUTLYING**2 * (noise**2 + doubt)).any())
            self._missed = self._missed + 1 if far else 0
            share = -math.inf
            if not 0 < self._missed <= cloud.BURST:
                share, effective = self._take_in(readings, present, misses)
                # The rule's quarter is for one sensor, so several are taken by their mean.
                if cloud.forgets(self._recent, math.exp(share / len(noise))):
                    self._forget = self._design.forgetting
            status = OUTLIER if share == -math.inf else OK
            share = share if status == OK else -(cloud.OUTLYING**2) / 2
            self.log_likelihood += share + float(np.log(self._design.noise.peak / noise).sum())
        if effective < count / 2 and status == OK:
            self._renew()
        self._measure()
        return status, effective

    def _misses(self, readings: Array, present: Mask) -> Array:
        states = self._cloud[: self._size].T
        computed = self._dynamics.space.observe(
            states, self._values(), self._to_load @ self._inputs
        )
        misses = readings[present, None] - computed.T[self._dynamics.outputs[present]]
        return np.clip(misses, -1e100, 1e100)

    def _take_in(self, readings: Array, present: Mask, misses: Array) -> tuple[float, float]:
        """Weigh the particles, in portions if need be, renewing them between one and the next."""
        law, count = self._design.noise, self._design.particles
        left, total = 1.0, 0.0
        for turn in range(1, _PORTIONS + 1):
            densities, before, portion = np.zeros(count), self._logs.copy(), left
            for miss, std in zip(misses, self._dynamics.noise[present], strict=True):
                cloud.add_log_density(miss.copy(), std, law.kind, law.unless_normal, densities)
            whole, effective = cloud.reweigh(before + left * densities, self._logs, self._weights)
            if whole == -math.inf:
                return whole, 1 / float(self._weights @ self._weights)
            share, size = whole, effective
            while size < count / 4 and portion > left * 1e-6:
                portion /= 3
                share, size = cloud.reweigh(before + portion * densities, self._logs, self._weights)
            # What the last portion leaves is too much for the cloud. It counts in the likelihood.
            if portion == left or turn == _PORTIONS:
                break
            left, total = left - portion, total + share
            self._renew()
            misses = self._misses(readings, present)
        return total + whole, effective

    def _renew(self) -> None:
        """Resample, and stir the copies apart without changing the mean or the covariance."""
        self._measure()
        parents = np.empty(self._design.particles, dtype=np.int64)
        cloud.resample(self._weights, self._logs, self._generator.random(), parents)
        self._cloud = self._cloud.take(parents, axis=1)
        stirring = cloud.bandwidth(*self._cloud.shape[::-1]) ** 2
        self._stir(math.sqrt(1 - stirring), stirring)

    def _stir(self, kept: float, share: float) -> None:
        """Draw the cloud in to `kept` of its size, and add noise of `share` of its covariance."""
        std = np.sqrt(self._covariance.diagonal()) + 1e-150
        sizes, axes = np.linalg.eigh(self._covariance / np.outer(std, std))
        root = std[:, None] * axes * np.sqrt(share * np.maximum(sizes, 0))
        self._cloud *= kept
        self._cloud += (1 - kept) * self._mean[:, None]
        self._cloud += root @ _NORMAL.draw(self._generator, self._cloud.shape)
        self._confine()

    def _confine(self) -> None:
        parameters, free = self._dynamics.parameters, self._cloud[self._size :]
        np.clip(free, parameters.lower[:, None], parameters.upper[:, None], out=free)
