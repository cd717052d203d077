"""What one event says of the unknowns near a point, frequency by frequency."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import fft

from backfem.core.data.observations import Dataset, Observation
from backfem.core.types import Array, Indices
from backfem.inference.misfit import Misfit
from backfem.inference.quadratic import step_within

BLOCKS = 10
"""Frequency blocks, which are taken to err independently."""

_BINS_PER_OCTAVE, _LOWEST_OCTAVE, _BINS = 12, -4, 156
_MOST_LEVERAGE = 0.75
_PERFECT = 1e-5
_FEW_READINGS, _LENT_READINGS, _LENT_SHARE = 50, 2.0, 0.05
"""A short curve can be fitted exactly. It is lent readings whose noise is a share of its size."""


@dataclass(frozen=True)
class Evidence:
    """The readings' Fisher `information` (bins, unknowns, unknowns) and `score` (bins, unknowns).

    Bins are a twelfth of an octave wide, and the same for every event. Errors are not independent,
    so both are already divided by `inflation`, the scatter of the blocks' scores over what the
    information implies. `squares` and `variances` are each sensor's, in the model's units.
    """

    free: Array
    information: Array
    score: Array
    inflation: float
    squares: Array
    variances: Array

    @cached_property
    def total(self) -> tuple[Array, Array]:
        """The information and the score of all bins."""
        return self.information.sum(axis=0), self.score.sum(axis=0)

    def inflated(self, inflation: float) -> "Evidence":
        """With another inflation."""
        share = self.inflation / inflation
        return replace(
            self,
            information=share * self.information,
            score=share * self.score,
            inflation=inflation,
        )

    def chi_square(self, squares: Array) -> float:
        """Of sums of squares near this point."""
        return float(np.sum(squares / self.variances)) / self.inflation


def evidence_at(misfit: Misfit, free: Array, noise: Evidence | None = None) -> Evidence:
    """With the `noise` of other evidence, if that is given. Raises `ModelFailure` as a run does."""
    fit, size = misfit.linearised(free), len(free)
    products, variances = np.zeros((_BINS, size + 1, size + 1)), list[float]()
    for each, vector, slopes in zip(misfit.observations, fit.vectors, fit.slopes, strict=True):
        variances.append(
            noise.variances[len(variances)] if noise else _variance(misfit.data, each, vector)
        )
        bins, rows = _by_frequency(misfit, each, np.column_stack([slopes, vector]))
        numbers, firsts = np.unique(bins, return_index=True)
        for number, part in zip(numbers, np.split(rows, firsts[1:]), strict=True):
            products[number] += (part.conj().T @ part).real / variances[-1]
    information, score = products[:, :-1, :-1], products[:, :-1, -1]
    prior = np.diag(misfit.parameters.spread**-2.0)
    inflation = noise.inflation if noise else _inflation(information, score, prior)
    squares = np.array([vector @ vector for vector in fit.vectors])
    scaled = information / inflation, score / inflation
    return Evidence(free, *scaled, inflation, squares, np.array(variances))


def newton_step(precision: Array, pull: Array, lower: Array, upper: Array) -> Array:
    """The step to the mode of a Gaussian, or the best one inside a box."""
    root = np.linalg.cholesky(precision).T
    return step_within(root, np.linalg.solve(root.T, pull), lower, upper)


def block_matrix(information: Array, prior: Array) -> Array:
    """Ones and zeros (blocks, bins) that gather the bins into blocks of neighbours.

    Blocks of equal width could leave a resonance, and all that is known, in one of them. Blocks of
    equal leverage could be narrower than the errors' correlation. These are half way between.
    """
    leverage = np.einsum("bij,ji->b", information, np.linalg.inv(information.sum(axis=0) + prior))
    telling = leverage > 1e-3 * leverage.max()
    shares = leverage / max(leverage.sum(), 1e-300) + telling / max(telling.sum(), 1)
    blocks = np.minimum((np.cumsum(shares) - shares / 2) * BLOCKS // 2, BLOCKS - 1)
    return (blocks == np.unique(blocks[telling | (not telling.any())])[:, None]).astype(float)


def unabsorbed(parts: Array, whole: Array) -> Array:
    """For each part of the information, the matrix that turns its score into the one that it
    would have in a fit without it. A part that decides a direction alone cannot be checked by
    the others, so its leverage is limited."""
    root = np.linalg.cholesky(whole)
    inverse = np.linalg.inv(root)
    leverage, axes = np.linalg.eigh(inverse @ parts @ inverse.T)
    gains = 1 / (1 - np.clip(leverage, 0, _MOST_LEVERAGE))
    return root @ (axes * gains[:, None]) @ axes.mT @ inverse


def _inflation(information: Array, score: Array, prior: Array) -> float:
    blocks = block_matrix(information, prior)
    parts, total = np.tensordot(blocks, information, 1), information.sum(axis=0)
    inverse = np.linalg.inv(total + prior)
    # What a step to the event's own optimum would remove is no noise.
    left = blocks @ score - parts @ (inverse @ score.sum(axis=0))
    shares = parts @ inverse
    expected = np.trace(shares.sum(axis=0)) - np.einsum("bij,bji->", shares, shares)
    return max(float(np.sum(left @ inverse * left)) / max(expected, 0.3), 1.0)


def _variance(data: Dataset, each: Observation, residuals: Array) -> float:
    size = float(np.nanmean(data.measured[each.name] ** 2))
    lent = _LENT_READINGS * (len(residuals) < _FEW_READINGS and not each.std)
    variance = (residuals @ residuals + lent * _LENT_SHARE**2 * size) / (len(residuals) + lent)
    return max(float(variance), (each.std or 0.0) ** 2, _PERFECT**2 * size, 1e-300)


def _by_frequency(misfit: Misfit, each: Observation, rows: Array) -> tuple[Indices, Array]:
    """Each row's bin, in rising order, and the rows. A record's are those of its spectrum."""
    used, dt = misfit.used[each.name], misfit.data.dt
    if dt:
        samples = np.flatnonzero(used) - used.argmax()
        whole = np.zeros((rows.shape[1], fft.next_fast_len(int(samples[-1]) + 1, real=True)))
        whole[:, samples] = rows.T
        frequencies = fft.rfftfreq(whole.shape[1], dt)
        # Each line stands for its mirror image too.
        rows = fft.rfft(whole, norm="ortho").T * np.sqrt(1 + (frequencies > 0))[:, None]
    else:
        frequencies = each.sensor.at[: len(used)][used]
        order = np.argsort(frequencies, kind="stable")
        frequencies, rows = frequencies[order], rows[order]
    octaves = np.log2(np.maximum(frequencies, 1e-30)) - _LOWEST_OCTAVE
    return np.clip(_BINS_PER_OCTAVE * octaves, 0, _BINS - 1).astype(int), rows
