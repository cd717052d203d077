"""What each sensor is worth, and how well twin experiments recover the truth."""

import numpy as np

from backfem.core.result import Result
from backfem.core.types import Array
from backfem.report import plotter as pl

_MOST_BARS = 40
_ROW = 18


def worth_picture(result: Result) -> pl.Picture | None:
    worth = result.findings.entries.get("sensor_worth")
    # For a few sensors that are already in use, the table says it all.
    if not worth or len(worth["sensors"]) < (4 if result.parameters else 1):
        return None
    best = sorted(worth["sensors"], key=lambda each: -each["narrowing"])[:_MOST_BARS]
    names = tuple(e["sensor"] + (f" at {e['at']}" if e["at"] else "") for e in best)
    shares, roles = np.array([100 * e["narrowing"] for e in best]), [e["role"] for e in best]
    traces = []
    for role in dict.fromkeys(roles):
        rows = np.flatnonzero(np.array(roles) == role)
        colour = pl.ORANGE if role == "candidate" else pl.BLUE
        traces.append(_bars(rows.astype(float), shares[rows], colour, role))
    x = pl.Axis("Standard deviation narrower by (%)", limits=(0.0, max(1.05 * shares.max(), 1.0)))
    plot = pl.Plot("", x, pl.Axis(reverse=True, names=names), traces)
    caption = f"How much each sensor narrows {worth['target']}, beside all those in use."
    block = pl.Block([plot], (0.8,), _ROW * len(best) + 6)
    return pl.Picture("sensor-worth", "Sensor worth", [block], caption)


def twin_picture(result: Result) -> pl.Picture | None:
    twin = result.findings.entries.get("twin")
    if not twin:
        return None
    figures = twin["figures"][:_MOST_BARS]
    rows, names = np.arange(len(figures), dtype=float), tuple(each["name"] for each in figures)
    bias, half, coverage = (
        np.array([100 * each[key] for each in figures])
        for key in ("bias", "half_width", "coverage")
    )
    errors = [
        pl.swapped(pl.bars(rows, bias - half, bias + half, pl.BLUE, "typical 95 % interval", 0.3)),
        pl.curve(bias, rows, pl.Pen(pl.INK, "dots", 5.0), "mean estimate"),
    ]
    y, aim = pl.Axis(reverse=True, names=names), pl.Pen(pl.GREY, width=1.0)
    held = pl.Axis("Intervals that hold the truth (%)", limits=(0.0, 100.0))
    wanted = pl.Rule("x", 95.0, pen=pl.Pen(pl.INK, width=1.0), key="95 %")
    plots = [
        pl.Plot("", pl.Axis("Off the truth by (%)"), y, errors, [pl.Rule("x", 0.0, pen=aim)]),
        pl.Plot("", held, y, [_bars(rows, coverage, pl.BLUE, "")], [wanted]),
    ]
    block = pl.Block(plots, 2, _ROW * len(figures) + 6)
    return pl.Picture("twin", "Bias and coverage", [block])


def _bars(rows: Array, lengths: Array, colour: str, key: str) -> pl.Trace:
    outline = pl.swapped(pl.bars(rows, np.zeros(len(rows)), lengths, colour, half=0.3))
    return pl.Trace(outline.points, pl.Pen(colour, "area", opacity=0.8), key)
