from dataclasses import replace

import pytest
from building_twins import BILINEAR, BOUC_WEN, LINEAR, building, setup_for
from pydantic import ValidationError

from backfem.core.errors import InputError
from backfem.models.building.settings import BuildingSettings


@pytest.mark.parametrize(
    ("storey", "cause"),
    [
        (LINEAR | {"mass": 0.0}, "greater than 0"),
        (LINEAR | {"damping": -1.0}, "greater than or equal to 0"),
        (LINEAR | {"law": "bilinear", "alpha": 0.1}, "Add yield_drift"),
        (LINEAR | {"law": "bouc-wen", "alpha": 0.1, "beta": 1.0}, "Add gamma, n"),
        (LINEAR | {"alpha": 0.1}, "linear storey has no alpha"),
        (BILINEAR | {"delta_A": 0.1}, "bilinear storey has no delta_A"),
        (BOUC_WEN | {"n": 0.5}, "greater than or equal to 1"),
    ],
)
def test_a_bad_storey_is_refused_with_the_cause(storey, cause):
    with pytest.raises(ValidationError, match=cause):
        building(storey)


def test_a_building_needs_a_storey():
    with pytest.raises(ValidationError, match="no storeys"):
        building()


def test_two_storeys_cannot_share_a_name():
    with pytest.raises(ValidationError, match="Two storeys"):
        BuildingSettings(storeys=[LINEAR | {"name": "1F"}] * 2)


def test_a_sensor_or_force_on_an_unknown_storey_is_refused():
    settings = building(LINEAR)
    with pytest.raises(InputError, match='no storey named "2F"'):
        settings.check(setup_for(building(LINEAR, LINEAR)))
    with pytest.raises(InputError, match=r'input\.storey.*"roof"'):
        settings.check(setup_for(settings, forced="roof"))


def test_an_outcrop_motion_is_refused():
    settings = building(LINEAR)
    setup = setup_for(settings)
    with pytest.raises(InputError, match="outcrop"):
        settings.check(replace(setup, excitation=replace(setup.excitation, motion="outcrop")))


def test_a_yielding_building_far_too_stiff_for_its_record_suggests_the_units():
    settings = building(BOUC_WEN | {"stiffness": 1e12})
    with pytest.raises(InputError, match="t, kN and m"):
        settings.check(setup_for(settings))
