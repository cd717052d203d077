"""How EK-WGI's time and memory grow with the record, and the time for a 20-storey building.

python benchmarks/building_scaling.py
"""

import time
import tracemalloc
from functools import partial

import numpy as np
from buildings import earthquake, solve, tower, twin

from backfem.estimators.ek_wgi import EkWgi


def linear_twin(storeys, steps):
    guess = {"stiffness": 0.7, "damping": 2.0}
    ground = earthquake(0, steps)
    return twin(tower(storeys), ground, ("acceleration",), guess, factor=2, noise=0.05, seed=0)


def seconds(work):
    began = time.process_time()
    return work(), time.process_time() - began


def megabytes(work):
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def main():
    settings = EkWgi(passes=4, change_tolerance=1e-12, starts=1)
    solve(linear_twin(4, 500)[0], settings)
    print("Four storeys, four passes and the last step:")
    for steps in (2000, 20_000, 60_000):
        work = partial(solve, linear_twin(4, steps)[0], settings)
        spent, held = seconds(work)[1], megabytes(work)
        print(
            f"{steps:7} samples: {spent:5.2f} s and {held:5.1f} MB, or"
            f" {1e6 * spent / steps:.0f} µs and {1e3 * held / steps:.2f} kB a sample"
        )
    problem, truth = linear_twin(20, 6000)
    estimate, spent = seconds(partial(solve, problem, EkWgi()))
    errors = np.abs(estimate.mean - np.log(list(truth.values())))
    held = np.sum(errors < 1.96 * np.sqrt(np.diag(estimate.covariance)))
    print(
        f"20 storeys, 6000 samples, default settings: {spent:.0f} s of CPU. Worst error"
        f" {100 * errors[::2].max():.2f} % in stiffness and {100 * errors[1::2].max():.1f} % in"
        f" damping; {held} of 40 intervals hold the truth."
    )


if __name__ == "__main__":
    main()
