"""The load steps that runs have taken, so that a run at the same values need not seek them again.

An analysis returns to the same values for more stages, for derivatives, and for its pictures.
Retracing a route gives the same numbers to the last bit, so no answer depends on what is kept.
A route that is guided by another is found sooner, and differs by the solver's tolerance. So it is
kept apart, and its guide is one that was itself not guided.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from threading import Lock

from backfem.core.types import Array, Values

Steps = list[tuple[float, Array]]
"""The share of a stage's load that each step reached, and its movement."""

_MOST_ROUTES = 32
_MOST_NUMBERS = 10_000_000


@dataclass
class Route:
    """By the index of a stage: its steps, or why it cannot stand. `guide` is another's steps."""

    steps: dict[int, Steps] = field(default_factory=dict)
    falls: dict[int, str] = field(default_factory=dict)
    guide: Mapping[int, Steps] = field(default_factory=dict)

    @property
    def size(self) -> int:
        return sum(len(each) * each[0][1].size for each in list(self.steps.values()))


class Routes:
    """The latest routes of one model. Threads share them, and they are not sent to a worker."""

    def __init__(self) -> None:
        self._routes: dict[object, Route] = {}
        self._lock = Lock()

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return Routes, ()

    def at(self, values: Values, guided_from: Values | None = None) -> Route:
        key = tuple(values.items()), guided_from and tuple(guided_from.items())
        with self._lock:
            route, room = self._routes.pop(key, Route()), _MOST_NUMBERS
            for age, (other, older) in enumerate(reversed(list(self._routes.items())), start=1):
                room -= older.size
                if room < 0 or age >= _MOST_ROUTES:
                    del self._routes[other]
            self._routes[key] = route
        return route
