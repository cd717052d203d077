"""Subset simulation: rare paths are grown, level by level, from less rare ones.

A pilot run finds drifts that are each passed a tenth as often as the one before. With those
thresholds fixed, each path that passes one starts a Markov chain of ten paths that all pass it,
each with a tenth of the weight. The estimate is then unbiased however slowly the chains mix.
Without thresholds this is direct sampling.
"""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from backfem.analysis.exceedance.paths import Paths, Responses
from backfem.analysis.exceedance.tally import Grid, Tally
from backfem.core.types import Array, Indices

MOST_LEVELS = 7

_CHAIN = 10
_PILOT_PATHS = 1000
_FIRST_STRIDE = 0.6
_ACCEPTANCE = 0.4
_PILOT, _FAMILIES = range(2)


@dataclass(frozen=True)
class Level:
    """A threshold on the peak drift, and the share of fresh noise in a move above it."""

    threshold: float
    stride: float


@dataclass(frozen=True)
class Plan:
    """What the pilot run found, and how many paths it took."""

    levels: tuple[Level, ...]
    grid: Grid
    paths: int


@dataclass(frozen=True)
class _Population(Responses):
    noise: Array
    families: Indices

    @classmethod
    def of(cls, paths: Paths, noise: Array, families: Indices) -> Self:
        return cls(**vars(paths.respond(noise)), noise=noise, families=families)

    @classmethod
    def direct(cls, paths: Paths, random: np.random.Generator, count: int) -> Self:
        return cls.of(paths, paths.noise(random, count), np.arange(count))

    def moved(self, paths: Paths, random: np.random.Generator, level: Level) -> tuple[Self, float]:
        """One move of each chain, and the share of them that stayed above the threshold.

        The proposal √(1 − s²)·x + s·ξ keeps standard normal noise so, in any dimension.
        """
        noise = paths.noise(random, len(self.noise))
        noise *= level.stride
        noise += math.sqrt(1 - level.stride**2) * self.noise
        tried = self.of(paths, noise, self.families)
        refused = ~(tried.peak > level.threshold)
        for mine, its in zip(vars(self).values(), vars(tried).values(), strict=True):
            its[refused] = mine[refused]
        return tried, 1 - float(refused.mean())


def plan(paths: Paths, most_levels: int) -> Plan:
    """Climb towards the largest limit, tuning the stride of each level on the way."""
    random = paths.random(_PILOT)
    population = _Population.direct(paths, random, _PILOT_PATHS)
    peaks, stride = [population.peak], _FIRST_STRIDE
    levels: list[Level] = []
    while len(levels) < most_levels:
        order = np.argsort(-peaks[-1], kind="stable")[: _PILOT_PATHS // _CHAIN]
        threshold = float(peaks[-1][order[-1]])
        if threshold >= paths.limits.max():
            break
        chain = [population[order]]
        for move in range(1, _CHAIN):
            link, accepted = chain[-1].moved(paths, random, Level(threshold, stride))
            stride = min(1.0, stride * math.exp((accepted - _ACCEPTANCE) / math.sqrt(move)))
            chain.append(link)
        levels.append(Level(threshold, stride))
        population = _Population.joined(chain)
        peaks.append(population.peak)
    used = _PILOT_PATHS + len(levels) * (_PILOT_PATHS - _PILOT_PATHS // _CHAIN)
    # The deepest level alone would put the typical peak far out in the tail.
    return Plan(tuple(levels), Grid.around(paths, np.append(peaks[0], peaks[-1].max())), used)


def grow(paths: Paths, plan: Plan, number: int) -> Tally:
    """One batch of direct paths, and the families that grow from them."""
    random = paths.random(_FAMILIES, number)
    pending = [(0, _Population.direct(paths, random, paths.batch))]
    direct, used = pending[0][1], paths.batch
    responses, weights, families = [], [], []
    while pending:
        depth, population = pending.pop()
        threshold = plan.levels[depth].threshold if depth < len(plan.levels) else math.inf
        above = population.peak > threshold
        responses.append(Responses(population.peak, population.final, population.passages)[~above])
        families.append(population.families[~above])
        weights.append(np.full(len(families[-1]), float(_CHAIN) ** -depth))
        seeds, most = np.flatnonzero(above), paths.batch // 5
        for first in range(0, len(seeds), most):
            chain = [population[seeds[first : first + most]]]
            while len(chain) < _CHAIN:
                chain.append(chain[-1].moved(paths, random, plan.levels[depth])[0])
            pending.append((depth + 1, _Population.joined(chain)))
        used += (_CHAIN - 1) * len(seeds)
    grown = Responses.joined(responses), np.concatenate(weights), np.concatenate(families)
    return Tally.of(*grown, plan.grid, direct, used)
