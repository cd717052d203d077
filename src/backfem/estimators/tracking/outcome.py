"""Makes an estimate of a tracker's run over a record."""

from collections.abc import Iterator, Sequence
from contextlib import suppress

import numpy as np

from backfem.core.data.observations import Excitation
from backfem.core.data.parameters import Parameters
from backfem.core.diagnostics import Diagnostic
from backfem.core.errors import InputError, ModelFailure
from backfem.core.protocols.problem import Estimate, History, Problem
from backfem.core.protocols.statespace import Replayable, Steppable
from backfem.core.types import Array, Mask, Prediction
from backfem.estimators.tracking.stepping import (
    NO_DATA,
    OK,
    OUTLIER,
    RESET,
    STATUSES,
    STILL,
    Z_95,
    Remarks,
    Track,
    Tracker,
    status_column,
)

FARTHEST = 1.5
"""Standard deviations to a value that is known to occur. On the edge of an interval, what follows
from it would fall outside as often as not."""


def outcome(
    problem: Problem, tracker: Tracker, track: Track, remarks: Remarks, scatter: Array | float = 0.0
) -> Estimate:
    """The structure as it stands at the end of the record. `scatter` adds to its covariance."""
    mean, covariance = tracker.posterior()
    covariance = covariance + scatter
    widened = _widened(problem.parameters, track, mean, covariance)
    words = np.array(STATUSES, dtype=object)[track.status]
    statuses = {status_column(part): tuple(words[:, k]) for k, part in enumerate(tracker.parts)}
    columns: dict[str, Array | tuple[str, ...]] = {**track.columns, **statuses}
    history = History("time", track.time, track.values, columns, True, track.low, track.high)
    return Estimate(
        mean,
        covariance,
        history,
        converged=bool((track.status == OK).any(axis=0).all()),
        noise=remarks.noise,
        warnings=(*_changes(track), *_idleness(track, tracker.parts), *remarks.warnings, *widened),
        changes=track.changes,
        computed=_replay(problem, track) if track.changes else None,
        charts=remarks.charts,
        details=remarks.details,
    )


def reaching(parameters: Parameters, mean: Array, shifts: Array) -> Array:
    """A covariance in free coordinates whose 95 % intervals hold all of these shifts.

    Each row of `shifts` moves all the values at once, and the rows together give the correlations.
    """
    moves, logarithmic = shifts.copy(), parameters.logarithmic
    factors = 1 + shifts[:, logarithmic] / parameters.to_natural(mean)[logarithmic]
    # A logarithm cannot reach zero.
    moves[:, logarithmic] = np.log(np.maximum(factors, 0.05))
    moves *= np.abs(moves).max(axis=0) / np.maximum(np.linalg.norm(moves, axis=0), 1e-300)
    return moves.T @ moves / FARTHEST**2


def _changes(track: Track) -> Iterator[Diagnostic]:
    if track.changes:
        listed = ", ".join(f'"{each.parameter}" at {each.time:.4g} s' for each in track.changes[:6])
        more = f", and {len(track.changes) - 6} more" * (len(track.changes) > 6)
        yield Diagnostic(
            "change-detected",
            f"Lasting changes were detected in {listed}{more}. Each began before it was detected."
            " The estimates are those at the end.",
        )


def _widened(
    parameters: Parameters, track: Track, mean: Array, covariance: Array
) -> Iterator[Diagnostic]:
    interval = 2 * Z_95 * np.sqrt(np.diag(covariance)) * np.abs(parameters.slope(mean))
    band = np.maximum(track.high[-1] - track.low[-1], 0.004 * np.abs(track.values[-1]))
    if names := [
        f'"{n}"' for n, wide in zip(parameters.names, interval > 5 * band, strict=True) if wide
    ]:
        yield Diagnostic(
            "narrow-band",
            f"The band in the history is far too narrow for {', '.join(names)}: a second estimate"
            " from the same readings disagrees, or is much less sure. The final interval allows for"
            " that.",
        )


def _idleness(track: Track, parts: tuple[str, ...]) -> Iterator[Diagnostic]:
    for name, status in zip(parts, track.status.T, strict=True):
        what, used = f'"{name}"' if name else "the structure", track.time[status == OK]
        counts = np.bincount(status, minlength=len(STATUSES))
        idle = max((NO_DATA, STILL, RESET), key=counts.__getitem__)
        if not len(used):
            words = f"Nothing was learnt about {what} ({STATUSES[idle]}), so its prior is reported."
            yield Diagnostic("not-converged", words, "grave", name)
        elif counts[idle] > len(status) / 2 or used[-1] < np.quantile(track.time, 0.8):
            yield Diagnostic(
                "estimate-held",
                f"The estimate of {what} was held for {100 * counts[idle] / len(status):.0f} % of"
                f" the record ({STATUSES[idle]}), and last renewed at {used[-1]:.4g} s.",
                about=name,
            )
        outliers = np.flatnonzero(status == OUTLIER)
        for change in track.changes:
            # The first samples after a change look like outliers.
            before = np.searchsorted(track.time, change.time) - outliers
            outliers = outliers[(before < 0) | (before > 100)]
        if len(outliers):
            yield Diagnostic(
                "outliers",
                f"Samples of {what} were left out as outliers: {len(outliers)} in all, the first"
                f" at {track.time[outliers[0]]:.4g} s.",
                about=name,
            )


def _replay(problem: Problem, track: Track) -> Prediction | None:
    """The response of a model whose parameters follow the track, if it can give one."""
    model, excitation, names = problem.model, problem.excitation, problem.parameters.names
    assert excitation is not None
    rows = np.arange(len(excitation.samples)) - round(track.time[0] / excitation.dt)
    width = track.high - track.low
    doubtful = width > np.maximum(3 * np.median(width, axis=0), 0.02 * np.abs(track.values))
    values = in_hindsight(track.values, doubtful)[np.clip(rows, 0, len(track.time) - 1)]
    readings = model.replay(names, values) if isinstance(model, Replayable) else None
    if readings is None and isinstance(model, Steppable):
        with suppress(InputError, ModelFailure):
            readings = _stepped(model, names, values, excitation)
    return readings if readings and np.isfinite(list(readings.values())).all() else None


def _stepped(
    model: Steppable, names: Sequence[str], values: Array, excitation: Excitation
) -> Prediction:
    stiffest = dict(zip(names, np.quantile(values, 0.9, axis=0), strict=True))
    space = model.state_space(names, excitation.dt, stiffest)
    drives, loads = excitation.drives(space.drive_points), excitation.samples
    state, readings = space.initial()[None], np.empty((len(loads), len(space.sensors)))
    for step, own in enumerate(values[:, None]):
        state = space.step(state, own, drives[step - 1]) if step else state
        readings[step] = space.observe(state, own, loads[step])[0]
    return dict(zip(space.sensors, readings.T, strict=True))


def in_hindsight(values: Array, doubtful: Mask) -> Array:
    """The values at every sample, each doubtful one replaced by the next that is not."""
    rows = np.where(doubtful, len(doubtful) - 1, np.arange(len(doubtful))[:, None])
    return np.take_along_axis(values, np.minimum.accumulate(rows[::-1])[::-1], axis=0)
