"""A soil column from one surface record: backfem beside pystrata with scipy's least_squares.

    pip install pystrata pandas
    python benchmarks/peers/soil_column.py [STARTS]

Both sides fit three velocities and the damping of cases/soil-column to its surface record, with
one descent from each of the same random starts within a factor of two of the truth. Times are
medians of CPU time on one thread, after a warm-up. Many such starts end in a false minimum, so
the starts from which both sides reach the truth are also compared on their own.
"""

import sys
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import pystrata
from scipy.optimize import least_squares
from threadpoolctl import threadpool_limits

from backfem.case.load import load_case
from backfem.core.data.parameters import Parameters
from backfem.core.protocols.problem import Problem
from backfem.estimators.gauss_newton import GaussNewton
from backfem.execution.runner import Runner

CASE = Path(__file__).parents[2] / "cases" / "soil-column"
TRUTH = np.array([140.0, 220.0, 400.0, 0.035])


def fit_with_backfem(case, start):
    guesses = zip(case.file.parameters, start.tolist(), strict=True)
    parameters = Parameters([replace(each, value=value) for each, value in guesses])
    data = replace(case.readings.data, observations=case.readings.data.fitted)
    model = case.file.model.build(replace(case.setup, sensors=case.setup.sensors[:1]))
    problem = Problem(model, parameters, data, case.setup.excitation)
    estimate = GaussNewton(starts=1).estimate(problem, Runner(model, jobs=1))
    return parameters.to_natural(estimate.mean)


def fit_with_pystrata(case, start):
    site, record = pystrata.site, case.setup.excitation
    measured = case.readings.data.fitted[0].readings
    motion = pystrata.motion.TimeSeriesMotion("", "", record.dt, record.samples)
    calculator = pystrata.propagation.LinearElasticCalculator()

    def residuals(logarithms):
        *velocities, damping = np.exp(logarithms)
        layers = [
            site.Layer(site.SoilType("", 9.80665 * each.density, None, damping), each.thickness, vs)
            for each, vs in zip(case.file.model.layers, velocities, strict=True)
        ]
        profile = site.Profile([*layers, site.Layer(site.SoilType("", 22.0, None, 0.0), 0, 900.0)])
        base = profile.location("within", index=-1)
        calculator(motion, profile, base)
        transfer = calculator.calc_accel_tf(base, profile.location("within", index=0))
        return motion.calc_time_series(transfer)[: len(measured)] - measured

    # Unbounded, the search strays to values at which the waves overflow.
    bounds = np.log([[30.0, 30.0, 30.0, 1e-3], [3000.0, 3000.0, 3000.0, 0.3]])
    return np.exp(least_squares(residuals, np.log(start), bounds=bounds).x)


def timed(fit, case, start):
    began = time.process_time()
    answer = fit(case, start)
    return time.process_time() - began, *answer


def main(count=30):
    pystrata.site.COMP_MODULUS_MODEL = "dormieux"  # The complex modulus that backfem uses.
    case, fits = load_case(CASE), (fit_with_backfem, fit_with_pystrata)
    starts = TRUTH * 2 ** np.random.default_rng(0).uniform(-1, 1, (count, len(TRUTH)))
    with threadpool_limits(1):
        first = [timed(fit, case, 1.05 * TRUTH)[0] for fit in fits]
        runs = np.array([[timed(fit, case, start) for fit in fits] for start in starts])
    seconds, answers = runs[..., 0], runs[..., 1:]
    solved = (np.abs(answers / TRUTH - 1) < 0.02).all(axis=-1)
    both = solved.all(axis=1)
    print(f"{'':34}{'backfem':>10}{'pystrata':>10}{'ratio':>8}")
    rows = {"first fit, from near the truth": first, "each start": np.median(seconds, axis=0)}
    if both.any():
        rows[f"each of the {both.sum()} that both solve"] = np.median(seconds[both], axis=0)
    for label, (ours, theirs) in rows.items():
        print(f"{label:34}{1e3 * ours:7.0f} ms{1e3 * theirs:7.0f} ms{theirs / ours:8.1f}")
    print(f"{f'solved, of {count} starts':34}{solved[:, 0].sum():10}{solved[:, 1].sum():10}")
    if both.any():
        gap = np.abs(answers[both, 0] / answers[both, 1] - 1).max()
        print(f"Where both solve it, their estimates differ by at most {100 * gap:.2g} %.")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:2]))
