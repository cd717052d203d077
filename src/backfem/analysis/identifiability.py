"""How much the readings narrowed each unknown, and which combinations they cannot separate."""

from collections.abc import Iterator

import numpy as np

from backfem.analysis.intervals import determined
from backfem.analysis.thresholds import ENTANGLED
from backfem.analysis.words import rounded
from backfem.core.errors import listed
from backfem.core.result import Findings, Table
from backfem.inference.posterior import Posterior

_PART_OF = 0.3
_MOST_COMBINATIONS = 3


def identifiability_findings(posterior: Posterior) -> Findings:
    parameters, known = posterior.parameters, determined(posterior)
    with np.errstate(divide="ignore"):
        narrowing = np.where(
            np.isfinite(parameters.prior_std), parameters.prior_std / posterior.overall_std, np.nan
        )
    combinations = list(_combinations(posterior)) if posterior.covariance.size else []
    rows = tuple(
        (name, rounded(times, 2), "yes" if sure else "no")
        for name, times, sure in zip(parameters.names, narrowing, known, strict=True)
    )
    header = ("parameter", "times narrower than the prior", "determined")
    note = " ".join(combinations)
    entry = {
        "narrowing": dict(zip(parameters.names, narrowing, strict=True)),
        "combinations": combinations,
    }
    table = Table("identifiability", "What the readings determine", header, rows, note)
    return Findings({"identifiability": entry, "distribution": _distribution(posterior)}, (table,))


def _distribution(posterior: Posterior) -> dict[str, object]:
    """What it takes, beside the estimates and their correlation, to draw from the posterior."""
    each = posterior.parameters
    ranges = np.sort(each.to_natural(np.array([each.lower, each.upper])), axis=0).T.tolist()
    return {
        "std": posterior.std.tolist(),
        "freedom": posterior.freedom,
        "odds": list(posterior.odds),
        "ranges": dict(zip(each.names, ranges, strict=True)),
    }


def _combinations(posterior: Posterior) -> Iterator[str]:
    """The long axes of the posterior, on the scale of each unknown's doubt with the rest fixed."""
    correlation = np.nan_to_num(posterior.correlation) + 1e-12 * np.eye(len(posterior.mean))
    alone = 1 / np.sqrt(np.abs(np.diag(np.linalg.pinv(correlation, rcond=1e-15, hermitian=True))))
    strengths, axes = np.linalg.eigh(correlation / np.outer(alone, alone))
    names = np.array(posterior.parameters.names, dtype=object)
    signs = np.sign(posterior.parameters.slope(posterior.mean))
    longest = np.argsort(-strengths)[:_MOST_COMBINATIONS]
    for strength, axis in zip(strengths[longest], axes.T[longest], strict=True):
        if strength < ENTANGLED**2:
            return
        parts = signs * axis / np.abs(axis).max()
        parts *= np.sign(parts[np.abs(parts) > _PART_OF][0])
        up, down = list(names[parts > _PART_OF]), list(names[parts < -_PART_OF])
        if len(up) + len(down) < 2:
            continue
        rest = f"while lowering {listed(down)}" if down else "together"
        move = f"raising {listed(up)} {rest}"
        yield (
            f"These trade off: {move} is {np.sqrt(strength):.0f} times harder to see in the "
            "readings than a change in one alone."
        )
