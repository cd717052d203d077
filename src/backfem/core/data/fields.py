"""Random fields: a soil's value that varies in space, through a Karhunen-Loève expansion.

The logarithm of the value is normal, and correlates as exp(−π(d/θ)²) along each axis, where θ is
the scale of fluctuation. The value itself is the geometric mean over the field's box. What varies
about it is a sum of modes, each times a standard normal coefficient.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from backfem.core.errors import InputError
from backfem.core.settings import Settings
from backfem.core.types import Array

MOST_MODES = 120

_KEPT_VARIANCE = 0.98
_NODES_PER_LENGTH, _FEWEST_NODES, _MOST_NODES = 3, 12, 1500

Pair = tuple[float, float]


@dataclass(frozen=True)
class Expansion:
    """The modes of a field of unit variance, by Nyström's method on a grid with these `axes`.

    `mean_std` is the standard deviation of its mean, and `mean_correlations` are that mean's with
    each coefficient.
    """

    axes: tuple[Array, Array]
    lengths: Pair
    weights: Array
    offsets: Array
    mean_std: float
    mean_correlations: Array

    def at(self, points: Array, coefficients: Array) -> Array:
        """What varies at points (n, 2), for coefficients (modes,) or (modes, draws)."""
        across, down = (_kernel(points[:, k], self.axes[k], self.lengths[k]) for k in (0, 1))
        nodal = np.tensordot(across, self.weights @ coefficients, 1)
        return np.einsum("pj,pj...->p...", down, nodal) - self.offsets @ coefficients


class RandomField(Settings):
    """The variation of the value `name`, over a `box` of x and of y. `values` are the coefficients.

    `scales` are the standard deviation of the logarithm, then θ along x and y. A θ of 0 along x
    stands for a field that varies with y alone.
    """

    name: str
    scales: tuple[float, float, float]
    box: tuple[Pair, Pair]
    values: dict[str, float]

    @property
    def expansion(self) -> Expansion:
        return expansion(self.box, self.scales[1:])

    def factors(self, points: Array) -> Array:
        """What the value is multiplied by at each point."""
        coefficients = np.array(list(self.values.values()))
        return np.exp(self.scales[0] * self.expansion.at(points, coefficients))


@lru_cache(maxsize=32)
def expansion(box: tuple[Pair, Pair], lengths: Pair) -> Expansion:
    """Enough modes for 98 % of what varies. Raises `InputError` if that takes too many."""
    spans = [
        (high - low) / length if length else 0.0
        for (low, high), length in zip(box, lengths, strict=True)
    ]
    counts = [max(int(_NODES_PER_LENGTH * span), _FEWEST_NODES) if span else 1 for span in spans]
    too_fine = InputError(
        f"so short a length needs over {MOST_MODES} modes in this soil", "Give a longer one."
    )
    if counts[0] * counts[1] > _MOST_NODES:
        raise too_fine
    x, y = (
        low + (high - low) * (np.arange(n) + 0.5) / n
        for (low, high), n in zip(box, counts, strict=True)
    )
    covariance = np.kron(_kernel(x, x, lengths[0]), _kernel(y, y, lengths[1]))
    with_mean = covariance.mean(axis=0)
    mean_variance = float(with_mean.mean())
    variances, modes = np.linalg.eigh(covariance - with_mean - with_mean[:, None] + mean_variance)
    variances, modes = variances[::-1].clip(min=1e-12), modes[:, ::-1]
    count = int(np.searchsorted(np.cumsum(variances), _KEPT_VARIANCE * variances.sum())) + 1
    if count > MOST_MODES:
        raise too_fine
    # An eigenvector's sign is arbitrary, and a result must not depend on it.
    signs = np.where(np.cos(np.arange(len(modes))) @ modes[:, :count] < 0, -1.0, 1.0)
    weights = modes[:, :count] * signs / np.sqrt(variances[:count])
    weights -= weights.mean(axis=0)
    offsets, mean_std = with_mean @ weights, mean_variance**0.5
    return Expansion(
        (x, y), lengths, weights.reshape(*counts, -1), offsets, mean_std, offsets / mean_std
    )


def _kernel(one: Array, other: Array, length: float) -> Array:
    return np.exp(-np.pi * (np.subtract.outer(one, other) / (length or np.inf)) ** 2)
