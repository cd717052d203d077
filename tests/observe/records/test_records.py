from typing import ClassVar

import numpy as np
import pytest
import record_files as files
from record_files import GAL, TIMES, saved

from backfem.case.loading.readings import load_readings
from backfem.case.schema.tables import CaseTable
from backfem.core.errors import InputError
from backfem.core.protocols.kinds import ModelSettings, Quantity


class Shaken(ModelSettings):
    layout: ClassVar = "record"
    quantities: ClassVar = {"acceleration": Quantity("m/s2")}


def table(times=TIMES, values=GAL, heading="time,a (gal)"):
    return f"{heading}\n" + "".join(f"{t:.4f},{v}\n" for t, v in zip(times, values, strict=True))


@pytest.fixture
def load(tmp_path):
    def loaded(base, top, signal=None, given=None, **keys):
        saved(tmp_path, base, "base")
        saved(tmp_path, files.station_xml(), "station.xml")
        sensor = {"name": "top", "quantity": "acceleration"} | keys
        if top is not None:
            sensor["file"] = saved(tmp_path, top, "top").name
        case = CaseTable(
            format=1,
            model={},
            input={"file": "base"} | (given or {}),
            observations=(sensor,),
            signal=signal or {},
        )
        return load_readings(case, Shaken(), tmp_path)

    return loaded


def top(readings):
    return readings.data.observations[0].readings


def test_records_in_other_formats_and_zones_are_aligned_by_their_stamps(load):
    found = load(
        files.knet("E-W"),
        files.miniseed([("HNE", 50, 150)]),
        station="station.xml",
        unit="gal",
        std=2.0,
    )
    assert np.isnan(top(found)[:50]).all() and np.isnan(top(found)[150:]).all()
    assert np.ptp(top(found)[50:150] - found.excitation.samples[50:150]) < 1e-5
    assert found.data.observations[0].std == pytest.approx(0.02)
    assert {path.name for path in found.files} == {"base", "top", "station.xml"}
    assert len(found.notes) == 3 and not found.warnings


def test_time_columns_align_tables_and_shift_moves_one(load):
    found = load(table(TIMES + 5), table(TIMES + 5.2), shift=0.1)
    np.testing.assert_allclose(top(found)[30:], GAL[:-30] / 100)
    assert np.isnan(top(found)[:30]).all()


@pytest.mark.parametrize("stamped", [False, True])
def test_an_input_that_opens_with_missing_samples_keeps_its_place(load, stamped):
    cells = [str(each) for each in GAL]
    base = "\n".join(["a (gal)", *["NA"] * 7, *cells[7:]])
    if stamped:
        found = load(base, files.esm(), given={"dt": 0.01}, shift=0)
    else:
        found = load(base, "\n".join(["a (gal)", *cells]), given={"dt": 0.01}, dt=0.01)
    np.testing.assert_allclose(top(found), found.excitation.samples, atol=1e-5)


def test_a_record_with_no_stamp_starts_with_the_input_and_says_so(load):
    assert 'Sensor "top": it has no time stamp' in load(files.esm(), files.peer()).warnings[0]
    assert not load(files.esm(), files.peer(), shift=0).warnings


def test_a_slower_sensor_is_resampled_and_limits_the_band(load):
    slow = table(TIMES[::2], GAL[::2])
    found = load(table(), slow, {"band": [0, 20]})
    np.testing.assert_allclose(top(found)[10:-10], GAL[10:-10] / 100, atol=1e-4)
    assert "set a `band` below 25 Hz" in load(table(), slow).warnings[0]
    with pytest.raises(InputError, match='Nyquist frequency of "top"'):
        load(table(), slow, {"band": [0, 30]})


def test_a_sensor_with_no_file_is_only_predicted(load):
    found = load(table(), None)
    assert np.isnan(top(found)).all() and len(top(found)) == 200 and not found.data.fitted


def test_a_velocity_input_is_differentiated(load):
    found = load(
        table(values=np.sin(np.pi * TIMES), heading="t,v (kine)"),
        None,
        given={"quantity": "velocity"},
    )
    np.testing.assert_allclose(found.excitation.velocity, np.sin(np.pi * TIMES) / 100)
    np.testing.assert_allclose(
        found.excitation.samples, np.pi * np.cos(np.pi * TIMES) / 100, atol=2e-5
    )


def test_warnings_about_a_record_name_its_sensor(load):
    broken = np.clip(GAL, -80, 80)
    broken[20:23] = np.nan
    gaps, clipped = load(table(), table(values=broken)).warnings
    assert gaps == 'Sensor "top": it has gaps, at 0.2 s (3 samples).'
    assert clipped.startswith('Sensor "top": it looks clipped')


def test_only_a_short_gap_in_the_input_is_bridged(load):
    holed = GAL.copy()
    holed[150:152] = np.nan
    found = load(table(values=holed), None)
    assert (
        np.isfinite(found.excitation.samples).all()
        and "The input: it has gaps" in found.warnings[0]
    )
    holed[150:170] = np.nan
    with pytest.raises(InputError, match=r"gap from 1.49 to 1.7 s"):
        load(table(values=holed), None)
    assert len(load(table(values=holed), None, {"window": [0, 1]}).excitation.samples) == 150


def test_counts_may_be_calibrated_by_hand(load):
    found = load(files.esm(), files.miniseed(), unit="m/s2", scale=1 / 400_000)
    np.testing.assert_allclose(top(found), (GAL - GAL.mean()) / 100, atol=1e-5)


@pytest.mark.parametrize(
    ("content", "keys", "words"),
    [
        (table(TIMES + 9), {}, r"\(9 to 10.99 s\) and the input \(0 to 1.99 s\) do not overlap"),
        (table(), {"signal": {"band": [1, 60]}}, "Nyquist frequency, 50 Hz"),
        (table(), {"signal": {"band": [8, 1]}}, "smaller one first"),
        (table(), {"signal": {"window": [3, 4]}}, "the input ends at 1.99 s"),
        (table(TIMES + 1), {"signal": {"window": [0, 0.5]}}, "miss the window"),
        (table(), {"column": "b"}, 'no column "b"'),
        (table(), {"column": 1}, "holds no readings"),
        (table(), {"unit": "g"}, 'its unit as "gal"'),
        (table(), {"baseline": "dig"}, "not for a record"),
        (table(), {"station": "station.xml"}, "only miniSEED and SAC"),
        (table(heading="time,a (1e-3 g)"), {"unit": "g"}, 'its unit as "1e-3 g"'),
        (table(heading="time,a"), {}, "unit of the readings is not given"),
        (table(heading="time,a (cm/s)"), {}, "not the unit of an acceleration"),
        (table(heading="time,a (counts)"), {"unit": "g"}, "no sensitivity"),
        ("a (g)\n1\n2\n3\n", {}, "time step is not given"),
        ("1 5 2\n7 2 4\n3 3 9\n", {"dt": 0.01, "unit": "g"}, "channels, or one wrapped record"),
        (files.peer(), {"dt": 0.02}, "but `dt` is 0.02"),
        (files.jma(), {}, "Set `column`"),
        (files.miniseed, {}, "no sensitivity"),
        (files.sac, {}, "no unit or sensitivity"),
        (lambda: files.sac(stats={"sac": {"idep": 8}}), {}, "implies nm/s2"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 40 else "",
)
def test_bad_input_is_refused_with_its_cause(load, content, keys, words):
    with pytest.raises(InputError, match=words):
        load(table(), content() if callable(content) else content, **keys)


def test_sensors_need_an_input_unless_the_shaking_is_taken_as_random(tmp_path):
    saved(tmp_path, table())
    keys = {"observations": ({"name": "a", "quantity": "acceleration", "file": "data"},)}
    with pytest.raises(InputError, match="no excitation"):
        load_readings(CaseTable(format=1, model={}, **keys), Shaken(), tmp_path)
    case = CaseTable(format=1, model={}, estimator={"spectral_density": 1.0}, **keys)
    found = load_readings(case, Shaken(), tmp_path)
    assert (found.excitation, found.data.dt) == (None, 0.01)
    np.testing.assert_allclose(top(found), GAL / 100)


def test_a_record_that_is_only_headings_is_called_so(load):
    with pytest.raises(InputError, match="no rows below its headings"):
        load(table(), "time,a (gal)\n")


@pytest.mark.parametrize("heading", ["time", "time.1", "roof time", "t2 (s)"])
def test_records_side_by_side_keep_their_own_times(load, heading):
    left = table().splitlines()
    right = table(TIMES[:150] + 0.3, GAL[:150], f"{heading},top (gal)").splitlines()
    both = "".join(f"{a},{b}\n" for a, b in zip(left, right + [","] * 50, strict=True))
    found = load(both, both, given={"column": "a"})
    np.testing.assert_allclose(top(found)[30:180], GAL[:150] / 100)
    assert np.isnan(top(found)[:30]).all() and len(top(found)) == 200


@pytest.mark.parametrize(
    "titles", ["Time unit: ms\nUnit: gal\ntime", "Units: gal\ntime (milliseconds)"]
)
def test_times_and_readings_each_have_their_own_unit(load, titles):
    found = load(table(), table(TIMES * 1000, heading=f"{titles},a"))
    np.testing.assert_allclose(top(found), GAL / 100)
