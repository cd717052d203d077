import io
from typing import ClassVar

import numpy as np
import pytest
from obspy import Stream, Trace, UTCDateTime
from obspy.core.inventory import Channel, Inventory, Network, Response, Station
from record_files import DT, START, saved
from scipy import signal

from backfem.case.loading.readings import load_readings
from backfem.case.schema.tables import CaseTable
from backfem.core.errors import InputError
from backfem.core.protocols.kinds import ModelSettings, Quantity

TIMES = np.arange(1000) * DT
ENVELOPE = np.sin(np.pi * TIMES / 10) ** 4
NORTH, EAST = ENVELOPE * np.sin(2 * np.pi * 2 * TIMES), ENVELOPE * np.cos(2 * np.pi * 3.1 * TIMES)
GAIN = 1e6


class Shaken(ModelSettings):
    layout: ClassVar = "record"
    quantities: ClassVar = {"acceleration": Quantity("m/s2")}


def load_case(folder, given, sensor):
    case = CaseTable(format=1, model={}, input=given, observations=(sensor,))
    return load_readings(case, Shaken(), folder)


def towards(azimuth):
    return NORTH * np.cos(np.radians(azimuth)) + EAST * np.sin(np.radians(azimuth))


def epoch(code, azimuth=0, gain=GAIN, poles=(), unit="M/S**2", **dates):
    response = Response.from_paz([0j] * len(poles), list(poles), gain, 20.0, unit, "COUNTS", 20.0)
    response.instrument_sensitivity.value = gain
    location, name = code.split(".")
    return Channel(name, location, 0, 0, 0, 0, azimuth=azimuth, dip=0, response=response, **dates)


@pytest.fixture
def load(tmp_path):
    def loaded(counts, epochs, given=None, **keys):
        stream, file = Stream(), io.BytesIO()
        for code, samples in counts.items():
            stats = dict(zip(("location", "channel"), code.split("."), strict=True))
            stats |= {"network": "XX", "station": "A", "delta": DT, "starttime": UTCDateTime(START)}
            stream.append(Trace(np.round(samples).astype(np.int32), stats))
        stream.write(file, format="MSEED")
        saved(tmp_path, file.getvalue())
        network = Network("XX", [Station("A", 0, 0, 0, channels=epochs)])
        Inventory([network]).write(str(tmp_path / "station.xml"), format="STATIONXML")
        source, (base, top, *_) = {"file": "data", "station": "station.xml"}, counts
        sensor = source | {"name": "top", "quantity": "acceleration", "column": top} | keys
        found = load_case(tmp_path, source | {"column": base} | (given or {}), sensor)
        return found, found.data.observations[0].readings

    return loaded


@pytest.mark.parametrize(("first", "second"), [(40, 130), (200, 110), (90, 0), (10, 85)])
def test_two_horizontals_are_rotated_to_the_azimuth_of_the_input(load, first, second):
    azimuths = {"10.HN1": 25, "00.HN1": first, "00.HN2": second}
    counts = {code: GAIN * towards(each) for code, each in azimuths.items()}
    found, top = load(counts, [epoch(*each) for each in azimuths.items()])
    np.testing.assert_allclose(top, towards(25), atol=1e-4)
    assert [(each.code, each.severity) for each in found.warnings] == [("direction", "note")]


@pytest.mark.parametrize(("own", "given", "sign"), [(1, 1, 1), (-1, 1, 1), (1, -1, -1)])
def test_a_reversed_sensor_is_turned_unless_a_scale_has_settled_the_sign(load, own, given, sign):
    counts = {"10.HNN": GAIN * NORTH, "00.HNN": -GAIN * NORTH}
    _, top = load(
        counts, [epoch("10.HNN"), epoch("00.HNN", 180)], {"scale": float(given)}, scale=float(own)
    )
    np.testing.assert_allclose(top, sign * NORTH, atol=1e-4)


def test_a_lone_channel_of_another_azimuth_is_a_doubt(load):
    counts = {"10.HN1": GAIN * NORTH, "00.HN1": GAIN * towards(40)}
    found, top = load(counts, [epoch("10.HN1"), epoch("00.HN1", 40)])
    np.testing.assert_allclose(top, towards(40), atol=1e-4)
    assert ("direction", "doubt") in [(each.code, each.severity) for each in found.warnings]


def test_each_epoch_calibrates_its_own_samples(load):
    change = UTCDateTime(START + 5)
    counts = {"10.HNN": GAIN * NORTH, "00.HNN": GAIN * NORTH * np.where(TIMES < 5, 1, 2)}
    epochs = [epoch("10.HNN"), epoch("00.HNN", end_date=change)]
    _, top = load(counts, [*epochs, epoch("00.HNN", gain=2 * GAIN, start_date=change)])
    np.testing.assert_allclose(top, NORTH, atol=0.02)
    with pytest.raises(InputError, match=r"no sensitivity .* 14:07:55"):
        load(counts, epochs)


@pytest.mark.parametrize("polarity", [1, -1])
def test_a_geophones_response_is_removed(load, polarity):
    corner = 2 * np.pi * 4.5
    poles = np.roots([1, 1.4 * corner, corner**2])
    fine = np.arange(10_000) * DT / 10
    _, volts, _ = signal.lsim(([1, 0, 0], np.poly(poles)), signal.resample(NORTH, 10_000), fine)
    counts = {"10.EHN": polarity * GAIN * volts[::10], "00.HNN": GAIN * EAST}
    epochs = [epoch("10.EHN", 0, polarity * GAIN, poles, "M/S"), epoch("00.HNN")]
    found, _ = load(counts, epochs, {"quantity": "velocity"})
    np.testing.assert_allclose(found.excitation.velocity, NORTH, atol=0.01)


def test_an_accelerometer_that_only_delays_a_little_is_left_alone(load):
    flat = epoch("00.HNN")
    flat.response.response_stages[0].poles = [-980 + 1000j, -980 - 1000j]
    found, top = load({"10.HNN": GAIN * EAST, "00.HNN": GAIN * NORTH}, [epoch("10.HNN"), flat])
    np.testing.assert_allclose(top, NORTH, atol=1e-5)
    assert not found.warnings


def table(title):
    return f"{title}\ntime,a (gal)\n" + "".join(
        f"{t:.2f},{a}\n" for t, a in zip(TIMES, NORTH, strict=True)
    )


@pytest.mark.parametrize(
    ("base", "top", "outcome"),
    [
        ("Start: 2021-02-13 14:07:50", "Start: 2021-02-13 23:07:50.5 JST", 50),
        ("Start: 14:07:50", "Start: 14:07:50", 0),
        ("Start: 14:07:50", "Start: 14:07:50.5", "refused"),
        ("Start: 2021-02-13 14:07:50", "Start: 14:07:50.5", "refused"),
        ("Start: 14:07:50", "Roof", "warned"),
    ],
)
def test_records_that_seem_to_state_times_never_start_together_in_silence(
    tmp_path, base, top, outcome
):
    saved(tmp_path, table(base), "base")
    saved(tmp_path, table(top), "top")
    sensor = {"name": "top", "quantity": "acceleration", "file": "top"}
    if outcome == "refused":
        with pytest.raises(InputError, match="`shift`"):
            load_case(tmp_path, {"file": "base"}, sensor)
        sensor, outcome = sensor | {"shift": 0.5}, 50
    found = load_case(tmp_path, {"file": "base"}, sensor)
    assert ("unaligned" in [each.code for each in found.warnings]) == (outcome == "warned")
    assert np.isnan(found.data.observations[0].readings).sum() == (
        0 if outcome == "warned" else outcome
    )
