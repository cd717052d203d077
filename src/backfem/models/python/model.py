"""Calls a case's function or class, and checks what comes back."""

import inspect
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np

from backfem.core.errors import BackfemError, InputError, ModelFailure, choose_from
from backfem.core.protocols.kinds import Setup
from backfem.core.types import Array, Prediction, Values
from backfem.execution.guard import Guarded, accepts, recovering
from backfem.models.python.code import CaseCode

_KEY = "model.function"


class PythonModel(Guarded):
    """A function `name(values, at)`, or a class that has `predict` and any of the extras.

    It is pickled as a recipe, so the user's own objects need not pickle.
    """

    def __init__(
        self, code: CaseCode, name: str, values: Values, setup: Setup, tuning: Mapping[str, float]
    ) -> None:
        self._recipe = (code, name, values, setup, tuning)
        self._code, self._values = code, values
        self._at = {sensor.name: sensor.at for sensor in setup.sensors}
        with self._calling(_bad_code):
            found = getattr(code.load(), name)
            own = _instance(found, setup, code.folder) if inspect.isclass(found) else found
        super().__init__(own, name)
        self._is_function = not hasattr(self._own, "predict")
        if self._is_function and (inspect.isclass(found) or not accepts(found, 2)):
            mend = f"Write `def {name}(values, at)`, or a class with a `predict` method."
            raise InputError(f"`{name}` is not a forward model", mend, where=_KEY)
        self._takes_steps = not self._is_function and accepts(self._own.predict, 2)
        if self._has("sensitivities"):
            self.sensitivities = self._sensitivities
        # The user's class may use these names for things of its own.
        for key in ("cost", "difference_step"):
            if isinstance(number := getattr(own, key, None), Real) and float(number) > 0:
                setattr(self, key, float(number))
        vars(self).update(tuning)

    def __reduce__(self) -> tuple[Any, ...]:
        return PythonModel, self._recipe

    @property
    def writes_files(self) -> bool:
        return bool(self.edited())

    def edited(self) -> list[str]:
        """The files that have been made or changed in the case folder since the start."""
        return self._code.edited()

    def predict(self, values: Values, steps: int | None = None) -> Prediction:
        complete = self._complete(values)
        with self._calling():
            if self._is_function:
                steps = None
                given = self._own(complete, {name: at.copy() for name, at in self._at.items()})
            elif self._takes_steps:
                given = self._own.predict(complete, steps)
            else:
                given = self._own.predict(complete)
        return self._checked(given, steps)

    def _call(self, method: str, values: Values, *steps: int | None) -> Any:
        return super()._call(method, self._complete(values), *steps)

    def _sensitivities(
        self, values: Values, steps: int | None = None
    ) -> tuple[Prediction, Mapping[str, Prediction]]:
        further = [steps] if accepts(self._own.sensitivities, 2) else []
        match self._call("sensitivities", values, *further):
            case (given, Mapping() as slopes):
                wanted = {n: self._checked(slopes[n], steps) for n in values if n in slopes}
                return self._checked(given, steps), wanted
        cause = f"`{self._name}.sensitivities` did not return the readings and their derivatives"
        raise InputError(cause, "Return `readings, {parameter: {sensor: array}}`.", where=_KEY)

    def _complete(self, values: Values) -> dict[str, float]:
        return {name: float(values.get(name, own)) for name, own in self._values.items()}

    @contextmanager
    def _calling(self, fault: Callable[[str], BackfemError] = ModelFailure) -> Iterator[None]:
        with recovering(lambda: self._code.folder, fault), self._code.running():
            yield

    def _checked(self, given: Any, steps: int | None) -> dict[str, Array]:
        if not isinstance(given, Mapping):
            cause = f"`{self._name}` returned {type(given).__name__}, not a dict"
            mend = f'Return arrays by sensor name: {{"{next(iter(self._at), "y")}": ...}}.'
            raise InputError(cause, mend, where=_KEY)
        for name in self._at:
            if name not in given:
                cause = f'`{self._name}` returned nothing for sensor "{name}"'
                raise InputError(cause, choose_from(name, map(str, given)), where=_KEY)
        return {name: self._readings(name, given[name], steps) for name in self._at}

    def _readings(self, sensor: str, given: Any, steps: int | None) -> Array:
        rows = len(self._at[sensor])
        try:
            if np.iscomplexobj(given):
                raise TypeError("they are complex")
            if np.ma.is_masked(given):
                raise TypeError("some are masked")
            readings = np.atleast_1d(np.array(given, dtype=float).squeeze())
        except (TypeError, ValueError) as error:
            cause = (
                f'the values that `{self._name}` gave for sensor "{sensor}" are not real numbers'
            )
            raise ModelFailure(f"{cause} ({error})") from error
        if readings.ndim > 1 or not min(steps or rows, rows) <= len(readings) <= rows:
            raise ModelFailure(
                f'`{self._name}` gave shape {readings.shape} for sensor "{sensor}", whose table '
                f"has {rows} rows. Return one value for each row."
            )
        return readings


def _instance(model_class: type, setup: Setup, folder: Path) -> Any:
    if not accepts(model_class, 1):
        return model_class()
    return model_class(replace(setup, folder=folder))


def _bad_code(cause: str) -> InputError:
    return InputError(cause, "Correct the code, or install what it imports.", where=_KEY)
