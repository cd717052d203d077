"""One forward run: what is asked, what came of it, and where it may be kept."""

import hashlib
import sys
import time
from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager, nullcontext
from contextvars import ContextVar
from copy import deepcopy
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any, Protocol

import numpy as np

from backfem.core.diagnostics import Diagnostic
from backfem.core.errors import AnalysisError, ModelFailure, listed
from backfem.core.types import Prediction, Values
from backfem.execution.guard import calling, is_built_in

_QUICK_SECONDS, _TRIFLING_SECONDS = 0.25, 0.01
_SMALL_BYTES = 32_000
_BYTES_A_SECOND = 5e6
_RECENT_BYTES = 32_000_000
_SAME = 1e-6

_held: ContextVar[object] = ContextVar("held", default=None)


@dataclass(frozen=True)
class Request:
    """A run to be made. With `exact`, the model's own derivatives are wanted too.

    It is to start from the run at the values `near`, if there are any.
    """

    values: Values
    steps: int | None = None
    exact: bool = False
    near: Values = field(default_factory=dict)

    @property
    def key(self) -> str:
        """The same for two requests only if they agree to the last bit."""
        given = *self.values.items(), *((f"near {k}", each) for k, each in self.near.items())
        values = [(name, float(value).hex()) for name, value in given]
        steps = None if self.steps is None else int(self.steps)
        return hashlib.sha256(repr((values, steps, self.exact)).encode()).hexdigest()[:32]


@dataclass(frozen=True)
class Run:
    """A finished run, and the seconds that it took."""

    seconds: float
    prediction: Prediction = field(default_factory=dict)
    derivatives: Mapping[str, Prediction] = field(default_factory=dict)
    failure: ModelFailure | None = None

    @property
    def size(self) -> int:
        """The bytes that its arrays take."""
        groups = [self.prediction, *self.derivatives.values()]
        return sum(array.nbytes for group in groups for array in group.values())

    @property
    def worth_keeping(self) -> bool:
        """False for a quick run with so many numbers that writing them would slow it."""
        affordable = _SMALL_BYTES + _BYTES_A_SECOND * self.seconds
        return self.seconds > _QUICK_SECONDS or self.size < affordable


class Store(Protocol):
    """Keeps finished runs by their request's key, so that none is made twice."""

    def get(self, key: str) -> Run | None: ...

    def put(self, key: str, run: Run) -> None: ...

    def lent(self) -> AbstractContextManager["Store | None"]:
        """A stand-in that pickles, for workers to use while the context lasts."""
        ...


class Recent:
    """The latest slow runs. One step of an analysis often starts where the last ended."""

    def __init__(self) -> None:
        self._runs: dict[str, Run] = {}
        self._size = 0

    def get(self, key: str) -> Run | None:
        return deepcopy(self._runs[key]) if key in self._runs else None

    def put(self, key: str, run: Run) -> None:
        if run.failure or run.seconds < _TRIFLING_SECONDS or key in self._runs:
            return
        self._runs[key] = deepcopy(run)
        self._size += run.size
        while self._size > _RECENT_BYTES:
            self._size -= self._runs.pop(next(iter(self._runs))).size


def carry_out(model: Any, request: Request) -> Run:
    """Run the model. An error of a user's own, or an answer that is not finite, is a failure."""
    with one_thread():
        started = time.perf_counter()
        try:
            with (
                calling(model),
                model.starting_from(request.near) if request.near else nullcontext(),
            ):
                values = dict(request.values)
                if request.exact:
                    prediction, derivatives = model.sensitivities(values, request.steps)
                else:
                    prediction, derivatives = model.predict(values, request.steps), {}
                slopes = {name: _finite(each) for name, each in derivatives.items()}
                return Run(time.perf_counter() - started, _finite(prediction), slopes)
        except ModelFailure as failure:
            return Run(time.perf_counter() - started, failure=failure)


def edits_since(model: Any, request: Request, earlier: Prediction) -> Iterator[Diagnostic]:
    """Repeat an early run, if the model says that files which it may read have changed since.

    Only the answer tells an input that was edited from an output of the model's own.
    """
    names: list[str] = getattr(model, "edited", list)() if is_built_in(model) else []
    if names:
        now = carry_out(model, request).prediction
        for name, then in earlier.items():
            room = _SAME * np.abs(then).max(initial=0.0)
            if np.shape(now.get(name, ())) != then.shape or (np.abs(now[name] - then) > room).any():
                words = (
                    f"{listed(names[:5])} changed during the run, and the model no longer gives "
                    "the answer that it gave at the start. Run the case again, without --resume."
                )
                yield Diagnostic("input-changed", words, "grave", names[0])
                return


@contextmanager
def one_thread() -> Iterator[None]:
    """Hold BLAS to one thread. Its rounding depends on their number, and results must not."""
    pools = _thread_pools(len(sys.modules))
    if _held.get() is pools:
        yield
        return
    token = _held.set(pools)
    try:
        with pools.limit(limits=1, user_api="blas"):
            yield
    finally:
        _held.reset(token)


@lru_cache(maxsize=1)
def _thread_pools(modules_loaded: int) -> Any:
    """Finding the libraries takes milliseconds, so it is done again only after an import."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def _finite(prediction: Prediction) -> Prediction:
    if not isinstance(prediction, Mapping):
        raise AnalysisError(
            f"The model returned {type(prediction).__name__}. "
            'Have it return a dict of arrays by sensor name, such as {"gauge": values}.'
        )
    arrays = {}
    for name, each in prediction.items():
        if np.iscomplexobj(each) or np.ma.is_masked(each):
            raise ModelFailure(f'the model gave a complex or masked value for sensor "{name}"')
        # A copy, since a model may reuse its buffer, and in one layout, since sums depend on that.
        arrays[name] = np.array(each, dtype=float, order="C")
        if not np.isfinite(arrays[name]).all():
            raise ModelFailure(f'the model gave a value that is not finite for sensor "{name}"')
    return arrays
