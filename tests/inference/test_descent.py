import numpy as np
import pytest
from toy_models import staged_problem

from backfem import Parameter
from backfem.execution.runner import Runner
from backfem.inference import descent
from backfem.inference.descent import Stop, descend
from backfem.inference.likelihood import Likelihood
from backfem.inference.misfit import Misfit
from backfem.inference.sensitivities import Sensitivities


class Valley:
    """Rosenbrock's, with steep sides. Its least value is at x = y = 1."""

    def predict(self, values, steps=None):
        return {"s": np.array([[100 * (values["y"] - values["x"] ** 2), values["x"]]])}


def descended():
    unknowns = [Parameter("x", -1.2), Parameter("y", 1.0)]
    problem = staged_problem(Valley(), unknowns, {"s": np.array([[0.0, 1.0]])}, std=0.01)
    runner = Runner(problem.model, 1)
    noise = Likelihood(Misfit(problem.data, Sensitivities(runner, problem.parameters)))
    return noise, descend(noise, problem.parameters.start, Stop(500, 1e-8)), runner.count


def test_a_descent_reaches_the_bottom_of_a_curved_valley_and_never_climbs():
    noise, found, _ = descended()
    assert found.converged
    assert found.fit.free == pytest.approx([1, 1], abs=1e-5)
    assert np.all(np.diff([noise.score(noise.misfit.at(each)) for each in found.path]) < 0)


def test_corrections_save_runs_in_a_curved_valley(monkeypatch):
    corrected = descended()[2]
    monkeypatch.setattr(descent, "_corrected", lambda misfit, local, trial, *_: trial)
    assert corrected < 0.7 * descended()[2]


def test_a_step_within_a_standard_deviation_is_one_batch_of_runs_with_its_slopes(monkeypatch):
    noise, found, _ = descended()
    runner, batches = noise.misfit.sensitivities.runner, []
    runs = runner._runs
    monkeypatch.setattr(runner, "_runs", lambda asked: batches.append(len(asked)) or runs(asked))
    descend(noise, found.fit.free + np.array([0, 2e-5]), Stop(1, 1e-8))
    descend(noise, found.fit.free + np.array([0, 2e-3]), Stop(1, 1e-8))
    assert batches == [3, 3, 3, 1, 2]
