"""Model discrepancy on each stage's increment, in the manner of Kennedy and O'Hagan.

What a stage adds to the structure is what it adds to the model, plus a sum of Gaussian processes.
Drift and gain act on every sensor through the model. The rest act on the best-read curve, and the
other sensors follow it. That is how a quantity that nobody reads learns from those that are read.
"""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from backfem.analysis.forecast import priors
from backfem.analysis.forecast.terms import Factors, Part, Term, increments
from backfem.analysis.forecast.tracks import Track, Works
from backfem.core.data.parameters import Parameters
from backfem.core.protocols.problem import Estimate, History, Problem
from backfem.core.types import Array

_MOST_DRIFTING = 8
_NO_PRIOR = 10.0
_RIDGE = 0.005
"""As a share of the largest singular value."""


def prior_about(parameters: Parameters, free: Array) -> tuple[Array, Array]:
    """The prior as `free` + F·(m + e), for standard normal e: F and m.

    An unknown that has none is given a vague one, or the variance of its range.
    """
    weights, ranges = parameters.prior_weights, parameters.upper - parameters.lower
    sizes = np.maximum(parameters.spread, np.abs(free) * ~parameters.logarithmic)
    flat = np.clip(ranges / 12**0.5, 1e-150, _NO_PRIOR * sizes)
    vague = np.diag(np.where(np.isfinite(parameters.prior_std), 0.0, 1 / flat))
    basis, triangle = np.linalg.qr(np.vstack([weights, vague]))
    return np.linalg.inv(triangle), -basis[: len(weights)].T @ parameters.deviations(free)


def prior_estimate(problem: Problem) -> Estimate | None:
    """The prior in place of a fit, for a staged case that has no readings yet and needs none."""
    data, parameters = problem.data, problem.parameters
    unread = bool(data.observations) and not data.steps_seen
    if not (data.stages and unread and parameters and np.isfinite(parameters.prior_std).all()):
        return None
    factor, _ = prior_about(parameters, parameters.start)
    history = History("stage", (), np.empty((0, len(parameters))))
    return Estimate(parameters.start, factor @ factor.T, history)


def discrepancy_terms(
    tracks: Sequence[Track], parameters: Parameters, free: Array, works: Works
) -> Iterator[Term]:
    schedule = tracks[0].schedule
    drifts = _drift_shapes(tracks, parameters, free)
    gains = {each.name: each.moves[..., None] for each in tracks}
    if steps := schedule.parts("drift", priors.DRIFT, {}):
        yield Term(drifts, steps)
    yield Term(gains, schedule.parts("gain", priors.GAIN, {}))
    lead = max(tracks, key=lambda each: (each.curve is not None, each.used.sum()))
    others = [each for each in tracks if each is not lead]
    runs = {name: np.concatenate([gains[name], drifts[name]], axis=-1) for name in gains}
    links = {each.name: link(runs[lead.name], runs[each.name]) for each in others if each.curve}
    yield from _smooth_terms(lead, 1.0, links)
    for each in others:
        yield from _smooth_terms(each, priors.FOLLOWER, {})
    bulges = {lead.name: lead.bulge} | {name: each @ lead.bulge for name, each in links.items()}
    bulges |= {each.name: priors.FOLLOWER * each.bulge for each in others if not each.curve}
    yield Term(bulges, schedule.parts("bulge", priors.BULGE, _of_sensor(lead)))
    if works.mesh_errors:
        stages = len(schedule.work)
        errors = {each.name: works.mesh_errors[each.name][:stages, :, None] for each in tracks}
        yield Term(errors, [Part(np.ones(stages), priors.MESH)], total=True)


def link(lead: Array, follower: Array) -> Array:
    """How one curve's increments go with another's: (the follower's places, the lead's places).

    It is a ridge regression on the model's own increments (stages, places, runs). For a wall it
    finds that the moment goes with the curvature.
    """
    left, sizes, right = np.linalg.svd(np.hstack(list(lead)), full_matrices=False)
    inverses = sizes / (sizes**2 + (_RIDGE * sizes[0]) ** 2 + 1e-300)
    return (np.hstack(list(follower)) @ right.T * inverses) @ left.T


def _smooth_terms(track: Track, share: float, links: Mapping[str, Array]) -> Iterator[Term]:
    kinds = [("fixed", priors.FIXED, track.fixed * (1.0 if track.curve else priors.POINTS))]
    kinds += [("moving", priors.MOVING, track.curve.moving)] if track.curve else []
    for kind, course, shapes in kinds:
        own = share * track.amplitudes[:, None, None] * shapes
        followers = {name: each @ own for name, each in links.items()}
        parts = track.schedule.parts(kind, course, _of_sensor(track))
        yield Term({track.name: own} | followers, parts)


def _of_sensor(track: Track) -> Factors:
    return {("sensor", track.name): priors.SPREAD_BY_SENSOR}


def _drift_shapes(tracks: Sequence[Track], parameters: Parameters, free: Array) -> dict[str, Array]:
    """An unknown that has drifted acts on later increments alone. Many are cut to a few modes.

    One that is known to better than a factor of two drifts that much less.
    """
    sizes = np.where(parameters.logarithmic, 1.0, np.abs(free))
    sizes = np.minimum(sizes, parameters.spread / np.log(2))
    shapes = {each.name: increments(each.sensor, each.slopes) * sizes for each in tracks}
    if len(free) <= _MOST_DRIFTING:
        return shapes
    rows = [e.reshape(-1, len(free)) / max(np.abs(e).max(), 1e-300) for e in shapes.values()]
    axes = np.linalg.eigh(sum(each.T @ each for each in rows)).eigenvectors[:, -_MOST_DRIFTING:]
    return {name: each @ axes for name, each in shapes.items()}
