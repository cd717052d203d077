"""Noise in the input record, against the covariance of an estimator that is told of it."""

from dataclasses import dataclass

import numpy as np
import pytest
from scipy.signal import lfilter

from backfem.core.data.observations import Dataset, Excitation, Observation, Sensor
from backfem.core.data.parameters import Parameter, Parameters
from backfem.execution.runner import Runner
from backfem.inference.covariance import uncertainty
from backfem.inference.descent import Stop, descend
from backfem.inference.likelihood import Likelihood
from backfem.inference.misfit import Misfit
from backfem.inference.sensitivities import Sensitivities

TRUTH = {"angle": 0.3, "decay": 0.006}


@dataclass
class Resonator:
    ground: np.ndarray

    def predict(self, values, steps=None):
        radius = np.exp(-values["decay"])
        poles = [1, -2 * radius * np.cos(values["angle"]), radius**2]
        return {"top": lfilter([0.1], poles, self.ground)}


def stated_over_true(share, seed):
    generator = np.random.default_rng(seed)
    ground = generator.standard_normal(3000) * (np.arange(3000) < 2400)
    clean = Resonator(ground).predict(TRUTH)["top"]
    noisy = ground + share * generator.standard_normal(3000)
    readings = clean + 0.1 * generator.standard_normal(3000)
    data = Dataset((Observation(Sensor("top"), readings),), dt=0.01)
    unknowns = Parameters([Parameter(name, value, factor=2) for name, value in TRUTH.items()])
    likelihood = Likelihood(Misfit(data, Sensitivities(Runner(Resonator(noisy), 1), unknowns)))
    fit = descend(likelihood, unknowns.start, Stop(20, 1e-3)).fit
    (slopes,) = fit.slopes
    # The adjoint of a causal filter is that filter run backwards.
    back = np.array([Resonator(each[::-1]).predict(TRUTH)["top"] for each in slopes.T])
    inverse = np.linalg.inv(slopes.T @ slopes)
    true = 0.1**2 * inverse + share**2 * inverse @ back @ back.T @ inverse
    stated = uncertainty(likelihood, fit, Excitation(noisy, 0.01)).covariance
    return np.sqrt(stated.diagonal() / true.diagonal())


@pytest.mark.parametrize("share", [0.0, 0.05])
def test_intervals_are_as_wide_as_the_inputs_noise_makes_them(share):
    ratios = [stated_over_true(share, seed) for seed in range(12)]
    assert np.mean(ratios, axis=0) == pytest.approx([1, 1], abs=0.15)
