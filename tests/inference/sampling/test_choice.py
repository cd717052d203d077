"""Sampled intervals against quadrature, and the choice of whether to sample."""

import numpy as np
import pytest
from posteriors import banana, bounded, two_modes
from toy_models import Springs, field, spring_readings, spring_unknowns

import backfem
from backfem import Parameter


def fitted(case, stated=True, **keys):
    keys = {"estimator": "gauss-newton", "std": case.std if stated else None, "jobs": 1} | keys
    return backfem.estimate(case, case.unknowns, {"y": case.readings}, noise="white", **keys)


def tails(case, result, stated=True):
    below = case.below([field(result, "low"), field(result, "high")], stated)
    return np.append(below[0], 1 - below[1])


def method(result):
    return result.to_dict()["estimator"]["posterior"]["method"]


@pytest.mark.parametrize(
    ("case", "stated", "expected"),
    [
        (banana(), True, "emulator"),
        (banana(), False, None),
        (banana(fails=200.0), True, "smc"),
        (bounded(), True, "emulator"),
        (two_modes(), True, "importance"),
    ],
    ids=["curved", "unknown noise", "failed runs", "bound", "two modes"],
)
def test_each_tail_holds_its_share_of_the_exact_posterior(case, stated, expected):
    result = fitted(case, stated)
    assert method(result) == (expected or method(result)) != "linear"
    found = tails(case, result, stated)
    # An interval also holds the estimate, which may be on a bound.
    found = found[found > 0]
    assert len(found) >= 3
    assert found == pytest.approx(0.025, abs=0.01)


def test_a_linear_interval_misses_a_curved_posterior_and_says_so():
    result = fitted(banana(), posterior="linear")
    assert np.abs(tails(banana(), result) - 0.025).max() > 0.02
    assert result.posterior_samples is None
    assert "not-sampled" in [each.code for each in result.diagnostics]


def test_a_costly_model_is_sampled_through_a_few_runs():
    result = fitted(banana(cost=60.0))
    assert result.to_dict()["estimator"]["posterior"]["runs"] <= 50
    assert tails(banana(), result) == pytest.approx(0.025, abs=0.01)


def test_a_budget_that_is_too_small_to_sample_is_named():
    result = fitted(banana(), estimator={"kind": "gauss-newton", "max_runs": 45})
    assert method(result) == "linear"
    assert any("max_runs" in each for each in result.warnings)


def test_a_nearly_linear_case_costs_few_more_runs_and_agrees_with_its_samples():
    linear, sampled = (
        backfem.estimate(Springs(), spring_unknowns(), spring_readings(), std=0.002, posterior=way)
        for way in ("auto", "sample")
    )
    assert method(linear) == "linear" != method(sampled)
    for end in ("low", "high"):
        assert np.all(
            np.abs(field(sampled, end) - field(linear, end)) < 0.15 * field(linear, "std")
        )
        one, other = (getattr(each.derived["product"], end) for each in (linear, sampled))
        assert abs(one - other) < 0.25 * linear.derived["product"].std
    one, other = (each.observations["gauge"] for each in (linear, sampled))
    assert other.high - other.low == pytest.approx(one.high - one.low, rel=0.1)


def test_the_band_of_unread_rows_comes_from_the_samples():
    case = banana()
    readings = np.append(case.readings, np.nan)

    class Later:
        def predict(self, values, steps=None):
            return {"y": np.append(case.predict(values)["y"], values["final"])}

    result = backfem.estimate(Later(), case.unknowns, {"y": readings}, std=case.std, noise="white")
    band, final = result.observations["y"], result.parameters["final"]
    assert [band.low[-1], band.high[-1]] == pytest.approx([final.low, final.high], rel=0.06)


def test_a_uniform_prior_that_the_readings_miss_is_returned_as_it_is():
    case = bounded()
    unknowns = [*case.unknowns, Parameter("idle", 21.0, bounds=(20.0, 40.0), uniform=True)]
    result = backfem.estimate(case, unknowns, {"y": case.readings}, std=0.2, noise="white")
    idle = result.parameters["idle"]
    assert [idle.low, idle.high] == pytest.approx([20.5, 39.5], abs=0.25)
    assert not idle.determined


def test_samples_do_not_depend_on_the_number_of_jobs(with_workers):
    one, two = (fitted(banana(), jobs=jobs) for jobs in (1, 2))
    assert np.array_equal(one.posterior_samples, two.posterior_samples)
