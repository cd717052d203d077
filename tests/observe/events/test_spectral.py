import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from simulated_events import Shaker

from backfem.core.data.observations import Dataset, Excitation, Observation, Sensor
from backfem.core.data.operators import Chain
from backfem.core.data.signal import Band
from backfem.observe.events.comparison import compared
from backfem.observe.events.interferometry import coherence, travel_time
from backfem.observe.events.spectral import Window, smoothed_power
from backfem.observe.events.windows import noise_window, strong_window
from backfem.observe.experiment import Experiment
from backfem.observe.schema import EventTable, SignalTable

DT, CENTRES = 0.025, np.geomspace(0.5, 10, 30)


def shaker(seed=0, count=2000):
    return Shaker(np.random.default_rng(seed), DT, count)


def test_smoothed_power_is_konno_and_ohmachis_sum():
    record, window = shaker().record(), Window(0, 2000)
    power = np.abs(np.fft.rfft((record - record.mean()) * window.taper))[1:] ** 2
    x = 40 * np.log10(np.fft.rfftfreq(2000, DT)[1:] / CENTRES[:, None]) + 1e-12
    weights = (np.sin(x) / x) ** 4
    found = Chain(smoothed_power(window, DT, CENTRES, 40.0)).apply(record[:, None])
    assert found == pytest.approx(weights @ power / weights.sum(axis=1), rel=0.03)


@given(st.floats(0, 6.3))
def test_a_sensors_azimuth_changes_neither_power_nor_travel_time(angle):
    source = shaker(count=800)
    top = np.column_stack([source.record(), source.record()])
    base = (np.roll(top, -9, axis=0) + 0.7 * np.roll(top, 9, axis=0)) / 2
    turned = base @ np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
    power = Chain(smoothed_power(Window(50, 700), DT, CENTRES, 40.0))
    assert power.apply(turned) == pytest.approx(power.apply(base))
    found = travel_time([(turned, top, DT)], "top", 0.0, 60.0)
    assert found.clear and found.seconds == pytest.approx(9 * DT, rel=0.02)
    assert found.allows(0.2) and not found.allows(0.4)


def test_unrelated_records_have_no_clear_travel_time_and_rule_out_nothing():
    source = shaker(3)
    pairs = [(source.record()[:, None], source.record()[:, None], DT) for _ in range(3)]
    found = travel_time(pairs, "top", 0.0, 60.0)
    assert not found.clear and found.allows(5.0)


@pytest.mark.parametrize("stray", [0.0, 1.0, 3.0])
def test_coherence_is_the_share_of_power_that_the_source_explains_even_at_a_resonance(stray):
    source, found = shaker(1), []
    ratio = source.frequencies / 2
    for _ in range(8):
        base = source.record()
        top = source.through(base + stray * source.record(), 1 / (1 - ratio**2 + 0.1j * ratio))
        strong = strong_window(base[:, None], Band(0.5, 10, DT))
        found.append(coherence(*(e[strong.first : strong.stop] for e in (base, top)), DT, None))
    assert np.mean(found) == pytest.approx(1 / (1 + stray**2), abs=0.12)


def test_the_window_holds_the_shaking_and_the_noise_ends_before_it():
    source, band = shaker(), Band(0.5, 10, DT)
    record = source.noisy(source.record(), 0.05)[:, None]
    window, quiet = strong_window(record, band), noise_window(record, band)
    assert np.sum(window.apply(record) ** 2) > 0.85 * np.sum(record**2)
    assert window.stop - window.first < 900 and 120 < quiet.stop < 300
    assert noise_window(record[280:], band) is None


def test_a_ratio_is_left_out_where_the_noise_is_as_large():
    source = shaker(2)
    base = source.record()
    hum = source.through(source.generator.normal(size=2000), abs(source.frequencies - 7) < 1)
    top = Observation(Sensor("top", "acceleration", source.time), 3 * base + 10 * hum)
    part = Experiment(Dataset((top,), dt=DT), Excitation(base, DT))
    (found,) = compared(EventTable(), [part], SignalTable(compare="spectral-ratio")).comparisons
    hertz, ratio = found.observation.sensor.at, np.exp(found.observation.readings)
    assert np.isnan(ratio[abs(hertz - 7) < 0.8]).all()
    assert ratio[hertz < 4] == pytest.approx(3, rel=0.05)
