"""What a ground model keeps between runs changes no answer."""

import pickle

import pytest
from pits import CONTACT, SAND, gap, layer, pit

from backfem.core.errors import ModelFailure
from backfem.core.protocols.scaling import ScaledModel, Scales
from backfem.execution import pool, workers
from backfem.execution.runner import Runner
from backfem.fem.solving.fused.tangent import FusedTangent

FIRST = {"upper.E": 2e4, "upper.friction": 30.0, "upper.k0": 0.5, "lower.nu": 0.3}
FIRST |= {"upper.interface.strength_ratio": 0.7, "upper.unit_weight": 19.0}


def sandy():
    upper = layer("upper", thickness=3.0, k0=0.5, **SAND)
    upper["interface"] = CONTACT | {"strength_ratio": 0.7}
    return pit(layers=[upper, layer("lower")], water_table=2.0, refinement=0.25)


@pytest.mark.parametrize("name", FIRST)
def test_a_run_after_another_is_that_of_a_new_model(name):
    used, values = sandy(), FIRST | {name: 1.1 * FIRST[name]}
    before = used.predict(FIRST, 1)
    assert gap(used.predict(values, 1), sandy().predict(values, 1)) == 0
    assert gap(used.predict(values, 1), before) > 1e-5


def test_a_new_modulus_makes_only_the_parts_of_its_soil_again():
    build = sandy().builder(FIRST, None)
    first, second = build(FIRST), build(FIRST | {"upper.E": 3e4})
    parts = zip(first.construction.parts, second.construction.parts, strict=True)
    hosts = [None] * first.works.first_block + [each.host for each in first.works.ground.blocks]
    assert [one is not other for one, other in parts] == [host == 0 for host in hosts]
    assert first.construction.stages is second.construction.stages
    with pytest.raises(ModelFailure, match="outside the yield surface"):
        build(FIRST | {"upper.k0": 0.2})


def test_runs_on_threads_are_those_made_in_turn(monkeypatch):
    monkeypatch.setattr(workers, "cores", lambda: 2)
    monkeypatch.setattr(pool, "_LEAST_TASK_SECONDS", 0.0)
    trials = [FIRST | {name: 1.1 * value} for name, value in FIRST.items()][:5]
    runners = Runner(sandy(), 1), Runner(sandy(), 2)
    assert [each._pool.threads_for(5) for each in runners] == [1, 3]
    assert not any(map(gap, *(each.predict_many(trials) for each in runners)))


NEAR = {name: 1.02 * value for name, value in FIRST.items()}


@pytest.fixture
def factorisations(monkeypatch):
    made, solver = [], FusedTangent.solver
    monkeypatch.setattr(FusedTangent, "solver", lambda *given: made.append(1) or solver(*given))
    return made


def started_from(model, near, values, steps=None):
    runner = Runner(model, 1)
    with runner.near(near):
        return runner.predict(values, steps)


def test_a_run_from_a_nearby_one_has_the_same_answer_sooner(factorisations):
    model, cold = sandy(), sandy().predict(NEAR)
    alone = len(factorisations)
    model.predict(FIRST)
    factorisations.clear()
    assert 0 < gap(started_from(model, FIRST, NEAR), cold) < 1e-4
    assert len(factorisations) < 0.7 * alone
    assert gap(model.predict(NEAR), cold) == 0


def test_it_does_not_depend_on_what_the_model_ran_before():
    used, expected = sandy(), started_from(sandy(), FIRST, NEAR)
    used.predict(NEAR)
    started_from(used, NEAR, FIRST)
    started_from(used, FIRST, NEAR, 1)
    for model in (used, pickle.loads(pickle.dumps(used))):
        assert gap(started_from(model, FIRST, NEAR), expected) == 0


def test_nor_on_the_threads(monkeypatch):
    monkeypatch.setattr(workers, "cores", lambda: 2)
    monkeypatch.setattr(pool, "_LEAST_TASK_SECONDS", 0.0)
    trials, found = [FIRST | {name: value} for name, value in NEAR.items()][:5], []
    for runner in Runner(sandy(), 1), Runner(sandy(), 2):
        with runner.near(FIRST):
            found.append(runner.predict_many(trials, 2))
    assert not any(map(gap, *found))


def test_derivatives_from_a_nearby_run_are_the_same():
    runner = Runner(sandy(), 1)
    cold = runner.sensitivities(NEAR, 2)[1]
    with runner.near(FIRST):
        warm = runner.sensitivities(NEAR, 2)[1]
    assert max(gap(warm[name], cold[name]) for name in NEAR) < 5e-3


@pytest.mark.parametrize(
    "near",
    [{"upper.k0": 0.2}, {"upper.E": 2e2}, {"upper.thickness": 9.0}, {"upper.unit_weight": 3e3}],
    ids=["refused", "far softer", "on another mesh", "collapsing"],
)
def test_a_run_from_a_useless_one_has_the_same_answer(near):
    assert gap(started_from(sandy(), FIRST | near, FIRST), sandy().predict(FIRST)) < 1e-4


def test_a_scale_in_the_start_is_applied():
    scaled = ScaledModel(sandy(), Scales({"all": ("upper.E",)}, {"upper.E": 2e4}))
    found = started_from(scaled, {"all": 1.0}, {"all": 1.02}, 1)
    expected = started_from(sandy(), {"upper.E": 2e4}, {"upper.E": 1.02 * 2e4}, 1)
    assert gap(found, expected) == 0
