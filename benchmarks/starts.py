"""How often a waveform fit finds the truth from a first guess that is out by up to a factor of two.

    python benchmarks/starts.py [--starts 100] [--filter N] [CASE TRUE_VALUE ...]

The default is cases/soil-column. Each first guess is also the centre of the prior. The default
estimator stands beside a single descent of least squares. Solved means every unknown within 2 %.
With --filter, the first N of five settings of the filter alone are tried instead. Solved then means
within 5 %, and a result that is flagged as a miss has the flag's severity beside it.
"""

import argparse
from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np

from backfem.case.load import load_case
from backfem.case.run import problem_of
from backfem.core.data.parameters import Parameters
from backfem.estimators.ek_wli import EkWli
from backfem.estimators.gauss_newton import GaussNewton
from backfem.execution.runner import Runner


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("case", nargs="?", default=Path(__file__).parents[1] / "cases/soil-column")
    parser.add_argument("truth", nargs="*", type=float, default=[140.0, 220.0, 400.0, 0.035])
    parser.add_argument("--starts", type=int, default=100)
    parser.add_argument("--filter", type=int, default=0)
    options = parser.parse_args()
    problem, truth = problem_of(load_case(options.case)), np.array(options.truth)
    guesses = truth * 2 ** np.random.default_rng(0).uniform(-1, 1, (options.starts, len(truth)))
    estimators = {"one descent": GaussNewton(starts=1), "default": EkWli()}
    if options.filter:
        levers = [{}, {"weight": 2.0}, {"weight": 100.0}, {"passes": 3}, {"stretches": 24}]
        estimators = {str(keys): EkWli(refine=False, **keys) for keys in levers[: options.filter]}
    for label, estimator in estimators.items():
        outcomes, runner = Counter(), Runner(problem.model, jobs=1)
        for guess in guesses.tolist():
            pairs = zip(problem.parameters, guess, strict=True)
            parameters = Parameters([replace(each, value=value) for each, value in pairs])
            estimate = estimator.estimate(replace(problem, parameters=parameters), runner)
            within = 0.05 if options.filter else 0.02
            solved = np.allclose(parameters.to_natural(estimate.mean), truth, rtol=within)
            flags = [each.severity for each in estimate.warnings if each.code == "filter-missed"]
            outcomes[" ".join(["solved" if solved else "missed", *flags])] += 1
        runs = runner.count / len(guesses)
        print(f"{label}: {dict(outcomes)}, with {runs:.0f} forward runs each", flush=True)


if __name__ == "__main__":
    main()
