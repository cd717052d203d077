import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from backfem.case.schema import registry
from backfem.core.data.observations import Sensor
from backfem.core.errors import InputError, ModelFailure
from backfem.core.protocols.kinds import Setup
from backfem.models.soil_test.paths import steps_through
from backfem.models.soil_test.schema import Specimen
from backfem.testing import check_model

ELASTIC = {"E": 2e4, "nu": 0.25}
COULOMB = ELASTIC | {"law": "mohr-coulomb", "friction": 30.0}
HARDENING = {"law": "hardening-soil", "E50": 8e3, "Eoed": 5e3, "Eur": 3e4, "friction": 26.0}
DRAINED = {"name": "t", "kind": "triaxial", "cell_pressure": 100.0}
UNDRAINED = DRAINED | {"drained": False}
OEDOMETER = {"name": "t", "kind": "oedometer", "initial_stress": 50.0}


def model(soil, test, rows, *quantities, unit=""):
    table = registry.model_settings({"kind": "soil-test", "soil": soil, "tests": [test]})
    place = Specimen(test="t")
    setup = Setup(
        tuple(Sensor(q, q, np.array(rows), place=place, at_unit=unit) for q in quantities)
    )
    table.check(setup)
    return table.build(setup)


def read(*arguments, **keys):
    return tuple(model(*arguments, **keys).predict({}).values())


def test_a_drained_test_yields_dilates_and_unloads_along_the_rows_of_its_table():
    rows = [0.5, 3.0, 2.5, 2.5, 4.0]
    q, volume = read(
        COULOMB | {"dilation": 30.0}, DRAINED, rows, "deviator_stress", "volumetric_strain"
    )
    assert q == pytest.approx([100, 200, 100, 100, 200])
    assert 100 * volume == pytest.approx([0.25, -3.5, -3.75, -3.75, -5.5])


def test_an_undrained_test_keeps_its_mean_effective_stress_until_it_yields():
    q, water = read(COULOMB, UNDRAINED, [0.2, 5.0], "deviator_stress", "excess_pore_pressure")
    assert q == pytest.approx([3 * 8e3 * 0.002, 1.2 * 100])
    assert water == pytest.approx(q / 3)


def test_normally_consolidated_clay_builds_up_more_pore_pressure_than_overconsolidated():
    quantities = "deviator_stress", "excess_pore_pressure"
    q, water = read(HARDENING, UNDRAINED, [15.0], *quantities)
    old_q, old_water = read(HARDENING, UNDRAINED | {"preconsolidation": 400.0}, [15.0], *quantities)
    assert q / (q + 200 - 2 * water) == pytest.approx(math.sin(math.radians(26)))
    assert old_water == pytest.approx(old_q / 3)
    assert water > 0.5 * q


def test_an_oedometer_loads_and_unloads_without_lateral_strain():
    strain, radial = read(ELASTIC, OEDOMETER, [170.0, 26.0], "axial_strain", "radial_stress")
    assert strain == pytest.approx([120 / 2.4e4, -24 / 2.4e4])
    assert radial == pytest.approx([170 / 3, 26 / 3])


def test_an_overconsolidated_oedometer_rejoins_the_virgin_line_at_its_past_stress():
    rows = [50.0, 200.0, 800.0]
    (old,) = read(HARDENING, OEDOMETER | {"preconsolidation": 200.0}, rows, "axial_strain")
    (virgin,) = read(HARDENING, OEDOMETER, rows, "axial_strain")
    assert old[1] < 0.25 * virgin[1]
    assert old[2] - old[1] == pytest.approx(virgin[2] - virgin[1], rel=0.01)


def test_an_oedometer_unloaded_almost_to_nothing_ends_at_the_passive_limit():
    (radial,) = read(COULOMB, OEDOMETER, [2000.0, 0.5], "radial_stress")
    assert radial[1] == pytest.approx(1.5)


@pytest.mark.parametrize(
    ("test", "quantity", "rows", "unit", "usual"),
    [
        (DRAINED, "deviator_stress", 0.01, "-", 1.0),
        (DRAINED, "deviator_stress", 1.0, "%", 1.0),
        (OEDOMETER, "axial_strain", 0.2, "MPa", 200.0),
    ],
)
def test_the_first_column_may_state_its_unit(test, quantity, rows, unit, usual):
    (found,) = read(ELASTIC, test, [rows], quantity, unit=unit)
    assert found == pytest.approx(read(ELASTIC, test, [usual], quantity)[0])


def test_small_strains_with_no_unit_raise_a_doubt():
    for unit, codes in (("", ["unit-not-stated"]), ("%", [])):
        found = model(ELASTIC, DRAINED, [0.1], "deviator_stress", unit=unit).cautions({})
        assert [each.code for each in found] == codes


@pytest.mark.parametrize(
    ("soil", "test", "quantity", "rows", "unit", "words"),
    [
        (ELASTIC, DRAINED, "excess_pore_pressure", 1.0, "", "says nothing in the drained"),
        (ELASTIC, DRAINED, "deviator_stress", 1.0, "mm", "is its axial strain"),
        (ELASTIC, DRAINED, "deviator_stress", 12.0, "-", "an axial strain is 1200%"),
        (ELASTIC, OEDOMETER, "axial_strain", 0.0, "", "a row is at 0 kPa"),
        (ELASTIC, DRAINED | {"name": "T"}, "deviator_stress", 1.0, "", 'no test named "t"'),
        (ELASTIC, DRAINED | {"kind": "oedometer"}, "axial_strain", 1.0, "", "`initial_stress`"),
        (ELASTIC, DRAINED | {"preconsolidation": 50.0}, "deviator_stress", 1.0, "", "100 kPa or"),
        (HARDENING | {"ocr": 2.0}, DRAINED, "deviator_stress", 1.0, "", "`preconsolidation`"),
    ],
)
def test_bad_input_names_its_cause(soil, test, quantity, rows, unit, words):
    with pytest.raises(InputError, match=words):
        model(soil, test, [rows], quantity, unit=unit)


def test_it_keeps_the_protocol_and_fails_where_the_values_do_not_fit_together():
    built = model(HARDENING, DRAINED | {"preconsolidation": 150.0}, [0.5, 2.0], "deviator_stress")
    check_model(built, {"soil.E50": 8e3, "soil.Eoed": 5e3, "t.preconsolidation": 150.0})
    with pytest.raises(ModelFailure, match="under twice E50"):
        built.predict({"soil.E50": 2e4})


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.lists(st.integers(-50, 50), min_size=1, max_size=20), st.sampled_from([1, 300]))
def test_steps_pass_every_row_in_order_and_are_never_too_long(turns, between):
    rows = np.interp(np.arange(between * len(turns)) / between, range(len(turns)), turns) / 1e3
    ends, positions = steps_through(rows, 1e-4, 5e-3)
    route = np.append(0.0, ends)
    assert np.interp(positions, np.arange(len(route)), route) == pytest.approx(rows, abs=1e-12)
    assert (np.diff(positions) >= 0).all()
    assert (np.abs(np.diff(route)) <= 5e-3 + 1e-12).all()
