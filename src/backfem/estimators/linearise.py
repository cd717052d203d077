"""What the filters share: the check for a state-space step, and that step's Jacobians."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from backfem.core.errors import InputError
from backfem.core.problem import Problem
from backfem.core.statespace import Linearised, StateSpace, Steppable
from backfem.core.types import Array

_STEP = 1e-5

# A state at rest has no size to take a share of.
_LEAST_STATE = 1e-4


def require_steppable(problem: Problem, kind: str) -> Steppable:
    """The model, or an error that says why the estimator of this `kind` cannot run on it."""
    if not isinstance(problem.model, Steppable):
        raise InputError(
            f'"{kind}" needs a model with a state-space step, and this model has none',
            'Use "ek-wli" or "gauss-newton", which work on any model.',
            where="estimator.kind",
        )
    if problem.data.dt is None:
        raise InputError(
            f'"{kind}" needs records sampled in time, and these readings are not',
            'Use "ek-wli" or "gauss-newton", which work on any readings.',
            where="estimator.kind",
        )
    return problem.model


def linearised(space: StateSpace, sizes: Array | None = None) -> Linearised:
    """The space's own Jacobians, or else central differences.

    `sizes` are the parameters' typical sizes, which set the step for one that passes near zero.
    """
    return space if isinstance(space, Linearised) else Differences(space, sizes)


@dataclass(frozen=True)
class Differences:
    """Jacobians of any state space, from one call on a batch of shifted states."""

    space: StateSpace
    sizes: Array | None = None

    def step_jacobian(self, state: Array, parameters: Array, drive: Array) -> tuple[Array, Array]:
        return self._central(lambda x, p: self.space.step(x, p, drive), state, parameters)

    def observe_jacobian(self, state: Array, parameters: Array, load: float) -> tuple[Array, Array]:
        return self._central(lambda x, p: self.space.observe(x, p, load), state, parameters)

    def _central(
        self, function: Callable[[Array, Array], Array], state: Array, parameters: Array
    ) -> tuple[Array, Array]:
        point = np.concatenate([state, parameters])
        sizes = np.where(parameters == 0, 1.0, 0.0) if self.sizes is None else self.sizes
        least = np.concatenate([np.full(len(state), _LEAST_STATE), sizes])
        steps = _STEP * np.maximum(np.abs(point), least)
        trials = np.vstack([point, point + np.diag(steps), point - np.diag(steps)])
        outputs = function(trials[:, : len(state)], trials[:, len(state) :])
        above, below = np.split(outputs[1:], 2)
        return outputs[0], (above - below).T / (2 * steps)
