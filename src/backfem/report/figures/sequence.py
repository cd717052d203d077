"""The works stage by stage, as they are described. Nothing has to be solved for it."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise

import numpy as np

from backfem.core.protocols.pictures import Frame, Member, Section
from backfem.report import plotter as pl
from backfem.report.figures.ground import (
    MEMBERS,
    View,
    cropped_words,
    ground,
    near_wall,
    present_cells,
    to_scale,
    view_of,
)
from backfem.report.figures.outlines import Edges

_LOAD = pl.Pen(pl.RED, width=3.0)
_MOST_FRAMES = 40


def sequence_picture(section: Section) -> pl.Picture:
    """The start, and each stage that changes what is drawn."""
    frames = section.frames
    shown = [
        frames[0],
        *(now for before, now in pairwise(frames) if _differ(before, now)),
    ]
    (left, right), (low, high) = near_wall(section, 1.2) or view_of(section.points, 0.03)
    view = (left, right), (low, max(high, section.points[:, 1].max() + 0.12 * (high - low)))
    edges, plots = Edges(section), []
    for frame in shown[:_MOST_FRAMES]:
        material = section.material.copy()
        material[frame.cells] = material[frame.cells] if frame.material is None else frame.material
        now = replace(section, material=material)
        traces = list(ground(now, edges, present_cells(section, frame), section.points, False))
        traces += [pl.Trace(e.points, MEMBERS.get(e.kind, _LOAD), e.kind) for e in frame.members]
        notes = [note for each in frame.members for note in _label(each, view)]
        plots.append(replace(to_scale(frame.name, traces, view), notes=notes))
    across = 1 if len(plots) == 1 or right - left > 4 * (high - low) else 2
    caption = "A stage that changes nothing in the drawing is left out." + cropped_words(
        section, view
    )
    return pl.Picture(
        "sequence", "Stage by stage", [pl.Block(plots, (1 / across,) * across, 300)], caption
    )


def _differ(before: Frame, now: Frame) -> bool:
    def drawn(frame: Frame) -> list[object]:
        members = [(each.name, each.points.tobytes()) for each in frame.members]
        return [frame.cells.tobytes(), np.asarray(frame.material).tolist(), members]

    return drawn(before) != drawn(now)


def _label(member: Member, view: View) -> Iterator[pl.Note]:
    if member.kind != "wall" and member.name not in ("water table", "water level"):
        ends = np.clip(
            [np.nanmin(member.points, 0), np.nanmax(member.points, 0)], *np.transpose(view)
        )
        x, y = ends.mean(axis=0)
        colour = {"load": pl.RED, "water": pl.BLUE}.get(member.kind, pl.INK)
        yield pl.Note(member.name, x, y, colour=colour, rise=7)
