"""Keeps a fault in a user's own model from ending an analysis."""

import inspect
import traceback
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager, nullcontext
from pathlib import Path
from typing import Any

import numpy as np

from backfem.core.diagnostics import Diagnostic
from backfem.core.errors import BackfemError, ModelFailure
from backfem.core.protocols.scaling import ScaledModel
from backfem.core.types import Values


def is_built_in(thing: object) -> bool:
    return type(thing).__module__.partition(".")[0] == "backfem"


def accepts(function: Any, arguments: int) -> bool:
    try:
        inspect.signature(function).bind(*[None] * arguments)
    except TypeError:
        return False
    except ValueError:
        # A compiled function may have no signature to look at.
        return True
    return True


@contextmanager
def recovering(
    folder: Callable[[], Path], fault: Callable[[str], BackfemError] = ModelFailure
) -> Iterator[None]:
    """Turn any error of the code in `folder()` into a fault that names its file and line.

    Overflow is no news while a search tries far-off values.
    """
    try:
        with np.errstate(all="ignore"):
            yield
    except BackfemError:
        raise
    except (Exception, SystemExit) as error:
        own, place = folder(), ""
        for frame in traceback.extract_tb(error.__traceback__):
            path = Path(frame.filename)
            if path.is_relative_to(own) and "site-packages" not in path.relative_to(own).parts:
                place = f"{path.relative_to(own)}, line {frame.lineno}: "
        raise fault(f"{place}{type(error).__name__}: {error}") from error


def calling(model: Any) -> AbstractContextManager[None]:
    """The context for a call of a model or function. A built-in one's error is a bug, and shows."""
    if isinstance(model, ScaledModel):
        return calling(model._model)
    if is_built_in(model):
        return nullcontext()
    code = getattr(inspect.unwrap(getattr(model, "predict", model)), "__code__", None)
    return recovering(lambda: Path(code.co_filename).parent if code else Path("\0"))


class Guarded:
    """A model whose `derived` and `cautions` cost no result if they fail, but give a warning."""

    def __init__(self, own: Any, name: str) -> None:
        self._own, self._name = own, name
        # Callers ask what a model offers, so it must have only what the user's has.
        if self._has("derived"):
            self.derived = self._derived
        if self._has("cautions") or self._has("derived"):
            self.cautions = self._cautions

    def _calling(self) -> AbstractContextManager[None]:
        return calling(self._own)

    def _has(self, method: str) -> bool:
        return callable(getattr(self._own, method, None))

    def _call(self, method: str, values: Values, *steps: int | None) -> Any:
        with self._calling():
            return getattr(self._own, method)(values, *steps)

    def _derived(self, values: Values) -> Mapping[str, tuple[float, str]]:
        given = self._call("derived", values)
        try:
            return {str(name): (float(value), str(unit)) for name, (value, unit) in given.items()}
        except (AttributeError, TypeError, ValueError):
            raise ModelFailure("it must return {name: (value, unit)}") from None

    def _cautions(self, values: Values) -> list[str]:
        cautions: list[str] = []
        try:
            given = self._call("cautions", values) if self._has("cautions") else None
            with self._calling():
                sentences = [given] if isinstance(given, str) else given or ()
                cautions += [each if isinstance(each, str) else str(each) for each in sentences]
        except ModelFailure as failure:
            cautions.append(self._lost("cautions", "its warnings are lost", failure))
        try:
            if self._has("derived"):
                self._derived(values)
        except ModelFailure as failure:
            cautions.append(self._lost("derived", "its values are left out", failure))
        return cautions

    def _lost(self, method: str, loss: str, failure: ModelFailure) -> Diagnostic:
        words = f"`{self._name}.{method}` failed, so {loss}: {failure}"
        return Diagnostic("model-extra-failed", words, about=method)


class _GuardedObject(Guarded):
    def __getattr__(self, name: str) -> Any:
        return getattr(self._own, name)

    def __reduce__(self) -> tuple[Any, ...]:
        return guarded, (self._own,)


def guarded(model: Any) -> Any:
    """The model as the analyses of an estimate take it."""
    return model if is_built_in(model) else _GuardedObject(model, type(model).__name__)
