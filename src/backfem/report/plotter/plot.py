"""What a picture shows, in the units of its data. `layout` gives it a size and a place."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from backfem.core.types import Array, Indices
from backfem.report.plotter.drawing import DOTTED, GREY, INK, Pen, pieces

_BAND_OPACITY = 0.22
_BUCKETS = 500
"""A longer curve keeps only its extremes in each of this many stretches."""


@dataclass(frozen=True)
class Axis:
    """`limits` are shown exactly. Otherwise the axis spans the data and `holds`, with a margin.

    `names` label the positions 0, 1, 2 and so on. An axis that is `whole` counts things, and
    one of `days` has the ordinals of dates.
    """

    label: str = ""
    log: bool = False
    reverse: bool = False
    limits: tuple[float, float] | None = None
    holds: tuple[float, ...] = ()
    names: tuple[str, ...] = ()
    whole: bool = False
    days: bool = False


@dataclass(frozen=True)
class Trace:
    """Points as in a `Shape`. Traces with the same `key` share one entry in the legend."""

    points: Array
    pen: Pen
    key: str = ""


@dataclass(frozen=True)
class Rule:
    """A line across the plot at one value of x or y, with `text` beside it."""

    axis: Literal["x", "y"]
    value: float
    text: str = ""
    pen: Pen = Pen(GREY, width=1.0, dashes=DOTTED)  # noqa: RUF009 (it is frozen)
    key: str = ""


@dataclass(frozen=True)
class Note:
    """Text at a point. It is left out if it would cover an earlier one."""

    text: str
    x: float
    y: float
    anchor: float = 0.5
    colour: str = INK
    rise: float = 0.0


@dataclass(frozen=True)
class Plot:
    """One pair of axes. `to_scale` gives a metre the same length on both."""

    title: str
    x: Axis
    y: Axis
    traces: Sequence[Trace]
    rules: Sequence[Rule] = ()
    notes: Sequence[Note] = ()
    to_scale: bool = False
    grid: bool = True


@dataclass(frozen=True)
class Block:
    """Plots in rows, under one heading. There are so many `across`, or one for each of the shares
    of the width that it lists.

    `height` is that of the area inside the axes. There is one legend unless `own_legends`.
    """

    plots: Sequence[Plot]
    across: int | tuple[float, ...]
    height: float
    heading: str = ""
    own_legends: bool = False

    @property
    def columns(self) -> tuple[float, ...]:
        return (1 / self.across,) * self.across if isinstance(self.across, int) else self.across


@dataclass(frozen=True)
class Picture:
    """A figure of the page, and the file `name`.png."""

    name: str
    title: str
    blocks: Sequence[Block]
    caption: str = ""


def tiled(plots: Sequence[Plot], heading: str = "", own_legends: bool = False) -> Block:
    """Plots of equal size, which get smaller as there are more."""
    count = len(plots)
    across = 1 if count == 1 else 2 if count in (2, 4) else 3 if count <= 15 else 4
    height = {1: 250, 2: 180, 3: 160 if count == 3 else 130, 4: 90}[across]
    return Block(plots, across, height, heading, own_legends)


def titled(name: str, unit: str) -> str:
    """An axis label, such as "Wall deflection (mm)"."""
    words = name.replace("_", " ")
    words = words[:1].upper() + words[1:] if len(words) > 1 else words
    return f"{words} ({neat(unit)})" if unit else words


def neat(unit: str) -> str:
    """A unit as it is printed: "µm/s²" for "um/s2"."""
    unit = re.sub(r"^um\b", "µm", unit)
    return re.sub(r"(/[sm])\^?2(?=\)?$)", r"\1²", unit)


def curve(x: ArrayLike, y: ArrayLike, pen: Pen, key: str = "") -> Trace:
    """A long line over an increasing x is thinned, and keeps every peak and every long gap."""
    points = np.column_stack([x, y]).astype(float)
    if pen.kind == "line" and len(points) > 2 * _BUCKETS and (np.diff(points[:, 0]) >= 0).all():
        rows, values = _buckets(points[:, 1])
        missing = ~np.isfinite(values)
        ends = [np.where(missing, np.inf, sign * values).argmin(axis=1) for sign in (1, -1)]
        kept = np.take_along_axis(rows, np.column_stack(ends), axis=1)
        points = points[np.unique([0, *kept.ravel(), len(points) - 1])]
    return Trace(points, pen, key)


def band(at: Array, low: Array, high: Array, colour: str, key: str = "") -> Trace:
    """The area from `low` to `high`, with a gap where an end is NaN. An end may be infinite."""
    if len(at) > 2 * _BUCKETS and (np.diff(at) >= 0).all():
        rows, lows = _buckets(low)
        at = at[rows[:, [0, -1]]].ravel()
        low, high = np.fmin.reduce(lows, 1).repeat(2), np.fmax.reduce(high[rows], 1).repeat(2)
    known = np.flatnonzero(~(np.isnan(low) | np.isnan(high)))
    rings = [
        np.column_stack(
            [np.r_[at[run], at[run[::-1]], np.nan], np.r_[low[run], high[run[::-1]], 0]]
        )
        for run in np.split(known, np.flatnonzero(np.diff(known) > 1) + 1)
    ]
    return Trace(np.vstack(rings), Pen(colour, "area", opacity=_BAND_OPACITY), key)


def bars(
    at: Array, low: Array, high: Array, colour: str, key: str = "", half: float = 0.2
) -> Trace:
    """A band at separate places, as a bar from `low` to `high` at each."""
    x = at[:, None] + half * np.array([-1, 1, 1, -1])
    corners = np.stack([x, np.column_stack([low, low, high, high])], axis=-1)
    whole = ~np.isnan(corners).any(axis=(1, 2))
    return Trace(pieces(corners[whole]), Pen(colour, "area", opacity=_BAND_OPACITY), key)


def swapped(trace: Trace) -> Trace:
    """The trace with its places on the vertical axis."""
    return Trace(trace.points[:, ::-1], trace.pen, trace.key)


def extremes(*arrays: ArrayLike | None) -> tuple[float, ...]:
    """The least and the greatest finite value, or nothing if there is none."""
    values = np.concatenate([np.empty(0), *(np.ravel(a) for a in arrays if a is not None)])
    values = values[np.isfinite(values)]
    return (float(values.min()), float(values.max())) if len(values) else ()


def _buckets(values: Array) -> tuple[Indices, Array]:
    size = -(-len(values) // _BUCKETS)
    rows = np.minimum(np.arange(0, len(values), size)[:, None] + np.arange(size), len(values) - 1)
    return rows, values[rows]
