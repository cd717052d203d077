"""A section's deformed shape at each stage, or its mode shapes."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from backfem.core.protocols.pictures import Frame, Member, Section
from backfem.core.result import Result
from backfem.report import plotter as pl
from backfem.report.cells import short
from backfem.report.figures.ground import MOST_CELLS, RESTING, ground_of, member_traces

_MOST_FRAMES = 12
_YIELDED = pl.Pen(pl.INK, "area", opacity=0.3)
_LARGEST_MOVE = 0.1
"""As a share of the mesh's height."""


def deformed_picture(result: Result) -> pl.Picture | None:
    if result.section is None or not result.section.frames:
        return None
    ground = ground_of(result, result.section)
    section = ground.section
    count, modes = len(section.frames), section.kind == "modes"
    chosen = np.unique(np.linspace(count - 1, 0, min(count, _MOST_FRAMES)).round().astype(int))
    frames = [section.frames[n] for n in chosen]
    view = ground.view(1.2, _LARGEST_MOVE + 0.02)
    peaks = [_largest_move(section, frame) for frame in frames]
    factor = _magnification(_LARGEST_MOVE * float(np.ptp(section.points[:, 1])), max(peaks))
    meshed = len(frames) * len(section.cells) <= 2 * MOST_CELLS
    plots = []
    for frame, peak in zip(frames, peaks, strict=True):
        moves = factor * frame.displacement
        traces = ground.soils(frame, meshed, moves)
        if np.any(yielded := frame.cell_data.get("yielded", 0)):
            zones = ground.edges.outline(
                ground.present(frame, np.not_equal(yielded, 0)), section.points + moves
            )
            traces.append(pl.Trace(zones, _YIELDED, "yielded"))
        traces.append(pl.Trace(ground.outline(ground.present(frame)), RESTING, "at rest"))
        traces += member_traces(_moved_members(section, frame, factor))
        title = frame.name if modes else f"{frame.name}: up to {short(1000 * peak, 3)} mm"
        plots.append(ground.plot(title, traces, view))
    slender = np.ptp(view[0]) / np.ptp(view[1])
    across = min(1 if slender > 5 else 2 if slender > 1.2 or len(plots) == 4 else 3, len(plots))
    block = pl.Block(plots, across, 300)
    if modes:
        caption = "On a fixed base, at an arbitrary scale."
        return pl.Picture("modes", "Mode shapes", [block], caption)
    caption = f"Displacements are drawn at {short(factor)} times their size. "
    caption += "Each title gives the largest anywhere in the ground." + ground.cropped_words(view)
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
    leads = (0.5, 1, 1.5, 2, 3, 5, 8)
    return max(lead * decade for lead in leads if lead * decade <= wanted / peak)


def _moved_members(section: Section, frame: Frame, factor: float) -> Iterator[Member]:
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
        yield replace(each, points=each.points + moves)
