"""Which engine solves a construction."""

from collections.abc import Mapping

from backfem.core.types import Array
from backfem.fem.solving.plain import Plain
from backfem.fem.solving.trial import Engine, Laws, Materials, is_timed
from backfem.fem.staging import Construction

_MOST_LIGHT_UNKNOWNS = 6000


def engine_of(construction: Construction) -> Engine:
    if _is_light(construction):
        return Plain(construction)
    from backfem.fem.solving.fused.engine import Fused

    return Fused(construction)


def elastic_tangents(laws: Laws, materials: Materials) -> Mapping[int, Array]:
    return {k: law.stiffness(materials[k]) for k, law in laws.items() if not is_timed(law)}


def _is_light(construction: Construction) -> bool:
    """A small mesh that is linear but for its supports is solved sooner than numba is loaded."""
    linear = all(part.law.linear or part.elements.shape == (1, 1) for part in construction.parts)
    return linear and construction.size <= _MOST_LIGHT_UNKNOWNS
