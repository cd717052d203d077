"""Calls a case's function or class, and checks what comes back."""

import inspect
import traceback
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np

from backfem.core.errors import BackfemError, InputError, ModelFailure, choose_from
from backfem.core.kinds import Setup
from backfem.core.types import Array, Prediction, Values
from backfem.models.python.code import CaseCode

_KEY = "model.function"


class PythonModel:
    """A function `name(values, at)`, or a class that has `predict` and any of the extras.

    It is pickled as a recipe, so the user's own objects need not pickle.
    """

    def __init__(
        self, code: CaseCode, name: str, values: Values, setup: Setup, step: float | None
    ) -> None:
        self._recipe = (code, name, values, setup, step)
        self._code, self._name, self._values = code, name, values
        self._at = {sensor.name: sensor.at for sensor in setup.sensors}
        with self._calling(_bad_code):
            found = getattr(code.load(), name)
            self._own = _instance(found, setup, code.folder) if inspect.isclass(found) else found
        self._is_function = not hasattr(self._own, "predict")
        if self._is_function and (inspect.isclass(found) or not _accepts(found, 2)):
            mend = f"Write `def {name}(values, at)`, or a class with a `predict` method."
            raise InputError(f"`{name}` is not a forward model", mend, where=_KEY)
        self._takes_steps = not self._is_function and _accepts(self._own.predict, 2)
        # Estimators ask what a model offers, so it must have only what the user's has.
        self.__dict__.update(self._offers())
        if step:
            self.difference_step = step

    def __reduce__(self) -> tuple[Any, ...]:
        return PythonModel, self._recipe

    @property
    def writes_files(self) -> bool:
        return self._code.has_written

    def predict(self, values: Values, steps: int | None = None) -> Prediction:
        complete = self._complete(values)
        with self._calling(ModelFailure):
            if self._is_function:
                steps = None
                given = self._own(complete, {name: at.copy() for name, at in self._at.items()})
            elif self._takes_steps:
                given = self._own.predict(complete, steps)
            else:
                given = self._own.predict(complete)
        return self._checked(given, steps)

    def _offers(self) -> dict[str, Any]:
        """The extras that the user's class has. It may use their names for things of its own."""
        methods = {"sensitivities": self._sensitivities, "derived": self._derived}
        offers: dict[str, Any] = {name: each for name, each in methods.items() if self._has(name)}
        if self._has("cautions") or self._has("derived"):
            offers["cautions"] = self._cautions
        for name in ("cost", "difference_step"):
            number = getattr(self._own, name, None)
            if isinstance(number, Real) and float(number) > 0:
                offers[name] = float(number)
        return offers

    def _has(self, method: str) -> bool:
        return callable(getattr(self._own, method, None))

    def _call(self, method: str, values: Values, *steps: int | None) -> Any:
        with self._calling(ModelFailure):
            return getattr(self._own, method)(self._complete(values), *steps)

    def _sensitivities(
        self, values: Values, steps: int | None = None
    ) -> tuple[Prediction, Mapping[str, Prediction]]:
        further = [steps] if _accepts(self._own.sensitivities, 2) else []
        match self._call("sensitivities", values, *further):
            case (given, Mapping() as slopes):
                wanted = {n: self._checked(slopes[n], steps) for n in values if n in slopes}
                return self._checked(given, steps), wanted
        cause = f"`{self._name}.sensitivities` did not return the readings and their derivatives"
        raise InputError(cause, "Return `readings, {parameter: {sensor: array}}`.", where=_KEY)

    def _derived(self, values: Values) -> Mapping[str, tuple[float, str]]:
        given = self._call("derived", values)
        try:
            return {str(name): (float(value), str(unit)) for name, (value, unit) in given.items()}
        except (AttributeError, TypeError, ValueError):
            raise ModelFailure("it must return {name: (value, unit)}") from None

    def _cautions(self, values: Values) -> list[str]:
        """The user's warnings. An extra that fails costs no result, but is not passed over."""
        cautions: list[str] = []
        try:
            given = self._call("cautions", values) if self._has("cautions") else None
            with self._calling(ModelFailure):
                cautions += [given] if isinstance(given, str) else map(str, given or ())
        except ModelFailure as failure:
            cautions.append(f"`{self._name}.cautions` failed, so its warnings are lost: {failure}")
        try:
            if self._has("derived"):
                self._derived(values)
        except ModelFailure as failure:
            cautions.append(f"`{self._name}.derived` failed, so its values are left out: {failure}")
        return cautions

    def _complete(self, values: Values) -> dict[str, float]:
        return {name: float(values.get(name, own)) for name, own in self._values.items()}

    @contextmanager
    def _calling(self, fault: Callable[[str], BackfemError]) -> Iterator[None]:
        """Run the user's code. Overflow is no news while a search tries far-off values."""
        try:
            with self._code.running(), np.errstate(all="ignore"):
                yield
        except BackfemError:
            raise
        except (Exception, SystemExit) as error:
            raise fault(_explained(error, self._code.folder)) from error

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
    if not _accepts(model_class, 1):
        return model_class()
    return model_class(replace(setup, folder=folder))


def _accepts(function: Any, arguments: int) -> bool:
    try:
        inspect.signature(function).bind(*[None] * arguments)
    except TypeError:
        return False
    except ValueError:
        # A compiled function may have no signature to look at.
        return True
    return True


def _bad_code(cause: str) -> InputError:
    return InputError(cause, "Correct the code, or install what it imports.", where=_KEY)


def _explained(error: BaseException, folder: Path) -> str:
    """The error, with the last line of the case's own code that it passed through."""
    places = [
        f"{Path(frame.filename).relative_to(folder)}, line {frame.lineno}: "
        for frame in traceback.extract_tb(error.__traceback__)
        if Path(frame.filename).is_relative_to(folder) and "site-packages" not in frame.filename
    ]
    return f"{places[-1] if places else ''}{type(error).__name__}: {error}"
