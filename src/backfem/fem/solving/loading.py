"""One construction on its way through one stage, and the load steps that take it there."""

import math
from collections.abc import Callable, Iterator, Sequence
from copy import copy
from functools import cached_property

import numpy as np

from backfem.core.types import Array
from backfem.fem.laws.law import Material
from backfem.fem.solving.engines import elastic_tangents
from backfem.fem.solving.newton import Newton
from backfem.fem.solving.trial import Engine, Tangent, Trial, is_timed
from backfem.fem.sparse.superlu import Singular
from backfem.fem.staging import Construction, State

_TOLERANCE = 1e-6  # of the stage's out-of-balance force
# Before the stage's end it may be so many times that, as the next step takes up what is left. The
# second is for soil that flows less than it resists, and so snaps from one local state to another.
_SLACK, _SLACK_IF_UNSTEADY = 100, 3000
_STEADY_ITERATIONS, _MOST_ITERATIONS = 7, 50
_NEARLY = 5  # times the tolerance, from where the last factors may finish the job
_MOST_HALVINGS = 6
_FIRST_DAMPING = 1e-2


class NoEquilibrium(ArithmeticError):
    pass


class Loading:
    def __init__(
        self, construction: Construction, engine: Engine, index: int, before: State
    ) -> None:
        self.construction, self.stage = construction, construction.stages[index]
        self._laws = {number: construction.parts[number].law for number in self.stage.parts}
        materials = {
            k: construction.parts[k].entering(before.materials.get(k), before.displacement)
            for k in self.stage.parts
        }
        for k, strain in self.stage.imposed.items():
            materials[k] = self._laws[k].update(materials[k], strain)[0]
        self._state = State(before.displacement, materials)
        self._engine, self._first = engine, materials
        self._assembly = engine.assembly(construction.free(self.stage), self._laws, materials)
        self._imbalance = self._assembly.unbalanced(self.stage.load, materials)
        self._start, self._reached = before.displacement, 0.0
        self._timed = {k: law for k, law in self._laws.items() if is_timed(law)}
        self._aim: tuple[object, Array] = None, self.stage.load

    @cached_property
    def tangent(self) -> Tangent:
        return self._engine.tangent(elastic_tangents(self._laws, self._first))

    def steps(self, guide: Sequence[Array] = ()) -> Iterator[Trial]:
        """Steps in equilibrium, each of which must be accepted before the next is asked for.

        The `guide` is the movement in each step of works that are nearly the same.
        """
        linear = all(law.linear for law in self._laws.values())
        return self._linear_steps() if linear else self._yielding_steps(guide)

    def attempt(self, movement: Array, share: float) -> Trial:
        """Move on from the last accepted state, under this share of the stage's imbalance."""
        if len(zeroed := self.stage.zeroed):
            movement = movement.copy()
            movement[zeroed] = -self._state.displacement[zeroed]
        if self._aim[0] != (share, self._reached):
            days = round(share - self._reached, 12) * self.stage.days
            self._laws |= {k: law.over(days) for k, law in self._timed.items()}
            load = self.stage.load - (1 - share * self.stage.share) * self._imbalance
            self._aim = (share, self._reached), load
        before, load = self._state.materials, self._aim[1]
        return self._assembly.tried(share, movement, before, self._laws, load)

    def accept(self, trial: Trial) -> None:
        self._state = State(self._state.displacement + trial.movement, trial.materials)
        self._reached = trial.level

    def finish(self) -> State:
        # Copies, as each may be a small part of a trial's numbers.
        ended = {k: Material(*map(copy, self._state.materials[k])) for k in self.stage.parts}
        if not self.stage.initial:
            return State(self._state.displacement, ended)
        rested = {k: self.construction.parts[k].law.start(e.stress) for k, e in ended.items()}
        return State(np.zeros(self.construction.size), rested)

    @cached_property
    def _tolerance(self) -> float:
        least = 1e-5 * np.linalg.norm(self.stage.load)
        if self.stage.days:  # time passes even if nothing is out of balance
            loads = self.stage.load, self.construction.stages[0].load
            least = 1e-2 * max(map(np.linalg.norm, loads))
        return _TOLERANCE * float(max(np.linalg.norm(self._imbalance), least))

    def _linear_steps(self) -> Iterator[Trial]:
        """One solution for each step. Only a stage that takes time has more than one."""
        count = self.stage.increments if self.stage.days else 1
        for step in range(1, count + 1):
            forces, still = self._imbalance * (self.stage.share / count), None
            if self._timed:
                still = self.attempt(np.zeros_like(forces), step / count)
                forces = still.residual
            trial = self.attempt(self.tangent.solver(still)(forces), step / count)
            if not trial.error <= _SLACK * self._tolerance:
                raise Singular
            yield trial

    def _yielding_steps(self, guide: Sequence[Array]) -> Iterator[Trial]:
        """Each starts from the last, changed as the guide's was. A failed step is halved.

        A guide that had to halve a step is of no use, and one that has misled is given up.
        """
        fits = np.shape(guide) == (self.stage.increments, len(self._start))
        changes = list(np.diff(guide, axis=0, prepend=0.0)) if fits else []
        whole = self.stage.increments << _MOST_HALVINGS
        usual = stride = 1 << _MOST_HALVINGS
        done, rate = 0, np.zeros_like(self._start)
        while done < whole:
            guess = rate * stride + (changes[done // usual] if changes else 0.0)
            trial = self._balanced(Newton(self.tangent), guess, (done + stride) / whole)
            if trial is None and changes:
                changes = []
                continue
            if trial is None and stride > 1:
                stride //= 2
                continue
            if trial is None:
                cause = f"no equilibrium was found beyond {done / whole:.0%} of its load"
                if np.isfinite(reach := self.construction.reach):
                    cause += f", with movements of up to {reach:.2g} m"
                raise NoEquilibrium(cause)
            yield trial
            done, rate = done + stride, trial.movement / stride
            if stride < usual and done % (2 * stride) == 0:
                stride *= 2

    def _balanced(self, newton: Newton, guess: Array, share: float) -> Trial | None:
        """Equilibrium at this share of the load, or None.

        Damping grows after a step that had to be cut, if need be until every tangent is elastic.
        It fades with the error, which keeps the convergence quadratic.
        """
        trial, damping = self.attempt(guess, share), _FIRST_DAMPING
        moved, last = self._state.displacement - self._start, share == 1 or self.stage.days
        room = (reach := self.construction.reach) - float(np.abs(moved).max())
        for iteration in range(_MOST_ITERATIONS):
            slack = 1 if last else _SLACK if iteration < _STEADY_ITERATIONS else _SLACK_IF_UNSTEADY
            tolerance = slack * self._tolerance
            inside = trial.largest <= room and math.isfinite(trial.error)
            if not (inside or np.abs(moved + trial.movement).max() <= reach):
                return None
            if trial.error <= tolerance:
                return trial
            fading = min(trial.error / (1e4 * self._tolerance), 1.0)
            solve, start = newton.solver(trial, damping * fading), trial
            step = solve(start.residual)
            trial, cuts = newton.search(start, step, start.residual, self._along(start, step))
            damping *= 2**cuts if cuts else 1 / 3
            while tolerance < trial.error < min(0.2 * start.error, _NEARLY * tolerance):
                start, again = trial, self.attempt(trial.movement + solve(trial.residual), share)
                trial = again if again.error < trial.error else trial
        return None

    def _along(self, start: Trial, step: Array) -> Callable[[float], Trial]:
        return lambda share: self.attempt(
            start.movement + (step if share == 1 else share * step), start.level
        )
