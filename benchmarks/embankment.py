"""How often the shipped embankment's bands hold the truth, over fresh draws of noise.

    python benchmarks/embankment.py [DRAWS] [FIRST_SEED]

The truth is simulated on a mesh twice as fine, with time steps a quarter as long. A first fit to
its readings with no noise shows the bias of the case's own mesh and steps.
"""

import shutil
import sys
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

import backfem
from backfem.case.load import load_case
from backfem.fem.readout.long_term import settling
from backfem.fem.solving import sensitivity

CASE = Path(__file__).parents[1] / "cases/embankment"
TRUTH = {"clay.E": 1600.0, "clay.permeability": 6e-10}
SENSORS = {"plates": (1000.0, 3.0), "piezometers": (1.0, 1.0)}  # the unit's factor, and the noise


def simulated():
    """The true values, and each sensor's readings by date."""
    case = load_case(CASE)
    fine = case.file.model.build(case.setup).second_mesh()[0].builder(TRUTH, None)(TRUTH)
    fine = replace(fine, works=replace(fine.works, refinement=4.0))
    dates, end = [str(each.date) for each in fine.works.moments], settling(fine)
    read = {n: dict(zip(dates, e, strict=True)) for n, e in sensitivity.predict(fine).items()}
    return TRUTH | {"final_settlement": end.final, "days_to_90_percent": end.days_to_90}, read


def fitted(read, generator):
    with TemporaryDirectory() as name:
        folder = shutil.copytree(CASE, Path(name) / "case")
        for sensor, (factor, std) in SENSORS.items():
            header, *rows = (path := folder / f"{sensor}.csv").read_text().split()
            table = factor * np.transpose([read[sensor][each] for each in header.split(",")[2:]])
            table = generator.normal(table, std) if generator else table
            places = np.loadtxt(rows, delimiter=",", usecols=(0, 1))
            np.savetxt(path, np.hstack([places, table]), delimiter=",", header=header, comments="")
        result = backfem.run(folder, jobs=1)
    return {**result.parameters, **result.derived}


def main(draws=12, first=100):
    truth, read = simulated()
    exact = fitted(read, None)
    for name, true in truth.items():
        bias = (exact[name].estimate - true) / exact[name].std
        print(f"{name:20} truth {true:.4g}, with no noise {exact[name].estimate:.4g}", end="")
        print(f" ({bias:+.2f} std)", flush=True)
    fits = [fitted(read, np.random.default_rng(seed)) for seed in range(first, first + draws)]
    for name, true in truth.items() if fits else ():
        held = sum(each[name].low <= true <= each[name].high for each in fits)
        scores = np.array([(each[name].estimate - true) / each[name].std for each in fits])
        rms = np.sqrt(np.mean(scores**2))
        print(f"{name:20} held in {held} of {draws}; mean {scores.mean():+.2f}, rms {rms:.2f} std")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
