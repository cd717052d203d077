"""Sends tasks to processes on this machine, through joblib, or to a cluster."""

import _thread
import os
import pickle
import signal
import sys
import threading
import time
import uuid
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor
from contextlib import contextmanager, nullcontext, suppress
from contextvars import ContextVar
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

from backfem.core.errors import AnalysisError
from backfem.execution.start import loading

Ending = tuple[int | None, Any]
"""A task's position and outcome. With no position, its worker lacked the parcel."""

on_cluster: ContextVar[Callable[[Sequence["Task"]], Iterator[Ending]] | None] = ContextVar(
    "on_cluster", default=None
)
"""What takes tasks to other machines, which do not see this one's files, if they go there."""

_SMALL_BYTES = 1 << 20
_opened = threading.local()


class WorkerLost(AnalysisError):
    """A worker process died, and its task with it."""

    def __str__(self) -> str:
        return "A worker process died: the model crashed or ran out of memory."


@dataclass(frozen=True)
class Parcel:
    """An object that is pickled once, and unpickled once by each worker.

    A model thus keeps its assembled matrices from one task to the next.
    """

    label: str
    content: bytes | None

    @classmethod
    def of(cls, thing: object) -> "Parcel":
        """Classes and functions that a script or notebook defines are carried too."""
        import cloudpickle

        return cls(uuid.uuid4().hex, cloudpickle.dumps(thing))


@dataclass(frozen=True)
class Task:
    """`function(what the parcel holds, item)`, to be called on a worker."""

    function: Callable[[Any, Any], Any]
    parcel: Parcel
    position: int
    item: Any

    def __call__(self, owner: int | None = None) -> Ending:
        """`owner` is the process that sent the task, if the worker is to end with it."""
        if owner:
            _end_with(owner)
        if getattr(_opened, "label", None) != self.parcel.label:
            if self.parcel.content is None:
                return None, None
            with loading() if owner and not hasattr(_opened, "label") else nullcontext():
                _opened.thing = pickle.loads(self.parcel.content)
            _opened.label = self.parcel.label
        return self.position, self.function(_opened.thing, self.item)


@cache
def cores() -> int:
    """The cores that this process may use, within any container's or scheduler's limit."""
    from joblib import cpu_count

    return cpu_count()


def send(
    function: Callable[[Any, Any], Any], parcel: Parcel, items: Sequence[Any], jobs: int
) -> Iterator[tuple[int, Any]]:
    """Each item's position and `function(what the parcel holds, item)`, as the tasks end."""
    for position, outcome in _outcomes(function, parcel, dict(enumerate(items)), jobs):
        if isinstance(outcome, WorkerLost):
            raise outcome
        yield position, outcome


def send_apart(
    function: Callable[[Any, Any], Any], parcel: Parcel, items: Sequence[Any], jobs: int
) -> Iterator[tuple[int, Any]]:
    """Like `send`, but a task that kills its worker ends in `WorkerLost`, and the rest go on."""
    waiting, suspects = dict(enumerate(items)), 0
    while waiting:
        # One death ends a whole pool, so the tasks that were under way then run one at a time.
        first = next(iter(waiting))
        turn = {first: waiting[first]} if suspects or jobs == 1 else dict(waiting)
        suspects = max(suspects - 1, 0)
        try:
            for position, outcome in _outcomes(function, parcel, turn, max(jobs, 2)):
                del waiting[position]
                yield position, outcome
        except WorkerLost as loss:
            if len(turn) == 1:
                del waiting[first]
                yield first, loss
            else:
                suspects = jobs


def _outcomes(
    function: Callable[[Any, Any], Any], parcel: Parcel, items: dict[int, Any], jobs: int
) -> Iterator[tuple[int, Any]]:
    # A large parcel is sent only after a worker turns out not to have it.
    small = len(parcel.content or b"") < _SMALL_BYTES
    waiting = dict(items)
    for sent in (parcel if small else replace(parcel, content=None), parcel):
        tasks = [Task(function, sent, position, item) for position, item in waiting.items()]
        for position, outcome in _dispatch(tasks, jobs) if tasks else ():
            if position is not None:
                del waiting[position]
                yield position, outcome


def _dispatch(tasks: list[Task], jobs: int) -> Iterator[Ending]:
    """Hand all the tasks over at once. Their outcomes are yielded as they come."""
    if remote := on_cluster.get():
        return remote(tasks)
    from joblib import Parallel, delayed

    parallel = Parallel(
        jobs, return_as="generator_unordered", pre_dispatch="all", batch_size=1, max_nbytes=None
    )
    with _reporting_loss(), _interrupts_held():
        return _collected(parallel(delayed(Task.__call__)(task, os.getpid()) for task in tasks))


@contextmanager
def _interrupts_held() -> Iterator[None]:
    """Hold back Ctrl-C here for now, and for good in any workers that start meanwhile.

    This process then ends them, and none prints a traceback.
    """
    if sys.platform == "win32":
        yield
        return
    from multiprocessing import resource_tracker

    from joblib.externals.loky.backend import resource_tracker as loky_tracker

    # Each of these lets Ctrl-C through again as it starts.
    resource_tracker.ensure_running()
    loky_tracker.ensure_running()
    before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _collected(ends: Iterator[Ending]) -> Iterator[Ending]:
    with _reporting_loss():
        yield from ends


@contextmanager
def _reporting_loss() -> Iterator[None]:
    try:
        yield
    except BrokenExecutor as error:
        raise WorkerLost from error


@cache
def _end_with(owner: int) -> None:
    """Stop this worker if its owner is killed, which would leave it to finish its queue.

    On Windows an orphan keeps its parent's number, and a launcher may stand between the two.
    """
    import psutil

    def watch(ancestor: psutil.Process) -> None:
        with suppress(psutil.NoSuchProcess):
            while ancestor.is_running() and ancestor.status() != psutil.STATUS_ZOMBIE:
                time.sleep(0.2)
        # The interrupt lets a run end its outside program and clear its scratch folder.
        _thread.interrupt_main()
        time.sleep(0.5)
        os._exit(1)

    with suppress(psutil.Error):
        for ancestor in psutil.Process().parents():
            if ancestor.pid == owner:
                threading.Thread(target=watch, args=[ancestor], daemon=True).start()
