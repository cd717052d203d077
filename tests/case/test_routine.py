"""The weekly routine on a pit whose truth is known: states, zeros, what-ifs and the log."""

import datetime
import tomllib

import numpy as np
import pytest
import tomli_w

import backfem
from backfem import InputError
from backfem.case.commands.twin_folder import simulate_into
from backfem.case.load import load_case
from backfem.case.run import RunOptions, run_case
from backfem.case.save import claimed
from backfem.core.data.observations import Sensor
from backfem.core.protocols.kinds import Setup
from backfem.execution.runs import Run
from backfem.models.excavation.settings import ExcavationSettings

PIT = tomllib.loads("""
half_width = 8.0
extent = 40.0
refinement = 0.5
wall = { depth = 10.0, EI = 3e5, EA = 1e7 }
layers = [{ name = "clay", thickness = 18.0, unit_weight = 18.0, E = 30000.0, nu = 0.35 }]
struts = [{ name = "S1", depth = 1.0, stiffness = 5e4 },
          { name = "S2", depth = 3.5, stiffness = 2e5 }]
stages = [
  { name = "one", dig_to = 2.0, start = 2026-01-01, date = 2026-01-04 },
  { name = "two", install = ["S1"], dig_to = 4.0, start = 2026-01-15, date = 2026-01-18 },
  { name = "three", install = ["S2"], dig_to = 6.0, start = 2026-02-01, date = 2026-02-04 },
]""")
DEPTHS = np.arange(11.0)
NOISE = 0.02


def wall(*stages):
    """The last stage's deflection in mm, in a pit that is dug in just these."""
    stages = [{"name": str(n), **each} for n, each in enumerate(stages)]
    model = ExcavationSettings(**PIT | {"stages": stages})
    return 1e3 * model.build(Setup((Sensor("w", "wall_deflection", DEPTHS),))).predict({})["w"][-1]


@pytest.fixture(scope="module")
def true():
    """By day of January."""
    first = {"dig_to": 2.0}
    days = dict.fromkeys([4, 6, 8, 10, 12], wall(first))
    for day, floor in ((15, 2.5), (17, 3.5), (18, 4.0)):
        days[day] = wall(first, {"install": ["S1"], "dig_to": floor})
    return days | dict.fromkeys([20, 22, 24], days[18])


def table(path, surveys, depths=DEPTHS):
    noise = np.random.default_rng(1).normal(0, NOISE, (len(depths), len(surveys)))
    header = ",".join(["depth", *(f"2026-01-{day:02}" for day in surveys)])
    rows = np.column_stack([depths, np.transpose([*surveys.values()]) + noise])
    np.savetxt(path, rows, "%.4f", ",", header=header, comments="")


def case(folder, surveys, sensor=None, others=(), **tables):
    table(folder / "wall.csv", surveys)
    own = {"name": "wall", "quantity": "wall_deflection", "file": "wall.csv", "unit": "mm"}
    guess = {"layers": [PIT["layers"][0] | {"E": 45000.0}]}
    document = {
        "format": 1,
        "model": {"kind": "excavation"} | PIT | guess,
        "parameters": {"clay.E": {"factor": 2}},
        "observations": [own | (sensor or {}), *others],
    }
    (folder / "case.toml").write_text(tomli_w.dumps(document | tables))
    return folder


def test_every_survey_is_fitted_at_its_own_floor(tmp_path, true):
    result = backfem.run(case(tmp_path, true))
    fit = result.observations["wall"]
    assert fit.stages == ("one", "two at 2.50 m", "two at 3.50 m", "two", "three")
    assert result.parameters["clay.E"].estimate == pytest.approx(30000, rel=0.01)
    assert fit.relative_error < 0.015 and result.verdict.level == "sound"
    assert result.to_dict()["monitoring"]["wall"]["noise"] == pytest.approx(NOISE, rel=0.25)
    assert fit.design[0].max() == pytest.approx(true[4].max() * 30 / 45, rel=0.05)


def test_repeats_of_one_state_do_not_narrow_the_interval(tmp_path, true):
    once = {day: true[day] for day in (4, 18)}
    often = {day: true[4 if day < 15 else 18] for day in (*range(4, 15), *range(18, 31))}
    stds = [
        backfem.run(case(tmp_path, each, {"std": 0.1, "noise": "white"})).parameters["clay.E"].std
        for each in (once, often)
    ]
    assert stds[1] == pytest.approx(stds[0], rel=0.05)


def test_creep_at_rest_is_measured_and_the_last_state_is_fitted(tmp_path, true):
    creeping = true | {day: true[18] * (1 + 0.02 * (day - 18)) for day in (20, 22, 24)}
    result = backfem.run(case(tmp_path, creeping))
    peak = true[18].max()
    assert result.to_dict()["monitoring"]["wall"]["creep"] == pytest.approx(0.02 * peak, rel=0.15)
    assert result.observations["wall"].measured[3] == pytest.approx(1.12 * true[18], abs=3 * NOISE)
    assert "creep" in [each.code for each in result.diagnostics]


def readings(folder):
    return 1e3 * load_case(folder).readings.data.observations[0].readings[:4]


def test_an_instrument_that_is_zeroed_again_goes_on_from_its_last_survey(tmp_path, true):
    wanted = readings(case(tmp_path, true))
    anew = {day: each - true[8] * (day >= 9) for day, each in true.items()}
    folder = case(tmp_path, anew, {"rezeroed": [datetime.date(2026, 1, 9)]})
    assert readings(folder) == pytest.approx(wanted, abs=4 * NOISE)


def test_an_instrument_that_is_zeroed_twice_counts_each_movement_once(tmp_path, true):
    wanted = readings(case(tmp_path, true))
    anew = {d: e - (true[20] if d >= 21 else true[8] * (d >= 9)) for d, e in true.items()}
    days = [datetime.date(2026, 1, 21), datetime.date(2026, 1, 9)]
    found = readings(case(tmp_path, anew, {"rezeroed": days}))
    assert found == pytest.approx(wanted, abs=6 * NOISE)


@pytest.mark.parametrize(("base", "doubted"), [(10, False), (15, True)])
def test_a_base_survey_from_the_middle_of_a_dig_is_doubted(tmp_path, true, base, doubted):
    folder = case(tmp_path, true, {"probe": {"base": f"2026-01-{base}", "constant": 25000.0}})
    faces = [f"2026-01-{day} {face}" for day in (base, 20) for face in ("A0", "A180")]
    rows = [",".join(["depth", *faces]), *(f"{depth},1,-1,9,-9" for depth in range(11))]
    (folder / "wall.csv").write_text("\n".join(rows))
    assert any("base survey" in each for each in load_case(folder).readings.warnings) == doubted


def test_a_twin_holds_the_true_readings_of_every_state(tmp_path, true):
    (tmp_path / "ties.csv").write_text(",clay.E\nclay.E,1\n")
    building = {"name": "hall", "near": 2.0, "far": 12.0, "height": 8.0}
    tables = {"neighbours": [building], "prior": {"correlation": "ties.csv"}}
    folder = case(tmp_path, true, {"rezeroed": [datetime.date(2026, 1, 9)]}, **tables)
    truth = run_case(folder, None, RunOptions(), simulate_into(tmp_path / "twin", 0.0))
    twin = load_case(tmp_path / "twin").readings
    assert not twin.warnings and twin.data.stages == truth.observations["wall"].stages
    computed = truth.observations["wall"].computed[:4]
    assert readings(tmp_path / "twin") == pytest.approx(computed, rel=1e-6)


def test_a_toe_that_moves_is_tied_to_the_surveyed_head(tmp_path, true):
    wanted = readings(case(tmp_path, true))
    table(tmp_path / "head.csv", {day: each[:1] for day, each in true.items()}, DEPTHS[:1])
    head = {"name": "head", "quantity": "wall_deflection", "file": "head.csv", "unit": "mm"}
    from_toe = {day: each - each[-1] for day, each in true.items()}
    folder = case(tmp_path, from_toe, {"relative_to": "toe", "head": "head"}, [head])
    assert readings(folder) == pytest.approx(wanted, abs=4 * NOISE)


def test_a_head_must_share_the_zero_and_the_quantity_of_its_profile(tmp_path, true):
    table(tmp_path / "head.csv", {day: each[:1] for day, each in true.items()}, DEPTHS[:1])
    head = {"name": "head", "quantity": "wall_deflection", "file": "head.csv", "unit": "mm"}
    later = {day: each - true[4] for day, each in true.items() if day > 12}
    own = {"head": "head", "baseline": "one"}
    said = load_case(case(tmp_path, later, own, [head])).readings.warnings
    assert any("zeroed at another stage" in each for each in said)
    moment = head | {"quantity": "wall_moment", "unit": "kNm/m"}
    with pytest.raises(InputError, match="not a surveyed point"):
        load_case(case(tmp_path, true, {"head": "head"}, [moment]))


def test_a_probe_has_no_new_zero(tmp_path, true):
    own = {"probe": {"constant": 25000.0}, "rezeroed": [datetime.date(2026, 1, 9)]}
    with pytest.raises(InputError, match=r"rezeroed: .*count from its `base`"):
        load_case(case(tmp_path, true, own))


def test_a_point_in_the_ground_may_be_given_by_its_level(tmp_path, true):
    (tmp_path / "cell.csv").write_text("x,level,one\n12,-3,20\n")
    cell = {"name": "cell", "quantity": "pore_pressure", "file": "cell.csv", "unit": "kPa"}
    model = {"kind": "excavation", "ground_level": 2.0, "water_table": 9.0} | PIT
    found = load_case(case(tmp_path, true, others=[cell], model=model))
    assert found.setup.sensors[1].at.tolist() == [[12.0, -5.0]]


def test_kept_runs_are_void_once_a_new_survey_adds_a_state(tmp_path, true):
    folder = case(tmp_path, {4: true[4], 18: true[18]}, {"file": "wall*.csv"})
    with claimed(load_case(folder), folder / "results", "run", resume=False) as store:
        store.put("key", Run(1.0, {"wall": np.zeros((3, 11))}))
    table(folder / "wall-2.csv", {15: true[15]})
    with claimed(load_case(folder), folder / "results", "run", resume=True) as store:
        assert store.get("key") is None and "list of data files" in store.warnings[0]


def test_a_what_if_that_a_mistyped_date_leaves_nothing_to_forecast_names_the_date(tmp_path, true):
    path = case(tmp_path, true, what_if=[{"name": "shorter", "skip": ["three"]}]) / "wall.csv"
    path.write_text(path.read_text().replace("2026-01-24", "2062-01-24"))
    with pytest.raises(InputError, match=r"nothing to forecast.*2062-01-24"):
        backfem.run(tmp_path)


def test_a_what_if_is_the_forecast_of_the_pit_that_is_built_so(tmp_path, true):
    built = [{"dig_to": 2.0}, {"install": ["S1"], "dig_to": 4.0}]
    options = [
        {"name": "no strut", "model": {"stages": [{"name": "three", "install": []}]}},
        {"name": "deeper", "model": {"stages": [{"name": "four", "dig_to": 7.0}]}},
    ]
    found = backfem.run(case(tmp_path, true, what_if=options)).to_dict()
    assert not any("no stage has it" in each for each in found["warnings"])
    curves = {name: each["observations"]["wall"] for name, each in found["what_if"].items()}
    planned = found["observations"]["wall"]["stages"]["three"]["forecast"]
    assert curves["as planned"]["three"]["mean"] == pytest.approx(planned["mean"])
    for curve, more in (
        (curves["no strut"]["three"], [{"dig_to": 6.0}]),
        (curves["deeper"]["four"], [{"install": ["S2"], "dig_to": 6.0}, {"dig_to": 7.0}]),
    ):
        wanted = wall(*built, *more)
        assert curve["mean"] == pytest.approx(wanted, abs=0.05 * wanted.max())


@pytest.mark.parametrize(
    ("option", "words"),
    [
        ({"skip": ["two"]}, "stages that have been read"),
        ({"model": {"layers": [{"name": "clay", "E": 1e4}]}}, 'changes the unknown "clay.E"'),
        ({"model": {"stages": [{"name": "three", "install": ["S9"]}]}}, "S9"),
    ],
)
def test_a_what_if_that_cannot_be_is_refused(tmp_path, true, option, words):
    with pytest.raises(InputError, match=words):
        backfem.run(case(tmp_path, true, what_if=[{"name": "odd"} | option]))


def test_a_what_if_that_rewrites_the_past_is_left_out(tmp_path, true):
    option = {"name": "odd", "model": {"struts": [{"name": "S1", "preload": 200.0}]}}
    result = backfem.run(case(tmp_path, true, what_if=[option]))
    assert list(result.to_dict()["what_if"]) == ["as planned"]
    assert "what-if" in [each.code for each in result.diagnostics]


def test_what_was_forecast_at_the_time_is_kept_and_judged(tmp_path, true):
    quiet = {"report": {"html": False, "plots": False}}
    early = case(tmp_path, {day: true[day] for day in (4, 6)}, **quiet)
    first = backfem.run(early, tmp_path / "results").observations["wall"].forecast
    for _ in range(2):
        log = backfem.run(case(tmp_path, true, **quiet), tmp_path / "results").to_dict()[
            "forecast_log"
        ]
    assert [(e["as_of"][-2:], e["stage"]) for e in log] == [
        ("06", "two"),
        ("06", "three"),
        ("24", "three"),
    ]
    assert log[0]["mean"] == first.mean[1].max()
    assert log[0]["measured"] == pytest.approx(true[18].max(), abs=3 * NOISE)


def test_a_neighbour_gets_the_probability_of_each_category(tmp_path, true):
    house = {"name": "house", "near": 2.0, "far": 12.0, "height": 6.0}
    found = backfem.run(case(tmp_path, true, neighbours=[house])).to_dict()
    last = found["neighbours"]["house"]["three"]
    assert sum(last["probabilities"].values()) == pytest.approx(1)
    up = found["observations"]["house up"]["stages"]["three"]["forecast"]["mean"]
    assert last["tilt"]["mean"] == pytest.approx(abs(up[-1] - up[0]) / 1e4, rel=0.15)
