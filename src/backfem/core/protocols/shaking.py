"""The protocols of a structure that can be put through many random ground motions.

With m paths, n states and p parameters: `parameters` is (m, p), in the model's units and in the
order of the `values` given to `shaking`. Ground acceleration is held constant over each step.
At rest every state is zero. A path that blows up has drifts that are not finite.
"""

from typing import Protocol, runtime_checkable

from backfem.core.protocols.expectations import ExpectedStep
from backfem.core.types import Array, Values


class Shaking(Protocol):
    """One storey's drift under ground acceleration. Threads may share it."""

    @property
    def period(self) -> float:
        """The mean period (s) of the drift in small vibrations, which a step must resolve."""
        ...

    @property
    def linear(self) -> bool:
        """Whether the whole structure is linear."""
        ...

    @property
    def drift(self) -> Array:
        """The weights (n,) whose product with a state is the storey's drift."""
        ...

    @property
    def expected_step(self) -> ExpectedStep | None:
        """Exact Gaussian expectations of one step, or None to have them taken by quadrature."""
        ...

    def shake(self, states: Array, parameters: Array, ground: Array) -> tuple[Array, Array]:
        """The drift after each step (m, steps), and the last states (m, n).

        Each path starts from its row of `states`, under its row of `ground` (m, steps).
        """
        ...


@runtime_checkable
class Shakeable(Protocol):
    """A forward model whose first-passage probabilities can be found."""

    def shaking(self, storey: str, dt: float, values: Values) -> Shaking:
        """The storey's drift in steps of `dt` seconds. Raises `InputError` if there is none such.

        `values` replace the model's own numbers, and name those that may differ between paths.
        """
        ...
