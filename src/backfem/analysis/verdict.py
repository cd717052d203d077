"""Whether a result can be relied on."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from backfem.core.diagnostics import EVERY_USE, Diagnostic, Use
from backfem.core.result import Level, Result, Verdict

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
