"""A mesh as its file has it, before any check, and what the formats' readers share."""

import io
from collections.abc import Iterable, Iterator
from contextlib import redirect_stderr
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from backfem.core.errors import InputError
from backfem.core.types import Array, Indices
from backfem.io.reader import through

_DIMENSIONS = {"vertex": 0, "line": 1, "triangle": 2, "quad": 2, "polygon": 2, "pixel": 2}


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
    cause = f"the mesh file is damaged or cut short ({detail})"
    return InputError(cause, "Export it again from the mesher.", where=where)


def through_meshio(kind: str, path: Path) -> Any:
    """Run meshio's reader of a `kind` of file. It may raise anything at all, print, or exit."""
    complaints = io.StringIO()
    with redirect_stderr(complaints), through(f"meshio.{kind}", damaged_by) as reader:
        mesh = reader.read(path)
    if "cannot handle" in complaints.getvalue():
        raise unknown_shape()
    return mesh


def damaged_by(error: BaseException) -> InputError:
    return damaged(f"{type(error).__name__}: {str(error)[:120]}".rstrip(": "))


def unknown_shape(cause: str = "the file holds cells of an unknown shape") -> InputError:
    return InputError(cause, "Mesh it with triangles or quadrilaterals of first or second order.")


def blocks_of(cells: Iterable[tuple[str, Any]]) -> tuple[Block, ...]:
    """Each shape's cells, numbered from 1 in the order of the file, as meshers number them."""
    blocks, first = [], 1
    for shape, data in cells:
        nodes = np.empty((len(data), 0)) if shape.startswith("polyhedron") else data
        blocks.append(Block(shape, np.asarray(nodes, dtype=int), first + np.arange(len(data))))
        first += len(data)
    return tuple(blocks)


def dimensions_of(blocks: tuple[Block, ...]) -> Indices:
    """That of each element, counted through all blocks."""
    return np.repeat([each.dimension for each in blocks], [len(each.nodes) for each in blocks])


def groups_by_tag(
    blocks: tuple[Block, ...], tags: Indices, names: dict[tuple[int, int], str]
) -> Iterator[Group]:
    """A group for each tag in each dimension. `names` goes by (dimension, tag)."""
    dimensions = dimensions_of(blocks)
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
