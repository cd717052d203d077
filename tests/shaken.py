"""Oscillators under random shaking, and what is known of the linear one in closed form."""

import math

import numpy as np
from building_twins import building

from backfem.analysis.exceedance.findings import first_passage, prepare
from backfem.analysis.exceedance.settings import ExceedanceSettings
from backfem.analysis.exceedance.structure import Structure
from backfem.core.protocols.kinds import Setup
from backfem.execution.runner import Runner

DENSITY, OMEGA = 0.02, 2 * math.pi
TABLE = {"storey": "1F", "spectral_density": DENSITY, "duration": 2.0, "dt": 0.04}


def linear(ratio=0.15):
    return {"mass": 1.0, "stiffness": OMEGA**2, "damping": 2 * ratio * OMEGA}


YIELDING = linear(0.05) | {"law": "bouc-wen", "alpha": 0.1, "beta": 20.0, "gamma": 20.0, "n": 1.0}


def steady_std(ratio=0.15):
    return math.sqrt(math.pi * DENSITY / (2 * ratio * OMEGA**3))


def paths_of(storey, limits=(0.1,), structure=None, **table):
    settings = ExceedanceSettings(**TABLE | table, drift_limits=limits)
    return prepare(building(storey).build(Setup()), settings, structure or Structure())


def solved(paths, jobs=1):
    return first_passage(paths, Runner(None, jobs))


def pulse_response(steps, dt, ratio=0.15, omega=OMEGA):
    """The drift after each step, under noise of one standard deviation held over the first."""
    damped, times = omega * math.sqrt(1 - ratio**2), dt * np.arange(steps + 1)
    wave = np.cos(damped * times) + ratio * omega / damped * np.sin(damped * times)
    settling = np.exp(-ratio * omega * times) * wave / omega**2
    return np.diff(settling) * math.sqrt(2 * math.pi * DENSITY / dt)


def first_passage_by_importance(limit, steps, dt, count=4000):
    """The linear oscillator's probability, to about 1 %, however rare it is.

    Each sample is made to pass the limit at one step, and is weighed by one over the number of
    steps at which it does.
    """
    from scipy.linalg import toeplitz
    from scipy.stats import norm

    random, rows = np.random.default_rng(0), np.tril(toeplitz(pulse_response(steps, dt)))
    std = np.linalg.norm(rows, axis=1)
    tails = norm.sf(limit / std)
    chosen = random.choice(steps, count, p=tails / tails.sum())
    noise, along = random.standard_normal((count, steps)), (rows / std[:, None])[chosen]
    past = norm.isf(tails[chosen] * random.uniform(size=count))
    noise += (past - (noise * along).sum(axis=1))[:, None] * along
    return 2 * tails.sum() * np.mean(1 / (np.abs(noise @ rows.T) > limit).sum(axis=1))
