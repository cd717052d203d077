"""What models and estimators want drawn, as plain data. The report does the drawing."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

from backfem.core.types import Array, Indices


@dataclass(frozen=True)
class Series:
    """A curve or a set of points, with an optional band in y."""

    label: str
    x: Array
    y: Array
    style: Literal["line", "dashed", "points", "line-points"] = "line"
    low: Array | None = None
    high: Array | None = None


@dataclass(frozen=True)
class Contours:
    """A surface over a grid: `z` has shape (len(y), len(x)).

    Only its upper part is shaded, unless the `whole` of it matters.
    """

    label: str
    x: Array
    y: Array
    z: Array
    whole: bool = False


@dataclass(frozen=True)
class Panel:
    """One pair of axes. `marks` are labelled positions on the x axis."""

    title: str
    x_label: str
    y_label: str
    series: tuple[Series, ...] = ()
    contours: Contours | None = None
    marks: tuple[tuple[str, float], ...] = ()
    log_x: bool = False
    log_y: bool = False
    depth_down: bool = False


@dataclass(frozen=True)
class Chart:
    """A figure. `name` is a fixed lower-case word or two, and names its PNG file."""

    name: str
    title: str
    panels: tuple[Panel, ...]
    caption: str = ""


@dataclass(frozen=True)
class Profile:
    """A property at the corners of its curve against depth (m), top first."""

    label: str
    depths: Array
    values: Array


@dataclass(frozen=True)
class Curve:
    """A positive function of frequency or period, which the report gives with its band.

    Curves of one `name` share a picture and a CSV file, in which `label` tells them apart. One
    that is `of_shaking` depends on the input record.
    """

    name: str
    title: str
    label: str
    x_label: str
    y_label: str
    x: Array
    y: Array
    of_shaking: bool = False


@dataclass(frozen=True)
class Member:
    """A wall, a support, an interface, a water level or a load, as a line of (x, y) points.

    A wall may have their `moves`, which are not the soil's where it slips. A mark is a point on a
    wall, whose name says what changes there.
    """

    name: str
    kind: Literal["wall", "strut", "anchor", "interface", "water", "load", "mark"]
    points: Array
    moves: Array | None = None


@dataclass(frozen=True)
class Frame:
    """A section at the end of one stage, or one mode shape.

    `cells` are the cells present. `displacement` is (points, 2) in m. `stress` is
    (len(cells), 4): xx, yy, zz and xy in kPa, tension positive. `cell_data` has further
    values for each cell present, and `material` its material now, which a fill may change.
    """

    name: str
    cells: Indices
    displacement: Array
    stress: Array | None = None
    members: tuple[Member, ...] = ()
    cell_data: Mapping[str, Array] = field(default_factory=dict)
    material: Indices | None = None


@dataclass(frozen=True)
class Section:
    """A plane mesh (y up) and its frames.

    `cells` holds point numbers in VTK's order, with 6 or 9 for each cell. `material` indexes
    `materials` for each cell; a parameter "clay.E" belongs to the material "clay".
    """

    points: Array
    cells: Indices
    material: Indices
    materials: tuple[str, ...]
    frames: tuple[Frame, ...]
    sensors: Mapping[str, Array] = field(default_factory=dict)
    kind: Literal["stages", "modes"] = "stages"
