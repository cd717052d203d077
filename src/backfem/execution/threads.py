"""Runs side by side in this process, for a model that is `thread_safe`.

joblib's threads look for results every 10 ms, which is a tenth of a small pit's run.
"""

from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import suppress
from queue import Empty, SimpleQueue
from threading import Thread

from backfem.core.protocols.model import ForwardModel
from backfem.execution.runs import Request, Run, carry_out, one_thread

_PATIENCE = 0.1  # seconds: on Windows a wait without an end hears no Ctrl-C


def on_threads(
    models: Sequence[ForwardModel], requests: Sequence[Request]
) -> Iterator[tuple[int, Run]]:
    """Each request's position and run, as they end. There is a thread for each of the models."""
    waiting, ended = deque(enumerate(requests)), SimpleQueue[tuple[int, Run | BaseException]]()

    def work(model: ForwardModel) -> None:
        for position, request in _taken(waiting):
            try:
                ended.put((position, carry_out(model, request)))
            except BaseException as error:
                ended.put((position, error))

    # Held here too, or the first run to end would lift the limit for the others.
    with one_thread():
        try:
            for model in models:
                Thread(target=work, args=[model], daemon=True).start()
            left = len(requests)
            while left:
                try:
                    position, run = ended.get(timeout=_PATIENCE)
                except Empty:
                    continue
                if isinstance(run, BaseException):
                    raise run
                left -= 1
                yield position, run
        finally:
            waiting.clear()


def _taken(waiting: deque[tuple[int, Request]]) -> Iterator[tuple[int, Request]]:
    with suppress(IndexError):
        while True:
            yield waiting.popleft()
