"""A shaken section's equations, solved on a reduced basis that trials share."""

import itertools
from collections.abc import Iterator, Mapping
from functools import cached_property

import numpy as np
from scipy import sparse

from backfem.core.errors import ModelFailure
from backfem.core.settings import numbers, with_values
from backfem.core.types import Array, Values
from backfem.fem.dynamics.damping import Spectrum
from backfem.models.section.dynamic.basis import Basis, Demand, Reducer, Solution
from backfem.models.section.dynamic.equations import Coefficients, Terms, powers
from backfem.models.section.dynamic.reduced import times
from backfem.models.section.schema import DynamicSchema

# The shared basis serves values this many times above and below the first guess.
_RANGES = {"E": 2.5, "vs": 1.6, "density": 1.3, "damping": 1.5, "nu": 1.5}
_NEARBY = 0.4  # of a range
_MOST_CORNERS = 12
_FAINTEST = 0.15  # of the tolerance, for a shape to be shared
_ROOMY = 200  # shapes, beyond which a wider basis costs every trial more than it saves
_STEP = 1e-6
_BLOCK = 2048  # frequencies solved at once, which bounds the memory


class Shaken:
    """Transfer functions from the input to the absolute acceleration at each row of `reader`.

    `carried` is 1 for a row that reads x, which moves with the input. The answer depends on the
    values alone, never on earlier trials: each starts from the basis that its unknowns share, and
    what it has to add is not kept.
    """

    def __init__(
        self,
        settings: DynamicSchema,
        terms: Terms,
        demand: Demand,
        reader: sparse.csr_array,
        carried: Array,
    ) -> None:
        self._settings, self._terms, self._demand = settings, terms, demand
        self._reader, self._carried = reader, carried[:, None]
        self._absorbing = len(terms.matrices) > 3 * len(settings.materials)
        self._shared: dict[tuple[str, ...], Basis] = {}
        self._last: tuple[Values, Solution] | None = None

    def coefficients(self, values: Values) -> Coefficients:
        return Coefficients.of(with_values(self._settings, values), self._absorbing)

    def solve(self, values: Values) -> Solution:
        last = self._last
        if last is None or last[0] != values:
            names = tuple(sorted(values))
            if names and names not in self._shared:
                self._shared[names] = self._train(names)
            last = self._last = dict(values), self._grown(values, self._shared.get(names))
        return last[1]

    def transfers(self, values: Values, omega: Spectrum, slopes: bool = False) -> Spectrum:
        """(1, rows, frequencies), followed by the derivative for each value if `slopes`."""
        solution = self.solve(values)
        basis, receptance = solution.basis, solution.receptance
        reader, load = self._reader @ basis.shapes.T, solution.load
        changes = [self._change(values, name) for name in values] if slopes else []
        blocks = []
        for part in np.array_split(omega, -(-len(omega) // _BLOCK)):
            gains = receptance.gains(part)
            found = [self._carried - part**2 * receptance.motion(load, gains, reader)]
            motion = receptance.motion(load, gains) if changes else gains
            for change in changes:
                forces = _forces(basis, change, motion, part)
                answer = times(reader @ receptance.right, gains * times(receptance.left, forces))
                found.append(-(part**2) * answer)
            blocks.append(found)
        return np.concatenate(blocks, axis=-1)

    def unreduced(self, values: Values, omega: Spectrum) -> Spectrum:
        """The same from the whole mesh, for one factorisation at each frequency."""
        coefficients = self.coefficients(values)
        load = (coefficients.mass @ self._terms.loads).astype(complex)
        motions = [self._terms.factorised(f).solve(load) for f in coefficients.at(omega).T]
        return self._carried - omega**2 * (self._reader @ np.array(motions).T)

    @cached_property
    def _reducer(self) -> Reducer:
        return Reducer(self._terms, self.coefficients({}), self._demand, self._reader)

    def _grown(self, values: Values, start: Basis | None) -> Solution:
        try:
            return self._reducer.solve(self.coefficients(values), start, self._settings.tolerance)
        except (np.linalg.LinAlgError, ArithmeticError) as error:
            raise ModelFailure(
                "the section's equations have no solution at these values"
            ) from error

    def _train(self, names: tuple[str, ...]) -> Basis:
        """A basis for the first guess, for its derivatives, and for a box of values around it."""
        known = numbers(self._settings)
        guess = {name: known[name].value for name in names}
        pool, least = np.empty((0, self._reader.shape[1])), _FAINTEST * self._settings.tolerance
        axes = _NEARBY * np.eye(len(names))
        needed = [np.zeros(len(names)), *axes]
        for number, direction in enumerate([*needed, *_corners(len(names)), *-axes]):
            if number < len(needed) or len(pool) < _ROOMY:
                pool = self._reducer.pooled(
                    pool, self._grown(_moved(guess, direction), None), least
                )
        return self._reducer.spanning(pool)

    def _change(self, values: Values, name: str) -> Coefficients:
        """The derivative of the coefficients, which are short closed forms, by one value."""
        step = _STEP * max(abs(values[name]), 0.01)
        if name.endswith(("nu", "damping")):
            step = min(step, _STEP * (0.5 - values[name]))
        up, down = (self.coefficients({**values, name: values[name] + s}) for s in (step, -step))
        return Coefficients((up.table - down.table) / (2 * step), False, 0.0)


def _forces(basis: Basis, change: Coefficients, motion: Spectrum, omega: Spectrum) -> Spectrum:
    """The forces that a change of the coefficients leaves out of balance in a motion."""
    forces = np.outer(change.mass @ basis.loads, np.ones_like(omega))
    for factors, power in zip(change.table, powers(omega), strict=True):
        if (used := np.flatnonzero(factors)).size:
            matrix = np.tensordot(np.real_if_close(factors[used]), basis.matrices[used], 1)
            forces -= power * times(matrix, motion)
    return forces


def _corners(count: int) -> Iterator[Array]:
    if 2**count <= _MOST_CORNERS:
        return map(np.array, itertools.product((-1.0, 1.0), repeat=count))
    return iter(np.random.default_rng(0).choice([-1.0, 1.0], (_MOST_CORNERS, count)))


def _moved(guess: Mapping[str, float], direction: Array) -> Values:
    moved = {}
    for (name, value), share in zip(guess.items(), direction, strict=True):
        key = name.rpartition(".")[2]
        factor = _RANGES.get(key, 1.0) ** share
        if key == "nu":
            moved[name] = max(0.5 - (0.5 - value) * factor, 0.0)
        else:
            moved[name] = min(value * factor, 0.49) if key == "damping" else value * factor
    return moved
