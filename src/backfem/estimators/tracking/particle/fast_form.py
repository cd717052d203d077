"""The Monte Carlo filter on one storey's equation (Sato and Kaji, sections 2 and 4).

The particles are the unknowns alone, in the model's units, and they walk at random (equation 16).
Each sample weighs them by how well they balance the equation (equations 9, 17 and 18).
"""

import math
from collections.abc import Sequence

import numpy as np

from backfem.core.compiling import kernel, sums_part
from backfem.core.types import Array, Indices, Mask
from backfem.estimators.tracking import algebra
from backfem.estimators.tracking.algebra import quadratic
from backfem.estimators.tracking.particle import cloud
from backfem.estimators.tracking.particle.particles import Design, particle_columns, prior_draws
from backfem.estimators.tracking.regression.layout import Part
from backfem.estimators.tracking.regression.storeys import Followed
from backfem.estimators.tracking.stepping import OK, OUTLIER

# Random numbers drawn at once: few enough to stay in the cache.
_DRAWS = 2**16

# The share of its variance that a resampled cloud draws afresh. Less leaves it without tails, and
# it then shrinks on the spot when the samples pull it far.
_STIRRING = 0.5

# What is carried from step to step.
_STIR, _FORGET, _MISSED, _SIZE, _LOG_LIKELIHOOD = range(5)

# The rows of a filter's `terms`, which have a column for each unknown.
_LOWEST, _HIGHEST, _WIDEST, _DRIFT, _RELATIVE = range(5)


class FastFilter:
    """A `Follower`. `std` is the observation noise, and `drift` each unknown's process noise."""

    def __init__(self, own: Part, design: Design, std: float, drift: Array) -> None:
        self._part, self._design = own, design
        parameters, scatter, count = own.parameters, own.scatters[0], design.particles
        seeds = np.random.SeedSequence([design.seed, *own.places]).spawn(2)
        self._moves, self._uniforms = (np.random.Generator(np.random.SFC64(s)) for s in seeds)
        particles = np.ascontiguousarray(
            parameters.to_natural(prior_draws(own.parameters, count, self._moves)).T
        )
        weights = np.full(count, 1 / count)
        self._mean = particles.mean(axis=1)
        self._covariance = np.atleast_2d(np.cov(particles, bias=True))
        self._carried = np.array([0.0, 0.0, 0.0, count, 0.0])
        widest = np.maximum(own.spread, np.abs(own.guess) / 2)
        self._arguments = (
            (
                std,
                scatter.variance,
                design.forgetting,
                cloud.collapse_size(count),
                design.noise.peak,
            ),
            design.noise.kind,
            design.noise.unless_normal,
            scatter.noise,
            np.array([*own.limits, widest, drift, parameters.logarithmic]),
            particles,
            np.array([weights, np.log(weights), weights, weights]),
            np.zeros(count, dtype=np.int64),
            self._mean,
            self._covariance,
            np.ones(cloud.RECENT),
            self._carried,
            np.empty((len(drift) + 1, len(drift))),
            np.empty(cloud.BINS),
        )

    @property
    def log_likelihood(self) -> float:
        """Of the samples so far (equation 22)."""
        return float(self._carried[_LOG_LIKELIHOOD])

    def take(self, samples: Sequence[Array], status: Indices, changed: Mask) -> Followed:
        summaries = np.empty((len(status), len(self._mean), len(cloud.SUMMARIES)))
        health = self.weigh(samples[0], status, changed, summaries)
        low, high = self._part.limits
        mean, low, median, high, mode = np.minimum(
            np.maximum(summaries.transpose(2, 0, 1), low), high
        )
        equation = self._part.equation
        columns = particle_columns(equation.name, equation.unknowns, median, mode, health)
        return Followed(mean, low, high, columns)

    def weigh(self, samples: Array, status: Indices, changed: Mask, summaries: Array) -> Array:
        """Run the filter. Returns each step's effective sample size and forgetting factor.

        `summaries` are filled in, unless they have no rows.
        """
        size, count = len(self._mean), self._design.particles
        health, length = np.empty((len(samples), 2)), max(1, _DRAWS // (size * count))
        for first in range(0, len(samples), length):
            rows = slice(first, first + length)
            steps = len(status[rows])
            draws = self._design.process_noise.draw(self._moves, (steps, size, count))
            block = (samples[rows], status[rows], changed[rows], summaries[rows], health[rows])
            _filter(*block, draws, self._uniforms.random(steps), *self._arguments)
        return health

    def posterior(self) -> tuple[Array, Array]:
        return self._mean, self._covariance


@kernel
def _filter(
    samples: Array,
    status: Indices,
    changed: Mask,
    summaries: Array,
    health: Array,
    draws: Array,
    uniforms: Array,
    levels: tuple[float, float, float, float, float],
    kind: int,
    shape: Array | None,
    noise: Array,
    terms: Array,
    particles: Array,
    vectors: Array,
    parents: Indices,
    mean: Array,
    covariance: Array,
    recent: Array,
    carried: Array,
    scratch: Array,
    bins: Array,
) -> None:
    std, variance, forgetting, collapsed, peak = levels
    weights, logs, trial, misses = vectors[0], vectors[1], vectors[2], vectors[3]
    size, count = particles.shape
    root, regressors = scratch[1:], scratch[0]
    for step in range(len(samples)):
        sample, found = samples[step], forgetting > 0 and changed[step]
        # The rule misses small changes, such as one of damping beside a large one of stiffness.
        for i in range(size if found else 0):
            covariance[i, i] += (0.1 * mean[i]) ** 2
        _move(particles, draws[step], mean, covariance, terms, carried, found, root)
        health[step, 1], carried[_STIR], carried[_FORGET] = carried[_FORGET], 0.0, 0.0
        lost = False
        if status[step] == OK:
            miss = sample[size]
            for i in range(size):
                miss -= sample[i] * mean[i]
            doubt = quadratic(covariance, sample[:size])
            far = miss**2 > cloud.OUTLYING**2 * (std**2 + doubt)
            carried[_MISSED] = carried[_MISSED] + 1 if far else 0.0
            algebra.instrument(sample, noise, mean, miss, variance + doubt, regressors)
            # A sample much sharper than the cloud would leave one particle. It is blunted.
            scale = math.sqrt(max(std**2, doubt / 4))
            share, effective = -math.inf, 0.0
            if not 0 < carried[_MISSED] <= cloud.BURST:
                _misses(particles, mean, regressors, miss, misses)
                for j in range(count):
                    trial[j] = logs[j]
                cloud.add_log_density(misses, scale, kind, shape, trial)
                share, effective = cloud.reweigh(trial, logs, weights)
                if cloud.forgets(recent, math.exp(share)):
                    carried[_FORGET] = forgetting
            if share == -math.inf:
                status[step], share = OUTLIER, -(cloud.OUTLYING**2) / 2
            else:
                carried[_SIZE], lost = effective, effective < collapsed
            carried[_LOG_LIKELIHOOD] += share + math.log(peak / scale)
        # A collapsed cloud has no spread to speak of, so it keeps the one it had.
        cloud.moments(particles, weights, mean, root if lost else covariance)
        health[step, 0] = carried[_SIZE]
        for i in range(size if len(summaries) else 0):
            out = summaries[step, i]
            cloud.summarise(particles[i], weights, mean[i], covariance[i, i], bins, out)
            if lost:
                reach = 2 * math.sqrt(covariance[i, i])
                out[1], out[3] = mean[i] - reach, mean[i] + reach
        if carried[_SIZE] < count / 2:
            cloud.resample(weights, logs, uniforms[step], parents)
            _copy_parents(particles, parents, misses)
            carried[_STIR], carried[_SIZE] = 1.0 if lost else _STIRRING, count


@sums_part
def _move(
    particles: Array,
    draws: Array,
    mean: Array,
    covariance: Array,
    terms: Array,
    carried: Array,
    redraw: bool,
    root: Array,
) -> None:
    """Add the process noise and the adaptive noise (equations 23 and 27), and stir the copies.

    Stirring draws the cloud in as far as its noise spreads it (Liu and West), so it leaves the
    mean and the covariance as they were. `covariance` becomes that of the moved cloud.
    """
    size, stir, forget = len(mean), 1.0 if redraw else carried[_STIR], carried[_FORGET]
    for i in range(size):
        forget *= covariance[i, i] < terms[_WIDEST, i] ** 2
    for i in range(size):
        for k in range(size):
            root[i, k] = (stir + forget) * covariance[i, k]
            covariance[i, k] *= 1 + forget
        if covariance[i, i] < terms[_WIDEST, i] ** 2:
            walk = (terms[_DRIFT, i] * (mean[i] if terms[_RELATIVE, i] else 1.0)) ** 2
            root[i, i] += walk
            covariance[i, i] += walk
    algebra.cholesky(root)
    kept = math.sqrt(1 - stir)
    for i in range(size):
        row, pull = particles[i], (1 - kept) * mean[i]
        for k in range(i + 1):
            own, factor = draws[k], root[i, k]
            keep, shift = (kept, pull) if k == 0 else (1.0, 0.0)
            for j in range(len(row)):
                row[j] = keep * row[j] + shift + factor * own[j]
        low, high = terms[_LOWEST, i], terms[_HIGHEST, i]
        for j in range(len(row)):
            # Mirrored at the bounds, so that particles do not pile up there.
            value = 2 * low - row[j] if row[j] < low else row[j]
            value = 2 * high - value if value > high else value
            row[j] = value if value > low else low


@sums_part
def _misses(particles: Array, mean: Array, regressors: Array, miss: float, out: Array) -> None:
    """How far each particle leaves the equation out of balance."""
    for j in range(len(out)):
        out[j] = miss
    for i in range(len(mean)):
        row, centre, regressor = particles[i], mean[i], regressors[i]
        for j in range(len(out)):
            out[j] -= regressor * (row[j] - centre)


@sums_part
def _copy_parents(particles: Array, parents: Indices, scratch: Array) -> None:
    for i in range(len(particles)):
        for j in range(len(parents)):
            scratch[j] = particles[i, parents[j]]
        for j in range(len(parents)):
            particles[i, j] = scratch[j]
