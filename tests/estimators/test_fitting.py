"""`ek-wli` and `gauss-newton`, on problems with known answers."""

import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import curve_fit
from toy_models import Linear, Springs, Tone, field, spring_readings, spring_unknowns, unknowns

import backfem
from backfem import AnalysisError, InputError, ModelFailure, Parameter

BOTH = pytest.mark.parametrize("kind", ["ek-wli", "gauss-newton"])


def linear_case(seed, std=0.1):
    generator = np.random.default_rng(seed)
    matrix = generator.standard_normal((4, 6, 3))
    readings = matrix @ [1.0, -2.0, 0.5] + std * generator.standard_normal((4, 6))
    return matrix, readings


def posterior(matrix, readings, std, prior):
    rows, present = matrix.reshape(-1, matrix.shape[-1]), np.isfinite(readings.ravel())
    rows, values = rows[present], readings.ravel()[present]
    covariance = np.linalg.inv(rows.T @ rows / std**2 + np.eye(rows.shape[1]) / prior**2)
    return covariance @ rows.T @ values / std**2, covariance


@BOTH
@settings(max_examples=8)
@given(seed=st.integers(0, 1000), missing=st.integers(0, 23))
def test_a_linear_model_gives_the_closed_form_posterior(kind, seed, missing):
    matrix, readings = linear_case(seed, std=0.05)
    readings.flat[missing] = np.nan
    model = Linear({"s": matrix})
    result = backfem.estimate(
        model, unknowns(3, std=3.0), {"s": readings}, std=0.1, noise="white", estimator=kind
    )
    mean, covariance = posterior(matrix, readings, 0.1, 3.0)
    std = np.sqrt(np.diag(covariance))
    assert field(result, "estimate") == pytest.approx(mean, abs=1e-5)
    assert field(result, "std") == pytest.approx(std, rel=1e-5)
    assert result.correlation == pytest.approx(covariance / np.outer(std, std), abs=1e-5)
    assert field(result, "high") == pytest.approx(mean + 1.959964 * std, abs=1e-5)


def test_one_iteration_of_the_filter_alone_is_the_kalman_filter():
    matrix, readings = linear_case(1)
    plain = {"refine": False, "iterations": 1}
    result = backfem.estimate(
        Linear({"s": matrix}), unknowns(3, std=3.0), {"s": readings}, std=0.1, estimator=plain
    )
    for stage, values in enumerate(result.history.values, start=1):
        mean, covariance = posterior(matrix[:stage], readings[:stage], 0.1, 3.0)
        assert values == pytest.approx(mean, abs=1e-6)
    assert field(result, "std") == pytest.approx(np.sqrt(np.diag(covariance)), rel=1e-6)
    assert result.history.at == ("stage 1", "stage 2", "stage 3", "stage 4")


def test_process_noise_is_added_before_each_stage():
    readings = np.array([[1.0], [2.0], [1.5]])
    walk = [Parameter("x", 0.0, std=2.0, drift=0.5)]
    plain = {"refine": False, "iterations": 1}
    result = backfem.estimate(
        Linear({"s": np.ones((3, 1, 1))}), walk, {"s": readings}, std=0.3, estimator=plain
    )
    mean, variance = 0.0, 4.0
    for (reading,) in readings:
        gain = (variance + 0.25) / (variance + 0.25 + 0.09)
        mean, variance = mean + gain * (reading - mean), (1 - gain) * (variance + 0.25)
    assert result.parameters["x"].estimate == pytest.approx(mean)
    assert result.parameters["x"].std == pytest.approx(np.sqrt(variance))


@pytest.mark.parametrize("weight", [2.0, 10.0, 100.0])
def test_repeated_iteration_takes_the_covariance_to_its_limit(weight):
    matrix, readings = (each[:1] for each in linear_case(2))
    keys = {"refine": False, "iterations": 40, "weight": weight}
    result = backfem.estimate(
        Linear({"s": matrix}), unknowns(3, std=30.0), {"s": readings}, std=0.1, estimator=keys
    )
    limit = (1 - 1 / weight) * np.linalg.inv(matrix[0].T @ matrix[0] / 0.1**2)
    assert field(result, "std") == pytest.approx(np.sqrt(np.diag(limit)), rel=1e-6)


@pytest.mark.parametrize("refine", [False, True])
def test_a_direction_that_the_data_cannot_see_keeps_its_prior(refine):
    keys = {"refine": refine, "iterations": 200, "weight": 100.0}
    model, readings = Linear({"s": np.ones((3, 1, 2))}), {"s": np.full((3, 1), 3.0)}
    result = backfem.estimate(model, unknowns(2, std=2.0), readings, std=0.01, estimator=keys)
    assert field(result, "estimate") == pytest.approx([1.5, 1.5], abs=1e-3)
    assert field(result, "std") == pytest.approx([np.sqrt(2)] * 2, rel=1e-3)
    assert not field(result, "determined").any()
    assert 'raising "x0" while lowering "x1"' in str(result.to_dict()["identifiability"])


class Decay:
    times = np.linspace(0, 5, 40)

    def predict(self, values, steps=None):
        return {"y": values["size"] * np.exp(-values["rate"] * self.times)}


def test_with_no_prior_and_no_stated_noise_it_is_ordinary_least_squares():
    noise = 0.03 * np.random.default_rng(3).standard_normal(40)
    readings = Decay().predict({"size": 2.0, "rate": 0.8})["y"] + noise
    free = [Parameter("size", 1.0), Parameter("rate", 2.0)]
    result = backfem.estimate(
        Decay(), free, {"y": readings}, noise="white", estimator="gauss-newton"
    )
    mean, covariance = curve_fit(lambda t, a, b: a * np.exp(-b * t), Decay.times, readings)
    assert field(result, "estimate") == pytest.approx(mean, rel=1e-4)
    assert field(result, "std") == pytest.approx(np.sqrt(np.diag(covariance)), rel=1e-3)


def test_each_sensor_gets_its_own_noise():
    generator = np.random.default_rng(4)
    matrices = {name: generator.standard_normal((2000, 2)) for name in ("quiet", "loud")}
    levels = {"quiet": 0.01, "loud": 0.3}
    readings = {n: m @ [1, 2] + generator.normal(0, levels[n], 2000) for n, m in matrices.items()}
    result = backfem.estimate(Linear(matrices), unknowns(2, std=5.0), readings)
    for name, level in levels.items():
        assert result.observations[name].noise_std == pytest.approx(level, rel=0.05)
    assert field(result, "std") == pytest.approx([0.01 / np.sqrt(2000)] * 2, rel=0.2)


def test_intervals_widen_as_theory_says_for_correlated_noise():
    from scipy.signal import lfilter

    memory, count = 0.8, 20_000
    noise = lfilter([1], [1, -memory], np.random.default_rng(5).standard_normal(count))
    model = Linear({"s": np.ones((count, 1))})
    result = backfem.estimate(model, unknowns(1, std=10.0), {"s": 3 + noise}, dt=0.01)
    assert result.parameters["x0"].std == pytest.approx(1 / (1 - memory) / count**0.5, rel=0.2)


@BOTH
def test_no_trial_leaves_the_bounds(kind):
    class Watched(Springs):
        def predict(self, values, steps=None):
            assert 12.0 <= values["a"] <= 18.0
            return super().predict(values, steps)

    bounded = [Parameter("a", 15.0, factor=2, bounds=(12.0, 18.0)), Parameter("b", 15.0, factor=2)]
    result = backfem.estimate(Watched(), bounded, spring_readings(), estimator=kind)
    assert result.parameters["a"].estimate == result.parameters["a"].low == pytest.approx(12.0)
    assert any('"a" ended on its bound' in warning for warning in result.warnings)


@BOTH
def test_the_search_escapes_a_false_minimum(kind):
    noise = 0.02 * np.random.default_rng(6).standard_normal(600)
    readings = {"wave": Tone().predict({"frequency": 3.0})["wave"] + noise}
    guess = [Parameter("frequency", 5.5, factor=2)]
    one = backfem.estimate(
        Tone(), guess, readings, dt=0.01, estimator={"kind": "gauss-newton", "starts": 1}
    )
    assert abs(one.parameters["frequency"].estimate - 3) > 1
    assert one.verdict.level == "unreliable"
    result = backfem.estimate(Tone(), guess, readings, dt=0.01, estimator=kind)
    assert result.parameters["frequency"].estimate == pytest.approx(3.0, rel=1e-3)
    assert result.history.values[-1] == pytest.approx(field(result, "estimate"))


def test_a_rival_solution_is_reported_and_inside_the_interval():
    class Square:
        cost = 1e-5

        def predict(self, values, steps=None):
            return {"y": values["x"] ** 2 * np.linspace(1, 2, 10)}

    readings = {"y": Square().predict({"x": 2.0})["y"]}
    result = backfem.estimate(Square(), [Parameter("x", 0.3, std=3.0)], readings, std=0.05)
    found = result.parameters["x"]
    assert found.estimate == pytest.approx(2.0, abs=1e-3)
    assert result.alternatives[0].parameters["x"] == pytest.approx(-2.0, abs=1e-3)
    assert found.low < -2 and found.high > 2 and not found.determined


def test_results_do_not_depend_on_the_number_of_jobs(with_workers):
    one, two = (
        backfem.estimate(Springs(), spring_unknowns(), spring_readings(), jobs=jobs).to_dict()
        for jobs in (1, 2)
    )
    assert {**one, "seconds": 0} == {**two, "seconds": 0}


def test_exact_sensitivities_give_the_same_answer_in_fewer_runs():
    class Exact(Linear):
        def sensitivities(self, values, steps=None):
            columns = {n: {"s": self.matrices["s"][..., k]} for k, n in enumerate(values)}
            return self.predict(values), columns

    matrix, readings = linear_case(7)
    slow, fast = (
        backfem.estimate(
            Exact({"s": matrix}),
            unknowns(3, std=3.0),
            {"s": readings},
            estimator={"sensitivities": way},
        )
        for way in ("influence", "exact")
    )
    assert field(fast, "estimate") == pytest.approx(field(slow, "estimate"), abs=1e-5)
    assert fast.forward_runs < slow.forward_runs / 2


@BOTH
def test_a_trial_that_fails_shortens_the_step(kind):
    class Fragile(Springs):
        def predict(self, values, steps=None):
            if values["a"] < 9.5:
                raise ModelFailure("too soft")
            return super().predict(values, steps)

    result = backfem.estimate(Fragile(), spring_unknowns(40.0), spring_readings(), estimator=kind)
    assert field(result, "estimate") == pytest.approx([10, 20], rel=0.02)


@BOTH
def test_a_model_that_never_answers_is_an_error(kind):
    class Broken:
        def predict(self, values, steps=None):
            return {"gauge": np.full((4, 12), np.nan)}

    with pytest.raises(AnalysisError, match='not finite for sensor "gauge"'):
        backfem.estimate(Broken(), spring_unknowns(), spring_readings(), estimator=kind)


def test_running_out_of_iterations_is_not_called_converged():
    keys = {"kind": "gauss-newton", "max_iterations": 1, "starts": 1}
    with pytest.warns(RuntimeWarning, match="did not converge"):
        result = backfem.estimate(
            Springs(), spring_unknowns(900, 900), spring_readings(), std=0.002, estimator=keys
        )
    assert (result.status, result.verdict.level) == ("not-converged", "unreliable")


def test_the_robust_option_ignores_an_outlier_that_is_named_either_way():
    readings = spring_readings()
    readings["gauge"][2, 1] += 0.2
    plain, robust = (
        backfem.estimate(Springs(), spring_unknowns(), readings, estimator={"robust": choice})
        for choice in (False, True)
    )
    assert abs(plain.parameters["a"].estimate - 10) > 0.5
    assert robust.parameters["a"].estimate == pytest.approx(10, rel=0.01)
    for result in (plain, robust):
        assert any('outlying readings at 1 in "stage 3"' in each for each in result.warnings)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"estimator": "ek-wly"}, 'Did you mean "ek-wli"'),
        ({"estimator": {"wieght": 3}}, 'Did you mean "weight"'),
        ({"estimator": {"sensitivities": "exact"}}, "no exact sensitivities"),
        ({"std": {"gage": 1.0}}, 'Did you mean "gauge"'),
        ({"std": 0.0}, "not a noise level"),
        ({"dt": 0.01}, "shape"),
        ({"noise": "pink"}, "not known"),
    ],
)
def test_bad_arguments_are_refused_with_the_cause(keys, words):
    with pytest.raises(InputError, match=words):
        backfem.estimate(Springs(), spring_unknowns(), spring_readings(), **keys)


def test_as_many_readings_as_unknowns_do_not_claim_to_have_no_noise():
    result = backfem.estimate(Linear({"s": np.eye(2)}), unknowns(2, std=50.0), {"s": [10.0, 10.0]})
    assert np.all(field(result, "high") - field(result, "low") > 2 * 1.96 * 0.1 * 10)
    assert "too few readings to estimate their noise" in result.warnings[0]


@pytest.mark.parametrize("size", [1e-9, 1.0, 1e9])
def test_a_first_guess_of_zero_says_nothing_of_an_unknowns_size(size):
    matrix, readings = linear_case(8, std=0.05)
    model = Linear({"s": matrix / size})
    result = backfem.estimate(model, unknowns(3), {"s": readings}, std=0.1, noise="white")
    mean, covariance = posterior(matrix, readings, 0.1, np.inf)
    assert field(result, "estimate") == pytest.approx(size * mean, rel=1e-4)
    assert field(result, "std") == pytest.approx(size * np.sqrt(np.diag(covariance)), rel=1e-3)


@BOTH
@pytest.mark.parametrize("decimals", [4, 6, 8])
def test_a_model_that_rounds_its_output_gives_the_same_answer(kind, decimals):
    class Rounded(Decay):
        def predict(self, values, steps=None):
            return {"y": np.round(super().predict(values)["y"], decimals)}

    noise = 0.03 * np.random.default_rng(3).standard_normal(40)
    readings = {"y": Decay().predict({"size": 2.0, "rate": 0.8})["y"] + noise}
    guesses = [Parameter("size", 1.0, factor=3), Parameter("rate", 2.0, factor=3)]
    smooth, rounded = (
        backfem.estimate(model, guesses, readings, estimator={"kind": kind, "starts": 1})
        for model in (Decay(), Rounded())
    )
    distance = (field(rounded, "estimate") - field(smooth, "estimate")) / field(smooth, "std")
    assert np.abs(distance).max() < 0.2
    assert field(rounded, "std") == pytest.approx(field(smooth, "std"), rel=0.05)


@pytest.mark.parametrize(
    ("output", "words"),
    [
        (np.ones(3), "dict of arrays"),
        ({"s": np.ones((3, 1))}, "shape"),
        ({"t": [1]}, "nothing for"),
    ],
)
def test_output_of_the_wrong_form_is_explained(output, words):
    class Wrong:
        def predict(self, values, steps=None):
            return output

    with pytest.raises(AnalysisError, match=words):
        backfem.estimate(Wrong(), unknowns(1, std=1.0), {"s": [1.0, 2.0, 3.0]})


@pytest.mark.parametrize("name", ["section", "profile", "charts", "derived", "sensitivities"])
def test_a_models_own_data_may_have_the_name_of_an_extra(name):
    model = Springs()
    setattr(model, name, "H-300")
    result = backfem.estimate(model, spring_unknowns(), spring_readings())
    plain = backfem.estimate(Springs(), spring_unknowns(), spring_readings())
    assert result.parameters == plain.parameters


@BOTH
@pytest.mark.parametrize("std", [None, 0.002])
@pytest.mark.parametrize("wild", [5.0, 300.0, -1e4])
def test_with_robust_one_wild_reading_is_as_good_as_a_missing_one(kind, std, wild):
    found = []
    for value in (np.nan, wild):
        readings = spring_readings()
        readings["gauge"][2, 1] = value
        keys = {"kind": kind, "robust": True}
        found += [backfem.estimate(Springs(), spring_unknowns(), readings, std=std, estimator=keys)]
    missing, spoilt = found
    assert not spoilt.alternatives
    for end in ("low", "high"):
        assert np.all(np.abs(field(spoilt, end) - field(missing, end)) < field(missing, "std"))


def test_with_robust_spikes_in_a_record_do_not_mislead_the_search():
    wave = Tone().predict({"frequency": 3.0})["wave"]
    wave += 0.02 * np.random.default_rng(6).standard_normal(600)
    wave[[40, 41, 300]] = 50.0
    guess = [Parameter("frequency", 5.5, factor=2)]
    result = backfem.estimate(Tone(), guess, {"wave": wave}, dt=0.01, estimator={"robust": True})
    assert result.parameters["frequency"].estimate == pytest.approx(3.0, rel=1e-3)
    assert not result.alternatives


def test_the_time_that_a_run_takes_does_not_reach_the_result(monkeypatch):
    class Wave:
        def predict(self, values, steps=None):
            return {"y": np.cos(values["omega"] * np.linspace(0, 6, 40))}

    found, readings = [], Wave().predict({"omega": 4.0})
    for tick in (1e-6, 30.0):
        monkeypatch.setattr("time.perf_counter", itertools.count(0.0, tick).__next__)
        guess = [Parameter("omega", 2.2, factor=2)]
        result = backfem.estimate(Wave(), guess, readings, std=0.05, jobs=1)
        found.append({**result.to_dict(), "seconds": 0})
    assert found[0] == found[1]
    assert found[0]["parameters"]["omega"]["estimate"] == pytest.approx(4.0, rel=1e-3)


def test_correlated_noise_gives_the_prior_its_due_weight_in_each_direction():
    """Slow noise hides a mean but not a ripple. The reference is told its spectrum."""
    from scipy.signal import lfilter

    count, memory, truth = 20_000, 0.95, np.array([0.2, 0.2])
    matrix = np.column_stack([np.ones(count), 0.01 * np.cos(2.0 * np.arange(count))])
    readings = matrix @ truth + lfilter(
        [1], [1, -memory], np.random.default_rng(5).normal(size=count)
    )
    result = backfem.estimate(
        Linear({"s": matrix}),
        unknowns(2, std=0.15),
        {"s": readings},
        dt=0.01,
        estimator="gauss-newton",
    )
    rows, values = (lfilter([1, -memory], [1], each, axis=0) for each in (matrix, readings))
    mean, covariance = posterior(rows, values, 1.0, 0.15)
    std = np.sqrt(np.diag(covariance))
    assert field(result, "std") == pytest.approx(std, rel=0.1)
    assert np.all(np.abs(field(result, "estimate") - mean) < 0.5 * std)


def test_the_history_has_the_filters_iteration_misfit_and_standard_deviations():
    matrix, readings = linear_case(1)
    keys = {"refine": False, "iterations": 2, "weight": 1.0, "passes": 2}
    result = backfem.estimate(
        Linear({"s": matrix}), unknowns(3, std=3.0), {"s": readings}, std=0.1, estimator=keys
    )
    columns = result.history.columns
    assert columns["iteration"].tolist() == [1, 2] * 8
    mean, covariance = posterior(matrix[:1], readings[:1], 0.1, 3.0)
    left = np.linalg.norm(readings[0] - matrix[0] @ mean) / np.linalg.norm(readings[0])
    assert columns["misfit"][:2] == pytest.approx([1, left], rel=1e-4)
    assert columns["x1 std"][0] == pytest.approx(np.sqrt(covariance[1, 1]), rel=1e-4)
    assert columns["x1 std"][-1] == pytest.approx(result.parameters["x1"].std)


@pytest.mark.parametrize(("guess", "missed"), [(3.1, False), (9.0, True)])
def test_the_filter_alone_says_when_it_has_missed_the_best_fit(guess, missed):
    wave = Tone().predict({"frequency": 3.0})["wave"]
    wave += 0.02 * np.random.default_rng(6).standard_normal(600)
    keys, first = (
        {"refine": False, "stretches": 1, "iterations": 6},
        [Parameter("frequency", guess, factor=2)],
    )
    result = backfem.estimate(Tone(), first, {"wave": wave}, dt=0.01, estimator=keys)
    assert (abs(result.parameters["frequency"].estimate - 3) > 0.1) == missed
    assert ("filter-missed" in [each.code for each in result.diagnostics]) == missed
