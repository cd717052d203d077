"""The last step when part of the input is unmeasured: the most probable unknowns and noise.

Fisher's scoring climbs the likelihood of the filter's innovations. With few sensors that has
several peaks, so further climbs start from the prior. All take their steps together, since a pass
of many filters costs little more than a pass of one.
"""

import math
from dataclasses import replace

import numpy as np

from backfem.core.errors import ModelFailure
from backfem.core.protocols.problem import Estimate, Rival
from backfem.core.types import Array
from backfem.estimators.gaussian_closure.likelihood import Likelihood, Score
from backfem.execution.runner import Runner
from backfem.inference.multistart import Search, Solution, multistart, spread_starts
from backfem.inference.rivals import is_apart, is_rival
from backfem.inference.settings import FitSettings
from backfem.inference.thresholds import ARRIVED

_MOST_HALVINGS = 6

# Besides the filter's own estimate there are two starts for each unknown, up to this many, and
# within so many of the prior's standard deviations.
_MOST_STARTS, _REACH = 12, 2.0

# Twice the gain in log probability that the next step promises: it is then 0.1 std long.
_SETTLED = 0.01

# Climbs from the prior take the coarsest quadrature, and at most this many passes.
_SCOUTING_POINTS = 8
_SCOUTING_PASSES = 25

# One that ends this far below the best, in log probability, is not worth finishing.
_HOPELESS = 15.0


class _Top:
    """Where a climb has got to, its next step, and twice the gain that this promises."""

    def __init__(self, likelihood: Likelihood, score: Score) -> None:
        lower, upper, longest = likelihood.box
        free = np.where(score.slopes < 0, score.point > lower, score.point < upper)
        step = np.zeros(len(free))
        step[free] = _inverse(score.information[free][:, free]) @ score.slopes[free]
        self.score, self.covariance = score, _inverse(score.information)
        self.promise = float(step @ score.slopes)
        self.step = step / max(1.0, np.abs(step / longest).max())


def highest_peak(
    likelihood: Likelihood, filtered: Estimate, settings: FitSettings, runner: Runner
) -> tuple[Estimate, Array]:
    """Climb from the filter's estimate and from the prior. Each sensor's variance comes too."""
    parameters, most = likelihood.closure.parameters, settings.max_iterations
    count = len(parameters)
    tops: dict[int, _Top] = {}

    def climbs(starts: list[tuple[int, Array]], found: Search) -> list[Solution]:
        points = {origin: likelihood.point_at(free) for origin, free in starts}
        if found.solutions:
            points = _scouted(likelihood, tops[0], points, min(most, _SCOUTING_PASSES), runner)
        new = _climb_all(likelihood, points, most, runner)
        tops.update(new)
        if not tops:
            raise ModelFailure("the closure filter blew up in the last step")
        return [
            Solution(
                origin,
                (top.score.point[:count],),
                -2 * top.score.value,
                np.empty(0),
                bool(top.promise < ARRIVED),
            )
            for origin, top in new.items()
        ]

    def rounds(found: Search) -> tuple[int, list[Array]]:
        more = (settings.starts or min(2 * count, _MOST_STARTS) + 1) - found.starts
        if not (more and count):
            return 0, []
        generator = np.random.default_rng(settings.seed)
        return more, list(spread_starts(parameters, more, parameters.start, _REACH, generator))

    best, *others = multistart(parameters, [filtered.mean], climbs, rounds).solutions
    covariance = tops[best.origin].covariance[:count, :count]
    rivals: list[Rival] = []
    for other in others:
        loss = max(other.score - best.score, 0.0) / 2
        misfit = math.exp(min(loss / np.isfinite(likelihood.record.readings).sum(), 100.0))
        rival = Rival(other.free, misfit, math.exp(-loss))
        if is_rival(rival, [best.free, *(each.mean for each in rivals)], covariance):
            rivals.append(rival)
    noise = likelihood.noise_at(tops[best.origin].score.point[None])[0]
    peak = Estimate(best.free, covariance, filtered.history, best.converged, rivals=tuple(rivals))
    return peak, noise


def _scouted(
    likelihood: Likelihood, first: _Top, points: dict[int, Array], most_passes: int, runner: Runner
) -> dict[int, Array]:
    """The ends of rough climbs that are worth finishing: high, and on no higher one's flank."""
    count, own = len(likelihood.closure.parameters), first.score.point
    rough = replace(likelihood, closure=replace(likelihood.closure, points=_SCOUTING_POINTS))
    points = {0: own} | {k: np.append(each[:count], own[count:]) for k, each in points.items()}
    scouts = _climb_all(rough, points, most_passes, runner)
    least = max((each.score.value for each in scouts.values()), default=0.0) - _HOPELESS
    kept = {0: first}
    for origin, top in sorted(scouts.items(), key=lambda pair: -pair[1].score.value):
        free = top.score.point[:count]
        peaks = ((k.score.point[:count], k.covariance[:count, :count]) for k in kept.values())
        if origin and top.score.value > least and all(is_apart(free, *peak) for peak in peaks):
            kept[origin] = top
    return {origin: top.score.point for origin, top in kept.items() if origin}


def _climb_all(
    likelihood: Likelihood, points: dict[int, Array], most_passes: int, runner: Runner
) -> dict[int, _Top]:
    """The ends of the climbs, but for those that start where the filter blows up."""
    tops: dict[int, _Top] = {}
    trials, halvings = dict(points), dict.fromkeys(points, 0)
    for count in range(1, most_passes + 2):
        if not trials:
            break
        runner.report(f"Fitting the innovations, step {count}")
        scores = likelihood.scores(np.array(list(trials.values())))
        for k, score in zip(list(trials), scores, strict=True):
            halvings[k] += 1
            if score and (k not in tops or score.value > tops[k].score.value):
                tops[k], halvings[k] = _Top(likelihood, score), 0
            if k in tops and tops[k].promise >= _SETTLED and halvings[k] < _MOST_HALVINGS:
                trial = tops[k].score.point + tops[k].step / 2 ** halvings[k]
                trials[k] = np.clip(trial, *likelihood.box[:2])
            else:
                del trials[k]
    return tops


def _inverse(information: Array) -> Array:
    scale = np.outer(*[np.diag(information) ** -0.5] * 2)
    return np.linalg.inv(information * scale + 1e-14 * np.eye(len(scale))) * scale
