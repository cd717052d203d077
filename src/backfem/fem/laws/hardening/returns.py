"""The implicit return to the hardening cone and cap, and its derivative."""

import math
from typing import NamedTuple

from backfem.core.compiling import part
from backfem.fem.laws.hardening.flow import (
    MOST_ITERATIONS,
    ROUNDING,
    Flow,
    Point,
    bracketed,
    cap_deviator,
    flowed,
    through,
)
from backfem.fem.laws.hardening.principal import (
    MINOR,
    ZERO,
    Tensor,
    Triple,
    dot,
    plus,
)
from backfem.fem.laws.hardening.surfaces import LEAST_CONFINEMENT, Constants

_UNGUARDED = 8  # iterations before the brackets take over


class _Surface(NamedTuple):
    """How far the stress is outside a surface, its new hardening, and the excess's derivatives."""

    excess: float
    hardening: float
    by_stress: Triple
    by_multiplier: float
    by_pace: float


class Return(NamedTuple):
    stress: Triple
    slip: float
    crush: float
    growth: float
    growth_rate: float
    flow: Flow
    by_slip: Triple
    by_crush: Triple
    cone: _Surface
    cap: _Surface
    inverse: Tensor  # of the excesses' Jacobian, by rows, with zeros for an idle surface


@part
def returned(
    k: Constants,
    point: Point,
    trial: Triple,
    dilation: float,
    pace: float,
    slip: float,
    crush: float,
    tolerance: float,
) -> Return:
    """Newton's method on both multipliers, from a guess. `pace` is hardening for each unit.

    While `crush` stands still, `slip` keeps within its bracket. If the pair is slow to converge,
    `slip` is solved for each `crush`, and `crush` within its own bracket. A last, linear
    correction squares the `tolerance`.
    """
    scale = abs(trial[0]) + trial[1] + trial[2] + point.intercept + 1e-6 * k.reference
    slack, most_slip = ROUNDING * scale, 2 * (trial[1] + trial[2])
    slips, crushes = (-1.0, most_slip), (-1.0, math.inf)
    slip = min(slip, most_slip)
    for iteration in range(MOST_ITERATIONS):
        stress, flow, by_slip, by_crush = flowed(k, point, trial, dilation, slip, crush)
        growth, growth_rate = growth_at(k, point, dot(MINOR, stress))
        cone = _cone(k, point, stress, slip, pace, growth, growth_rate)
        cap = _cap(k, point, stress, crush, pace)
        a = min(dot(cone.by_stress, by_slip) + cone.by_multiplier, -1e-6)
        b, c = dot(cone.by_stress, by_crush), dot(cap.by_stress, by_slip)
        slipping = cone.excess - a * slip > slack
        d_slip, link = (-cone.excess / a, b / a) if slipping else (-slip, 0.0)
        excess = cap.excess + c * d_slip
        slope = min(dot(cap.by_stress, by_crush) + cap.by_multiplier - c * link, -slack)
        crushing = excess - slope * crush > slack + ROUNDING * point.cap
        d_crush = -excess / slope if crushing else -crush
        settled = abs(d_slip) <= tolerance * scale or slips[1] - slips[0] <= slack
        if settled and abs(d_crush) * (1 + k.flatness) <= tolerance * (1 + crush):
            break
        d_crush = min(d_crush, 10 * (1 + crush))
        if iteration < _UNGUARDED and d_crush:
            slip, crush = min(max(slip + d_slip - link * d_crush, 0.0), most_slip), crush + d_crush
            slips = (-1.0, most_slip)
        elif not settled:
            slip, slips = bracketed(slip, d_slip, slips)
        elif crushes[1] - max(crushes[0], 0.0) <= ROUNDING * crush:
            d_crush = 0.0
            break
        else:
            crush, crushes = bracketed(crush, d_crush, crushes)
            slips = (-1.0, most_slip)
    else:
        d_crush = math.nan
    d_slip = d_slip - link * d_crush if abs(d_slip) <= tolerance * scale else 0.0
    change = plus(plus(ZERO, d_slip, by_slip), d_crush, by_crush)
    stress, slip, crush = plus(stress, 1.0, change), slip + d_slip, crush + d_crush
    growth += growth_rate * dot(MINOR, change)
    on_cone, on_cap = 1 / a if slipping else 0.0, 1 / slope if crushing else 0.0
    inverse = (on_cone * (1 + link * c * on_cap), -link * on_cap, -c * on_cone * on_cap, on_cap)
    cone = _Surface(0.0, _sheared(k, point, slip, pace), *cone[2:])
    cap = _Surface(0.0, _crushed(k, point, stress, crush, pace)[0], *cap[2:])
    return Return(
        stress, slip, crush, growth, growth_rate, flow, by_slip, by_crush, cone, cap, inverse
    )


@part
def inside(k: Constants, point: Point, stress: Triple, growth: float) -> bool:
    """Whether a stress is within the cut-off, the cone and the cap."""
    minor, q = dot(MINOR, stress), stress[1] + stress[2]
    strength = 2 / (1 - k.sine) * (point.intercept + k.sine * minor)
    spare = strength - k.failure_ratio * q
    cone = q <= strength and q * k.softness * strength <= (point.shear * growth + q) * spare
    reach = (stress[0] + point.attraction) ** 2 + k.flatness * cap_deviator(point.lode, stress) ** 2
    return minor >= -point.tension and cone and (reach <= point.cap**2 or k.flatness == 0)


@part
def response(point: Point, at: Return, d_trial: Triple, d_dilation: float, d_pace: float) -> Triple:
    """The change of the returned stress that keeps it on its surfaces."""
    change = through(at.flow, plus(d_trial, at.slip * d_dilation, (point.bulk, 0.5, -0.5)))
    cone = dot(at.cone.by_stress, change) + at.cone.by_pace * d_pace
    cap = dot(at.cap.by_stress, change) + at.cap.by_pace * d_pace
    change = plus(change, -at.inverse[0] * cone - at.inverse[1] * cap, at.by_slip)
    return plus(change, -at.inverse[2] * cone - at.inverse[3] * cap, at.by_crush)


@part
def growth_at(k: Constants, point: Point, minor: float) -> tuple[float, float]:
    """Stiffness over that at the reference pressure, and its rate by σ3."""
    capacity = point.intercept + k.sine * minor
    ratio = capacity / (point.intercept + k.sine * k.reference)
    growth = power(max(ratio, LEAST_CONFINEMENT), k.exponent)
    return growth, k.exponent * growth * k.sine / capacity if ratio > LEAST_CONFINEMENT else 0.0


@part
def power(base: float, exponent: float) -> float:
    return math.sqrt(base) if exponent == 0.5 else math.exp(exponent * math.log(base))


@part
def _cone(
    k: Constants,
    point: Point,
    stress: Triple,
    slip: float,
    pace: float,
    growth: float,
    growth_rate: float,
) -> _Surface:
    """The hyperbola solved for q, which has no pole, and beyond it Mohr-Coulomb's limit."""
    shear, opening = _sheared(k, point, slip, pace), 2 / (1 - k.sine)
    limit = opening * (point.intercept + k.sine * dot(MINOR, stress))
    by_minor, by_shear, hardening = opening * k.sine, 0.0, shear * growth
    if hardening * (1 - k.failure_ratio) < limit * (k.softness - 1 + k.failure_ratio):
        asymptote = limit / k.failure_ratio
        middle = (k.softness - 1) * asymptote + hardening
        root = math.sqrt(middle**2 + 4 * hardening * asymptote)
        limit = 2 * hardening * asymptote / (middle + root)
        by_hardening = (asymptote - limit) / root
        by_minor *= (hardening - (k.softness - 1) * limit) / (root * k.failure_ratio)
        by_minor += by_hardening * shear * growth_rate
        by_shear = by_hardening * growth * (1 + k.nu) / 2
    by_stress = plus((0.0, 1.0, 1.0), -by_minor, MINOR)
    excess = stress[1] + stress[2] - limit
    return _Surface(excess, shear, by_stress, -by_shear * pace, -by_shear * slip)


@part
def _sheared(k: Constants, point: Point, slip: float, pace: float) -> float:
    return point.shear + slip * pace * (1 + k.nu) / 2


@part
def _cap(k: Constants, point: Point, stress: Triple, crush: float, pace: float) -> _Surface:
    if k.flatness == 0:
        return _Surface(-point.cap, point.cap, ZERO, 0.0, 0.0)
    pressure, deviator = stress[0] + point.attraction, cap_deviator(point.lode, stress)
    reach = math.sqrt(pressure**2 + k.flatness * deviator**2) + 1e-30
    size, rate = _crushed(k, point, stress, crush, pace)
    across = k.flatness * deviator / reach
    by_stress = (pressure / reach - rate * crush * pace, across, across * point.lode)
    return _Surface(
        reach - size, size, by_stress, -rate * pressure * pace, -rate * pressure * crush
    )


@part
def _crushed(
    k: Constants, point: Point, stress: Triple, crush: float, pace: float
) -> tuple[float, float]:
    """The cap's size to second order in its plastic compression, and its rate by that."""
    first = point.cap_rate * crush * pace * (stress[0] + point.attraction)
    second = k.exponent * first / point.cap
    return point.cap + first * (1 + second / 2), point.cap_rate * (1 + second)
