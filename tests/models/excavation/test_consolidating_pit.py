import datetime

import numpy as np
import pytest
from pits import CONTACT, SAND, SENSORS, WALL, gap, layer, pit, settings, stages

from backfem.core.data.observations import Sensor
from backfem.core.errors import InputError
from backfem.core.protocols.kinds import Setup

PLACES = np.array([[4.0, -8.0], [10.0, -5.0], [30.0, -12.0]])
PORE, EXCESS = (
    Sensor("pore", "pore_pressure", PLACES),
    Sensor("excess", "excess_pore_pressure", PLACES),
)
DIGS = [{"dig_to": 2.0}, {"install": ["S1"], "dig_to": 4.0}, {"install": ["S2"], "dig_to": 6.0}]


def clay_pit(days, sensors=SENSORS, work=DIGS, soil=None, **keys):
    soils = [layer(**{"permeability": 1e-9, "k0": 0.7} | (soil or {}))]
    timed = stages(*({"days": days} | each for each in work))
    return pit(sensors, layers=soils, stages=timed, water_table=0.0, consolidation=True, **keys)


def test_undrained_clay_in_effective_stress_is_the_same_clay_in_total_stress():
    effective = layer(drainage="undrained", k0=0.7)
    total = layer(su=1e3, law="elastic", E=3e4 * 1.4999 / 1.3, nu=0.4999, k0=0.7)
    first, second = (pit(layers=[each], water_table=0.0).predict({}) for each in (effective, total))
    assert gap(first, second) < 0.02


def test_a_quick_dig_is_undrained_and_a_slow_one_is_drained():
    sensors = (*SENSORS, PORE)
    undrained = pit(sensors, layers=[layer(drainage="undrained", k0=0.7)], water_table=0.0)
    drained = pit(sensors, layers=[layer(k0=0.7)], water_table=0.0)
    assert gap(clay_pit(0.0, sensors).predict({}), undrained.predict({})) < 0.02
    assert gap(clay_pit(1e6, sensors).predict({}), drained.predict({})) < 0.02
    assert gap(undrained.predict({}), drained.predict({})) > 0.3


def test_suction_under_the_floor_fades_while_the_pit_waits_and_its_water_stays():
    work = [{"dig_to": 4.0, "pit_water": 1.0}, {"days": 100.0}, {"days": 1e5}]
    read = clay_pit(5.0, (PORE, EXCESS), work, {"interface": CONTACT}).predict({})
    assert read["excess"][0, 0] < -10 < read["excess"][1, 0] < read["excess"][2, 0] - 0.1
    assert np.abs(read["excess"][2]).max() < 0.01
    assert 9.81 * 7 < read["pore"][2, 0] < 9.81 * 8


def test_wells_that_hold_a_head_at_the_water_table_drain_as_any_others_do():
    soils = [layer(permeability=1e-8, thickness=12.0), layer("silt", permeability=1e-7, head=0.0)]
    work = stages({"dig_to": 4.0, "wells": {"silt": 2.0}, "days": 1.0})
    model = pit([WALL], layers=soils, stages=work, water_table=2.0, consolidation=True)
    assert gap(model.predict({}), model.predict({"stage 1.wells.silt": 2.001})) < 1e-3


def test_a_stage_that_is_cut_at_dates_ends_the_same():
    day = datetime.date(2026, 3, 1)
    dates = [day + datetime.timedelta(n) for n in (3, 17, 22, 41)]
    whole, cut = (clay_pit(15.0, start_date=day, dates=each).predict({}) for each in ([], dates))
    assert gap({name: each[[1, 4, 6]] for name, each in cut.items()}, whole) < 0.005
    assert cut["wall"][0] == pytest.approx(whole["wall"][0] / 5, rel=0.15)


@pytest.mark.slow
def test_the_default_mesh_and_steps_are_near_finer_ones():
    sensors = (*SENSORS, EXCESS)
    usual, fine = (clay_pit(20.0, sensors, refinement=each).predict({}) for each in (1.0, 2.0))
    assert gap({"excess": usual.pop("excess")}, fine) < 0.03
    assert gap(usual, fine) < 0.015


@pytest.mark.slow
def test_a_cantilever_that_stands_on_suction_is_said_to_fall_in_the_long_term():
    ground = Sensor("ground", "settlement", np.array([2.0]))
    model = clay_pit(2.0, (WALL, ground), [{"dig_to": 4.5}], SAND | {"k0": 2.0}, refinement=0.5)
    assert np.abs(model.predict({})["wall"]).max() < 0.1
    assert "long-term-collapse" in [each.code for each in model.cautions({})]


def test_dates_give_the_days_and_days_give_the_dates():
    day = datetime.date(2026, 3, 1)
    work = stages(
        {"days": 4.0}, {"date": day, "days": 6.0}, {"date": day.replace(day=21)}, {"days": 5.0}
    )
    site = settings(layers=[layer(permeability=1e-9)], stages=work, consolidation=True)
    assert site.calendar() == (datetime.date(2026, 2, 19), [4, 6, 20, 5])
    rows = site.with_states([day, day.replace(day=2), day.replace(month=5)]).stage_dates()
    assert list(rows) == ["stage 1", "stage 2", "2026-03-02", "stage 3", "stage 4", "2026-05-01"]
    assert rows["stage 4"] == day.replace(day=26)


@pytest.mark.parametrize(
    ("soil", "place", "message"),
    [
        ({}, (3.0, -3.0), 'removed in the stage "stage 2"'),
        ({}, (3.0, 5.0), "outside the mesh"),
        ({"su": 200.0}, (20.0, -5.0), "total stress"),
    ],
)
def test_a_piezometer_that_cannot_be_read_is_refused(soil, place, message):
    with pytest.raises(InputError, match=message):
        settings(layers=[layer(**soil)]).check(
            Setup((Sensor("p", "pore_pressure", np.array([place])),))
        )
