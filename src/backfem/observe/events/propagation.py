"""Coherence and travel time, measured on an experiment's strong shaking."""

from collections.abc import Iterator, Sequence

import numpy as np

from backfem.core.diagnostics import Diagnostic
from backfem.core.types import Array
from backfem.observe.events.comparison import records_of, window_of
from backfem.observe.events.interferometry import TravelTime, coherence, travel_time
from backfem.observe.events.windows import longest_stretch
from backfem.observe.experiment import Experiment

_INCOHERENT = 0.6
"""Below this, even the best of all linear systems is over 60 % off a record."""
_FEWEST_SAMPLES = 200


def coherences(experiment: Experiment) -> dict[str, float]:
    """Between a ground motion and each fitted accelerometer."""
    data, found = experiment.data, {}
    for index, each in enumerate(data.observations):
        if each.fit and data.dt and (pair := _strong_pair([experiment], index)):
            found[each.name] = coherence(pair[0][:, 0], pair[1][:, 0], data.dt, data.band)
    return found


def incoherent(experiment: Experiment, with_figure: bool = True) -> Iterator[Diagnostic]:
    """Said of ground alone, whose sensors have a depth. A building rings on for too long."""
    buried = {e.name for e in experiment.data.fitted if _depth(e.sensor.place) is not None}
    shares = coherences(experiment) if buried else {}
    mend = 'Set compare = "spectral-ratio" in [signal].'
    if any(share >= _INCOHERENT for share in shares.values()):
        mend = f"Check its file and its direction, or leave it out. Failing that, s{mend[1:]}"
    for name, share in shares.items():
        if share < _INCOHERENT:
            figure = f"only {share:.2f}" if with_figure else f"under {_INCOHERENT:g}"
            yield Diagnostic(
                "low-coherence",
                f'The coherence of "{name}" with the input is {figure}, so no model can match its '
                f"waveform. {mend}",
                about=name,
            )


def measured_travel_time(
    shakings: Sequence[Sequence[Experiment]], base: float
) -> TravelTime | None:
    """Up from an input in a borehole, `base` m deep, to the shallowest accelerometer.

    Each shaking is given as its components, on one time grid.
    """
    pairs: dict[tuple[float, str], list[tuple[Array, Array, float]]] = {}
    for parts in shakings:
        data, given = parts[0].data, parts[0].excitation
        if given is None or given.motion == "outcrop":
            continue
        for index, each in enumerate(data.observations):
            depth = _depth(each.sensor.place)
            if depth is not None and depth < base and (pair := _strong_pair(parts, index, True)):
                pairs.setdefault((depth, each.name), []).append((*pair, given.dt))
    if not pairs:
        return None
    depth, name = min(pairs)
    # Below the surface, the wave on its way down makes a pulse of its own.
    return (
        travel_time(pairs[depth, name], name, depth, base - depth) if depth < 0.05 * base else None
    )


def _depth(place: object) -> float | None:
    return getattr(place, "depth", None)


def _strong_pair(
    parts: Sequence[Experiment], sensor: int, tapered: bool = False
) -> tuple[Array, Array] | None:
    """The input and an accelerometer's records, where both shake strongly."""
    data, given = parts[0].data, parts[0].excitation
    if given is None or given.quantity != "acceleration" or data.steps < _FEWEST_SAMPLES:
        return None
    below, above = records_of(parts, None), records_of(parts, sensor)
    if data.observations[sensor].sensor.quantity != "acceleration" or not np.isfinite(above).any():
        return None
    window = longest_stretch(above, window_of(data, below))
    if window.stop - window.first < _FEWEST_SAMPLES:
        return None
    if tapered:
        return window.apply(below), window.apply(above)
    return below[window.first : window.stop], above[window.first : window.stop]
