"""How often a right model is called sound, over twin experiments with fixed seeds.

    python benchmarks/verdicts.py [--draws 40] [--seed 0] [CASE ...]

The experiments are those of intervals.py: a first guess drawn from the prior, and noise of 5 %
whose size the estimator is not told. forecasts.py has the verdicts on wrong models.
"""

import argparse
from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np
from intervals import CASES, NOISE, probe

from backfem.analysis.assess import Questions
from backfem.analysis.twin import Twin, guessed, white
from backfem.case.commands.work import estimated
from backfem.case.load import load_case
from backfem.case.run import problem_of
from backfem.execution.runner import Runner
from backfem.execution.runs import one_thread


def results(case, shape, options):
    problem = problem_of(case)
    unstated = tuple(
        replace(each, std=None, white=False, surveys=()) for each in problem.data.observations
    )
    data, truth = replace(problem.data, observations=unstated), problem.model.predict({})
    questions = Questions(quantities=case.file.model.quantities)
    for draw in range(options.draws):
        generator = np.random.default_rng([options.seed, draw])
        twin = replace(
            problem,
            data=Twin(NOISE, shape).readings(data, truth, generator),
            parameters=guessed(problem.parameters, generator),
        )
        yield estimated(twin, Runner(problem.model, 1), case.file.estimator, questions)[0]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    shipped = [CASES / name for name in ("excavation", "soil-column", "linear-building")]
    parser.add_argument("cases", nargs="*", type=Path, default=shipped)
    parser.add_argument("--draws", type=int, default=40)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    for folder in options.cases:
        case = load_case(folder)
        for shape in (white, probe)[: 2 if case.readings.data.stages else 1]:
            with one_thread():
                found = list(results(case, shape, options))
            sound = sum(each.verdict.level == "sound" for each in found)
            doubts = Counter(
                e.code for r in found for e in r.diagnostics if e.severity in ("doubt", "grave")
            )
            print(f"{folder.name}, {shape.__name__}: {sound} of {len(found)} sound", dict(doubts))


if __name__ == "__main__":
    main()
