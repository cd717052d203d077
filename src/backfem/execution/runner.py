"""Carries out forward runs: counts them, keeps them, and spreads them over workers."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass
from functools import partial
from threading import Thread
from typing import Any, TypeVar

import numpy as np

from backfem.core.errors import InputError, ModelFailure, OutOfRuns
from backfem.core.protocols.model import ForwardModel
from backfem.core.types import Prediction, Values
from backfem.execution import workers
from backfem.execution.runs import Recent, Request, Run, Store, carry_out, one_thread

Progress = Callable[[str, float | None], None]
"""Told what is being done, and the share of it that is finished, if known."""

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")

_UNSTATED_COST = 1e-3
"""The seconds that a run is taken to cost, if the model does not say."""

_START_SECONDS = 2.0
"""What it takes to start workers, and for each to import its libraries and assemble the model."""

_LEAST_TASK_SECONDS = 0.02
"""A shorter task gains less from a worker than it costs to send and collect."""


class Runner:
    """Every forward run of an analysis goes through one runner.

    `jobs` is the number of worker processes. With None, or for a light model, they are started only
    once they would save more time than they cost. Neither results nor `count` depend on it.
    """

    def __init__(
        self,
        model: ForwardModel,
        jobs: int | None = None,
        progress: Progress | None = None,
        store: Store | None = None,
    ) -> None:
        if jobs is not None and jobs < 1:
            raise InputError(f"{jobs} is not a number of workers", "Give 1 or more.", where="jobs")
        self.model = model
        self.jobs = jobs
        self.count = 0
        self.refusals = 0
        """How often more runs were wanted than the budget had left."""
        self._limit = math.inf
        self._progress = progress
        self._activity = ""
        self._store = store
        self._recent = Recent()
        self._last_seconds: list[float] = []
        self._parcel: workers.Parcel | None = None
        self._workers = 0
        self._warming: Thread | None = None
        self._forgone = 0.0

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

    def affords(self, runs: float) -> bool:
        self.refusals += runs > max(self.spare, 0)
        return runs <= max(self.spare, 0)

    def report(self, activity: str, share: float | None = None) -> None:
        self._activity = activity
        seconds = min(self._last_seconds, default=0.0)
        if seconds > 100 * _UNSTATED_COST and not hasattr(self.model, "cost"):
            activity += (
                f" (a run takes {seconds:.1g} s: state the model's cost, and fewer are made)"
            )
        if self._progress:
            self._progress(activity, share)

    def predict(self, values: Values, steps: int | None = None) -> Prediction:
        """One run. Raises `ModelFailure` if it has no finite answer."""
        return self._one(Request(values, steps)).prediction

    def predict_many(
        self, trials: Sequence[Values], steps: int | None = None
    ) -> list[Prediction | ModelFailure]:
        """Independent runs, in order, with its failure in place of any run that failed."""
        runs = self._runs([Request(values, steps) for values in trials])
        return [run.failure or run.prediction for run in runs]

    def sensitivities(
        self, values: Values, steps: int | None = None
    ) -> tuple[Prediction, Mapping[str, Prediction]]:
        """One run with the model's exact derivatives."""
        run = self._one(Request(values, steps, exact=True))
        return run.prediction, run.derivatives

    def spread(
        self, task: Callable[["Runner", Item], Outcome], items: Sequence[Item], runs_each: int
    ) -> list[Outcome]:
        """Independent tasks of about `runs_each` forward runs, such as starts, in order.

        A task must pickle, and make its runs through the runner that it is handed. Each has an
        equal share of the budget.
        """
        task = partial(_with_share, task, self.spare / max(len(items), 1))
        parcel = self._parcel_for(len(items), runs_each)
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
        if self._warming:
            self._warming.join()
        if tidy := getattr(self.model, "tidy", None):
            tidy("\n".join(messages))

    def _spread_over_workers(
        self, parcel: workers.Parcel, task: Callable[["Runner", Item], Any], items: Sequence[Item]
    ) -> list[Any]:
        ended = {}
        with self._store.lent() if self._store else nullcontext() as store:
            errands = [_Errand(task, item, store) for item in items]
            for position, end in workers.send(_run_errand, parcel, errands, self._workers):
                ended[position] = end
                self.report(self._activity, len(ended) / len(items))
        in_order = [ended[position] for position in range(len(items))]
        self.count += sum(count for _, count in in_order)
        return [outcome for outcome, _ in in_order]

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
        self._last_seconds = [*self._last_seconds, *seconds][-3:]
        return in_order

    def _made(self, requests: Sequence[Request]) -> Iterator[tuple[int, Run]]:
        """Each request's position and run, as the runs end."""
        parcel = self._parcel_for(len(requests), runs_each=1)
        if parcel is None:
            if requests and not self._workers:
                self._warm_up(unknowns=len(requests[0].values))
            return enumerate(carry_out(self.model, request) for request in requests)
        return workers.send(carry_out, parcel, requests, self._workers)

    def _warm_up(self, unknowns: int) -> None:
        """Workers that were asked for start during the first run, which needs only one core."""
        if self.jobs and not self._light and not workers.on_cluster.get():
            parcel = self._parcel_for(min(self.jobs, workers.cores(), unknowns), runs_each=1)
            self._warming = workers.warm_up(parcel, self._workers) if parcel else None

    def _parcel_for(self, tasks: int, runs_each: int) -> workers.Parcel | None:
        """The model, packed for workers, if these tasks are to go to them."""
        wanted = self._workers_wanted(tasks, runs_each)
        if wanted < 2:
            return None
        if self._warming:
            self._warming.join()
        try:
            self._parcel = self._parcel or workers.Parcel.of(self.model)
        except InputError:
            raise
        except Exception as error:
            if self.jobs or workers.on_cluster.get():
                cause = f"the model cannot be sent to workers, as it does not pickle ({error})"
                raise InputError(cause, "Mend that, or run with one job.") from error
            self.jobs = 1
            return None
        # The pool only grows, since a change of size restarts workers.
        self._workers = max(self._workers, wanted)
        return self._parcel

    @property
    def _light(self) -> bool:
        """Whether the model states that its runs are too short to be worth sending."""
        return (getattr(self.model, "cost", None) or math.inf) < _LEAST_TASK_SECONDS

    def _workers_wanted(self, tasks: int, runs_each: int) -> int:
        if tasks < 2 or workers.on_cluster.get():
            return tasks
        if self.jobs and not self._light:
            return min(self.jobs, tasks)
        # The least of the last few, because a first run also assembles and compiles.
        stated = len(self._last_seconds) < 2 and hasattr(self.model, "cost")
        seconds = runs_each * min([*self._last_seconds, *[self.cost] * stated], default=0.0)
        if seconds < _LEAST_TASK_SECONDS:
            return 1
        wanted = min(self.jobs or workers.cores(), tasks)
        self._forgone += seconds * (tasks - math.ceil(tasks / wanted))
        if self._forgone < _START_SECONDS:
            return 1
        if not (self.jobs or self._workers) and getattr(self.model, "writes_files", False):
            # Runs side by side could read each other's files.
            self.jobs = 1
            return 1
        return wanted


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
    with runner.within(runs):
        return task(runner, item)


def _attempt(task: Callable[[Runner, Any], Any], runner: Runner, item: Any) -> Any:
    """The task's outcome, or the failure that ended it."""
    try:
        with one_thread():
            return task(runner, item)
    except ModelFailure as failure:
        return failure
