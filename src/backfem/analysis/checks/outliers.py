"""Single readings that look wrong: outliers, and mistakes in a staged table."""

from collections.abc import Iterator

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.special import ndtri

from backfem.analysis.response import Response
from backfem.analysis.words import place_name
from backfem.core.data.observations import Dataset, Observation
from backfem.core.diagnostics import CHANCE, Diagnostic
from backfem.core.errors import InputError, listed
from backfem.core.types import Array, Indices
from backfem.inference.noise.size import robust_std

_SPIKE_BLOCK = 50
_NEIGHBOURS = 5
_MOST_NAMED = 5
_MOVEMENTS = ("deflection", "settlement", "displacement")


def outlying(data: Dataset, each: Observation, residuals: Array) -> Indices:
    """The positions of the outlying readings, the furthest first."""
    sizes = np.abs(residuals)
    present = np.isfinite(sizes)
    typical: Array | float = max(robust_std(residuals), each.std or 0.0)
    # The median of few readings is itself uncertain.
    limit = -ndtri(CHANCE / 2 / present.sum()) * (1 + 10 / present.sum() * (each.std is None))
    if data.dt:
        # A model's own error grows with the shaking, so a sample is judged among its neighbours.
        starts = np.arange(0, len(sizes), _SPIKE_BLOCK)
        local = np.add.reduceat(np.nan_to_num(sizes), starts) / _SPIKE_BLOCK
        local = np.maximum(local, np.maximum(np.roll(local, 1), np.roll(local, -1)))
        typical = np.maximum(typical, 2 * np.repeat(local, _SPIKE_BLOCK)[: len(sizes)])
    elif data.stages and not each.sensor.labels and sizes.shape[1] >= 2 * _NEIGHBOURS:
        # Errors along a probe add up, and a model's are smooth: an outlier also stands alone.
        padded = np.pad(np.nan_to_num(residuals), ((0,), (_NEIGHBOURS // 2,)), mode="reflect")
        around = np.median(sliding_window_view(padded, _NEIGHBOURS, axis=1), axis=-1)
        sizes = np.minimum(sizes, 2 * np.abs(residuals - around))
    far = np.argwhere(np.nan_to_num(sizes) > limit * typical)
    too_few = present.sum() < 8 and each.std is None
    if too_few or len(far) > 0.15 * present.sum() + 1:
        return far[:0]
    return far[np.argsort(-sizes[tuple(far.T)])]


def outlier_doubt(data: Dataset, each: Observation, far: Indices, robust: bool) -> Diagnostic:
    mend = "Check them, or set robust = true under [estimator]."
    ending = "They were weighed down." if robust else mend
    words = f'"{each.name}" has outlying readings at {_named(data, each, far)}. {ending}'
    return Diagnostic("outliers", words, about=each.name)


def _named(data: Dataset, each: Observation, positions: Indices) -> str:
    named = [
        f'{place_name(each, at[1])} in "{data.stages[at[0]]}"'
        if data.stages
        else place_name(each, at[0]) + " s" * bool(data.dt)
        for at in positions[:_MOST_NAMED]
    ]
    more = len(positions) - len(named)
    return ", ".join(named) + f", and {more} more" * bool(more)


def unanswered(data: Dataset, response: Response, each: Observation) -> Iterator[Diagnostic]:
    """Readings where the model has nothing, as in a strut that is not yet installed."""
    sizes = np.where(data.used[each.name], np.abs(data.measured[each.name]), 0.0)
    large = sizes > (4 * each.std if each.std else 0.25 * sizes.max())
    places = np.argwhere(large & (response.mean[each.name] == 0))
    if data.stages and len(places):
        yield Diagnostic(
            "reading-without-response",
            f'"{each.name}" has readings at {_named(data, each, places)}, where the model gives '
            "exactly 0. Check the table's rows and columns against the order of the works.",
            about=each.name,
        )


def stuck(data: Dataset, response: Response, each: Observation) -> Iterator[Diagnostic]:
    """A sensor that reads the same throughout, though the model moves."""
    used = data.used[each.name]
    readings, computed = each.readings[used], np.nan_to_num(response.mean[each.name][used])
    moves = np.abs(computed - (computed.mean() if readings[0] else 0.0)).max()
    same = len(readings) > 1 and np.ptp(readings) == 0
    if same and moves > max(3 * (each.std or 0.0), 0.1 * abs(readings[0])):
        yield Diagnostic(
            "stuck-sensor",
            f'Every reading of "{each.name}" is {readings[0] / each.scale:g}. If it was not '
            "working, leave it out with fit = false.",
            about=each.name,
        )


def late_starts(data: Dataset) -> Iterator[Diagnostic]:
    for each in data.fitted if data.stages else ():
        first = int(np.nonzero(data.used[each.name])[0].min())
        moves = any(word in each.sensor.quantity for word in _MOVEMENTS)
        if first and moves and each.baseline is None:
            yield Diagnostic(
                "late-start",
                f'"{each.name}" was first read in "{data.stages[first]}". If it was zeroed after '
                f'the works began, say when: baseline = "{data.stages[first - 1]}".',
                about=each.name,
            )


def refuse_dead(data: Dataset) -> None:
    """With no fitted sensor alive there is nothing to estimate from."""

    def dead(each: Observation) -> bool:
        readings = each.readings[data.used[each.name]]
        # Of a plug-in's table nothing is known, and a constant may be what it is meant to find.
        should_move = len(readings) > 2 and bool(data.dt or each.sensor.quantity)
        return np.ptp(readings) == 0 and (should_move or not readings[0])

    if data.fitted and all(map(dead, data.fitted)):
        cause = f"the readings of {listed([each.name for each in data.fitted])} never change"
        mend = "Check that the sensors were working, and their `file` and `column`."
        raise InputError(cause, mend, where="observations")
