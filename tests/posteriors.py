"""Small problems whose posteriors are not normal, and their quantiles by quadrature."""

from dataclasses import dataclass

import numpy as np

from backfem import ModelFailure, Parameter
from backfem.core.data.parameters import Parameters

DAYS = np.arange(5.0, 55.0, 5.0)
PLACES = np.linspace(0, 1, 10)


def settlement(final, time):
    return final * (1 - np.exp(-DAYS / time))


def line(height, slope):
    return height + slope * PLACES


def square(root, slope):
    return root**2 + 0.04 * root * PLACES**2 + slope * PLACES


@dataclass
class Case:
    """A model of two unknowns, with simulated readings. It fails where the first passes `fails`."""

    function: object
    unknowns: list
    truth: tuple
    std: float
    fails: float = np.inf
    cost: float = 1e-4
    seed: int = 0

    def predict(self, values, steps=None):
        first, second = (values[each.name] for each in self.unknowns)
        if first > self.fails:
            raise ModelFailure("too large")
        return {"y": self.function(first, second)}

    @property
    def readings(self):
        return self.function(*self.truth) + np.random.default_rng(self.seed).normal(0, self.std, 10)

    def log_density(self, free, stated=True):
        """With the noise `stated`, or else integrated out under Jeffreys's prior."""
        parameters = Parameters(self.unknowns)
        values = parameters.to_natural(free)
        squares = np.sum((self.function(values[..., :1], values[..., 1:]) - self.readings) ** 2, -1)
        data = squares / self.std**2 if stated else 10 * np.log(squares)
        prior = np.sum(((free - parameters.centre) / parameters.prior_std) ** 2, axis=-1)
        allowed = np.all(free == parameters.clip(free), axis=-1) & (values[..., 0] <= self.fails)
        return np.where(allowed, -(data + prior) / 2, -np.inf)

    def below(self, values, stated=True, size=700):
        """The probability that each unknown lies below its value in each row of `values`."""
        parameters = Parameters(self.unknowns)
        ends = (parameters.clip(parameters.centre + k * parameters.spread) for k in (-4.5, 4.5))
        edges = np.linspace(*ends, size + 1)
        grid = np.stack(np.meshgrid(*((edges[1:] + edges[:-1]) / 2).T, indexing="ij"), axis=-1)
        logs = self.log_density(grid, stated)
        mass = np.exp(logs - logs.max())
        free = parameters.to_free(np.array(values))
        sums = [np.append(0, np.cumsum(mass.sum(axis=1 - k))) / mass.sum() for k in (0, 1)]
        return np.transpose([np.interp(free[:, k], edges[:, k], sums[k]) for k in (0, 1)])


def banana(**keys):
    unknowns = [Parameter("final", 80.0, factor=3), Parameter("time", 150.0, factor=3)]
    return Case(settlement, unknowns, (120.0, 280.0), 0.6, **keys)


def bounded(**keys):
    unknowns = [Parameter("height", 0.5, std=0.5, bounds=(0, 9)), Parameter("slope", 1.0, std=0.5)]
    return Case(line, unknowns, (0.0, 1.0), 0.2, **keys)


def two_modes(**keys):
    unknowns = [Parameter("root", 0.2, std=1.0), Parameter("slope", 1.0, std=0.5)]
    return Case(square, unknowns, (1.0, 1.0), 0.2, **keys)
