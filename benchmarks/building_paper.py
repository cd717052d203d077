"""The three-storey structure of Noda and Kubota: our estimate over truth, beside the paper's.

    python benchmarks/building_paper.py [--draws 20] [--starts 1] [--alone]

Each draw adds new noise to the response of the shipped hysteretic case. By default only the
filter's own end is refined; `--starts 0` adds the default search, which takes far longer.
`--alone` sets refine = false.
"""

import argparse

import numpy as np
from buildings import el_centro, paper_twin, solve
from scipy.stats import t as student

from backfem.estimators.ek_wgi import EkWgi

# Estimate over truth (%) of the storeys 1 to 3, from the paper's section 4.
PAPER = {
    "omega": (99.8, 101.6, 99.8),
    "h": (90.0, 108.0, 99.2),
    "beta": (107.5, 98.2, 101.9),
    "gamma": (98.6, 114.9, 104.5),
    "delta_A": (86.5, 115.0, 126.4),
    "delta_eta": (61.7, 37.2, 152.9),
    "delta_nu": (63.6, 205.6, 61.8),
}


def draw(seed, settings):
    """For each row of the paper and each storey: estimate over truth, std, and if it held."""
    problem, truth = paper_twin(el_centro(), seed)
    estimate, parameters = solve(problem, settings), problem.parameters
    errors = estimate.mean - parameters.to_free(np.array(list(truth.values())))
    # Every row is a product of powers of the unknowns, so its logarithm is linear in theirs.
    powers = {"omega": {"stiffness": 0.5}, "h": {"damping": 1.0, "stiffness": -0.5}}
    rows = np.zeros((len(PAPER), 3, len(parameters)))
    for row, key in zip(rows, PAPER, strict=True):
        for storey in range(3):
            for name, power in powers.get(key, {key: 1.0}).items():
                row[storey, parameters.names.index(f"{storey + 1}F.{name}")] = power
    std = np.sqrt(np.sum(rows @ estimate.covariance * rows, axis=-1))
    half = student.ppf(0.975, min(estimate.freedom, 1e6)) * std
    return 100 * np.exp(rows @ errors), 100 * std, np.abs(rows @ errors) <= half, estimate.converged


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=20)
    parser.add_argument("--starts", type=int, default=1)
    parser.add_argument("--alone", action="store_true")
    options = parser.parse_args()
    settings = EkWgi(linear_until=1.5, starts=options.starts or None, refine=not options.alone)
    draws = [draw(seed, settings) for seed in range(options.draws)]
    ratios, stds, held, converged = (np.array(each) for each in zip(*draws, strict=True))
    print(f"{converged.sum()} of {options.draws} converged. Estimate over truth, in %:")
    print("| | Paper | Median draw | All draws | Rms error: paper, ours | Std | Better | Held |")
    for row, (key, paper) in enumerate(PAPER.items()):
        ours = ratios[:, row]
        theirs = np.sqrt(np.mean((np.array(paper) - 100) ** 2))
        errors = np.sqrt(np.mean((ours - 100) ** 2, axis=1))
        cells = [
            key,
            f"{min(paper):.1f} to {max(paper):.1f}",
            f"{np.median(ours.min(axis=1)):.1f} to {np.median(ours.max(axis=1)):.1f}",
            f"{ours.min():.1f} to {ours.max():.1f}",
            f"{theirs:.1f}, {np.sqrt(np.mean(errors**2)):.1f}",
            f"{np.sqrt(np.mean(stds[:, row] ** 2)):.1f}",
            f"{np.sum(errors < theirs)}",
            f"{held[:, row].sum()} of {held[:, row].size}",
        ]
        print("|", " | ".join(cells), "|")
    print(f"95 % intervals held the truth {100 * held.mean():.1f} % of the time.")


if __name__ == "__main__":
    main()
