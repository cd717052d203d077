import json
from functools import partial

import numpy as np
import pytest
import record_files as files
from hypothesis import given, settings
from hypothesis import strategies as st
from record_files import DT, GAL, START, saved

from backfem.core.errors import InputError
from backfem.io import limits
from backfem.io.dates import shown
from backfem.io.describe import describe
from backfem.io.files import read_file
from backfem.io.records.station import calibrated, read_station
from backfem.io.units import scale_to

CENTRED = GAL - GAL.mean()
FORMATS = {
    "PEER": (files.peer, "PEER AT2", GAL, None),
    "old PEER": (lambda: files.peer("  200    0.0100    NPTS, DT"), "PEER AT2", GAL, None),
    "K-NET": (files.knet, "K-NET", CENTRED, START),
    "JMA": (files.jma, "JMA CSV", GAL, START),
    "SMC": (files.smc, "USGS SMC", GAL, START),
    "precise SMC": (lambda: files.smc(precise=True), "USGS SMC", GAL, START),
    "CSMIP": (files.csmip, "CSMIP V2", GAL, START),
    "COSMOS": (files.cosmos, "COSMOS", GAL, START),
    "COSMOS counts": (lambda: files.cosmos(counts=True), "COSMOS", CENTRED, START),
    "ESM": (files.esm, "ESM", GAL, START),
    "AFAD": (files.afad, "ESM", GAL, START),
    "GeoNet": (files.geonet, "GeoNet V2A", GAL, START),
    "padded GeoNet": (lambda: files.geonet(prepended=50), "GeoNet V2A", GAL, START),
    "V1 in pairs": (files.paired_v1, "CSMIP V1", GAL, START),
    "wrapped": (files.wrapped, "wrapped text", GAL, None),
}


@pytest.mark.parametrize("name", FORMATS)
@pytest.mark.parametrize("ending", [b"\n", b"\r\n"])
def test_each_text_format_gives_the_samples_step_and_start(tmp_path, name, ending):
    write, kind, gal, start = FORMATS[name]
    content = saved(tmp_path, write()).read_bytes().replace(b"\n", ending)
    recording = read_file(saved(tmp_path, content))
    channel = recording.channel(1)
    assert (recording.format, channel.dt, channel.start) == (kind, DT, start)
    assert not recording.warnings + channel.warnings
    np.testing.assert_allclose(channel.samples * scale_to(channel.unit, "gal"), gal, atol=0.006)


def test_numbers_that_run_together_are_parted_by_their_signs(tmp_path):
    text = files.peer(form="13.6E")
    assert "E-02-" in text
    np.testing.assert_allclose(
        read_file(saved(tmp_path, text)).channel(1).samples, GAL / files.G, atol=1e-7
    )


def test_a_kik_net_direction_tells_the_borehole_from_the_surface(tmp_path):
    assert read_file(saved(tmp_path, files.knet("4"))).channel(None).name == "NS2"


def test_a_file_with_several_channels_needs_one_chosen(tmp_path):
    recording = read_file(saved(tmp_path, files.csmip()))
    with pytest.raises(InputError, match=r"chan 1: 360 deg.*chan 2: Up.*Set `column`"):
        recording.channel(None)
    with pytest.raises(InputError, match="no channel"):
        recording.channel(3)
    assert recording.channel("up") is recording.channel(2) is recording.channel("Chan 2")


@pytest.mark.parametrize("name", [name for name in FORMATS if name != "JMA"])
def test_a_truncated_file_is_refused(tmp_path, name):
    lines = FORMATS[name][0]().split("\n")
    cut = lines[:20] if name == "CSMIP" else lines[: -45 if "GeoNet" in name else -8]
    with pytest.raises(InputError, match="truncated"):
        read_file(saved(tmp_path, "\n".join(cut)))


def test_a_file_that_ends_between_two_channels_or_within_a_row_is_reported(tmp_path):
    assert "truncated" in read_file(saved(tmp_path, files.csmip()[:-200])).warnings[0]
    assert "truncated" in read_file(saved(tmp_path, files.jma()[:-12])).warnings[0]


def test_a_count_that_is_one_off_is_a_warning(tmp_path):
    found = describe(saved(tmp_path, files.wrapped().replace("200 points", "199 points")))
    assert found["channels"][0]["samples"] == 200
    assert found["warnings"] == ["The header gives 199 samples, and the file holds 200."]


def test_a_number_cut_in_two_at_the_end_is_not_taken_for_a_sample(tmp_path):
    with pytest.raises(InputError, match="line"):
        read_file(saved(tmp_path, files.smc()[:-4]))


def test_wrapped_text_with_no_header_is_told_from_columns_by_how_it_runs_on(tmp_path):
    found = read_file(saved(tmp_path, files.wrap(GAL, "10.4f", 8)))
    np.testing.assert_allclose(found.channel(None).samples, GAL)
    channels = np.outer(GAL, [1, 0.5, -0.7, 0.2]).ravel()
    assert len(read_file(saved(tmp_path, files.wrap(channels, "10.4f", 4))).columns) == 4
    cut = read_file(saved(tmp_path, files.wrap(channels[:-1], "10.4f", 4)))
    assert "truncated" in cut.warnings[0]


def test_miniseed_counts_are_calibrated_by_the_station(tmp_path):
    counts = read_file(saved(tmp_path, files.miniseed())).channel("HNE")
    channel = calibrated(counts, read_station(saved(tmp_path, files.station_xml())))
    assert (counts.unit, channel.unit, channel.dt, channel.start) == ("counts", "m/s2", DT, START)
    np.testing.assert_allclose(channel.samples, CENTRED / 100, atol=3e-6)


def test_a_sensitivity_from_another_time_is_not_used(tmp_path):
    counts = read_file(saved(tmp_path, files.miniseed())).channel(None)
    later = read_station(saved(tmp_path, files.station_xml(since="2022-01-01T00:00:00")))
    with pytest.raises(InputError, match=r"no sensitivity for .XX.ABC.00.HNE. at 2021-02-13"):
        calibrated(counts, later)


def test_a_gap_in_miniseed_stays_a_gap(tmp_path):
    path = saved(tmp_path, files.miniseed([("HNE", 0, 80), ("HNE", 100, 200)]))
    assert np.flatnonzero(np.isnan(read_file(path).channel(1).samples)).tolist() == [
        *range(80, 100)
    ]
    assert "gaps, at 0.8 s (20 samples)" in describe(path)["warnings"][0]


def test_truncated_miniseed_is_reported(tmp_path):
    assert "truncated" in read_file(saved(tmp_path, files.miniseed()[:-100])).warnings[0]


@pytest.mark.parametrize("order", "<>")
def test_sac_is_read_in_either_byte_order(tmp_path, order):
    path = saved(tmp_path, files.sac(byteorder=order))
    channel = read_file(path).channel(None)
    assert (channel.unit, channel.start) == ("", START)
    assert channel.dt == pytest.approx(DT, rel=1e-9)
    assert describe(path, unit="gal")["channels"][0]["peak"] == pytest.approx(abs(GAL).max() / 100)


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (b"", "empty"),
        (b"\xd0\xcf\x11\xe0 old", "damaged or locked"),
        (b'{"readings": []}', "unknown format: it is JSON"),
        (b"Agency\n1 2 3 4 5 6\n1.5 2.5\nComponent L\n" * 9, "unknown format"),
        (b"\x1f\x8b\x08", "Unpack"),
        (b"<!DOCTYPE html><p>404", "download failed"),
        (bytes(range(256)), "binary"),
        (b"PK\3\4 and no more", "damaged"),
        (b"just words\n", "no column of numbers"),
    ],
)
def test_other_files_are_named_for_what_they_are(tmp_path, content, words):
    with pytest.raises(InputError, match=words) as raised:
        describe(saved(tmp_path, content))
    assert raised.value.file == tmp_path / "data"


@pytest.mark.parametrize(
    ("limit", "write"),
    [
        ("MOST_FILE_BYTES", files.peer),
        ("MOST_SAMPLES", files.peer),
        ("MOST_SAMPLES", files.miniseed),
        ("MOST_SAMPLES", lambda: "time,a\n0,1\n1,2\n2,3\n500,4\n"),
        ("MOST_ROWS", lambda: "a\n" + "1\n" * 200),
        ("MOST_COLUMNS", lambda: "1," * 200),
        ("MOST_CELLS", lambda: "1,2,3\n" * 50),
        ("MOST_UNPACKED_BYTES", lambda: files.workbook(a=[[1]])),
    ],
)
def test_a_file_past_a_limit_is_refused(tmp_path, monkeypatch, limit, write):
    monkeypatch.setattr(limits, limit, 100)
    with pytest.raises(InputError, match="the limit is 100"):
        describe(saved(tmp_path, write()))


ROWS = [["time", "acc (gal)"], *zip(files.TIMES[:40], GAL, strict=False)]
WRITERS = {name: each[0] for name, each in FORMATS.items()} | {
    "CWB": files.cwb,
    "LabVIEW": lambda: files.labview(segments=2),
    "RPP": lambda: files.rpp("14 Mar 2025", [0.01] * 9),
    "AGS4": lambda: files.ags([("I1", z, "2025-03-14", "DSPA", z / 2, "mm") for z in range(9)]),
    "miniSEED": files.miniseed,
    "SAC": files.sac,
    "xlsx": lambda: files.workbook(record=ROWS),
    "CSV": lambda: "".join(f"{time},{value}\n" for time, value in ROWS),
    "text": lambda: "".join(f'{time} "{value}"\n' for time, value in ROWS),
}
JUNK = [b"", b"\n", b'"', b",", b" ", b"-", b"0", b"9" * 30, b"e999", b"nan", b"\xff", b"\0", b":"]
DAMAGE = st.tuples(st.floats(0, 1), st.integers(0, 40) | st.just(10**6), st.sampled_from(JUNK))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", WRITERS)
def test_a_damaged_file_is_read_or_refused_with_a_mend(tmp_path, name):
    whole = saved(tmp_path, WRITERS[name]()).read_bytes()

    @settings(max_examples=20)
    @given(st.lists(DAMAGE, min_size=1, max_size=3))
    def check(damages):
        content = whole
        for share, length, junk in damages:
            at = int(share**3 * len(content))
            content = content[:at] + junk + content[at + length :]
        try:
            assert json.dumps(describe(saved(tmp_path, content)), allow_nan=False)
        except InputError as error:
            assert error.file and error.mend

    check()


def rows(form):
    return "".join(form.format(t=t, a=a) + "\n" for t, a in zip(files.TIMES, GAL, strict=True))


EXPORTS = {
    "logger": '"TOA5","hut"\n"TIMESTAMP","a"\n"TS","gal"\n"","Smp"\n'
    + rows('"2024-01-05 10:00:{t:05.2f}",{a}'),
    "stamps with a space": "time a(gal)\n" + rows("2024-01-05 10:00:{t:05.2f} {a}"),
    "spaced headings over tabs": "Some site\nTime[s] Accel[gal]\n" + rows("{t:.2f}\t{a}"),
    "count and step": "# Unit: gal\n200\t0.01\n" + rows("{t:.2f}\t{a}"),
    "count and step over one column": "Unit: gal\nNPTS, DT\n200, 0.01\n" + rows("{a}"),
    "count and step with commas": "Unit: gal\n200;0,01\n" + rows("{t:.2f};{a}").replace(".", ","),
    "German": "Zeit (s);a (gal)\n" + rows("{t:.2f};{a}"),
    "Turkish titles": "NUMBER OF DATA : 200\nSAMPLING INTERVAL (sec): 0.01\n"
    "RAW PGA VALUES (gal) : (N-S) 120.0\nN-S\n" + rows("{a}"),
    "titles only": "Units: gal\nEl Centro\n" + rows("{t:.2f} {a}"),
    "one column": "Sampling rate: 100 Hz\nUnit: gal\n" + rows("{a}"),
    "a vertical component": "t,Z (gal)\n" + rows("{t:.2f},{a}"),
    "pairs": "Units: gal\n" + files.wrap(np.column_stack([files.TIMES, GAL]).ravel(), "10.3f", 6),
    "wrapped with commas": "200 points, dt=0.01, unit gal\n"
    + "".join(",".join(map(str, line)) + "\n" for line in GAL.reshape(-1, 8)),
}


@pytest.mark.parametrize("name", EXPORTS)
def test_records_as_other_programs_export_them_are_understood(tmp_path, name):
    (found,) = describe(saved(tmp_path, EXPORTS[name]))["channels"]
    assert (found["samples"], found["dt"], found["unit"]) == (200, DT, "m/s2")
    assert found["peak"] == pytest.approx(abs(GAL).max() / 100)


STAMPED = {
    "CWB": files.cwb,
    **{f"LabVIEW {each}": partial(files.labview, each) for each in ("No", "One", "Multi")},
    "LabVIEW in segments, with commas": partial(files.labview, segments=3, mark=","),
    "a title": lambda: "Start time: 13 Feb 2021 15:07:50 CET\ntime,a (gal)\n" + rows("{t:.2f},{a}"),
    "a date and a time": lambda: (
        "Date: 2021-02-13\nTime: 14:07:50\ndt = 10 ms\na (gal)\n" + rows("{a}")
    ),
    "stamps beside elapsed times": lambda: (
        "time,stamp,a (gal)\n"
        + "".join(
            f"{t + 7:.2f},2021-02-13 14:07:{50 + t:05.2f},{a}\n"
            for t, a in zip(files.TIMES, GAL, strict=True)
        )
    ),
}


@pytest.mark.parametrize("name", STAMPED)
def test_a_start_that_a_table_states_is_kept(tmp_path, name):
    found = describe(saved(tmp_path, STAMPED[name]()))
    first = found["channels"][0]
    assert (first["samples"], first["dt"], first["start"]) == (200, DT, shown(START))
    assert first["peak"] == pytest.approx(abs(GAL).max() / 100)
    assert not found["warnings"]


def test_labview_segments_that_do_not_join_are_refused(tmp_path):
    with pytest.raises(InputError, match="do not follow on"):
        read_file(saved(tmp_path, files.labview(segments=2).replace("X0\t1.0\t1.0", "X0\t9\t9")))


def test_a_rounded_labview_step_is_restored_and_owned_up_to(tmp_path):
    found = describe(saved(tmp_path, files.labview().replace("0.010000", "0.000977")))
    assert found["channels"][0]["dt"] == 1 / 1024
    assert "rounded" in found["warnings"][0]


@pytest.mark.parametrize("second", ['"TS","Deg C"\n"","Min"', '"TS","min"\n"","Smp"'])
def test_a_loggers_stamps_outrank_a_rising_column_in_minutes(tmp_path, second):
    body = "".join(f'"2025-03-04 0{hour}:00:00",{hour * 1.5}\n' for hour in range(6))
    (found,) = describe(saved(tmp_path, f'"TOA5","a"\n"TIMESTAMP","Air"\n{second}\n{body}'))[
        "channels"
    ]
    assert (found["name"], found["dt"]) == ("Air", 3600)


def test_a_spreadsheets_days_do_not_pass_for_seconds_in_silence(tmp_path):
    text = "timestamp,a\n" + "".join(f"{45720 + hour / 24},{hour % 3}\n" for hour in range(9))
    assert "days" in describe(saved(tmp_path, text))["warnings"][0]
    assert describe(saved(tmp_path, text.replace("timestamp", "time (days)")))["channels"][0][
        "dt"
    ] == pytest.approx(3600)


def test_a_first_row_of_depths_is_no_count_and_step(tmp_path):
    text = "".join(f"{12 - row},{0.5 / (row + 1)}\n" for row in range(13))
    assert describe(saved(tmp_path, text))["channels"][0]["samples"] == 13


def test_a_table_with_fewer_rows_than_its_title_counts_is_reported(tmp_path):
    found = describe(saved(tmp_path, "300 0.01\n" + rows("{t:.2f} {a}")))
    assert "truncated" in found["warnings"][0]


def test_directions_are_read_from_the_names_of_channels(tmp_path):
    channels = read_file(saved(tmp_path, files.geonet())).channels
    assert [(each.azimuth, each.dip) for each in channels] == [(196, 0), (286, 0), (None, -90)]


def test_a_number_that_is_both_a_recorders_and_a_stations_channel_is_refused(tmp_path):
    text = files.csmip().replace("360 Deg\n", "360 Deg (Sta Chn: 2)\n")
    recording = read_file(saved(tmp_path, text.replace(" Up\n", " Up (Sta Chn: 3)\n")))
    assert recording.channel("sta chn 2") is recording.channel("chan 1") is recording.channel(1)
    with pytest.raises(InputError, match="could be meant"):
        recording.channel("chan 2")


def test_counts_of_velocity_are_not_made_an_acceleration(tmp_path):
    text = files.cosmos(counts=True).replace("(10I8)\n    -999    -999", "(10I8)\n       0       2")
    assert describe(saved(tmp_path, text))["channels"][0]["unit"] == "counts"
    with pytest.raises(InputError, match="a velocity"):
        describe(saved(tmp_path, text), unit="g")


@pytest.mark.parametrize("step", [1 / 1024, 1 / 3000, 0.004, 2.5])
def test_the_step_of_sac_is_not_rounded_to_microseconds(tmp_path, step):
    assert read_file(saved(tmp_path, files.sac(stats={"delta": step}))).channel(1).dt == step


@pytest.mark.parametrize("order", "<>")
def test_sac_of_version_7_takes_its_times_from_its_footer(tmp_path, order):
    content = bytearray(files.sac(byteorder=order))
    content[304:308] = np.array(7, f"{order}i4").tobytes()
    footer = np.array([0.0100000312, 0.125, *[-12345] * 20], f"{order}f8").tobytes()
    channel = read_file(saved(tmp_path, bytes(content) + footer)).channel(1)
    assert (channel.dt, channel.start, len(channel.samples)) == (0.0100000312, START + 0.125, 200)


def test_the_quantity_in_a_sac_header_holds(tmp_path):
    path = saved(tmp_path, files.sac(stats={"sac": {"idep": 7}}))
    assert describe(path, unit="cm/s")["channels"][0]["unit"] == "m/s"
    with pytest.raises(InputError, match="a velocity"):
        describe(path, unit="m/s2")
