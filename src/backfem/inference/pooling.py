"""Fits the site's values and every event's own together (Lindstrom and Bates 1990)."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from backfem.core.data.observations import Dataset
from backfem.core.data.parameters import Parameters
from backfem.core.errors import ModelFailure
from backfem.core.protocols.problem import Estimate
from backfem.core.types import Array
from backfem.execution.runner import Runner
from backfem.inference.evidence import Evidence, evidence_at
from backfem.inference.misfit import Misfit
from backfem.inference.random_effects import MixedModel
from backfem.inference.sensitivities import Sensitivities

_ADAPTING = 12
"""The noise, the scatter and the prior's weight are found anew in so many steps, then held."""
_ARRIVED, _STALLED = 0.01, 1.0
"""What a further step promises, in chi-square for each event."""
_SHORTENINGS = 6
_FAR_BETTER = 0.6
_FIRST_SCATTER = 0.1
"""As a share of the prior's spread. It stays so in a direction that only one event can see."""


@dataclass(frozen=True)
class Member:
    """One event's readings, with `parameters` that ask for it. No site's curve `varies`."""

    data: Dataset
    parameters: Parameters
    method: str
    varies: bool

    def misfit(self, runner: Runner) -> Misfit:
        return Misfit(self.data, Sensitivities(runner, self.parameters, self.method))


@dataclass(frozen=True)
class Pooled:
    """Where a fit ended, and the site's values after each of its steps."""

    model: MixedModel
    path: tuple[Array, ...]
    converged: bool


@dataclass(frozen=True)
class EventFit:
    """The `estimate` of the `site`, and each event's `own` fit by its number."""

    estimate: Estimate
    site: MixedModel
    own: Mapping[int, MixedModel]


def together(
    iterations: int,
    start: Array,
    runner: Runner,
    members: Sequence[Member],
    own: Sequence[MixedModel | None] = (),
) -> Pooled:
    """The fit to these events. One that is alone has no values but the site's.

    An event begins at its `own` fit only if that is far better than the site's `start`. Otherwise
    the differences between shallow local minima would pass for scatter.
    """
    varies, parameters = np.array([each.varies for each in members]), members[0].parameters
    varies &= varies.sum() > 1
    evidence = runner.spread(_evidence, [(each, start, None) for each in members], 1)
    for index, alone in enumerate(own):
        if alone and varies[index]:
            shares = alone.evidence[0].variances / evidence[index].variances
            if np.exp(np.log(shares).mean()) < _FAR_BETTER:
                evidence[index] = alone.evidence[0]
    offsets = np.array([each.free for each in evidence]) - start
    scatter = np.diag((_FIRST_SCATTER * parameters.spread) ** 2) + offsets.T @ offsets / len(
        offsets
    )
    model = MixedModel(parameters, evidence, varies, start, scatter * varies.any())
    return _descend(runner, members, model, iterations)


def each_alone(
    iterations: int, start: Array, runner: Runner, members: Sequence[Member]
) -> list[MixedModel | None]:
    """Each event's own fit, or None where the model has no answer."""
    return runner.spread(partial(_alone, iterations, start), members, len(start))


def _alone(iterations: int, start: Array, runner: Runner, member: Member) -> MixedModel | None:
    try:
        return together(iterations, start, runner, [member]).model
    except ModelFailure:
        return None


def _descend(
    runner: Runner, members: Sequence[Member], model: MixedModel, iterations: int
) -> Pooled:
    """Gauss-Newton steps in all the values at once, shortened until they help."""
    path, share = [model.mean], 1.0
    for iteration in range(iterations):
        if iteration < _ADAPTING and model.varies.any():
            model = model.with_alike_inflation().with_scatter().with_tempering()
        held = model.evidence if iteration + 1 >= _ADAPTING else [None] * len(members)
        step, steps, gain = model.steps()
        if gain < _ARRIVED * len(members) and iteration:
            return Pooled(model, tuple(path), True)
        share = min(2 * share, 1 / max(1.0, np.abs(steps / model.parameters.spread).max()))
        for failures in range(_SHORTENINGS):
            points, mean = (
                model.parameters.clip(model.points + share * steps),
                model.mean + share * step,
            )
            # Once a step has failed, the next is tried before its sensitivities are paid for.
            if not failures or _better(
                runner, model, mean, _moved, zip(members, points, model.evidence, strict=True)
            ):
                trial = _better(
                    runner, model, mean, _evidence, zip(members, points, held, strict=True)
                )
                if trial:
                    break
            share /= 3
        else:
            return Pooled(model, tuple(path), gain < _STALLED * len(members))
        model = trial
        path.append(model.mean)
    return Pooled(model, tuple(path), model.steps()[2] < _STALLED * len(members))


def _better(
    runner: Runner,
    model: MixedModel,
    mean: Array,
    task: Callable[..., Evidence],
    items: Iterable[object],
) -> MixedModel | None:
    try:
        trial = replace(model, evidence=runner.spread(task, list(items), 1), mean=mean)
    except ModelFailure:
        return None
    return trial if model.cost(trial) < model.cost(model) else None


def _moved(runner: Runner, task: tuple[Member, Array, Evidence]) -> Evidence:
    """Good for its sums of squares alone."""
    member, free, before = task
    return replace(before, free=free, squares=member.misfit(runner).at(free).squares)


def _evidence(runner: Runner, task: tuple[Member, Array, Evidence | None]) -> Evidence:
    return evidence_at(task[0].misfit(runner), *task[1:])
