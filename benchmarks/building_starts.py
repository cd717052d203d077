"""Whether the hysteretic case converges under other earthquakes and from other first guesses.

    python benchmarks/building_starts.py [--trials 12] [--starts 1] [RECORD ...]

The earthquakes are simulated, and any RECORD (a PEER .AT2 file) is tried too. Each is scaled to
drive the top storey as far as El Centro does. The other guesses are as far off as the shipped one,
each above or below the truth at random. A trial succeeds if it converges to a fit at least as good
as the truth's own. By default there is no search over starts; `--starts 0` adds it.
"""

import argparse
from pathlib import Path

import numpy as np
from buildings import DT, GUESS, earthquake, el_centro, paper_twin, solve
from scipy.optimize import brentq
from scipy.signal import resample_poly

from backfem.estimators.ek_wgi import EkWgi


def recorded(path):
    """The 18 s of a PEER record that hold the most energy, with a peak of 1."""
    lines = path.read_text().splitlines()
    dt = float(lines[3].partition("DT=")[2].split()[0].rstrip(","))
    samples = np.array(" ".join(lines[4:]).split(), dtype=float)
    samples = np.pad(resample_poly(samples, round(dt * 1e4), round(DT * 1e4)), (100, 1800))
    first = max(int(np.argmax(np.convolve(samples**2, np.ones(1600), "valid"))) - 200, 0)
    motion = samples[first : first + 1800] * np.minimum(np.arange(1800) / 50, 1)
    return motion / np.abs(motion).max()


def top_drift(ground):
    readings = paper_twin(ground, 0)[0].model.predict({})
    return np.abs(readings["3F displacement"] - readings["2F displacement"]).max()


def scaled(motion):
    target = top_drift(el_centro())
    return motion * brentq(lambda peak: top_drift(peak * motion) - target, 0.1, 60, xtol=0.05)


def other_guess(seed):
    random = np.random.default_rng([seed, 2])
    names = [(f"{storey}F.{key}", share) for storey in (1, 2, 3) for key, share in GUESS.items()]
    return {name: share ** random.choice([-1, 1]) for name, share in names}


def excess(problem, values, truth):
    """Chi-square at these values, less that at the truth. The best fit's is about -21."""
    ours, true = problem.model.predict(values), problem.model.predict(truth)
    ratios = [
        np.sum((ours[each.name] - each.readings) ** 2)
        / np.sum((true[each.name] - each.readings) ** 2)
        for each in problem.data.observations
    ]
    return problem.data.steps * np.sum(np.log(ratios))


def count(title, trials, starts):
    outcomes = {"filter alone": [], "with the last step": []}
    for seed, (ground, guess) in enumerate(trials):
        problem, truth = paper_twin(ground, seed, guess)
        for found, refine in zip(outcomes.values(), (False, True), strict=True):
            settings = EkWgi(linear_until=1.5, refine=refine, starts=starts if refine else None)
            estimate = solve(problem, settings)
            values = problem.parameters.values(estimate.mean)
            found.append((estimate.converged, excess(problem, values, truth)))
    for name, found in outcomes.items():
        successes = sum(converged and above <= 0 for converged, above in found)
        worst = max(above for _, above in found)
        converged = sum(converged for converged, _ in found)
        print(
            f"{title}, {name}: {successes} of {len(found)} succeed, {converged} converge,"
            f" worst chi-square {worst:+.0f}",
            flush=True,
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("records", nargs="*", type=Path)
    parser.add_argument("--trials", type=int, default=12)
    parser.add_argument("--starts", type=int, default=1)
    options = parser.parse_args()
    seeds, starts = range(options.trials), options.starts or None
    count("Other guesses", [(el_centro(), other_guess(seed)) for seed in seeds], starts)
    trials = [(scaled(earthquake(seed)), other_guess(100 + seed)) for seed in seeds]
    count("Simulated earthquakes and other guesses", trials, starts)
    if options.records:
        trials = [(scaled(recorded(path)), GUESS) for path in options.records]
        count("Recorded earthquakes", trials, starts)


if __name__ == "__main__":
    main()
