"""The correlation of each pair of unknowns."""

import numpy as np

from backfem.core.result import Result
from backfem.report import plotter as pl

_SHADES = 5
_MOST_NUMBERED = 14


def correlation_picture(result: Result) -> pl.Picture | None:
    names, matrix = tuple(result.parameters), result.correlation
    if len(names) < 2 or matrix.shape != (len(names), len(names)):
        return None
    rows, columns = np.tril_indices(len(names), -1)
    # A tracker may follow each storey by itself, and its zeros between them are no finding.
    tracked = result.history is not None and result.history.tracked
    apart = (matrix[rows, columns] == 0) & tracked
    if apart.all():
        return None
    rows, columns = rows[~apart], columns[~apart]
    values = matrix[rows, columns]
    centres = np.column_stack([columns, rows - 1])
    shades = np.round(values * _SHADES)
    traces = []
    for shade in range(-_SHADES, _SHADES + 1):
        colour = pl.blend("#f4f5f7", pl.BLUE if shade > 0 else pl.RED, 0.9 * abs(shade) / _SHADES)
        cells = centres[shades == shade, None] + pl.rectangle(-0.47, -0.47, 0.47, 0.47)
        key = f"{shade / _SHADES:g}".replace("-", "−") if len(names) > _MOST_NUMBERED else ""
        traces.append(pl.Trace(pl.pieces(cells), pl.Pen(colour, "area"), key))
    notes = [
        pl.Note(f"{v:.2f}".replace("-", "−"), x, y, colour=pl.WHITE if v > 0.7 else pl.INK)
        for (x, y), v in zip(centres, values, strict=True)
        if len(names) <= _MOST_NUMBERED and np.isfinite(v)
    ]
    x, y = pl.Axis(names=names[:-1]), pl.Axis(reverse=True, names=names[1:])
    plot = pl.Plot("", x, y, traces, notes=notes, to_scale=True, grid=False)
    height = min(len(x.names) * (72 if len(names) <= 4 else 56 if len(names) <= 7 else 40), 560)
    caption = "Near 1 or −1, the readings fix a combination of the two better than either alone."
    caption += " A pair with no cell was estimated apart." if apart.any() else ""
    return pl.Picture("correlation", "Correlation", [pl.Block([plot], 1, height)], caption)
