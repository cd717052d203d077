"""Decides whether a parameter has shifted for good, whatever the estimator makes of it.

Samples are summed in short blocks. After each block, the latest stretch is fitted by itself, at
several lengths, and so is what came before it. A shift counts if one set of parameters balances
each of the two stretches, if it is significant and large enough, and if every third of the latest
stretch shows it. An outlier balances with no parameters, so it is no change.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from backfem.core.compiling import compiled_sums, sums_part
from backfem.core.types import Array, Indices, Mask
from backfem.estimators.tracking import algebra
from backfem.estimators.tracking.algebra import quadratic
from backfem.estimators.tracking.calibration import Scatter

SIGNIFICANCE = 5.0
"""Standard errors. It is high because the test is made again after every block."""

# The latest stretch is 3, 6, 12 ... blocks long, and the memory is four times the longest.
_LENGTHS = 8
_MEMORY = 4 * 3 * 2 ** (_LENGTHS - 1)

_GROUPS = 10

_FILLED, _BLOCKS, _NEWEST, _WAIT = range(4)


class _Rules(NamedTuple):
    block: int
    settling: int
    shortest: int
    variance: float
    inflation: float
    least_change: float
    noise: Array


class _Memory(NamedTuple):
    """`ring` holds running totals of the blocks' sums of products. `before` holds the value and
    variance of each parameter whose change the last one may have hidden."""

    counters: Indices
    ring: Array
    filling: Array
    before: Array


class ChangeTest:
    """The test for one equation. `period` is the first mode's and `settling` the filter's."""

    def __init__(
        self, scatter: Scatter, period: float, settling: int, least_change: float, tangent: bool
    ) -> None:
        width = len(scatter.noise)
        self._rules = _Rules(
            max(round(period / 12), width + 2),
            settling,
            # A tangent stiffness comes and goes with each cycle, so a change must outlast one.
            8 if tangent else 1,
            scatter.variance,
            scatter.redundancy * scatter.wander,
            least_change,
            scatter.noise,
        )
        self._memory = _Memory(
            np.zeros(4, dtype=np.int64),
            np.zeros((_MEMORY, width, width)),
            np.zeros((width, width)),
            np.full((width - 1, 2), np.nan),
        )

    def take(self, samples: Array) -> tuple[Indices, Mask]:
        """For each sample, the position of the parameter found to have changed, or -1, and whether
        that change is new. One that is not came with the last, and took longer to make out."""
        found = np.empty(len(samples), dtype=np.int64)
        # numba takes plain tuples in sooner, and makes no strings to tell their type.
        _watch(samples, found, tuple(self._rules), tuple(self._memory))
        size = len(self._memory.before)
        return np.where(found < size, found, found - size), (found >= 0) & (found < size)

    def since_change(self, share: float = 1.0) -> tuple[Array, Array] | None:
        """A fit to this latest share of the remembered samples since the last change, if there are
        enough, and its variances. These come from leaving out a tenth at a time, so they hold for
        any errors."""
        counters, noise = self._memory.counters, self._rules.noise
        length = int(share * counters[_BLOCKS])
        if counters[_BLOCKS] < 4 * _GROUPS or length < _GROUPS:
            return None
        totals = self._memory.ring[(counters[_NEWEST] - np.arange(length + 1)) % _MEMORY]
        blocks = -np.diff(totals, axis=0)
        whole, count = blocks.sum(axis=0), length * self._rules.block * (1 - 1 / _GROUPS)
        balances, inverse = np.empty((_GROUPS, len(noise))), np.empty((len(noise) - 1,) * 2)
        for group, balance in zip(np.array_split(blocks, _GROUPS), balances, strict=True):
            if not algebra.fit(whole - group.sum(axis=0), noise, count, balance, inverse):
                return None
        return -balances.mean(axis=0)[:-1], (_GROUPS - 1) * balances.var(axis=0)[:-1]


@compiled_sums
def _watch(samples: Array, found: Indices, plain_rules: Any, plain_memory: Any) -> None:
    rules, memory = _Rules(*plain_rules), _Memory(*plain_memory)
    counters, filling, width = memory.counters, memory.filling, len(rules.noise)
    sums, balances = np.empty((6, width, width)), np.empty((3, width))
    inverse, errors = np.empty((width - 1, width - 1)), np.empty((2, width))
    for step in range(len(samples)):
        found[step] = -1
        counters[_WAIT] = max(counters[_WAIT] - 1, 0)
        if counters[_WAIT] or not algebra.finite(samples[step]):
            continue
        algebra.add_outer(filling, samples[step], 1.0)
        counters[_FILLED] += 1
        if counters[_FILLED] < rules.block:
            continue
        if _sound(filling, rules, balances[0], inverse):
            _remember(memory)
            found[step] = _test(rules, memory, sums, balances, errors, inverse)
        algebra.clear(filling)
        counters[_FILLED] = 0


@sums_part
def _sound(moments: Array, rules: _Rules, balance: Array, inverse: Array) -> bool:
    """Whether some parameters balance this block, as none do if it holds an outlier."""
    if not algebra.fit(moments, rules.noise, 0.0, balance, inverse):
        return False
    allowed = 6 * rules.variance * rules.block + 0.01 * moments[-1, -1]
    return quadratic(moments, balance) <= allowed


@sums_part
def _remember(memory: _Memory) -> None:
    counters, ring = memory.counters, memory.ring
    last, counters[_NEWEST] = counters[_NEWEST], (counters[_NEWEST] + 1) % _MEMORY
    counters[_BLOCKS] = min(counters[_BLOCKS] + 1, _MEMORY - 1)
    algebra.combine(ring[counters[_NEWEST]], ring[last], 1.0, memory.filling)
    # Once a round, the totals are taken from the newest, so that they never outgrow a block.
    for k in range(_MEMORY - 1 if counters[_NEWEST] == 0 else -1, -1, -1):
        algebra.combine(ring[k], ring[k], -1.0, ring[0])


@sums_part
def _sum(memory: _Memory, start: int, stop: int, out: Array) -> None:
    """Add up the blocks from `start` to `stop`, counted back from the newest."""
    ring, newest = memory.ring, memory.counters[_NEWEST]
    algebra.combine(out, ring[(newest - start) % _MEMORY], -1.0, ring[(newest - stop) % _MEMORY])


@sums_part
def _fit(
    moments: Array, blocks: int, rules: _Rules, balance: Array, error: Array, inverse: Array
) -> bool:
    """Fit a stretch, with each parameter's variance in `error`. False if it does not balance."""
    count = float(blocks * rules.block)
    if not algebra.fit(moments, rules.noise, count, balance, inverse):
        return False
    misfit = quadratic(moments, balance) / count
    for i in range(len(inverse)):
        error[i] = max(misfit, rules.variance) * rules.inflation * quadratic(moments, inverse[i])
    return misfit <= 2.5 * rules.variance + 4e-4 * moments[-1, -1] / count


@sums_part
def _test(
    rules: _Rules, memory: _Memory, sums: Array, balances: Array, errors: Array, inverse: Array
) -> int:
    """The position of a parameter that has changed, or -1. For no new change, plus their count."""
    # A literal 0 or -1 would have each part that takes it compiled a second time.
    blocks, newest = memory.counters[_BLOCKS], int(np.int64(0))
    whole, latest, earlier = sums[3], sums[4], sums[5]
    now, then, before = balances[0], balances[1], memory.before
    _sum(memory, newest, blocks, whole)
    # The parameters that a change left in doubt are judged as the samples after it build up.
    if blocks >= 6 * rules.shortest and _fit(whole, blocks, rules, now, errors[0], inverse):
        for i in range(len(before)):
            shift = abs(now[i] - before[i, 0])
            least = rules.least_change * abs(before[i, 0])
            clear = max(least, SIGNIFICANCE * math.sqrt(errors[0, i] + before[i, 1]))
            if shift > clear and _unmixed(whole, blocks, rules, now, i, shift):
                before[i, 0] = math.nan
                return i + len(before)
    third = rules.shortest
    while 6 * third <= blocks and 12 * third <= _MEMORY:
        length, third = third, 2 * third
        algebra.clear(latest)
        for k in range(3):
            _sum(memory, k * length, (k + 1) * length, sums[k])
            algebra.combine(latest, latest, 1.0, sums[k])
        # The change may be a little older than the stretch, so the blocks between are left out.
        between = min(3 * length, (blocks - 3 * length) // 3)
        _sum(memory, 3 * length, 3 * length + between, earlier)
        algebra.combine(earlier, earlier, 1.0, latest)
        algebra.combine(earlier, whole, -1.0, earlier)
        if not (
            _fit(latest, 3 * length, rules, now, errors[0], inverse)
            and _fit(earlier, blocks - 3 * length - between, rules, then, errors[1], inverse)
        ):
            continue
        chosen, most = newest - 1, SIGNIFICANCE
        for i in range(len(before)):
            score = abs(now[i] - then[i]) / math.sqrt(errors[0, i] + errors[1, i])
            if score > most:
                chosen, most = i, score
        if (
            chosen >= 0
            and _lasts(sums, now, then, chosen, rules)
            and _unmixed(latest, 3 * length, rules, now, chosen, now[chosen] - then[chosen])
        ):
            for i in range(len(before)):
                before[i, 0], before[i, 1] = math.nan if i == chosen else then[i], errors[1, i]
            memory.counters[_BLOCKS], memory.counters[_WAIT] = 0, rules.settling
            return chosen
    return -1


@sums_part
def _unmixed(
    moments: Array, blocks: int, rules: _Rules, balance: Array, i: int, shift: float
) -> bool:
    """Whether the shift explains far more than it leaves, beyond the noise.

    In a stretch that holds the instant of a change, it does not, and may be the wrong parameter's.
    """
    allowed = 2.5 * rules.variance * blocks * rules.block + 0.02 * shift**2 * moments[i, i]
    return quadratic(moments, balance) <= allowed


@sums_part
def _lasts(thirds: Array, now: Array, then: Array, i: int, rules: _Rules) -> bool:
    """Whether the shift is large enough, and each third by itself shows over half of it."""
    shift = now[i] - then[i]
    if abs(shift) < rules.least_change * abs(then[i]):
        return False
    for k in range(3):
        pull = 0.0
        for j in range(len(now)):
            pull += thirds[k, i, j] * now[j]
        if not pull / thirds[k, i, i] / shift < 0.5:
            return False
    return True
