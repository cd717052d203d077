"""Takes a construction through its stages, with Newton's method where it is nonlinear.

Variants of the construction, each with one value changed very slightly, can go along. They take
the same load steps, and are corrected with the converged tangent at each. Their difference from
the construction is then its derivative (direct differentiation), for no further factorisation.
"""

from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import suppress

import numpy as np

from backfem.core.errors import Collapse
from backfem.fem.solving.engines import engine_of
from backfem.fem.solving.loading import Loading, NoEquilibrium
from backfem.fem.solving.newton import Newton
from backfem.fem.solving.routes import Route, Steps
from backfem.fem.solving.trial import Solve, Trial
from backfem.fem.sparse.superlu import Singular
from backfem.fem.staging import Construction, Stage, State

DIFFERENCE_STEP = 1e-3
"""A relative change of a value whose effect stands well clear of what the iterations leave."""

_MOST_CORRECTIONS = 4  # of a variant


def solve(construction: Construction, route: Route | None = None) -> Iterator[State]:
    """The state at the end of each stage in turn. Raises `Collapse` at one that cannot stand.

    The `route` of an earlier run of the same construction is retraced, and extended.
    """
    return (states[0] for states in solve_together([construction], route))


def steps_of(construction: Construction, route: Route) -> dict[int, Steps]:
    """Those of each stage that stands. Nothing is solved if the route already has them."""
    stages = range(len(construction.stages))
    if not (route.falls or all(index in route.steps for index in stages)):
        with suppress(Collapse):
            deque(solve(construction, route), maxlen=0)
    return {index: route.steps[index] for index in stages if index in route.steps}


def solve_together(
    constructions: Sequence[Construction], route: Route | None = None
) -> Iterator[list[State]]:
    """As `solve`, for a construction followed by its slightly changed variants."""
    route = route or Route()
    states = [State(np.zeros(each.size), {}) for each in constructions]
    engines = [engine_of(each) for each in constructions]
    for index, stage in enumerate(constructions[0].stages):
        if index in route.falls:
            raise _collapse(stage, route.falls[index])
        loadings = [Loading(c, engines[k], index, states[k]) for k, c in enumerate(constructions)]
        try:
            route.steps[index] = _load(loadings, route.steps.get(index), route.guide.get(index, []))
        except Singular:
            raise _collapse(stage, "part of it is free to move") from None
        except NoEquilibrium as fall:
            route.falls[index] = str(fall)
            raise _collapse(stage, str(fall)) from None
        states = [each.finish() for each in loadings]
        yield states


def _load(loadings: Sequence[Loading], known: Steps | None, guide: Steps) -> Steps:
    leader, *followers = loadings
    taken = []
    alike = all(_same_cells(each.construction, leader.construction) for each in followers)
    retraced = (leader.attempt(movement, share) for share, movement in known or ())
    for trial in retraced if known else leader.steps([e for _, e in guide]):
        leader.accept(trial)
        taken.append((trial.level, trial.movement))
        if followers:
            _follow(followers, trial, Newton(leader.tangent).solver(trial, 0.0), alike)
    return taken


def _same_cells(one: Construction, other: Construction) -> bool:
    pairs = zip(one.parts, other.parts, strict=True)
    return all(own.elements is theirs.elements for own, theirs in pairs)


def _follow(followers: Sequence[Loading], leader: Trial, solve: Solve, same_cells: bool) -> None:
    """Have the variants take the step that the unchanged construction has just taken.

    One correction is enough, unless a change alters a very thin element or a yield state.
    """
    # A change in a thin cell swamps the residual, which then says nothing of the other cells.
    settled = 1e-4 if same_cells else 0.0
    trials = [each.attempt(leader.movement, leader.level) for each in followers]
    enough: dict[int, float] = {}
    extra = {k: trial.residual - leader.residual for k, trial in enumerate(trials)}
    for _ in range(_MOST_CORRECTIONS):
        corrections = solve(np.array(list(extra.values()))) if extra else ()
        for (k, before), correction in zip(list(extra.items()), corrections, strict=True):
            del extra[k]
            size = float(np.linalg.norm(correction))
            if size > enough.setdefault(k, 1e-3 * size):
                trials[k] = followers[k].attempt(trials[k].movement + correction, leader.level)
                after = trials[k].residual - leader.residual
                if settled < np.linalg.norm(after) / np.linalg.norm(before) < 0.5:
                    extra[k] = after
    for follower, trial in zip(followers, trials, strict=True):
        follower.accept(trial)


def _collapse(stage: Stage, cause: str) -> Collapse:
    return Collapse(f'stage "{stage.name}" cannot stand: {cause}', stage.name, stage.step)
