"""Functions that are linked before they are optimised give what plain ones do, and sooner."""

import gc

import numpy as np
import pytest
from numba import njit

from backfem.core import linking
from backfem.core.compiling import compiled, part


@part
def larger(a, b):
    if a != a:
        raise ValueError("no number")
    return max(a, b)


@compiled
def top(values):
    found = values[0]
    for value in values:
        found = larger(value, found)
    return found


@compiled
def twice_the_top(values):
    return 2 * top(values)


def test_a_function_serves_both_python_and_compiled_callers():
    values = np.array([1.0, 3.0, 2.0])
    assert (twice_the_top(values), top(values)) == (6.0, 3.0)
    with pytest.raises(ValueError, match="no number"):
        twice_the_top(np.array([1.0, np.nan]))


@pytest.mark.skipif(not linking._KNOWN, reason="this numba compiles as it likes")
def test_a_part_gets_no_machine_code_and_other_users_of_numba_are_left_alone():
    larger.compile("float64(float64, float64)")
    (result,) = larger.overloads.values()
    assert not list(result.library.get_defined_functions())
    assert gc.isenabled()
    # This links the `max` that was compiled for the part.
    plain = njit(lambda a, b: max(a, b))
    assert plain(1.0, 2.0) == 2.0
    assert not isinstance(plain.overloads[plain.signatures[0]].library, linking._Library)
