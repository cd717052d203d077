"""The section with its materials, members and sensors, and its deformed shapes."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from backfem.core.pictures import Frame, Member, Section
from backfem.core.result import Result
from backfem.core.types import Array, Mask
from backfem.report.numbers import short
from backfem.report.plots.drawing import (
    BLUE,
    DASHED,
    GREEN,
    GREY,
    INK,
    ORANGE,
    PINK,
    RED,
    WHITE,
    Pen,
    blend,
)
from backfem.report.plots.outlines import Edges
from backfem.report.plots.plot import Axis, Block, Note, Picture, Plot, Rule, Trace, curve

# Paul Tol's light scheme, paled: it is safe for colour blindness, and lines show well on it.
_SOILS = ("#f3e7b0", "#b4cfea", "#f5c0ad", "#a5dccb", "#dcdcdc", "#ffd3db", "#d9e29a", "#cdeeff")
_MEMBERS = {
    "wall": Pen(INK, width=2.8),
    "strut": Pen(INK, width=1.6),
    "anchor": Pen(INK, width=1.4, dashes=(6.0, 1.5)),
    "water": Pen(BLUE, width=1.2, dashes=DASHED),
}
_SENSORS = (RED, BLUE, GREEN, PINK, ORANGE)
_MESH, _EDGE = Pen(GREY, width=0.3, opacity=0.5), Pen(GREY, width=0.8)
_MOST_CELLS = 6000
"""Mesh lines are drawn for up to this many cells in a picture."""
_MOST_FRAMES = 12
_LARGEST_MOVE = 0.1
"""As a share of the mesh's height."""

View = tuple[tuple[float, float], tuple[float, float]]


def section_pictures(result: Result) -> list[Picture]:
    section = result.section
    if section is None or not len(section.cells):
        return []
    edges = Edges(section)
    return [_overview(section, edges), *([_shapes(section, edges)] if section.frames else [])]


def pit_levels(section: Section | None) -> dict[str, list[Rule]]:
    """For each stage of a pit, the depths of its floor and of its struts and anchors."""
    levels: dict[str, list[Rule]] = {}
    for frame in section.frames if section else ():
        wall = next((each.points for each in frame.members if each.kind == "wall"), None)
        if section is None or wall is None:
            continue
        top, pen = wall[:, 1].max(), Pen(GREY, width=1.0)
        levels[frame.name] = [
            Rule("y", top - each.points[:, 1].max(), key="strut or anchor")
            for each in frame.members
            if each.kind in ("strut", "anchor")
        ]
        corners = section.points[section.cells[frame.cells, :4]].reshape(-1, 2)
        sides = corners[:, 0] < wall[0, 0] - 1e-9, corners[:, 0] > wall[0, 0] + 1e-9
        floor = min(corners[side, 1].max(initial=-np.inf) for side in sides)
        levels[frame.name] += [Rule("y", top - floor, "", pen, "dig level")] * math.isfinite(floor)
    return levels


def _overview(section: Section, edges: Edges) -> Picture:
    everything, points = np.ones(len(section.cells), dtype=bool), section.points
    traces = list(_ground(section, edges, everything, points, len(everything) <= _MOST_CELLS))
    caption = f"The mesh has {len(everything):,} elements"
    caption += "." if len(everything) <= _MOST_CELLS else ", too many to draw."
    notes: list[Note] = []
    if section.kind == "stages" and section.frames:
        gone = ~_present(section, section.frames[-1])
        traces.append(Trace(edges.outline(gone, points), Pen(WHITE, "area", opacity=0.6)))
        caption += " Paler soil is gone by the last stage." * bool(gone.any())
        for name, cells in _changes(section):
            outline = edges.outline(cells, points)
            traces.append(Trace(outline, Pen(INK, width=0.7, dashes=(3.0, 2.0)), "stage"))
            x, y = (np.nanmin(outline, axis=0) + np.nanmax(outline, axis=0)) / 2
            notes.append(Note(name, x, y, colour=GREY))
    members = list({(m.kind, m.name): m for f in section.frames for m in f.members}.values())
    traces += [Trace(each.points, _MEMBERS[each.kind], each.kind) for each in members]
    for each in members:
        if each.kind in ("strut", "anchor"):
            x, y = each.points[np.argmax(each.points[:, 0])]
            notes.append(Note(f"\u00a0\u00a0{each.name}", x, y, anchor=0.0))
    for number, (name, places) in enumerate(section.sensors.items()):
        x, y = np.reshape(places, (-1, 2)).T
        # Sensors often share their places, so each is drawn smaller than the one before.
        shared = sum(np.array_equal(places, p) for p in list(section.sensors.values())[:number])
        size = (4.0 if len(x) > 15 else 8.0) * 0.55**shared
        traces.append(curve(x, y, Pen(_SENSORS[number % len(_SENSORS)], "dots", size), name))
        if len(x) == 1:
            notes.append(Note(name, x[0], y[0], rise=11))
    plot = replace(_plot("", traces, _view(points, 0.03)), notes=[*notes, *_soil_names(section)])
    return Picture("section", "Section", [Block([plot], (1.0,), 420)], caption)


def _changes(section: Section) -> Iterator[tuple[str, Mask]]:
    """The cells that each stage removes or adds."""
    present = [_present(section, frame) for frame in section.frames]
    # A cell that is absent at first and never appears was removed by the first stage.
    before = present[0] | ~np.any(present, axis=0)
    for frame, now in zip(section.frames, present, strict=True):
        if (now != before).any():
            yield frame.name, now != before
        before = now


def _shapes(section: Section, edges: Edges) -> Picture:
    count, modes = len(section.frames), section.kind == "modes"
    chosen = np.unique(np.linspace(count - 1, 0, min(count, _MOST_FRAMES)).round().astype(int))
    frames = [section.frames[n] for n in chosen]
    view = _near_wall(section) or _view(section.points, _LARGEST_MOVE + 0.02)
    peaks = [_largest_move(section, frame) for frame in frames]
    factor = _magnification(_LARGEST_MOVE * float(np.ptp(section.points[:, 1])), max(peaks))
    meshed = len(frames) * len(section.cells) <= 2 * _MOST_CELLS
    plots = []
    for frame, peak in zip(frames, peaks, strict=True):
        cells, moved = _present(section, frame), section.points + factor * frame.displacement
        traces = list(_ground(section, edges, cells, moved, meshed))
        resting = Pen(INK, width=0.7, dashes=(3.0, 2.0))
        traces.append(Trace(edges.outline(cells, section.points), resting, "at rest"))
        traces += _moved_members(section, frame, moved)
        title = frame.name if modes else f"{frame.name}: up to {short(1000 * peak, 3)} mm"
        plots.append(_plot(title, traces, view))
    slender = np.ptp(view[0]) / np.ptp(view[1])
    across = min(1 if slender > 5 else 2 if slender > 1.2 or len(plots) == 4 else 3, len(plots))
    block = Block(plots, (1 / across,) * across, 300)
    if modes:
        return Picture("modes", "Mode shapes", [block], "On a fixed base, at an arbitrary scale.")
    caption = f"Displacements are drawn at {short(factor)} times their size."
    caption += f" Only {len(frames)} of the {count} stages are drawn." * (len(frames) < count)
    return Picture("deformed", "Deformed shape", [block], caption)


def _present(section: Section, frame: Frame) -> Mask:
    cells = np.zeros(len(section.cells), dtype=bool)
    cells[frame.cells] = True
    return cells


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


def _ground(
    section: Section, edges: Edges, cells: Mask, points: Array, meshed: bool
) -> Iterator[Trace]:
    rings = [
        edges.outline(cells & (section.material == number), points)
        for number in range(len(section.materials))
    ]
    for number, name in enumerate(section.materials):
        yield Trace(rings[number], Pen(_soil_colour(number), "area"), name)
    if meshed:
        yield Trace(edges.mesh(cells, points), _MESH)
    yield Trace(np.vstack(rings), _EDGE)


def _soil_colour(number: int) -> str:
    """Each time round the scheme, the colours are darker."""
    turn, index = divmod(number, len(_SOILS))
    return blend(_SOILS[index], INK, 0.2 * (turn % 3))


def _soil_names(section: Section) -> Iterator[Note]:
    """Each material's name on one of its own cells, for a print with no colour."""
    centres = section.points[section.cells[:, :3]].mean(axis=1)
    for number, name in enumerate(section.materials):
        own = centres[section.material == number]
        if len(own):
            distance = np.abs(own[:, 0] - (own[:, 0].max() - 0.2 * np.ptp(own[:, 0])))
            near = own[distance <= distance.min() + 0.06 * np.ptp(own[:, 0])]
            middle = (near[:, 1].min() + near[:, 1].max()) / 2
            yield Note(name, *near[np.abs(near[:, 1] - middle).argmin()])


def _moved_members(section: Section, frame: Frame, moved: Array) -> Iterator[Trace]:
    """A member moves with the nearest soil that is present."""
    from scipy.spatial import KDTree

    if not frame.members:
        return
    used = np.unique(section.cells[frame.cells])
    tree = KDTree(section.points[used], balanced_tree=False, compact_nodes=False)
    for each in frame.members:
        line = each.points
        if each.kind == "wall":
            line = np.linspace(line[0], line[-1], 80)
            near = used[tree.query(line)[1]]
            line = np.where(
                np.ptp(line, axis=0) > 0, moved[near], line + (moved - section.points)[near]
            )
        elif each.kind != "water":
            distances, nearest = tree.query(line)
            end = int(distances.argmin())
            shift = moved[used[nearest[end]]] - section.points[used[nearest[end]]]
            line = line + np.outer(np.arange(len(line)) == end, shift)
        yield Trace(line, _MEMBERS[each.kind], each.kind)


def _near_wall(section: Section) -> View | None:
    """The pit, and the ground to one wall's depth beyond its members."""
    members: Sequence[Member] = [m for f in section.frames for m in f.members if m.kind != "water"]
    walls = [each.points for each in members if each.kind == "wall"]
    if not walls:
        return None
    reach, held = float(np.ptp(walls[0][:, 1])), np.vstack([each.points for each in members])
    low = np.maximum(held.min(axis=0) - (1.2 * reach, 0.3 * reach), section.points.min(axis=0))
    high = np.minimum(held.max(axis=0) + 1.2 * reach, section.points.max(axis=0))
    return _view(np.array([low, high]), 0.0)


def _view(points: Array, margin: float) -> View:
    low, high = points.min(axis=0), points.max(axis=0)
    width, height = high - low
    room = max(0.08 * height, margin * height, 0.025 * width)
    side = margin and max(margin * height, 0.01 * width)
    return (low[0] - side, high[0] + side), (low[1] - side, high[1] + room)


def _plot(title: str, traces: Sequence[Trace], view: View) -> Plot:
    x, y = Axis("x (m)", limits=view[0]), Axis("y (m)", limits=view[1])
    return Plot(title, x, y, traces, to_scale=True, grid=False)
