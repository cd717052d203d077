"""Compiled algebra for matrices of a few rows, where a call to LAPACK costs more than the sums."""

import math

from backfem.core.compiling import kernel, sums_part
from backfem.core.types import Array


@sums_part
def finite(sample: Array) -> bool:
    total = 0.0
    for i in range(len(sample)):
        total += sample[i]
    return math.isfinite(total)


@sums_part
def bilinear(matrix: Array, left: Array, right: Array) -> float:
    """uᵀ·M·v, over as many rows and columns as the vectors have."""
    total = 0.0
    for i in range(len(left)):
        for j in range(len(right)):
            total += left[i] * matrix[i, j] * right[j]
    return total


@sums_part
def quadratic(matrix: Array, vector: Array) -> float:
    return bilinear(matrix, vector, vector)


@sums_part
def add_outer(moments: Array, sample: Array, weight: float) -> None:
    for i in range(len(sample)):
        for j in range(len(sample)):
            moments[i, j] += weight * sample[i] * sample[j]


@sums_part
def combine(out: Array, first: Array, weight: float, second: Array) -> None:
    """out = first + weight · second, over as many rows and columns as `out` has."""
    for i in range(len(out)):
        for j in range(len(out)):
            out[i, j] = first[i, j] + weight * second[i, j]


@sums_part
def clear(matrix: Array) -> None:
    for i in range(matrix.shape[0]):
        for j in range(matrix.shape[1]):
            matrix[i, j] = 0.0


@sums_part
def invert(matrix: Array) -> bool:
    """Invert a symmetric matrix in place. False if it is not clearly positive definite."""
    size, diagonal, determinant = len(matrix), 1.0, 1.0
    for k in range(size):
        diagonal *= matrix[k, k]
    for k in range(size):
        pivot = matrix[k, k]
        if not pivot > 0:
            return False
        determinant *= pivot
        matrix[k, k] = 1.0
        for j in range(size):
            matrix[k, j] /= pivot
        for i in range(size):
            if i != k:
                factor, matrix[i, k] = matrix[i, k], 0.0
                for j in range(size):
                    matrix[i, j] -= factor * matrix[k, j]
    return determinant > 1e-11 * diagonal


@sums_part
def cholesky(matrix: Array) -> None:
    """Put the Cholesky factor in the lower triangle. A direction with no variance gets zeros."""
    for i in range(len(matrix)):
        for j in range(i + 1):
            rest = matrix[i, j]
            for k in range(j):
                rest -= matrix[i, k] * matrix[j, k]
            if i == j:
                matrix[i, i] = math.sqrt(rest) if rest > 0 else 0.0
            else:
                matrix[i, j] = rest / matrix[j, j] if matrix[j, j] > 0 else 0.0


@kernel
def _fit(moments: Array, noise: Array, count: float, balance: Array, inverse: Array) -> bool:
    """Least squares from the sums of products of `count` samples, allowing for their `noise`.

    Noise in the regressors would pull plain least squares towards zero, so its share of the sums
    is taken out. `balance` receives minus the parameters and then 1, so that a sample times it is
    the residual. `inverse` receives the inverse of the corrected normal matrix. False if the
    regressors do not stand clear of their noise.
    """
    size, share = len(inverse), 0.0
    balance[size] = 1.0
    for again in range(2):
        if again:
            # No more noise is taken out than the residuals leave room for.
            room = quadratic(moments, balance) / (quadratic(noise, balance) + 1e-300)
            share = min(count, max(room, 0.0))
            combine(inverse, moments, -2 * share, noise)
            if not invert(inverse):
                return False
        combine(inverse, moments, -share, noise)
        if not invert(inverse):
            return False
        for i in range(size):
            balance[i] = 0.0
            for j in range(size):
                balance[i] -= inverse[i, j] * (moments[j, size] - share * noise[j, size])
    return True


fit = _fit.whole
"""Every run calls it both from Python and from compiled code, so one compilation serves both."""


@sums_part
def instrument(
    sample: Array, noise: Array, values: Array, residual: float, variance: float, out: Array
) -> None:
    """The regressors without the part of their noise that is in the residual.

    Used in place of the regressors, these leave a recursive estimate free of bias from the noise.
    """
    size = len(values)
    for i in range(size):
        shared = noise[i, size]
        for j in range(size):
            shared -= noise[i, j] * values[j]
        out[i] = sample[i] - shared * residual / variance
