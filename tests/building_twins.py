"""Small buildings, their input, and their motion by an integrator that shares no code with ours."""

import numpy as np
from scipy.integrate import solve_ivp

from backfem.core.data.observations import Dataset, Excitation, Observation, Sensor
from backfem.core.data.parameters import Parameter, Parameters
from backfem.core.protocols.kinds import Setup
from backfem.core.protocols.problem import Problem
from backfem.core.settings import numbers
from backfem.models.building.settings import BuildingSettings, StoreyPlace

DT = 0.01
QUANTITIES = ("displacement", "velocity", "acceleration", "drift")

LINEAR = {"mass": 2.0, "stiffness": 900.0, "damping": 1.5}
BILINEAR = LINEAR | {"law": "bilinear", "alpha": 0.15, "yield_drift": 0.004}
BOUC_WEN = LINEAR | {"law": "bouc-wen", "alpha": 0.1, "beta": 90.0, "gamma": -30.0, "n": 1.0}
DEGRADING = BOUC_WEN | {"beta": 3000.0, "gamma": 2000.0, "n": 2.0}
DEGRADING |= {"delta_A": 0.1, "delta_eta": 0.2, "delta_nu": 0.3}


def shaking(time):
    """A smooth load that starts from nothing."""
    waves = np.sin(11 * time) + 0.7 * np.sin(23 * time + 1) + 0.5 * np.sin(41 * time + 2)
    return 2 * waves * (1 - np.exp(-((2 * time) ** 2)))


def building(*storeys):
    """Storeys named 1F, 2F..., each a little lighter and softer than the one below."""
    return BuildingSettings(
        storeys=[
            storey
            | {"name": f"{i + 1}F"}
            | {"mass": storey["mass"] * 0.9**i, "stiffness": storey["stiffness"] * 0.8**i}
            for i, storey in enumerate(storeys)
        ]
    )


def setup_for(settings, quantities=QUANTITIES, steps=300, forced=None, load=shaking):
    times = DT * np.arange(steps)
    sensors = tuple(
        Sensor(f"{name} {quantity}", quantity, times, place=StoreyPlace(storey=name))
        for name in settings.names
        for quantity in quantities
    )
    return Setup(
        sensors, Excitation(load(times), DT, "force" if forced else "acceleration", forced)
    )


def model_of(*storeys, **options):
    settings = building(*storeys)
    return settings.build(setup_for(settings, **options))


def twin(*storeys, guess, noise=0.05, drift=None, quantities=("acceleration",), steps=400):
    """A problem with simulated readings, and the truth in free coordinates.

    `guess` is each unknown's first guess over its truth.
    """
    model, random = model_of(*storeys, quantities=quantities, steps=steps), np.random.default_rng(1)
    clean, known = model.predict({}), numbers(model.settings)
    observations = tuple(
        Observation(sensor, record + noise * record.std() * random.standard_normal(steps))
        for sensor, record in zip(model.setup.sensors, clean.values(), strict=True)
    )
    unknowns = Parameters(
        [
            Parameter(name, share * known[name].value, 3, drift=drift, limits=(0, known[name].high))
            for name, share in guess.items()
        ]
    )
    problem = Problem(model, unknowns, Dataset(observations, dt=DT), model.setup.excitation)
    return problem, np.log([known[name].value for name in guess])


def error(computed, expected):
    return np.linalg.norm(computed - expected) / np.linalg.norm(expected)


def integrated(settings, steps=300, forced=None):
    """Each sensor's readings, from the equations in floor displacements."""
    storeys, count = settings.storeys, len(settings.storeys)
    masses = np.array([storey.mass for storey in storeys])

    def rates(time, y):
        x, v, z, energy = y.reshape(4, count)
        drift, speed = np.diff(x, prepend=0), np.diff(v, prepend=0)
        shear, z_rate, power = np.zeros((3, count))
        for i, s in enumerate(storeys):
            alpha = 1.0 if s.law == "linear" else s.alpha
            shear[i] = s.damping * speed[i] + s.stiffness * (alpha * drift[i] + (1 - alpha) * z[i])
            power[i] = (1 - alpha) * s.stiffness * z[i] * speed[i]
            z_rate[i] = _z_rate(s, speed[i], z[i], energy[i])
        acceleration = np.diff(shear, append=0) / masses
        if forced:
            floor = settings.names.index(forced)
            acceleration[floor] += shaking(time) / masses[floor]
        else:
            acceleration -= shaking(time)
        return np.concatenate([v, acceleration, z_rate, power])

    times = DT * np.arange(steps)
    start = np.zeros(4 * count)
    y = solve_ivp(rates, (0, times[-1]), start, t_eval=times, rtol=1e-7, atol=1e-9).y
    relative = np.array([rates(*each) for each in zip(times, y.T, strict=True)]).T
    rows = {
        "displacement": y[:count],
        "velocity": y[count : 2 * count],
        "acceleration": relative[count : 2 * count] + (0 if forced else shaking(times)),
        "drift": np.diff(y[:count], axis=0, prepend=0),
    }
    return {f"{name} {q}": rows[q][i] for i, name in enumerate(settings.names) for q in rows}


def _z_rate(s, speed, z, energy):
    if s.law == "bouc-wen":
        a, eta, nu = ((delta or 0) * energy for delta in (s.delta_A, s.delta_eta, s.delta_nu))
        loss = s.beta * abs(speed) * abs(z) ** (s.n - 1) * z + s.gamma * speed * abs(z) ** s.n
        return ((1 - a) * speed - (1 + nu) * loss) / (1 + eta)
    slipping = s.law == "bilinear" and abs(z) >= s.yield_drift and z * speed > 0
    return 0.0 if slipping else speed


def jacobians(space, state, parameters, drive=None, load=0.0):
    """The next state and its Jacobian, then the readings there and theirs."""
    drives = np.empty((0, 5)) if drive is None else drive[None]
    *_, (step, seen) = space.linearise(state, parameters, drives, np.full(len(drives) + 1, load))
    return step[:, 0], step[:, 1:], seen[:, 0], seen[:, 1:]
