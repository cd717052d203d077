"""The compiled engine is held to the plain one."""

import gc
from dataclasses import dataclass

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from backfem.fem.elements import Elements
from backfem.fem.laws.contact import Slip, Spring
from backfem.fem.laws.elastic import Elastic
from backfem.fem.laws.law import Material
from backfem.fem.schema.soil import Soil
from backfem.fem.solving.engines import elastic_tangents
from backfem.fem.solving.fused.engine import Fused
from backfem.fem.solving.plain import Plain
from backfem.fem.solving.trial import Damping
from backfem.fem.staging import Construction, Part

SIZE = 45


@dataclass(frozen=True)
class Softening:
    """A law in Python, with a memory that is no table and an attribute of an unlucky name."""

    linear = False
    compiled = True

    def start(self, stress):
        return Material(stress, 0.0)

    def stiffness(self, material):
        return np.tile(1e3 * np.eye(material.stress.shape[1]), (len(material.stress), 1, 1))

    def update(self, material, strain):
        new = Material(material.stress + 10 * np.tanh(100 * strain), material.memory + 1)
        return new, self.stiffness(material) / np.cosh(100 * strain)[:, :, None] ** 2


def works(random, points, width):
    def part(components, law_for):
        cells = random.integers(1, 11)
        strain = random.normal(size=(cells, points, components, width))
        if components > 2:
            strain[:, :, random.integers(components)] = 0.0
        dofs = random.integers(0, SIZE, (cells, width))
        elements = Elements(dofs, strain, random.random((cells, points)))
        return Part(elements, law_for(cells * points), -10 * random.random(elements.shape))

    def soil(law):
        table = {"name": "soil", "unit_weight": 18.0, "E": 1e3, "nu": 0.3, "friction": 30.0}
        known = Soil.model_validate(table | {"law": law, "cohesion": 3.0, "E_gradient": 50.0})
        return lambda count: known.law_at(np.arange(float(count)))

    every = Elements(np.arange(SIZE)[:, None], np.ones((SIZE, 1, 1, 1)), np.ones((SIZE, 1)))
    parts = (
        Part(every, Elastic(np.full(SIZE, 1e4), np.eye(1))),
        part(4, soil("mohr-coulomb")),
        part(4, soil("small-strain")),
        part(2, lambda count: Slip(1e3, 1e2, random.random(count), 20.0)),
        part(1, lambda _: Spring(1e3, limit=2.0)),
        part(1, lambda _: Spring(1e3, both_ways=True)),
        part(5, lambda count: Elastic(1e3 * random.random(count), np.eye(5) + 0.2)),
        part(3, lambda _: Softening()),
    )
    return Construction(SIZE, np.zeros(0, int), parts, ())


def exercised(engine, construction, stages, seed):
    """All that an engine gives over some stages, in each of which it takes two steps."""
    random, found = np.random.default_rng(seed), []
    for standing in stages:
        laws = {k: construction.parts[k].law for k in standing}
        materials = {k: construction.parts[k].placed() for k in standing}
        load, free = random.normal(size=SIZE), np.flatnonzero(random.random(SIZE) < 0.9)
        assembly = engine.assembly(free, laws, materials)
        tangent = engine.tangent(elastic_tangents(laws, materials))
        found.append(assembly.unbalanced(load, materials))
        misses = np.zeros(tangent.points)
        for common in (0.1, 0.0):
            start, reached, trial = (
                assembly.tried(1.0, movement, materials, laws, load)
                for movement in random.normal(0, 2e-3, (3, SIZE))
            )
            solve = tangent.solver(trial, Damping(common, misses, start, reached))
            stretched = assembly.tried(1.0, trial.movement, materials, laws, load, start.strains)
            found += [trial.residual, trial.error, trial.largest, stretched.residual, misses.copy()]
            found += [1e4 * solve(random.normal(size=(2, SIZE)))]
            for k in standing:
                found += [trial.strains[k], *trial.materials[k]]
            materials = trial.materials
    return found


@settings(max_examples=30, deadline=None, derandomize=True)
@given(st.integers(0, 10**6), st.integers(1, 9), st.integers(1, 40))
def test_both_engines_agree_on_cells_of_any_shape_as_parts_come_and_go(seed, points, width):
    construction = works(np.random.default_rng(seed), points, width)
    stages = [(0, 1, 2, 3, 6), (0, 2, 4, 5, 7), range(8), (0, 6)]
    plain, fused = (exercised(e(construction), construction, stages, seed) for e in (Plain, Fused))
    for expected, found in zip(plain, fused, strict=True):
        assert found == pytest.approx(expected, rel=1e-7, abs=1e-8)


def test_an_engine_keeps_all_that_it_has_the_address_of():
    def tried(engine):
        construction = works(np.random.default_rng(0), 9, 18)
        laws = {k: each.law for k, each in enumerate(construction.parts)}
        materials = {k: each.placed() for k, each in enumerate(construction.parts)}
        engine = engine(construction)
        assembly = engine.assembly(np.arange(SIZE), laws, materials)
        tangent = engine.tangent(elastic_tangents(laws, materials))
        del construction, engine
        gc.collect()
        litter = [np.full(size, np.nan) for size in range(1, 9000, 7)]
        trial = assembly.tried(1.0, np.full(SIZE, 1e-3), materials, laws, np.zeros(SIZE))
        damping = Damping(0.1, np.zeros(tangent.points), trial, trial)
        return tangent.solver(trial, damping)(trial.residual), litter

    assert tried(Fused)[0] == pytest.approx(tried(Plain)[0])
