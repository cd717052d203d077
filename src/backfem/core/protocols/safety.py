"""What a model of the ground can say of how far it is from failure."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal, NamedTuple, Protocol, runtime_checkable

from backfem.core.protocols.pictures import Section
from backfem.core.types import Array, Values

MOST_FACTOR = 10.0
"""Strength is reduced no further."""


@dataclass(frozen=True)
class Limit:
    """A stage's factor of safety by strength reduction.

    `levels` is its logarithm, at the values and then at each trial. `davis` is the factor with
    Davis's allowance for soil that dilates less than its friction would have it. `shares` is each
    material's share of the resistance, and `mechanism` has one frame.
    """

    levels: Array
    davis: float
    shares: Mapping[str, float]
    mechanism: Section


class Check(NamedTuple):
    """A hand check's factor of safety, or the largest force in a member, at the end of a stage."""

    kind: Literal["basal heave", "uplift", "flotation", "piping", "moment", "shear", "force"]
    member: str
    stage: str


@dataclass(frozen=True)
class Margins:
    """A stage that cannot stand is in none of these. One with no limit below `MOST_FACTOR` has
    None, and one whose reduction failed has the reason. `checks` are as `Limit.levels` are."""

    limits: Mapping[str, Limit | str | None] = field(default_factory=dict)
    checks: Mapping[Check, Array] = field(default_factory=dict)


class Subjects(NamedTuple):
    """What can be asked about, by name. `strengths` says for each soil that can yield whether its
    law states a strength."""

    stages: Sequence[str]
    walls: Sequence[str]
    supports: Sequence[str]
    strengths: Mapping[str, bool]
    elastic: Sequence[str]


@runtime_checkable
class Safety(Protocol):
    """Margins against failure."""

    def subjects(self) -> Subjects: ...

    def margins(
        self, values: Values, stages: Sequence[str], trials: Sequence[Values] = ()
    ) -> Margins:
        """The limits of these stages, and the checks of all. `trials` are very near the values."""
        ...

    def margins_on_second_mesh(
        self, values: Values, stages: Sequence[str]
    ) -> tuple[Margins, float] | None:
        """The same on another mesh, and how many times finer that is. None if it is too dear."""
        ...
