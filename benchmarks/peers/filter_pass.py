"""One filter pass of three Bouc-Wen storeys over 1,800 steps, beside filterpy's extended filter.

    pip install --no-deps --target /some/folder filterpy
    PYTHONPATH=/some/folder python benchmarks/peers/filter_pass.py

Both filter the same 12 states and 21 unknowns from the same start, with no tuning. The peer takes
one Runge-Kutta step a sample, and its Jacobian from one vectorised step of 34 shifted states.
"""

import statistics
import sys
import time
from pathlib import Path

import numpy as np
from filterpy.kalman import ExtendedKalmanFilter

sys.path.insert(0, str(Path(__file__).parents[1]))

from buildings import DT, GUESS, el_centro, paper_structure, paper_twin

from backfem.estimators.ek_wgi import EkWgi
from backfem.estimators.ek_wgi.one_pass import Belief, Tuning, filter_pass
from backfem.estimators.filter_record import Record
from backfem.execution.runner import Runner
from backfem.inference.refine import misfit_of

STOREYS = paper_structure().storeys
MASS, ALPHA = (np.array([[getattr(s, key)] for s in STOREYS]) for key in ("mass", "alpha"))
NET = (np.eye(3, k=1) - np.eye(3)) / MASS
DRIFT = np.eye(3) - np.eye(3, k=-1)
SHIFTS = np.concatenate([np.full(9, 1e-9), np.full(3, 1e-5), np.full(21, 1e-6)])
TRIALS = np.hstack([np.zeros((33, 1)), np.diag(SHIFTS)])

# Displacement, then velocity, of each floor.
OBSERVED = np.eye(33)[[0, 3, 1, 4, 2, 5]]


def rates(y, constants, ground):
    """Floor displacements, velocities, z and energies (4, 3, trials)."""
    k, c, beta, gamma, delta_a, delta_eta, delta_nu = constants
    drift, speed, z, energy = DRIFT @ y[0], DRIFT @ y[1], y[2], y[3]
    hysteretic = (1 - ALPHA) * k * z
    loss = z * (beta * np.abs(speed * z) + gamma * speed * z)
    out = np.empty_like(y)
    out[0] = y[1]
    out[1] = NET @ (c * speed + ALPHA * k * drift + hysteretic) - ground
    out[2] = (1 - delta_a * energy) * speed - (1 + delta_nu * energy) * loss
    out[2] /= 1 + delta_eta * energy
    out[3] = hysteretic * speed
    return out


class Peer(ExtendedKalmanFilter):
    def predict_x(self, u):
        trials = self.x[:, None] + TRIALS
        y = trials[:12].reshape(4, 3, -1)
        constants = np.exp(trials[12:]).reshape(3, 7, -1).swapaxes(0, 1)
        a = rates(y, constants, u[0])
        b = rates(y + DT / 2 * a, constants, u[2])
        c = rates(y + DT / 2 * b, constants, u[2])
        d = rates(y + DT * c, constants, u[4])
        moved = (y + DT / 6 * (a + 2 * (b + c) + d)).reshape(12, -1)
        self.x[:12] = moved[:, 0]
        self.F[:12] = (moved[:, 1:] - moved[:, :1]) / SHIFTS


def peer_pass(record, start):
    peer = Peer(dim_x=33, dim_z=6)
    peer.x = np.concatenate([np.zeros(12), start.mean])
    peer.P, peer.Q = np.pad(start.covariance, (12, 0)), np.zeros((33, 33))
    peer.R = np.diag(start.noise)
    for drive, readings in zip(record.drives, record.readings[1:], strict=True):
        peer.predict(drive)
        peer.update(readings, lambda x: OBSERVED, lambda x: OBSERVED @ x)
    return peer.x[12:]


def timed(work):
    began = time.process_time()
    return work(), time.process_time() - began


def main():
    problem, truth = paper_twin(el_centro(), 0, {key: s**0.1 for key, s in GUESS.items()})
    parameters = problem.parameters
    space = problem.model.state_space(parameters.names, DT, parameters.values(parameters.start))
    record = Record.of(problem, space, misfit_of(problem, Runner(problem.model), EkWgi()))
    start = Belief(parameters.start, 0.01 * np.eye(21), 0.01 * record.mean_squares(record.readings))

    def our_pass():
        return filter_pass(space, parameters, record, start, Tuning()).end

    end, first = timed(our_pass)
    ours, theirs = [], []
    for _ in range(7):
        ours.append(timed(our_pass)[1])
        mean, seconds = timed(lambda: peer_pass(record, start))
        theirs.append(seconds)
    ours, theirs = statistics.median(ours), statistics.median(theirs)
    true = np.log(list(truth.values()))
    for name, seconds, found in (("backfem", ours, end.mean), ("filterpy", theirs, mean)):
        error = 100 * np.sqrt(np.mean((found - true) ** 2))
        print(f"{name:9} {1e3 * seconds:6.1f} ms of CPU, rms error of the unknowns {error:.2f} %")
    apart = np.abs(mean - end.mean) / np.sqrt(np.diag(end.covariance))
    print(f"{theirs / ours:.1f} times as fast. They agree to {apart.max():.2f} of a std.")
    print(f"backfem's first pass in this process took {first:.2f} s.")


if __name__ == "__main__":
    main()
