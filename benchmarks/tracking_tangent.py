"""How closely the tangent stiffness of two yielding storeys is followed.

    python benchmarks/tracking_tangent.py

The storeys are bilinear, with a first period of 1 s, under five random ground motions of 8 s. The
figures are the shares of all samples at which the estimate is within 10 % of the true tangent
stiffness, and at which its 95 % band holds it. It takes about ten seconds.
"""

import sys
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

from tracking_records import estimated, yielding

from backfem.estimators.tracking.arma_kalman import ArmaKalman
from backfem.estimators.tracking.window_least_squares import WindowLeastSquares


def shares(method, dt, noise, seed):
    simulation, readings, truth = yielding(seed, 8.0, dt)
    history = estimated(method(tangent=True), simulation.problem(noise, seed, readings)).history
    values, low, high = (each[:, ::2] for each in (history.values, history.low, history.high))
    return np.mean(np.abs(values / truth - 1) < 0.1), np.mean((low <= truth) & (truth <= high))


if __name__ == "__main__":
    print("dt (s)  noise (%)  window-least-squares: close, in band (%)  arma-kalman: likewise")
    for dt, noise in ((0.005, 0.0), (0.02, 0.0), (0.005, 0.001), (0.005, 0.01)):
        cells = [
            "{:.0%}, {:.0%}".format(*np.mean([shares(method, dt, noise, k) for k in range(5)], 0))
            for method in (WindowLeastSquares, ArmaKalman)
        ]
        print(f"{dt:6g}  {100 * noise:9g}  {cells[0]:>40}  {cells[1]:>21}")
