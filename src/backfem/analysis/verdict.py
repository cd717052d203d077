"""Whether a result can be relied on, and the doubts that the estimate itself raises."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np
from scipy.special import ndtri

from backfem.analysis.intervals import determined
from backfem.analysis.thresholds import HEAPED, PRIOR_CONFLICT, UNSEEN
from backfem.core.diagnostics import EVERY_USE, Diagnostic, Use
from backfem.core.errors import listed
from backfem.core.protocols.problem import Estimate
from backfem.core.result import Level, Result, Verdict
from backfem.core.types import Mask
from backfem.inference.posterior import Posterior

_MOST_NAMED = 12

PASSED = "limit-passed"
"""The code of a limit that a reading has passed. Nothing is said before it."""

_ORDER = ("grave", "doubt", "alert", "note")
_SUMMARIES = {
    "sound": "No check raised a doubt. The figures hold as far as the model does.",
    "caution": "Use with care: read the warnings before relying on these figures.",
    "unreliable": "Do not rely on these figures.",
    "not-converged": "The fit did not converge. Do not rely on these figures.",
    "collapse": "A stage cannot stand.",
    "failed": "The analysis failed, and has no answer.",
}
_IN_PART = {
    "caution": "It serves for the {}. Read the warnings before relying on the {}.",
    "unreliable": "It serves for the {} alone. Do not rely on the {}.",
}


def judged(result: Result, added: Iterable[Diagnostic] = ()) -> Result:
    """The result with these diagnostics added, all in order, and the verdict that follows.

    Among those of one severity they come first, as each later check is nearer to a root cause.
    Only the reason for a failure stays ahead of them.
    """
    earlier = result.diagnostics
    ahead = [each for each in earlier if each.severity == "grave"][: result.status != "ok"]
    found = sorted(
        dict.fromkeys([*ahead, *added, *earlier]),
        key=lambda each: (each.code != PASSED, _ORDER.index(each.severity)),
    )
    findings = replace(result.findings, diagnostics=tuple(found))
    return replace(result, findings=findings, verdict=_verdict(result, found))


def _verdict(result: Result, found: Sequence[Diagnostic]) -> Verdict:
    """It judges the figures and not the works, so it also says if an alert is raised."""
    doubts = [each for each in found if each.severity in ("grave", "doubt")]
    grave = result.status != "ok" or any(each.severity == "grave" for each in doubts)
    level: Level = "unreliable" if grave else "caution" if doubts else "sound"
    uses = _uses(result) if result.status == "ok" else []
    serves = tuple(use for use in uses if not any(use in each.affects for each in doubts))
    summary = _SUMMARIES[level if result.status == "ok" else result.status]
    if doubts and serves:
        summary = _IN_PART[level].format(*serves, *(use for use in EVERY_USE if use not in serves))
    if any(each.code == PASSED for each in found):
        summary += " A reading has passed an alert limit."
    elif any(each.severity == "alert" for each in found):
        summary += " An alert limit may be passed."
    return Verdict(level, summary, tuple(each.message for each in doubts), serves)


def _uses(result: Result) -> list[Use]:
    """A result forecasts if a sensor has no readings, or none at its last stage or row."""
    ends = (
        fit.measured if fit.axes == ("time",) else fit.measured[-1:]
        for fit in result.observations.values()
    )
    offered = {"forecast": any(np.isnan(e).all() for e in ends), "parameters": result.parameters}
    return [use for use in EVERY_USE if offered[use]]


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
    clearance = (
        HEAPED
        * posterior.std
        * known
        * (tracked or estimate.ensemble or estimate.computed is not None)
    )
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
    for index in np.flatnonzero(
        (distance > max(PRIOR_CONFLICT, -ndtri(0.025 / len(mean)))) & (not tracked)
    ):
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
