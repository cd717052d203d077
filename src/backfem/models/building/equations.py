"""The compiled equations of motion, with exact derivatives.

`y` has a row for each state. Its first column is the state, and any others are derivatives of the
state, with those by the parameters last. `constants` and `layout` are those of a `Frame`.
"""

import math

import numpy as np

from backfem.core.compiling import part
from backfem.core.types import Array, Indices
from backfem.models.building import frame as f


@part
def quick_power(base: float, exponent: float) -> float:
    """Skips the slow general power for the usual Bouc-Wen exponents."""
    if exponent == 0:
        return 1.0
    if exponent == 1:
        return base
    return math.sqrt(base) if exponent == 0.5 else base**exponent


@part
def storey_shear(u: float, v: float, z: float, k: float, c: float, alpha: float) -> float:
    return c * v + k * (alpha * u + (1 - alpha) * z)


@part
def z_slope(
    power: float, sense: float, energy: float, shape: tuple[float, float], deltas: tuple[float, ...]
) -> float:
    """Bouc-Wen's dz/du, from |z|ⁿ, the sign of u̇·z, the energy, (β, γ) and (δ_A, δ_η, δ_ν)."""
    saturation = (1 + deltas[2] * energy) * (shape[0] * sense + shape[1]) * power
    return (1 - deltas[0] * energy - saturation) / (1 + deltas[1] * energy)


@part
def _add(out: Array, row: int, column: int, slope: float) -> None:
    """Add the direct effect of a constant, if it is a parameter."""
    if column != 0:
        out[row, column] += slope


@part
def _shear(y: Array, out: Array, constants: Array, layout: Indices, i: int) -> None:
    """Put the storey's shear in the row of its drift velocity."""
    v_row = len(constants) + i
    z_row = layout[i, f.Z_ROW] if layout[i, f.Z_ROW] >= 0 else i
    k, c, alpha = constants[i, f.STIFFNESS], constants[i, f.DAMPING], constants[i, f.ALPHA]
    u, v, z = y[i, 0], y[v_row, 0], y[z_row, 0]
    hysteretic, slip = k * (1 - alpha), 0.0
    if layout[i, f.LAW] == f.BILINEAR and abs(z) > constants[i, f.YIELD_DRIFT]:
        slip = math.copysign(1.0, z)
        z = slip * constants[i, f.YIELD_DRIFT]
    out[v_row, 0] = storey_shear(u, v, z, k, c, alpha)
    if y.shape[1] > 1:
        by_z = 0.0 if slip else hysteretic
        for j in range(1, y.shape[1]):
            out[v_row, j] = c * y[v_row, j] + k * alpha * y[i, j] + by_z * y[z_row, j]
        _add(out, v_row, layout[i, f.STIFFNESS], alpha * u + (1 - alpha) * z)
        _add(out, v_row, layout[i, f.DAMPING], v)
        _add(out, v_row, layout[i, f.ALPHA], k * (u - z))
        _add(out, v_row, layout[i, f.YIELD_DRIFT], hysteretic * slip)


@part
def _bouc_wen(y: Array, out: Array, constants: Array, layout: Indices, i: int) -> None:
    """The rates of z and of the energy: Noda and Kubota's equations 9 to 11."""
    v_row, z_row, e_row = len(constants) + i, layout[i, f.Z_ROW], layout[i, f.ENERGY_ROW]
    k, alpha, n = constants[i, f.STIFFNESS], constants[i, f.ALPHA], constants[i, f.EXPONENT]
    beta, gamma = constants[i, f.BETA], constants[i, f.GAMMA]
    d_a, d_eta, d_nu = constants[i, f.DELTA_A], constants[i, f.DELTA_ETA], constants[i, f.DELTA_NU]
    v, z = y[v_row, 0], y[z_row, 0]
    energy = y[e_row, 0] if e_row >= 0 else 0.0
    lower = quick_power(abs(z), n - 1)
    power = lower * abs(z)
    sense = np.sign(v * z)
    by_v = z_slope(power, sense, energy, (beta, gamma), (d_a, d_eta, d_nu))
    out[z_row, 0] = by_v * v
    if e_row >= 0:
        out[e_row, 0] = (1 - alpha) * k * z * v
    if y.shape[1] == 1:
        return
    nu, per_eta, shape = 1 + d_nu * energy, 1 / (1 + d_eta * energy), beta * sense + gamma
    by_z = -nu * n * lower * (beta * abs(v) + gamma * v * np.sign(z)) * per_eta
    for j in range(1, y.shape[1]):
        out[z_row, j] = by_v * y[v_row, j] + by_z * y[z_row, j]
    loss = -power * v * per_eta
    _add(out, z_row, layout[i, f.BETA], nu * sense * loss)
    _add(out, z_row, layout[i, f.GAMMA], nu * loss)
    if layout[i, f.EXPONENT] and z != 0:
        _add(out, z_row, layout[i, f.EXPONENT], nu * shape * loss * math.log(abs(z)))
    if e_row < 0:
        return
    by_a, by_eta, by_nu = -v * per_eta, -by_v * v * per_eta, shape * loss
    by_energy = d_a * by_a + d_eta * by_eta + d_nu * by_nu
    for j in range(1, y.shape[1]):
        out[z_row, j] += by_energy * y[e_row, j]
        out[e_row, j] = (1 - alpha) * k * (v * y[z_row, j] + z * y[v_row, j])
    _add(out, z_row, layout[i, f.DELTA_A], by_a * energy)
    _add(out, z_row, layout[i, f.DELTA_ETA], by_eta * energy)
    _add(out, z_row, layout[i, f.DELTA_NU], by_nu * energy)
    _add(out, e_row, layout[i, f.STIFFNESS], (1 - alpha) * z * v)
    _add(out, e_row, layout[i, f.ALPHA], -k * z * v)


@part
def hysteresis(y: Array, out: Array, constants: Array, layout: Indices) -> None:
    """The rates of each z and energy. A bilinear z follows the drift; `cap_sliders` caps it."""
    for i in range(len(constants)):
        if layout[i, f.LAW] == f.BOUC_WEN:
            _bouc_wen(y, out, constants, layout, i)
        elif layout[i, f.LAW] == f.BILINEAR:
            for j in range(y.shape[1]):
                out[layout[i, f.Z_ROW], j] = y[len(constants) + i, j]


@part
def motion(y: Array, out: Array, constants: Array, layout: Indices, load: float) -> None:
    """Write the rates of the drifts and of their velocities into `out`."""
    count, width = len(constants), y.shape[1]
    for i in range(count):
        _shear(y, out, constants, layout, i)
        for j in range(width):
            out[i, j] = y[count + i, j]
    # The shears become the floors' absolute accelerations, and those the drifts' accelerations.
    for i in range(count):
        row, per_mass = count + i, 1 / constants[i, f.MASS]
        if i + 1 < count:
            for j in range(width):
                out[row, j] = (out[row + 1, j] - out[row, j]) * per_mass
        else:
            for j in range(width):
                out[row, j] *= -per_mass
        if layout[i, f.LOAD] == f.FORCE:
            out[row, 0] += load * per_mass
        if width > 1:
            _add(out, row, layout[i, f.MASS], -out[row, 0] * per_mass)
    for row in range(2 * count - 1, count, -1):
        for j in range(width):
            out[row, j] -= out[row - 1, j]
    if layout[0, f.LOAD] == f.GROUND:
        out[count, 0] -= load


@part
def input_at(drive: Array, share: float) -> float:
    """The polynomial through the equally spaced `drive`, in barycentric form."""
    last = len(drive) - 1
    place = share * last
    nearest = int(place + 0.5)
    if abs(place - nearest) < 1e-9:
        return drive[nearest]
    weight, above, below = 1.0, 0.0, 0.0
    for j in range(last + 1):
        term = weight / (place - j)
        above += term * drive[j]
        below += term
        weight *= (j - last) / (j + 1)
    return above / below


@part
def relaxation(y: Array, rates: Array, constants: Array, layout: Indices, span: float) -> float:
    """A bound (1/s) on how fast any Bouc-Wen z can settle within the next `span` seconds."""
    fastest = 0.0
    for i in range(len(constants)):
        if layout[i, f.LAW] == f.BOUC_WEN:
            v_row, e_row, n = len(constants) + i, layout[i, f.ENERGY_ROW], constants[i, f.EXPONENT]
            energy = y[e_row, 0] if e_row >= 0 else 0.0
            sharpness = constants[i, f.BETA] + abs(constants[i, f.GAMMA])
            sharpness *= abs(1 + constants[i, f.DELTA_NU] * energy)
            now = sharpness * quick_power(abs(y[layout[i, f.Z_ROW], 0]), n - 1)
            speed = abs(y[v_row, 0]) + abs(rates[v_row, 0]) * span
            eta = abs(1 + constants[i, f.DELTA_ETA] * energy)
            fastest = max(fastest, n * speed * max(now, quick_power(sharpness, 1 / n)) / eta)
    return fastest


@part
def cap_sliders(y: Array, constants: Array, layout: Indices) -> None:
    """Return each bilinear z to its yield drift, which is exact while the drift goes one way."""
    for i in range(len(constants)):
        row = layout[i, f.Z_ROW]
        if layout[i, f.LAW] == f.BILINEAR and abs(y[row, 0]) > constants[i, f.YIELD_DRIFT]:
            slip = math.copysign(1.0, y[row, 0])
            for j in range(y.shape[1]):
                y[row, j] = 0.0
            y[row, 0] = slip * constants[i, f.YIELD_DRIFT]
            if y.shape[1] > 1:
                _add(y, row, layout[i, f.YIELD_DRIFT], slip)
