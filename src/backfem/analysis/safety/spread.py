"""How the posterior spreads a factor of safety, from its slopes and a few further reductions.

The factor's logarithm is taken as linear in the unknowns, then bent to pass through reductions at
the edge of the posterior: both ways along the steepest direction, and down along each strength,
since a soil that the mechanism misses has no slope until it is weak enough to attract it.
"""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence

import numpy as np

from backfem.core.data.parameters import Parameters
from backfem.core.types import Array
from backfem.inference.posterior import Posterior

_STEP = 1e-6
_NOISE = 0.01  # of the level, from one reduction to another
_WORTH_A_RUN = 0.03  # a change of the level, or of a strength, across half an interval
_LEAST_SPREAD = 2e-3  # of the level: less is the error of its slopes
_UNTESTED = 0.8  # of the prior's spread
_MUCH = 0.2
_MOST_STRENGTHS = 6
_STRENGTH = re.compile(r"(^|\.)(su|su_gradient|cohesion|friction)\b")


def steps(parameters: Parameters, free: Array) -> Array:
    """A small change of each free coordinate, which stays inside the bounds."""
    step = _STEP * np.where(parameters.logarithmic, 1.0, parameters.spread + np.abs(free))
    return np.where(free + step > parameters.upper, -step, step)


def levels_at(
    points: Array, posterior: Posterior, level: float, slopes: Array, run: Callable[[Array], float]
) -> tuple[Array, str]:
    """The level at each point, and what the way in which it falls most rests on.

    `run` gives the level at any point, NaN if unknown, and −inf if the stage cannot stand.
    """
    adverse, fall = slopes, posterior.reach * float(posterior.spread(slopes))
    bends: list[tuple[Array, float]] = []

    def predicted(shifts: Array) -> Array:
        bent = (size * np.maximum(shifts @ along, 0.0) for along, size in bends)
        return sum(bent, level + shifts @ slopes)

    for direction in _directions(posterior, slopes):
        shift = posterior.covariance @ direction / posterior.spread(direction) * posterior.reach
        shift = posterior.parameters.clip(posterior.mean + shift) - posterior.mean
        if direction @ shift <= 0:
            continue
        expected, found = float(predicted(shift)), run(posterior.mean + shift)
        found = min(expected, 0.0) if found == -np.inf else found
        if abs(found - expected) > _NOISE:
            bends.append((direction / (direction @ shift), found - expected))
        if expected - found > max(fall, _NOISE):
            adverse, fall = direction, expected - found
    levels = predicted(points - posterior.mean)
    prior = np.linalg.norm(adverse @ posterior.parameters.spread_factor)
    if prior < _LEAST_SPREAD and levels.std() < _LEAST_SPREAD:
        return levels, "stated values"
    return levels, "readings" if posterior.spread(adverse) < _UNTESTED * prior else "prior"


def stated(shares: Mapping[str, float], unknowns: Sequence[str]) -> tuple[str, ...]:
    """The soils that give much of the resistance, with a strength that is no unknown."""
    sought = {name[: found.start()] for name in unknowns if (found := _STRENGTH.search(name))}
    return tuple(soil for soil, share in shares.items() if share >= _MUCH and soil not in sought)


def _directions(posterior: Posterior, slopes: Array) -> Iterator[Array]:
    if not len(slopes):
        return
    spread, parameters = float(posterior.spread(slopes)), posterior.parameters
    steep = posterior.reach * spread > _WORTH_A_RUN
    yield from [-slopes, slopes] if steep else []
    sizes = np.where(parameters.logarithmic, 1.0, np.abs(posterior.mean) + 1e-12)
    widths = posterior.reach * posterior.std / sizes
    strengths = [k for k in np.argsort(-widths) if _STRENGTH.search(parameters.names[k])]
    for k in strengths[:_MOST_STRENGTHS]:
        covered = steep and posterior.covariance[k] @ slopes > 0.9 * posterior.std[k] * spread
        if widths[k] > _WORTH_A_RUN and not covered:
            yield -np.eye(len(slopes))[k]
