import json
import shutil
import tomllib

import numpy as np
import pytest
import record_files
import simulated_events as simulated
from column_support import column

import backfem
from backfem.case.commands.twin_folder import simulate_into
from backfem.case.commands.work import SIMULATE, twin
from backfem.case.load import load_case
from backfem.case.run import RunOptions, problem_of, run_case
from backfem.case.tools.check import check_case
from backfem.core.errors import InputError

QUICK = {"starts": 1}
TRUTH = dict(zip(("fill.vs", "clay.vs", "gravel.vs"), simulated.VS, strict=True))
NEAR = {"kind": "soil-column", "damping": 0.025, "layers": simulated.layers((155, 255, 530))}
RATIO = {"compare": "spectral-ratio", "axes": ("ns", "ew"), "turned": 1.0, "estimator": QUICK}
OPTIONS = RunOptions(jobs=1)


def edited(folder, change):
    document = tomllib.loads((folder / "case.toml").read_text(encoding="utf-8"))
    change(document)
    return simulated.saved(folder, document)


def codes(result):
    return {each.code for each in result.diagnostics}


def holds(result, truth):
    found = {**result.parameters, **result.derived}
    return all(found[name].low < value < found[name].high for name, value in truth.items())


@pytest.fixture(scope="module")
def ratios(tmp_path_factory):
    folder = simulated.site(tmp_path_factory.mktemp("ratios"), 6, 11, model=NEAR, **RATIO)
    edited(folder, lambda case: case["events"].append({"name": "event 6", "fit": False}))
    return folder, backfem.run(folder, folder / "results", jobs=1)


def test_ratios_find_the_site_though_its_borehole_sensor_is_turned(ratios):
    _, result = ratios
    assert holds(result, TRUTH) and result.verdict.level == "sound"
    assert result.parameters["damping"].estimate == pytest.approx(0.03, rel=0.1)
    assert [e.about for e in result.diagnostics if e.code == "ratio-damping"] == ["damping"]
    # Five events that differ by 2 % cannot fix a mean to much under 1 %.
    assert 0.005 < result.parameters["fill.vs"].std / 150 < 0.04


def test_a_scale_on_the_damping_is_told_of_the_bias_of_ratios_too(tmp_path):
    folder = simulated.site(tmp_path, 1, 11, model=NEAR, **RATIO)
    unknowns = {"loss": {"factor": 2, "scales": ["damping"]}, "fill.vs": {"factor": 1.5}}
    edited(folder, lambda case: case.update(parameters=unknowns))
    found = backfem.run(folder, jobs=1).diagnostics
    assert [each.about for each in found if each.code == "ratio-damping"] == ["loss"]


def test_each_event_is_reported_and_one_that_is_held_out_is_scored(ratios):
    folder, result = ratios
    events = json.loads((folder / "results/result.json").read_text(encoding="utf-8"))["events"]
    assert list(events) == [f"event {n}" for n in range(1, 7)]
    held = events["event 6"]
    assert not held["fit"] and 1e-6 < held["peak_strain"] < 1e-3
    assert held["observations"]["surface"]["correlation"] > 0.95
    assert 0.85 < held["observations"]["surface"]["within_band"] <= 1
    own = held["parameters"]["fill.vs"]
    assert own["low"] < 150 < own["high"] and own["fit_std"] < own["std"]
    assert list(dict.fromkeys(result.history.at)) == [*list(events)[:5], "all"]


def test_the_travel_time_is_measured_and_the_design_curves_are_written(ratios):
    folder, result = ratios
    true = sum(h / v for (_, h, _), v in zip(simulated.LAYERS, simulated.VS, strict=True))
    found = result.to_dict()["travel_time"]
    assert [found["measured"], found["computed"]] == pytest.approx([true, true], rel=0.03)
    path = folder / "results/transfer-function.csv"
    rows = np.loadtxt(path, delimiter=",", skiprows=1, usecols=(1, 2, 3, 4), encoding="utf-8-sig")
    hertz, _, low, high = rows[rows[:, 0] < 10].T
    gain = abs(simulated.transfer(column(simulated.layers(simulated.VS)), 0.0, 2 * np.pi * hertz))
    assert np.mean((low <= gain) & (gain <= high)) > 0.8 and np.median(high / low) < 1.2
    assert "could not be drawn" not in (folder / "results/report.html").read_text(encoding="utf-8")


@pytest.mark.slow
def test_a_twin_of_ratios_returns_its_damping(ratios, tmp_path):
    run_case(ratios[0], None, OPTIONS, simulate_into(tmp_path / "twin", 0.02))
    edited(tmp_path / "twin", lambda case: case["model"].update(damping=0.05))
    result = backfem.run(tmp_path / "twin", jobs=1)
    assert result.parameters["damping"].estimate == pytest.approx(0.025, rel=0.02)
    assert not result.to_dict()["events"]["event 6"]["fit"]


@pytest.mark.slow
def test_the_twin_command_adds_its_noise_to_the_records(tmp_path):
    folder = simulated.site(
        tmp_path, 2, 3, model=NEAR, **RATIO, parameters={"damping": {"factor": 2.0}}
    )
    found = run_case(folder, None, OPTIONS, twin(2, 0.05)).to_dict()["twin"]["figures"][0]
    assert found["name"] == "damping" and 0 < found["rms_error"] < 0.03


@pytest.mark.parametrize("compare", ["waveform", "spectral-ratio"])
def test_exact_sensitivities_pass_through_scales_and_operators(tmp_path, compare):
    unknowns = {
        "soft": {"factor": 1.5, "scales": ["fill.vs", "clay.vs"]},
        "all": {"factor": 1.5, "scales": ["clay.vs", "gravel.vs"]},
        "clay.vs": {"factor": 1.5},
    }
    folder = simulated.site(tmp_path, 1, 0, compare, axes=("ns", "ew"), parameters=unknowns)
    model, values = problem_of(load_case(folder)).model, {"soft": 0.9, "all": 1.2, "clay.vs": 240.0}
    prediction, slopes = model.sensitivities(values)
    assert model.profile(values).values[::2] == pytest.approx([162, 240 * 0.9 * 1.2, 720])
    for name, value in values.items():
        up, down = (model.predict(values | {name: value * f}) for f in (1 + 1e-6, 1 - 1e-6))
        for sensor in prediction:
            expected = (up[sensor] - down[sensor]) / (2e-6 * value)
            assert slopes[name][sensor] == pytest.approx(expected, abs=1e-5 * abs(expected).max())


def test_tests_of_a_frame_that_disagree_far_beyond_their_noise_agree_with_their_scatter(tmp_path):
    result = backfem.run(simulated.frame(tmp_path, 4, 2, estimator={"starts": 4}), jobs=1)
    assert holds(result, {"frequency_1": simulated.frame_frequency(), "1F.damping": 0.12})
    assert result.parameters["1F.damping"].std < 0.005
    own = [each["derived"]["frequency_1"] for each in result.to_dict()["events"].values()]
    assert np.std([e["estimate"] for e in own]) > 10 * np.median([e["fit_std"] for e in own])
    assert max(each["low"] for each in own) < min(each["high"] for each in own)


@pytest.mark.slow
def test_one_event_says_that_its_scatter_is_unknown(tmp_path):
    assert "one-event" in codes(backfem.run(simulated.site(tmp_path, 1, 5, model=NEAR, **RATIO)))


def test_incoherent_waveforms_are_told_of_ratios_before_any_fit(tmp_path):
    (warning,) = check_case(simulated.site(tmp_path, 5, 0, stray=4.0))[1]
    assert warning.code == "low-coherence" and "spectral-ratio" in warning
    assert not check_case(simulated.site(tmp_path, 5, 0))[1]


@pytest.mark.slow
def test_a_minimum_with_another_travel_time_is_doubted(tmp_path):
    slow = NEAR | {"layers": simulated.layers(np.divide(simulated.VS, 3))}
    unknowns = {"all": {"factor": 1.1, "scales": list(TRUTH)}}
    folder = simulated.site(tmp_path, 2, 1, model=slow, parameters=unknowns, **RATIO)
    assert "travel-time" in codes(backfem.run(folder, jobs=1))


@pytest.mark.slow
def test_an_event_in_the_wrong_unit_is_named(tmp_path):
    folder = simulated.site(tmp_path, 4, 4, model=NEAR, **RATIO)
    wrong = {"name": "event 2", "readings": {"surface": {"unit": "m/s2"}}, "fit": False}
    result = backfem.run(edited(folder, lambda case: case["events"].append(wrong)), jobs=1)
    assert {"reading-size", "held-out-miss"} <= {
        e.code for e in result.diagnostics if "event 2" in e
    }


def test_alerts_watch_held_out_records_and_motions_that_nobody_recorded(tmp_path):
    def more(case):
        case["alerts"] = [{"sensor": "surface", "limit": 400.0}]
        case["events"] += [
            {
                "name": "event 3",
                "fit": False,
                "input": {"scale": 50.0},
                "readings": {"surface": {"scale": 50.0}},
            },
            {"name": "design", "input": {"file": "event-1.csv", "scale": 100.0}},
        ]

    folder = edited(simulated.site(tmp_path, 3, 6, model=NEAR, estimator=QUICK), more)
    result = backfem.run(folder, jobs=1)
    said = {
        (e.code, e.about.partition(", ")[2]) for e in result.diagnostics if e.severity == "alert"
    }
    assert said == {("limit-passed", "event 3)"), ("limit-forecast", "design)")}


@pytest.mark.slow
def test_hv_finds_the_velocities_and_says_what_it_cannot_tell(tmp_path):
    result = backfem.run(simulated.open_ground(tmp_path, 6, 21, estimator={"starts": 3}), jobs=1)
    assert holds(result, TRUTH) and codes(result) == {"hv-alone"}


@pytest.mark.slow
def test_a_dispersion_curve_tells_thickness_from_velocity(tmp_path):
    from backfem.models.column.ambient import phase_velocities
    from backfem.models.column.strata import Strata

    ground = column(simulated.layers(simulated.VS, nu=0.3), bedrock=simulated.ROCK)
    hertz = np.geomspace(2, 25, 20)
    speeds = phase_velocities(Strata.of(ground), hertz, 0)
    speeds *= 1 + 0.02 * np.random.default_rng(0).normal(size=20)
    rows = np.column_stack([hertz, speeds])
    np.savetxt(tmp_path / "r.csv", rows, "%.5g", ",", header="frequency (Hz),c (m/s)", comments="")
    unknowns = {name: {"factor": 1.4} for name in (*TRUTH, "fill.thickness", "clay.thickness")}
    folder = simulated.open_ground(tmp_path, 4, 22, parameters=unknowns, estimator={"starts": 3})
    alone = backfem.run(folder, jobs=1)
    curve = {"name": "array", "quantity": "phase_velocity", "file": "r.csv"}
    both = backfem.run(edited(folder, lambda case: case["observations"].append(curve)), jobs=1)
    assert holds(both, TRUTH | {"fill.thickness": 8.0}) and "hv-alone" not in codes(both)
    assert both.parameters["fill.vs"].std < 0.3 * alone.parameters["fill.vs"].std

    def only(case):
        case["observations"] = [curve]
        del case["events"], case["signal"]

    assert holds(backfem.run(edited(folder, only), jobs=1), {"fill.vs": 150.0})


@pytest.mark.slow
def test_weak_events_fix_the_velocity_and_a_strong_one_the_softening(tmp_path):
    def model(vs, strain):
        layer = {
            "name": "soil",
            "thickness": 16.0,
            "density": 1.8,
            "vs": vs,
            "reference_strain": strain,
        }
        return {"kind": "soil-column", "damping": 0.03, "layers": [layer]}

    unknowns = {"soil.vs": {"factor": 1.3}, "soil.reference_strain": {"factor": 2.5}}
    folder = simulated.site(
        tmp_path, 4, 8, model=model(200.0, 8e-4), parameters=unknowns, estimator=QUICK
    )
    strong = [{"name": "event 4", "input": {"scale": 15.0}}]
    edited(folder, lambda case: case["events"].extend(strong))
    run_case(folder, None, OPTIONS, simulate_into(tmp_path / "twin", 0.05))
    result = backfem.run(
        edited(tmp_path / "twin", lambda c: c.update(model=model(180.0, 1.5e-3))), jobs=1
    )
    assert result.parameters["soil.vs"].estimate == pytest.approx(200, rel=0.005)
    assert result.parameters["soil.reference_strain"].estimate == pytest.approx(8e-4, rel=0.03)
    assert all(each.determined for each in result.parameters.values())


def kiknet(folder, names):
    (folder / "kik").mkdir(exist_ok=True)
    for number, name in enumerate(names):
        shaker = simulated.Shaker(np.random.default_rng(number), 0.01, 2000)
        text = record_files.knet()
        head = (text.decode() if isinstance(text, bytes) else text).splitlines()[:17]
        head[11] = "Duration Time(s)  20"
        counts = (1000 * shaker.record()).astype(int).reshape(-1, 8)
        (folder / "kik" / name).write_text(
            "\n".join([*head, *(" ".join(map(str, r)) for r in counts)])
        )
    sensor = {"name": "top", "quantity": "acceleration", "depth": 0.0}
    case = {"model": NEAR, "observations": [sensor], "events": [{"folder": "kik"}]}
    return simulated.saved(folder, case | {"signal": {"compare": "spectral-ratio"}})


def test_a_folder_of_kiknet_files_is_a_case(tmp_path):
    channels = ("NS1", "NS2", "EW1", "EW2", "UD2")
    names = [
        f"ABCH01110{n}011200.{c}" for n, own in ((1, channels), (2, channels[:3])) for c in own
    ]
    readings = load_case(kiknet(tmp_path, names)).readings
    assert [(e.name, len(e.recorded)) for e in readings.events] == [
        ("ABCH011101011200", 2),
        ("ABCH011102011200", 1),
    ]
    assert any("only NS is used" in each for each in readings.warnings)
    assert len(readings.files) == 6
    shutil.copy(tmp_path / "kik" / names[0], tmp_path / "kik/XYZH021101011200.NS1")
    with pytest.raises(InputError, match="several stations"):
        load_case(tmp_path)


def test_events_may_differ_in_their_time_step_and_window(tmp_path):
    folder = simulated.site(tmp_path, 2, 0, scatter=0.0, stray=0.0)
    rows = np.loadtxt(folder / "event-2.csv", delimiter=",", skiprows=1)
    finer = np.column_stack(
        [np.arange(2400) / 80, 2 * np.fft.irfft(np.fft.rfft(rows[:, 1:], axis=0), 2400, axis=0)]
    )
    np.savetxt(
        folder / "event-2.csv", finer, "%.6g", ",", header="time,base ns,surface ns", comments=""
    )

    def change(case):
        case["model"] |= {"layers": simulated.layers(simulated.VS), "damping": simulated.DAMPING}
        case["events"].append({"name": "event 2", "signal": {"window": [5.0, 15.0]}})

    fits = run_case(edited(folder, change), None, OPTIONS, SIMULATE).observations
    assert all(each.relative_error < 0.03 for each in fits.values())
    assert [np.isfinite(each.measured).sum() for each in fits.values()] == [1200, 801]


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda c: c["events"][0]["readings"].update(top={}), 'no sensor named "top"'),
        (lambda c: c["events"][0]["input"].update(file="none-*.csv"), "no file matches"),
        (lambda c: c["events"].append({"name": "event 3", "fit": False}), r'"event 3"\]: input'),
        (lambda c: c["events"].append(c["events"][0]), "two events are named"),
        (lambda c: c["events"][0].update(signal={"compare": "hv"}), "all events share"),
        (lambda c: c["input"].update(column="base ns"), "2 of the components"),
        (lambda c: c["input"].update(column=["base ns", "base ns"]), "the same record"),
        (lambda c: c["signal"].update(compare="hv"), "needs no input"),
        (lambda c: c["signal"].update(window=[5.0, 6.0]), "too few for 0.6 Hz"),
        (lambda c: c["observations"][0].update(std=0.1), "found from its misfit"),
        (lambda c: c.update(estimator={"kind": "ek-wgi"}), "takes one input"),
        (lambda c: c["parameters"].update(s={"scales": ["fil.vs"]}), 'Did you mean "fill.vs"'),
        (
            lambda c: c["parameters"].update(damping={"scales": ["fill.vs"]}),
            "Give the scale another",
        ),
    ],
)
def test_faulty_events_are_refused_by_name(tmp_path, change, words):
    with pytest.raises(InputError, match=words):
        check_case(edited(simulated.site(tmp_path, 2, 0, **RATIO), change))
