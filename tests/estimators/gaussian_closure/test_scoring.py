import numpy as np
import pytest

from backfem.core.data.observations import Dataset, Observation, Sensor
from backfem.core.data.parameters import Parameter, Parameters
from backfem.core.protocols.kinds import Setup
from backfem.core.protocols.problem import Problem
from backfem.estimators.gaussian_closure import GaussianClosure
from backfem.execution.runner import Runner
from backfem.models.building.settings import BuildingSettings, StoreyPlace

DT, DENSITY = 0.05, 0.02


@pytest.mark.slow
def test_both_peaks_of_the_likelihood_are_found():
    """With equal masses, a roof sensor cannot tell (k1, k2) from (2·k2, k1 / 2)."""
    storeys = [{"name": name, "mass": 1, "stiffness": 100, "damping": 0.3} for name in "AB"]
    roof = Sensor("roof", "velocity", place=StoreyPlace(storey="B"))
    model, random = (
        BuildingSettings(storeys=storeys).build(Setup((roof,))),
        np.random.default_rng(0),
    )
    space = model.state_space((), DT, {})
    state, nothing, readings = space.initial()[None], np.empty((1, 0)), []
    for load in random.normal(0, (2 * np.pi * DENSITY / DT) ** 0.5, (400, 1)):
        readings.append(space.observe(state, nothing, 0.0)[0, 0] + random.normal(0, 0.01))
        state = space.step(state, nothing, load)
    data = Dataset((Observation(roof, np.array(readings), 0.01),), dt=DT)
    guesses = [Parameter("A.stiffness", 150.0, 1.5), Parameter("B.stiffness", 65.0, 1.5)]
    problem = Problem(model, Parameters(guesses), data)

    def solutions(**options):
        settings = GaussianClosure(spectral_density=DENSITY, **options)
        settings.check(problem)
        found = settings.estimate(problem, Runner(model, 1))
        return np.exp(sorted([found.mean, *(each.mean for each in found.rivals)], key=min))

    assert solutions() == pytest.approx(np.array([[200, 50], [100, 100]]), rel=0.15)
    assert len(solutions(starts=1)) == 1
