"""The protocols of a model that can be advanced one sample at a time.

With n states, p parameters and s sensors: a state is (n,), and parameters are (p,), in the
model's units and in the order of the names given to `state_space`. `drive` is the input at
`drive_points` equally spaced instants across one step, both ends included; a drive of length
one is held constant over the step. A trial that blows up returns non-finite numbers.
"""

from collections.abc import Iterator, Sequence
from typing import Protocol, runtime_checkable

from backfem.core.types import Array, Prediction, Values


@runtime_checkable
class StateSpace(Protocol):
    """A step and an observation, for many states at once."""

    @property
    def states(self) -> tuple[str, ...]:
        """The name of each state."""
        ...

    @property
    def sensors(self) -> tuple[str, ...]:
        """The sensors, in the order that `observe` returns them."""
        ...

    @property
    def drive_points(self) -> int:
        """How many samples of the input a step wants."""
        ...

    def initial(self) -> Array:
        """The state at the first sample."""
        ...

    def step(self, states: Array, parameters: Array, drive: Array) -> Array:
        """Advance states (m, n), each with its own parameters (m, p), by one sample."""
        ...

    def observe(self, states: Array, parameters: Array, load: float) -> Array:
        """Readings (m, s), given the input `load` at the same instant."""
        ...


@runtime_checkable
class Linearised(Protocol):
    """Exact Jacobians of a state space. Without them, filters take differences."""

    def linearise(
        self, state: Array, parameters: Array, drives: Array, loads: Array
    ) -> Iterator[tuple[Array, Array]]:
        """At each sample: the next state (n, 1 + n + p), and the readings there (s, 1 + n + p).

        A row holds a value, then its derivatives by the state and by the parameters. A reading's
        are by the next state. `loads` is the input at each sample, and `drives` has a row for each
        but the first, which takes no step.

        The caller sets `state` and `parameters` in place before each sample. What is yielded may be
        overwritten at the next.
        """
        ...


@runtime_checkable
class Steppable(Protocol):
    """A forward model that offers a state space."""

    def state_space(self, names: Sequence[str], dt: float, values: Values) -> StateSpace:
        """The state space with `names` as its parameters, and steps of `dt` seconds.

        `values` replace the model's own numbers, and set the size of any sub-steps.
        """
        ...


@runtime_checkable
class Replayable(Protocol):
    """A forward model with a way of its own through a record in which its parameters change."""

    def replay(self, names: Sequence[str], values: Array) -> Prediction | None:
        """The readings, given `values` (samples, names). None leaves it to the state space."""
        ...
