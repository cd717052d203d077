"""The `Chart`s that models, estimators and analyses ask for."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from contourpy import FillType, contour_generator
from matplotlib.ticker import MaxNLocator

from backfem.core.protocols.pictures import Chart, Contours, Panel, Series
from backfem.core.types import Array
from backfem.report import plotter as pl
from backfem.report.cells import short
from backfem.report.figures.panels import MOST_PANELS, left_out

_MOST_ANNOTATED = 4


def chart_picture(chart: Chart) -> pl.Picture:
    panels = chart.panels[:MOST_PANELS]
    labels = [[series.label for series in panel.series] for panel in panels]
    shared = list(dict.fromkeys(label for each in labels for label in each))
    # Panels that show different things each get their own colours and legend.
    own = len(shared) > max(map(len, labels), default=0) + 1 or any(p.contours for p in panels)
    plots = [_plot(p, names if own else shared) for p, names in zip(panels, labels, strict=True)]
    if len(plots) > _MOST_ANNOTATED:
        # Small panels have no room to repeat the same words.
        bare = [replace(rule, text="") for rule in plots[0].rules]
        plots[1:] = [replace(e, rules=bare) if e.rules == plots[0].rules else e for e in plots[1:]]
    shaded = dict.fromkeys(panel.contours.label for panel in panels if panel.contours)
    caption = chart.caption + (f" Shading: {'; '.join(shaded)}." if shaded else "")
    caption += left_out(len(chart.panels), "panels")
    return pl.Picture(chart.name, chart.title, [pl.tiled(plots, own_legends=own)], caption)


def _plot(panel: Panel, labels: Sequence[str]) -> pl.Plot:
    colours = {label: pl.COLOURS[n % len(pl.COLOURS)] for n, label in enumerate(labels)}
    traces: list[pl.Trace] = []
    if surface := panel.contours:
        traces += _filled(surface, panel.log_x, panel.log_y)
        colours = dict(zip(labels, (pl.RED, *pl.COLOURS[1:] * len(labels)), strict=False))
    keyed = len(labels) > 1 or surface is not None or not panel.title
    drawn = [trace for series in panel.series for trace in _traces(series, colours, keyed)]
    traces += sorted(drawn, key=lambda trace: trace.pen.kind != "area")
    whole = all(np.array_equal(each.x, np.round(each.x)) for each in panel.series) and not surface
    x = pl.Axis(_label(panel.x_label), panel.log_x, whole=whole)
    y = pl.Axis(_label(panel.y_label), panel.log_y, panel.depth_down)
    pen = pl.Pen(pl.GREY, width=1.0, dashes=pl.DASHED)
    return pl.Plot(panel.title, x, y, traces, [pl.Rule("x", at, e, pen) for e, at in panel.marks])


def _label(text: str) -> str:
    """Words gain a capital, as in the other pictures. A symbol, a unit or a name does not."""
    return pl.neat(text[0].upper() + text[1:] if re.match(r"[a-z]{4,}([ -]|$)", text) else text)


def _traces(series: Series, colours: Mapping[str, str], keyed: bool) -> Iterator[pl.Trace]:
    colour, key = colours[series.label], series.label if keyed else ""
    x, y = np.asarray(series.x, dtype=float), np.asarray(series.y, dtype=float)
    if series.low is not None and series.high is not None:
        if series.style == "points" or len(x) == 1:
            whiskers = pl.bars(x, series.low, series.high, colour, half=0.0)
            yield pl.Trace(whiskers.points, pl.Pen(colour, width=1.0))
        else:
            yield pl.band(x, series.low, series.high, colour, key)
    if series.style != "points":
        width = 1.0 if len(x) > 1000 else 1.4
        dashes = pl.DASHED if series.style == "dashed" else ()
        yield pl.curve(x, y, pl.Pen(colour, "line", width, dashes), key)
    if "points" in series.style or len(x) == 1:
        size = 2.0 if len(x) > 200 else 6.0 if series.style == "points" else 4.0
        yield pl.curve(x, y, pl.Pen(colour, "dots", size), key)


def _filled(surface: Contours, log_x: bool, log_y: bool) -> Iterator[pl.Trace]:
    levels = _levels(surface.z, surface.whole)
    if min(surface.z.shape) < 2 or len(levels) < 2:
        return
    # Contours are straight between grid points as they are drawn, so in logarithms if need be.
    x, y = (np.log(at) if log else at for at, log in ((surface.x, log_x), (surface.y, log_y)))
    rings = contour_generator(x, y, np.ma.masked_invalid(surface.z), fill_type=FillType.OuterOffset)
    # Each level is painted over those below it, so that no seam shows between two.
    for number, level in enumerate(levels[:-1]):
        found: Any = rings.filled(level if number else -np.inf, np.inf)
        lifted = [
            np.insert(p, ends[1:].astype(int), np.nan, 0) for p, ends in zip(*found, strict=True)
        ]
        points = np.vstack([np.empty((0, 2)), *lifted])
        pen = pl.Pen(
            pl.blend(pl.WHITE, pl.BLUE, 0.06 + 0.7 * number / max(len(levels) - 2, 1)), "area"
        )
        words = f"over {short(level, 7)}" if number else f"under {short(levels[1], 7)}"
        yield pl.Trace(np.where((log_x, log_y), np.exp(points), points), pen, words)


def _levels(z: Array, whole: bool) -> Array:
    """Round levels over a `whole` surface or its upper part, where a peak is looked for."""
    finite = z[np.isfinite(z)]
    if not len(finite):
        return finite
    low, high = float(np.quantile(finite, 0.0 if whole else 0.35)), pl.extremes(finite)[1]
    return np.asarray(MaxNLocator(7, steps=[1, 2, 5, 10]).tick_values(low, high))
