"""The compiled march of the equations through a record, and the readings on the way.

`y` is as in `equations`. There is one entry point, as each would take seconds to compile.
"""

import math
from typing import Literal

import numpy as np

from backfem.core.compiling import compiled, part
from backfem.core.types import Array, Indices
from backfem.models.building import frame as f
from backfem.models.building.equations import cap_sliders, hysteresis, input_at, motion, relaxation
from backfem.models.building.gill import STAGE_TIMES, gill

# The shortest sub-step, as a share of a sample.
_SHORTEST = 0.25 / f.MOST_SUBSTEPS

Yields = Literal[True] | None
"""Whether any storey yields. numba does not compile the branches that a None rules out."""


@compiled
def march(
    states: Array,
    parameters: Array,
    drives: Array,
    load: float,
    ends: Array,
    readings: Array,
    constants: Array,
    layout: Indices,
    places: Indices,
    taps: Indices,
    dt: float,
    substeps: int,
    yields: Yields,
) -> None:
    """Take each of m states through the `drives` (steps, points), to where the input is `load`.

    `ends` (m, n, width) receives each last `y`, and `readings` (m, taps, width, instants) those
    at the last few instants. If the width leaves room for derivatives by the state, a reading's
    are by the state at its own instant.
    """
    _, size, width = ends.shape
    by_state, first_read = width > 1 + len(places), len(drives) + 1 - readings.shape[3]
    own, work = np.empty(constants.shape), np.empty((3, size, width))
    rates, spare, fresh = work[0], work[1], work[2]
    for storey in range(len(own)):
        for key in range(len(f.KEYS)):
            own[storey, key] = constants[storey, key]
    for row in range(size if by_state else 0):
        for j in range(width):
            fresh[row, j] = j == row + 1
    for each in range(len(states)):
        y = ends[each]
        for j in range(len(places)):
            own[places[j] // len(f.KEYS), places[j] % len(f.KEYS)] = parameters[each, j]
        for row in range(size):
            for j in range(1, width):
                y[row, j] = fresh[row, j] if by_state else 0.0
            y[row, 0] = states[each, row]
        for step in range(len(drives) + 1):
            if step > 0 and math.isfinite(y[0, 0]):
                _advance(y, rates, spare, own, layout, drives[step - 1], dt, substeps, yields)
            if step >= first_read:
                for row in range(size if by_state else 0):
                    fresh[row, 0] = y[row, 0]
                now = drives[step, 0] if step < len(drives) else load
                seen, instant = fresh if by_state else y, step - first_read
                _read(seen, readings[each], instant, rates, spare[0], own, layout, taps, now)


@part
def _advance(
    y: Array,
    rates: Array,
    carried: Array,
    constants: Array,
    layout: Indices,
    drive: Array,
    dt: float,
    substeps: int,
    yields: Yields,
) -> None:
    """Advance `y` by one sample, in place. `rates` and `carried` are scratch.

    Sub-steps shorten while a Bouc-Wen storey moves fast. Their length varies smoothly with the
    state, so that the response has no jumps as the parameters change.
    """
    values, slopes, kept = y.reshape(-1), rates.reshape(-1), carried.reshape(-1)
    done, share, fastest = 0.0, 0.0, 0.0
    while done < 1 - 1e-12:
        for stage in range(4):
            motion(y, rates, constants, layout, input_at(drive, done + STAGE_TIMES[stage] * share))
            if yields is not None:
                hysteresis(y, rates, constants, layout)
                if stage == 0:
                    fastest = relaxation(y, rates, constants, layout, dt / substeps)
            if stage == 0:
                share = 1 / max(substeps, fastest * dt / f.SETTLING)
                if not share > _SHORTEST:
                    y[0, 0] = math.nan
                    return
                share = min(share, 1 - done)
            gill(stage, share * dt, values, slopes, kept)
        if yields is not None:
            cap_sliders(y, constants, layout)
        done += share


@part
def _read(
    y: Array,
    out: Array,
    instant: int,
    rates: Array,
    total: Array,
    constants: Array,
    layout: Indices,
    taps: Indices,
    load: float,
) -> None:
    """Write each sensor's reading and its derivatives. `rates` and `total` are scratch."""
    rated = False
    for sensor in range(len(taps)):
        if taps[sensor, 2] and not rated:
            # With the base still, the drifts' accelerations add up to the absolute ones.
            motion(y, rates, constants, layout, 0.0 if layout[0, f.LOAD] == f.GROUND else load)
            rated = True
        summed = rates if taps[sensor, 2] else y
        for j in range(len(total)):
            # A blow-up is marked in the first state, and spoils every reading.
            total[j] = 0.0 if math.isfinite(y[0, 0]) else math.nan
        for row in range(taps[sensor, 0], taps[sensor, 1]):
            for j in range(len(total)):
                total[j] += summed[row, j]
        for j in range(len(total)):
            out[sensor, j, instant] = total[j]
