"""A section's deformed shape at each stage, or its mode shapes."""

import math
from collections.abc import Iterator

import numpy as np

from backfem.core.protocols.pictures import Frame, Section
from backfem.core.result import Result
from backfem.report import plotter as pl
from backfem.report.figures.ground import (
    MEMBERS,
    MOST_CELLS,
    RESTING,
    cropped_words,
    ground,
    near_wall,
    present_cells,
    to_scale,
    view_of,
)
from backfem.report.figures.outlines import Edges
from backfem.report.numbers import short

_MOST_FRAMES = 12
_YIELDED = pl.Pen(pl.INK, "area", opacity=0.3)
_LARGEST_MOVE = 0.1
"""As a share of the mesh's height."""


def deformed_picture(result: Result) -> pl.Picture | None:
    section = result.section
    if section is None or not section.frames:
        return None
    edges = Edges(section)
    count, modes = len(section.frames), section.kind == "modes"
    chosen = np.unique(np.linspace(count - 1, 0, min(count, _MOST_FRAMES)).round().astype(int))
    frames = [section.frames[n] for n in chosen]
    view = near_wall(section, 1.2) or view_of(section.points, _LARGEST_MOVE + 0.02)
    peaks = [_largest_move(section, frame) for frame in frames]
    factor = _magnification(_LARGEST_MOVE * float(np.ptp(section.points[:, 1])), max(peaks))
    meshed = len(frames) * len(section.cells) <= 2 * MOST_CELLS
    plots = []
    for frame, peak in zip(frames, peaks, strict=True):
        cells, moved = present_cells(section, frame), section.points + factor * frame.displacement
        traces = list(ground(section, edges, cells, moved, meshed))
        if len(yielded := frame.cells[np.flatnonzero(frame.cell_data.get("yielded", ()))]):
            zones = edges.outline(np.isin(np.arange(len(cells)), yielded), moved)
            traces.append(pl.Trace(zones, _YIELDED, "yielded"))
        traces.append(pl.Trace(edges.outline(cells, section.points), RESTING, "at rest"))
        traces += _moved_members(section, frame, factor)
        title = frame.name if modes else f"{frame.name}: up to {short(1000 * peak, 3)} mm"
        plots.append(to_scale(title, traces, view))
    slender = np.ptp(view[0]) / np.ptp(view[1])
    across = min(1 if slender > 5 else 2 if slender > 1.2 or len(plots) == 4 else 3, len(plots))
    block = pl.Block(plots, (1 / across,) * across, 300)
    if modes:
        return pl.Picture(
            "modes", "Mode shapes", [block], "On a fixed base, at an arbitrary scale."
        )
    caption = f"Displacements are drawn at {short(factor)} times their size. "
    caption += "Each title gives the largest anywhere in the ground." + cropped_words(section, view)
    if len(frames) < count:
        caption += f" Only {len(frames)} of the {count} stages are drawn."
    return pl.Picture("deformed", "Deformed shape", [block], caption)


def _largest_move(section: Section, frame: Frame) -> float:
    moves = np.hypot(*frame.displacement.T)[section.cells[frame.cells]]
    return float(moves[np.isfinite(moves)].max(initial=0))


def _magnification(wanted: float, peak: float) -> float:
    """A round factor that takes the peak to about the wanted length."""
    if peak <= 1e-12 * wanted:
        return 1.0
    decade = 10.0 ** math.floor(math.log10(wanted / peak))
    return (
        max(lead for lead in (0.5, 1, 1.5, 2, 3, 5, 8) if lead * decade <= wanted / peak) * decade
    )


def _moved_members(section: Section, frame: Frame, factor: float) -> Iterator[pl.Trace]:
    """A member moves with the nearest soil that is present. A strut stays level."""
    if not frame.members:
        return
    from scipy.spatial import KDTree

    walls = [each.points[0, 0] for each in frame.members if each.kind == "wall"]
    cells = section.cells[frame.cells]
    if len(walls) == 1:
        # Each face of a wall has its own nodes, and only the retained one runs its whole length.
        x, y = section.points[cells].mean(axis=1).T
        cells = cells[(x > walls[0]) == (x[y.argmax()] > walls[0])]
    used = np.unique(cells)
    soil = KDTree(section.points[used], balanced_tree=False)
    for each in frame.members:
        moves = factor * frame.displacement[used[soil.query(each.points)[1]]]
        if each.kind == "water":
            moves[:] = 0.0
        elif each.kind == "strut" and len(walls) == 1:
            # Its far end is on the centre line, and only follows the head up or down.
            head = np.abs(each.points[:, 0] - walls[0]).argmin()
            moves[:, 1] = moves[head, 1]
            moves[np.arange(len(moves)) != head, 0] = 0.0
        yield pl.Trace(each.points + moves, MEMBERS[each.kind], each.kind)
