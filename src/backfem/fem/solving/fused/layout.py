"""Where the numbers of a stage's parts lie, for kernels and for Python."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from math import prod
from typing import TypeVar

from backfem.core.types import Array
from backfem.fem.laws.compiled import Compiled
from backfem.fem.laws.law import Material
from backfem.fem.native.lanes import LANES
from backfem.fem.solving.trial import Laws, Materials, is_steady
from backfem.fem.sparse.cells import described
from backfem.fem.staging import Construction

Value = TypeVar("Value")

STRESS, MEMORY, STRAIN, TANGENT = range(4)
PLACES = "stress", "memory", "strain", "tangent", "kept", "steady"
"""A part's starts among a trial's numbers, the columns of its memory, and whether it is steady."""


class Layout:
    """A trial is one array of `size` numbers. A steady part has no tangent in it.

    Each part has `fields`: those of its elements, and its `PLACES`. The memory of a law that is
    not `compiled` stays in Python.
    """

    def __init__(self, construction: Construction, laws: Laws, materials: Materials) -> None:
        self._construction = construction  # the fields hold addresses within it
        self.changing = {k for k, law in laws.items() if not is_steady(law)}
        self.compiled = {
            k for k, law in laws.items() if isinstance(getattr(law, "compiled", None), Compiled)
        }
        self._spans: dict[int, list[tuple[slice, tuple[int, ...]]]] = {}
        self.fields: dict[int, tuple[int, ...]] = {}
        self.points = {k: construction.parts[k].elements.shape[0] for k in laws}
        self.size = 0
        for k in laws:
            elements, steady = construction.parts[k].elements, k not in self.changing
            points, components = shape = elements.shape
            kept = materials[k].memory.shape[1] if k in self.compiled else 0
            shapes = shape, (points, kept), shape, (points * (not steady), components, components)
            self._spans[k] = [self._next(each) for each in shapes]
            starts = (span.start for span, _ in self._spans[k])
            self.fields[k] = *described(elements), *starts, kept, steady

    def array(self, numbers: Array, part: int, kind: int) -> Array:
        """A part's `STRESS`, `MEMORY`, `STRAIN` or `TANGENT`."""
        span, shape = self._spans[part][kind]
        return numbers[span].reshape(shape)

    def _next(self, shape: tuple[int, ...]) -> tuple[slice, tuple[int, ...]]:
        start, end = self.size, self.size + prod(shape)
        self.size = end + LANES  # the last lanes of a tangent run over
        return slice(start, end), shape


class _Views(Mapping[int, Value]):
    """Something of each part, which is cut from a trial's `numbers` only if it is asked for."""

    layout: Layout

    def __iter__(self) -> Iterator[int]:
        return iter(self.layout.fields)

    def __len__(self) -> int:
        return len(self.layout.fields)


@dataclass(eq=False)
class Arrays(_Views[Array]):
    layout: Layout
    numbers: Array
    kind: int

    def __getitem__(self, part: int) -> Array:
        return self.layout.array(self.numbers, part, self.kind)


@dataclass(eq=False)
class Packed(_Views[Material]):
    """The materials of laws in Python are `loose`, and only their stress is among the numbers."""

    layout: Layout
    numbers: Array
    loose: Materials

    def __getitem__(self, part: int) -> Material:
        arrays = (self.layout.array(self.numbers, part, kind) for kind in (STRESS, MEMORY))
        return self.loose.get(part) or Material(*arrays)
