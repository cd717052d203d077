"""What hindsight adds to the track of a tangent stiffness: bands that allow for its lag, and loops.

The stiffness jumps at each yield and reversal. Unless the jump is clear enough for a reset, the
estimate follows it only as the filter and the method's memory let go of the samples before it.
"""

from dataclasses import replace

import numpy as np

from backfem.core.protocols.pictures import Chart, Panel, Series
from backfem.core.protocols.problem import Estimate
from backfem.core.types import Array, Indices
from backfem.estimators.tracking.outcome import in_hindsight, reaching
from backfem.estimators.tracking.regression.layout import Layout
from backfem.estimators.tracking.stepping import OK, RESET, Track

_MOST_LOOKS, _MOST_PANELS = 32, 12

_RECENT = 4
"""The last periods, whose branches of the loop the structure may be on at the end."""


def tangent_outcome(layout: Layout, track: Track, estimate: Estimate, memory: int) -> Estimate:
    """`memory` is about how many samples the method blends into one estimate.

    A linear model with a tangent stiffness predicts no record, so the loops are compared.
    """
    status = np.empty(track.values.shape, dtype=np.int64)
    for part, own in zip(layout.parts, track.status.T, strict=True):
        status[:, part.places] = own[:, None]
    values = in_hindsight(track.values, status != OK)
    late = round(layout.recipe.delay / layout.record.dt) + layout.straddle * layout.recipe.filtered
    low, high = _with_later_bands(track, status, late, memory)
    # The end has no hindsight. If recent jumps were seen late, one may be on its way.
    recent, end = slice(-round(_RECENT * layout.period) - 1, None), slice(-late - memory, None)
    branches = np.array([values[recent].min(axis=0), values[recent].max(axis=0)])
    missed = np.maximum(track.low - low, high - track.high)[recent].max(axis=0)
    lags = missed > np.ptp(branches, axis=0) / 4
    low[end] = np.minimum(low[end], np.where(lags, branches[0], np.inf))
    high[end] = np.maximum(high[end], np.where(lags, branches[1], -np.inf))
    unseen = reaching(layout.problem.parameters, estimate.mean, lags * (branches - values[-1]))
    return replace(
        estimate,
        covariance=estimate.covariance + np.diag(unseen.diagonal()),
        history=replace(estimate.history, low=low, high=high),
        computed={},
        charts=(*estimate.charts, _loops(layout, values)),
    )


def _with_later_bands(track: Track, status: Indices, late: int, memory: int) -> tuple[Array, Array]:
    """Each band, widened to hold those of the later estimates that its sample goes into."""
    later_low, later_high = (in_hindsight(ends, status != OK) for ends in (track.low, track.high))
    low, high, resets = track.low, track.high, np.cumsum(status == RESET, axis=0)
    for ahead in np.unique(np.linspace(0, late + memory, _MOST_LOOKS).round().astype(int)):
        rows = np.minimum(np.arange(len(status)) + ahead, len(status) - 1)
        # After a reset, an estimate holds nothing of the samples that had left the filter.
        tells = (ahead <= late) | (resets[rows] == resets)
        low = np.where(tells, np.minimum(low, later_low[rows]), low)
        high = np.where(tells, np.maximum(high, later_high[rows]), high)
    return low, high


def _loops(layout: Layout, values: Array) -> Chart:
    """Each storey's shear against its drift, as measured and as the tangent `values` rebuild it."""
    panels = []
    for part in layout.parts[:_MOST_PANELS]:
        samples = np.nan_to_num(layout.samples[:, part.columns[0]])
        rebuilt = (samples[:, :-1] * values[:, part.places]).sum(axis=1)
        moved, measured = samples[:, 0].cumsum(), samples[:, -1].cumsum()
        series = (
            Series("measured", moved, measured),
            Series("from the estimates", moved, rebuilt.cumsum(), "dashed"),
        )
        label = f"What {part.equation.unknowns[0]} acts on"
        oscillator = part.equation.oscillator
        if oscillator and oscillator.names[0] == part.equation.unknowns[0]:
            label = "Drift (m)"
        panels.append(Panel(part.equation.name, label, "Shear (kN)", series))
    caption = "The estimates rebuild the shear step by step, so their small errors add up."
    return Chart("loops", "Hysteresis loops", tuple(panels), caption)
