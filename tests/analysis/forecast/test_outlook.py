"""Forecasts of small staged models whose truth is known."""

from dataclasses import dataclass, replace

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from toy_models import Linear, Springs, spring_readings, spring_unknowns, unknowns

import backfem
from backfem import AnalysisError, Parameter
from backfem.analysis.fitted import Fitted
from backfem.analysis.forecast.discrepancy import link
from backfem.analysis.forecast.outlook import Outlook, band
from backfem.analysis.forecast.predictive import groups
from backfem.analysis.response import linear_response
from backfem.core.data.observations import Dataset, Observation, Sensor
from backfem.core.data.parameters import Parameters
from backfem.core.diagnostics import Diagnostic
from backfem.execution.runner import Runner
from backfem.inference.posterior import Posterior
from backfem.inference.sensitivities import Sensitivities

PLACES = np.arange(21.0)
FLOORS = np.array([2.0, 4.5, 7.0, 9.5, 12.0])


@dataclass
class Wall:
    """Each metre dug adds a bell about the floor. A real one also `softens` as it goes down."""

    floors: np.ndarray
    softens: float = 0.0
    size: float = 1.0
    cost = 1e-5

    def predict(self, values, steps=None):
        depths = np.linspace(0, 12, 241)[1:] - 0.025
        bells = np.exp(-(((PLACES - depths[:, None] - 2) / 5) ** 2) / 2)
        steps = 0.05 * bells * (1 + self.softens * depths[:, None]) / values.get("E", 1.0)
        wall = self.size * (depths < self.floors[:, None]) @ steps
        return {"wall": wall, "twice": 2 * wall}

    def work_front(self, values):
        return "at", [0.0, *self.floors]


def surveyed(truth, read, noise=0.02, seed=0):
    readings = truth + noise * np.random.default_rng(seed).standard_normal(truth.shape)
    readings[read:] = np.nan
    return readings


def fitted(model, readings, **keys):
    modulus = Parameter("E", 1.0, factor=2)
    return backfem.estimate(model, [modulus], readings, estimator="gauss-newton", **keys)


def forecast_of(model, readings):
    return fitted(model, {"wall": readings}).observations["wall"].forecast


def outlook(model, *observations):
    """At the first guess, with no fit."""
    stages = tuple(map(str, range(len(model.floors))))
    data, parameters = Dataset(observations, stages), Parameters([Parameter("E", 1.0, factor=2)])
    response = linear_response(data, Sensitivities(Runner(model, 1), parameters), parameters.start)
    return Outlook(
        Fitted(model, data, Posterior(parameters, parameters.start, np.eye(1)), response)
    )


def sensor(name, readings, **keys):
    return Observation(Sensor(name, at=PLACES), readings, **keys)


def codes(result):
    return {each.code: each.severity for each in result.diagnostics}


def test_the_forecast_holds_a_wall_that_softens_where_the_fitted_model_does_not():
    truth = Wall(FLOORS, softens=0.15).predict({})
    unread = np.full(truth["twice"].shape, np.nan)
    result = fitted(Wall(FLOORS), {"wall": surveyed(truth["wall"], 4), "twice": unread})
    for name, fit in result.observations.items():
        true, peak = truth[name][4], truth[name][4].argmax()
        assert fit.high[4, peak] < 0.9 * true[peak]
        assert np.all((fit.forecast.low[4] < true) & (true < fit.forecast.high[4]))
        assert fit.forecast.mean[4, peak] == pytest.approx(true[peak], rel=0.05)
    stages = result.to_dict()["observations"]["wall"]["stages"]
    assert ["forecast" in each for each in stages.values()] == [False] * 4 + [True]
    assert "forecast-from-priors" not in codes(result)


def test_a_right_model_stays_sharp_and_the_band_narrows_as_stages_are_read():
    truth, widths = Wall(FLOORS).predict({})["wall"], []
    for read in (1, 2, 4):
        found = forecast_of(Wall(FLOORS), surveyed(truth, read))
        widths.append((found.high - found.low)[4].max() / 2 / truth[4].max())
    assert widths[0] > widths[1] > widths[2] and widths[2] < 0.08
    assert found.mean[4] == pytest.approx(truth[4], abs=0.02 * truth[4].max())


@given(st.sampled_from([-1e3, -1.0, 1e-4, 1e5]), st.integers(0, 20))
@settings(max_examples=5, deadline=None, derandomize=True)
def test_the_forecast_does_not_depend_on_the_unit_or_the_sign(size, seed):
    readings = surveyed(Wall(FLOORS, softens=0.1).predict({})["wall"], 3, seed=seed)
    plain, scaled = (
        np.quantile(outlook(Wall(FLOORS, size=s), e).draws(e)[3] / s, [0.025, 0.5, 0.975], axis=-1)
        for s in (1.0, size)
        for e in [sensor("wall", s * readings)]
    )
    assert scaled == pytest.approx(plain, abs=0.1 * (plain[2] - plain[0]).max())


def test_splitting_the_stages_to_come_changes_the_forecast_little():
    split = np.r_[FLOORS[:3], np.linspace(7, 12, 21)[1:]]
    whole, parts = (
        forecast_of(Wall(e), surveyed(Wall(e, softens=0.1).predict({})["wall"], 3))
        for e in (FLOORS, split)
    )
    assert parts.mean[-1].max() == pytest.approx(whole.mean[-1].max(), rel=0.06)
    widths = [(each.high - each.low)[-1].max() for each in (whole, parts)]
    assert widths[1] == pytest.approx(widths[0], rel=0.35)


def test_a_noisy_survey_counts_for_less_than_a_clean_one_with_the_same_shift():
    truth = Wall(FLOORS).predict({})["wall"]
    clean = surveyed(truth, 4)
    clean[3] += 0.6 * np.exp(-(((PLACES - 10) / 5) ** 2) / 2)
    noisy = clean.copy()
    noisy[3] += 1.5 * (-1.0) ** PLACES
    shifts = [forecast_of(Wall(FLOORS), e).mean[4, 10] - truth[4, 10] for e in (clean, noisy)]
    assert shifts[0] > 0.5 and abs(shifts[1]) < 0.5 * shifts[0]


def test_one_stage_out_of_line_is_not_taken_for_a_trend():
    truth = Wall(FLOORS).predict({})["wall"]
    readings = surveyed(truth, 4)
    readings[1] *= 1.5
    assert forecast_of(Wall(FLOORS), readings).mean[4].max() == pytest.approx(truth.max(), rel=0.04)


def test_with_one_stage_read_a_note_says_that_it_rests_on_priors():
    result = fitted(Wall(FLOORS), {"wall": surveyed(Wall(FLOORS).predict({})["wall"], 1)})
    assert codes(result)["forecast-from-priors"] == "note"


def test_with_no_stage_read_the_band_is_the_priors_and_more():
    truth = Wall(FLOORS).predict({})["wall"]
    result = fitted(Wall(FLOORS), {"wall": surveyed(truth, 0)})
    fit = result.observations["wall"]
    assert "no stage read" in result.warnings[0] and result.verdict.level == "caution"
    assert fit.forecast.high[0].max() > 2**1.96 * truth[0].max() * 0.95
    assert (fit.forecast.high - fit.forecast.low)[4].max() > (fit.high - fit.low)[4].max()


def test_a_pattern_is_a_doubt_if_the_model_errs_and_a_note_if_only_the_probe_does():
    pattern = Diagnostic("patterned-residuals", "")
    walks = np.cumsum(np.random.default_rng(3).normal(0, 0.05, (5, 21)), axis=1)[:, ::-1]
    for softens, severity in ((0.0, "note"), (0.15, "doubt")):
        readings = Wall(FLOORS, softens).predict({})["wall"] + walks
        wall = sensor("wall", surveyed(readings - readings[:, -1:], 4), reference=20)
        assert outlook(Wall(FLOORS), wall).weighed(pattern).severity == severity


def test_a_sensor_that_is_not_fitted_moves_its_own_forecast_and_no_other():
    truth = Wall(FLOORS).predict({})
    wall = sensor("wall", surveyed(truth["wall"], 3))
    blank = sensor("twice", surveyed(truth["twice"], 0), fit=False)
    high = replace(blank, readings=surveyed(1.5 * truth["twice"], 3))
    without, beside = (outlook(Wall(FLOORS), wall, each) for each in (blank, high))
    np.testing.assert_array_equal(beside.draws(wall), without.draws(wall))
    assert np.median(beside.draws(high)[3, 6]) > 1.5 * truth["twice"][2, 6]


def test_readings_from_a_toe_and_a_baseline_stay_zero_there():
    truth = Wall(FLOORS, softens=0.1).predict({})["wall"]
    truth = (truth - truth[:, -1:]) - (truth - truth[:, -1:])[1]
    wall = sensor("wall", surveyed(truth, 4), reference=20, baseline=1)
    draws = outlook(Wall(FLOORS), wall).draws(wall)
    assert not draws[1].any() and not draws[:, 20].any()
    assert np.median(draws[4], axis=-1) == pytest.approx(truth[4], abs=0.07 * truth.max())


def test_the_error_of_a_mesh_widens_the_stage_that_has_it():
    class Meshed(Wall):
        def on_second_mesh(self, values, steps):
            factors = np.array([1, 1, 1, 1, 1.6])[:, None]
            return {name: factors * each for name, each in self.predict(values).items()}, 0.5

    truth = Wall(FLOORS).predict({})["wall"]
    result = fitted(Meshed(FLOORS), {"wall": surveyed(truth, 4)})
    found = result.observations["wall"].forecast
    # Richardson's estimate is a third of the change, and its standard deviation 1.5 times that.
    assert (found.high - found.low)[4].max() / 2 == pytest.approx(1.96 * 0.3 * truth.max(), rel=0.1)
    assert codes(result)["mesh-error"] == "note"


def test_a_stage_that_cannot_stand_has_no_forecast_and_those_before_it_have():
    with pytest.warns(RuntimeWarning, match="collapse"):
        result = backfem.estimate(Springs(strength=3.5), spring_unknowns(), spring_readings(read=2))
    found = result.observations["gauge"].forecast
    assert np.isfinite(found.high[2]).all() and np.isnan([found.mean[3], found.high[3]]).all()


def test_a_long_job_is_forecast_from_its_latest_surveys():
    floors = np.linspace(0.2, 12, 60)
    truth = Wall(floors, softens=0.15).predict({})["wall"]
    wall = sensor("wall", surveyed(truth, 50))
    middle, low, high = band(outlook(Wall(floors), wall).draws(wall))
    assert middle[50:] == pytest.approx(truth[50:], abs=0.04 * truth.max())
    assert np.mean((low < truth)[50:] & (truth < high)[50:]) > 0.9
    assert middle[:50] == pytest.approx(truth[:50], abs=4 * 0.02)


def test_a_stage_that_was_skipped_is_less_sure_than_its_neighbours():
    truth = Wall(FLOORS, softens=0.1).predict({})["wall"]
    wall = sensor("wall", surveyed(truth, 4))
    wall.readings[1] = np.nan
    low, high = np.quantile(outlook(Wall(FLOORS), wall).draws(wall), [0.025, 0.975], axis=-1)
    assert np.all((low[1] < truth[1]) & (truth[1] < high[1]))
    widths = (high - low).max(axis=1)
    assert widths[1] > 3 * max(widths[0], widths[2])


def test_many_inclinometers_are_forecast_apart_and_unread_sensors_with_the_best():
    truth = Wall(np.linspace(1, 12, 12)).predict({})["wall"]
    sensors = [sensor(f"read {n}", surveyed(truth, n)) for n in (0, 1, 9, 10, 11)]
    found = groups(sensors, {each.name: np.isfinite(each.readings) for each in sensors})
    names = [[each.name for each in group] for group in found]
    assert names == [["read 0", "read 1", "read 11"], ["read 9"], ["read 10"]]


@given(st.integers(0, 10_000))
@example(57)  # A single stage.
@settings(max_examples=20, deadline=None, derandomize=True)
def test_any_layout_of_sensors_and_gaps_gives_an_ordered_band(seed):
    generator = np.random.default_rng(seed)
    stages, count = generator.integers(1, 6), generator.choice([1, 2, 10])
    matrices, observations = {}, []
    for name in "abc"[: generator.integers(1, 4)]:
        places = generator.choice([1, 3, 4, 15])
        still = generator.random((stages, 1, 1)) < generator.choice([0.0, 0.5, 1.0])
        matrices[name] = generator.normal(size=(stages, places, count)) * ~still
        readings = generator.normal(size=(stages, places)) * generator.choice([0.0, 1.0, 1e3])
        readings[generator.random((stages, 1)) * generator.random(places) < 0.15] = np.nan
        readings[generator.integers(stages + 1) :] = np.nan
        at = generator.normal(size=(places, 2) if generator.random() < 0.3 else places)
        labels = tuple(map(str, range(places))) if generator.random() < 0.3 else ()
        keys = {
            "std": 0.1,
            "reference": 0,
            "baseline": int(generator.integers(stages)),
            "fit": False,
        }
        keys = {key: each for key, each in keys.items() if generator.random() < 0.3}
        observations.append(Observation(Sensor(name, at=at, labels=labels), readings, **keys))
    data = Dataset(tuple(observations), tuple(map(str, range(stages))))
    model, parameters = Linear(matrices), Parameters(unknowns(count, std=1.0))
    start = generator.normal(size=count) * generator.integers(2)
    response = linear_response(data, Sensitivities(Runner(model, 1), parameters), start)
    found = Outlook(Fitted(model, data, Posterior(parameters, start, np.eye(count)), response))
    for each in observations:
        middle, low, high = band(found.draws(each))
        assert np.all((low <= middle) & (middle <= high) & (high - low < 1e8))


def test_a_work_front_of_the_wrong_length_is_refused():
    class Short(Wall):
        def work_front(self, values):
            return "at", self.floors

    with pytest.raises(AnalysisError, match="6 finite positions"):
        forecast_of(Short(FLOORS), surveyed(Wall(FLOORS).predict({})["wall"], 3))


def test_a_link_finds_the_curvature_among_the_models_own_shapes():
    waves = np.sin(np.outer(PLACES, [1, 2, 3]) * np.pi / 20)
    curvatures = -waves * np.array([1, 4, 9])
    mixes = np.random.default_rng(0).standard_normal((4, 3, 2))
    found = link(waves @ mixes, curvatures @ mixes) @ waves
    assert found == pytest.approx(curvatures, abs=0.01)
