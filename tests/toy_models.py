"""Small models whose answers are known in closed form."""

from dataclasses import dataclass

import numpy as np

from backfem import Collapse, Parameter
from backfem.core.data.observations import Dataset, Observation, Sensor
from backfem.core.data.parameters import Parameters
from backfem.core.protocols.problem import Problem


@dataclass
class Linear:
    """Each sensor reads its matrix times the values: (stages, places, unknowns) or (rows, ...)."""

    matrices: dict
    cost = 1e-5

    def predict(self, values, steps=None):
        vector = np.array(list(values.values()))
        return {name: matrix @ vector for name, matrix in self.matrices.items()}


@dataclass
class Springs:
    """A load that grows by stages on springs in series. It fails under more than `strength`."""

    loads: tuple = (1.0, 2.0, 3.0, 4.0)
    strength: float = np.inf
    cost = 1e-3

    def predict(self, values, steps=None):
        values = {"a": 10.0, "b": 20.0, "strength": self.strength, **values}
        loads = np.array(self.loads[:steps])
        for step, load in enumerate(loads):
            if load > values["strength"]:
                raise Collapse(f'Stage "stage {step + 1}" cannot stand.', f"stage {step + 1}", step)
        share = np.linspace(0, 1, 12)
        return {"gauge": np.outer(loads, (1 - share) / values["a"] + share / values["b"])}

    def derived(self, values):
        values = {"a": 10.0, "b": 20.0, **values}
        return {"product": (values["a"] * values["b"], "")}


@dataclass
class Tone:
    """A sine, whose frequency has a false minimum beside it at every beat."""

    samples: int = 600
    cost = 1e-4

    def predict(self, values, steps=None):
        times = 0.01 * np.arange(self.samples)
        return {"wave": np.exp(-0.7 * times) * np.sin(2 * np.pi * values["frequency"] * times)}


def unknowns(count, **prior):
    return [Parameter(f"x{index}", 0.0, **prior) for index in range(count)]


def spring_unknowns(a=15.0, b=15.0):
    return [Parameter("a", a, factor=2), Parameter("b", b, factor=2)]


def spring_readings(noise=0.002, read=3, seed=0):
    readings = Springs().predict({})["gauge"]
    readings += noise * np.random.default_rng(seed).standard_normal(readings.shape)
    readings[read:] = np.nan
    return {"gauge": readings}


def staged_problem(model, parameters, readings, **keys):
    observations = tuple(
        Observation(Sensor(name, at=np.arange(each.shape[1], dtype=float)), each, **keys)
        for name, each in readings.items()
    )
    stages = tuple(f"stage {n + 1}" for n in range(len(observations[0].readings)))
    return Problem(model, Parameters(parameters), Dataset(observations, stages))


def field(result, key):
    return np.array([getattr(each, key) for each in result.parameters.values()])
