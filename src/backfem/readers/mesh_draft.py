"""A mesh as its file has it, before any check, and the formats that meshio reads whole."""

import io
import warnings
from collections.abc import Callable, Iterator
from contextlib import redirect_stderr
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from backfem.core.errors import InputError
from backfem.core.types import Array, Indices

EXPORT_AGAIN = "Export it again from the mesher."

_DIMENSIONS = {"vertex": 0, "line": 1, "triangle": 2, "quad": 2, "polygon": 2, "pixel": 2}
_GROUP_ARRAYS = (
    "gmsh:physical",
    "cellentityids",
    "region",
    "regions",
    "material",
    "materialids",
    "materials",
    "group",
    "cell_tags",
    "subdomains",
)


@dataclass(frozen=True)
class Block:
    """Elements of one `shape`, by meshio's name for it, with their `numbers` in the file."""

    shape: str
    nodes: Indices
    numbers: Indices

    @property
    def dimension(self) -> int:
        return _DIMENSIONS.get(self.shape.rstrip("0123456789"), 3)


@dataclass(frozen=True)
class Group:
    """A set of `elements`, counted through all blocks in order, or else a set of `nodes`."""

    name: str
    number: int | None = None
    elements: Indices = field(default_factory=lambda: np.empty(0, dtype=int))
    nodes: Indices = field(default_factory=lambda: np.empty(0, dtype=int))


@dataclass(frozen=True)
class Draft:
    """Nodes with two or three coordinates, elements, and groups."""

    points: Array
    blocks: tuple[Block, ...]
    groups: tuple[Group, ...]


def damaged(detail: str, where: str = "") -> InputError:
    return InputError(
        f"the mesh file is damaged or cut short ({detail})", EXPORT_AGAIN, where=where
    )


def through_meshio(read: Callable[[Path], Any], path: Path) -> Any:
    """Run one of meshio's readers, which raise anything at all, print, or exit."""
    complaints = io.StringIO()
    try:
        with redirect_stderr(complaints), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            mesh = read(path)
    except (Exception, SystemExit) as error:
        raise damaged(f"{type(error).__name__}: {str(error)[:120]}".rstrip(": ")) from error
    if "cannot handle" in complaints.getvalue():
        mend = "Mesh it with triangles or quadrilaterals of first or second order."
        raise InputError("the file holds cells of an unknown shape", mend)
    return mesh


def blocks_of(mesh: Any) -> tuple[Block, ...]:
    """meshio's cells, numbered from 1 in the order of the file, as meshers number them."""
    blocks, first = [], 1
    for cells in mesh.cells:
        count = len(cells.data)
        nodes = np.empty((count, 0)) if cells.type.startswith("polyhedron") else cells.data
        blocks.append(Block(cells.type, np.asarray(nodes, dtype=int), first + np.arange(count)))
        first += count
    return tuple(blocks)


def groups_by_tag(
    blocks: tuple[Block, ...], tags: Indices, names: dict[tuple[int, int], str]
) -> Iterator[Group]:
    """A group for each tag in each dimension. `names` goes by (dimension, tag)."""
    dimensions = np.repeat([each.dimension for each in blocks], [len(b.nodes) for b in blocks])
    for dimension in np.unique(dimensions).tolist():
        for tag in np.unique(tags[dimensions == dimension]).tolist():
            members = np.flatnonzero((dimensions == dimension) & (tags == tag))
            yield tagged_group(dimension, tag, members, names)


def tagged_group(
    dimension: int, tag: int, elements: Indices, names: dict[tuple[int, int], str]
) -> Group:
    # Points and lines are both boundaries, but are numbered apart.
    if dimension == 0:
        return Group(names.get((0, tag), f"point {tag}"), None, elements)
    return Group(names.get((dimension, tag), str(tag)), tag, elements)


def read_vtk_family(path: Path) -> Draft:
    """A VTU or XDMF file, whose groups are an array of whole numbers on the cells."""
    import meshio

    mesh = through_meshio(meshio.vtu.read if _is_vtu(path) else meshio.xdmf.read, path)
    blocks = blocks_of(mesh)
    tags = _group_array(mesh.cell_data)
    names = {
        (int(entry[1]), int(entry[0])): name
        for name, entry in mesh.field_data.items()
        if np.shape(entry) == (2,) and np.isfinite(entry).all()
    }
    groups = () if tags is None else tuple(groups_by_tag(blocks, tags, names))
    return Draft(np.asarray(mesh.points, dtype=float), blocks, groups)


def _is_vtu(path: Path) -> bool:
    return path.suffix.lower() == ".vtu"


def _group_array(cell_data: dict[str, list[Array]]) -> Indices | None:
    whole = {}
    for name, parts in cell_data.items():
        if parts and all(part.size == len(part) for part in parts):
            values = np.concatenate([part.ravel() for part in parts])
            if np.all(np.abs(values) < 2**31) and np.all(values == np.round(values)):
                whole[name.lower()] = values.astype(int)
    for name in _GROUP_ARRAYS:
        if name in whole:
            return whole[name]
    if len(whole) > 1:
        cause = f"any of the cell arrays {', '.join(whole)} could hold the groups"
        raise InputError(cause, 'Rename the one that does to "region".')
    return next(iter(whole.values()), None)
