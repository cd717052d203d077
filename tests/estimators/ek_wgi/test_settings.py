from dataclasses import replace

import numpy as np
import pytest
from building_twins import BILINEAR, DEGRADING, LINEAR, twin

from backfem.core.errors import AnalysisError, ModelFailure
from backfem.estimators.ek_wgi import EkWgi, iteration
from backfem.estimators.gauss_newton import GaussNewton
from backfem.execution.runner import Runner

FAR = {"1F.stiffness": 0.4, "1F.damping": 3.0, "2F.stiffness": 2.0, "2F.damping": 0.4}
YIELDING = {"1F.stiffness": 1.4, "1F.damping": 0.5, "1F.beta": 0.4, "1F.delta_A": 0.3}


def solve(problem, settings):
    settings.check(problem)
    return settings.estimate(problem, Runner(problem.model, jobs=1))


def scores(estimate, expected):
    """The distance of each unknown from the expected, in its own standard deviations."""
    return np.abs(estimate.mean - expected) / np.sqrt(np.diag(estimate.covariance))


def with_readings(problem, change):
    observations = [
        replace(o, readings=change(o.readings.copy())) for o in problem.data.observations
    ]
    return replace(problem, data=replace(problem.data, observations=tuple(observations)))


def test_the_filter_alone_reaches_the_best_fit_from_afar():
    problem, truth = twin(LINEAR, LINEAR, guess=FAR)
    alone, refined = (solve(problem, EkWgi(refine=flag, starts=1)) for flag in (False, True))
    assert alone.converged
    assert scores(refined, truth).max() < 3
    assert scores(refined, alone.mean).max() < 0.5
    ratio = np.sqrt(np.diag(alone.covariance) / np.diag(refined.covariance))
    assert np.all((ratio > 0.99) & (ratio < 1.15))


def test_the_last_step_ends_where_gauss_newton_does():
    problem, _ = twin(DEGRADING, guess=YIELDING)
    ours, theirs = solve(problem, EkWgi(starts=1)), solve(problem, GaussNewton(starts=1))
    assert scores(ours, theirs.mean).max() < 0.02
    assert list(dict.fromkeys(ours.history.columns["phase"])) == ["whole record", "all readings"]


def test_a_bilinear_storey_is_found_from_one_accelerometer():
    guess = {"1F.stiffness": 1.3, "1F.alpha": 2.0, "1F.yield_drift": 0.5}
    problem, truth = twin(BILINEAR, guess=guess)
    estimate = solve(problem, EkWgi(refine=False))
    assert estimate.converged
    assert np.abs(estimate.mean - truth).max() < 0.05
    assert set(estimate.details["stages"][0]["stability"]) == {0.0}


def test_readings_without_noise_give_the_truth():
    problem, truth = twin(DEGRADING, guess=YIELDING, noise=0.0, quantities=("drift", "velocity"))
    estimate = solve(problem, EkWgi(refine=False))
    assert estimate.converged
    assert np.abs(estimate.mean - truth).max() < 2e-3


def test_missing_samples_are_passed_over():
    def gaps(readings):
        readings[100:180], readings[::3] = np.nan, np.nan
        return readings

    problem, truth = twin(LINEAR, LINEAR, guess=FAR)
    estimate = solve(with_readings(problem, gaps), EkWgi(refine=False))
    assert estimate.converged
    assert np.abs(estimate.mean - truth)[::2].max() < 0.01


def test_the_first_stage_moves_only_the_unknowns_of_small_vibrations():
    problem, truth = twin(DEGRADING, guess=YIELDING | {"1F.alpha": 1.5})
    estimate = solve(problem, EkWgi(linear_until=0.4, refine=False))
    quiet = np.array(estimate.history.columns["phase"]) == "quiet start"
    assert estimate.history.at[quiet].max() == pytest.approx(0.4)
    assert list(np.ptp(estimate.history.values[quiet], axis=0) > 0) == [1, 1, 0, 0, 0]
    assert scores(estimate, truth).max() < 3


def test_held_unknowns_keep_the_first_stages_values_and_the_intervals_own_up():
    problem, truth = twin(DEGRADING, guess=YIELDING)
    estimate = solve(problem, EkWgi(linear_until=0.4, hold_linear=True, refine=False))
    quiet = np.array(estimate.history.columns["phase"]) == "quiet start"
    held = estimate.history.values[quiet][-1, :2]
    assert np.all(estimate.history.values[~quiet, :2] == held)
    assert scores(estimate, truth).max() < 3


def test_an_unknown_that_nothing_shows_stays_at_its_prior():
    problem, _ = twin(
        BILINEAR | {"yield_drift": 5.0}, guess={"1F.stiffness": 1.3, "1F.yield_drift": 2}
    )
    estimate = solve(problem, EkWgi(weight=100, refine=False))
    assert estimate.mean[1] == pytest.approx(np.log(10))
    assert np.sqrt(estimate.covariance[1, 1]) == pytest.approx(np.log(3))


def test_the_passes_end_on_both_criteria_or_run_out():
    problem, _ = twin(LINEAR, LINEAR, guess=FAR)

    def stage(**keys):
        return solve(problem, EkWgi(refine=False, **keys)).details["stages"][0]

    assert stage(change_tolerance=1e3, stability_tolerance=1e3)["passes"] == 3
    strict = stage(change_tolerance=1e-4, stability_tolerance=1e3)
    assert strict["change"][-1] < 1e-4 < strict["change"][-2]
    assert stage(change_tolerance=1e3, stability_tolerance=1e-9)["passes"] > 3
    unfinished = solve(problem, EkWgi(refine=False, passes=2))
    assert not unfinished.converged
    assert "did not converge" in " ".join(unfinished.warnings)


def test_a_larger_weight_lets_its_own_unknown_move_further():
    problem, _ = twin(LINEAR, LINEAR, guess=FAR)

    def last_swing(weights):
        estimate = solve(problem, EkWgi(weight=1, weights=weights, refine=False, passes=4))
        passes = estimate.history.columns["pass"]
        return np.ptp(estimate.history.values[passes == passes[-1], 1])

    assert last_swing({"1F.damping": 100}) > 3 * last_swing({})


def test_process_noise_follows_a_loss_of_stiffness():
    problem, _ = twin(LINEAR, guess={"1F.stiffness": 1.0}, drift=0.005, steps=600)
    weaker = problem.model.predict({"1F.stiffness": 700.0})["1F acceleration"]
    problem = with_readings(problem, lambda r: np.concatenate([r[:300], weaker[300:]]))
    estimate = solve(problem, EkWgi(refine=False))
    history = estimate.history
    last = history.columns["pass"] == history.columns["pass"][-1]
    assert np.interp([2.8, 6], history.at[last], history.values[last, 0]) == pytest.approx(
        [900, 700], rel=0.05
    )
    assert "filter's own" in estimate.warnings[-1]


@pytest.fixture
def blow_ups(monkeypatch):
    """Makes as many passes fail as the list's one entry says."""
    left, real = [0], iteration.filter_pass

    def failing(*arguments):
        left[0] -= 1
        if left[0] >= 0:
            raise ModelFailure("the filter blew up at 1 s")
        return real(*arguments)

    monkeypatch.setattr(iteration, "filter_pass", failing)
    return left


def test_a_pass_that_blows_up_is_rejected_and_the_rest_go_on(blow_ups):
    problem, truth = twin(DEGRADING, guess=YIELDING)
    blow_ups[0] = 2
    estimate = solve(problem, EkWgi(refine=False))
    assert estimate.details["stages"][0]["rejected"] == 2
    assert scores(estimate, truth).max() < 3


def test_a_pass_that_spoils_the_fit_is_rejected(monkeypatch):
    real, calls = iteration.filter_pass, []

    def astray_once(*arguments):
        result = real(*arguments)
        calls.append(result)
        shift = 1.0 if len(calls) == 3 else 0.0
        return replace(result, end=replace(result.end, mean=result.end.mean + shift))

    monkeypatch.setattr(iteration, "filter_pass", astray_once)
    problem, truth = twin(LINEAR, LINEAR, guess=FAR)
    estimate = solve(problem, EkWgi(refine=False))
    assert estimate.details["stages"][0]["rejected"] == 1
    assert scores(estimate, truth).max() < 3


def test_passes_that_end_short_of_the_best_fit_say_so():
    problem, truth = twin(LINEAR, LINEAR, guess=FAR)
    estimate = solve(problem, EkWgi(refine=False, passes=1))
    assert "short of the nearest best fit" in estimate.warnings[-1]
    assert scores(estimate, truth).max() < 3


def test_if_every_pass_blows_up_the_last_step_still_answers(blow_ups):
    problem, truth = twin(DEGRADING, guess=YIELDING)
    blow_ups[0] = 1000
    assert scores(solve(problem, EkWgi(starts=1)), truth).max() < 3
    with pytest.raises(AnalysisError, match="Every pass"):
        solve(problem, EkWgi(refine=False))


def test_the_charts_show_each_unknown_in_time_and_the_criteria_by_pass():
    problem, _ = twin(LINEAR, LINEAR, guess=FAR)
    estimate = solve(problem, EkWgi(refine=False))
    in_time, by_pass = estimate.charts
    first, last = in_time.panels[0].series
    assert first.y[0] == pytest.approx(360)
    assert last.y[-1] == pytest.approx(np.exp(estimate.mean[0]))
    assert by_pass.panels[0].series[0].y.tolist() == estimate.details["stages"][0]["change"]


def test_noise_is_not_understated_when_the_filter_takes_part_of_it_in():
    problem, _ = twin(LINEAR, guess={"1F.stiffness": 1.1})
    shaking = problem.excitation.samples
    errors = 0.2 * shaking.std() * np.random.default_rng(2).standard_normal(len(shaking))
    problem = replace(problem, excitation=replace(problem.excitation, samples=shaking + errors))
    found = solve(problem, EkWgi(refine=False, input_noise=errors.std()))
    ((name, clean),) = problem.model.predict({}).items()
    true = np.std(problem.data.measured[name] - clean)
    assert found.noise[name] == pytest.approx(true, rel=0.07)
