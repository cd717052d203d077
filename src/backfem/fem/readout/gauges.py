"""What sensors read in the ground, and in supports."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import sparse

from backfem.core.data.observations import Sensor
from backfem.core.errors import InputError
from backfem.core.types import Array, Indices, Prediction
from backfem.fem.construction.works import Phase, Works
from backfem.fem.meshing.ground import Ground
from backfem.fem.meshing.locate import Matches, find, point_text
from backfem.fem.staging import Construction, State


class Gauge(ABC):
    down = 0
    """Times this, its readings are settlements, if it is not 0."""

    @abstractmethod
    def sample(self, works: Works, phase: Phase, state: State) -> Array:
        """At each place, at the end of a phase."""

    def read(self, works: Works, samples: Array) -> Array:
        """From the samples of every phase so far: (phases, places)."""
        return samples


@dataclass(frozen=True)
class Linear(Gauge):
    """Rows of `matrix` times the movement since each place's soil was placed, in row `since`."""

    matrix: sparse.csr_array
    since: Indices | int = 0
    down: int = 0

    def sample(self, works: Works, phase: Phase, state: State) -> Array:
        return self.matrix @ state.displacement[: self.matrix.shape[1]]

    def read(self, works: Works, samples: Array) -> Array:
        rows = np.array([[phase.row] for phase in works.phases[: len(samples)]])
        return np.cumsum(np.diff(samples, axis=0, prepend=0.0) * (rows >= self.since), axis=0)


class Heave(Linear):
    """How far the soil that is now the surface has risen, since the start or since it was placed.

    It follows the surface of every row, and reads that of each phase's own.
    """

    @staticmethod
    @lru_cache(maxsize=16)
    def at(ground: Ground, x: tuple[float, ...]) -> "Heave":
        rows = np.arange(len(ground.materials))
        changed = np.diff(ground.materials, axis=0, prepend=ground.materials[:1]) != 0
        placed = np.maximum.accumulate(changed * rows[:, None])
        _, rises, cells = zip(*(ground.surface(int(n), np.array(x)) for n in rows), strict=True)
        return Heave(sparse.vstack(rises, format="csr"), placed[rows[:, None], cells].ravel())

    def read(self, works: Works, samples: Array) -> Array:
        every = super().read(works, samples).reshape(len(samples), len(works.loads), -1)
        return np.array([each[phase.row] for each, phase in zip(every, works.phases, strict=False)])


@dataclass(frozen=True)
class Piezometers(Gauge):
    """The pore pressure, `whole` or its excess alone, where `cells` have these `shapes`."""

    cells: Indices
    shapes: Array
    whole: bool

    def sample(self, works: Works, phase: Phase, state: State) -> Array:
        nodal = works.excess(phase, state, self.cells)
        if self.whole:
            nodal += works.steady(phase, self.cells)
        return (nodal * self.shapes).sum(axis=-1) * works.ground.standing[phase.row, self.cells]


@dataclass(frozen=True)
class Forces(Gauge):
    """In these supports. One that is not in place reads 0."""

    numbers: Sequence[int]

    def sample(self, works: Works, phase: Phase, state: State) -> Array:
        found = (state.materials.get(number) for number in self.numbers)
        return np.array([each.stress.item() if each else 0.0 for each in found])


@dataclass(frozen=True)
class Instrumented:
    """Works with a gauge for each sensor, as the staged solver takes them."""

    works: Works
    gauges: Mapping[str, Gauge]

    @property
    def construction(self) -> Construction:
        return self.works.construction

    def sample(self, index: int, state: State) -> Prediction:
        phase = self.works.phases[index]
        return {name: each.sample(self.works, phase, state) for name, each in self.gauges.items()}

    def read(self, samples: Sequence[Prediction]) -> Prediction:
        read = [phase.read for phase in self.works.phases]
        return {name: self.history(name, samples)[read] for name in self.gauges}

    def history(self, name: str, samples: Sequence[Prediction]) -> Array:
        """A sensor's readings after every phase so far."""
        return self.gauges[name].read(self.works, np.array([each[name] for each in samples]))


def in_ground(works: Works, sensor: Sensor) -> Gauge:
    """The gauge of a sensor whose places are x and y."""
    ground, places = works.ground, tuple(map(tuple, sensor.at.tolist()))
    matches, pairs, since = _follow(ground, sensor.name, places, tuple(e.name for e in works.loads))
    if sensor.quantity.startswith("displacement"):
        axis = "xy".index(sensor.quantity[-1])
        return Linear(ground.mesh.reader(matches, pairs, axis), since, -axis)
    for place, cell in zip(sensor.at, matches.cell[pairs], strict=True):
        if (stratum := works.strata[ground.material[cell]]).total_stress:
            cause = f'{point_text(place)} is in "{stratum.name}", which works in total stress'
            mend = 'Give that soil drainage = "undrained", with its effective `E` and `nu`.'
            raise InputError(cause, mend, where=f'observations["{sensor.name}"]')
    return Piezometers(
        matches.cell[pairs], matches.shapes[pairs], sensor.quantity == "pore_pressure"
    )


@lru_cache(maxsize=64)
def _follow(
    ground: Ground, sensor: str, places: tuple[tuple[float, ...], ...], rows: tuple[str, ...]
) -> tuple[Matches, Indices, Indices]:
    """For each place, the first cell that holds it and then stays, and the row of its coming."""
    where, count, at = f'observations["{sensor}"]', len(places), np.array(places)
    matches = find(ground.mesh.soil, at, where)
    pairs, since = np.zeros(count, dtype=int), np.zeros(count, dtype=int)
    stays = np.ones(len(ground.material), dtype=bool)
    for row, cells in reversed(list(enumerate(ground.standing))):
        stays &= cells
        for place in np.setdiff1d(matches.lost(count, stays), matches.lost(count, cells))[:1]:
            gone = row + np.argmin(ground.standing[row:, matches.cell[matches.place == place][0]])
            cause = f"the point {point_text(at[place])} is in soil that is removed"
            mend = "Leave it out, or move it onto the face that remains."
            raise InputError(f'{cause} in the stage "{rows[gone]}"', mend, where=where)
        best = matches.best(stays)
        pairs[matches.place[best]], since[matches.place[best]] = best, row
    return matches, pairs, since
