"""The doubts that an estimate itself raises."""

from collections.abc import Iterator

import numpy as np
from scipy.special import ndtri

from backfem.analysis.intervals import determined
from backfem.analysis.thresholds import BEYOND_A_BOUND, RARE, UNSEEN
from backfem.core.diagnostics import EVERY_USE, Diagnostic, coded
from backfem.core.errors import listed
from backfem.core.protocols.problem import Estimate
from backfem.core.types import Mask
from backfem.inference.posterior import TAIL, Posterior

_MOST_NAMED = 12


def estimator_doubts(estimate: Estimate) -> list[Diagnostic]:
    found = coded(estimate.warnings, "estimator")
    if estimate.converged:
        return found
    stopped = [each for each in found if each.code == "not-converged"]
    stopped = stopped or [Diagnostic("not-converged", "The fit did not converge.")]
    return [*(each.but(severity="grave") for each in stopped), *found]


def estimate_doubts(posterior: Posterior, estimate: Estimate) -> Iterator[Diagnostic]:
    parameters, mean, tracked = posterior.parameters, posterior.mean, estimate.history.tracked
    values, known = parameters.values(mean), determined(posterior)
    if not known.all():
        # The readings need not see each part of a field singly.
        names = [name for name, sure in zip(parameters.names, known, strict=True) if not sure]
        yield Diagnostic(
            "not-determined",
            f"The readings hardly narrow {listed(names, _MOST_NAMED)}: what is reported rests "
            "largely on the first guess and its prior.",
            "grave" if not known.any() else "note" if (known | parameters.tied).all() else "doubt",
            affects=("parameters",) if known.any() else EVERY_USE,
        )
    yield from _unseen_combination(posterior, known) if posterior.covariance.size else ()
    # A filter reports a mean, which stays clear of a bound that its distribution is heaped against.
    averaged = tracked or estimate.ensemble or estimate.computed is not None
    clearance = -ndtri(BEYOND_A_BOUND) * posterior.std * known * averaged
    nearer = mean - parameters.lower < parameters.upper - mean
    bounds = parameters.values(np.where(nearer, parameters.lower, parameters.upper))
    for index in np.flatnonzero(parameters.room(mean) <= clearance):
        name = parameters.names[index]
        yield Diagnostic(
            "on-bound",
            f'"{name}" ended on its bound, {bounds[name]:.4g}. The readings ask for a value beyond '
            "it, so the other estimates may be making up for that.",
            about=name,
        )
    distance = np.abs(parameters.distances(mean))
    # A structure that is tracked may well have left its prior behind.
    furthest = np.inf if tracked else -ndtri(min(RARE / 2, TAIL / len(mean)))
    for index in np.flatnonzero(distance > furthest):
        each = parameters[int(index)]
        yield Diagnostic(
            "prior-conflict",
            f'"{each.name}" = {values[each.name]:.4g} conflicts with its prior: it is '
            f"{distance[index]:.1f} standard deviations from the first guess, {each.value:.4g}. "
            "Check the units, the guess and the model.",
            about=each.name,
        )
    if count := len(estimate.rivals):
        others = "Another solution fits" if count == 1 else f"{count} other solutions fit"
        how = "are widened to hold" if posterior.rivals else "weigh"
        yield Diagnostic(
            "rival-solutions",
            f"{others} about as well. The intervals {how} the alternatives, "
            "but std is that of the best solution alone.",
        )


def _unseen_combination(posterior: Posterior, known: Mask) -> Iterator[Diagnostic]:
    """Many priors along one unseen direction average out, so that each unknown looks narrowed."""
    # Priors that state their correlation have said how far they share an error.
    spread = np.where(posterior.parameters.tied, np.inf, posterior.parameters.prior_std)
    strengths, axes = np.linalg.eigh(np.nan_to_num(posterior.covariance / np.outer(spread, spread)))
    for axis in axes.T[strengths > UNSEEN]:
        if np.sum(axis[known] ** 2) > 0.5:
            names = np.array(posterior.parameters.names)[np.abs(axis) > 0.3 * np.abs(axis).max()]
            yield Diagnostic(
                "unseen-combination",
                f"The readings cannot see one combination of {listed(names)}. Their intervals "
                "rest on the priors, and are too narrow if the first guesses share an error.",
                affects=("parameters",),
            )
            return
