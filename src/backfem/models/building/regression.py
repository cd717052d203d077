"""Each storey's balance of forces, written in what the sensors measure.

The shear in a storey carries the inertia of everything above it (Sato and Kaji, equations 17 and
18), so with the motion measured it is linear in that storey's stiffness and damping alone.
"""

import heapq
import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from backfem.core.errors import InputError
from backfem.core.protocols.kinds import Setup
from backfem.core.protocols.regression import ORDERS, Equation, NotLinear, Oscillator, Regression
from backfem.core.types import Array
from backfem.models.building.schema import Building, required_input

# Floors are numbered as their storeys, from 0. Below them are the ground, and a point at rest.
_GROUND, _REST = -1, -2

# One integration or differentiation does more harm than summing this many sensors.
_DERIVING = 1000.0


@dataclass(frozen=True)
class _Link:
    """A channel reads the derivative of this `order` of the movement of `upper` from `lower`."""

    channel: int | None
    upper: int
    lower: int
    order: int


def storey_regression(
    settings: Building, setup: Setup, names: Sequence[str], ignored: Collection[str] = ()
) -> Regression:
    """An equation for each storey whose stiffness or damping is among the unknowns `names`."""
    _require_linear(settings, names)
    motion = _Motion(settings, setup, ignored)
    equations = tuple(
        _equation(settings, motion, number, names)
        for number, storey in enumerate(settings.storeys)
        if any(name.rpartition(".")[0] == storey.name for name in names)
    )
    hertz = settings.frame().modes()[0] / (2 * math.pi)
    return Regression(equations, (float(hertz[0]), float(hertz[-1])))


def _require_linear(settings: Building, names: Sequence[str]) -> None:
    for name in names:
        storey, _, key = name.rpartition(".")
        law = settings.storeys[settings.names.index(storey)].law
        where = f'parameters."{name}"'
        if key not in ("stiffness", "damping"):
            raise NotLinear(
                "only stiffness and damping can be tracked storey by storey",
                'Hold this one fixed, or use the general form of "monte-carlo".',
                where=where,
            )
        if law != "linear":
            raise NotLinear(
                f"a {law} storey's force is not linear in its parameters",
                "Make the storey linear and follow its tangent stiffness with `tangent = true`,"
                ' or use the general form of "monte-carlo".',
                where=where,
            )


def _equation(
    settings: Building, motion: "_Motion", number: int, unknowns: Sequence[str]
) -> Equation:
    storey = settings.storeys[number]
    drift, speed = (motion.term(number, number - 1, order, storey.name) for order in (0, 1))
    from_above = motion.push(number) - sum(
        settings.storeys[floor].mass * motion.term(floor, _REST, 2, storey.name)
        for floor in range(number + 1, len(settings.storeys))
    )
    own, below = (motion.term(floor, _REST, 2, storey.name) for floor in (number, number - 1))
    names = (f"{storey.name}.stiffness", f"{storey.name}.damping")
    values = (storey.stiffness, storey.damping)
    parts = list(zip(names, values, (drift, speed), strict=True))
    known = sum(value * term for name, value, term in parts if name not in unknowns)
    return Equation(
        storey.name,
        tuple(name for name in names if name in unknowns),
        response=from_above - storey.mass * own - known,
        regressors=tuple(term for name, _, term in parts if name in unknowns),
        oscillator=Oscillator(
            storey.mass, drift, speed, from_above - storey.mass * below, names, values
        ),
    )


class _Motion:
    """Finds each movement from the sensors that give it with the least deriving."""

    def __init__(self, settings: Building, setup: Setup, ignored: Collection[str]) -> None:
        excitation = required_input(setup)
        self._names = settings.names
        self._shape = (len(ORDERS), 1 + len(setup.sensors))
        self._pushed = self._names.index(excitation.storey) if excitation.storey else None
        recorded = 2 if excitation.velocity is None else 1
        links = [_Link(0 if self._pushed is None else None, _GROUND, _REST, recorded)]
        for channel, sensor in enumerate(setup.sensors, start=1):
            floor = self._names.index(sensor.place.storey)
            lower, order = {
                "acceleration": (_REST, 2),
                "absolute_velocity": (_REST, 1),
                "velocity": (_GROUND, 1),
                "displacement": (_GROUND, 0),
                "drift": (floor - 1, 0),
            }[sensor.quantity]
            if sensor.name not in ignored:
                links.append(_Link(channel, floor, lower, order))
        self._ways: dict[int, list[tuple[int, int, _Link]]] = {}
        for link in links:
            self._ways.setdefault(link.lower, []).append((link.upper, 1, link))
            self._ways.setdefault(link.upper, []).append((link.lower, -1, link))
        self._found: dict[tuple[int, int, int], Array] = {}

    def push(self, storey: int) -> Array:
        """The outside force on the floors that this storey carries."""
        term = np.zeros(self._shape)
        term[ORDERS.index(0), 0] = self._pushed is not None and self._pushed >= storey
        return term

    def term(self, upper: int, lower: int, order: int, needed_by: str) -> Array:
        """The derivative of this order of the movement of `upper` from `lower`."""
        if (upper, lower, order) not in self._found:
            path = self._path(upper, lower, order)
            if path is None:
                floor = upper if self._path(upper, _REST, order) is None else lower
                raise InputError(
                    f'tracking storey "{needed_by}" needs the motion of floor'
                    f' "{self._names[floor]}", which no fitted sensor gives',
                    "Add a sensor of any kind there. With sensors on some floors only, use"
                    ' "monte-carlo" with form = "general", or "ek-wgi".',
                    where="observations",
                )
            term = np.zeros(self._shape)
            for sign, link in path:
                if link.channel is not None:
                    term[ORDERS.index(order - link.order), link.channel] += sign
            self._found[upper, lower, order] = term
        return self._found[upper, lower, order]

    def _path(self, upper: int, lower: int, order: int) -> list[tuple[int, _Link]] | None:
        """The cheapest chain of sensors from `lower` to `upper`, each with its sign (Dijkstra)."""
        paths: dict[int, list[tuple[int, _Link]]] = {lower: []}
        costs, queue = {lower: 0.0}, [(0.0, lower)]
        while queue:
            cost, here = heapq.heappop(queue)
            if here == upper:
                return paths[here]
            for there, sign, link in self._ways.get(here, ()):
                steps = 0 if link.channel is None else abs(order - link.order)
                further = cost + 1 + _DERIVING * steps**2
                if further < costs.get(there, math.inf):
                    costs[there], paths[there] = further, [*paths[here], (sign, link)]
                    heapq.heappush(queue, (further, there))
        return None
