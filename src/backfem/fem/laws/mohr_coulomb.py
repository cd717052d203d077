"""Mohr-Coulomb plasticity with non-associated flow and a tension cut-off."""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from backfem.core.compiling import sums_part
from backfem.core.types import Array
from backfem.fem.laws.compiled import Compiled, law_step
from backfem.fem.laws.elastic import Elastic
from backfem.fem.laws.law import Material
from backfem.fem.native.pointers import address_of, floats, scratch

# With s1 ≥ s2 ≥ s3, planes 0 to 2 are shear on (s1, s3), (s2, s3) and (s1, s2), and planes 3 to 5
# are tension on s1, s2 and s3. These are the faces, edges and corners that they make.
_RETURNS = (
    (0,), (0, 1), (0, 2), (3,), (0, 3), (3, 4), (3, 4, 5), (0, 2, 3), (0, 3, 4), (0, 1, 4),
)  # fmt: skip
_OWN = np.array([(*each, 0, 0)[:3] for each in _RETURNS])
_ACTS = np.array([np.arange(3) < len(each) for each in _RETURNS], float)[:, :, None]


class Strength:
    """The yield surface at some points, and the exact return to it in principal stresses.

    `cohesion` has one value for each point. Angles are in degrees. `hooke` is the elastic
    matrix, of which only the shape matters. `returns` and `limits` are for `return_all`.
    """

    def __init__(
        self,
        cohesion: Array,
        friction: float,
        dilation: float,
        tension: Array | float,
        hooke: Array,
    ) -> None:
        self.sine = math.sin(math.radians(friction))
        self.intercept = cohesion * math.cos(math.radians(friction))
        apex = self.intercept / self.sine if self.sine else np.full_like(cohesion, np.inf)
        self.limits = np.column_stack([self.intercept, np.minimum(tension, apex)])
        self.returns = _returns(self.sine, dilation, hooke[0, 1] / hooke[3, 3])


@dataclass(frozen=True)
class MohrCoulomb:
    """Linear elastic inside the surface, and perfectly plastic on it."""

    elastic: Elastic
    strength: Strength
    linear = False

    def start(self, stress: Array) -> Material:
        return self.elastic.start(stress)

    def stiffness(self, material: Material) -> Array:
        return self.elastic.stiffness(material)

    def update(self, material: Material, strain: Array) -> tuple[Material, Array]:
        return self.compiled.update(material, strain)

    @cached_property
    def compiled(self) -> Compiled:
        constants = np.append(self.elastic.shape, self.strength.returns)
        return Compiled(
            _step, constants, np.column_stack([self.strength.limits, self.elastic.modulus])
        )


@lru_cache(maxsize=256)
def _returns(sine: float, dilation: float, lame: float) -> Array:
    """The planes, and for each return the flows and multipliers of its own, and its slope.

    `lame` is λ over G. A return with under three planes has zeros for the rest.
    """
    planes = _planes(sine)
    flows = (_planes(math.sin(math.radians(dilation))) @ (2 * np.eye(3) + lame))[_OWN] * _ACTS
    own = planes[_OWN] * _ACTS
    multipliers = np.linalg.inv(own @ flows.mT + np.eye(3) * (1 - _ACTS)) * _ACTS
    slopes = np.eye(3) - flows.mT @ multipliers @ own
    return np.concatenate([planes, flows, multipliers, slopes], axis=None)


def _planes(sine: float) -> Array:
    major, minor = (1 + sine) / 2, -(1 - sine) / 2
    return np.array([[major, 0, minor], [0, major, minor], [major, minor, 0], *np.eye(3)])


@law_step
def _step(
    constants: Array,
    local: Array,
    before: Array,
    held: Array,
    strain: Array,
    stress: Array,
    memory: Array,
    tangent: Array,
) -> None:
    for point in range(len(stress)):
        for i in range(4):
            total = before[point, i]
            for j in range(4):
                tangent[point, i, j] = rate = local[point, 2] * constants[4 * i + j]
                total += rate * strain[point, j]
            stress[point, i] = total
    return_all(constants[16:], local, stress, tangent)


@sums_part
def return_all(returns: Array, limits: Array, stress: Array, tangent: Array) -> None:
    """Bring trial stresses back to the surface, and carry their tangents through, in place."""
    count, work = len(_OWN), floats(scratch(), 0, (8, 6))
    planes, each = (
        floats(address_of(returns), 0, (6, 3)),
        floats(address_of(returns), 18, (3 * count, 3, 3)),
    )
    flows, multipliers, slopes = each[:count], each[count : 2 * count], each[2 * count :]
    excess, change = work[6], work[7]
    for point in range(len(stress)):
        xx, yy, zz, xy = stress[point, 0], stress[point, 1], stress[point, 2], stress[point, 3]
        centre, radius = (xx + yy) / 2, math.sqrt((xx - yy) ** 2 / 4 + xy**2)
        # The ranks of the two principal stresses in the plane, and of the one across it.
        a, b, z = 0, 2, 1
        if zz > centre + radius:
            a, b, z = 1, 2, 0
        elif zz < centre - radius:
            a, b, z = 0, 1, 2
        major = zz if z == 0 else centre + radius
        minor = zz if z == 2 else centre - radius
        slack = 1e-13 * (abs(major) + abs(minor))
        shear = planes[0, 0] * major + planes[0, 2] * minor
        if shear - limits[point, 0] <= slack and major - limits[point, 1] <= slack:
            continue
        middle = zz if z == 1 else centre + radius if z == 0 else centre - radius
        for plane in range(6):
            acting = planes[plane, 0] * major + planes[plane, 1] * middle + planes[plane, 2] * minor
            excess[plane] = acting - limits[point, plane // 3]
        slope = slopes[_choose(excess, planes, flows, multipliers, slack, change)]
        cos, sin = 1.0, 0.0
        turning = (slope[a, a] - slope[a, b] - slope[b, a] + slope[b, b]) / 2
        new_centre = centre + (change[a] + change[b]) / 2
        new_radius = radius + (change[a] - change[b]) / 2
        if radius > 1e3 * slack:
            cos, sin, turning = (xx - yy) / 2 / radius, xy / radius, new_radius / radius
        stress[point, 0] = new_centre + new_radius * cos
        stress[point, 1] = new_centre - new_radius * cos
        stress[point, 2] = zz + change[z]
        stress[point, 3] = new_radius * sin
        _chain(tangent[point], slope, (a, b, z), (cos, sin, turning), work)


@sums_part
def _choose(
    excess: Array, planes: Array, flows: Array, multipliers: Array, slack: float, change: Array
) -> int:
    """The return that flows outwards on its own planes and ends inside all the others.

    Writes its change of principal stress into `change`.
    """
    best, least = 0, np.inf
    for candidate in range(len(multipliers)):
        fault = first = second = third = 0.0
        for plane in range(3):
            flow = 0.0
            for other in range(3):
                flow += multipliers[candidate, plane, other] * excess[_OWN[candidate, other]]
            fault = -flow if -flow > fault else fault
            first -= flow * flows[candidate, plane, 0]
            second -= flow * flows[candidate, plane, 1]
            third -= flow * flows[candidate, plane, 2]
        for plane in range(6):
            moved = planes[plane, 0] * first + planes[plane, 1] * second + planes[plane, 2] * third
            fault = excess[plane] + moved if excess[plane] + moved > fault else fault
        if fault < least:
            best, least = candidate, fault
            change[0], change[1], change[2] = first, second, third
        if fault <= slack:
            break
    return best


@sums_part
def _chain(
    tangent: Array,
    slope: Array,
    ranks: tuple[int, int, int],
    axes: tuple[float, float, float],
    work: Array,
) -> None:
    """Multiply a tangent by the derivative of the return, which turns with the principal axes."""
    a, b, z = ranks
    cos, sin, turning = axes
    for k in range(4):
        centre, half = (tangent[0, k] + tangent[1, k]) / 2, (tangent[0, k] - tangent[1, k]) / 2
        radius = cos * half + sin * tangent[3, k]
        turn = turning * (cos * tangent[3, k] - sin * half)
        work[a, k], work[b, k], work[z, k] = centre + radius, centre - radius, tangent[2, k]
        for rank in range(3):
            work[3 + rank, k] = 0.0
            for other in range(3):
                work[3 + rank, k] += slope[rank, other] * work[other, k]
        centre = (work[3 + a, k] + work[3 + b, k]) / 2
        radius = (work[3 + a, k] - work[3 + b, k]) / 2
        tangent[0, k] = centre + cos * radius - sin * turn
        tangent[1, k] = centre - cos * radius + sin * turn
        tangent[2, k] = work[3 + z, k]
        tangent[3, k] = sin * radius + cos * turn
