"""Forecasts, alerts, sensor worth and the verdict, against closed forms."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from toy_models import Linear, Springs, spring_readings, spring_unknowns, staged_problem, unknowns

import backfem
from backfem import InputError, Parameter
from backfem.analysis.assess import Questions, assess
from backfem.analysis.data_worth import Plan
from backfem.analysis.monitoring.triggers import Alert
from backfem.analysis.twin import Twin, twin_findings
from backfem.core.data.parameters import Parameters
from backfem.estimators.ek_wli import EkWli
from backfem.execution.runner import Runner
from backfem.inference.posterior import Posterior

GROWTH = np.array([1.0, 2.0, 5.0]).reshape(3, 1, 1)


def assessed(problem, **questions):
    runner, settings = Runner(problem.model, 1), EkWli()
    estimate = settings.estimate(problem, runner)
    return assess(problem, runner, settings, estimate, Questions(**questions))


def growing_problem():
    """One unknown near 1, whose variance after two stages is 1 / (1 / 4 + 500)."""
    readings = {"s": np.array([[1.0], [2.0], [np.nan]])}
    model = Linear({"s": GROWTH})
    return staged_problem(model, unknowns(1, std=2.0), readings, std=0.1, white=True)


def mentions(result, words):
    return any(words in warning for warning in result.warnings)


def test_the_models_band_and_an_alert_on_an_unknown_follow_the_posterior():
    mean, std = 500 / 500.25, 500.25**-0.5
    alerts = [Alert(value="x0", limit=0.95, when="below")]
    result = assessed(growing_problem(), alerts=alerts)
    forecast = result.to_dict()["observations"]["s"]["stages"]["stage 3"]
    assert forecast["low"] + forecast["high"] == pytest.approx(
        stats.norm.interval(0.95, 5 * mean, 5 * std)
    )
    (of_value,) = (each["probability"] for each in result.findings.entries["alerts"])
    assert of_value == pytest.approx(stats.norm.cdf(0.95, mean, std), abs=0.002)


def test_an_alert_on_a_sensor_follows_the_forecast():
    forecast = assessed(growing_problem()).observations["s"].forecast
    alerts = [Alert(sensor="s", limit=each[2, 0]) for each in (forecast.mean, forecast.high)]
    result = assessed(growing_problem(), alerts=alerts)
    chances = [e for e in result.findings.entries["alerts"] if e["stage"] == "stage 3"]
    assert [each["probability"] for each in chances] == pytest.approx([0.5, 0.025], abs=0.002)
    assert chances[0]["peak"] == forecast.mean[2, 0]
    assert mentions(result, 'is passed at stage "stage 3" with a probability of 50')


def test_no_passing_sample_is_a_bound_and_not_zero():
    result = assessed(growing_problem(), alerts=[Alert(sensor="s", limit=50.0)])
    (table,) = (each for each in result.findings.tables if each.name == "alerts")
    assert table.rows[-1][-1].startswith("under 0.0")


def test_an_alert_at_a_place_that_the_sensor_lacks_is_refused():
    with pytest.raises(InputError, match="no place at 7"):
        Alert(sensor="s", limit=1.0, at=7.0).watched(growing_problem().data)


def test_a_curved_forecast_is_sampled():
    class Exponential:
        cost = 1e-5

        def predict(self, values, steps=None):
            return {"s": np.array([[values["x0"]], [np.exp(values["x0"])]])}

    readings = {"s": np.array([[0.0], [np.nan]])}
    problem = staged_problem(Exponential(), unknowns(1, std=100.0), readings, std=1.0, white=True)
    fit = assessed(problem).observations["s"]
    assert [fit.low[1, 0], fit.high[1, 0]] == pytest.approx(np.exp([-1.96, 1.96]), rel=0.06)


def test_a_strength_with_no_slope_still_counts_towards_collapse():
    parameters = [*spring_unknowns(), Parameter("strength", 6.0, factor=1.5, bounds=(3.0, 100.0))]
    problem = staged_problem(Springs(), parameters, spring_readings(), std=0.002)
    result = assessed(problem, alerts=[Alert(sensor="gauge", limit=100.0)])
    below = stats.norm(np.log(6), np.log(1.5)).cdf
    chance = (below(np.log(4)) - below(np.log(3))) / (1 - below(np.log(3)))
    assert result.findings.entries["alerts"][-1]["probability"] == pytest.approx(chance, abs=0.03)
    assert mentions(result, 'cannot stand, from stage "stage 4" on')
    assert result.to_dict()["observations"]["gauge"]["stages"]["stage 4"]["high"][0] is None


def test_a_forecast_stage_that_collapses_keeps_the_stages_before_it():
    with pytest.warns(RuntimeWarning, match='"stage 4" cannot stand'):
        result = backfem.estimate(Springs(strength=3.5), spring_unknowns(), spring_readings())
    computed = result.observations["gauge"].computed
    assert result.status == "collapse"
    assert computed[:3] == pytest.approx(Springs().predict({})["gauge"][:3], abs=0.003)
    assert np.isnan(computed[3]).all()


def test_a_derived_value_of_log_normal_unknowns_is_log_normal():
    result = backfem.estimate(
        Springs(),
        spring_unknowns(),
        spring_readings(0.05),
        std=0.05,
        noise="white",
        posterior="linear",
    )
    a, b, product = result.parameters["a"], result.parameters["b"], result.derived["product"]
    shares = np.array([a.std / a.estimate, b.std / b.estimate])
    spread = np.sqrt(shares @ result.correlation @ shares)
    assert product.low == pytest.approx(a.estimate * b.estimate * np.exp(-1.96 * spread), rel=1e-3)


def test_sensor_worth_is_the_closed_form_narrowing():
    candidate = np.concatenate([GROWTH, 3 * GROWTH], axis=1)
    model = Linear({"s": GROWTH, "weak": GROWTH / 2, "new": candidate})
    readings = {name: matrix[..., 0].copy() for name, matrix in model.matrices.items()}
    readings["s"][2] = readings["weak"][2] = readings["new"][:] = np.nan
    problem = staged_problem(model, unknowns(1, std=2.0), readings, std=0.1, white=True)
    worth = assessed(problem, plan=Plan(target="s")).findings.entries["sensor_worth"]
    found = [(e["sensor"], e["at"], e["std_without"], e["std_with"]) for e in worth["sensors"]]

    def std(information):
        return pytest.approx(5 / np.sqrt(0.25 + information), rel=1e-4)

    assert found == [
        ("s", None, std(125), std(625)),
        ("weak", None, std(500), std(625)),
        ("new", None, std(625), std(5625)),
        ("new", "1", std(625), std(5125)),
        ("new", "0", std(625), std(1125)),
    ]


@pytest.mark.parametrize("seed", range(6))
def test_sound_readings_raise_no_doubt(seed):
    std = 0.002 if seed % 2 else None
    result = backfem.estimate(Springs(), spring_unknowns(), spring_readings(seed=seed), std=std)
    assert (result.verdict.level, result.warnings) == ("sound", ())


def test_understated_noise_is_named_and_does_not_narrow_the_intervals():
    honest, boastful = (
        backfem.estimate(Springs(), spring_unknowns(), spring_readings(), std=std)
        for std in (0.002, 0.0002)
    )
    assert mentions(boastful, "times its stated noise")
    assert boastful.parameters["a"].std > 0.7 * honest.parameters["a"].std


def test_a_shape_that_the_model_lacks_is_called_a_pattern():
    readings = spring_readings()
    readings["gauge"] += 0.02 * np.sin(np.linspace(0, 2 * np.pi, 12))
    assert mentions(backfem.estimate(Springs(), spring_unknowns(), readings), "follow a pattern")


def test_an_estimate_far_from_its_prior_is_named():
    parameters = [Parameter("a", 30.0, factor=1.2), Parameter("b", 15.0, factor=2)]
    result = backfem.estimate(Springs(), parameters, spring_readings())
    assert mentions(result, '"a" = 10') and mentions(result, "conflicts with its prior")


def test_a_sensor_that_fits_far_worse_is_named():
    generator = np.random.default_rng(0)
    model = Linear({name: generator.standard_normal((300, 2)) for name in "ABC"})
    readings = {n: m @ [1, 2] + generator.normal(0, 0.1, 300) for n, m in model.matrices.items()}
    readings["B"] = -readings["B"]
    result = backfem.estimate(model, unknowns(2, std=5.0), readings)
    assert [w[:18] for w in result.warnings if "far worse" in w] == ['"B" fits far worse']
    assert result.parameters["x1"].estimate == pytest.approx(2, abs=0.02)


def test_intervals_and_draws_are_those_of_a_truncated_normal():
    parameters = Parameters([Parameter("x", 1.0, std=5.0, bounds=(0.0, 9.0))])
    posterior = Posterior(parameters, np.array([0.5]), np.eye(1))
    exact = stats.truncnorm(-0.5, 8.5, loc=0.5)
    assert np.ravel(posterior.intervals()) == pytest.approx(exact.interval(0.95), abs=1e-6)
    assert stats.kstest(posterior.draws(2000, seed=0)[:, 0], exact.cdf).pvalue > 0.01
    student = replace(posterior, parameters=Parameters(unknowns(1)), freedom=4.0)
    assert np.ravel(student.intervals()) == pytest.approx(stats.t.interval(0.95, 4, 0.5))


def test_twin_experiments_show_the_error_that_the_intervals_claim():
    problem = staged_problem(
        Springs(), spring_unknowns(10, 20), spring_readings(), std=0.002, white=True
    )
    twin = twin_findings(problem, Runner(Springs(), 1), EkWli(starts=1), Twin(), 60).entries["twin"]
    assert [each["kind"] for each in twin["figures"]] == [*["parameter"] * 2, "derived", "forecast"]
    for each in twin["figures"]:
        assert each["coverage"] >= 0.88
        assert each["rms_error"] == pytest.approx(each["half_width"] / 1.96, rel=0.25)


def test_a_common_scale_that_many_priors_seem_to_fix_is_a_doubt():
    differences = np.tile(np.eye(6)[1:] - np.eye(6)[:-1], (4, 1))
    readings = {"s": np.random.default_rng(0).normal(0, 0.01, 20)}
    result = backfem.estimate(Linear({"s": differences}), unknowns(6, std=1.0), readings, std=0.01)
    assert all(each.determined for each in result.parameters.values())
    assert mentions(result, "cannot see one combination")


def test_a_reading_where_the_model_has_nothing_is_named():
    matrix = np.ones((3, 2, 1))
    matrix[0, 1] = 0.0
    result = backfem.estimate(
        Linear({"s": matrix}), unknowns(1, std=5.0), {"s": np.ones((3, 2))}, std=0.05
    )
    assert mentions(result, 'readings at 1 in "stage 1", where the model gives exactly 0')


@pytest.mark.parametrize(("strength", "chance"), [(3.9, 0.6), (3.1, 1.0)])
def test_a_collapse_at_the_estimate_is_not_taken_for_certain(strength, chance):
    parameters = [
        *spring_unknowns(),
        Parameter("strength", strength, std=0.4 * (strength - 2.9) ** 2),
    ]
    problem = staged_problem(
        Springs((1, 2, 2.1, 4)), parameters, spring_readings(read=2), std=0.002
    )
    result = assessed(problem, alerts=[Alert(sensor="gauge", limit=100.0)])
    last = result.findings.entries["alerts"][-1]
    assert result.status == "collapse"
    assert last["probability"] == pytest.approx(chance, abs=0.03)
    assert (last["samples"] == 0) == (chance == 1)


def test_a_dead_sensor_is_named():
    model = Linear({"live": np.linspace(1, 2, 40)[:, None], "dead": np.ones((3, 1))})
    noise = np.random.default_rng(0).normal(0, 0.01, 40)
    readings = {"live": np.linspace(1, 2, 40) + noise, "dead": np.zeros(3)}
    assert mentions(backfem.estimate(model, unknowns(1, std=5.0), readings), 'of "dead" is 0')


def test_a_tilt_of_each_survey_about_the_toe_is_inside_the_intervals():
    heights, held = np.linspace(1, 0, 15), []
    shapes = np.column_stack([heights**1.3, np.sin(np.pi * heights)])
    model = Linear({"s": np.stack([shapes, 2 * shapes])})
    for seed in range(30):
        generator = np.random.default_rng(seed)
        errors = generator.normal(0, 0.05, (2, 1)) * heights + generator.normal(0, 0.005, (2, 15))
        readings = {"s": model.matrices["s"] @ [1.0, 1.0] + errors}
        problem = staged_problem(model, unknowns(2, std=3.0), readings, reference=14)
        estimate = EkWli(starts=1).estimate(problem, Runner(model, 1))
        low, high = Posterior.of(problem.parameters, estimate).intervals()
        held += list((low < 1) & (high > 1))
    assert np.mean(held) >= 0.88
