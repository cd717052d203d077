"""The section with its materials, members, stages and sensors."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from backfem.core.protocols.pictures import Section
from backfem.core.result import Result
from backfem.core.types import Array, Mask
from backfem.report import plotter as pl
from backfem.report.figures.ground import (
    MEMBERS,
    MOST_CELLS,
    RESTING,
    View,
    all_members,
    cropped_words,
    ground,
    near_wall,
    present_cells,
    to_scale,
    view_of,
)
from backfem.report.figures.outlines import Edges
from backfem.report.numbers import short

_SENSORS = (pl.RED, pl.BLUE, pl.GREEN, pl.PINK, pl.ORANGE)


def section_picture(result: Result) -> pl.Picture | None:
    section = result.section
    if section is None:
        return None
    edges = Edges(section)
    everything, points = np.ones(len(section.cells), dtype=bool), section.points
    meshed = len(everything) <= MOST_CELLS
    width, height = np.ptp(points, axis=0)
    caption = f"The mesh is {short(width)} m wide and {short(height)} m high, and has "
    caption += f"{len(everything):,} elements" + ("." if meshed else ", too many to draw.")
    traces, notes = list(ground(section, edges, everything, points, meshed)), []
    if section.kind == "stages" and section.frames:
        gone = ~present_cells(section, section.frames[-1])
        traces.append(pl.Trace(edges.outline(gone, points), pl.Pen(pl.WHITE, "area", opacity=0.6)))
        caption += " Paler soil is gone by the last stage shown." if gone.any() else ""
        for name, cells in _changes(section):
            traces.append(pl.Trace(edges.outline(cells, points), RESTING, "stage"))
            notes.append(_stage_name(section, name, traces[-1].points))
    for each in all_members(section):
        traces.append(pl.Trace(each.points, MEMBERS[each.kind], each.kind))
        if each.kind in ("strut", "anchor"):
            x, y = each.points[np.argmax(each.points[:, 0])]
            notes.append(pl.Note(f"\u00a0\u00a0{each.name}", x, y, anchor=0.0))
    for number, (name, places) in enumerate(section.sensors.items()):
        x, y = np.reshape(places, (-1, 2)).T
        # Sensors often share their places, so each is drawn smaller than the one before.
        shared = sum(np.array_equal(places, p) for p in list(section.sensors.values())[:number])
        size = (4.0 if len(x) > 15 else 8.0) * 0.55**shared
        traces.append(pl.curve(x, y, pl.Pen(_SENSORS[number % len(_SENSORS)], "dots", size), name))
        if len(x) == 1:
            notes.append(pl.Note(name, x[0], y[0], rise=11))
    view = near_wall(section, 2.5) or view_of(points, 0.03)
    caption += cropped_words(section, view)
    plot = replace(to_scale("", traces, view), notes=[*notes, *_soil_names(section, view)])
    return pl.Picture("section", "Section", [pl.Block([plot], (1.0,), 420)], caption)


def _stage_name(section: Section, name: str, outline: Array) -> pl.Note:
    """In the tallest gap that struts and water leave in the soil that the stage changes."""
    (left, low), (right, high) = np.nanmin(outline, axis=0), np.nanmax(outline, axis=0)
    lines = [each.points[0, 1] for each in all_members(section) if each.kind in ("strut", "water")]
    levels = np.sort([low, high, *np.clip(lines, low, high)])
    gap = np.diff(levels).argmax()
    return pl.Note(name, (left + right) / 2, levels[gap : gap + 2].mean(), colour=pl.GREY)


def _changes(section: Section) -> Iterator[tuple[str, Mask]]:
    """The cells that each stage removes or adds."""
    present = [present_cells(section, frame) for frame in section.frames]
    # A cell that is absent at first and never appears was removed by the first stage.
    before = present[0] | ~np.any(present, axis=0)
    for frame, now in zip(section.frames, present, strict=True):
        if (now != before).any():
            yield frame.name, now != before
        before = now


def _soil_names(section: Section, view: View) -> Iterator[pl.Note]:
    """Each material's name on one of its own cells, for a print with no colour."""
    centres = section.points[section.cells].mean(axis=1)
    low, high = np.transpose(view)
    seen = ((centres > low) & (centres < high)).all(axis=1)
    for number, name in enumerate(section.materials):
        own = centres[seen & (section.material == number)]
        if len(own):
            distance = np.abs(own[:, 0] - (own[:, 0].max() - 0.2 * np.ptp(own[:, 0])))
            near = own[distance <= distance.min() + 0.06 * np.ptp(own[:, 0])]
            middle = (near[:, 1].min() + near[:, 1].max()) / 2
            yield pl.Note(name, *near[np.abs(near[:, 1] - middle).argmin()])
