"""The compiled equations of motion and their Runge-Kutta-Gill step, with exact derivatives.

`y` has a row for each state. Its first column is the state, and any others are derivatives of the
state, with those by the parameters last. `constants` and `layout` are those of a `Frame`.

The kernels share one file because numba renews a cached function only when its own file changes.
"""

import math

import numpy as np
from numba import njit

from backfem.core.types import Array, Indices
from backfem.models.building import frame as f

_OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}}
compiled = njit(cache=True, **_OPTIONS)

# For parts that allocate nothing. Counting references to their arrays, and handing those from call
# to call, would take longer than the arithmetic.
_part = njit(
    forceinline=True, _nrt=False, no_cfunc_wrapper=True, no_cpython_wrapper=True, **_OPTIONS
)

# Gill's scheme, in the form that updates the state in place.
_HALF_ROOT = math.sqrt(0.5)
_GILL = np.array(
    [
        [0.0, 0.5, 2.0, 0.5],
        [0.5, 1 - _HALF_ROOT, 1.0, 1 - _HALF_ROOT],
        [0.5, 1 + _HALF_ROOT, 1.0, 1 + _HALF_ROOT],
        [1.0, 1 / 6, 2.0, 0.5],
    ]
)

# The share of z's own relaxation time that one sub-step may take, and the shortest sub-step.
_RELAXATION = 0.5
_SHORTEST = 0.25 / f.MOST_SUBSTEPS


@_part
def quick_power(base: float, exponent: float) -> float:
    """Skips the slow general power for the usual Bouc-Wen exponents."""
    if exponent == 0:
        return 1.0
    if exponent == 1:
        return base
    return math.sqrt(base) if exponent == 0.5 else base**exponent


@_part
def storey_shear(u: float, v: float, z: float, k: float, c: float, alpha: float) -> float:
    return c * v + k * (alpha * u + (1 - alpha) * z)


@_part
def z_slope(
    power: float, sense: float, energy: float, shape: tuple[float, float], deltas: tuple[float, ...]
) -> float:
    """Bouc-Wen's dz/du, from |z|ⁿ, the sign of u̇·z, the energy, (β, γ) and (δ_A, δ_η, δ_ν)."""
    saturation = (1 + deltas[2] * energy) * (shape[0] * sense + shape[1]) * power
    return (1 - deltas[0] * energy - saturation) / (1 + deltas[1] * energy)


@_part
def _add(out: Array, row: int, column: int, slope: float) -> None:
    """Add the direct effect of a constant, if it is a parameter."""
    if column != 0:
        out[row, column] += slope


@_part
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


@_part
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


@_part
def rate(y: Array, out: Array, constants: Array, layout: Indices, load: float) -> None:
    """Write the rate of `y` into `out`. A bilinear z follows the drift; `advance` caps it."""
    count, width = len(constants), y.shape[1]
    for i in range(count):
        _shear(y, out, constants, layout, i)
        for j in range(width):
            out[i, j] = y[count + i, j]
        if layout[i, f.LAW] == f.BOUC_WEN:
            _bouc_wen(y, out, constants, layout, i)
        elif layout[i, f.LAW] == f.BILINEAR:
            for j in range(width):
                out[layout[i, f.Z_ROW], j] = y[count + i, j]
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


@_part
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


@_part
def _relaxation(y: Array, rates: Array, constants: Array, layout: Indices, span: float) -> float:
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


@_part
def _cap_sliders(y: Array, constants: Array, layout: Indices) -> None:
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


@compiled
def advance(
    y: Array, work: Array, constants: Array, layout: Indices, drive: Array, dt: float, substeps: int
) -> None:
    """Advance `y` by one sample, in place. `work` is scratch space of shape (2, *y.shape).

    Sub-steps shorten while a Bouc-Wen storey moves fast. Their length varies smoothly with the
    state, so that the response has no jumps as the parameters change.
    """
    rates = work[0]
    values, slopes, carried = y.reshape(-1), rates.reshape(-1), work[1].reshape(-1)
    for j in range(len(values)):
        carried[j] = 0.0
    done, share = 0.0, 0.0
    while done < 1 - 1e-12:
        for stage in range(4):
            rate(y, rates, constants, layout, input_at(drive, done + _GILL[stage, 0] * share))
            if stage == 0:
                fastest = _relaxation(y, rates, constants, layout, dt / substeps)
                share = 1 / max(substeps, fastest * dt / _RELAXATION)
                if not share > _SHORTEST:
                    y[0, 0] = math.nan
                    return
                share = min(share, 1 - done)
            a, b, c = _GILL[stage, 1], _GILL[stage, 2], _GILL[stage, 3]
            for j in range(len(values)):
                push = share * dt * slopes[j]
                change = a * (push - b * carried[j])
                values[j] += change
                carried[j] += 3 * change - c * push
        _cap_sliders(y, constants, layout)
        done += share


@_part
def _read(
    y: Array,
    out: Array,
    rates: Array,
    constants: Array,
    layout: Indices,
    taps: Indices,
    load: float,
) -> None:
    """Write each sensor's reading, and its derivatives, into a row of `out`. `rates` is scratch."""
    rated = False
    for sensor in range(len(taps)):
        if taps[sensor, 2] and not rated:
            # With the base still, the drifts' accelerations add up to the absolute ones.
            rate(y, rates, constants, layout, 0.0 if layout[0, f.LOAD] == f.GROUND else load)
            rated = True
        for j in range(y.shape[1]):
            out[sensor, j] = 0.0
        for row in range(taps[sensor, 0], taps[sensor, 1]):
            for j in range(y.shape[1]):
                out[sensor, j] += rates[row, j] if taps[sensor, 2] else y[row, j]


@_part
def _load(y: Array, state: Array, constants: Array, places: Indices, parameters: Array) -> None:
    """Start `y` from a state, with unit derivatives by it, and put the parameters in place."""
    for row in range(len(y)):
        y[row, 0] = state[row]
        for j in range(1, y.shape[1]):
            y[row, j] = j == row + 1
    for j in range(len(places)):
        constants[places[j] // len(f.KEYS), places[j] % len(f.KEYS)] = parameters[j]


@compiled
def step_each(
    states: Array,
    parameters: Array,
    width: int,
    constants: Array,
    layout: Indices,
    places: Indices,
    drive: Array,
    dt: float,
    substeps: int,
) -> Array:
    """Each state one sample later, as (states, n, width)."""
    own = constants.copy()
    out = np.empty((len(states), states.shape[1], width))
    work = np.empty((2, states.shape[1], width))
    for each in range(len(states)):
        _load(out[each], states[each], own, places, parameters[each])
        advance(out[each], work, own, layout, drive, dt, substeps)
    return out


@compiled
def read_each(
    states: Array,
    parameters: Array,
    width: int,
    constants: Array,
    layout: Indices,
    places: Indices,
    taps: Indices,
    load: float,
) -> Array:
    """Each state's readings, as (states, taps, width)."""
    own = constants.copy()
    out = np.empty((len(states), len(taps), width))
    work = np.empty((2, states.shape[1], width))
    y, rates = work[0], work[1]
    for each in range(len(states)):
        _load(y, states[each], own, places, parameters[each])
        _read(y, out[each], rates, own, layout, taps, load)
    return out


@compiled
def run_record(
    y: Array,
    out: Array,
    constants: Array,
    layout: Indices,
    taps: Indices,
    drives: Array,
    dt: float,
    substeps: int,
) -> None:
    """Fill `out` (width, taps, steps) with the readings, as far as the response stays finite."""
    work = np.empty((2, y.shape[0], y.shape[1]))
    readings = np.empty((1, len(taps), y.shape[1]))[0]
    for step in range(len(drives)):
        if step > 0:
            advance(y, work, constants, layout, drives[step - 1], dt, substeps)
        if not np.isfinite(y[0, 0]):
            return
        _read(y, readings, work[0], constants, layout, taps, drives[step, 0])
        for j in range(y.shape[1]):
            for tap in range(len(taps)):
                out[j, tap, step] = readings[tap, j]
