"""What both forms of the Monte Carlo filter are told, start from, and write."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from backfem.core.data.parameters import Parameters
from backfem.core.types import Array
from backfem.estimators.tracking.particle.noise_laws import NoiseLaw
from backfem.estimators.tracking.stepping import forgetting_column, size_column
from backfem.inference.prior import prior_quantiles


@dataclass(frozen=True)
class Design:
    """`forgetting` is β, and 0 in the plain filter."""

    particles: int
    noise: NoiseLaw
    process_noise: NoiseLaw
    forgetting: float
    seed: int


def prior_draws(parameters: Parameters, count: int, generator: np.random.Generator) -> Array:
    """Free coordinates (count, unknowns) from the prior within the bounds, one in each stratum."""
    strata = np.tile(np.arange(count) + 0.5, (len(parameters), 1)) / count
    return prior_quantiles(parameters, generator.permuted(strata, axis=1).T)


def particle_columns(
    name: str, unknowns: Sequence[str], median: Array, mode: Array, health: Array
) -> dict[str, Array]:
    """The columns that a particle filter adds to a history."""
    columns = {}
    for k, unknown in enumerate(unknowns):
        columns[f"{unknown} median"], columns[f"{unknown} mode"] = median[:, k], mode[:, k]
    columns[size_column(name)], columns[forgetting_column(name)] = health.T
    return columns
