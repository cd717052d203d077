"""The evidence for a model: the probability of the readings, with its unknowns integrated out.

To be compared between models it needs one family of noise for all of them. Each sensor's errors are
first-order autoregressive, from place to place and from stage to stage, with the correlations and
the size that make the evidence largest. The integral over the unknowns is Laplace's.
"""

import hashlib
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
from scipy.special import log_ndtr

from backfem.core.data.parameters import Parameters
from backfem.core.types import Array, Mask
from backfem.inference.covariance import prior_information
from backfem.inference.likelihood import Likelihood
from backfem.inference.misfit import Residuals
from backfem.inference.noise.models import reweighted

_ALONG = (0.0, 0.3, 0.6, 0.8, 0.9, 0.96, 0.99)
_BETWEEN_STAGES = (0.0, 0.5, 0.8, 0.95)
_ROUNDS = 6
_MOST_UNKNOWNS = 300


@dataclass(frozen=True)
class _Candidates:
    """For each noise model of one sensor: the whitened [slopes | residuals]' sums of products, and
    the log determinant of the whitening. The noise is no less than `least`."""

    grams: Array
    determinants: Array
    count: int
    least: float


def evidence(likelihood: Likelihood, fit: Residuals, gain: float | None) -> dict[str, Any] | None:
    """Its `log`, and a digest of the `readings` that it is of. None without proper priors.

    `gain` is what samples add to the log of Laplace's integral, if there are any.
    """
    misfit, parameters = likelihood.misfit, likelihood.misfit.parameters
    if not parameters.proper or len(parameters) > _MOST_UNKNOWNS:
        return None
    fit = reweighted(fit, likelihood.white_at(fit).weights)
    sensors = [_candidates(likelihood, fit, index) for index in range(len(misfit.counts))]
    effects = sum(each.grams[0].diagonal()[:-1] / each.least**2 for each in sensors)
    prior = np.zeros((len(fit.free) + 1,) * 2)
    away = parameters.deviations(fit.free)
    prior[:-1, :-1], prior[-1, -1] = prior_information(parameters, np.asarray(effects)), away @ away
    prior[-1, :-1] = prior[:-1, -1] = -away @ parameters.prior_weights
    value, total = _maximised(sensors, prior)
    if gain is None:
        std = np.sqrt(np.linalg.inv(total[:-1, :-1]).diagonal())
        centre = fit.free + np.linalg.solve(total[:-1, :-1], total[:-1, -1])
        gain = float(_log_inside(parameters, centre, std).sum())
    readings = hashlib.sha256(repr(misfit.data.band).encode())
    for each in sorted(each.astype(np.float32).tobytes() for each in misfit.measured):
        readings.update(each)
    value += gain + _prior_height(parameters)
    return {"log": value, "readings": readings.hexdigest()[:16]} if np.isfinite(value) else None


def _maximised(sensors: list[_Candidates], prior: Array) -> tuple[float, Array]:
    """The log integral, and the sums of products, once each sensor in turn has chosen its noise."""
    levels = [
        np.full(len(each.grams), max(np.sqrt(each.grams[0, -1, -1] / each.count), each.least))
        for each in sensors
    ]
    parts = [each.grams[0] / level[0] ** 2 for each, level in zip(sensors, levels, strict=True)]
    heights, integral = [0.0] * len(sensors), 0.0
    for _, (index, each) in product(range(_ROUNDS), enumerate(sensors)):
        others = prior + sum(part for k, part in enumerate(parts) if k != index)
        inverses = np.linalg.inv(
            (others + each.grams / levels[index][:, None, None] ** 2)[:, :-1, :-1]
        )
        pulls = others[:-1, -1] + each.grams[:, :-1, -1] / levels[index][:, None] ** 2
        mixes = np.column_stack([-np.einsum("kab,kb->ka", inverses, pulls), np.ones(len(pulls))])
        # MacKay's update: what the step leaves, over the readings that it does not use up.
        squares = np.einsum("ka,kab,kb->k", mixes, each.grams, mixes).clip(min=0)
        used_up = np.einsum("kab,kab->k", inverses, each.grams[:, :-1, :-1]) / levels[index] ** 2
        levels[index] = np.sqrt(squares / np.maximum(each.count - used_up, 0.1)).clip(
            min=each.least
        )
        own = each.grams / levels[index][:, None, None] ** 2
        normalisers = each.determinants - each.count * np.log(np.sqrt(2 * np.pi) * levels[index])
        integrals = _log_integral(others + own)
        best = int(np.argmax(normalisers + integrals))
        parts[index], heights[index], integral = own[best], normalisers[best], integrals[best]
    return float(sum(heights) + integral), prior + sum(parts)


def _log_integral(grams: Array) -> Array:
    """Of exp(−chi-square / 2) over all steps of the unknowns."""
    information, pulls = grams[:, :-1, :-1], grams[:, :-1, -1:]
    least = grams[:, -1, -1] - (pulls.mT @ np.linalg.solve(information, pulls))[:, 0, 0]
    return -(least + np.linalg.slogdet(information / (2 * np.pi)).logabsdet) / 2


def _candidates(likelihood: Likelihood, fit: Residuals, index: int) -> _Candidates:
    misfit, sensor = likelihood.misfit, likelihood.misfit.observations[index]
    used = np.atleast_2d(misfit.used[sensor.name])
    table = np.zeros((*used.shape, len(fit.free) + 1))
    table[used] = np.column_stack([fit.slopes[index], fit.vectors[index]])
    if band := misfit.data.filter:
        # Samples that are closer than the band allows say nothing new.
        step = max(int(0.5 / band.high / band.dt), 1)
        table, used = table[:, ::step], used[:, ::step]
    along = (0.0,) if sensor.white else _ALONG
    between = (0.0,) if sensor.white or len(used) == 1 else _BETWEEN_STAGES
    grams, determinants = [], []
    for one, other in product(along, between):
        rows, first = _innovations(table.swapaxes(0, 1), used.T, one)
        rows, second = _innovations(rows.swapaxes(0, 1), used, other)
        grams.append(rows[used].T @ rows[used])
        determinants.append(first + second)
    # A stated noise is a floor: residuals that pass it are the model's error, and count as noise.
    least = (sensor.std or 0.0) * np.sqrt(likelihood.size.share)
    least = least or 1e-7 * (misfit.levels[index] or 1.0)
    return _Candidates(np.array(grams), np.array(determinants), int(used.sum()), least)


def _innovations(table: Array, used: Mask, memory: float) -> tuple[Array, float]:
    """What each cell adds to the one before it along the first axis, and the log determinant."""
    follows, scale = used[1:] & used[:-1], (1 - memory**2) ** -0.5
    new = table.copy()
    new[1:][follows] = scale * (table[1:] - memory * table[:-1])[follows]
    return new, float(follows.sum() * np.log(scale))


def _prior_height(parameters: Parameters) -> float:
    """The log of the prior's density at its centre, where it is cut off at the bounds."""
    normal, widths = np.isfinite(parameters.prior_std), parameters.upper - parameters.lower
    weights = parameters.prior_weights[np.ix_(normal, normal)] / np.sqrt(2 * np.pi)
    inside = _log_inside(parameters, parameters.centre, parameters.spread)[normal]
    return float(
        np.linalg.slogdet(weights).logabsdet - inside.sum() - np.log(widths[~normal]).sum()
    )


def _log_inside(parameters: Parameters, centre: Array, std: Array) -> Array:
    """The log probability that each of these normals lies within its bounds."""
    low, high = (parameters.lower - centre) / std, (parameters.upper - centre) / std
    # Only the lower tail keeps its digits.
    low, high = np.where(low > 0, -high, low), np.where(low > 0, -low, high)
    return log_ndtr(high) + np.log(-np.expm1(log_ndtr(low) - log_ndtr(high)) + 1e-300)
