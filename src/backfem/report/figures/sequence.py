"""The works stage by stage, as they are described. Nothing has to be solved for it."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from backfem.core.protocols.pictures import Frame, Member, Section
from backfem.report import plotter as pl
from backfem.report.figures.ground import Ground, View, member_traces
from backfem.report.places import raised

_MOST_FRAMES = 40


def sequence_picture(section: Section, ground_level: float | None = None) -> pl.Picture:
    """The start, and each stage that changes what is drawn."""
    section = raised(section, ground_level or 0.0)
    frames, ground = section.frames, Ground(section, ground_level is not None)
    shown = [frames[0], *(now for before, now in pairwise(frames) if _differ(before, now))]
    (left, right), (low, high) = ground.view(1.2)
    view = (left, right), (low, max(high, section.points[:, 1].max() + 0.12 * (high - low)))
    plots = []
    for frame in shown[:_MOST_FRAMES]:
        traces = ground.soils(frame) + member_traces(frame.members)
        notes = [note for each in frame.members for note in _label(each, view)]
        plots.append(ground.plot(frame.name, traces, view, notes))
    across = 1 if len(plots) == 1 or right - left > 4 * (high - low) else 2
    block = pl.Block(plots, across, 300)
    caption = "A stage that changes nothing in the drawing is left out."
    return pl.Picture("sequence", "Stage by stage", [block], caption + ground.cropped_words(view))


def _differ(before: Frame, now: Frame) -> bool:
    def drawn(frame: Frame) -> list[object]:
        members = [(each.name, each.points.tobytes()) for each in frame.members]
        return [frame.cells.tobytes(), np.asarray(frame.material).tolist(), members]

    return drawn(before) != drawn(now)


def _label(member: Member, view: View) -> Iterator[pl.Note]:
    if member.kind == "mark":
        x, y = member.points[0]
        yield pl.Note(f"  {member.name}", x, y, anchor=0.0)
    elif member.kind != "wall" and member.name not in ("water table", "water level"):
        ends = np.clip(
            [np.nanmin(member.points, 0), np.nanmax(member.points, 0)], *np.transpose(view)
        )
        x, y = ends.mean(axis=0)
        colour = {"load": pl.RED, "water": pl.BLUE}.get(member.kind, pl.INK)
        yield pl.Note(member.name, x, y, colour=colour, rise=7)
