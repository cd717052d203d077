"""Descents from many starts, and the distinct solutions that they lead to."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from backfem.core.data.parameters import Parameters
from backfem.core.errors import ModelFailure
from backfem.core.types import Array
from backfem.inference.descent import Descent, is_near

_TIE = 0.2


@dataclass(frozen=True)
class Solution:
    """Where one start led. `origin` counts the starts, the given ones first.

    `score` is twice the negative log posterior, and `squares` are the sensors' sums of squares.
    On residuals that look `white`, no other solution could improve by much. The first start
    keeps its `descent`, which saves taking its slopes again.
    """

    origin: int
    path: tuple[Array, ...]
    score: float
    squares: Array
    converged: bool
    white: bool = False
    hits: int = 1
    descent: Descent | None = None

    @property
    def free(self) -> Array:
        return self.path[-1]


@dataclass(frozen=True)
class Search:
    """The distinct solutions, best first, and how many starts were tried."""

    solutions: tuple[Solution, ...]
    starts: int


Descents = Callable[[list[tuple[int, Array]], Search], Sequence[Solution | ModelFailure]]
"""Descends from each numbered start, knowing what has been found."""

Rounds = Callable[[Search], tuple[int, list[Array]]]
"""How many starts the next round counts, 0 to end, and those of them that are worth a descent."""


def multistart(
    parameters: Parameters, given: Sequence[Array], descents: Descents, rounds: Rounds
) -> Search:
    """Descend from the given starts, then round after round.

    Raises `ModelFailure` if the model has no answer at any start.
    """
    found, count, starts = Search((), 0), len(given), list(given)
    failures: list[ModelFailure] = []
    while count:
        outcomes = descents(list(enumerate(starts, found.starts)), found)
        failures += [each for each in outcomes if isinstance(each, ModelFailure)]
        new = [each for each in outcomes if isinstance(each, Solution)]
        found = Search(_merged(found.solutions, new, parameters), found.starts + count)
        count, starts = rounds(found)
    if not found.solutions:
        raise failures[0]
    return found


def latin_hypercube(count: int, size: int, generator: np.random.Generator) -> Array:
    """Points (count, size) in the unit cube, with one in each of `count` strata of every axis."""
    from scipy.stats.qmc import LatinHypercube

    return np.asarray(LatinHypercube(size, seed=generator).random(count))


def spread_starts(
    parameters: Parameters, count: int, centre: Array, reach: float, generator: np.random.Generator
) -> Array:
    """Starts within `reach` of the prior's standard deviations from `centre`."""
    lower, upper = (parameters.clip(centre + side * reach * parameters.spread) for side in (-1, 1))
    # The bell of a sine keeps most of them near the centre, as the prior does.
    shares = 0.5 + np.arcsin(2 * latin_hypercube(count, len(parameters), generator) - 1) / np.pi
    return parameters.clip(
        (lower + upper) / 2 + parameters.correlated(shares - 0.5) * (upper - lower)
    )


def _merged(
    solutions: Sequence[Solution], found: Sequence[Solution], parameters: Parameters
) -> tuple[Solution, ...]:
    """Add new solutions. Of two that are the same, the one from the earlier start is kept."""
    merged = list(solutions)
    for new in found:
        for index, old in enumerate(merged):
            if is_near(new.free, old.free, parameters):
                keep = old if old.converged or old.score <= new.score else new
                merged[index] = replace(keep, hits=old.hits + 1)
                break
        else:
            merged.append(new)
    least = min((each.score for each in merged), default=0.0)

    def rank(solution: Solution) -> tuple[float, float]:
        # A symmetry of the model gives solutions that fit alike. The user meant the nearest.
        distance = np.linalg.norm((solution.free - parameters.centre) / parameters.spread)
        return max(solution.score, least + _TIE), float(distance)

    return tuple(sorted(merged, key=rank))
