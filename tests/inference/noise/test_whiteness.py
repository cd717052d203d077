"""The test for white noise."""

import numpy as np
import pytest

from backfem.core.data.signal import Band
from backfem.inference.noise.whiteness import autocorrelation


def looks_white(residuals):
    return autocorrelation(residuals) == 0


@pytest.mark.parametrize("count", [31, 100, 3000])
def test_white_noise_passes(count):
    draws = np.random.default_rng(0).standard_normal((300, count))
    assert sum(map(looks_white, draws)) >= 299


def test_a_faint_ringing_that_neighbours_do_not_show_is_found():
    generator = np.random.default_rng(1)
    residuals = generator.standard_normal(3000) + 0.3 * np.sin(np.pi / 2 * np.arange(3000))
    assert abs(residuals[1:] @ residuals[:-1]) < 2 / np.sqrt(3000) * (residuals @ residuals)
    assert not looks_white(residuals)


def test_a_drift_is_found_in_a_short_table():
    assert not looks_white(np.linspace(-1, 1, 40))


@pytest.mark.parametrize("residuals", [np.zeros(200), np.ones(1)])
def test_nothing_to_test_counts_as_white(residuals):
    assert looks_white(residuals)


def test_the_strength_is_that_of_the_autocorrelations():
    noise = np.random.default_rng(2).standard_normal(50_001)
    assert autocorrelation(noise[1:] + 0.5 * noise[:-1]) == pytest.approx(0.5 / 1.25, abs=0.01)


def test_filtered_residuals_are_judged_inside_their_band():
    band, draws = Band(1.0, 10.0, 0.01), np.random.default_rng(3).standard_normal((3000, 100))
    assert sum(autocorrelation(each, band) > 0 for each in band.apply(draws).T) <= 1
    assert autocorrelation(band.apply(np.cumsum(draws[:, 0])), band) > 0.4
