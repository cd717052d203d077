"""Exact Gaussian expectations of a building's equations, and the step that follows from them.

Hoshiya, Maruyama and Kumai's equation 8: the rate f(x) is replaced by a + B(x − mean), with
a = E[f] and B = E[∂f/∂x], which for a Gaussian equals their equation 6. Only the rate of a
Bouc-Wen z is not linear, and it depends on just two states.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from backfem.core.compiling import compiled, part
from backfem.core.data.observations import Excitation
from backfem.core.types import Array, Indices, Values
from backfem.models.building import frame as f
from backfem.models.building.equations import input_at, motion, quick_power
from backfem.models.building.gill import STAGE_TIMES, gill
from backfem.models.building.schema import Building

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(16)
_TINY = 1e-150


@dataclass(frozen=True)
class BuildingExpectations:
    """The statistically linearised step of linear storeys and Bouc-Wen ones that do not degrade."""

    frame: f.Frame
    places: Indices
    dt: float
    substeps: int

    def __call__(
        self, means: Array, covariances: Array, parameters: Array, drive: Array
    ) -> tuple[Array, Array]:
        count, size = len(means), len(self.frame.states) + 1
        if means.shape != (count, size) or covariances.shape != (count, size, size):
            raise ValueError(f"means {means.shape} and covariances {covariances.shape} do not fit")
        arrays = (means, covariances, self.frame.each_constants(self.places, parameters), drive)
        plain = (np.array(each, np.float64, order="C") for each in arrays)
        y = _step_each(*plain, self.frame.layout, self.dt, self.substeps)
        return y[:, :, 0], y[:, :, 1:]


def expected_step(
    settings: Building,
    names: Sequence[str],
    dt: float,
    values: Values,
    excitation: Excitation | None = None,
) -> BuildingExpectations | None:
    """The exact expectations, or None if a storey is bilinear or degrades."""
    frame = settings.frame(excitation).at(values)
    if (frame.layout[:, f.LAW] == f.BILINEAR).any() or (frame.layout[:, f.ENERGY_ROW] >= 0).any():
        return None
    return BuildingExpectations(frame, frame.places(names), float(dt), frame.substeps(dt))


@part
def _folded(mean: float, variance: float) -> tuple[float, float, float]:
    """E|x|, E[sign x], and twice the density at 0, which is the slope of E[sign x]."""
    std = math.sqrt(max(variance, _TINY))
    ratio = mean / std
    sign, peak = math.erf(ratio / math.sqrt(2)), math.sqrt(2 / math.pi) * math.exp(-0.5 * ratio**2)
    return mean * sign + std * peak, sign, peak / std


@compiled
def bouc_wen_expectations(
    means: tuple[float, float], spread: tuple[float, float, float], law: tuple[float, float, float]
) -> tuple[float, float, float]:
    """The expectations of ż = v − β|v||z|ⁿ⁻¹z − γv|z|ⁿ, and of its slopes by v and by z.

    `means` are those of v and z, `spread` is (var v, cov, var z), and `law` is (β, γ, n). For
    n = 1 Stein's lemma gives them in closed form. Otherwise v is integrated in closed form for a
    given z, and z by Gauss-Legendre quadrature on each side of its kink.
    """
    (v, z), (var_v, cross, var_z), (beta, gamma, n) = means, spread, law
    if n == 1:
        size_v, sign_v, peak_v = _folded(v, var_v)
        size_z, sign_z, peak_z = _folded(z, var_z)
        return (
            v - beta * (z * size_v + cross * sign_v) - gamma * (v * size_z + cross * sign_z),
            1 - beta * (z * sign_v + cross * peak_v) - gamma * size_z,
            -beta * size_v - gamma * (v * sign_z + cross * peak_z),
        )
    std = math.sqrt(max(var_z, _TINY))
    along, reach = cross / std, 4.5 + math.sqrt(n)
    kink = -z / std
    # A kink far out in a tail matters less than even halves do. The split moves without a jump.
    split = math.copysign(max(0.0, min(abs(kink), 8 - abs(kink))), kink)
    total, loss, by_v, by_z = 0.0, 0.0, 0.0, 0.0
    for end in (-reach, reach):
        for j in range(len(_NODES)):
            t = split + (end - split) * (1 + _NODES[j]) / 2
            weight = _WEIGHTS[j] * abs(end - split) * math.exp(-0.5 * t * t)
            at_z, at_v = z + std * t, v + along * t
            size_v, sign_v, _ = _folded(at_v, var_v - along**2)
            lower = weight * quick_power(abs(at_z), n - 1)
            total += weight
            loss += lower * (beta * size_v * at_z + gamma * at_v * abs(at_z))
            by_v += lower * (beta * sign_v * at_z + gamma * abs(at_z))
            by_z += lower * (beta * size_v + gamma * at_v * np.sign(at_z))
    return v - loss / total, 1 - by_v / total, -n * by_z / total


@part
def _expect(y: Array, out: Array, covariance: Array, constants: Array, layout: Indices) -> float:
    """Write the expectations of each z's rates. Returns how fast (1/s) any z may settle."""
    fastest = 0.0
    for i in range(len(constants)):
        if layout[i, f.LAW] != f.BOUC_WEN:
            continue
        v, z = len(constants) + i, layout[i, f.Z_ROW]
        var_v, cross, var_z = 0.0, 0.0, 0.0
        for j in range(len(covariance)):
            with_v, with_z = 0.0, 0.0
            for k in range(len(covariance)):
                with_v += covariance[j, k] * y[v, k + 1]
                with_z += covariance[j, k] * y[z, k + 1]
            var_v += with_v * y[v, j + 1]
            cross += with_v * y[z, j + 1]
            var_z += with_z * y[z, j + 1]
        beta, gamma, n = constants[i, f.BETA], constants[i, f.GAMMA], constants[i, f.EXPONENT]
        out[z, 0], by_v, by_z = bouc_wen_expectations(
            (y[v, 0], y[z, 0]), (var_v, cross, var_z), (beta, gamma, n)
        )
        for j in range(1, y.shape[1]):
            out[z, j] = by_v * y[v, j] + by_z * y[z, j]
        speed = abs(y[v, 0]) + math.sqrt(abs(var_v))
        fastest = max(fastest, abs(by_z), n * speed * quick_power(beta + abs(gamma), 1 / n))
    return fastest


@compiled
def _step_each(
    means: Array,
    covariances: Array,
    constants: Array,
    drive: Array,
    layout: Indices,
    dt: float,
    substeps: int,
) -> Array:
    """Each mean one step later, beside its slope by the states and the load: (m, n, n + 2)."""
    count, size = len(constants[0]), means.shape[1] - 1
    out = np.zeros((len(means), size, size + 2))
    work = np.empty((2, size * (size + 2)))
    rates, push = work[0].reshape(size, size + 2), np.zeros(size)
    for each in range(len(means)):
        y, own = out[each], constants[each]
        for row in range(size):
            y[row, 0], y[row, row + 1], push[row] = means[each, row], 1.0, 0.0
        for i in range(count):
            if layout[i, f.LOAD] == f.GROUND:
                push[count] = -1.0
            elif layout[i, f.LOAD] == f.FORCE:
                push[count + i] = 1 / own[i, f.MASS]
                if i + 1 < count:
                    push[count + i + 1] = -push[count + i]
        done, share, flat = 0.0, 0.0, y.reshape(-1)
        while done < 1 - 1e-12:
            for stage in range(4):
                load = means[each, size] + input_at(drive, done + STAGE_TIMES[stage] * share)
                motion(y, rates, own, layout, load)
                for row in range(size):
                    rates[row, size + 1] += push[row]
                fastest = _expect(y, rates, covariances[each], own, layout)
                if stage == 0:
                    share = min(1 / max(substeps, fastest * dt / f.SETTLING), 1 - done)
                    if not fastest * dt < 4 * f.MOST_SUBSTEPS * f.SETTLING:
                        y[0, 0], share = math.nan, 1 - done
                gill(stage, share * dt, flat, work[0], work[1])
            done += share
    return out
