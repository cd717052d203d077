"""NIST's 27 reference problems in nonlinear least squares, from both of their starting points.

    python benchmarks/nist.py FOLDER [ESTIMATOR]

FOLDER holds the .dat files of NIST's Statistical Reference Datasets, and nothing from any other
source: each file's formula is run as Python. A problem is solved if every estimate is within 0.1 %
of its certified value, and every standard deviation within 5 %. There are no priors.
"""

import re
import sys
from pathlib import Path

import numpy as np

import backfem

FUNCTIONS = {name: getattr(np, name) for name in ("exp", "cos", "sin", "arctan", "pi", "log")}


class Formula:
    def __init__(self, text, places):
        self.code, self.places = compile(text, "formula", "eval"), places

    def predict(self, values, steps=None):
        numbers = {name: np.float64(value) for name, value in values.items()}
        with np.errstate(all="ignore"):
            return {"y": eval(self.code, FUNCTIONS | self.places | numbers)}


def read(path):
    """The model, the readings, and columns of two starts, certified values and their stds."""
    text = path.read_text()
    left, right = re.search(r"\n\s+(y|log\[y\])\s+=(.*?)\+\s+e\s*\n", text, re.DOTALL).groups()
    table = np.loadtxt(re.findall(r"\n\s+b\d+ =((?: +\S+){4})", text))
    readings, *places = np.loadtxt(text[text.rindex("Data:") :].splitlines()[1:]).T
    names = ["x"] if len(places) == 1 else ["x1", "x2"]
    formula = " ".join(right.split()).replace("[", "(").replace("]", ")")
    model = Formula(formula, dict(zip(names, places, strict=True)))
    return model, readings if left == "y" else np.log(readings), table.T


def main(folder, estimator="gauss-newton"):
    paths, solved = sorted(Path(folder).glob("*.dat")), [0, 0]
    if not paths:
        sys.exit(f"There are no .dat files in {folder}.")
    for path in paths:
        model, readings, (*starts, values, stds) = read(path)
        for number, start in enumerate(starts):
            unknowns = [backfem.Parameter(f"b{n}", float(b)) for n, b in enumerate(start, start=1)]
            result = backfem.estimate(
                model, unknowns, {"y": readings}, noise="white", estimator=estimator, jobs=1
            )
            found = np.array([(each.estimate, each.std) for each in result.parameters.values()])
            errors = (
                np.abs(found.T / [values, stds] - 1).max(axis=1) if len(found) else [np.inf] * 2
            )
            good = errors[0] < 1e-3 and errors[1] < 0.05
            solved[number] += good
            print(
                f"{path.stem:9} start {number + 1}  {'solved' if good else 'MISSED'}  "
                f"errors {errors[0]:7.0e} {errors[1]:7.0e}  {result.forward_runs:6} runs  "
                f"{result.status}, {result.verdict.level}"
            )
    print(f"Solved, of {len(paths)}: {solved[0]} from start 1, and {solved[1]} from start 2.")


if __name__ == "__main__":
    main(*sys.argv[1:])
