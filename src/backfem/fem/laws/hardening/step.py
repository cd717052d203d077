"""One step of Hardening Soil at every point, with its exact tangent.

Stiffness and dilatancy follow the stress. A first return takes them from the start of the step,
and a second their means over it (Heun's method), which makes them second-order accurate.
"""

from backfem.core.compiling import part
from backfem.core.types import Array
from backfem.fem.laws.compiled import law_step
from backfem.fem.laws.hardening.flow import Point
from backfem.fem.laws.hardening.principal import (
    MINOR,
    ZERO,
    Tensor,
    Triple,
    compose,
    decompose,
    dot,
    inner,
    resolve,
    shifted,
)
from backfem.fem.laws.hardening.returns import growth_at, inside, power, response, returned
from backfem.fem.laws.hardening.surfaces import Constants
from backfem.fem.laws.strings import pull

_ROUGH, _FINE = 1e-4, 1e-6  # tolerances of the two returns: the first only gives means


@law_step
def advance(
    constants: Array,
    intercepts: Array,
    earlier: Array,
    held: Array,
    strain: Array,
    stress: Array,
    memory: Array,
    tangent: Array,
) -> None:
    """It starts from the elastic step at the reference pressure.

    The strings' stiffening of that step also speeds the hardening, by its power Eur/Ei.
    """
    c, tension, strung = constants, constants[10], constants[11] > 1
    k = Constants(c[0], c[1], c[2], c[3], c[4], c[5], c[6], c[7], c[8], c[9])
    for i in range(len(stress)):
        pull(
            c[12:], k.modulus / (2 + 2 * k.nu), held[i], strain[i], stress[i], memory[i], tangent[i]
        )
        memory[i, 0], memory[i, 1] = held[i, 0], held[i, 1]
    for i in range(len(stress)):
        point = _point(k, intercepts[i, 0], tension, held[i, 0], held[i, 1])
        old = (-earlier[i, 0], -earlier[i, 1], -earlier[i, 2], -earlier[i, 3])
        push = (-stress[i, 0], -stress[i, 1], -stress[i, 2], -stress[i, 3])
        before, _ = decompose(old)
        growth = growth_at(k, point, dot(MINOR, before))[0]
        if not _elastic(k, point, old, push, growth, stress[i], tangent[i]):
            step = (strain[i, 0], strain[i, 1], strain[i, 2], strain[i, 3])
            start = old, growth, _dilatancy(k, point, before)[0], strung
            _plastic(k, _capped(k, point), start, step, push, stress[i], memory[i], tangent[i])


@part
def _elastic(
    k: Constants,
    point: Point,
    old: Tensor,
    push: Tensor,
    growth: float,
    stress: Array,
    tangent: Array,
) -> bool:
    """What `_plastic` comes to if neither return has anything to do. False if one has."""
    trial, axes = decompose(shifted(old, growth, push))
    reached, rate = growth_at(k, point, dot(MINOR, trial))
    if not inside(k, point, trial, reached):
        return False
    mean = (growth + reached) / 2
    new = shifted(old, mean, push)
    trial, _ = decompose(new)
    if not inside(k, point, trial, growth_at(k, point, dot(MINOR, trial))[0]):
        return False
    for j in range(4):
        d_push = (tangent[0, j], tangent[1, j], tangent[2, j], tangent[3, j])
        d_mean = rate * growth / 2 * dot(MINOR, resolve(d_push, axes)[0])
        stress[j] = -new[j]
        for row in range(4):
            tangent[row, j] = mean * d_push[row] + d_mean * push[row]
    return True


@part
def _plastic(
    k: Constants,
    point: Point,
    start: tuple[Tensor, float, float, bool],
    step: Tensor,
    push: Tensor,
    stress: Array,
    memory: Array,
    tangent: Array,
) -> None:
    """`start` has the stress, growth and dilatancy before the step, and whether strings act.

    `d_` marks a derivative.
    """
    (old, growth, dilation, strung), plain = start, _hooke(k, step)
    energy, stiffening, boost, boost_rate = -inner(plain, step), 1.0, 1.0, 0.0
    if strung and energy > 1e-26 * k.modulus:
        stiffening = max(-inner(push, step) / energy, 1.0)
        boost = power(stiffening, k.softness)
        boost_rate = k.softness * boost / (stiffening * energy)
    trial, first_axes = decompose(shifted(old, growth, push))
    first = returned(k, point, trial, dilation, boost / growth, 0.0, 0.0, _ROUGH)
    reached, dilation_rate = _dilatancy(k, point, first.stress)
    mean, dilation = (growth + first.growth) / 2, (dilation + reached) / 2
    trial, axes = decompose(shifted(old, mean, push))
    last = returned(k, point, trial, dilation, boost / mean, first.slip, first.crush, _FINE)

    new, radius = compose(last.stress, axes, 0.0)
    memory[0], memory[1] = last.cone.hardening, last.cap.hardening
    over_growth, over_mean, nothing = 1 / growth, 1 / mean, (0.0, 0.0, 0.0, 0.0)
    for j in range(4):
        stress[j] = -new[j]
        d_push = (-tangent[0, j], -tangent[1, j], -tangent[2, j], -tangent[3, j])
        d_boost = boost_rate * (2 * stiffening * plain[j] - push[j] - inner(d_push, step))
        d_trial, _ = resolve(shifted(nothing, growth, d_push), first_axes)
        d_first = response(point, first, d_trial, 0.0, d_boost * over_growth)
        d_mean = first.growth_rate * dot(MINOR, d_first) / 2
        d_trial, turn = resolve(shifted(shifted(nothing, mean, d_push), d_mean, push), axes)
        d_pace = (d_boost - boost * d_mean * over_mean) * over_mean
        d_last = response(point, last, d_trial, dot(dilation_rate, d_first) / 2, d_pace)
        column, _ = compose(d_last, axes, turn * radius)
        for row in range(4):
            tangent[row, j] = -column[row]


@part
def _point(k: Constants, intercept: float, tension: float, shear: float, cap: float) -> Point:
    attraction = intercept / k.sine if k.sine > 0 else 0.0
    tension = min(tension, attraction) if k.sine > 0 else tension
    bulk, lode = (1 + k.nu) / (3 - 6 * k.nu), (3 + k.sine) / (3 - k.sine)
    return Point(intercept, tension, attraction, bulk, lode, shear, cap, 0.0)


@part
def _capped(k: Constants, point: Point) -> Point:
    """With the cap's modulus, which an elastic step does without."""
    growth = power(point.cap / (k.reference + point.attraction), k.exponent)
    return Point(*point[:-1], k.cap_modulus * (1 + k.nu) / k.modulus * growth)


@part
def _dilatancy(k: Constants, point: Point, stress: Triple) -> tuple[float, Triple]:
    """Rowe's sin ψm, which is never negative, and its gradient."""
    if k.critical >= k.sine:
        return 0.0, ZERO
    q = stress[1] + stress[2]
    # The small pressure keeps the ratio smooth at the apex.
    total = q + 2 * (dot(MINOR, stress) + point.attraction) + 1e-6 * k.reference
    if q <= k.critical * total:
        return 0.0, ZERO
    mobilised = min(q / total, 1.0)
    rest = 1 - mobilised * k.critical
    rate = (1 - k.critical**2) / rest**2 / total
    gradient = (-2 * mobilised * rate, (1 - mobilised / 3) * rate, (1 + mobilised / 3) * rate)
    return (mobilised - k.critical) / rest, gradient


@part
def _hooke(k: Constants, strain: Tensor) -> Tensor:
    """The compression from an extension, at the reference pressure."""
    twice = -k.modulus / (1 + k.nu)
    volume = k.nu / (1 - 2 * k.nu) * (strain[0] + strain[1] + strain[2])
    xx, yy, zz = strain[0] + volume, strain[1] + volume, strain[2] + volume
    return twice * xx, twice * yy, twice * zz, twice * strain[3] / 2
