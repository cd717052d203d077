"""The two sampling methods, each run until it reaches the wanted coefficient of variation."""

import math
from functools import partial

import numpy as np

from backfem.analysis.exceedance import subset
from backfem.analysis.exceedance.outcome import Exceedance
from backfem.analysis.exceedance.paths import Paths, on_threads
from backfem.analysis.exceedance.settings import FEWEST_PATHS
from backfem.analysis.exceedance.tally import Tally
from backfem.core.diagnostics import Diagnostic
from backfem.core.errors import AnalysisError
from backfem.core.types import Array
from backfem.execution.runner import Runner

# Subset simulation is sized for 1e-6, with room for an estimate that comes out low.
RAREST_SIZED = 3e-7

# Aiming past the target keeps a run from stopping just when its scatter happens to look small.
_OVERSHOOT = 1.15
_MOST_GROWTH = 4.0

# The coefficient of variation up to which an estimate is firm enough to bound those above it.
_FIRM = 0.35


def sampled(paths: Paths, runner: Runner, most_paths: int, layered: bool) -> Exceedance:
    """By subset simulation if `layered`, and otherwise directly.

    Batches are added in rounds whose sizes depend on the results alone, and not on the threads.
    """
    runner.report(
        "Choosing the levels of subset simulation" if layered else "Shaking the structure"
    )
    plan = subset.plan(paths, subset.MOST_LEVELS * layered)
    grow = partial(subset.grow, paths, plan)
    tally, done = grow(0), 1
    wanted = min(math.ceil(FEWEST_PATHS / paths.batch), max(2, most_paths // tally.paths))
    while done < wanted:
        for batch in on_threads(grow, range(done, wanted), runner):
            tally, done = tally + batch, done + 1
            runner.report("Shaking the structure", done / wanted)
        growth = _shortfall(tally, paths.settings.variation, bool(plan.levels))
        if growth > 1:
            wanted = math.ceil(done * min(_OVERSHOOT * growth, _MOST_GROWTH))
        wanted = max(wanted, math.ceil(FEWEST_PATHS / paths.batch))
        wanted = min(wanted, done * most_paths // tally.paths)
    return _outcome(paths, plan, tally)


def _shortfall(tally: Tally, variation: float, layered: bool) -> float:
    """The factor on the number of paths that would bring every limit to the target."""
    mean, error = tally.by_time.mean[:, -1], tally.by_time.error[:, -1]
    sized = mean >= RAREST_SIZED if layered else mean > 0
    if not layered and not sized.all():
        return math.inf
    return float((error[sized] / mean[sized] / variation).max(initial=0.0)) ** 2


def _outcome(paths: Paths, plan: subset.Plan, tally: Tally) -> Exceedance:
    if tally.final.count < tally.blown.count / 2:
        raise AnalysisError(
            "The response blows up on most paths. Check the storeys' laws, and that"
            " spectral_density is in m2/s3."
        )
    blown = float(tally.blown.mean[0])
    words = (
        f"The response blows up with a probability of about {blown:.1g}. Those paths count as "
        "passing every limit, and are left out of final_std."
    )
    return Exceedance(
        times=plan.grid.steps * paths.settings.dt,
        by_time=tally.by_time.probabilities(),
        levels=plan.grid.levels,
        by_level=tally.by_level.probabilities(),
        bounds=_bounds(paths.limits, plan, tally),
        final_std=float(tally.final.std),
        paths=plan.paths + tally.paths,
        warnings=(Diagnostic("blown-up-paths", words),) if blown else (),
    )


def _bounds(limits: Array, plan: subset.Plan, tally: Tally) -> Array:
    """With 95 % confidence, a limit that no path passed is passed less often than this.

    Direct paths give the binomial bound. Subset simulation usually gives a lower one: the upper
    end of the interval at a smaller drift, which enough families did pass.
    """
    binomial = -math.expm1(math.log(0.05) / tally.by_time.count)
    curve = tally.by_level.probabilities()
    usable = (curve.variation < _FIRM) & (plan.grid.levels <= limits[:, None])
    return np.where(usable, curve.high, binomial).min(axis=1, initial=binomial)
