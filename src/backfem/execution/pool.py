"""Decides when tasks go to workers, and has them start in good time. No result depends on it."""

import math
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from copy import deepcopy
from threading import Event, Thread

from backfem.core.errors import InputError
from backfem.core.protocols.model import ForwardModel
from backfem.execution import workers
from backfem.execution.runs import Request

_START_SECONDS = 2.0
"""What it takes to start workers, and for each to import its libraries and assemble the model."""

_SLOW_SECONDS = 0.1
"""Runs that take this long repay that within any analysis."""

_LEAST_TASK_SECONDS = 0.02
"""A shorter task gains less from a worker than it costs to send and collect."""

_AS_GOOD_ON_THREADS = 2
"""More threads than this spend their time waiting for the interpreter."""


class Pool:
    """At most `jobs` workers for one model, or one for each core.

    If they were asked for, they start as soon as a run proves slow. Otherwise they start once they
    would have saved more time than they cost. So they do for a model that is `thread_safe`, which
    has threads meanwhile.
    """

    def __init__(self, model: ForwardModel, jobs: int | None) -> None:
        if jobs is not None and jobs < 1:
            raise InputError(f"{jobs} is not a number of workers", "Give 1 or more.", where="jobs")
        self._model, self._jobs = model, jobs
        self._threaded = jobs != 1 and getattr(model, "thread_safe", False)
        self._copies = [model]
        self.size = 0
        """The workers that have been started. It only grows, as a change restarts them."""
        self.seconds: list[float] = []
        """What the last few runs took."""
        self._parcel: workers.Parcel | None = None
        self._starting: Thread | None = None
        self._forgone = 0.0

    def parcel_for(self, tasks: int, runs_each: int) -> workers.Parcel | None:
        """The model, packed for workers, if these tasks are to go to them."""
        if tasks < 2 or (self._jobs == 1 and not workers.on_cluster.get()):
            return None
        wanted = tasks if workers.on_cluster.get() else self._wanted(tasks, runs_each)
        if wanted < 2 or not (parcel := self._packed()):
            return None
        self.wait()
        self.size = max(self.size, wanted)
        return parcel

    def threads_for(self, tasks: int) -> int:
        """How many threads are to share runs that go to no worker. They cost nothing to start.

        One more than the cores lets three runs on two of them take the time of one and a half.
        """
        if not self._threaded or tasks < 2 or self._run_seconds(0.0) < _LEAST_TASK_SECONDS:
            return 1
        most = min(self._jobs or workers.cores(), workers.cores())
        return min(most + (most == workers.cores() and tasks % most == 1), tasks)

    def copies(self, count: int) -> list[ForwardModel]:
        """A model for each of so many threads."""
        self._copies += [deepcopy(self._model) for _ in range(count - len(self._copies))]
        return self._copies[:count]

    @contextmanager
    def starting_during(self, request: Request) -> Iterator[None]:
        """Around runs that are made here: start workers that were asked for, if those are slow."""
        settled = self._starting or self.size or workers.on_cluster.get() or self._threaded
        asked = (
            not settled and (self._jobs or 1) > 1 and self._run_seconds(math.inf) >= _SLOW_SECONDS
        )
        wanted = min(self._jobs or 1, workers.cores(), len(request.values) + 1) if asked else 0
        if wanted < 2:
            yield
            return
        parcel, ended = self._packed(), Event()

        def start() -> None:
            if parcel and not ended.wait(_SLOW_SECONDS):
                self.size = wanted
                # Whatever goes wrong here is reported with the first real task.
                with suppress(Exception, KeyboardInterrupt):
                    list(workers.send(_idle, parcel, range(wanted), wanted))

        self._starting = Thread(target=start, daemon=True)
        self._starting.start()
        try:
            yield
        finally:
            ended.set()

    def wait(self) -> None:
        """Until workers that are starting have done so."""
        if self._starting:
            self._starting.join()

    def _run_seconds(self, unknown: float) -> float:
        """The least of the last few, because a first run also assembles and compiles."""
        stated = getattr(self._model, "cost", None) if len(self.seconds) < 2 else None
        return min([*self.seconds, *filter(None, [stated])], default=unknown)

    def _wanted(self, tasks: int, runs_each: int) -> int:
        wanted = min(self._jobs or workers.cores(), tasks)
        seconds = runs_each * self._run_seconds(math.inf if self._jobs else 0.0)
        saving = seconds * (tasks - math.ceil(tasks / wanted))
        threaded = self._threaded and runs_each == 1
        if seconds < _LEAST_TASK_SECONDS or (threaded and wanted <= _AS_GOOD_ON_THREADS):
            return 1
        if self._starting and self._starting.is_alive() and saving < _START_SECONDS / 4:
            return 1
        if self.size or (
            self._jobs and not self._threaded and seconds >= runs_each * _SLOW_SECONDS
        ):
            return wanted
        self._forgone += saving
        if self._forgone < _START_SECONDS:
            return 1
        if not self._jobs and getattr(self._model, "writes_files", False):
            # Runs side by side could read each other's files.
            self._jobs = 1
            return 1
        return wanted

    def _packed(self) -> workers.Parcel | None:
        try:
            self._parcel = self._parcel or workers.Parcel.of(self._model)
        except InputError:
            raise
        except Exception as error:
            if self._jobs or workers.on_cluster.get():
                cause = f"the model cannot be sent to workers, as it does not pickle ({error})"
                raise InputError(cause, "Mend that, or run with one job.") from error
            self._jobs = 1
        return self._parcel


def _idle(model: ForwardModel, number: int) -> None:
    pass
