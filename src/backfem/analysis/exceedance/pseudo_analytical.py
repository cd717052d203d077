"""Hoshiya, Maruyama and Kumai's pseudo-analytical method, checked against direct sampling.

A few sample paths are each read with noise and filtered. The joint Gaussian of two successive
steps gives the chance of a crossing, and the mean of its sum over time is the expected number of
crossings N. Taking those as independent, the probability is 1 − exp(−N).

The readings only serve to keep each Gaussian narrow enough for the closure to hold. A linear
structure is Gaussian anyway, so it is given none, and one filter run is exact for it.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from backfem.analysis.exceedance.crossings import drift_pairs
from backfem.analysis.exceedance.outcome import Exceedance, Probabilities
from backfem.analysis.exceedance.paths import Paths, on_threads
from backfem.analysis.exceedance.sampling import sampled
from backfem.analysis.exceedance.settings import FEWEST_PATHS
from backfem.analysis.exceedance.tally import Sums
from backfem.core.diagnostics import Diagnostic
from backfem.core.errors import AnalysisError
from backfem.core.types import Array, Indices
from backfem.execution.runner import Runner

# The readings of this many periods together fix a state to within its own standard deviation.
# Noisier ones lessen the scatter, but leave more of a hysteretic storey's tail to a Gaussian,
# which is too thin for it.
_READING_PERIODS = 0.05

MOST_STATES = 100
"""Each filtered path costs the cube of this, unless one filter run is exact."""

_BATCH, _BATCH_NUMBERS = 250, 250_000
_MOST_BATCHES = 8
_LOOKS_IN_A_PERIOD = 8
_EVERY_NTH_LEVEL = 5
_FILTERED = 2

# Direct sampling checks a probability that it knows to this coefficient of variation.
_FIRM = 0.15
_TOLERATED = 1.2


@dataclass(frozen=True)
class _Task:
    """The drifts, limits first, and the counts of steps at which the crossings are summed."""

    paths: Paths
    drifts: Array
    steps: Indices
    scatter: Array | None

    @property
    def batch(self) -> int:
        return min(_BATCH, _BATCH_NUMBERS // len(self.paths.shaking.drift) ** 2)


def pseudo_analytical(paths: Paths, runner: Runner) -> Exceedance:
    direct = sampled(paths, runner, FEWEST_PATHS, layered=False)
    chosen = slice(_EVERY_NTH_LEVEL - 1, None, _EVERY_NTH_LEVEL)
    levels, limits = direct.levels[chosen], len(paths.limits)
    task = _Task(
        paths,
        np.append(paths.limits, levels),
        np.rint(direct.times / paths.settings.dt).astype(int),
        None if paths.shaking.linear else _reading_noise(paths),
    )
    found, filtered = _filter_enough(task, runner)
    outcome = replace(
        direct,
        by_time=found[:limits],
        levels=levels,
        by_level=found[limits:, -1],
        paths=direct.paths + filtered * (task.scatter is not None),
        filtered=filtered,
    )
    return _checked(outcome, replace(direct, by_level=direct.by_level[chosen]), paths)


def _reading_noise(paths: Paths) -> Array:
    """The standard deviation of one reading of each state, from its size on some sample paths."""
    noise = paths.noise(paths.random(_FILTERED), 64)
    parameters, ground = paths.parameters(noise), paths.ground(noise)
    states: Array = np.zeros((len(noise), len(paths.shaking.drift)))
    squares = []
    for stretch in np.array_split(ground, min(100, ground.shape[1]), axis=1):
        states = paths.shaking.shake(states, parameters, stretch)[1]
        squares.append(np.nan_to_num(states, posinf=0, neginf=0).var(axis=0))
    readings = _READING_PERIODS * paths.shaking.period / paths.settings.dt
    return np.sqrt(readings * np.maximum(np.mean(squares, axis=0), 1e-200))


def _filter_enough(task: _Task, runner: Runner) -> tuple[Probabilities, int]:
    """Probabilities (drifts, times) from as many batches as the limits need, and the paths used."""
    settings, sums = task.paths.settings, None
    done, wanted = 0, 1 if task.paths.gaussian else 2
    while True:
        for batch in on_threads(partial(_batch, task), range(done, wanted), runner):
            sums, done = sums + batch if sums else batch, done + 1
            runner.report("Filtering sample paths", done / wanted)
        assert sums is not None
        value, std = sums.mean, sums.error
        if not task.paths.shaking.linear:
            value, std = -np.expm1(-value), std * np.exp(-value)
        found = Probabilities.sampled(value, std)
        variation = np.nan_to_num(found[: len(task.paths.limits), -1].variation).max()
        wanted = min(math.ceil(done * (variation / settings.variation) ** 2), _MOST_BATCHES)
        if wanted <= done:
            return found, sums.count


def _batch(task: _Task, number: int) -> Sums:
    """Over one batch of paths: the expected crossings of each drift up to each time."""
    paths = task.paths
    random, count = paths.random(_FILTERED, number), 1 if paths.gaussian else task.batch
    # The integrals are dear and vary slowly, so each path has its turn only a few times a period.
    stride = int(np.clip(paths.shaking.period / paths.settings.dt / _LOOKS_IN_A_PERIOD, 1, count))
    bins = np.searchsorted(task.steps, np.arange(paths.settings.steps), "right")
    crossings = np.zeros((count, len(task.drifts), len(task.steps)))
    with np.errstate(all="ignore"):
        pairs = drift_pairs(paths, paths.noise(random, count), random, task.scatter)
        for step, pair in enumerate(pairs):
            turn = slice(step % stride, None, stride)
            crossings[turn, :, bins[step]] += stride * pair[turn].crossing(task.drifts)
    if not np.isfinite(crossings).all():
        raise AnalysisError('The closure filter blew up on a sample path. Use method = "subset".')
    crossings = crossings.cumsum(axis=2)
    # Each linear structure has its own exact rate, and so its own probability.
    return Sums.of(-np.expm1(-crossings) if paths.shaking.linear else crossings, count)


def _checked(outcome: Exceedance, direct: Exceedance, paths: Paths) -> Exceedance:
    """Compare each limit with direct sampling, or else the largest drift below it that can be.

    The method's own error is far above its standard error, so intervals are widened by it.
    """
    firm = (direct.by_level.variation < _FIRM) & np.isfinite(outcome.by_level.value)
    ratios, warnings = np.ones((2, len(paths.limits), 1)), list(outcome.warnings)
    for i, limit in enumerate(paths.limits.tolist()):
        if outcome.bounded[i]:
            continue
        drift, mine, theirs = limit, outcome.at_limits[i], direct.at_limits[i]
        rare, below = not theirs.variation < _FIRM, firm & (outcome.levels <= limit)
        if rare and below.any():
            last = int(np.flatnonzero(below)[-1])
            drift, mine, theirs = (
                outcome.levels[last],
                outcome.by_level[last],
                direct.by_level[last],
            )
        ratios[:, i, 0] = np.fmin(theirs.low / mine.value, 1), np.fmax(theirs.high / mine.value, 1)
        warnings += _disagreement(float(drift), bool(drift < limit), mine, theirs)
        if rare and not paths.shaking.linear:
            most = np.nan_to_num(direct.at_limits.high[i], nan=direct.bounds[i])
            ratios[1, i] = np.maximum(ratios[1, i], most / outcome.at_limits.high[i])
            words = (
                f"The limit of {limit:g} m is too rare to check by direct sampling, and the rare "
                "drifts of a hysteretic structure are not Gaussian. The pseudo-analytical "
                'probability may be far too low there. Use method = "subset".'
            )
            warnings.append(Diagnostic("approximation", words))
    by_time = outcome.by_time
    low, high = by_time.low * ratios[0], np.minimum(by_time.high * ratios[1], 1)
    by_time = replace(by_time, low=low, high=high)
    return replace(outcome, by_time=by_time, warnings=tuple(dict.fromkeys(warnings)))


def _disagreement(
    drift: float, last: bool, mine: Probabilities, theirs: Probabilities
) -> Iterator[Diagnostic]:
    ratio = float(mine.value / theirs.value)
    significant = abs(mine.value - theirs.value) > 2 * math.hypot(mine.std, theirs.std)
    if not significant or 1 / _TOLERATED < ratio < _TOLERATED:
        return
    where = f"At a drift of {drift:.3g} m" + ", the largest that could be checked," * last
    cause = (
        "overestimates, as it counts clustered crossings as separate ones"
        if ratio > 1
        else "underestimates, as the response is not Gaussian enough for it"
    )
    yield Diagnostic(
        "approximation",
        f"{where} the pseudo-analytical probability is {ratio:.2g} times that of direct "
        f'sampling ({float(theirs.value):.2g}). The method {cause}. Use method = "subset".',
    )
