"""The simulated buildings that the building benchmarks share. It is not run by itself."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from backfem.core.data.observations import Dataset, Excitation, Observation, Sensor
from backfem.core.data.parameters import Parameter, Parameters
from backfem.core.protocols.kinds import Setup
from backfem.core.protocols.problem import Problem
from backfem.core.settings import numbers
from backfem.execution.runner import Runner
from backfem.models.building.settings import BuildingSettings, StoreyPlace

CASES = Path(__file__).parents[1] / "cases"
DT = 0.01
GRAVITY = 9.80665

# The first guess over the truth in the shipped hysteretic case.
GUESS = {"stiffness": 1.4, "damping": 0.5, "beta": 0.4, "gamma": 0.4}
GUESS |= dict.fromkeys(("delta_A", "delta_eta", "delta_nu"), 0.3)


def paper_structure():
    """Noda and Kubota's three storeys, converted from tonnes-force and centimetres."""
    storeys = []
    rows = zip((6.22, 3.16, 2.66), (4814, 2490, 1049), (0.082, 0.116, 0.123), strict=True)
    for number, (mass, stiffness, alpha) in enumerate(rows, 1):
        mass, stiffness = 100 * GRAVITY * mass, 100 * GRAVITY * stiffness
        storey = {"name": f"{number}F", "law": "bouc-wen", "mass": mass, "stiffness": stiffness}
        storey |= {"damping": 0.04 * (mass * stiffness) ** 0.5, "alpha": alpha}
        storey |= {"beta": 500.0, "gamma": 500.0, "n": 2.0}
        storeys.append(storey | dict.fromkeys(list(GUESS)[4:], 0.01 / GRAVITY))
    return BuildingSettings(storeys=storeys)


def tower(count):
    """A linear building whose stiffness halves from base to roof, with 2 % in its first mode."""
    stiffness = 2.5e5 * count**0.75 * np.linspace(1, 0.5, count)
    dashpots = stiffness * 0.04 / (np.sqrt(0.8 * stiffness[0] / 400) * np.pi / (2 * count + 1))
    return BuildingSettings(
        storeys=[
            {"name": f"{number}F", "mass": 400.0, "stiffness": float(k), "damping": float(c)}
            for number, (k, c) in enumerate(zip(stiffness, dashpots, strict=True), 1)
        ]
    )


def el_centro():
    """The ground acceleration of the shipped hysteretic case (m/s²)."""
    path = CASES / "hysteretic-building" / "ground.csv"
    return np.loadtxt(path, delimiter=",", skiprows=1, usecols=1)


def earthquake(seed, steps=1800):
    """A simulated motion of peak 1: Kanai-Tajimi noise, with its site and envelope drawn too."""
    random = np.random.default_rng([seed, 1])
    frequency = np.fft.rfftfreq(steps, DT)
    ratio, damping = frequency / random.uniform(1.2, 5.0), random.uniform(0.3, 0.7)
    site = (1 + 2j * damping * ratio) / (1 - ratio**2 + 2j * damping * ratio)
    band = frequency**2 / (frequency**2 + 0.3**2) / (1 + (frequency / 15) ** 8)
    noise = np.fft.irfft(np.fft.rfft(random.standard_normal(steps)) * site * band, steps)
    share = np.linspace(0, 1, steps) / random.uniform(0.25, 0.4)
    motion = noise * (share * np.exp(1 - share)) ** 3
    return motion / np.abs(motion).max()


def sensors(building, quantities):
    return tuple(
        Sensor(f"{name} {quantity}", quantity, place=StoreyPlace(storey=name))
        for name in building.names
        for quantity in quantities
    )


def twin(building, ground, quantities, guess, *, factor, noise, seed):
    """A problem whose readings are the building's own response plus noise, and the true values.

    `guess` maps a storey's key, or a parameter's name, to its first guess over the truth.
    """
    excitation = Excitation(ground, DT)
    setup = Setup(sensors(building, quantities), excitation)
    model = building.build(setup)
    clean, random = model.predict({}), np.random.default_rng(seed)
    observations = []
    for sensor in setup.sensors:
        readings = clean[sensor.name]
        errors = noise * np.sqrt(np.mean(readings**2)) * random.standard_normal(len(readings))
        observations.append(
            Observation(replace(sensor, at=DT * np.arange(len(ground))), readings + errors)
        )
    truth, unknowns = {}, []
    for name, number in numbers(building).items():
        if share := guess.get(name, guess.get(name.partition(".")[2])):
            truth[name] = number.value
            limits = (number.low, number.high)
            unknowns.append(Parameter(name, share * number.value, factor, limits=limits))
    data = Dataset(tuple(observations), dt=DT)
    return Problem(model, Parameters(unknowns), data, excitation), truth


def paper_twin(ground, seed, guess=GUESS):
    """The paper's test: each floor's displacement and velocity, with 1 % of noise in energy."""
    quantities = ("displacement", "velocity")
    return twin(paper_structure(), ground, quantities, guess, factor=4, noise=0.1, seed=seed)


def solve(problem, settings):
    settings.check(problem)
    return settings.estimate(problem, Runner(problem.model, jobs=1))
