"""A law as compiled code, which the solver calls from its own without returning to Python."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numba import types

from backfem.core.compiling import addressed, kernel
from backfem.core.types import Array
from backfem.fem.elements import plain
from backfem.fem.laws.law import Material
from backfem.fem.native.pointers import call

_ROW, _TABLE, _SQUARES = (types.Array(types.float64, n, "C") for n in (1, 2, 3))

law_step = addressed(types.void(_ROW, *[_TABLE] * 6, _SQUARES))
"""For `step(constants, local, before, held, strain, stress, memory, tangent)`.

It takes points from the stress `before` and the memory `held` through a strain, and fills in the
last three. All but `constants` have a row for each point. A linear law may leave out the tangent.
"""


class Compiled(NamedTuple):
    """A law's step, with the constants that all points share and those that are `local` to each.

    One row of `local` stands for all.
    """

    step: Callable[[], int]
    constants: Array
    local: Array

    def arguments(self, points: int) -> tuple[Array, Array]:
        local = self.local
        if len(local) != points:
            local = np.broadcast_to(local, (points, local.shape[1]))
        return plain(self.constants), plain(local)

    def update(self, material: Material, strain: Array) -> tuple[Material, Array]:
        new = Material(np.empty(strain.shape), np.empty(material.memory.shape))
        tangent = np.empty((*strain.shape, strain.shape[1]))
        given = map(plain, (*material, strain))
        _call(self.step(), (*self.arguments(len(strain)), *given, *new, tangent))
        return new, tangent


@kernel
def _call(address: int, arguments: tuple[Array, ...]) -> None:
    call(address, arguments)
