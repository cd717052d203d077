"""What each survey says of the discrepancy, and how it errs."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from backfem.analysis.forecast import priors
from backfem.analysis.forecast.shapes import smooth_shapes
from backfem.analysis.forecast.terms import Factors, Part, Term
from backfem.analysis.forecast.tracks import Track
from backfem.core.data.observations import Observation
from backfem.core.types import Array, Mask

_SMOOTH_SHAPES, _LEAST_SPARE = 7, 4
"""A survey is reduced to so many shapes, if that leaves enough readings to show its noise."""
_LATEST, _EARLIER = 7, 3
"""The stages that are learned from: the latest, and a few spread over those before."""
_FINEST = 1e-6


@dataclass(frozen=True)
class Survey:
    """The residuals of one sensor at one stage, times `projection`, whose rows are orthonormal.

    `white` is the size of their independent noise.
    """

    track: Track
    stage: int
    projection: Array
    residuals: Array
    white: float
    factors: Factors


def chosen_stages(used: Sequence[Mask]) -> list[int]:
    """Those to learn from: each sensor's last survey, and any lately skipped, are among them."""
    by_sensor = [np.flatnonzero(each.any(axis=1)) for each in used]
    read = np.unique(np.concatenate(by_sensor))
    earlier = read[:-_LATEST]
    spread = np.linspace(0, len(earlier), _EARLIER, endpoint=False).astype(int)[: len(earlier)]
    lasts = [rows[-1] for rows in by_sensor if len(rows)]
    skipped = np.setdiff1d(np.arange(read.max(initial=0)), read)[-_LATEST:]
    return sorted(map(int, {*read[-_LATEST:], *earlier[spread], *lasts, *skipped}))


def reduced_count(sensor: Observation, used: Mask) -> int:
    """About how many numbers a sensor's surveys are reduced to."""
    counts = used.sum(axis=1)
    if not sensor.sensor.labels:
        counts = np.where(counts >= _SMOOTH_SHAPES + _LEAST_SPARE, _SMOOTH_SHAPES, counts)
    return int(counts[counts > 0][-(_LATEST + _EARLIER) :].sum())


def surveys_of(track: Track, stages: Sequence[int]) -> list[Survey]:
    """Fine detail says nothing of the next stage. It serves only to show how noisy a survey is."""
    residuals, found = track.expected - track.mean, {}
    for stage in (each for each in stages if track.used[each].any()):
        present = track.used[stage]
        projection, rough = np.eye(len(present))[present], None
        if track.curve and present.sum() >= _SMOOTH_SHAPES + _LEAST_SPARE:
            shapes = smooth_shapes(track.curve.places[present], 0.3, _SMOOTH_SHAPES)
            projection = np.linalg.qr(shapes)[0].T @ projection
            left = residuals[stage] - projection.T @ (projection @ residuals[stage])
            rough = float(np.sqrt(left @ left / (present.sum() - len(projection))))
        found[stage] = projection, rough
    shown = [rough for _, rough in found.values() if rough is not None]
    typical = track.typical[0]
    usual = track.sensor.std or (float(np.median(shown)) if shown else priors.WHITE * typical)
    known = bool(track.sensor.std or shown)
    spread = priors.SPREAD_OF_KNOWN_NOISE if known else priors.SPREAD_OF_NOISE
    least = max(usual, _FINEST * typical, 1e-150)
    factors: Factors = {("white", track.name): spread}
    return [
        Survey(track, stage, rows, rows @ residuals[stage], max(least, rough or 0.0), factors)
        for stage, (rows, rough) in found.items()
    ]


def survey_terms(track: Track) -> Iterator[Term]:
    """What belongs to one survey alone. A survey that is out of line has more of both kinds."""
    name, stages = track.name, len(track.mean)
    units = track.typical[:, None, None] * track.sensor.informative[:stages, :, None]
    epochs = track.schedule.epochs

    def parts(kind: str, median: float) -> list[Part]:
        shared: Factors = {(kind, name): priors.SPREAD_OF_NOISE}
        return [
            Part(epochs == n, median, {**shared, ("survey", name, n): priors.SPREAD_BY_SURVEY})
            for n in range(epochs[-1] + 1)
        ]

    yield Term({name: units * track.fixed}, parts("transient", priors.TRANSIENT), total=True)
    probed = track.curve and track.used.any() and not track.sensor.white
    if probed and track.curve and (heights := track.curve.heights) is not None:
        # A tilt, then the leading shapes of a random walk (its Karhunen-Loève expansion).
        waves = np.pi * (np.arange(_SMOOTH_SHAPES) + 0.5)
        shapes = np.column_stack([heights / 2**0.5, np.sin(np.outer(heights, waves)) / waves])
        yield Term({name: units * shapes}, parts("probe", priors.PROBE), total=True, noise=True)
