"""The solver's engine in NumPy and SuperLU. The compiled one is held equal to it."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from backfem.core.types import Array, Indices
from backfem.fem.solving.trial import (
    LEAST_SHARE,
    LEAST_STRESS,
    REMEMBERED,
    Damping,
    Laws,
    Materials,
    Solve,
    Trial,
)
from backfem.fem.sparse.superlu import factorise
from backfem.fem.staging import Construction


class Plain:
    def __init__(self, construction: Construction) -> None:
        self.construction = construction
        self._used: list[Array] = []

    def assembly(self, free: Indices, laws: Laws, materials: Materials) -> "_Assembly":
        self._last = _Assembly(self.construction, free, laws)
        return self._last

    def tangent(self, elastic: Mapping[int, Array]) -> "_Tangent":
        varying = {k: each for k, each in elastic.items() if not self._last.laws[k].linear}
        return _Tangent(self, self._last.free, elastic, varying)

    def solver(self, free: Indices, tangents: Mapping[int, Array]) -> Solve:
        """It assembles and factorises whenever anything has changed."""
        given = [np.array(list(tangents)), free, *tangents.values()]
        if not self._used or not all(map(np.array_equal, given, self._used)):
            parts, size = self.construction.parts, self.construction.size
            first, *rest = (parts[k].elements.stiffness(each, size) for k, each in tangents.items())
            self._factors, self._used = factorise(sum(rest, first)[free][:, free]), given

        def solve(forces: Array) -> Array:
            displacement = np.zeros_like(forces)
            displacement[..., free] = self._factors.solve(forces[..., free].T).T
            return displacement

        return solve


@dataclass(frozen=True)
class _Assembly:
    construction: Construction
    free: Indices
    laws: Laws

    def unbalanced(self, load: Array, materials: Materials) -> Array:
        forces, residual = load.copy(), np.zeros(len(load))
        for k, material in materials.items():
            forces -= self.construction.parts[k].elements.forces(material.stress, len(load))
        residual[self.free] = forces[self.free]
        return residual

    def tried(
        self,
        level: float,
        movement: Array,
        before: Materials,
        laws: Laws,
        load: Array,
        strains: Mapping[int, Array] | None = None,
    ) -> Trial:
        parts, materials, tangents = self.construction.parts, {}, {}
        strains = strains or {k: parts[k].elements.strains(movement) for k in before}
        for k, material in before.items():
            materials[k], tangents[k] = laws[k].update(material, strains[k])
        residual = self.unbalanced(load, materials)
        error, largest = float(np.linalg.norm(residual)), float(np.abs(movement).max())
        return Trial(level, movement, strains, materials, tangents, residual, error, largest)


@dataclass
class _Tangent:
    engine: Plain
    free: Indices
    elastic: Mapping[int, Array]
    varying: Mapping[int, Array]

    def __post_init__(self) -> None:
        self.points = sum(map(len, self.varying.values()))

    def solver(self, trial: Trial | None = None, damping: Damping | None = None) -> Solve:
        tangents, first = {**(trial.tangents if trial else {}), **self.elastic}, 0
        for k, elastic in self.varying.items() if trial and damping else ():
            assert trial and damping
            misses, first = damping.misses[first : first + len(elastic)], first + len(elastic)
            misses[:] = np.maximum(REMEMBERED * misses, _missed(damping.start, damping.reached, k))
            size = np.abs(trial.materials[k].stress).max(axis=1) + LEAST_STRESS
            reach = elastic[:, 0, 0] * np.abs(trial.strains[k]).max(axis=1)
            share = np.clip((damping.common * size + misses) / (size + reach), LEAST_SHARE, 1)
            tangents[k] = trial.tangents[k] + share[:, None, None] * (elastic - trial.tangents[k])
        return self.engine.solver(self.free, tangents)


def _missed(start: Trial, reached: Trial, part: int) -> Array:
    strain = reached.strains[part] - start.strains[part]
    foretold = start.materials[part].stress + np.einsum("pij,pj->pi", start.tangents[part], strain)
    return np.abs(reached.materials[part].stress - foretold).max(axis=1)
