"""The response of a linear building and its derivatives, by the exact step of its equations.

Over one sample the input is a polynomial, so x(k+1) = Φ·x(k) + Γ·drive(k) holds with no error
from time stepping, however stiff the building is.
"""

import math
from dataclasses import replace

import numpy as np
from scipy.linalg import expm

from backfem.core.compiling import compiled
from backfem.core.types import Array, Indices
from backfem.models.building.frame import DRIVE_POINTS, Frame

# Numbers held at once for a stretch of the record, or for a batch of parameters.
_BLOCK = 2**17

# A product of this few terms takes less time than a call to BLAS does.
_SMALL = 150

# An imaginary step has no cancellation, so it can be this small.
_IMAGINARY = 1e-30

_POWERS = np.linspace(0, 1, DRIVE_POINTS)[:, None] ** np.arange(DRIVE_POINTS)
_TO_DERIVATIVES = np.linalg.inv(_POWERS / [math.factorial(k) for k in range(DRIVE_POINTS)])


def respond(frame: Frame, places: Indices, taps: Indices, drives: Array, dt: float) -> Array:
    """A record from rest, as (1 + parameters, taps, steps): readings, then their derivatives.

    `drives` has a row for every step, the last included.
    """
    step, output = _matrices(frame, taps, dt)
    size = len(step)
    transition = np.ascontiguousarray(step[:, :size].T)
    states = np.zeros((len(drives), 1, size))
    states[1:, 0] = drives[:-1] @ step[:, size:].T
    _accumulate(states, transition)
    known = np.hstack([states[:, 0], drives])
    out = np.empty((1 + len(places), len(taps), len(drives)))
    out[0] = output @ known.T
    batch = max(1, _BLOCK // size**2)
    for first in range(0, len(places), batch):
        steps, outputs = _slopes(frame, places[first : first + batch], taps, dt)
        rows = out[1 + first : 1 + first + batch]
        np.matmul(outputs, known.T, out=rows)
        _add_through_states(rows, steps, known, transition, output[:, :size])
    return out


def replay(
    frame: Frame, places: Indices, values: Array, taps: Indices, drives: Array, dt: float
) -> Array:
    """Readings (taps, steps), with a row of `values` in their `places` at each step.

    A row serves as many steps as there are storeys, as its matrices cost the more to find.
    """
    held, size = len(frame.names), len(frame.states)
    known = np.hstack([np.zeros((len(drives), size)), drives])
    out, length = np.empty((len(taps), len(drives))), held * max(1, _BLOCK // known[0].size ** 2)
    for first in range(0, len(drives), length):
        constants = frame.each_constants(places, values[first : first + length : held])
        steps, outputs = _matrices(replace(frame, constants=constants), taps, dt)
        for k in range(first, min(first + length, len(drives))):
            own = (k - first) // held
            if k:
                known[k, :size] = steps[own] @ known[k - 1]
            out[:, k] = outputs[own] @ known[k]
    return out


def _matrices(frame: Frame, taps: Indices, dt: float) -> tuple[Array, Array]:
    """The next state and the readings, as matrices that multiply the state and the drive."""
    accelerations = frame.accelerations()
    rates = frame.rates(accelerations)
    *batch, size, _ = rates.shape
    # The input and its derivatives are further states, each the rate of the one before.
    joint = np.zeros((*batch, size + DRIVE_POINTS, size + DRIVE_POINTS), dtype=rates.dtype)
    joint[..., size:, size:] = np.eye(DRIVE_POINTS, k=1)
    joint[..., :size, : size + 1] = rates * dt
    step = expm(joint)[..., :size, :]
    step[..., size:] = step[..., size:] @ _TO_DERIVATIVES
    output = np.zeros((*batch, len(taps), size + DRIVE_POINTS), dtype=rates.dtype)
    for row, (first, stop, rated) in enumerate(taps.tolist()):
        if rated:
            output[..., row, : size + 1] = accelerations[..., stop - first - 1, :]
        else:
            output[..., row, first:stop] = 1
    return step, output


def _slopes(frame: Frame, places: Indices, taps: Indices, dt: float) -> tuple[Array, Array]:
    """The derivatives of both matrices by each of these constants, from an imaginary step in it."""
    constants = np.tile(frame.constants.astype(complex), (len(places), 1, 1))
    constants.reshape(len(places), -1)[np.arange(len(places)), places] += 1j * _IMAGINARY
    step, output = _matrices(replace(frame, constants=constants), taps, dt)
    return step.imag / _IMAGINARY, output.imag / _IMAGINARY


def _add_through_states(
    rows: Array, steps: Array, known: Array, transition: Array, output: Array
) -> None:
    """Add the part of each derivative that comes from the states, a stretch at a time."""
    count, size = steps.shape[:2]
    pushes = np.ascontiguousarray(steps.reshape(count * size, -1).T)
    length = max(16, _BLOCK // (count * size))
    slopes = np.zeros((length + 1, count, size))
    for first in range(0, len(known), length):
        stretch = known[first : first + length]
        used = len(stretch)
        np.matmul(stretch, pushes, out=slopes[1 : used + 1].reshape(used, -1))
        _accumulate(slopes[: used + 1], transition)
        rows[:, :, first : first + used] += output @ slopes[:used].transpose(1, 2, 0)
        slopes[0] = slopes[used]


def _accumulate(series: Array, transition: Array) -> None:
    """series[k + 1] += series[k] @ transition, for each k in turn."""
    if series.shape[1] * transition.size <= _SMALL:
        _by_terms(series, transition)
    else:
        _by_blas(series, transition, np.empty(series.shape[1:]))


@compiled
def _by_terms(series: Array, transition: Array) -> None:
    steps, count, size = series.shape
    for step in range(1, steps):
        for i in range(count):
            for j in range(size):
                total = series[step, i, j]
                for k in range(size):
                    total += series[step - 1, i, k] * transition[k, j]
                series[step, i, j] = total


@compiled
def _by_blas(series: Array, transition: Array, carried: Array) -> None:
    steps, count, size = series.shape
    for step in range(1, steps):
        np.dot(series[step - 1], transition, carried)
        for i in range(count):
            for j in range(size):
                series[step, i, j] += carried[i, j]
