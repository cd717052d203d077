"""The protocol of a model that is linear in its parameters, once its motion is measured.

A *term* is a weighted sum of the measured channels, their integrals and their derivatives. It is
an array (len(ORDERS), channels): row i weighs the time derivative of order `ORDERS[i]`, where a
negative order is an integral. Channel 0 is the input, and the sensors follow in the case's order.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Protocol, runtime_checkable

from backfem.core.errors import InputError
from backfem.core.types import Array

ORDERS = (-2, -1, 0, 1, 2)


class NotLinear(InputError):
    """The model is not linear in these unknowns, whatever is measured."""


@dataclass(frozen=True)
class Oscillator:
    """An equation as a single mass: mass·ü + damping·u̇ + stiffness·u = force.

    `displacement`, `velocity` and `force` are terms. `names` and `values` are the parameter names
    and the model's own values of the stiffness and the damping, whether unknown or not.
    """

    mass: float
    displacement: Array
    velocity: Array
    force: Array
    names: tuple[str, str]
    values: tuple[float, float]


@dataclass(frozen=True)
class Equation:
    """At every instant, `response` = Σ `regressors[i]` × the value of `unknowns[i]`."""

    name: str
    unknowns: tuple[str, ...]
    response: Array
    regressors: tuple[Array, ...]
    oscillator: Oscillator | None = None


@dataclass(frozen=True)
class Regression:
    """Equations that hold each unknown exactly once.

    `frequencies` are the lowest and highest natural frequencies (Hz) at the model's own values.
    They set the default filter band and the time scale of a lasting change.
    """

    equations: tuple[Equation, ...]
    frequencies: tuple[float, float]


@runtime_checkable
class Regressable(Protocol):
    """A forward model that offers a regression."""

    def regression(self, names: Sequence[str], ignored: Collection[str] = ()) -> Regression:
        """The equations for the unknowns `names`, made without the `ignored` sensors.

        Raises `NotLinear` if there are none, and `InputError` if a sensor is lacking.
        """
        ...
