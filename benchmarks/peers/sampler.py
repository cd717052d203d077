"""The sampler beside emcee, on a banana, a bound and two modes.

    pip install emcee
    python benchmarks/peers/sampler.py [--seeds 5]

The error is that of the probability beyond each end of the 95 % intervals, against quadrature, as a
root mean square over ends and seeds. backfem's runs include its fit. emcee has 32 walkers that
start from the prior, and the first fifth of each chain is dropped. Its moves are its default, or
for two modes the differential evolution that its manual advises.
"""

import argparse
import sys
from pathlib import Path

import emcee
import numpy as np

import backfem
from backfem.core.data.parameters import Parameters

sys.path.insert(0, str(Path(__file__).parents[2] / "tests"))
from posteriors import banana, bounded, two_modes

WALKERS = 32


def error(case, ends):
    return case.below(ends) - [[0.025], [0.975]]


def ours(case, seed):
    keys = {"kind": "gauss-newton", "seed": seed}
    result = backfem.estimate(
        case,
        case.unknowns,
        {"y": case.readings},
        std=case.std,
        noise="white",
        estimator=keys,
        jobs=1,
    )
    ends = np.quantile(result.posterior_samples, [0.025, 0.975], axis=0)
    return result.forward_runs, error(case, ends)


def theirs(case, seed, steps):
    parameters, generator = Parameters(case.unknowns), np.random.default_rng(seed)
    starts = parameters.centre + parameters.spread * generator.normal(size=(WALKERS, 2))
    starts = 2 * parameters.clip(starts) - starts
    moves = [(emcee.moves.DEMove(), 0.8), (emcee.moves.DESnookerMove(), 0.2)]
    moves = moves if case.unknowns[0].name == "root" else None
    sampler = emcee.EnsembleSampler(WALKERS, 2, case.log_density, moves=moves, vectorize=True)
    sampler.random_state = np.random.RandomState(seed).get_state()
    sampler.run_mcmc(starts, max(steps))
    chains = (sampler.get_chain()[each // 5 : each].reshape(-1, 2) for each in steps)
    ends = (np.quantile(parameters.to_natural(each), [0.025, 0.975], axis=0) for each in chains)
    return [error(case, each) for each in ends]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=5)
    seeds, steps = range(1, parser.parse_args().seeds + 1), (100, 400, 1600)
    for make in (banana, bounded, two_modes):
        runs, errors = zip(*(ours(make(), seed) for seed in seeds), strict=True)
        line = f"{make.__name__}: backfem {100 * np.sqrt(np.mean(np.square(errors))):.2f} %"
        line += f" from {np.mean(runs):.0f} runs; emcee"
        errors = np.array([theirs(make(), seed, steps) for seed in seeds])
        for count, size in zip(steps, np.sqrt(np.mean(errors**2, axis=(0, 2, 3))), strict=True):
            line += f" {100 * size:.2f} % from {count * WALKERS},"
        print(line[:-1], flush=True)


if __name__ == "__main__":
    main()
