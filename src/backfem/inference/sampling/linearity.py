"""The check of a linear posterior: true runs at the ends of its intervals."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from backfem.inference.likelihood import Likelihood
from backfem.inference.misfit import Residuals
from backfem.inference.posterior import Posterior
from backfem.inference.thresholds import BENT, TAIL

_SECONDS = 0.3
_FEWEST, _MOST = 2, 20
"""How many unknowns are probed, the widest first."""


@dataclass(frozen=True)
class Linearity:
    """`bend` is the largest error of the linear posterior at a probe, in its half-widths.

    `skew` is what is left of it once the other unknowns adjust, and so about the error in the end
    of the interval of `worst`. The posterior is `cut` if a probe meets a bound, or has no answer.
    """

    bend: float
    skew: float
    worst: str
    cut: bool

    @property
    def holds(self) -> bool:
        return self.bend < BENT and not self.cut


def linearity(likelihood: Likelihood, fit: Residuals, posterior: Posterior) -> Linearity:
    """Compare the root of the rise in chi-square with the linear one, as a profile t plot does."""
    noise, parameters, reach = likelihood.correlated, posterior.parameters, -ndtri(TAIL)
    assert noise is not None
    runner = likelihood.misfit.sensitivities.runner
    count = min(int(np.clip(_SECONDS / 2 / runner.cost, _FEWEST, _MOST)), runner.spare / 2)
    widest = np.argsort(-posterior.std / parameters.spread, kind="stable")[: int(count)]
    indices = np.repeat(widest[posterior.std[widest] > 0], 2)
    sides = reach * np.resize([1.0, -1.0], len(indices))
    probes = fit.free + sides[:, None] * posterior.towards(indices)
    inside = np.all(probes == parameters.clip(probes), axis=1)
    # The prior counts as further readings.
    slopes = np.vstack([noise.whiten(fit.slopes), parameters.prior_weights])
    centre = np.append(noise.whiten(fit.vectors), -parameters.deviations(fit.free))
    bend, skew, worst, cut = 0.0, 0.0, "", not inside.all()
    for index, run in zip(indices[inside], likelihood.misfit.at_each(probes[inside]), strict=True):
        if run is None or np.isinf(noise.chi_square(run)):
            cut = True
            continue
        true = np.append(noise.whiten(run.vectors), -parameters.deviations(run.free))
        pair = np.column_stack([true, centre - slopes @ (run.free - fit.free)])
        pulls = slopes.T @ pair
        moves = posterior.covariance @ pulls
        regained = np.sum(pulls * moves, axis=0) - (moves[index] / posterior.std[index]) ** 2
        squares = np.sum(pair**2, axis=0)
        rises = reach**2 + np.array([squares, squares - regained]) @ [1, -1]
        straight, adjusted = np.abs(np.sqrt(rises.clip(min=0)) / reach - 1).tolist()
        bend = max(bend, straight, adjusted)
        skew, worst = max((skew, worst), (adjusted, parameters.names[index]))
    return Linearity(bend, skew, worst, cut)
