import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from backfem.core.protocols.regression import ORDERS
from backfem.estimators.tracking.regression.terms import Recipe, Terms, delayed
from backfem.inference.noise.size import noise_floor

DT = 0.01
EVERY_ORDER = tuple(delayed(term[:, None], [1.0]) for term in np.eye(len(ORDERS)))
RECIPE = Recipe(EVERY_ORDER, DT, low=0.4, high=12.0)
TIME = np.arange(3000) * DT


def terms_of(readings, noise=0.0):
    return Terms(RECIPE, np.array([noise])).take(readings[:, None])


@given(st.floats(0.5, 15.0))
def test_integrals_and_derivatives_have_no_error_of_phase_or_size(hertz):
    omega, late = 2 * np.pi * hertz, TIME > 15
    columns = terms_of(np.sin(omega * TIME + 1) + 9.81)[late]
    waves = np.column_stack([np.cos(omega * TIME[late]), -np.sin(omega * TIME[late])])
    amplitudes = np.array([1, 1j]) @ np.linalg.lstsq(waves, columns)[0]
    ratios = amplitudes / amplitudes[ORDERS.index(0)]
    assert ratios == pytest.approx((1j * omega) ** np.array(ORDERS), rel=1e-3)


def test_a_double_integral_of_noise_and_offset_does_not_drift():
    noise = np.random.default_rng(0).standard_normal(40_000)
    columns = terms_of(noise + 5.0, 1.0)[1000:]
    expected = np.sqrt(np.diag(RECIPE.noise_gains(slice(None))[0]))
    assert np.sqrt(np.mean(columns**2, axis=0)) == pytest.approx(expected, rel=0.1)


@pytest.mark.parametrize("fault", [50.0, 1e30, np.nan])
def test_a_lone_spike_or_missing_reading_is_mended(fault):
    readings = np.sin(7 * TIME)
    clean = terms_of(readings)[1000:]
    readings[1500] = fault
    assert (np.abs(terms_of(readings)[1000:] - clean).max(0) < 0.02 * np.abs(clean).max(0)).all()


def test_after_a_gap_nothing_is_given_until_the_filter_has_settled():
    readings = np.sin(7 * TIME)
    clean = terms_of(readings)[:, 0]
    readings[1000:1050] = np.nan
    found = terms_of(readings)[:, 0]
    assert np.isnan(found[1020 : 1050 + RECIPE.settling]).all()
    assert np.isfinite(found[1500:]).all()
    assert np.nanmax(np.abs(found - clean)) < 0.05 * np.nanmax(np.abs(clean))


def test_the_noise_floor_passes_over_the_signal_and_its_spikes():
    readings = 30 * np.sin(20 * TIME) + np.random.default_rng(0).normal(0, 0.2, len(TIME))
    readings[::500] += 100
    assert noise_floor(readings) == pytest.approx(0.2, rel=0.1)


def test_the_spectrum_of_the_noise_adds_up_to_its_variance():
    hertz = (np.arange(5000) + 0.5) / 5000 / (2 * DT)
    spectra = RECIPE.noise_spectra(slice(None), np.array([2.0]), hertz)
    variances = 4 * np.diag(RECIPE.noise_gains(slice(None))[0])
    assert spectra.mean(axis=0) == pytest.approx(variances, rel=1e-3)
