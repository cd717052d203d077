"""How often the search misses the truth, over many soil profiles and poor first guesses.

    python benchmarks/profiles.py [--draws 400] [--seed 0]

Each draw moves the velocities and damping of cases/soil-column by up to a factor of 1.7, and
simulates its surface record with noise of 5 or 15 %. The first guess comes from the prior, with at
least one velocity out by a factor of two, and nothing by more than 5.7. A miss is a truth that
lies over five standard deviations from the estimate, and over 10 % from every reported rival.
"""

import argparse
from dataclasses import replace
from pathlib import Path

import numpy as np

from backfem.case.load import load_case
from backfem.case.run import problem_of
from backfem.core.data.parameters import Parameters
from backfem.estimators.ek_wli import EkWli
from backfem.execution.runner import Runner

CASE = Path(__file__).parents[1] / "cases" / "soil-column"
USUAL = np.array([140.0, 220.0, 400.0, 0.035])


def drawn(problem, generator):
    truth = USUAL * 1.7 ** generator.uniform(-1, 1, len(USUAL))
    errors = np.zeros(len(USUAL))
    while np.abs(errors).max() > 2.5 or np.abs(errors[:3]).max() < 1:
        errors = generator.standard_normal(len(USUAL))
    pairs = zip(problem.parameters, (truth * 2**errors).tolist(), strict=True)
    parameters = Parameters([replace(each, value=value) for each, value in pairs])
    motion = problem.model.predict(dict(zip(parameters.names, truth, strict=True)))["surface"]
    noise = generator.choice([0.05, 0.15]) * motion.std() * generator.standard_normal(len(motion))
    surface, *others = problem.data.observations
    data = replace(problem.data, observations=(replace(surface, readings=motion + noise), *others))
    return replace(problem, parameters=parameters, data=data), truth


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=400)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    shipped, missed, silent, ambiguous = problem_of(load_case(CASE)), 0, 0, 0
    for draw in range(options.draws):
        problem, truth = drawn(shipped, np.random.default_rng([options.seed, draw]))
        found = EkWli().estimate(problem, Runner(problem.model, jobs=1))
        solutions = np.array([found.mean, *(each.mean for each in found.rivals)])
        errors = np.abs(solutions - np.log(truth))
        near = np.all(errors[0] < 5 * np.sqrt(np.diag(found.covariance)))
        ambiguous += bool(found.rivals)
        if not near and np.all(errors[1:].max(axis=1) > 0.1):
            missed, silent = missed + 1, silent + (not found.warnings)
            print(f"draw {draw}: {np.exp(found.mean).round(3)} for {truth.round(3)}", flush=True)
    print(f"{missed} of {options.draws} missed, {silent} with no warning from the estimator")
    print(f"{ambiguous} reported a rival")


if __name__ == "__main__":
    main()
