import numpy as np
import pytest

from backfem.core.compiling import kernel, part
from backfem.fem.native.lanes import if_less, load, only, root, store, total


@part
def smaller(a, b):
    return if_less(a, b, a, b)


@kernel
def worked(given, out):
    a, b = load(given, 0), load(given, 8)
    store(out, 0, (2.0 - a) * b + a / b - 3.0 / root(b))
    store(out, 8, smaller(a, b))
    store(out, 16, only(a, 2, 3))
    return total(a)


def test_lanes_do_what_numpy_does_and_drop_what_is_not_a_number_outside_a_piece():
    given, out = np.random.default_rng(0).random(16), np.zeros(24)
    a, b = np.split(given, 2)
    assert worked(given, out) == pytest.approx(a.sum())
    assert out[:8] == pytest.approx((2 - a) * b + a / b - 3 / np.sqrt(b))
    assert np.array_equal(out[8:16], np.minimum(a, b))
    a[[1, 5]] = np.nan
    worked(given, out)
    assert out[16:].tolist() == [0, 0, *a[2:5], 0, 0, 0]
