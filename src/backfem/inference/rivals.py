"""Other minima that the readings cannot rule out."""

from collections.abc import Sequence

import numpy as np

from backfem.core.errors import ModelFailure
from backfem.core.protocols.problem import Rival
from backfem.core.types import Array
from backfem.inference.covariance import Uncertainty
from backfem.inference.descent import Stop, descend, is_near
from backfem.inference.likelihood import Likelihood
from backfem.inference.multistart import Search
from backfem.inference.thresholds import (
    ALIKE_MISFIT,
    DISTINCT,
    EXCUSED_MISFIT,
    LEAST_ODDS,
    MODEL_ERROR,
)

_MOST_RIVALS = 5
_MOST_FINISHED = 3


def rivals(
    likelihood: Likelihood, found: Search, mean: Array, spread: Uncertainty, iterations: int
) -> tuple[Rival, ...]:
    """The likely solutions of a search that lie outside the interval about `mean`."""
    misfit, best = likelihood.misfit, found.solutions[0]
    inflation = max(spread.inflation, 1.0)
    # Beside a model's own error, a few per cent are no other answer. Beside pure noise they are.
    same = 0.02 if best.white else 0.05

    def weighed(free: Array, score: float, squares: Array) -> Rival | None:
        ratios = np.log(np.maximum(squares, 1e-300) / np.maximum(best.squares, 1e-300))
        ratio = float(np.exp(np.average(ratios, weights=misfit.counts) / 2))
        excuse = inflation if ratio < EXCUSED_MISFIT else 1.0
        odds = float(np.exp(-max(score - best.score, 0.0) / excuse / 2))
        if inflation > MODEL_ERROR and ratio < ALIKE_MISFIT:
            odds = max(odds, (ALIKE_MISFIT - max(ratio, 1.0)) / (ALIKE_MISFIT - 1))
        known, rival = [mean, best.free, *(each.mean for each in kept)], Rival(free, ratio, odds)
        near = any(is_near(free, point, misfit.parameters, same) for point in known)
        return rival if not near and is_rival(rival, known, spread.covariance) else None

    kept: list[Rival] = []
    finished = 0
    for other in found.solutions[1:]:
        rival = weighed(other.free, other.score, other.squares)
        if rival and not other.converged and finished < _MOST_FINISHED:
            # It may only be on its way down a long valley to the best solution.
            finished += 1
            try:
                end = descend(likelihood, other.free, Stop(iterations, 0.05, 1e-5, [best.free])).fit
            except ModelFailure:
                continue
            rival = weighed(end.free, likelihood.score(end), likelihood.squares(end))
        kept += [rival] if rival else []
    return tuple(kept[:_MOST_RIVALS])


def is_rival(candidate: Rival, known: Sequence[Array], covariance: Array) -> bool:
    """Whether a solution is likely enough to report, and on the flank of no `known` one."""
    apart = all(is_apart(candidate.mean, point, covariance) for point in known)
    return apart and candidate.odds > LEAST_ODDS


def is_apart(one: Array, other: Array, covariance: Array) -> bool:
    return bool(np.any((one - other) ** 2 > DISTINCT**2 * covariance.diagonal()))
