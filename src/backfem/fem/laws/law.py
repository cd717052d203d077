"""The one interface of every law, and what a soil law registers."""

from collections.abc import Sequence
from typing import ClassVar, NamedTuple, Protocol

import numpy as np

from backfem.core.protocols.registry import Registry
from backfem.core.settings import Settings
from backfem.core.types import Array


class Material(NamedTuple):
    """The state of some points: `stress` (points, components), and what else a law remembers."""

    stress: Array
    memory: Array


class Law(Protocol):
    """A rate-independent law over a fixed set of points. It changes no array that it is given."""

    @property
    def linear(self) -> bool:
        """Whether the tangent is always the elastic one."""
        ...

    def start(self, stress: Array) -> Material:
        """The state of points that are at rest under this stress."""
        ...

    def stiffness(self, material: Material) -> Array:
        """The elastic tangent: (points, components, components)."""
        ...

    def update(self, material: Material, strain: Array) -> tuple[Material, Array]:
        """The state after a further strain, and the derivative of its stress by that strain."""
        ...


class LawSettings(Settings):
    """The keys of one soil law. Subclasses are the entry points of `backfem.laws`.

    The first line of a subclass's docstring describes it in `backfem list`.
    """

    linear: ClassVar[bool] = False
    """Whether the law never yields, and its stiffness does not change."""

    stiffer_unloading: ClassVar[bool] = False
    """Whether unloading is stiffer than first loading, as settlement behind a wall needs."""

    may_vary: ClassVar[tuple[str, ...]] = ()
    """The keys that `build` also takes as arrays over the points, so that they can be fields."""

    def build(self, depth: Array) -> Law:
        """The law for points at these depths (m) below the top of their soil."""
        raise NotImplementedError

    def fault(self) -> str | None:
        """The cause and the mend, if the values contradict each other. Asked at every trial."""
        return None

    def cautions(self, name: str) -> Sequence[str]:
        """Warnings about values of the soil `name` that have no effect, or a doubtful one."""
        return ()

    def at_rest(self, vertical: Array | float) -> Array | float:
        """K0 under this effective vertical compression. By default it is the elastic one."""
        law = self.build(np.zeros(1))
        (stiffness,) = law.stiffness(law.start(np.array([[-100.0, -100.0, -100.0, 0.0]])))
        return float(stiffness[0, 1] / stiffness[1, 1])

    def strength(self, depth: Array | float) -> tuple[Array | float, float] | None:
        """The cohesion (kPa) at this depth and the friction (°), if the law has such a limit."""
        return None


LAWS = Registry("law", LawSettings)
