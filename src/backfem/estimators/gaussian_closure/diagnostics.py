"""The closure filter's checks on its own assumptions."""

import math
from collections.abc import Iterator

import numpy as np
from scipy.special import chdtrc

from backfem.core.diagnostics import CHANCE, Diagnostic
from backfem.estimators.gaussian_closure.trace import Trace
from backfem.inference.noise.whiteness import autocorrelation
from backfem.inference.thresholds import PATTERN

# These simulated paths know a spread to about 3 %.
_CHECKING_PATHS = 500
_TOLERATED = 0.15

# The innovations' rms, in their own standard deviations, beyond which the filter is overconfident.
_MOST_SCORE = 1.3


def closure_doubts(trace: Trace, seed: int) -> Iterator[Diagnostic]:
    """Where no reading checks the closure, simulated paths do."""
    if not (trace.closure.load_std or trace.closure.parameters):
        return
    sampled = trace.sampled_std(np.random.default_rng(seed), _CHECKING_PATHS)
    mine, theirs = ((std[:, : trace.size] ** 2).mean(axis=0) for std in (trace.std, sampled))
    ratios = np.sqrt(np.divide(mine, theirs, out=np.ones(trace.size), where=theirs > 0))
    worst = int(np.abs(np.log(np.maximum(ratios, 1e-9))).argmax())
    if not np.isfinite(theirs).all():
        words = "The response blows up on some simulated paths, which no Gaussian describes."
        yield Diagnostic("not-gaussian", words)
    elif abs(ratios[worst] - 1) > _TOLERATED:
        yield Diagnostic(
            "not-gaussian",
            f'The closure\'s standard deviation of "{trace.closure.space.states[worst]}" is'
            f" {ratios[worst]:.2g} times that of {_CHECKING_PATHS} simulated paths, as the"
            " response is not Gaussian. For probabilities, use `backfem exceedance`.",
        )


def misfit_doubts(trace: Trace) -> Iterator[Diagnostic]:
    """A filter whose model and noise are right has innovations that are white, of unit size."""
    for name, column in zip(trace.closure.space.sensors, trace.scores.T, strict=True):
        scores = column[np.isfinite(column)]
        if not scores.any():
            continue
        size = math.sqrt(np.mean(scores**2))
        too_large = chdtrc(len(scores), scores @ scores / _MOST_SCORE**2) < CHANCE
        correlation = scores[1:] @ scores[:-1] / (scores @ scores)
        if too_large or autocorrelation(scores) > PATTERN:
            yield Diagnostic(
                "innovations",
                f'The errors in predicting "{name}" are {size:.2g} times the size that the filter'
                f" expects, with a correlation of {correlation:.2f} between samples. The model,"
                " spectral_density or std does not suit the readings, so the bands and intervals"
                " are too narrow.",
                about=name,
            )
