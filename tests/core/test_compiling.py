"""A compiled function serves every caller, and leaves no setting changed."""

import gc

import numpy as np
import pytest
from numba import TypingError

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


def test_garbage_is_collected_again_though_a_compilation_fails():
    with pytest.raises(TypingError):
        part(lambda x: x.missing).compile("(float64,)")
    assert gc.isenabled()
