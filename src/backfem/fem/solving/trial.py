"""A movement that is tried, and what the solver asks of the code that tries it."""

from collections.abc import Callable, Mapping
from typing import NamedTuple, Protocol, TypeGuard

from backfem.core.types import Array, Indices
from backfem.fem.laws.law import Law, Material

Materials = Mapping[int, Material]
Laws = Mapping[int, Law]

Solve = Callable[[Array], Array]
"""Turns forces on all unknowns into their displacements. Each row is a load case."""

LEAST_SHARE = 1e-8  # of the elastic tangent: soil with no stress must not make the matrix singular
LEAST_STRESS = 1.0  # kPa
REMEMBERED = 0.1  # of a miss, from one iteration to the next


class Trial(NamedTuple):
    """`level` says how far along its path it is: a share of a load, or a loss of strength.

    The `residual` is the force that is left out of balance, and the `error` its norm.
    `largest` is the most that any unknown moves.
    """

    level: float
    movement: Array
    strains: Mapping[int, Array]
    materials: Materials
    tangents: Mapping[int, Array]
    residual: Array
    error: float
    largest: float = 0.0


class Damping(NamedTuple):
    """How far each point's tangent is moved towards the elastic one.

    The share is (`common`·s + miss)/(s + E·e), for the point's largest stress s, its largest
    strain e in the step, and its modulus E. Its entry in `misses` is first raised to the stress by
    which its tangent at `start` missed the stress `reached`.
    """

    common: float
    misses: Array
    start: Trial
    reached: Trial


class Assembly(Protocol):
    """The parts that stand in a stage, and the unknowns that are free to move."""

    def unbalanced(self, load: Array, materials: Materials) -> Array: ...

    def tried(
        self,
        level: float,
        movement: Array,
        before: Materials,
        laws: Laws,
        load: Array,
        strains: Mapping[int, Array] | None = None,
    ) -> Trial:
        """Move on from the materials `before`. Any `strains` stand in for those of the movement."""
        ...


class Tangent(Protocol):
    """The stiffness matrix of an assembly, whose parts have so many `points` that may change."""

    points: int

    def solver(self, trial: Trial | None = None, damping: Damping | None = None) -> Solve:
        """Factorise at a trial, or with the elastic tangents. It serves until the next call.

        The matrix may be unsymmetric, and indefinite if the unknowns with no positive diagonal are
        numbered last. Raises `Singular`.
        """
        ...


class Engine(Protocol):
    """Makes both for each stage of one construction in turn, and keeps what they share."""

    def assembly(self, free: Indices, laws: Laws, materials: Materials) -> Assembly: ...

    def tangent(self, elastic: Mapping[int, Array]) -> Tangent:
        """That of the last assembly. A part with no `elastic` tangent is never damped."""
        ...


class Timed(Protocol):
    """A law that depends on the length of a step."""

    def over(self, days: float) -> Law: ...


def is_timed(law: object) -> TypeGuard[Timed]:
    return hasattr(law, "over")


def is_steady(law: Law) -> bool:
    """Whether its tangent is the same throughout a stage."""
    return law.linear and not is_timed(law)
