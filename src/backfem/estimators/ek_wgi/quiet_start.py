"""Which unknowns the first stage, on the quiet start of a record, can find."""

import numpy as np

from backfem.core.data.parameters import Parameters
from backfem.core.protocols.statespace import StateSpace
from backfem.core.types import Mask
from backfem.estimators.filter_record import Record

# An input this faint leaves a structure linear. An unknown acts on that response if a step in it
# changes the response by more than `_FAINT_EFFECT` of that step.
_FAINT = 1e-8
_FAINT_EFFECT = 1e-5
_NUDGE = 0.01


def linear_unknowns(space: StateSpace, parameters: Parameters, record: Record) -> Mask:
    """The unknowns that shape the response to a very faint copy of the input."""
    nudges = np.diag(np.where(parameters.logarithmic, _NUDGE, _NUDGE * parameters.spread))
    upwards = parameters.start + nudges.diagonal() <= parameters.upper
    trials = parameters.start + np.vstack([0 * upwards, np.where(upwards, nudges, -nudges)])
    values = parameters.to_natural(trials)
    states = np.tile(space.initial(), (len(values), 1))
    effects, sizes = np.zeros((len(parameters), len(space.sensors))), np.zeros(len(space.sensors))
    with np.errstate(all="ignore"):
        for drive, load in zip(_FAINT * record.drives, _FAINT * record.loads[1:], strict=True):
            states = space.step(states, values, drive)
            readings = space.observe(states, values, load)
            effects += (readings[1:] - readings[0]) ** 2
            sizes += readings[0] ** 2
        return np.any(effects > (_FAINT_EFFECT * _NUDGE) ** 2 * sizes, axis=1)
