"""Several results side by side, to choose between models of the same readings."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from scipy.special import softmax

from backfem.case.loading.earlier import Earlier, read_earlier
from backfem.core.errors import InputError, listed
from backfem.core.result import Table
from backfem.inference.thresholds import MODEL_ERROR

_HEADER = (
    "case",
    "unknowns",
    "log evidence",
    "probability (%)",
    "hindcast error (%)",
    "inside the band (%)",
    "verdict",
)


def comparison(locations: Sequence[Path]) -> Table:
    """Each location is a case that has been run, its results folder, or its result.json."""
    if len(locations) < 2:
        raise InputError("there is nothing to compare it with", "Give two cases or more.")
    names, results = [str(each) for each in locations], [_result(each) for each in locations]
    weighed = {n: each.evidence for n, each in zip(names, results, strict=True) if each.evidence}
    if len({each.readings for each in weighed.values()}) > 1:
        raise InputError(
            f"{listed(weighed)} were not all fitted to the same readings",
            "Give them the same sensors, stages and [signal], and run them again.",
        )
    logs = np.array([each.log for each in weighed.values()])
    shares = softmax(logs) if len(weighed) == len(set(names)) else np.full(len(logs), np.nan)
    figures = {
        name: (round(log - logs.max(), 1), None if np.isnan(share) else round(100 * share, 1))
        for name, log, share in zip(weighed, logs.tolist(), shares.tolist(), strict=True)
    }
    rows = tuple(
        (
            name,
            len(each.parameters),
            *figures.get(name, (None, None)),
            *_hindcast(each),
            each.verdict.level if each.verdict else None,
        )
        for name, each in zip(names, results, strict=True)
    )
    return Table("comparison", "Models compared", _HEADER, rows, _note(names, results))


def _result(location: Path) -> Earlier:
    places = (location / "results" / "result.json", location / "result.json", location)
    for path in places:
        if path.is_file() and path.suffix == ".json":
            return read_earlier(path, None, "")
    raise InputError("it holds no result.json", "Run the case first.", file=location)


def _hindcast(result: Earlier) -> tuple[float | None, ...]:
    """The means over the stages that were forecast from earlier ones."""
    scores = [(each.relative_error, each.inside_band) for each in result.blind_score]
    known = [each for each in scores if None not in each]
    return (
        tuple(np.round(100 * np.mean(np.array(known, float), 0), 1).tolist())
        if known
        else (None, None)
    )


def _note(names: Sequence[str], results: Sequence[Earlier]) -> str:
    note = (
        "The evidence rewards a close fit and charges for each unknown by the width of its prior. "
        "It is given beside the best: under 1 is no difference, and over 5 is a clear one."
    )
    if lacking := [name for name, each in zip(names, results, strict=True) if not each.evidence]:
        note += (
            f" There is none for {listed(lacking)}: it needs a prior for every unknown, and a last"
            " step on the readings of one event."
        )
    if all(each.estimator.variance_inflation > MODEL_ERROR for each in results):
        note += (
            " Every model leaves a pattern in its residuals, so the probabilities are too sure."
            " Trust the hindcast more, where there is one."
        )
    return note
