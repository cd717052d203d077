"""What the report's own layout saves over matplotlib's `Axes`.

Run `python benchmarks/peers/report_axes.py`. The pictures of shipped cases are drawn both ways, as
SVG and PNG. The peer is given every advantage: its axes stand at fixed places with no layout
engine, and it has no minor ticks, no legends and no notes.
"""

import time
from io import BytesIO
from pathlib import Path

import matplotlib
import numpy as np
from matplotlib.figure import Figure

import backfem
from backfem.report.figures.gallery import pictures
from backfem.report.plotter.drawing import WIDTH
from backfem.report.plotter.layout import laid_out
from backfem.report.plotter.png import png
from backfem.report.plotter.svg import svg

CASES = Path(__file__).parents[2] / "cases"
BELOW = 55.0
"""Points between two rows of axes."""


def own(picture):
    strips = laid_out(picture)
    return [svg(strip) for strip in strips], png(strips)


def peer(picture):
    rows = [
        (block, block.plots[first : first + len(block.columns)])
        for block in picture.blocks
        for first in range(0, len(block.plots), len(block.columns))
    ]
    height = top = sum(block.height + BELOW for block, _ in rows)
    figure = Figure((WIDTH / 72, height / 72))
    for block, plots in rows:
        top -= block.height + BELOW
        lefts = np.cumsum([0, *block.columns])
        for plot, left, width in zip(plots, lefts, block.columns, strict=False):
            place = (left + 0.07, (top + 40) / height, width - 0.085, block.height / height)
            draw(figure.add_axes(place), plot)
    figure.savefig(BytesIO(), format="svg")
    figure.savefig(BytesIO(), format="png", dpi=126, pil_kwargs={"compress_level": 2})


def draw(axes, plot):
    for trace in plot.traces:
        if trace.pen.kind == "area":
            axes.fill(*trace.points.T, color=trace.pen.colour, alpha=trace.pen.opacity)
        else:
            axes.plot(*trace.points.T, "." if trace.pen.kind == "dots" else "-", c=trace.pen.colour)
    for rule in plot.rules:
        (axes.axvline if rule.axis == "x" else axes.axhline)(rule.value)
    x_scale, y_scale = ("log" if axis.log else "linear" for axis in (plot.x, plot.y))
    axes.set(xscale=x_scale, yscale=y_scale, xlabel=plot.x.label, ylabel=plot.y.label)
    axes.set_title(plot.title, y=1.0)
    axes.minorticks_off()
    axes.grid(plot.grid)


def seconds(method, drawn):
    method(drawn[0])
    started = time.process_time()
    for picture in drawn:
        method(picture)
    return time.process_time() - started


if __name__ == "__main__":
    matplotlib.rcParams.update({"svg.fonttype": "none", "font.size": 8, "text.parse_math": False})
    print(f"{'case':22}{'panels':>7}{'own (CPU s)':>13}{'Axes (CPU s)':>14}{'ratio':>7}")
    for name in ("excavation", "soil-column", "linear-building", "hysteretic-building"):
        drawn = [e for e in pictures(backfem.run(CASES / name)).values() if hasattr(e, "blocks")]
        panels = sum(len(block.plots) for picture in drawn for block in picture.blocks)
        ours, theirs = seconds(own, drawn), seconds(peer, drawn)
        print(f"{name:22}{panels:7}{ours:13.2f}{theirs:14.2f}{theirs / ours:7.1f}", flush=True)
