"""The protocol of a model that knows the Gaussian expectations of its own step."""

from collections.abc import Sequence
from typing import Protocol, runtime_checkable

from backfem.core.types import Array, Values


class ExpectedStep(Protocol):
    """The step of a state space, statistically linearised, for m Gaussians at once."""

    def __call__(
        self, means: Array, covariances: Array, parameters: Array, drive: Array
    ) -> tuple[Array, Array]:
        """The mean of the next state (m, n), and its equivalent slope (m, n, n + 1).

        Each Gaussian is over the n states and then one more number: a load that is held over
        the step, on top of `drive`. So `means` is (m, n + 1), and `covariances`, which may be
        singular, is (m, n + 1, n + 1). `parameters` (m, p) and `drive` are as for `step`.
        """
        ...


@runtime_checkable
class GaussianExpectations(Protocol):
    """A `Steppable` model with a fast and exact path to the expectations of its step."""

    def expected_step(self, names: Sequence[str], dt: float, values: Values) -> ExpectedStep | None:
        """The counterpart of `state_space`, with the same states. None asks for quadrature."""
        ...
