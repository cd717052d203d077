import numpy as np
import pytest

from backfem.models.ground.damping import damping_factors


def test_frequency_independent_damping_keeps_the_size_of_the_modulus():
    factor = damping_factors(0.2, None, np.array([3.0 + 0j])).stiffness
    assert (abs(factor), factor.imag) == pytest.approx((1, 0.4))


def test_rayleigh_damping_has_its_ratio_at_both_frequencies_and_less_between():
    damping = damping_factors(0.05, (1.0, 9.0), 2 * np.pi * np.array([1, 3, 9], complex))
    assert (damping.stiffness - damping.mass).imag / 2 == pytest.approx([0.05, 0.03, 0.05])
