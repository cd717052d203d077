"""Gmsh files, versions 2.2 and 4.1, text or binary.

meshio reads the nodes and elements. The groups are read here, because meshio fails on elements
that are in no group, keeps one group for each element, and one name for each word.
"""

import re
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from backfem.core.errors import InputError
from backfem.core.types import Array, Indices
from backfem.io.meshes.draft import (
    Block,
    Draft,
    Group,
    blocks_of,
    damaged,
    dimensions_of,
    groups_by_tag,
    tagged_group,
    through_meshio,
)
from backfem.io.text import decode

# meshio makes a table as long as the highest node number.
_HIGHEST_NODE_NUMBER = 50_000_000
_SAVE_AS = "In Gmsh, export it as version 4.1 or 2.2"

Names = dict[tuple[int, int], str]


class _Numbers:
    """The numbers of one section in turn, from text or from binary."""

    def __init__(self, body: bytes, binary: bool) -> None:
        self._binary = binary
        self._body: Any = body if binary else np.array(body.split(), dtype=float)
        self._at = 0

    def take(self, count: int, dtype: str) -> Array:
        if self._binary:
            taken = np.frombuffer(self._body, dtype, max(count, 0), self._at)
            self._at += taken.nbytes
        else:
            taken = self._body[self._at : self._at + count]
            self._at += count
        if len(taken) != count:
            raise ValueError("it ends early")
        return taken

    def whole(self, count: int, dtype: str) -> list[int]:
        return [int(each) for each in self.take(count, dtype)]

    def count(self) -> int:
        return self.whole(1, "u8")[0]


def read_gmsh(content: bytes) -> Draft:
    """The mesh in the bytes of a .msh file."""
    header = re.search(rb"\$MeshFormat\s+\S+ +1 ", content[:4096])
    binary = header is not None
    if not binary:
        content = "\n".join(filter(None, map(str.strip, decode(content).splitlines()))).encode()
    modern = _is_version_4(content)
    names = _names(content)
    try:
        _check_node_numbers(_section(content, "Nodes"), binary, modern)
        entities = _entities(_section(content, "Entities", b""), binary) if modern else {}
    except (ValueError, OverflowError) as error:
        raise damaged(f"in $Nodes or $Entities, {str(error)[:80]}") from error
    mesh = _nodes_and_elements(content)
    blocks = blocks_of((each.type, each.data) for each in mesh.cells)
    if modern:
        groups = _groups_of_entities(blocks, _tags(mesh, "gmsh:geometrical"), entities, names)
    else:
        tags = np.abs(_tags(mesh, "gmsh:physical"))
        groups = (each for each in groups_by_tag(blocks, tags, names) if tags[each.elements[0]])
    # A name that no element bears is kept, so that a case that asks for it is told why.
    empty = (Group(name) for name in names.values())
    return Draft(np.asarray(mesh.points, dtype=float), blocks, (*groups, *empty))


def _is_version_4(content: bytes) -> bool:
    if b"$MeshFormat" not in content:
        mend = f"{_SAVE_AS}. A .geo file has to be meshed first."
        raise InputError("this is no Gmsh mesh: it has no $MeshFormat line", mend)
    version = b"".join(_section(content, "MeshFormat").split()[:1]).decode(errors="replace")
    if version not in ("2", "2.0", "2.1", "2.2", "4.1"):
        raise InputError(f"Gmsh format {version[:10]} is not read", f"{_SAVE_AS}.")
    if b"$PartitionedEntities" in content:
        raise InputError("the mesh is partitioned", f"{_SAVE_AS}, without partitions.")
    return version == "4.1"


def _section(content: bytes, name: str, default: bytes | None = None) -> bytes:
    opening = re.search(rb"\$%b\r?\n" % name.encode(), content)
    if opening is None:
        if default is None:
            raise damaged(f"it has no ${name}")
        return default
    end = content.find(f"$End{name}".encode(), opening.end())
    if end < 0:
        raise damaged(f"${name} has no $End{name}")
    return content[opening.end() : end]


def _names(content: bytes) -> Names:
    body = _section(content, "PhysicalNames", b"")
    lines = re.findall(r'^(\d)\s+(\d{1,10})\s+"(.*)"', decode(body) if body else "", re.MULTILINE)
    return {(int(dimension), int(tag)): name for dimension, tag, name in lines if name}


def _check_node_numbers(body: bytes, binary: bool, modern: bool) -> None:
    if binary and not modern:
        return
    numbers = _Numbers(body, binary)
    lists = _node_numbers(numbers) if modern else [numbers.take(4 * numbers.count(), "f8")[::4]]
    for each in lists:
        if not np.all((each >= 1) & (each <= _HIGHEST_NODE_NUMBER)):
            raise ValueError(f"a node's number is not from 1 to {_HIGHEST_NODE_NUMBER:,}")


def _node_numbers(numbers: _Numbers) -> Iterator[Array]:
    blocks, total, _, _ = numbers.whole(4, "u8")
    for _ in range(blocks):
        if numbers.whole(3, "i4")[2]:
            raise InputError("the nodes are parametric", f"{_SAVE_AS}, without that option.")
        count = numbers.count()
        yield numbers.take(count, "u8")
        numbers.take(3 * count, "f8")
        total -= count
    if total:
        raise ValueError("the nodes are not as many as stated")


def _entities(body: bytes, binary: bool) -> dict[tuple[int, int], list[int]]:
    """The entities in each physical group, by (dimension, tag)."""
    members = defaultdict(list)
    numbers = _Numbers(body, binary)
    for dimension, count in enumerate(numbers.whole(4, "u8") if body else ()):
        for _ in range(count):
            (entity,) = numbers.whole(1, "i4")
            numbers.take(6 if dimension else 3, "f8")
            for tag in numbers.whole(numbers.count(), "i4"):
                # The sign gives the entity's orientation in the group.
                members[dimension, abs(tag)].append(entity)
            if dimension:
                numbers.take(numbers.count(), "i4")
    return members


def _nodes_and_elements(content: bytes) -> Any:
    with TemporaryDirectory() as folder:
        bare = Path(folder) / "bare.msh"
        with bare.open("wb") as file:
            for name in ("MeshFormat", "Nodes", "Elements"):
                file.write(f"${name}\n".encode() + _section(content, name))
                file.write(f"$End{name}\n".encode())
        return through_meshio("gmsh", bare)


def _tags(mesh: Any, key: str) -> Indices:
    untagged = [np.zeros(len(cells), dtype=int) for cells in mesh.cells]
    return np.concatenate([np.empty(0, dtype=int), *mesh.cell_data.get(key, untagged)])


def _groups_of_entities(
    blocks: tuple[Block, ...],
    entity: Indices,
    members: dict[tuple[int, int], list[int]],
    names: Names,
) -> Iterator[Group]:
    dimensions = dimensions_of(blocks)
    for (dimension, tag), entities in sorted(members.items()):
        elements = np.flatnonzero((dimensions == dimension) & np.isin(entity, entities))
        yield tagged_group(dimension, tag, elements, names)
