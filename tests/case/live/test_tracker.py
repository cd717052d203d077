import csv
import gc
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import backfem
from backfem.case.live.tracker import track_rows
from backfem.case.load import load_case
from backfem.case.run import problem_of
from backfem.execution.runner import Runner

pytestmark = pytest.mark.slow

SHIPPED = Path(__file__).parents[3] / "cases" / "sudden-damage"
LINES = (SHIPPED / "records.csv").read_text().splitlines()
ROWS = [{key: float(cell) for key, cell in row.items()} for row in csv.DictReader(LINES)]


def write_case(folder, records=True, estimator='kind = "window-least-squares"'):
    text = (SHIPPED / "case.toml").read_text()
    head, tail = text[: text.index("[estimator]")], text[text.index("[input]") :]
    text = f"{head}[estimator]\n{estimator}\n{tail}"
    if not records:
        text = text.replace('file = "records.csv"', "dt = 0.01", 1).replace(
            'file = "records.csv"', ""
        )
    (folder / "case.toml").write_text(text)
    (folder / "records.csv").write_text("\n".join(LINES))
    return folder


@pytest.fixture(scope="module")
def case(tmp_path_factory):
    return write_case(tmp_path_factory.mktemp("recorded"))


@pytest.fixture(scope="module")
def bare(tmp_path_factory):
    return write_case(tmp_path_factory.mktemp("bare"), records=False)


def streamed(case, lines):
    faults = []
    return list(csv.DictReader(track_rows(case, lines, faults.append))), faults


def test_live_rows_give_the_estimates_of_a_run(case):
    loaded = load_case(case)
    problem = problem_of(loaded)
    run = loaded.file.estimator.estimate(problem, Runner(problem.model))
    rows, faults = streamed(case, LINES)
    assert not faults
    assert [float(row["1F.stiffness"]) for row in rows] == pytest.approx(run.history.values[:, 0])
    found = [(float(row["time"]), row["changes"]) for row in rows if row["changes"]]
    assert found == [(pytest.approx(each.time), each.parameter) for each in run.changes] != []


def test_each_estimate_is_out_before_the_next_row_is_read(case):
    lines = iter(LINES)
    out = track_rows(case, lines, print)
    assert next(out).startswith("time,1F.stiffness,1F.damping,1F.stiffness low")
    next(out)
    assert next(lines) == LINES[2]


def test_with_no_records_the_noise_is_learnt_on_the_way(bare):
    tracker = backfem.track(bare)
    steps = [tracker.step(row) for row in ROWS]
    assert steps[0].status == {"1F": "no data"}
    assert steps[490].values["1F.stiffness"] == pytest.approx(14000, rel=0.02)
    assert steps[-1].low["1F.stiffness"] < 11200 < steps[-1].high["1F.stiffness"] < 11500
    (found,) = [step.time for step in steps if "1F.stiffness" in step.changes]
    assert 5 < found < 5.5


def test_memory_does_not_grow(case):
    tracker = backfem.track(case)
    tracker.step(ROWS[0])
    tracemalloc.start()
    for row in ROWS[:1000]:
        tracker.step(row)
    gc.collect()
    held = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert held < 8 * 1000


@pytest.mark.parametrize(
    ("broken", "words"),
    [
        ("garbage", "has 1"),
        ("3,1,2,3,4,5", "has 6"),
        ("3,0,abc,0,0", '"abc" is not a usable number'),
        ("3,0,inf,0,0", "not a usable number"),
        ("#N/A,0,0,0,0", "not a time"),
        (LINES[300], "repeats the time"),
    ],
)
def test_a_broken_row_is_reported_and_skipped(case, broken, words):
    rows, faults = streamed(case, [*LINES[:301], broken, *LINES[301:400]])
    assert len(faults) == 1 and "Line 302" in faults[0] and words in faults[0]
    assert len(rows) == 399
    assert float(rows[-1]["1F.stiffness"]) == pytest.approx(14000, rel=0.02)


def test_a_missing_reading_holds_the_estimate(case):
    rows, faults = streamed(case, [*LINES[:301], "3,0,,0,0", "3.01,0,NaN,0,0"])
    assert faults == ["Line 302: a reading is missing."]
    assert rows[-1]["1F status"] == "no data"
    assert rows[-1]["1F.stiffness"] == rows[-3]["1F.stiffness"]


def test_a_gap_or_another_rate_is_reported(case):
    assert "is 10 x 0.01 s later" in streamed(case, LINES[:20] + LINES[30:40])[1][0]
    slow = [f"{0.011 * k},0,0,0,0" for k in range(20)]
    assert "time step is not the case's" in streamed(case, [LINES[0], *slow])[1][0]


def test_columns_may_come_in_any_order_and_style(case):
    def restyled(line):
        return ";".join(reversed(line.split(","))).replace(".", ",") + "\r\n"

    header = "\ufeffAcceleration (m/s2);VELOCITY;displacement [m];ground;time (s)"
    lines = ["# from the logger", header, "", *map(restyled, LINES[1:200])]
    assert streamed(case, lines) == streamed(case, LINES[:200])


@pytest.mark.parametrize(
    ("lines", "words"),
    [
        ([], "no rows"),
        (LINES[1:], "names the columns"),
        (["ground,displacment,velocity,acceleration"], 'mean "displacment"'),
        (["ground,displacement (mm),velocity,acceleration"], "mm"),
        (["ground,ground,displacement,velocity,acceleration"], "two columns"),
    ],
)
def test_a_bad_header_is_refused(bare, lines, words):
    with pytest.raises(backfem.InputError, match=words):
        streamed(bare, lines)


@given(st.lists(st.text('0123456789,,,,.-e"\n\x00x', max_size=16), max_size=8))
def test_no_text_ends_a_stream(bare, lines):
    rows, faults = streamed(bare, [LINES[0], *lines, "1e99,0,0,0,0", "0,0,0,0,0"])
    assert rows and len(faults) <= 2 * len(lines) + 2


def test_a_bad_sample_in_python_leaves_the_tracker_as_it_was(case):
    tracker = backfem.track(case)
    with pytest.raises(backfem.InputError, match="velocity"):
        tracker.step(ROWS[0] | {"velocity": np.inf})
    tracker.skip(3)
    step = tracker.step(ROWS[3] | {"velocity": None})
    assert step.time == pytest.approx(0.03) and step.status == {"1F": "no data"}


def test_an_estimator_that_cannot_step_is_refused(tmp_path):
    with pytest.raises(backfem.InputError, match="cannot follow"):
        backfem.track(write_case(tmp_path, estimator='kind = "ek-wli"'))


def test_what_a_run_would_warn_of_is_said_before_the_first_row(tmp_path):
    lines = [*LINES[:300], *LINES[302:]]
    (write_case(tmp_path) / "records.csv").write_text("\n".join(lines))
    _, faults = streamed(tmp_path, LINES[:3])
    assert any(each.startswith("Warning: The input: it has gaps") for each in faults)
    with pytest.warns(RuntimeWarning) as caught:
        backfem.track(tmp_path)
    assert [f"Warning: {each.message}" for each in caught] == faults
    assert caught[0].filename == __file__


def test_a_stream_is_warned_of_once_its_noise_is_learnt(tmp_path):
    write_case(tmp_path, False, 'kind = "window-least-squares"\ntangent = true')
    untimed = [line.partition(",")[2] for line in LINES]
    (fault,) = streamed(tmp_path, untimed + 2 * untimed[1:])[1]
    assert fault.startswith("Warning: The readings had to be filtered")


def with_alerts(folder, records, *alerts):
    text = (write_case(folder, records) / "case.toml").read_text()
    text += '[[observations]]\nname = "check"\nquantity = "drift"\nstorey = "1F"\nfit = false\n'
    text += 'unit = "mm"\n' + "".join(f"[[alerts]]\n{each}\n" for each in alerts)
    (folder / "case.toml").write_text(text)
    return folder


@pytest.mark.parametrize("records", [True, False])
def test_the_first_live_reading_past_a_limit_is_announced_fitted_or_not(tmp_path, records):
    alerts = 'name = "amber"\nsensor = "1F displacement"\nlimit = 0.02'
    folder = with_alerts(tmp_path, records, alerts, 'name = "red"\nsensor = "check"\nlimit = 30')
    rows = [row | {"check": 1000 * row["displacement"]} for row in ROWS[:600]]
    with pytest.warns(RuntimeWarning, match="has been passed by a reading") as caught:
        tracker = backfem.track(folder)
        steps = [tracker.step(row) for row in rows]
    first = [next(n for n, r in enumerate(rows) if abs(r["check"]) > limit) for limit in (20, 30)]
    passed = [(n, name) for n, step in enumerate(steps) for name in step.alerts]
    assert passed == list(zip(first, ["amber", "red"], strict=True))
    assert f"{rows[first[1]]['check']:.4g} at {first[1] / 100:g} s" in str(caught[-1].message)
    unwatched = backfem.track(write_case(tmp_path, records))
    assert [unwatched.step(row) for row in rows][-1].values == steps[-1].values


def test_an_alert_on_an_unknown_waits_for_its_band_and_one_that_cannot_be_watched_says_so(tmp_path):
    softer = 'name = "soft"\nvalue = "1F.stiffness"\nwhen = "below"\nlimit = 12500'
    others = 'value = "frequency_1"\nlimit = 2', 'sensor = "check"\nlimit = 1'
    said = []
    list(track_rows(with_alerts(tmp_path, True, softer, *others), LINES, said.append))
    derived, absent, soft = (each for each in said if "Alert" in each)
    assert "not watched live" in derived and 'no column for "check"' in absent
    assert 5 < float(soft.partition(" at ")[2].split()[0]) < 6.5


def test_events_are_not_passed_over_in_silence(tmp_path):
    with (write_case(tmp_path, records=False) / "case.toml").open("a") as file:
        file.write('\n[[events]]\nname = "first"\n')
    with pytest.raises(backfem.InputError, match="one shaking"):
        backfem.track(tmp_path)
