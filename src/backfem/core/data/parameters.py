"""Unknown parameters: priors, bounds, and the coordinates that estimators work in."""

import copy
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from backfem.core.errors import InputError
from backfem.core.types import Array, Mask, Values

LARGEST_STD = 1e60
"""A variance of a variance must still be a number, and so must its inverse."""

_LOG_RANGE = 40.0
_INSIDE = 1e-6
_LEAST_VARIANCE = 1e-8
"""Of a correlation along any axis, so that it has an inverse."""
_VAGUE = 1e11
"""A prior this many times wider than its value says nothing, and is taken for none. As the scale
of a search, it would lose the value in rounding."""


@dataclass(frozen=True)
class Parameter:
    """An unknown, whose first guess `value` is the centre of its prior.

    `factor` gives a log-normal prior (one standard deviation multiplies by it), `std` a normal
    one, and neither gives none. `drift` is the process noise for each step: a share of the value
    for a parameter that is estimated through its logarithm, and otherwise in its own unit.
    `bounds` are the user's limits; `limits` is the physical range, whose ends are never reached.
    A `uniform` prior makes every value between the bounds as likely. `field` names the random field
    that it is the mean or a coefficient of.
    """

    name: str
    value: float
    factor: float | None = None
    std: float | None = None
    bounds: tuple[float, float] = (-math.inf, math.inf)
    drift: float | None = None
    unit: str = ""
    limits: tuple[float, float] = (-math.inf, math.inf)
    uniform: bool = False
    field: str = ""

    def __post_init__(self) -> None:
        for faulty, cause, mend in self._rules():
            if faulty:
                raise InputError(cause, mend, where=f'parameters."{self.name}"')

    def _rules(self) -> Iterator[tuple[bool, str, str]]:
        low, high = self.bounds
        yield not math.isfinite(self.value), "the first guess is not finite", "Give a number."
        yield (
            self.factor is not None and self.std is not None,
            "both factor and std are given",
            "Keep factor for a log-normal prior, or std for a normal one.",
        )
        yield (
            self.factor is not None and not 1 < self.factor < math.inf,
            f"factor is {self.factor}, but must be above 1",
            "Write factor = 2 for a value known to within a factor of two.",
        )
        yield (
            self.factor is not None and self.value == 0,
            "a factor cannot move a first guess of 0",
            "Give a first guess other than 0, or use std.",
        )
        yield (
            self.std is not None and not 0 < self.std < math.inf,
            f"std is {self.std}, but must be positive",
            "To hold the value fixed, leave it out of the parameters.",
        )
        yield (
            self.std is not None and not 1 / LARGEST_STD <= self.std <= LARGEST_STD,
            f"std is {self.std}, which is beyond the reach of the arithmetic",
            "Leave it out for no prior. To hold the value fixed, leave the parameter out.",
        )
        yield (
            self.drift is not None and not 0 <= self.drift <= LARGEST_STD,
            f"drift is {self.drift}",
            "Give 0 or more, as the change in one step.",
        )
        yield (
            self.uniform and bool(self.factor or self.std or not abs(high - low) < LARGEST_STD),
            "a uniform prior has two finite ends, and no factor or std",
            "Give the ends alone.",
        )
        yield not low < high, f"bounds [{low:g}, {high:g}] are empty", "Write the lower one first."
        yield (
            not low <= self.value <= high,
            f"the first guess {self.value:g} is outside the bounds [{low:g}, {high:g}]",
            "Change the guess or the bounds.",
        )
        yield (
            not max(low, self.limits[0]) < min(high, self.limits[1]),
            "the bounds leave no room inside the physical range",
            "Widen them.",
        )

    @property
    def logarithmic(self) -> bool:
        """Whether the estimate is made in the logarithm of the magnitude."""
        if self.factor is not None:
            return True
        return self.std is None and not self.uniform and self.value > 0 and self.limits[0] == 0


class Parameters(Sequence[Parameter]):
    """The unknowns as one vector of *free* coordinates, in which every prior is normal.

    A free coordinate is the logarithm of a log-normal parameter's magnitude, and otherwise the
    value itself. Bounds are the box from `lower` to `upper`. `correlation` is that of the priors,
    in free coordinates, and None if they are independent.
    """

    def __init__(self, parameters: Sequence[Parameter], correlation: Array | None = None) -> None:
        self.correlation = correlation
        self._items = tuple(parameters)
        self._beside: Values = {}
        self.names = tuple(each.name for each in self._items)
        self.logarithmic: Mask = np.array([each.logarithmic for each in self._items], dtype=bool)
        self._guess = np.array([each.value for each in self._items], dtype=float)
        self._sign = np.where(self.logarithmic, np.sign(self._guess), 1.0)
        self.centre = np.log(np.abs(self._guess), out=self._guess.copy(), where=self.logarithmic)
        self.prior_std: Array = np.array(
            [math.log(p.factor) if p.factor else p.std or math.inf for p in self._items], float
        )
        self.prior_std[self.prior_std > _VAGUE * np.maximum(np.abs(self._guess), 1.0)] = math.inf
        self.drift: Array = np.array([each.drift or 0.0 for each in self._items], dtype=float)
        typical = np.where(self.logarithmic | (self._guess == 0), 1.0, np.abs(self._guess))
        widths = [p.bounds[1] - p.bounds[0] if p.uniform else 0.0 for p in self._items]
        self.uniform: Mask = np.array(widths) > 0
        typical = np.where(self.uniform, np.array(widths) / math.sqrt(12), typical)
        self.spread: Array = np.where(np.isfinite(self.prior_std), self.prior_std, typical)
        """The prior's standard deviation, or a stand-in of the value's size if there is none."""

    def __len__(self) -> int:
        return len(self._items)

    def __getitem__(self, index: int) -> Parameter:  # type: ignore[override]
        return self._items[index]

    @cached_property
    def _box(self) -> Array:
        ends = [self._ends(index) for index in range(len(self))]
        return np.array(ends, dtype=float).reshape(-1, 2)

    @property
    def lower(self) -> Array:
        return self._box[:, 0]

    @property
    def upper(self) -> Array:
        return self._box[:, 1]

    @property
    def start(self) -> Array:
        """The first guess, inside the box."""
        return self.clip(self.centre)

    def clip(self, free: Array) -> Array:
        return np.minimum(np.maximum(free, self.lower), self.upper)

    def distances(self, free: Array) -> Array:
        """How many of its prior's standard deviations each coordinate is from the first guess."""
        return (free - self.centre) / self.prior_std

    def deviations(self, free: Array) -> Array:
        """The `distances`, made independent. Their sum of squares is the prior's chi-square."""
        distances = self.distances(free)
        return distances if self.correlation is None else distances @ self._roots[1]

    def correlated(self, normal: Array) -> Array:
        """Independent standard draws along the last axis, given the priors' correlation."""
        return normal if self.correlation is None else normal @ self._roots[0]

    @cached_property
    def prior_weights(self) -> Array:
        """The derivative of `deviations`, as a matrix."""
        return (
            np.diag(1 / self.prior_std)
            if self.correlation is None
            else self._roots[1] / self.prior_std
        )

    @cached_property
    def spread_factor(self) -> Array:
        """A matrix F with F·Fᵀ the prior's covariance, or its stand-in."""
        return self.spread[:, None] * self.correlated(np.eye(len(self)))

    @cached_property
    def tied(self) -> Mask:
        """Which priors are correlated with another, or part of a field."""
        if self.correlation is None:
            return np.zeros(len(self), dtype=bool)
        in_field = np.array([bool(each.field) for each in self._items])
        return np.asarray(np.count_nonzero(self.correlation, axis=1) > 1) | in_field

    @property
    def proper(self) -> bool:
        """Whether every unknown has a prior, or bounds, that hold it on both sides."""
        widest = np.where(self.logarithmic, _LOG_RANGE, np.inf)
        return bool(np.all(np.isfinite(self.prior_std) | (self.upper - self.lower < widest)))

    @cached_property
    def _roots(self) -> tuple[Array, Array]:
        """The correlation's symmetric square root, and its inverse."""
        assert self.correlation is not None
        block, root, inverse = np.ix_(self.tied, self.tied), np.eye(len(self)), np.eye(len(self))
        variances, axes = np.linalg.eigh(self.correlation[block])
        sizes = np.sqrt(np.maximum(variances, _LEAST_VARIANCE))
        root[block], inverse[block] = (axes * sizes) @ axes.T, (axes / sizes) @ axes.T
        return root, inverse

    def room(self, free: Array) -> Array:
        """Each coordinate's distance from its nearer bound, and 0 if that is mere rounding."""
        room = np.minimum(free - self.lower, self.upper - free)
        return np.where(room > 1e-9 * self.spread, room, 0.0)

    def to_free(self, natural: Array) -> Array:
        """Free coordinates of values in the model's units, along the last axis.

        It mirrors `to_natural`, so that a point comes back to the last bit and is not run again.
        """
        growth = np.abs(natural / np.where(self.logarithmic, self._guess, 1.0))
        logarithm = self.centre + np.log(np.where(self.logarithmic, growth, 1.0))
        return np.where(self.logarithmic, logarithm, natural)

    def to_natural(self, free: Array) -> Array:
        """Values in the model's units, along the last axis."""
        growth = np.exp(np.where(self.logarithmic, free - self.centre, 0.0))
        return np.where(self.logarithmic, self._guess * growth, free)

    def slope(self, free: Array) -> Array:
        """The derivative of each value by its free coordinate."""
        return np.where(self.logarithmic, self.to_natural(free), 1.0)

    def values(self, free: Array) -> Values:
        """What a forward model takes. Rounding never carries a value past its bounds."""
        return dict(self._beside) | {
            each.name: min(max(value, each.bounds[0]), each.bounds[1])
            for each, value in zip(self._items, self.to_natural(free).tolist(), strict=True)
        }

    def beside(self, fixed: Values) -> "Parameters":
        """The same unknowns, whose `values` come with these others."""
        other = copy.copy(self)
        other._beside = fixed
        return other

    def _ends(self, index: int) -> tuple[float, float]:
        each = self._items[index]
        low, high = each.limits
        if not each.logarithmic:
            margin = _INSIDE * min(self.spread[index], high - low)
            return max(each.bounds[0], low + margin), min(each.bounds[1], high - margin)
        sign, centre = self._sign[index], self.centre[index]
        lows, highs = [centre - _LOG_RANGE], [centre + _LOG_RANGE]
        for ends, margin in ((each.bounds, 0.0), (each.limits, _INSIDE)):
            small, large = sorted(sign * end for end in ends)
            lows += [math.log(small) + margin] if small > 0 else []
            highs += [math.log(large) - margin] if large > 0 else []
        return max(lows), min(highs)
