"""What a factor of safety costs, in forward runs of the same case.

    python benchmarks/safety.py [CASE ...]

The factor is that of the last stage, at the first guess. Its time includes solving the stages.
"""

import math
import sys
import time
from pathlib import Path

from threadpoolctl import threadpool_limits

from backfem.case.load import load_case

CASES = Path(__file__).parents[1] / "cases"
USUAL = [CASES / name for name in ("hardening-soil-pit", "braced-excavation", "shaft")]


def timed(case, work):
    """The outcome, and the least CPU time of five, each on a new model."""
    seconds = []
    for _ in range(5):
        model, start = case.file.build(case.setup), time.process_time()
        outcome = work(model)
        seconds.append(time.process_time() - start)
    return outcome, min(seconds)


with threadpool_limits(1):
    for folder in map(Path, sys.argv[1:] or USUAL):
        case = load_case(folder)
        stage = case.file.build(case.setup).subjects().stages[-1]
        _, run = timed(case, lambda model: model.predict({}))
        found, took = timed(case, lambda model: model.margins({}, [stage]))  # noqa: B023
        limit = found.limits.get(stage, "it cannot stand")
        factor = f"{math.exp(limit.levels[0]):.3f}" if hasattr(limit, "levels") else limit
        print(f"{folder.name}: {factor} in {took:.2f} s, the time of {took / run:.1f} runs")
