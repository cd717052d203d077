"""What the pictures of a section share: soils, members, the view, and a pit's levels."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from backfem.core.protocols.pictures import Frame, Member, Section
from backfem.core.result import Result
from backfem.core.types import Array, Mask
from backfem.report import plotter as pl
from backfem.report.figures.outlines import Edges
from backfem.report.places import ground_level, own_stages

# Paul Tol's light scheme, paled: it is safe for colour blindness, and lines show well on it.
_SOILS = ("#f3e7b0", "#b4cfea", "#f5c0ad", "#a5dccb", "#dcdcdc", "#ffd3db", "#d9e29a", "#cdeeff")
_MEMBERS = {
    "wall": pl.Pen(pl.INK, width=2.8),
    "strut": pl.Pen(pl.INK, width=1.6),
    "anchor": pl.Pen(pl.INK, width=1.4, dashes=(6.0, 1.5)),
    "interface": pl.Pen(pl.INK, width=1.6, dashes=(1.5, 1.5)),
    "water": pl.Pen(pl.BLUE, width=1.2, dashes=pl.DASHED),
    "load": pl.Pen(pl.RED, width=3.0),
    "mark": pl.Pen(pl.INK, "dots", 7.0),
}
_MESH, _EDGE = pl.Pen(pl.GREY, width=0.3, opacity=0.5), pl.Pen(pl.GREY, width=0.8)
RESTING = pl.Pen(pl.INK, width=0.7, dashes=(3.0, 2.0))
MOST_CELLS = 6000
"""Mesh lines are drawn for up to this many cells in a picture."""

View = tuple[tuple[float, float], tuple[float, float]]


class Ground:
    """A section to draw. Its heights are `levels` if the case has a datum."""

    def __init__(self, section: Section, levels: bool = False) -> None:
        self.section, self.edges = section, Edges(section)
        self._y_label = "Level (m)" if levels else "y (m)"

    def present(self, frame: Frame, where: Mask | bool = True) -> Mask:
        """Of all cells, those of the frame, or some of them."""
        cells = np.zeros(len(self.section.cells), dtype=bool)
        cells[frame.cells] = where
        return cells

    def outline(self, cells: Mask) -> Array:
        return self.edges.outline(cells, self.section.points)

    def soils(
        self, frame: Frame | None, meshed: bool = False, moves: Array | float = 0.0
    ) -> list[pl.Trace]:
        """Each material as a frame has it or, with none, as the mesh does."""
        points, material = self.section.points + moves, self.section.material.copy()
        cells = self.present(frame) if frame else np.ones(len(material), dtype=bool)
        if frame and frame.material is not None:
            material[frame.cells] = frame.material
        traces = [
            pl.Trace(self.edges.outline(cells & (material == n), points), _soil_pen(n), name)
            for n, name in enumerate(self.section.materials)
        ]
        rings = pl.Trace(np.vstack([each.points for each in traces]), _EDGE)
        return [
            *traces,
            *([pl.Trace(self.edges.mesh(cells, points), _MESH)] if meshed else ()),
            rings,
        ]

    @cached_property
    def members(self) -> list[Member]:
        """Every wall and support of any stage, and the water as the last stage leaves it."""
        frames = self.section.frames
        built = {(m.kind, m.name): m for f in frames for m in f.members if m.kind != "water"}
        return [*built.values(), *(m for f in frames[-1:] for m in f.members if m.kind == "water")]

    def view(self, depths: float, margin: float = 0.03) -> View:
        """A pit to so many wall depths beyond its members, or else all the ground and a margin."""
        points, members = self.section.points, [e for e in self.members if e.kind != "water"]
        walls = [each.points for each in members if each.kind == "wall"]
        if not walls:
            return view_of(points, margin)
        reach, held = depths * np.ptp(walls[0][:, 1]), np.vstack([each.points for each in members])
        low = np.maximum(np.nanmin(held, 0) - (reach, reach / 3), points.min(axis=0))
        high = np.minimum(np.nanmax(held, 0) + reach, points.max(axis=0))
        return view_of(np.array([low, high]), 0.0)

    def cropped_words(self, view: View) -> str:
        """A sentence to end a caption with, if the view's edge is not the model's."""
        (low, high), points = np.transpose(view), self.section.points
        whole = ((points >= low) & (points <= high)).all()
        return "" if whole else " Only the ground near the wall is drawn."

    def plot(
        self, title: str, traces: Sequence[pl.Trace], view: View, notes: Sequence[pl.Note] = ()
    ) -> pl.Plot:
        x, y = pl.Axis("x (m)", limits=view[0]), pl.Axis(self._y_label, limits=view[1])
        return pl.Plot(title, x, y, traces, notes=notes, to_scale=True, grid=False)


def ground_of(result: Result, section: Section) -> Ground:
    """With the case's own stages, and the last."""
    own = own_stages(result, [frame.name for frame in section.frames])
    frames = tuple(
        each for each in section.frames if each.name in own or each is section.frames[-1]
    )
    return Ground(replace(section, frames=frames), ground_level(result) is not None)


def member_traces(members: Iterable[Member]) -> list[pl.Trace]:
    return [
        pl.Trace(each.points, _MEMBERS[each.kind], each.kind * (each.kind != "mark"))
        for each in members
    ]


def _soil_pen(number: int) -> pl.Pen:
    """Each time round the scheme, the colours are darker."""
    turn, index = divmod(number, len(_SOILS))
    return pl.Pen(pl.blend(_SOILS[index], pl.INK, 0.2 * (turn % 3)), "area")


def view_of(points: Array, margin: float) -> View:
    low, high = points.min(axis=0), points.max(axis=0)
    width, height = high - low
    room = max(0.08 * height, margin * height, 0.025 * width)
    side = max(margin * height, 0.01 * width) if margin else 0.0
    return (low[0] - side, high[0] + side), (low[1] - side, high[1] + room)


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
