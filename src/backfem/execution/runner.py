"""Carries out forward runs: counts them, keeps them, and spreads them over workers."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

import numpy as np

from backfem.core.errors import ModelFailure, OutOfRuns
from backfem.core.protocols.model import ForwardModel, WarmStarts, offers
from backfem.core.types import Prediction, Values
from backfem.execution import workers
from backfem.execution.pool import Pool
from backfem.execution.runs import Recent, Request, Run, Store, carry_out, one_thread
from backfem.execution.start import keep_freed_memory
from backfem.execution.threads import on_threads

Progress = Callable[[str, float | None], None]
"""Told what is being done, and the share of it that is finished, if known."""

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")

_UNSTATED_COST = 1e-3
"""The seconds that a run is taken to cost, if the model does not say."""


class Runner:
    """Every forward run of an analysis goes through one runner.

    `jobs` is the most worker processes. Neither results nor `count` depend on it.
    """

    def __init__(
        self,
        model: ForwardModel,
        jobs: int | None = None,
        progress: Progress | None = None,
        store: Store | None = None,
    ) -> None:
        keep_freed_memory()
        self.model = model
        self.jobs = jobs
        self.count = 0
        self.refusals = 0
        """How often more runs were wanted than the budget had left."""
        self._limit = math.inf
        self._near: Values = {}
        self._progress = progress
        self._activity = ""
        self._store = store
        self._recent = Recent()
        self._pool = Pool(model, jobs)

    @property
    def cost(self) -> float:
        """Seconds for one run, as the model states them. Work is sized from this, not a clock."""
        return float(getattr(self.model, "cost", None) or _UNSTATED_COST)

    @property
    def spare(self) -> float:
        """The runs that the budget has left."""
        return self._limit - self.count

    @contextmanager
    def within(self, runs: float) -> Iterator[None]:
        """Allow at most so many more runs. A batch that would pass that fails with `OutOfRuns`."""
        outer, self._limit = self._limit, min(self._limit, self.count + float(np.floor(runs)))
        try:
            yield
        finally:
            self._limit = outer

    @contextmanager
    def near(self, values: Values) -> Iterator[None]:
        """Have runs start from one that was made at these values, if the model can do that.

        The start is named, and is not the last run made, so that no result depends on the workers.
        """
        outer, self._near = self._near, values if offers(self.model, WarmStarts) else {}
        try:
            yield
        finally:
            self._near = outer

    def affords(self, runs: float) -> bool:
        self.refusals += runs > max(self.spare, 0)
        return runs <= max(self.spare, 0)

    def report(self, activity: str, share: float | None = None) -> None:
        self._activity = activity
        seconds = min(self._pool.seconds, default=0.0)
        if seconds > 100 * _UNSTATED_COST and not hasattr(self.model, "cost"):
            activity += (
                f" (a run takes {seconds:.1g} s: state the model's cost, and fewer are made)"
            )
        if self._progress:
            self._progress(activity, share)

    def predict(self, values: Values, steps: int | None = None) -> Prediction:
        """One run. Raises `ModelFailure` if it has no finite answer."""
        return self._one(self._request(values, steps)).prediction

    def predict_many(
        self, trials: Sequence[Values], steps: int | None = None
    ) -> list[Prediction | ModelFailure]:
        """Independent runs, in order, with its failure in place of any run that failed."""
        runs = self._runs([self._request(values, steps) for values in trials])
        return [run.failure or run.prediction for run in runs]

    def sensitivities(
        self, values: Values, steps: int | None = None
    ) -> tuple[Prediction, Mapping[str, Prediction]]:
        """One run with the model's exact derivatives."""
        run = self._one(self._request(values, steps, exact=True))
        return run.prediction, run.derivatives

    def spread(
        self, task: Callable[["Runner", Item], Outcome], items: Sequence[Item], runs_each: int
    ) -> list[Outcome]:
        """Independent tasks of about `runs_each` forward runs, such as starts, in order.

        A task must pickle, and make its runs through the runner that it is handed. Each has an
        equal share of the budget.
        """
        task = partial(_with_share, task, self.spare / max(len(items), 1))
        parcel = self._pool.parcel_for(len(items), runs_each)
        if parcel is None:
            outcomes = [_attempt(task, self, item) for item in items]
        else:
            outcomes = self._spread_over_workers(parcel, task, items)
        for outcome in outcomes:
            if isinstance(outcome, ModelFailure):
                raise outcome
        return outcomes

    def tidy(self, messages: Sequence[str] = ()) -> None:
        """End an analysis. The model removes what failed runs left, unless a message names it."""
        self._pool.wait()
        if tidy := getattr(self.model, "tidy", None):
            tidy("\n".join(messages))

    def _spread_over_workers(
        self, parcel: workers.Parcel, task: Callable[["Runner", Item], Any], items: Sequence[Item]
    ) -> list[Any]:
        ended = {}
        with self._store.lent() if self._store else nullcontext() as store:
            errands = [_Errand(task, item, store) for item in items]
            for position, end in workers.send(_run_errand, parcel, errands, self._pool.size):
                ended[position] = end
                self.report(self._activity, len(ended) / len(items))
        in_order = [ended[position] for position in range(len(items))]
        self.count += sum(count for _, count in in_order)
        return [outcome for outcome, _ in in_order]

    def _request(self, values: Values, steps: int | None, exact: bool = False) -> Request:
        return Request(values, steps, exact, self._near if self._near != values else {})

    def _one(self, request: Request) -> Run:
        (run,) = self._runs([request])
        if run.failure:
            raise run.failure
        return run

    def _runs(self, requests: Sequence[Request]) -> list[Run]:
        if not self.affords(len(requests)):
            return [Run(0.0, failure=OutOfRuns()) for _ in requests]
        stores: list[Recent | Store] = [self._recent, *filter(None, [self._store])]
        keys = [request.key for request in requests]
        runs = {n: run for n, key in enumerate(keys) for each in stores if (run := each.get(key))}
        missing = [n for n in range(len(requests)) if n not in runs]
        for position, run in self._made([requests[n] for n in missing]):
            runs[missing[position]] = run
            for store in stores:
                store.put(keys[missing[position]], run)
        in_order = [runs[n] for n in range(len(requests))]
        self.count += len(in_order)
        seconds = [run.seconds for run in in_order if not run.failure]
        self._pool.seconds = [*self._pool.seconds, *seconds][-3:]
        return in_order

    def _made(self, requests: Sequence[Request]) -> Iterator[tuple[int, Run]]:
        """Each request's position and run, as the runs end."""
        if parcel := self._pool.parcel_for(len(requests), runs_each=1):
            return workers.send(carry_out, parcel, requests, self._pool.size)
        if (threads := self._pool.threads_for(len(requests))) > 1:
            return on_threads(self._pool.copies(threads), requests)
        return enumerate(map(self._made_here, requests))

    def _made_here(self, request: Request) -> Run:
        with self._pool.starting_during(request):
            return carry_out(self.model, request)


@dataclass(frozen=True)
class _Errand:
    """A task of `Runner.spread`, with what its runner on a worker must know."""

    task: Callable[[Runner, Any], Any]
    item: Any
    store: Store | None


def _run_errand(model: ForwardModel, errand: _Errand) -> tuple[Any, int]:
    """The task's outcome, and the runs that it made."""
    runner = Runner(model, 1, store=errand.store)
    return _attempt(errand.task, runner, errand.item), runner.count


def _with_share(task: Callable[[Runner, Any], Any], runs: float, runner: Runner, item: Any) -> Any:
    with runner.within(runs), runner.near({}):
        return task(runner, item)


def _attempt(task: Callable[[Runner, Any], Any], runner: Runner, item: Any) -> Any:
    """The task's outcome, or the failure that ended it."""
    try:
        with one_thread():
            return task(runner, item)
    except ModelFailure as failure:
        return failure
