"""What a ground model keeps between runs changes no answer."""

import pytest
from pits import CONTACT, SAND, gap, layer, pit

from backfem.core.errors import ModelFailure
from backfem.execution import pool, workers
from backfem.execution.runner import Runner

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
