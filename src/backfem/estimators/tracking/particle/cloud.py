"""What is done to a cloud of weighted particles, in both forms of the Monte Carlo filter.

A cloud is (coordinates, particles). Weights are kept as logarithms beside their values, which sum
to one.
"""

import math

from backfem.core.compiling import kernel
from backfem.core.types import Array, Indices
from backfem.estimators.tracking.particle.noise_laws import LAPLACE, STUDENT

RECENT = 7
"""Steps over which the forgetting rule takes its median."""

BINS = 64
"""Of the histogram, ten standard deviations wide, from which quantiles and the mode are read."""

SUMMARIES = ("mean", "low", "median", "high", "mode")
_SHARES = (0.025, 0.5, 0.975)

OUTLYING = 8.0
"""A sample this many standard deviations from its forecast is left out..."""

BURST = 3
"""...unless more than this many in a row are."""


def bandwidth(particles: int, coordinates: int) -> float:
    """The share of its own spread by which a resampled cloud is stirred (Silverman's rule)."""
    return float((4 / (particles * (coordinates + 2))) ** (1 / (coordinates + 4)))


def collapse_size(particles: int) -> float:
    """The effective sample size below which a cloud no longer describes a distribution."""
    return max(5.0, min(0.05 * particles, 20.0 + 0.001 * particles))


@kernel
def add_log_density(
    misses: Array, scale: float, kind: int, shape: Array | None, out: Array
) -> None:
    """Add the logarithm of the noise's density at each miss, as a share of the largest.

    A normal has no `shape`, which saves compiling the other laws.
    """
    per = 1 / scale
    if shape is None:
        for j in range(len(out)):
            out[j] -= 0.5 * (misses[j] * per) ** 2
    elif kind == STUDENT:
        for j in range(len(out)):
            out[j] -= (shape[0] + 1) / 2 * math.log1p((misses[j] * per) ** 2 / (shape[0] - 2))
    elif kind == LAPLACE:
        for j in range(len(out)):
            out[j] -= math.sqrt(2) * abs(misses[j] * per)
    else:
        last = len(shape) - 3
        for j in range(len(out)):
            place, density = (misses[j] * per - shape[0]) / (shape[1] - shape[0]) * last, 0.0
            if 0 <= place < last:
                k = int(place)
                density = shape[2 + k] + (place - k) * (shape[3 + k] - shape[2 + k])
            out[j] += math.log(density) if density > 0 else -math.inf


@kernel
def reweigh(trial: Array, logs: Array, weights: Array) -> tuple[float, float]:
    """Adopt the log-weights `trial`. Returns the logarithm of their sum and the effective size.

    If every one is zero, the old weights stay and the logarithm is minus infinity.
    """
    top = -math.inf
    for j in range(len(trial)):
        top = trial[j] if trial[j] > top else top
    if top == -math.inf:
        return top, 0.0
    total, squares = 0.0, 0.0
    for j in range(len(trial)):
        weights[j] = math.exp(trial[j] - top)
    for j in range(len(trial)):
        total += weights[j]
        squares += weights[j] ** 2
    whole, per = top + math.log(total), 1 / total
    for j in range(len(trial)):
        weights[j] *= per
        logs[j] = trial[j] - whole
    return whole, total**2 / squares


@kernel
def resample(weights: Array, logs: Array, uniform: float, parents: Indices) -> None:
    """Systematic resampling: write each new particle's parent, and make the weights equal."""
    count = len(weights)
    for j in range(count):
        parents[j] = 0
    # Marking where each parent's children end, then summing the marks, needs no branch.
    below = uniform
    for j in range(count - 1):
        below += weights[j] * count
        if int(below) < count:
            parents[int(below)] += 1
    for j in range(1, count):
        parents[j] += parents[j - 1]
    for j in range(count):
        weights[j], logs[j] = 1 / count, -math.log(count)


@kernel
def moments(cloud: Array, weights: Array, mean: Array, covariance: Array) -> None:
    for a in range(len(cloud)):
        first, total = cloud[a], 0.0
        for j in range(len(weights)):
            total += weights[j] * first[j]
        mean[a] = total
        for b in range(a + 1):
            second, centre, product = cloud[b], mean[b], 0.0
            for j in range(len(weights)):
                product += weights[j] * (first[j] - total) * (second[j] - centre)
            covariance[a, b] = covariance[b, a] = product


@kernel
def summarise(
    values: Array, weights: Array, mean: float, variance: float, bins: Array, out: Array
) -> None:
    """Write the `SUMMARIES` of one coordinate. `bins` is scratch."""
    width = 10 * math.sqrt(variance) / BINS + 1e-300
    start, per = mean - width * BINS / 2, 1 / width
    for k in range(BINS):
        bins[k] = 0.0
    for j in range(len(values)):
        place = (values[j] - start) * per
        bins[int(min(place, BINS - 1.0)) if place > 0 else 0] += weights[j]
    out[0], k, below = mean, 0, 0.0
    for number in range(3):
        while k < BINS - 1 and below + bins[k] < _SHARES[number]:
            below += bins[k]
            k += 1
        out[1 + number] = start + width * (k + (_SHARES[number] - below) / (bins[k] + 1e-300))
    # The mode is the centre of mass of the fullest run of bins, about a standard deviation long.
    most = 0.0
    for k in range(BINS - 6):
        mass, moment = 0.0, 0.0
        for i in range(7):
            share = bins[k + i] * (4 - abs(i - 3))
            mass += share
            moment += share * (k + i + 0.5)
        if mass > most:
            most, out[4] = mass, start + width * moment / mass


@kernel
def forgets(recent: Array, likelihood: float) -> bool:
    """Sato and Kaji's rule (equations 28 to 30), given the mean likelihood over the largest.

    It holds if that share, and its median over the `recent` steps, are both under a quarter.
    """
    under = 0
    for k in range(len(recent) - 1, -1, -1):
        recent[k] = recent[k - 1] if k else likelihood
        under += recent[k] < 0.25
    return likelihood < 0.25 and 2 * under > len(recent)
