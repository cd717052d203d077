"""The stepping interface: samples in, estimates out.

A *row* is one sample of every channel in the model's units: the input as it was recorded, then the
sensors in the case's order, with NaN for a missing reading. However a record is cut into blocks of
rows, a tracker gives the same estimates.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol, Self

import numpy as np

from backfem.core.data.parameters import Parameters
from backfem.core.protocols.pictures import Chart
from backfem.core.protocols.problem import Change, Problem
from backfem.core.types import Array, Indices

STATUSES = ("ok", "no data", "too little motion", "reset", "outlier")
OK, NO_DATA, STILL, RESET, OUTLIER = range(len(STATUSES))
"""What became of a sample. With any status but the first, the estimate before it is held."""

Z_95 = 1.959964
"""Standard deviations from the centre to each end of a 95 % band."""


@dataclass(frozen=True)
class Track:
    """The estimates after each row of a block: `values` is (rows, unknowns), in the model's units.

    `low` to `high` is the 95 % band. `status` has a column for each of the tracker's `parts`.
    """

    time: Array
    values: Array
    low: Array
    high: Array
    status: Indices
    columns: Mapping[str, Array] = field(default_factory=dict)
    changes: tuple[Change, ...] = ()

    @classmethod
    def joined(cls, tracks: Sequence[Self]) -> Self:
        def whole(name: str) -> Any:
            return np.concatenate([getattr(track, name) for track in tracks])

        columns = {
            name: np.concatenate([track.columns[name] for track in tracks])
            for name in tracks[0].columns
        }
        changes = tuple(change for track in tracks for change in track.changes)
        arrays = (whole(name) for name in ("time", "values", "low", "high", "status"))
        return cls(*arrays, columns=columns, changes=changes)  # type: ignore[misc]


@dataclass(frozen=True)
class Remarks:
    """What a tracker has to say about how it was set up."""

    warnings: tuple[str, ...] = ()
    charts: tuple[Chart, ...] = ()
    noise: Mapping[str, float] = field(default_factory=dict)
    details: Mapping[str, Any] = field(default_factory=dict)

    def __add__(self, other: "Remarks") -> "Remarks":
        return Remarks(
            self.warnings + other.warnings,
            self.charts + other.charts,
            {**self.noise, **other.noise},
            {**self.details, **other.details},
        )


class Tracker(Protocol):
    """Follows the unknowns in constant memory."""

    @property
    def parts(self) -> tuple[str, ...]:
        """The names of the parts that are followed separately, such as storeys."""
        ...

    def skip(self, rows: Array) -> None:
        """Let these rows go by without learning from them."""
        ...

    def advance(self, rows: Array) -> Track:
        """Take in one or more rows."""
        ...

    def posterior(self) -> tuple[Array, Array]:
        """The present mean and covariance, in free coordinates."""
        ...


@dataclass(frozen=True)
class Record:
    """A problem's readings as rows. `first` is the first row of the window, which ends the rows."""

    rows: Array
    first: int
    dt: float

    @classmethod
    def of(cls, problem: Problem) -> Self:
        data, excitation = problem.data, problem.excitation
        assert excitation is not None
        recorded = excitation.samples if excitation.velocity is None else excitation.velocity
        rows = np.full((len(recorded), 1 + len(data.observations)), np.nan)
        rows[:, 0] = recorded
        for channel, each in enumerate(data.observations, start=1):
            if each.fit:
                rows[: len(each.readings), channel] = each.readings[: len(rows)]
        start, end = data.window or (0.0, len(rows) * excitation.dt)
        first, last = np.ceil(start / excitation.dt - 1e-6), np.floor(end / excitation.dt + 1e-6)
        return cls(rows[: int(last) + 1], int(first), excitation.dt)

    def blocks(self, start: int = 0, stop: int | None = None) -> list[Array]:
        """The rows in blocks small enough to keep working arrays in the cache."""
        rows = self.rows[start:stop]
        return [rows[first : first + 1024] for first in range(0, len(rows), 1024)]

    def follow(self, tracker: Tracker) -> Track:
        """Step the tracker through the whole record."""
        for block in self.blocks(stop=self.first):
            tracker.skip(block)
        return Track.joined([tracker.advance(block) for block in self.blocks(self.first)])


def drifts(parameters: Parameters, level: float | Array) -> Array:
    """Each unknown's process noise in free coordinates: its own `drift`, or else `level`."""
    size = np.where(
        parameters.logarithmic, 1.0, np.maximum(np.abs(parameters.centre), parameters.spread)
    )
    return np.where([each.drift is None for each in parameters], level * size, parameters.drift)


def status_column(part: str) -> str:
    return f"{part} status".strip()


def size_column(name: str) -> str:
    return f"{name} effective particles".strip()


def forgetting_column(name: str) -> str:
    return f"{name} forgetting".strip()
