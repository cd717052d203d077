"""How well the events of a case bear one another out, which needs no known truth.

    python benchmarks/borehole_array.py CASE [SPLITS]

Each event is held out in turn, and its readings are correlated with the first guess and with the
fit to the others. Then the events are split into random halves, 6 times by default. Two
estimates agree if they differ by less than the root of the summed squares of their intervals'
facing halves. Every fit is a whole run, with the case's own settings.
"""

import sys
import time
from dataclasses import replace

import numpy as np

from backfem.case.commands.work import SIMULATE
from backfem.case.load import load_case
from backfem.case.run import RunOptions, analyse

OPTIONS = RunOptions(jobs=1)


def run_on(case, events):
    return analyse(replace(case, readings=replace(case.readings, events=tuple(events))), OPTIONS)


def correlation(result, event):
    sensors = result.to_dict()["events"][event.name]["observations"]
    return np.mean([each["correlation"] for each in sensors.values()])


def agree(*pair):
    lower, upper = sorted(pair, key=lambda each: each.estimate)
    room = np.hypot(lower.high - lower.estimate, upper.estimate - upper.low)
    return upper.estimate - lower.estimate <= room


def main(folder, splits=6):
    began = time.process_time()
    case = load_case(folder)
    result, events = analyse(case, OPTIONS), case.readings.events
    print(f"Reading and fitting: {time.process_time() - began:.1f} s of CPU")
    for name, each in result.parameters.items():
        print(f"{name:20}{each.estimate:10.4g}, from {each.low:.4g} to {each.high:.4g}")
    print(result.to_dict().get("travel_time"), *result.warnings, sep="\n")

    guessed, rows = analyse(case, OPTIONS, command=SIMULATE), []
    for event in events:
        held = replace(event, entry=event.entry.model_copy(update={"fit": False}))
        others = run_on(case, (held if each is event else each for each in events))
        rows.append((correlation(guessed, event), correlation(others, event)))
    for label, column in zip(("first guess", "fit to the others"), np.transpose(rows), strict=True):
        print(f"Correlation with the {label}: {column.mean():.3f} (least {column.min():.2f})")

    generator, found = np.random.default_rng(0), []
    for _ in range(splits):
        halves = np.array_split(generator.permutation(len(events)), 2)
        one, other = (run_on(case, (events[n] for n in sorted(half))).parameters for half in halves)
        found.append([agree(one[name], other[name]) for name in one])
    print(
        f"Of {splits} split halves, {np.sum(found)} of {np.size(found)} pairs of estimates agree."
    )


if __name__ == "__main__":
    main(sys.argv[1], *map(int, sys.argv[2:3]))
