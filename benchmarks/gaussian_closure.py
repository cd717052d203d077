"""The closure filter beside the extended Kalman filter, and its intervals from output alone.

python benchmarks/gaussian_closure.py states [--records 20]
python benchmarks/gaussian_closure.py intervals [--records 20]
"""

import argparse
import math

import numpy as np
from oscillators import DENSITY, STOREYS, oscillator

from backfem.core.data.observations import Dataset, Observation, Sensor
from backfem.core.data.parameters import Parameter, Parameters
from backfem.core.protocols.problem import Problem
from backfem.estimators.gaussian_closure import GaussianClosure
from backfem.execution.runner import Runner
from backfem.models.building.settings import StoreyPlace

DT, STEPS = 0.02, 751
LOAD = math.sqrt(2 * math.pi * DENSITY / DT)
NONE = np.empty(0)
SENSOR = Sensor("drift", "drift", DT * np.arange(STEPS), place=StoreyPlace(storey="1F"))

# The noise of the readings (m), and the samples from one reading to the next.
READINGS = {"5 mm": (0.005, 1), "50 mm": (0.05, 1), "5 mm, twice a second": (0.005, 25)}


def simulated(model, records, random):
    """States (records, steps, n) under white noise that the filters are not given."""
    shaking = model.shaking("1F", DT, {})
    states = [np.zeros((records, len(shaking.drift)))]
    for ground in LOAD * random.standard_normal((STEPS - 1, records, 1)):
        states.append(shaking.shake(states[-1], np.empty((records, 0)), ground)[1])
    return np.stack(states, axis=1)


def estimate(model, readings, noise, unknowns=()):
    data = Dataset((Observation(SENSOR, readings, noise),), dt=DT)
    timing = {} if data.fitted else {"dt": DT, "duration": DT * (STEPS - 1)}
    settings = GaussianClosure(spectral_density=DENSITY, **timing)
    return settings.estimate(Problem(model, Parameters(unknowns), data), Runner(model))


def closure(model, readings, noise):
    columns = estimate(model, readings, noise).history.columns
    names = model.frame.states
    return [np.column_stack([columns[f"{n} {what}"] for n in names]) for what in ("mean", "std")]


def extended(model, readings, noise):
    """The textbook extended Kalman filter, on the exact Jacobian of the same step."""
    space = model.state_space((), DT, {})
    state, covariance = space.initial(), np.zeros((len(space.states),) * 2)
    means, stds = np.zeros((2, STEPS, len(state)))
    for k in range(1, STEPS):
        more, less = (space.step(state[None], NONE[None], np.array([s])) for s in (LOAD, -LOAD))
        _, (step, _) = space.linearise(state, NONE, np.zeros((1, 1)), np.zeros(2))
        state, slope = step[:, 0], step[:, 1:]
        covariance = slope @ covariance @ slope.T + (more - less).T @ (more - less) / 4
        if np.isfinite(readings[k]):
            gain = covariance[0] / (covariance[0, 0] + noise**2)
            state = state + gain * (readings[k] - state[0])
            covariance = covariance - np.outer(gain, covariance[0])
        means[k], stds[k] = state, np.sqrt(covariance.diagonal().clip(0))
    return means, stds


def rms(values):
    return np.sqrt(np.mean(values**2, axis=(0, 1)))


def states(records):
    print(
        "oscillator | readings | filter | rms error of drift, velocity, z | stated std over error"
    )
    for name in ("Bouc-Wen", "bilinear"):
        model, random = oscillator(name, (SENSOR,)), np.random.default_rng(0)
        truth = simulated(model, 5000, random)
        for label, (noise, every) in {**READINGS, "none": (1.0, 0)}.items():
            true = truth[:records] if every else truth
            readings = np.full((records if every else 1, STEPS), np.nan)
            if every:
                read = true[:, ::every, 0]
                readings[:, ::every] = read + noise * random.standard_normal(read.shape)
            for method in (closure, extended):
                means, stds = np.stack([method(model, each, noise) for each in readings], axis=1)
                errors = rms(means - true)
                print(
                    f"{name} | {label} | {method.__name__}",
                    ", ".join(f"{1000 * each:.3g}" for each in errors),
                    ", ".join(f"{each:.2f}" for each in rms(stds) / errors),
                    sep=" | ",
                    flush=True,
                )


def intervals(records):
    print("oscillator | unknown | rms error of the logarithm | stated std | intervals that hold")
    for name in ("linear, 15 %", "Bouc-Wen"):
        model, random = oscillator(name, (SENSOR,)), np.random.default_rng(0)
        true = np.array([STOREYS[name][key] for key in ("stiffness", "damping")])
        errors, stds = np.empty((2, records, 2))
        for i, path in enumerate(simulated(model, records, random)):
            guesses = true * 2 ** random.standard_normal(2)
            pairs = zip(("1F.stiffness", "1F.damping"), guesses, strict=True)
            unknowns = [Parameter(key, guess, factor=2) for key, guess in pairs]
            readings = path[:, 0] + 0.005 * random.standard_normal(STEPS)
            found = estimate(model, readings, None, unknowns)
            errors[i], stds[i] = found.mean - np.log(true), np.sqrt(found.covariance.diagonal())
        held = (np.abs(errors) < 1.96 * stds).sum(axis=0)
        for j, key in enumerate(("stiffness", "damping")):
            error, std = rms(errors[None])[j], rms(stds[None])[j]
            print(f"{name} | {key} | {error:.3f} | {std:.3f} | {held[j]} of {records}", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=["states", "intervals"])
    parser.add_argument("--records", type=int, default=20)
    arguments = parser.parse_args()
    {"states": states, "intervals": intervals}[arguments.study](arguments.records)
