"""Lends the checkpoint to Dask workers, which do not see its disk, through Dask's queues."""

import threading
import uuid
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol

from backfem.case import journal
from backfem.core.runs import Run, Store

_PATIENCE_SECONDS = 60


class Records(Protocol):
    """Runs as encoded records."""

    @property
    def index(self) -> Mapping[str, object]: ...

    def read(self, key: str) -> bytes | None: ...

    def append(self, record: bytes) -> None: ...


@contextmanager
def relayed(records: Records) -> Iterator[Store]:
    """A store for workers, whose requests a thread here serves while the context lasts."""
    from distributed import Queue, get_client

    client, name = get_client(), f"backfem-{uuid.uuid4().hex}"
    requests = Queue(name, client)

    def serve() -> None:
        # If the scheduler is lost, the tasks report it.
        with suppress(Exception):
            while request := requests.get():
                if "record" in request:
                    records.append(request["record"])
                else:
                    Queue(request["reply"], client).put(records.read(request["key"]))

    thread = threading.Thread(target=serve, daemon=True)
    thread.start()
    try:
        yield _Relay(name, frozenset(records.index))
    finally:
        if client.status == "running":
            with suppress(Exception):
                requests.put({})
                thread.join(_PATIENCE_SECONDS)
                requests.close()


@dataclass(frozen=True)
class _Relay:
    name: str
    keys: frozenset[str]

    def __reduce__(self) -> tuple[object, ...]:
        return _Relay, (self.name, self.keys)

    @cached_property
    def _queues(self) -> tuple[Any, Any]:
        from distributed import Queue, get_client

        return Queue(self.name, get_client()), Queue(
            f"{self.name}-{uuid.uuid4().hex}", get_client()
        )

    def get(self, key: str) -> Run | None:
        if key not in self.keys:
            return None
        requests, replies = self._queues
        requests.put({"key": key, "reply": replies.name})
        # A timeout ends the task: the analysis that it was for has gone.
        return journal.decode(replies.get(timeout=_PATIENCE_SECONDS))

    def put(self, key: str, run: Run) -> None:
        if run.worth_keeping:
            self._queues[0].put({"record": journal.encode(key, run)})

    @contextmanager
    def lent(self) -> Iterator[Store | None]:
        yield self
