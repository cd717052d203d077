"""Simulated records of buildings that change, for the tracking tests and benchmarks."""

from dataclasses import dataclass, field, replace

import numpy as np

from backfem.core.data.observations import Dataset, Excitation, Observation, Sensor
from backfem.core.data.parameters import Parameter, Parameters
from backfem.core.protocols.kinds import Setup
from backfem.core.protocols.problem import Problem
from backfem.execution.runner import Runner
from backfem.models.building.settings import BuildingSettings, StoreyPlace

STATES = ("displacement", "velocity", "acceleration")


def shaking(seed, seconds=16.0, dt=0.01, top=8.0, rms=0.6, steady=False):
    """A ground acceleration up to about `top` Hz. Unless `steady`, it rises and fades."""
    count = round(seconds / dt)
    hertz = np.fft.rfftfreq(count, dt)
    shape = hertz**2 / (hertz**2 + (top / 16) ** 2) / (1 + (hertz / top) ** 8)
    noise = np.random.default_rng(seed).standard_normal(count)
    samples = np.fft.irfft(np.fft.rfft(noise) * shape, count)
    share = np.arange(count) / count
    envelope = (
        1 if steady else np.minimum(1, (share / 0.1) ** 2) * np.exp(-3 * np.maximum(share - 0.5, 0))
    )
    return Excitation(rms * samples / samples.std() * envelope, dt)


def storeys(count=1, mass=100.0, stiffness=3950.0, damping=63.2, **law):
    """Storeys "1F", "2F"... that soften with height."""
    return [
        dict(name=f"{k + 1}F", mass=mass, stiffness=stiffness * 0.85**k, damping=damping, **law)
        for k in range(count)
    ]


@dataclass(frozen=True)
class Simulation:
    """`changes` has, for each time (s), the factors that parameters then take on."""

    storeys: list
    excitation: Excitation
    changes: dict = field(default_factory=dict)
    quantities: tuple = STATES

    @property
    def sensors(self):
        return tuple(
            Sensor(f"{each['name']} {quantity}", quantity, place=StoreyPlace(storey=each["name"]))
            for each in self.storeys
            for quantity in self.quantities
        )

    @property
    def names(self):
        return [
            f"{each['name']}.{key}" for each in self.storeys for key in ("stiffness", "damping")
        ]

    def truth(self):
        """Stiffness and damping of each storey at each sample."""
        first = [each[key] for each in self.storeys for key in ("stiffness", "damping")]
        values = np.tile(first, (len(self.excitation.samples), 1))
        for time, factors in self.changes.items():
            for name, factor in factors.items():
                values[round(time / self.excitation.dt) :, self.names.index(name)] *= factor
        return values

    def run(self):
        """The exact readings (samples, sensors), and the states."""
        excitation, settings = self.excitation, BuildingSettings(storeys=self.storeys)
        sensors = tuple(
            replace(each, quantity=each.quantity.removeprefix("absolute_")) for each in self.sensors
        )
        model = settings.build(Setup(sensors, excitation))
        space = model.state_space(self.names, excitation.dt, {})
        drives, states, readings = (
            excitation.drives(space.drive_points),
            [space.initial()[None]],
            [],
        )
        for step, values in enumerate(self.truth()[:, None]):
            readings.append(space.observe(states[-1], values, excitation.samples[step])[0])
            if step < len(drives):
                states.append(space.step(states[-1], values, drives[step]))
        absolute = [each.quantity == "absolute_velocity" for each in self.sensors]
        return np.array(readings) + np.outer(ground_velocity(excitation), absolute), np.vstack(
            states
        )

    def problem(self, noise=0.03, seed=0, readings=None, guess=0.75, unknown=None, **signal):
        """With `noise` as a share of each sensor's rms, and first guesses `guess` of the truth.

        With `unknown` keys the model knows the storeys' law. Otherwise it is linear.
        """
        generator = np.random.default_rng([seed, 1])

        def noisy(series):
            return series + noise * series.std(axis=0) * generator.standard_normal(series.shape)

        readings = noisy(self.run()[0] if readings is None else readings)
        excitation = self.excitation
        if "absolute_velocity" in self.quantities:
            excitation = replace(excitation, velocity=noisy(ground_velocity(excitation)))
        keys = unknown or ("stiffness", "damping")
        model = [
            {
                key: value * guess if key in keys else value
                for key, value in each.items()
                if unknown or key in ("name", "mass", *keys)
            }
            for each in self.storeys
        ]
        parameters = [
            Parameter(f"{each['name']}.{key}", each[key], factor=1.5, limits=(0, np.inf))
            for each in model
            for key in keys
        ]
        observations = tuple(map(Observation, self.sensors, readings.T))
        return Problem(
            BuildingSettings(storeys=model).build(Setup(self.sensors, excitation)),
            Parameters(parameters),
            Dataset(observations, dt=excitation.dt, **signal),
            excitation,
        )


def ground_velocity(excitation):
    """By Boole's rule on the band-limited acceleration."""
    gains = excitation.drives(5) @ np.array([7, 32, 12, 32, 7]) / 90 * excitation.dt
    return np.append(0.0, np.cumsum(gains))


def damaged(seed=0, **options):
    """One storey of 1 Hz that at 5 s loses 20 % of its stiffness and gains 15 % damping."""
    changes = {5.0: {"1F.stiffness": 0.8, "1F.damping": 1.15}}
    return Simulation(storeys(), shaking(seed), changes, **options)


def yielding(seed, seconds, dt):
    """Two bilinear storeys: the simulation, its readings, and each one's true tangent stiffness."""
    law = {"law": "bilinear", "alpha": 0.4, "yield_drift": 0.015}
    motion = shaking(seed, seconds, dt, top=5.0, rms=1.5)
    simulation = Simulation(storeys(2, 0.1, 10.0, 0.04, **law), motion)
    readings, states = simulation.run()
    yielded = np.abs(states[:, 4:]) > 0.015 * (1 - 1e-9)
    return simulation, readings, simulation.truth()[:, ::2] * np.where(yielded, 0.4, 1.0)


def linear_problem(guess, prior, drift, seconds=6.0, std=3.0):
    """One storey whose only noise is in its acceleration, so that a Kalman filter is exact.

    Returns the problem, and its regressors, response and observation noise.
    """
    simulation = Simulation(storeys(), shaking(0, seconds, steady=True))
    readings, mass = simulation.run()[0], simulation.storeys[0]["mass"]
    readings[:, 2] += np.random.default_rng(1).normal(0, std / mass, len(readings))
    problem = simulation.problem(0.0, readings=readings)
    stds = (1e-12, 1e-12, std / mass)
    observations = tuple(
        replace(each, std=own) for each, own in zip(problem.data.observations, stds, strict=True)
    )
    parameters = [
        Parameter(name, value, std=spread, drift=walk)
        for name, value, spread, walk in zip(simulation.names, guess, prior, drift, strict=True)
    ]
    data = replace(problem.data, observations=observations)
    problem = replace(problem, parameters=Parameters(parameters), data=data)
    return problem, readings[:, :2], -mass * readings[:, 2], std


def exact_kalman(regressors, response, std, guess, prior, drift):
    """The mean and standard deviation after each sample, and the log-likelihood."""
    mean, covariance, rows, total = np.array(guess), np.diag(np.square(prior)), [], 0.0
    for row, reading in zip(regressors, response, strict=True):
        covariance = covariance + np.diag(np.square(drift))
        miss, variance = reading - row @ mean, row @ covariance @ row + std**2
        gain = covariance @ row / variance
        mean, covariance = mean + gain * miss, covariance - np.outer(gain, gain) * variance
        total -= (miss**2 / variance + np.log(2 * np.pi * variance)) / 2
        rows.append((mean, np.sqrt(np.diag(covariance))))
    return *np.array(rows).transpose(1, 0, 2), total


def estimated(settings, problem):
    settings.check(problem)
    return settings.estimate(problem, Runner(problem.model))


def without_drift(problem):
    """Stating the process noise spares the search for it."""
    return replace(
        problem, parameters=Parameters([replace(p, drift=0.0) for p in problem.parameters])
    )
