"""A model's curves for design, with their bands, as charts and CSV files."""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from backfem.core.errors import ModelFailure
from backfem.core.protocols.model import Curves, ForwardModel, offers
from backfem.core.protocols.pictures import Chart, Curve, Panel, Series
from backfem.core.result import Findings, Table
from backfem.core.types import Array
from backfem.inference.posterior import TAIL, Posterior

_SECONDS, _FEWEST_DRAWS, _MOST_DRAWS = 0.1, 40, 200
_LINEAR = 0.01
"""Curves that move by less than this across the posterior need no more than its axes."""


def curve_findings(
    model: ForwardModel, posterior: Posterior, seed: int, event: str = ""
) -> Findings:
    """With an `event`, only the curves that depend on its shaking, under names of their own."""
    if not offers(model, Curves):
        return Findings()
    curves = model.curves(posterior.parameters.values(posterior.mean))
    bands = _bands(model, curves, posterior, seed)
    groups: dict[str, list[tuple[Curve, Array]]] = {}
    for curve, band in zip(curves, bands, strict=True):
        if curve.of_shaking or not event:
            groups.setdefault(curve.name, []).append((curve, band))
    tables, charts = [], []
    for name, group in groups.items():
        first, name = group[0][0], f"{name}-{event}" if event else name
        series = tuple(Series(e.label, e.x, e.y, "line", *band) for e, band in group)
        panel = Panel("", first.x_label, first.y_label, series, log_x=True)
        caption = "Bands are 95 %, and allow for the unknowns alone." * bool(len(posterior.mean))
        charts.append(Chart(name, first.title, (panel,), caption))
        rows = tuple(
            (each.label, *row)
            for each, band in group
            for row in np.column_stack([each.x, each.y, *band]).tolist()
        )
        header = ("curve", first.x_label, first.y_label, "low", "high")
        tables.append(Table(name, first.title, header, rows, shown=False))
    return Findings(tables=tuple(tables), charts=tuple(charts))


def _bands(model: Curves, curves: Sequence[Curve], posterior: Posterior, seed: int) -> list[Array]:
    """Quantiles over draws, since a peak that may move has no linear band. Rivals lie inside."""

    def at(points: Sequence[Array] | Array) -> Array:
        found = []
        for point in points:
            with suppress(ModelFailure):
                own = model.curves(posterior.parameters.values(point))
                found.append(np.concatenate([each.y for each in own]))
        return np.array(found).reshape(-1, len(centre))

    centre = np.concatenate([each.y for each in curves])
    ends = np.array([centre, centre])
    if len(posterior.mean):
        axes = at(posterior.parameters.clip(posterior.mean + posterior.factor.T)) - centre
        half = np.linalg.norm(axes, axis=0)
        ends = centre + np.outer([-1, 1], posterior.reach * half)
        if len(axes) < len(posterior.mean) or np.any(half > _LINEAR * centre):
            count = np.clip(_SECONDS / getattr(model, "cost", 1.0), _FEWEST_DRAWS, _MOST_DRAWS)
            drawn = np.vstack([centre, at(posterior.draws(int(count), seed))])
            ends = np.quantile(drawn, [TAIL, 1 - TAIL], axis=0, method="weibull")
        held = np.vstack([ends, centre, at(posterior.rivals)])
        ends = np.array([held.min(axis=0), held.max(axis=0)])
    return np.split(ends, np.cumsum([len(each.y) for each in curves])[:-1], axis=1)
