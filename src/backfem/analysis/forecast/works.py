"""Asks a model where its work front is, and how large the error of its mesh."""

from contextlib import suppress
from typing import Any

import numpy as np

from backfem.analysis.fitted import Fitted, axes_of
from backfem.analysis.forecast.shapes import Front
from backfem.analysis.forecast.tracks import Works
from backfem.analysis.response import as_read
from backfem.core.errors import AnalysisError, ModelFailure
from backfem.core.protocols.model import SecondMesh, WorkFront, offers
from backfem.core.types import Array


def works_of(fitted: Fitted) -> Works:
    model, data = fitted.model, fitted.data
    if not offers(model, WorkFront):
        return Works()
    axis, positions = _checked(model.work_front(fitted.values), len(data.stages))
    advance, onwards = np.abs(np.diff(positions)), -1.0 if positions[-1] < positions[0] else 1.0
    fronts = {
        each.name: Front(positions[1:], axes.index(axis), onwards)
        for each in data.observations
        if axis in (axes := axes_of(data, each, fitted.quantities))
    }
    return Works(advance, fronts) if advance.any() else Works()


def mesh_errors(fitted: Fitted) -> dict[str, Array]:
    """Richardson's estimate for each sensor, if the model has a second mesh that stands."""
    model, response = fitted.model, fitted.response
    steps = response.collapse.step if response.collapse else None
    with suppress(ModelFailure):
        if offers(model, SecondMesh) and (found := model.on_second_mesh(fitted.values, steps)):
            other, fineness = as_read(fitted.data, [found[0]], steps), found[1]
            return {
                name: np.nan_to_num(other[name][..., 0] - mean) / (fineness**-2 - 1)
                for name, mean in response.mean.items()
            }
    return {}


def _checked(front: Any, stages: int) -> tuple[str, Array]:
    with suppress(TypeError, ValueError):
        axis, given = front
        positions = np.asarray(given, dtype=float)
        if positions.shape == (stages + 1,) and np.isfinite(positions).all():
            return str(axis), positions
    raise AnalysisError(
        f"The model's work_front must give an axis and {stages + 1} finite positions: one before "
        "the works, and one after each stage."
    )
