"""The search, on soil profiles whose surface motion another profile all but reproduces."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from backfem.case.load import load_case
from backfem.case.run import problem_of
from backfem.core.data.parameters import Parameters
from backfem.estimators.gauss_newton import GaussNewton
from backfem.execution.runner import Runner

CASE = Path(__file__).parents[2] / "cases" / "soil-column"


@pytest.mark.parametrize(
    ("truth", "guess", "noise"),
    [
        ([140, 220, 400, 0.035], [58.0, 628.0, 1017.0, 0.06], 0.05),
        ([138, 198, 255, 0.034], [365.0, 244.0, 255.0, 0.032], 0.15),
        ([120, 244, 241, 0.044], [277.0, 344.0, 341.0, 0.033], 0.15),
        ([216, 212, 267, 0.039], [47.0, 160.0, 352.0, 0.032], 0.15),
    ],
)
def test_a_false_minimum_with_white_residuals_does_not_end_the_search(truth, guess, noise):
    problem = problem_of(load_case(CASE))
    runner = Runner(problem.model, jobs=1)
    motion = runner.predict(dict(zip(problem.parameters.names, truth, strict=True)))["surface"]
    motion = motion + noise * motion.std() * np.random.default_rng(0).standard_normal(len(motion))
    surface, downhole = problem.data.observations
    data = replace(problem.data, observations=(replace(surface, readings=motion), downhole))
    pairs = zip(problem.parameters, guess, strict=True)
    parameters = Parameters([replace(each, value=value) for each, value in pairs])
    found = GaussNewton().estimate(replace(problem, parameters=parameters, data=data), runner)
    solutions = [found.mean, *(each.mean for each in found.rivals)]
    assert any(np.allclose(parameters.to_natural(each), truth, rtol=0.06) for each in solutions)
