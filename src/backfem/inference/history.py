"""Builds the history of a run from its parts."""

from collections.abc import Sequence

import numpy as np

from backfem.core.data.observations import Dataset
from backfem.core.data.parameters import Parameters
from backfem.core.protocols.problem import History
from backfem.core.types import Array


def traced(
    data: Dataset, parameters: Parameters, phase: str, updates: Sequence[tuple[int, Array]]
) -> History:
    """A history from updates: each the last step of readings used, and the point reached."""
    steps = np.array([step for step, _ in updates], dtype=int)
    free = np.array([point for _, point in updates]).reshape(len(updates), len(parameters))
    values, columns = parameters.to_natural(free), {"phase": (phase,) * len(updates)}
    if data.stages:
        return History("stage", tuple(data.stages[step] for step in steps), values, columns)
    if data.dt:
        return History("time", steps * data.dt, values, columns)
    return History("row", steps + 1.0, values, columns)


def joined(first: History, second: History) -> History:
    """One history after the other. A column that one of them lacks is left blank there."""
    columns = {
        name: _chained(_column(first, name, second), _column(second, name, first))
        for name in {**first.columns, **second.columns}
    }
    values = np.vstack([first.values, second.values])
    return History(first.axis, _chained(first.at, second.at), values, columns)


def _column(history: History, name: str, other: History) -> Array | tuple[str, ...]:
    if name in history.columns:
        return history.columns[name]
    if isinstance(other.columns[name], tuple):
        return ("filter" if name == "phase" else "",) * len(history.values)
    return np.full(len(history.values), np.nan)


def _chained(
    first: Array | tuple[str, ...], second: Array | tuple[str, ...]
) -> Array | tuple[str, ...]:
    return (*first, *second) if isinstance(first, tuple) else np.concatenate([first, second])
