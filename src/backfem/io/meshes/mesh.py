"""Reads a plane mesh and its groups from a Gmsh, Abaqus, VTU or XDMF file."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Generic, TypeVar

import numpy as np

from backfem.core.errors import InputError, blaming, choose_from
from backfem.core.types import Array, Indices
from backfem.io.meshes.abaqus import read_abaqus
from backfem.io.meshes.cells import CORNERS, edge_keys, element_at, quadratic_cells, sides
from backfem.io.meshes.draft import Block, Draft, Group, damaged, dimensions_of, unknown_shape
from backfem.io.meshes.gmsh import read_gmsh
from backfem.io.meshes.vtk import read_vtu
from backfem.io.meshes.xdmf import read_xdmf
from backfem.io.text import decode, read_bytes

MOST_BYTES = 200_000_000
MOST_ELEMENTS = 250_000
FARTHEST = 1e9

_XDMF = (".xdmf", ".xmf")
_SUFFIXES = (".msh", ".inp", ".vtu", *_XDMF)

Member = TypeVar("Member")


@dataclass(frozen=True)
class Boundary:
    """A group of lines or points: its `nodes`, and its `edges` as (start, end, middle) nodes."""

    nodes: Indices
    edges: Indices


@dataclass(frozen=True)
class Groups(Generic[Member]):
    """The regions or the boundaries, by name. One with no name is called by its number.

    `unusable` has the cause and the mend for each name in the file that cannot serve.
    """

    what: str
    named: Mapping[str, Member]
    numbered: Mapping[str, str] = field(default_factory=dict)
    unusable: Mapping[str, tuple[str, str]] = field(default_factory=dict)

    def find(self, label: str | int, where: str) -> Member:
        """The group of this name, or else of this number."""
        text = str(label)
        name = text if isinstance(label, str) and text in self.named else self.numbered.get(text)
        if (name or text) in self.unusable:
            raise InputError(*self.unusable[name or text], where=where)
        if name is None:
            cause = f'the mesh has no {self.what} "{label}"'
            raise InputError(cause, choose_from(text, self.named), where=where)
        return self.named[name]


@dataclass(frozen=True)
class PlaneMesh:
    """Six-node triangles or nine-node quadrilaterals, anticlockwise, in VTK's order.

    `points` is (n, 2) in the file's coordinates, and all of them are in use. `numbers` is each
    cell's element number in the file. A region is a list of cells.
    """

    points: Array
    cells: Indices
    numbers: Indices
    regions: Groups[Indices]
    boundaries: Groups[Boundary]

    def element(self, cell: int) -> str:
        """A cell as a message names it."""
        return element_at(self.numbers[cell], self.points[self.cells[cell]])


def read_mesh(path: Path) -> PlaneMesh:
    """The checked mesh in a file, whose ending gives its format."""
    with blaming(path):
        return _plane_mesh(_draft(path))


def mesh_files(path: Path) -> tuple[Path, ...]:
    """The file, and the HDF5 files in which an XDMF file keeps its arrays."""
    if path.suffix.lower() not in _XDMF:
        return (path,)
    names = re.findall(r'Format="HDF"[^>]*>\s*([^<:]+):', decode(read_bytes(path, MOST_BYTES)))
    return (path, *(path.parent / name for name in dict.fromkeys(names)))


def _draft(path: Path) -> Draft:
    suffix = path.suffix.lower()
    content = read_bytes(path, MOST_BYTES)
    if suffix not in _SUFFIXES:
        mend = f"Export the mesh as one of {', '.join(_SUFFIXES)}."
        if suffix == ".geo":
            mend = f"Mesh it first, with `gmsh -2 {path.name}`, and name the .msh file."
        raise InputError(f'"{suffix}" is not the ending of a mesh file', mend)
    if suffix == ".msh":
        return read_gmsh(content)
    if suffix == ".inp":
        return read_abaqus(decode(content))
    for arrays in mesh_files(path)[1:]:
        read_bytes(arrays, MOST_BYTES)
    return (read_xdmf if suffix in _XDMF else read_vtu)(path, content)


def _plane_mesh(draft: Draft) -> PlaneMesh:
    blocks = _surface_blocks(draft)
    made = quadratic_cells(_plane_points(draft, blocks), blocks)
    # Gmsh 2.2 repeats an element for each group that it is in.
    corners = np.sort(sides(made.nodes)[..., 0], axis=1)
    _, first, twin = np.unique(corners, axis=0, return_index=True, return_inverse=True)
    kept = np.sort(first)
    cell_of = np.searchsorted(kept, first[twin.ravel()])
    used, cells = np.unique(made.nodes[kept], return_inverse=True)
    cells = cells.reshape(len(kept), -1)
    renumbered = np.full(len(made.points), -1)
    renumbered[used] = np.arange(len(used))
    on_surface = np.flatnonzero(dimensions_of(draft.blocks) == 2)
    element = on_surface[made.source]
    regions = _regions(draft.groups, element, cell_of)
    numbers = np.concatenate([block.numbers for block in blocks])[made.source[kept]]
    points = made.points[used]
    outline = _Outline(cells, regions)
    boundaries, unclear = _boundaries(draft, renumbered, outline)
    boundaries = boundaries or _box_sides(points, outline)
    mesh = PlaneMesh(
        points,
        cells,
        numbers,
        Groups("region", regions, _numbered(draft, regions, element), _empty(draft, regions)),
        Groups(
            "boundary",
            boundaries,
            _numbered(draft, boundaries, _lines(draft)[0]),
            unclear | _empty(draft, boundaries),
        ),
    )
    _check_overlap(mesh)
    return mesh


def _surface_blocks(draft: Draft) -> list[Block]:
    for block in draft.blocks:
        if block.dimension == 3 and not block.shape.startswith("VTK_LAGRANGE"):
            cause = f"the mesh is three-dimensional: it has {block.shape} elements"
            raise InputError(cause, "Mesh a plane section, in x and y.")
    for block in draft.blocks:
        if block.dimension >= 2 and block.shape not in CORNERS:
            raise unknown_shape(f"{block.shape} elements are not read")
        if block.nodes.ndim != 2 or not np.all(
            (block.nodes >= 0) & (block.nodes < len(draft.points))
        ):
            raise damaged("an element uses a node that is not listed")
    blocks = [block for block in draft.blocks if block.dimension == 2]
    count = sum(len(block.nodes) for block in blocks)
    if count == 0:
        mend = "Mesh the surfaces. Gmsh saves only those that are in a Physical Surface."
        raise InputError("the file has no triangles or quadrilaterals", mend)
    if count > MOST_ELEMENTS:
        cause = f"the mesh has {count:,} elements, and the limit is {MOST_ELEMENTS:,}"
        raise InputError(cause, "Use a coarser one.")
    return blocks


def _plane_points(draft: Draft, blocks: list[Block]) -> Array:
    if draft.points.ndim != 2 or draft.points.shape[1] not in (2, 3):
        raise damaged("the nodes do not have two or three coordinates")
    if not np.all(np.abs(draft.points) < FARTHEST):
        raise damaged(f"a coordinate is no number, or is beyond {FARTHEST:g} m")
    spans = np.ptp(draft.points[np.concatenate([b.nodes.ravel() for b in blocks])], axis=0)
    if np.any(spans[2:] > 1e-6 * spans.max()):
        cause = f"the mesh is three-dimensional, or not in the x-y plane: z spans {spans[2]:g}"
        raise InputError(cause, "Draw the section in x and y, with y up.")
    return draft.points[:, :2]


def _regions(groups: tuple[Group, ...], element: Indices, cell_of: Indices) -> dict[str, Indices]:
    regions: dict[str, Indices] = {}
    for group in groups:
        cells = cell_of[np.isin(element, group.elements)]
        if len(cells):
            regions[group.name] = np.union1d(regions.get(group.name, cells), cells)
    return regions or {"all": np.unique(cell_of)}


def _empty(draft: Draft, found: Mapping[str, object]) -> dict[str, tuple[str, str]]:
    """The names that the file lists, and gives to nothing."""
    filled = {each.name for each in draft.groups if len(each.elements) or len(each.nodes)}
    mend = 'Export it again. In Gmsh\'s format 2.2, "Save all elements" empties every group.'
    names = (g.name for g in draft.groups if g.name not in filled and g.name not in found)
    return {name: (f'the group "{name}" has no elements', mend) for name in names}


def _numbered(draft: Draft, named: Mapping[str, object], elements: Indices) -> dict[str, str]:
    return {
        str(group.number): group.name
        for group in draft.groups
        if group.number is not None
        and group.name in named
        and np.isin(group.elements, elements).any()
    }


class _Outline:
    """The mesh's edges, for turning lines and sets of nodes into boundaries."""

    def __init__(self, cells: Indices, regions: Mapping[str, Indices]) -> None:
        all_sides = sides(cells)
        self._keys, first, edge, uses = np.unique(
            edge_keys(all_sides), return_index=True, return_inverse=True, return_counts=True
        )
        self._edges = all_sides.reshape(-1, 3)[first]
        self._outer = uses == 1
        self._borders = self._outer.copy()
        for members in regions.values():
            self._borders |= np.bincount(edge[members].ravel(), minlength=len(uses)) == 1

    def along(self, ends: Indices) -> Boundary | None:
        """The edges that join these pairs of nodes, unless some pair is no edge."""
        keys = np.unique(edge_keys(ends))
        edges = self._edges[np.isin(self._keys, keys)]
        return Boundary(np.unique(edges), edges) if len(edges) == len(keys) else None

    def through(self, nodes: Indices) -> Boundary:
        """These nodes, and the edges between them that bound the mesh or a region."""
        listed = np.isin(self._edges, nodes)
        # A set that lists middle nodes lists those of all its edges.
        joined = self._borders & listed[:, : 3 if listed[:, 2].any() else 2].all(axis=1)
        # An inner edge that only cuts a corner of the outline is no part of it.
        on_outline = np.isin(self._edges[:, :2], self._edges[joined & self._outer]).all(axis=1)
        edges = self._edges[joined & (self._outer | listed[:, 2] | ~on_outline)]
        return Boundary(np.union1d(nodes, edges), edges)


def _lines(draft: Draft, dimension: int = 1) -> tuple[Indices, Indices]:
    """The line elements and their two ends, or the point elements and their node."""
    chosen = dimensions_of(draft.blocks) == dimension
    nodes = [each.nodes[:, : dimension + 1] for each in draft.blocks if each.dimension == dimension]
    return np.flatnonzero(chosen), np.concatenate([np.empty((0, dimension + 1), int), *nodes])


def _boundaries(
    draft: Draft, renumbered: Indices, outline: _Outline
) -> tuple[dict[str, Boundary], dict[str, tuple[str, str]]]:
    """The lines and nodes of each name together, and the names under which they disagree."""
    found, unclear = {}, {}
    for name, ends, nodes in _boundary_groups(draft):
        ends, nodes = renumbered[ends], renumbered[nodes]
        if not (np.any(ends >= 0) or np.any(nodes >= 0)):
            continue
        points = outline.through(nodes[nodes >= 0])
        if np.any(ends >= 0):
            lines = outline.along(ends)
            if lines is None:
                cause = f'the lines of the group "{name}" are not all sides of elements'
                raise InputError(cause, "Draw the group on the curves that bound the surfaces.")
            found[name] = Boundary(np.union1d(lines.nodes, nodes[nodes >= 0]), lines.edges)
            added = points.edges[~np.isin(points.edges[:, :2], lines.nodes).all(axis=1)]
            if len(added):
                cause = f'"{name}" names both a set of nodes and a surface, on different sides'
                unclear[name] = cause, "Give one of them another name in the mesh file."
        else:
            found[name] = points
    return found, unclear


def _boundary_groups(draft: Draft) -> Iterator[tuple[str, Indices, Indices]]:
    """Each name, with the ends of its lines and its single nodes."""
    (lines, ends), (vertices, at) = _lines(draft), _lines(draft, 0)
    by_name: dict[str, list[Group]] = {}
    for group in draft.groups:
        by_name.setdefault(group.name, []).append(group)
    for name, groups in by_name.items():
        elements = np.concatenate([group.elements for group in groups])
        nodes = [at[np.isin(vertices, elements), 0], *(group.nodes for group in groups)]
        yield name, ends[np.isin(lines, elements)], np.concatenate(nodes)


def _box_sides(points: Array, outline: _Outline) -> dict[str, Boundary]:
    """Boundaries for a file that has none: the straight sides of the box around the mesh."""
    (left, base), (right, top) = points.min(axis=0), points.max(axis=0)
    near = 1e-6 * max(right - left, top - base)
    box = {"base": (1, base), "left": (0, left), "right": (0, right), "top": (1, top)}
    found = {
        name: outline.through(np.flatnonzero(np.abs(points[:, axis] - level) <= near))
        for name, (axis, level) in box.items()
    }
    return {name: boundary for name, boundary in found.items() if len(boundary.edges)}


def _check_overlap(mesh: PlaneMesh) -> None:
    """Two cells that run along an edge the same way lie on the same side of it."""
    all_sides = sides(mesh.cells)
    directed = (all_sides[..., 0].astype(np.int64) << 32) + all_sides[..., 1]
    _, first, uses = np.unique(directed, return_index=True, return_counts=True)
    for side in first[uses > 1][:1]:
        cause = f"{mesh.element(side // all_sides.shape[1])} overlaps its neighbour"
        raise InputError(cause, "Mesh that part again, with surfaces that do not overlap.")
