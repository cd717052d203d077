import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from backfem.core.data.observations import Dataset, Observation, Sensor
from backfem.core.data.signal import Band, upsample

TIMES = 0.01 * np.arange(4000)


@pytest.mark.parametrize(("frequency", "gain"), [(0.1, 0.0), (1.0, 0.5), (3.0, 1.0), (10.0, 0.5)])
def test_the_band_filter_has_butterworth_gain_and_no_phase(frequency, gain):
    wave = np.sin(2 * np.pi * frequency * TIMES)
    middle = slice(1000, 3000)
    assert Band(1.0, 10.0, 0.01).apply(wave)[middle] == pytest.approx(gain * wave[middle], abs=1e-3)


@given(frequency=st.floats(0.5, 35), phase=st.floats(0, 6), factor=st.integers(2, 5))
def test_upsampling_recovers_a_sine_between_its_samples(frequency, phase, factor):
    fine = upsample(np.sin(2 * np.pi * frequency * TIMES[:600] + phase), factor)
    exact = np.sin(2 * np.pi * frequency * 0.01 / factor * np.arange(len(fine)) + phase)
    middle = slice(100 * factor, -100 * factor)
    assert np.abs(fine - exact)[middle].max() < 1e-3


def test_a_gap_is_filtered_alike_in_measured_and_computed_records():
    whole = np.sin(2 * np.pi * 3 * TIMES)
    readings = whole.copy()
    readings[500:540] = np.nan
    sensor = Observation(Sensor("s"), readings)
    data = Dataset((sensor,), dt=0.01, band=(1.0, 10.0), window=(2.0, 30.0))
    used = data.used["s"]
    assert used.sum() == 2801 - 40
    assert data.as_read(sensor, whole)[used] == pytest.approx(data.measured["s"][used])


def test_a_reference_place_and_a_baseline_stage_are_subtracted_and_not_fitted():
    computed = np.array([[1.0, 2.0], [5.0, 3.0]])
    sensor = Observation(Sensor("s"), np.zeros((2, 2)), reference=1, baseline=0)
    data = Dataset((sensor,), ("one", "two"))
    assert data.as_read(sensor, computed).tolist() == [[0, 0], [3, 0]]
    assert data.used["s"].tolist() == [[False, False], [True, False]]
