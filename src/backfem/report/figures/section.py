"""The section with its materials, members, stages and sensors."""

from collections.abc import Iterator

import numpy as np

from backfem.core.protocols.pictures import Section
from backfem.core.result import Result
from backfem.core.types import Array, Mask
from backfem.report import plotter as pl
from backfem.report.cells import short
from backfem.report.figures.ground import (
    MOST_CELLS,
    RESTING,
    Ground,
    View,
    ground_of,
    member_traces,
)

_SENSORS = (pl.RED, pl.BLUE, pl.GREEN, pl.PINK, pl.ORANGE)


def section_picture(result: Result) -> pl.Picture | None:
    if result.section is None:
        return None
    ground = ground_of(result, result.section)
    section, count = ground.section, len(result.section.cells)
    meshed = count <= MOST_CELLS
    width, height = np.ptp(section.points, axis=0)
    caption = f"The mesh is {short(width)} m wide and {short(height)} m high, and has "
    caption += f"{count:,} elements" + ("." if meshed else ", too many to draw.")
    traces, notes = ground.soils(None, meshed), []
    if section.kind == "stages" and section.frames:
        gone = ~ground.present(section.frames[-1])
        traces.append(pl.Trace(ground.outline(gone), pl.Pen(pl.WHITE, "area", opacity=0.6)))
        caption += " Paler soil is gone by the last stage shown." if gone.any() else ""
        for name, cells in _changes(ground):
            traces.append(pl.Trace(ground.outline(cells), RESTING, "stage"))
            notes.append(_stage_name(ground, name, traces[-1].points))
    traces += member_traces(ground.members)
    for each in ground.members:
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
    view = ground.view(2.5)
    caption += ground.cropped_words(view)
    plot = ground.plot("", traces, view, [*notes, *_soil_names(section, view)])
    return pl.Picture("section", "Section", [pl.Block([plot], 1, 420)], caption)


def _stage_name(ground: Ground, name: str, outline: Array) -> pl.Note:
    """In the tallest gap that struts and water leave in the soil that the stage changes."""
    (left, low), (right, high) = np.nanmin(outline, axis=0), np.nanmax(outline, axis=0)
    lines = [each.points[0, 1] for each in ground.members if each.kind in ("strut", "water")]
    levels = np.sort([low, high, *np.clip(lines, low, high)])
    gap = np.diff(levels).argmax()
    return pl.Note(name, (left + right) / 2, levels[gap : gap + 2].mean(), colour=pl.GREY)


def _changes(ground: Ground) -> Iterator[tuple[str, Mask]]:
    """The cells that each stage removes or adds."""
    present = [ground.present(frame) for frame in ground.section.frames]
    # A cell that is absent at first and never appears was removed by the first stage.
    before = present[0] | ~np.any(present, axis=0)
    for frame, now in zip(ground.section.frames, present, strict=True):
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
