"""Checks for the author of a forward model."""

import math
import pickle
from collections.abc import Callable, Iterator, Mapping
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np

from backfem.core.errors import ModelFailure
from backfem.core.protocols.model import Cautions, DerivedValues, ExactSensitivities, ForwardModel
from backfem.core.protocols.pictures import Chart, Profile, Section
from backfem.core.types import Array, Values
from backfem.execution.workers import Parcel

__all__ = ["check_model"]

_STEPS = (1e-4, 1e-6, 1e-2)
"""Relative steps. A derivative is right if it agrees with the differences at any of them."""
_PICTURES = {"section": Section, "profile": Profile, "charts": Chart}


def check_model(
    model: ForwardModel | Path | str,
    values: Values | None = None,
    *,
    tolerance: float = 1e-4,
    trust: bool = False,
) -> None:
    """Raise `AssertionError`, listing every fault, unless the model keeps the protocol.

    `values` are the numbers that will be estimated, at typical values. `model` may also be a case
    folder, whose unknowns are then the default; `trust` lets its code run. `tolerance` is the
    relative error allowed in exact sensitivities.
    """
    if isinstance(model, Path | str):
        model, guesses = _from_case(Path(model), trust)
        values = guesses if values is None else values
    faults = list(_faults(model, dict(values or {}), tolerance))
    if faults:
        raise AssertionError("The model has faults:" + "".join(f"\n- {each}" for each in faults))


def _from_case(location: Path, trust: bool) -> tuple[ForwardModel, Values]:
    from backfem.case.load import load_case
    from backfem.case.run import require_trust

    case = load_case(location)
    require_trust(case.file, trust)
    guesses = {each.name: each.value for each in case.file.parameters}
    return case.file.build(case.setup), guesses


def _faults(model: Any, values: dict[str, float], tolerance: float) -> Iterator[str]:
    try:
        given = model.predict(dict(values), None)
    except Exception as error:
        hint = "" if values else " If it needs values, call check_model(model, values)."
        yield f"predict(values, steps) raised {error!r}.{hint}"
        return
    if faults := list(_form_faults(given)):
        yield from faults
        return
    trial = _Trial(model, values, _copied(given), tolerance)
    checks: dict[str, Callable[[], Iterator[str]]] = {
        "Repeating a run": trial.repeats,
        "A run at other values": trial.responds,
        "A run of the first steps": trial.stops_early,
        "Pickling, which --jobs and clusters need,": trial.pickles,
        "sensitivities(values)": trial.derivatives,
        "derived(values)": trial.derived,
        "cautions(values)": trial.cautions,
        "Looking at its members": trial.reserved,
    }
    for what, check in checks.items():
        try:
            yield from check()
        except Exception as error:
            yield f"{what} raised {error!r}."


def _form_faults(given: Any) -> Iterator[str]:
    if not isinstance(given, Mapping) or not given:
        yield f"predict must return arrays by sensor name, and returned {given!r:.60}."
        return
    for name, readings in given.items():
        try:
            array = np.asarray(readings)
        except ValueError:
            array = np.array(None)
        if not isinstance(name, str):
            yield f"The sensor name {name!r} is not a string."
        if array.dtype.kind not in "fiu":
            yield f'Sensor "{name}" is not an array of real numbers.'
        elif array.ndim not in (1, 2) or not array.size:
            yield f'Sensor "{name}" has shape {array.shape}, not (steps,) or (stages, places).'
        elif not np.isfinite(array).all():
            yield f'Sensor "{name}" is not finite. Raise ModelFailure where there is no answer.'


class _Trial:
    """The checks that compare further runs with a sound first one, `base`."""

    def __init__(
        self, model: Any, values: dict[str, float], base: dict[str, Array], tolerance: float
    ) -> None:
        self.model, self.values, self.base, self.tolerance = model, values, base, tolerance

    def repeats(self) -> Iterator[str]:
        handed = dict(self.values)
        if name := self._differing(self.model.predict(handed, None)):
            yield f'The model is not repeatable: the same values gave another "{name}".'
        if handed != self.values:
            yield "predict changed the values that it was given."

    def responds(self) -> Iterator[str]:
        steady = not self._differing(self.model.predict(dict(self.values), None))
        for name in self.values:
            moved = self._moved(name, -1e-2 if self.values[name] > 0 else 1e-2)
            if _shapes(moved) != _shapes(self.base):
                yield f'The shapes changed with "{name}": {_shapes(self.base)}, {_shapes(moved)}.'
            elif not self._differing(moved):
                yield f'"{name}" has no effect on any sensor.'
        if steady and (sensor := self._differing(self.model.predict(dict(self.values), None))):
            yield f'The model is not repeatable: "{sensor}" depends on the runs made before.'

    def stops_early(self) -> Iterator[str]:
        steps = max(max(len(each) for each in self.base.values()) // 2, 1)
        part = _copied(self.model.predict(dict(self.values), steps))
        for name, whole in self.base.items():
            wanted, got = whole[:steps], part[name][:steps]
            if got.shape != wanted.shape:
                yield f'With steps={steps}, "{name}" has shape {got.shape}, not {wanted.shape}.'
            elif _error(got, wanted) > self.tolerance:
                yield f'With steps={steps}, "{name}" is not the start of a whole run.'

    def pickles(self) -> Iterator[str]:
        copy = pickle.loads(Parcel.of(self.model).content or b"")
        if name := self._differing(copy.predict(dict(self.values), None)):
            yield f'A pickled copy of the model gave another "{name}".'

    def derivatives(self) -> Iterator[str]:
        if not isinstance(self.model, ExactSensitivities):
            return
        if not self.values:
            yield "Its sensitivities cannot be checked. Call check_model(model, values)."
            return
        prediction, given = self.model.sensitivities(dict(self.values), None)
        slopes = {name: _copied(given[name]) for name in self.values if name in given}
        if sensor := self._differing(prediction, self.tolerance):
            yield f'sensitivities and predict give different readings for "{sensor}".'
        for name, slope in slopes.items():
            if _shapes(slope) != _shapes(self.base):
                yield f'The sensitivity to "{name}" has {_shapes(slope)}, not {_shapes(self.base)}.'
            else:
                yield from self._against_differences(name, slope)

    def derived(self) -> Iterator[str]:
        found = self.model.derived(self.values) if isinstance(self.model, DerivedValues) else {}
        for name, entry in found.items():
            pair = isinstance(entry, tuple | list) and len(entry) == 2
            if not (pair and math.isfinite(entry[0]) and isinstance(entry[1], str)):
                yield f'The derived value "{name}" is {entry!r}, not (a finite value, its unit).'

    def cautions(self) -> Iterator[str]:
        found = self.model.cautions(self.values) if isinstance(self.model, Cautions) else []
        if not (isinstance(found, tuple | list) and all(isinstance(e, str) for e in found)):
            yield f"cautions must return a list of sentences, and returned {found!r:.60}."

    def reserved(self) -> Iterator[str]:
        for name in ("cost", "difference_step"):
            number = getattr(self.model, name, None)
            if number is not None and not (isinstance(number, Real) and float(number) > 0):
                yield f"{name} is {number!r:.60}, not a positive number. Correct or rename it."
        for name, kind in _PICTURES.items():
            if hasattr(self.model, name) and not self._draws(name, kind):
                yield f'backfem keeps the name "{name}" for a picture of its own. Rename it.'

    def _draws(self, name: str, kind: type) -> bool:
        try:
            given = getattr(self.model, name)(dict(self.values))
            return all(isinstance(each, kind) for each in (given if kind is Chart else [given]))
        except Exception as error:
            return isinstance(error, ModelFailure)

    def _against_differences(self, name: str, slope: dict[str, Array]) -> Iterator[str]:
        errors = dict.fromkeys(self.base, math.inf)
        size = abs(self.values[name]) or 1.0
        for share in _STEPS:
            above, below = self._moved(name, share), self._moved(name, -share)
            for sensor, readings in self.base.items():
                difference = (above[sensor] - below[sensor]) / (2 * share * size)
                # Where the true slope is zero, differences hold only rounding.
                floor = 1e-6 * float(np.linalg.norm(readings)) / size
                errors[sensor] = min(errors[sensor], _error(slope[sensor], difference, floor))
            if max(errors.values()) <= self.tolerance:
                return
        sensor = max(errors, key=errors.__getitem__)
        yield (
            f'The sensitivity of "{sensor}" to "{name}" is {100 * errors[sensor]:.3g} % away from '
            "central differences."
        )

    def _moved(self, name: str, share: float) -> dict[str, Array]:
        value = self.values[name] + share * (abs(self.values[name]) or 1.0)
        return _copied(self.model.predict({**self.values, name: value}, None))

    def _differing(self, prediction: Any, tolerance: float = 0.0) -> str | None:
        """A sensor whose readings are not those of the first run."""
        other = _copied(prediction)
        for name, readings in self.base.items():
            same_shape = name in other and other[name].shape == readings.shape
            if not same_shape or _error(other[name], readings) > tolerance:
                return name
        return None


def _copied(prediction: Any) -> dict[str, Array]:
    return {name: np.array(readings, dtype=float) for name, readings in prediction.items()}


def _shapes(prediction: Mapping[str, Array]) -> dict[str, tuple[int, ...]]:
    return {name: readings.shape for name, readings in prediction.items()}


def _error(got: Array, wanted: Array, floor: float = 0.0) -> float:
    """The relative error, and infinity for anything that is not finite."""
    gap = float(np.linalg.norm(got - wanted))
    return gap / max(float(np.linalg.norm(wanted)), floor, 1e-300) if gap < math.inf else math.inf
