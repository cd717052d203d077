"""Forecasts and what-ifs of a pit in clay that drains, whose truth is known."""

import numpy as np
import pytest
import tomli_w

import backfem
from backfem.core.data.observations import Sensor
from backfem.core.protocols.kinds import Setup
from backfem.models.excavation.settings import ExcavationSettings

CLAY = {"name": "clay", "thickness": 18.0, "unit_weight": 18.0, "E": 1e4, "nu": 0.3}
STAGES = [
    {"name": "one", "dig_to": 2.0, "days": 5.0},
    {"name": "rest", "days": 10.0},
    {"name": "two", "dig_to": 4.0, "days": 5.0},
    {"name": "month", "days": 15.0},
    {"name": "season", "days": 100.0},
    {"name": "years", "days": 900.0},
]
PIT = {
    "half_width": 8.0,
    "extent": 30.0,
    "refinement": 0.25,
    "consolidation": True,
    "water_table": 4.0,
    "wall": {"depth": 10.0, "EI": 3e5, "EA": 1e7},
    "layers": [CLAY | {"permeability": 5e-9}],
    "stages": STAGES,
}
SENSORS = (
    Sensor("wall", "wall_deflection", np.arange(0.0, 11.0, 2.0)),
    Sensor("suction", "excess_pore_pressure", np.array([[1.0, -8.0], [4.0, -12.0], [2.0, -15.0]])),
)


@pytest.fixture(scope="module")
def found(tmp_path_factory):
    """The truth, and the result from its first four stages."""
    folder, sensors = tmp_path_factory.mktemp("pit"), []
    true = ExcavationSettings(**PIT).build(Setup(SENSORS)).predict({})
    for each, heads, std in zip(SENSORS, (["depth"], ["x", "y"]), (2e-4, 0.3), strict=True):
        read = true[each.name][:4].T
        table = np.c_[each.at, read + np.random.default_rng(0).normal(0, std, read.shape)]
        header = ",".join(heads + [e["name"] for e in STAGES[:4]])
        np.savetxt(folder / f"{each.name}.csv", table, "%.6f", ",", header=header, comments="")
        own = {"name": each.name, "quantity": each.quantity, "file": f"{each.name}.csv"}
        unit = ExcavationSettings.quantities[each.quantity].unit
        sensors.append(own | {"unit": unit, "std": std, "noise": "white"})
    document = {
        "format": 1,
        "model": {"kind": "excavation"} | PIT,
        "parameters": {"clay.E": {"factor": 2}, "clay.permeability": {"factor": 2}},
        "observations": sensors,
        "what_if": [{"name": "no season", "skip": ["season"]}],
    }
    (folder / "case.toml").write_text(tomli_w.dumps(document))
    return true, backfem.run(folder)


@pytest.mark.parametrize("name", ["wall", "suction"])
def test_the_forecast_does_not_drift_while_the_works_wait(found, name):
    true, forecast = found[0][name], found[1].observations[name].forecast
    assert forecast.mean[4:] == pytest.approx(true[4:], abs=0.02 * np.abs(true).max())
    assert ((forecast.low < true) & (true < forecast.high))[4:].all()


def test_a_wait_that_is_skipped_ends_in_the_same_drained_state(found):
    true, option = found[0]["wall"], found[1].to_dict()["what_if"]["no season"]
    last = option["observations"]["wall"]["years"]["mean"]
    assert last == pytest.approx(true[-1], abs=0.02 * np.abs(true).max())
