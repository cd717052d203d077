"""What the filters share: the check for a state-space step, and that step's Jacobians."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from backfem.core.errors import InputError, ModelFailure
from backfem.core.protocols.problem import Problem
from backfem.core.protocols.statespace import Linearised, StateSpace, Steppable
from backfem.core.settings import position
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


def first_space(problem: Problem, kind: str) -> StateSpace:
    """The state space at the first guess. Raises `InputError` unless a filter can start on it."""
    model, parameters = require_steppable(problem, kind), problem.parameters
    assert problem.data.dt is not None
    try:
        guess = parameters.values(parameters.start)
        space = model.state_space(parameters.names, problem.data.dt, guess)
    except ModelFailure as failure:
        mend = 'Check the units of the first guess, or use "ek-wli" or "gauss-newton".'
        raise InputError(str(failure), mend, where="model") from None
    for each in problem.data.fitted:
        position(each.name, space.sensors, "sensor of the state space", "observations")
    return space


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

    def linearise(
        self, state: Array, parameters: Array, drives: Array, loads: Array
    ) -> Iterator[tuple[Array, Array]]:
        step = np.column_stack([state, np.eye(len(state), len(state) + len(parameters))])
        for k, load in enumerate(loads.tolist()):
            if k:
                step = self._central(self.space.step, state, parameters, drives[k - 1])
            yield step, self._central(self.space.observe, step[:, 0], parameters, load)

    def _central(
        self, function: Callable[..., Array], state: Array, parameters: Array, load: Array | float
    ) -> Array:
        point = np.concatenate([state, parameters])
        sizes = np.where(parameters == 0, 1.0, 0.0) if self.sizes is None else self.sizes
        least = np.concatenate([np.full(len(state), _LEAST_STATE), sizes])
        steps = _STEP * np.maximum(np.abs(point), least)
        trials = np.vstack([point, point + np.diag(steps), point - np.diag(steps)])
        outputs = function(trials[:, : len(state)], trials[:, len(state) :], load)
        above, below = np.split(outputs[1:], 2)
        return np.vstack([outputs[0], (above - below) / (2 * steps[:, None])]).T.copy()
