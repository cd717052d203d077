"""Further stages for the days on which a pit was surveyed."""

import datetime

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from backfem import InputError
from backfem.core.data.observations import Sensor
from backfem.core.protocols.kinds import Setup
from backfem.models.excavation.settings import ExcavationSettings


def day(number):
    return datetime.date(2026, 1, 1) + datetime.timedelta(number - 1)


def pit(site=(), **second):
    first = {"name": "one", "dig_to": 2.0, "start": day(1), "date": day(4)}
    keys = {"name": "two", "install": ["S1"], "dig_to": 6.0, "start": day(11), "date": day(30)}
    return ExcavationSettings(
        half_width=8.0,
        extent=40.0,
        wall={"depth": 10.0, "EI": 3e5, "EA": 1e7},
        layers=[{"name": "clay", "thickness": 18.0, "unit_weight": 18.0, "E": 3e4, "nu": 0.35}],
        struts=[{"name": "S1", "depth": 1.0, "stiffness": 5e4, "preload": 50.0}],
        stages=[first, keys | second],
        **dict(site),
    )


def test_a_day_shows_the_floor_of_that_day():
    days = [day(n) for n in (4, 8, 15, 25, 40)]
    split = pit().with_states(days)
    assert [*map(split.stage_on, days)] == ["one", "one", "two at 3.00 m", "two at 5.00 m", "two"]
    logged = pit(dig_log={day(12): 4.0, day(20): 4.0}).with_states(days)
    assert [*map(logged.stage_on, days[2:4])] == ["two at 4.00 m", "two at 5.00 m"]


@given(st.sets(st.integers(1, 40), max_size=40))
def test_every_day_has_a_state_within_half_a_metre_of_its_floor(numbers):
    split = pit().with_states(map(day, numbers))
    floors = dict(zip(split.stage_dates(), split.floors, strict=True))
    assert len(floors) == len(split.stages)
    for number in numbers:
        true = np.interp(number, [0, 4, 10, 30], [0, 2, 2, 6])
        assert floors[split.stage_on(day(number))] == pytest.approx(true, abs=0.5)


def test_further_stages_leave_an_elastic_pit_as_it_was():
    setup = Setup((Sensor("wall", "wall_deflection", np.arange(11.0)),))
    whole = pit().build(setup).predict({})["wall"]
    split = pit().with_states([day(15), day(25)]).build(setup).predict({})["wall"]
    assert split[[0, 3]] == pytest.approx(whole, abs=0.003 * whole.max())
    short = pit(dig_to=5.0).build(setup).predict({})["wall"]
    assert split[2] == pytest.approx(short[1], abs=0.003 * whole.max())


@pytest.mark.parametrize(
    "keys",
    [{"start": day(2)}, {"date": None}, {"dig_log": {day(12): 7.0}}, {"dig_log": {day(9): 3.0}}],
)
def test_dates_that_cannot_be_are_refused(keys):
    with pytest.raises(InputError, match='stages\\["two"\\]'):
        pit(**keys)


BERM = {"name": "B", "top": 1.0, "base": 4.0, "width": 1.0, "slope": 1.0}
WALL = Setup((Sensor("wall", "wall_deflection", np.arange(11.0)),))


@pytest.mark.parametrize(
    ("site", "stage"),
    [
        ({}, {"wall_stiffness": {"wall": 5.0}}),
        ({"berms": [BERM]}, {"remove": ["B"]}),
        ({"water_table": 1.0}, {"water_table": 12.0, "pit_water": 12.0}),
    ],
)
def test_surveys_on_the_way_do_not_change_where_a_stage_ends(site, stage):
    whole = pit(site, **stage)
    first, second = (
        each.build(WALL).predict({})["wall"][-1]
        for each in (whole, whole.with_states([day(15), day(25)]))
    )
    assert second == pytest.approx(first, abs=0.005 * np.abs(first).max())


def test_an_unknown_of_a_stages_water_holds_on_the_way_too():
    def run(level, values):
        split = pit({"water_table": 1.0}, pit_water=level).with_states([day(20)])
        return split.build(WALL).predict(values)["wall"]

    stated = run(8.0, {})
    assert run(7.5, {"two.pit_water": 8.0}) == pytest.approx(stated, abs=0.005 * stated.max())


def test_a_stage_that_fills_may_have_a_start():
    fills = [{"name": "sand", "unit_weight": 18.0, "E": 3e4, "nu": 0.3}]
    split = pit({"fills": fills}, dig_to=None, fill="sand", fill_to=1.0).with_states([day(20)])
    assert [split.stage_on(day(n)) for n in (8, 20, 31)] == ["one", None, "two"]
