"""Several events as one forward model, whose output is already as it is compared."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from backfem.core.data.parameters import Parameters
from backfem.core.protocols.model import ExactSensitivities, ForwardModel, offers
from backfem.core.types import Array, Prediction, Values
from backfem.observe.events.comparison import Comparison, Event

_ASKED = "\0event "
"""Begins a key among the values that asks for one event. Being among them, the choice is part of
a run's identity for caches, checkpoints and workers alike."""
_OF_THE_SITE = ("derived", "profile", "difference_step")
_SECONDS_PER_SAMPLE = 2e-8

SEARCHED = 10
"""The search over starts takes no more events than this."""


def asking_for(parameters: Parameters, numbers: Iterable[int]) -> Parameters:
    """The same unknowns, whose values have an `EventModel` run only these events."""
    return parameters.beside({f"{_ASKED}{number}": 1.0 for number in numbers})


class EventModel:
    """`models` has one for each part of each event. The `site` gives what all of them share."""

    def __init__(
        self, events: Sequence[Event], models: Sequence[Sequence[ForwardModel]], site: ForwardModel
    ) -> None:
        self.events, self.models, self.site = events, models, site
        parts = [
            (m, p)
            for e, own in zip(events, models, strict=True)
            for m, p in zip(own, e.parts, strict=True)
        ]
        if all(hasattr(model, "cost") for model, _ in parts):
            seconds = (
                getattr(model, "cost", 0) + _SECONDS_PER_SAMPLE * part.data.steps
                for model, part in parts
            )
            self.cost = sum(seconds) * min(SEARCHED / len(events), 1)
        if steps := [
            getattr(m, "difference_step", 0.0) for m, _ in parts if hasattr(m, "difference_step")
        ]:
            self.difference_step = max(steps)

    def __getattr__(self, name: str) -> Any:
        if name in _OF_THE_SITE:
            return getattr(self.site, name)
        if name == "sensitivities" and all(
            offers(own[0], ExactSensitivities) for own in self.models
        ):
            return self._sensitivities
        raise AttributeError(name)

    def predict(self, values: Values, steps: int | None = None) -> Prediction:
        prediction = {}
        for event, models, own in self._asked(values):
            runs = [model.predict(own) for model in models]
            for each in event.comparisons:
                prediction[each.observation.name] = each.operator.apply(side_by_side(each, runs))
        return prediction

    def travel_time(self, values: Values, depth: float) -> float:
        """In the fitted event of middling strength. Only a model that offers `Waves` has one."""
        shaken = [
            (e.peak_input, n) for n, e in enumerate(self.events) if e.fit and e.peak_input > 0
        ]
        model: Any = self.models[sorted(shaken)[len(shaken) // 2][1]][0]
        return model.travel_time(values, depth)

    def _sensitivities(
        self, values: Values, steps: int | None = None
    ) -> tuple[Prediction, Mapping[str, Prediction]]:
        prediction: dict[str, Array] = {}
        derivatives: dict[str, dict[str, Array]] = {name: {} for name in values}
        for event, models, own in self._asked(values):
            runs, slopes = zip(*(model.sensitivities(own) for model in models), strict=True)
            names = [n for n in derivatives if n in own and all(n in each for each in slopes)]
            derivatives = {name: derivatives[name] for name in names}
            for each in event.comparisons:
                output = side_by_side(each, runs)
                prediction[each.observation.name] = each.operator.apply(output)
                if names:
                    changes = [side_by_side(each, [part[n] for part in slopes]).T for n in names]
                    found = each.operator.derivative(output, np.array(changes).T)
                    for name, column in zip(names, found.T, strict=True):
                        derivatives[name][each.observation.name] = column
        return prediction, derivatives

    def _asked(self, values: Values) -> Iterator[tuple[Event, Sequence[Any], Values]]:
        own = {name: value for name, value in values.items() if not name.startswith(_ASKED)}
        numbers = [int(name.removeprefix(_ASKED)) for name in values if name not in own]
        for number in numbers or range(len(self.events)):
            yield self.events[number], self.models[number], own


def side_by_side(comparison: Comparison, runs: Sequence[Prediction]) -> Array:
    """What a comparison's operator takes, from a run of each part of its event."""
    return np.array([runs[n][comparison.sensor] for n in comparison.parts]).swapaxes(0, 1)
