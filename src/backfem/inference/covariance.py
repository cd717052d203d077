"""The covariance of a fit to all readings, allowing for correlated residuals.

With A the information of readings and prior under white noise, and B the real covariance of
their pull on the estimate, the estimate's covariance is the sandwich A⁻¹·B·A⁻¹.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import fft
from scipy.special import chdtri

from backfem.core.data.observations import Excitation
from backfem.core.data.parameters import Parameters
from backfem.core.diagnostics import CHANCE
from backfem.core.types import Array
from backfem.inference.likelihood import Likelihood
from backfem.inference.misfit import Residuals
from backfem.inference.noise.input_record import input_scatter
from backfem.inference.noise.models import Correlated, reweighted
from backfem.inference.noise.records import Records, band_width, record_scatter
from backfem.inference.noise.tables import SensorBlock, table_scatter
from backfem.inference.square_root import triangle_of

_LONGEST_TABLE = 400
_MOST_PLACES = 1500
_FAINTEST = 1e-5
"""Readings that see a direction less than this, beside the prior, say nothing of it."""
_UNSEEN = 1e6
"""An unknown with no prior that the data cannot see is given this many times its own size."""


@dataclass(frozen=True)
class Uncertainty:
    """`covariance` is that of the fit as it was weighed, and `model` the noise that it showed.

    A fit under that model has the `posterior_covariance`, which is less where the prior counts.
    `noise` is the white noise that would leave each sensor's residuals, and `inflation` how many
    times larger the variances are than the weights of the fit imply.
    """

    covariance: Array
    freedom: float
    noise: Array
    inflation: float
    model: Correlated
    posterior_covariance: Array


def uncertainty(
    likelihood: Likelihood, fit: Residuals, excitation: Excitation | None = None
) -> Uncertainty:
    """The sandwich covariance at a minimum. It allows for noise in the `excitation`, if given."""
    sandwich, misfit = _Sandwich(likelihood, fit), likelihood.misfit
    white, tables, records = [], [], []
    for index, each in enumerate(misfit.observations):
        used = misfit.used[each.name]
        short = used.ndim == 1 and misfit.counts[index] <= _LONGEST_TABLE and not misfit.data.filter
        if each.white:
            white.append(index)
        elif short or (used.ndim == 2 and used.shape[1] <= _MOST_PLACES):
            tables.append(index)
        else:
            records.append(index)
    scatter = np.zeros_like(sandwich.prior)
    for index in white:
        scatter += sandwich.white_scatter(index)
    for index in tables:
        scatter += sandwich.table_scatter(index)
    freedom = sandwich.freedom(white)
    if records:
        scatter += sandwich.record_scatter(records, excitation)
        freedom = min(freedom, 2.0 * band_width(int(misfit.counts[records].max())))
    inflation = float(np.trace(scatter) / max(np.trace(sum(sandwich.own)), 1e-300))
    model, information = sandwich.noise_model(scatter, inflation, freedom)
    plain, posterior = (
        sandwich.covariance(inner)
        for inner in (scatter + sandwich.prior, np.linalg.inv(information + sandwich.prior))
    )
    return Uncertainty(plain, freedom, sandwich.observed, inflation, model, posterior)


def prior_information(parameters: Parameters, effects: Array) -> Array:
    """The inverse of the prior's covariance, kept just above zero where there is no prior.

    `effects` is the diagonal of the readings' information.
    """
    root = _prior_root(parameters, effects)
    return root.T @ root


def _prior_root(parameters: Parameters, effects: Array) -> Array:
    """A first guess of 0 gives no size, so the readings' own information sets one too."""
    least = (_UNSEEN * parameters.spread) ** -2.0
    least = np.where(effects > 0, np.minimum(least, _UNSEEN**-3 * effects), least)
    return parameters.prior_weights + np.diag(np.sqrt(least) * np.isinf(parameters.prior_std))


class _Sandwich:
    """The parts of the sandwich, in coordinates in which A is the identity.

    `turn` leads from those to the free coordinates.
    """

    def __init__(self, likelihood: Likelihood, fit: Residuals) -> None:
        self._misfit, self._size = likelihood.misfit, likelihood.size
        self._white, parameters = likelihood.white_at(fit), likelihood.misfit.parameters
        self._raw, self._levels = fit, self._white.levels
        self._fit = fit = reweighted(fit, self._white.weights)
        rows = fit.weighted(self._levels)[:, :-1]
        prior = _prior_root(parameters, np.sum(rows**2, axis=0))
        self.turn = np.linalg.inv(triangle_of(np.vstack([rows, prior])))
        self.prior = (prior @ self.turn).T @ (prior @ self.turn)
        self._rows = fit.factors[:, :, :-1] @ self.turn / self._levels[:, None, None]
        self.own = [each.T @ each for each in self._rows]
        pull = np.einsum("sru,sr->u", self._rows, fit.factors[:, :, -1] / self._levels[:, None])
        pull -= parameters.deviations(fit.free) @ parameters.prior_weights @ self.turn
        self._to_optimum = self.turn @ pull
        self._leverage = np.array([np.trace(each) for each in self.own])
        self.observed = self._size.observed(fit.squares, self._leverage)
        self._lent, self._lent_variance = self._size.lent(fit.squares, self._leverage)
        left = self._size.share * self._misfit.counts - self._leverage
        self._left = np.maximum(left, 0.1) + self._lent

    def covariance(self, inner: Array) -> Array:
        covariance = self.turn @ inner @ self.turn.T
        return (covariance + covariance.T) / 2

    def noise_model(
        self, scatter: Array, inflation: float, freedom: float
    ) -> tuple[Correlated, Array]:
        """The noise model whose pull has this scatter, and the readings' information under it."""
        _, strengths, axes = np.linalg.svd(np.vstack(list(self._rows)), full_matrices=False)
        seen = strengths > _FAINTEST
        shrink, grow = axes[seen].T / strengths[seen], axes[seen].T * strengths[seen]
        variances, mixes = np.linalg.eigh(shrink.T @ scatter @ shrink)
        variances = np.maximum(variances, _FAINTEST**2 * max(inflation, _FAINTEST**2))
        shapes = self._white.whiten(self._raw.slopes) @ (self.turn @ shrink @ mixes)
        residuals = self._white.whiten(self._raw.vectors)
        left = np.sum((residuals - shapes @ (residuals @ shapes)) ** 2)
        # A bend of the model looks more like its slopes than like white noise.
        rest = max(inflation, min(1.0, left / len(residuals)), _FAINTEST**4)
        leverage = float(self._leverage.sum())
        model = Correlated(self._white, shapes, variances, rest, freedom, left / rest, leverage)
        return model, (grow @ mixes / variances) @ (grow @ mixes).T

    def freedom(self, sensors: Sequence[int]) -> float:
        """The degrees of freedom of the noise estimated for these sensors (Satterthwaite)."""
        unstated = [index for index in sensors if self._size.unstated[index]]
        doubt = np.sum(self._leverage[unstated] ** 2 / self._left[unstated])
        return max(float(self._leverage.sum() ** 2 / doubt), 1.0) if doubt else np.inf

    def white_scatter(self, index: int) -> Array:
        """Independent noise of the stated size, unless the residuals rule that size out."""
        stated, observed, left = self._size.stated[index], self.observed[index], self._left[index]
        believed = observed**2 <= stated**2 * chdtri(left, CHANCE) / left
        variance = ((stated if believed else observed) / self._levels[index]) ** 2
        band = self._misfit.data.filter
        if not band:
            return variance * self.own[index]
        # The noise has passed through the filter, and is no longer white.
        slopes = self._slopes(index)
        gain = band.gain(fft.rfftfreq(len(slopes), band.dt))
        filtered = fft.irfft(fft.rfft(slopes, axis=0) * gain[:, None], len(slopes), axis=0)
        return variance * filtered.T @ filtered

    def table_scatter(self, index: int) -> Array:
        observation = self._misfit.observations[index]
        used = self._misfit.used[observation.name]
        places = observation.sensor.at
        if used.ndim == 1 or len(places) != used.shape[1]:
            # Rows are neighbours in the order in which they were read.
            used = np.atleast_2d(used)
            places = np.arange(used.shape[1], dtype=float)
        level, stated = self._levels[index], not self._size.unstated[index]
        # A stated noise is the unit of the block's own scale.
        unit = self._size.stated[index] if stated else level
        block = SensorBlock(
            used,
            places,
            self._residuals(index) / unit,
            self._slopes(index) * level / unit,
            stated,
            self.observed[index] / unit,
            (self._lent[index], self._lent_variance[index] / unit**2),
            None if observation.reference is None else places[observation.reference],
        )
        others = self.prior + sum(own for k, own in enumerate(self.own) if k != index)
        return table_scatter(block, others) * (unit / level) ** 4

    def _residuals(self, index: int) -> Array:
        """What a descent has left undone, or a bound, would pass for a vast smooth error."""
        return self._fit.vectors[index] - self._fit.slopes[index] @ self._to_optimum

    def _slopes(self, index: int) -> Array:
        return self._fit.slopes[index] @ (self.turn / self._levels[index])

    def record_scatter(self, sensors: Sequence[int], excitation: Excitation | None) -> Array:
        masks = [self._misfit.used[self._misfit.observations[k].name].ravel() for k in sensors]
        first = min(int(np.argmax(mask)) for mask in masks)
        samples = max(len(mask) for mask in masks) - first
        residuals, computed = np.zeros((2, samples, len(sensors)))
        slopes = np.zeros((samples, len(sensors), len(self.prior)))
        for column, (index, mask) in enumerate(zip(sensors, masks, strict=True)):
            rows, level = np.flatnonzero(mask) - first, self._levels[index]
            residuals[rows, column] = self._residuals(index) / level
            computed[rows, column] = (
                self._misfit.measured[index] - self._raw.vectors[index]
            ) / level
            slopes[rows, column] = self._slopes(index)
        present = self._misfit.counts[list(sensors)] / samples
        records = Records(residuals, slopes, present, self.prior)
        driving = excitation.samples[first : first + samples] if excitation else np.empty(0)
        scatter = record_scatter(records)
        return (
            scatter + input_scatter(records, computed, driving)
            if len(driving) == samples
            else scatter
        )
