"""Shapes and labels at their final places, in points from the top left corner."""

from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from backfem.core.types import Array

WIDTH = 800.0
TEXT_SIZE = 11.0

INK, GREY, FAINT, WHITE = "#1f2933", "#6b7480", "#e3e6ea", "#ffffff"
# Okabe and Ito's colours, which stay apart under the common kinds of colour blindness.
BLUE, ORANGE, GREEN = "#0072b2", "#e69f00", "#009e73"
RED, PINK, SKY = "#d55e00", "#cc79a7", "#56b4e9"
COLOURS = (BLUE, ORANGE, GREEN, PINK, INK, SKY, RED)
DASHED, DOTTED = (5.0, 3.0), (1.5, 2.5)


@dataclass(frozen=True)
class Pen:
    """A line through the points, the area inside them, or a dot of this diameter on each."""

    colour: str = INK
    kind: Literal["line", "area", "dots"] = "line"
    width: float = 1.3
    dashes: tuple[float, ...] = ()
    opacity: float = 1.0


@dataclass(frozen=True)
class Box:
    left: float
    top: float
    width: float
    height: float

    @property
    def right(self) -> float:
        return self.left + self.width

    @property
    def bottom(self) -> float:
        return self.top + self.height


@dataclass(frozen=True)
class Shape:
    """`points` is (n, 2). A row of NaN lifts the pen, or begins an area's next ring."""

    points: Array
    pen: Pen
    clip: Box | None = None

    def path(self) -> tuple[Array, Array]:
        """The finite points, and whether each begins a new piece."""
        finite = np.isfinite(self.points).all(axis=1)
        return self.points[finite], np.append(True, ~finite)[:-1][finite]


@dataclass(frozen=True)
class Label:
    """One line of plain text, centred on `y`. `anchor` is the share of it that lies before `x`.

    A `turned` label reads upwards, and its anchor runs along it.
    """

    text: str
    x: float
    y: float
    anchor: float = 0.0
    colour: str = INK
    size: float = TEXT_SIZE
    bold: bool = False
    turned: bool = False


@dataclass(frozen=True)
class Strip:
    """A full-width part of a picture. A printed page may break between two."""

    height: float
    shapes: list[Shape] = field(default_factory=list)
    labels: list[Label] = field(default_factory=list)


def pieces(lines: Array) -> Array:
    """Lines of equal length, (lines, points, 2), as the points of one shape."""
    lines = np.asarray(lines, dtype=float)
    if not lines.size:
        return np.empty((0, 2))
    return np.concatenate([lines, np.full((len(lines), 1, 2), np.nan)], axis=1).reshape(-1, 2)


def rectangle(left: float, top: float, right: float, bottom: float) -> Array:
    return np.array([(left, top), (right, top), (right, bottom), (left, bottom), (left, top)])


def channels(colour: str) -> Array:
    """Red, green and blue, from 0 to 1."""
    return np.array(list(bytes.fromhex(colour[1:]))) / 255


def blend(first: str, second: str, share: float) -> str:
    """The colour that lies this share of the way from the first to the second."""
    mixed = (1 - share) * channels(first) + share * channels(second)
    return "#" + bytes(round(255 * each) for each in mixed).hex()
