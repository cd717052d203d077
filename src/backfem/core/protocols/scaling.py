"""Unknowns that each multiply several of a model's numbers."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, NoReturn

import numpy as np

from backfem.core.errors import InputError
from backfem.core.types import Prediction, Values

_STEPPED = ("state_space", "expected_step", "regression", "shaking")
"""These hand the model's own numbers to a compiled step, one for each unknown."""


_OF_VALUES = ("derived", "cautions", "work_front", "on_second_mesh")
"""A plug-in may have these, under any name for their first argument."""


def refuse_scales(*_: object) -> NoReturn:
    cause = "`scales` cannot serve exceedance, tracking, or a filter that steps a state"
    raise InputError(cause, "Name the model's own numbers instead.", where="parameters")


@dataclass(frozen=True)
class Scales:
    """`targets` are the numbers that each scale multiplies, and `guesses` their own values.

    A number may be under several scales, and an unknown itself too.
    """

    targets: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    guesses: Values = field(default_factory=dict)

    def moved(self, unknowns: tuple[str, ...]) -> tuple[str, ...]:
        """The model's numbers that these unknowns change."""
        return tuple(dict.fromkeys(n for each in unknowns for n in self.targets.get(each, (each,))))

    def applied(self, values: Values, but: str = "") -> dict[str, float]:
        """The model's own numbers, without the effect of the scale `but`."""
        own = {name: value for name, value in values.items() if name not in self.targets}
        for scale in (name for name in values if name in self.targets):
            factor = 1.0 if scale == but else values[scale]
            own |= {n: own.get(n, self.guesses[n]) * factor for n in self.targets[scale]}
        return own

    def slopes(self, values: Values, unknown: str) -> dict[str, float]:
        """The derivative of each number that an unknown moves."""
        if unknown in self.targets:
            rest = self.applied(values, but=unknown)
            return {name: rest[name] for name in self.targets[unknown]}
        return {unknown: self.applied({**values, unknown: 1.0})[unknown]}


class ScaledModel:
    """A model that takes the scales among its `values`, in whichever method has that argument."""

    def __init__(self, model: Any, scales: Scales) -> None:
        self._model, self._scales = model, scales

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        found = getattr(self._model, name)
        if not callable(found):
            return found
        if name in _STEPPED:
            return refuse_scales
        if name == "sensitivities":
            return self._sensitivities
        return self._scaling(found) if name in _OF_VALUES or _takes_values(found) else found

    def predict(self, values: Values, steps: int | None = None) -> Prediction:
        return self._model.predict(self._scales.applied(values), steps)

    def _scaling(self, method: Callable[..., Any]) -> Callable[..., Any]:
        def scaled(values: Values, *more: Any, **named: Any) -> Any:
            if "trials" in named:
                named["trials"] = [self._scales.applied(each) for each in named["trials"]]
            return method(self._scales.applied(values), *more, **named)

        return scaled

    def _sensitivities(
        self, values: Values, steps: int | None = None
    ) -> tuple[Prediction, Mapping[str, Prediction]]:
        prediction, own = self._model.sensitivities(self._scales.applied(values), steps)
        derivatives: dict[str, Any] = {}
        for unknown in values:
            slopes = self._scales.slopes(values, unknown)
            if slopes.keys() <= own.keys():
                derivatives[unknown] = {
                    sensor: sum(slope * np.asarray(own[n][sensor]) for n, slope in slopes.items())
                    for sensor in prediction
                }
        return prediction, derivatives


def _takes_values(method: Callable[..., Any]) -> bool:
    return next(iter(inspect.signature(method).parameters), "") == "values"
