import math
from dataclasses import dataclass, replace

import numpy as np
import pits
import pytest

from backfem.core.errors import Collapse
from backfem.fem.elements import Elements
from backfem.fem.laws.law import Material
from backfem.fem.meshing.continuum import node_dofs
from backfem.fem.schema.soil import Soil
from backfem.fem.solving import engines, loading
from backfem.fem.solving.routes import Route, Routes
from backfem.fem.solving.solver import solve
from backfem.fem.staging import Construction, Part, Stage
from backfem.models.excavation.mesh import TOP_EDGE, Mesh

ACROSS = (0.0, 0.6, 0.9, 0.975, 1.0, 1.025, 1.1, 1.35, 1.8, 2.5, 3.5, 5.0, 8.0)
DOWN = (0.0, 0.025, 0.1, 0.3, 0.6, 1.0, 1.5, 2.2, 4.0)


def footing(pressures, held=None, **keys):
    """Half of a flexible strip 2 m wide on weightless soil, with a stage for each pressure."""
    mesh = Mesh(ACROSS, DOWN, 1, ())
    soil = Soil.model_validate({"name": "soil", "unit_weight": 0.0, "E": 1e5} | keys)
    elements = mesh.elements(mesh.table.ravel())
    edges = mesh.soil.cells[mesh.table[0, :4]][:, TOP_EDGE]
    stages = [
        Stage(f"load {step}", step, (0,), mesh.tied(mesh.soil.pressure(edges, pressure)))
        for step, pressure in enumerate(pressures)
    ]
    part = Part(elements, soil.law_at(np.zeros(elements.shape[0])))
    return Construction(mesh.size, mesh.held if held is None else held, (part,), tuple(stages), 0.5)


def bearing_factor(friction):
    """Prandtl's Nc."""
    angle = math.radians(friction)
    surcharge = math.exp(math.pi * math.tan(angle)) * math.tan(math.pi / 4 + angle / 2) ** 2
    return (surcharge - 1) / math.tan(angle)


@pytest.mark.parametrize(
    ("soil", "capacity"),
    [
        ({"su": 10.0, "nu": 0.499}, 10 * (2 + math.pi)),
        (
            {
                "law": "mohr-coulomb",
                "nu": 0.3,
                "cohesion": 10.0,
                "friction": 20.0,
                "dilation": 20.0,
            },
            10 * bearing_factor(20.0),
        ),
    ],
)
def test_a_footing_fails_within_five_per_cent_of_prandtls_capacity(soil, capacity):
    states = solve(footing([0.95 * capacity, 1.05 * capacity], tensile_strength=99.0, **soil))
    assert np.abs(next(states).displacement).max() < 0.05
    with pytest.raises(Collapse, match='"load 1" cannot stand') as caught:
        next(states)
    assert (caught.value.stage, caught.value.step) == ("load 1", 1)


def test_soil_that_keeps_its_volume_does_not_lock():
    nearly, wholly = (next(solve(footing([50.0], nu=nu))).displacement for nu in (0.499, 0.49999))
    assert wholly.min() == pytest.approx(nearly.min(), rel=0.01)


def test_ground_that_nothing_holds_is_a_collapse_and_not_a_number():
    with pytest.raises(Collapse, match="free to move"):
        next(solve(footing([50.0], held=node_dofs(np.array([0]))[:1], nu=0.3)))


@pytest.mark.parametrize("soil", [{"nu": 0.3}, {"su": 10.0, "tensile_strength": 99.0}])
def test_superlu_and_the_multifrontal_factors_give_the_same_displacements(soil, monkeypatch):
    found = []
    for light in (True, False):
        monkeypatch.setattr(engines, "_is_light", lambda _, light=light: light)
        found.append(next(solve(footing([30.0], **soil))).displacement)
    assert found[0] == pytest.approx(found[1], abs=1e-9)


def test_a_route_is_retraced_to_the_last_bit_without_iterating(monkeypatch):
    ground = footing([30.0, 40.0, 70.0], su=10.0, tensile_strength=99.0)
    route, fresh = Route(), solve(ground)
    expected = [next(fresh).displacement, next(fresh).displacement]
    list(solve(replace(ground, stages=ground.stages[:1]), route))
    with pytest.raises(Collapse) as first:
        list(solve(ground, route))
    monkeypatch.delattr(loading.Loading, "steps")
    again = solve(ground, route)
    assert all(np.array_equal(next(again).displacement, each) for each in expected)
    with pytest.raises(Collapse) as second:
        next(again)
    assert str(second.value) == str(first.value)


def test_a_guide_that_misleads_is_given_up_and_costs_no_step():
    ground, own = footing([30.0], su=10.0, tensile_strength=99.0), Route()
    expected = next(solve(ground, own)).displacement
    misled = Route(guide={0: [(share, -1e3 * movement) for share, movement in own.steps[0]]})
    assert np.array_equal(next(solve(ground, misled)).displacement, expected)


def test_only_the_latest_routes_are_kept():
    routes = Routes()
    first, second = routes.at({"E": 1.0}), routes.at({"E": 2.0})
    assert routes.at({"E": 1.0}) is first
    first.steps[0] = [(1.0, np.broadcast_to(0.0, 10**8))]
    routes.at({"E": 3.0})
    assert routes.at({"E": 1.0}) is not first and routes.at({"E": 2.0}) is not second


@dataclass(frozen=True)
class Kelvin:
    """A unit spring beside a dashpot of one day, by the backward Euler rule."""

    linear: bool
    days: float = 0.0

    def over(self, days):
        return replace(self, days=days)

    def start(self, stress):
        return Material(stress, stress)

    def update(self, material, strain):
        total = material.memory + strain
        return Material(total + strain / self.days, total), np.full((1, 1, 1), 1 + 1 / self.days)


def one_spring(law, *stages):
    spring = Elements(np.array([[0]]), np.ones((1, 1, 1, 1)), np.ones((1, 1)))
    return Construction(1, np.array([], int), (Part(spring, law),), stages)


@pytest.mark.parametrize("linear", [True, False])
def test_a_timed_law_creeps_under_a_ramp_that_is_cut_in_two_and_then_held(linear):
    ramp = Stage("ramp", 0, (0,), np.ones(1), increments=100, days=0.5)
    states = solve(one_spring(Kelvin(linear), replace(ramp, share=0.5), ramp, ramp))
    exact = [math.exp(-0.5) - 0.5, math.exp(-1), 1 - (1 - math.exp(-1)) * math.exp(-0.5)]
    assert [state.displacement[0] for state in states] == pytest.approx(exact, abs=2e-3)


@pytest.mark.slow
@pytest.mark.parametrize("factor", [2.48, 2.493, 2.55])
def test_a_wall_whose_contact_snaps_open_stands_below_its_factor_of_safety(factor):
    """Strength reduction gives this pit 2.57. Near it, friction makes the tangent indefinite."""
    friction = math.degrees(math.atan(math.tan(math.radians(33)) / factor))
    contact = {"normal_stiffness": 4e6, "shear_stiffness": 4e5, "strength_ratio": 0.6}
    sand = {"law": "mohr-coulomb", "E": 2e5, "k0": 0.9, "interface": contact}
    sand |= {"cohesion": 4 / factor, "friction": friction, "dilation": friction}
    model = pits.pit(
        [pits.WALL],
        layers=[pits.layer(**sand)],
        wall={"depth": 10.0, "EI": 1e7, "EA": 1e8, "surface": [[1.0, 0.0], [9.0, 3.0]]},
        struts=[{"name": "S1", "depth": 1.0, "stiffness": 1e6}],
        stages=pits.stages({"install": ["S1"], "dig_to": 6.0}),
        refinement=0.5,
    )
    assert 0 < model.predict({})["wall"].max() < 1
