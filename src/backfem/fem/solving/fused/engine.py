"""What the stages of one construction share."""

from collections.abc import Mapping

import numpy as np

from backfem.core.types import Array, Indices
from backfem.fem.solving.fused.assembly import FusedAssembly
from backfem.fem.solving.fused.layout import Layout
from backfem.fem.solving.fused.tangent import FusedTangent
from backfem.fem.solving.trial import Laws, Materials
from backfem.fem.sparse.frontal import Frontal
from backfem.fem.staging import Construction


class Fused:
    def __init__(self, construction: Construction) -> None:
        self._construction = construction
        self._frontal: Frontal | None = None

    def assembly(self, free: Indices, laws: Laws, materials: Materials) -> FusedAssembly:
        moves = np.zeros(self._construction.size)
        moves[free] = 1.0
        self._last = FusedAssembly(Layout(self._construction, laws, materials), moves)
        return self._last

    def tangent(self, elastic: Mapping[int, Array]) -> FusedTangent:
        if self._frontal is None:
            elements = [part.elements for part in self._construction.parts]
            self._frontal = Frontal(elements, self._construction.size)
        self._frontal.release(self._last.moves > 0)
        return FusedTangent(self._frontal, self._last.layout, elastic)
