"""What the pictures of a section share: soils, members, the view, and a pit's levels."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from backfem.core.protocols.pictures import Frame, Member, Section
from backfem.core.types import Array, Mask
from backfem.report import plotter as pl
from backfem.report.figures.outlines import Edges

# Paul Tol's light scheme, paled: it is safe for colour blindness, and lines show well on it.
_SOILS = ("#f3e7b0", "#b4cfea", "#f5c0ad", "#a5dccb", "#dcdcdc", "#ffd3db", "#d9e29a", "#cdeeff")
MEMBERS = {
    "wall": pl.Pen(pl.INK, width=2.8),
    "strut": pl.Pen(pl.INK, width=1.6),
    "anchor": pl.Pen(pl.INK, width=1.4, dashes=(6.0, 1.5)),
    "interface": pl.Pen(pl.INK, width=1.6, dashes=(1.5, 1.5)),
    "water": pl.Pen(pl.BLUE, width=1.2, dashes=pl.DASHED),
}
_MESH, _EDGE = pl.Pen(pl.GREY, width=0.3, opacity=0.5), pl.Pen(pl.GREY, width=0.8)
RESTING = pl.Pen(pl.INK, width=0.7, dashes=(3.0, 2.0))
MOST_CELLS = 6000
"""Mesh lines are drawn for up to this many cells in a picture."""

View = tuple[tuple[float, float], tuple[float, float]]


def ground(
    section: Section, edges: Edges, cells: Mask, points: Array, meshed: bool
) -> Iterator[pl.Trace]:
    rings = [
        edges.outline(cells & (section.material == number), points)
        for number in range(len(section.materials))
    ]
    for number, name in enumerate(section.materials):
        yield pl.Trace(rings[number], pl.Pen(_soil_colour(number), "area"), name)
    if meshed:
        yield pl.Trace(edges.mesh(cells, points), _MESH)
    yield pl.Trace(np.vstack(rings), _EDGE)


def _soil_colour(number: int) -> str:
    """Each time round the scheme, the colours are darker."""
    turn, index = divmod(number, len(_SOILS))
    return pl.blend(_SOILS[index], pl.INK, 0.2 * (turn % 3))


def present_cells(section: Section, frame: Frame) -> Mask:
    cells = np.zeros(len(section.cells), dtype=bool)
    cells[frame.cells] = True
    return cells


def all_members(section: Section) -> list[Member]:
    """Every wall and support of any stage, and the water as the last stage leaves it."""
    built = {(m.kind, m.name): m for f in section.frames for m in f.members if m.kind != "water"}
    water = [m for f in section.frames[-1:] for m in f.members if m.kind == "water"]
    return [*built.values(), *water]


def cropped_words(section: Section, view: View) -> str:
    """A sentence to end a caption with, if the view's edge is not the model's."""
    low, high = np.transpose(view)
    whole = ((section.points >= low) & (section.points <= high)).all()
    return "" if whole else " Only the ground near the wall is drawn."


def near_wall(section: Section, depths: float) -> View | None:
    """The pit, and the ground to so many wall depths beyond its members."""
    members = [each for each in all_members(section) if each.kind != "water"]
    walls = [each.points for each in members if each.kind == "wall"]
    if not walls:
        return None
    reach, held = depths * np.ptp(walls[0][:, 1]), np.vstack([each.points for each in members])
    low = np.maximum(np.nanmin(held, 0) - (reach, reach / 3), section.points.min(axis=0))
    high = np.minimum(np.nanmax(held, 0) + reach, section.points.max(axis=0))
    return view_of(np.array([low, high]), 0.0)


def view_of(points: Array, margin: float) -> View:
    low, high = points.min(axis=0), points.max(axis=0)
    width, height = high - low
    room = max(0.08 * height, margin * height, 0.025 * width)
    side = max(margin * height, 0.01 * width) if margin else 0.0
    return (low[0] - side, high[0] + side), (low[1] - side, high[1] + room)


def to_scale(title: str, traces: Sequence[pl.Trace], view: View) -> pl.Plot:
    x, y = pl.Axis("x (m)", limits=view[0]), pl.Axis("y (m)", limits=view[1])
    return pl.Plot(title, x, y, traces, to_scale=True, grid=False)


def pit_levels(section: Section | None, depths: bool = True) -> dict[str, list[pl.Rule]]:
    """For each stage of a pit, the depths (or levels) of its floor and of its supports."""
    levels: dict[str, list[pl.Rule]] = {}
    for frame in section.frames if section else ():
        wall = next((each.points for each in frame.members if each.kind == "wall"), None)
        if section is None or wall is None:
            continue
        top, pen = wall[:, 1].max(), pl.Pen(pl.GREY, width=1.0)
        top, sign = (top, -1) if depths else (0.0, 1)
        levels[frame.name] = [
            pl.Rule("y", top + sign * each.points[:, 1].max(), key="strut or anchor")
            for each in frame.members
            if each.kind in ("strut", "anchor")
        ]
        nodes = section.points[section.cells[frame.cells]]
        heights = np.where(np.abs(nodes[..., 0] - wall[0, 0]) < 1e-6, nodes[..., 1], -np.inf)
        right = nodes[..., 0].mean(axis=1) > wall[0, 0]
        floor = min(heights[side].max(initial=-np.inf) for side in (right, ~right))
        if math.isfinite(floor):
            levels[frame.name].append(pl.Rule("y", top + sign * floor, "", pen, "dig level"))
    return levels
