import numpy as np
import pytest

from backfem.analysis.checks.units import check_moduli, check_readings
from backfem.core.data.observations import Dataset, Observation, Sensor
from backfem.core.settings import Number

DEPTHS = np.arange(11.0)
WALL = np.outer([1, 2], np.sin(DEPTHS / 3.5)) * 1e-3
FREQUENCIES = np.fft.rfftfreq(4000, 0.01)
BROAD = np.fft.rfft(np.random.default_rng(0).normal(size=4000)) / (1 + (FREQUENCIES / 8) ** 4)


def wall_slips(measured, computed=WALL, **keys):
    wall = Observation(Sensor("wall", "wall_deflection", DEPTHS), measured, unit="mm", **keys)
    return " ".join(check_readings(Dataset((wall,), ("a", "b")), {"wall": computed}))


def response(frequency, ground=BROAD):
    """The absolute acceleration of one storey with 5 % damping."""
    ratio = FREQUENCIES / frequency
    return np.fft.irfft(ground * (1 + 0.1j * ratio) / (1 - ratio**2 + 0.1j * ratio))


def roof_slips(measured, computed):
    roof = Observation(Sensor("roof", "acceleration"), measured)
    return " ".join(check_readings(Dataset((roof,), dt=0.01), {"roof": computed}))


@pytest.mark.parametrize("factor", [1 / 3, 0.5, 1, 2, 3])
def test_a_poor_first_guess_raises_no_alarm(factor):
    assert wall_slips(WALL, factor * WALL) == ""
    assert roof_slips(response(2), response(2 * factor)) == ""


@pytest.mark.parametrize(
    ("slip", "words"),
    [(10, "10 times larger"), (0.01, "100 times smaller"), (1000, "mm and m"), (-1, "opposite")],
)
def test_a_slip_is_named_with_its_sensor(slip, words):
    warning = wall_slips(slip * WALL)
    assert words in warning and warning.startswith('Sensor "wall"')


def test_slips_in_a_record_show_through_a_wrong_frequency():
    assert "981 lies between gal and g" in roof_slips(981 * response(2), response(2.5))
    assert "opposite sign" in roof_slips(-response(2), response(4))


def test_a_harmonic_test_on_the_other_side_of_resonance_is_no_slip_of_sign():
    sine = np.fft.rfft(np.sin(2 * np.pi * 2 * np.arange(4000) * 0.01))
    assert np.corrcoef(response(1.5, sine), response(3, sine))[0, 1] < -0.9
    assert roof_slips(response(1.5, sine), response(3, sine)) == ""


def test_a_wall_that_only_leans_the_other_way_is_no_slip_of_sign():
    leaning = (10 - DEPTHS) * 1e-3
    measured = WALL - WALL[:, -1:] + leaning
    assert wall_slips(measured, WALL - leaning, reference=10) == ""
    assert "opposite" in wall_slips(-measured, WALL - leaning, reference=10)


def test_noise_and_nothing_are_no_slips():
    noise = np.random.default_rng(0).normal(0, 0.1, WALL.shape)
    assert (
        wall_slips(noise, std=0.1) == wall_slips(WALL, 0 * WALL) == wall_slips(WALL * np.nan) == ""
    )


def test_only_the_stages_that_were_run_are_compared():
    assert "100 times larger" in wall_slips(100 * WALL, WALL[:1])


def test_a_modulus_in_another_unit_is_named():
    values = {"clay.E": 20, "sand.E50": 45, "peat.E": 800, "clay.cohesion": 5, "steel.E": 2.1e11}
    small, large = check_moduli({name: Number(value, unit="kPa") for name, value in values.items()})
    assert small == "clay.E = 20, sand.E50 = 45: this looks like MPa, but [model] is in kPa."
    assert large.startswith("steel.E = 2.1e+11: this looks like Pa")
