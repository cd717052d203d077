import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from backfem import InputError, Parameter
from backfem.core.data.parameters import Parameters

sizes = st.floats(1e-6, 1e9)


def test_a_point_comes_back_from_its_values_to_the_last_bit():
    parameters = Parameters([Parameter("E", 23456.0, factor=2)])
    free = parameters.centre + np.random.default_rng(0).normal(size=(1000, 1))
    assert np.array_equal(parameters.to_free(parameters.to_natural(free)), free)


@given(guess=sizes, value=sizes, sign=st.sampled_from([-1, 1]))
def test_free_coordinates_lead_back_to_the_value(guess, value, sign):
    parameters = Parameters([Parameter("a", sign * guess, factor=2), Parameter("b", guess, std=1)])
    natural = np.array([sign * value, value])
    assert parameters.to_natural(parameters.to_free(natural)) == pytest.approx(natural)


@given(free=st.floats(-1e3, 1e3), prior=st.sampled_from([{"factor": 3}, {"std": 1.0}, {}]))
def test_a_clipped_point_is_strictly_inside_the_physical_range(free, prior):
    parameters = Parameters([Parameter("nu", 0.3, limits=(0.0, 0.5), **prior)])
    assert 0 < parameters.values(parameters.clip(np.array([free])))["nu"] < 0.5


def test_one_standard_deviation_multiplies_by_the_factor():
    parameters = Parameters([Parameter("E", 200.0, factor=3)])
    assert parameters.to_natural(parameters.centre + parameters.prior_std) == pytest.approx([600])


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"factor": 1.0}, "must be above 1"),
        ({"factor": 2, "std": 1}, "both factor and std"),
        ({"std": 0.0}, "must be positive"),
        ({"bounds": (3.0, 2.0)}, "are empty"),
        ({"bounds": (2.0, 3.0)}, "outside the bounds"),
    ],
)
def test_a_prior_that_makes_no_sense_is_refused(keys, words):
    with pytest.raises(InputError, match=words):
        Parameter("a", 1.0, **keys)


def test_a_whole_number_is_as_good_a_std_as_any():
    assert Parameters([Parameter("a", 1, std=2)]).prior_std.tolist() == [2.0]
