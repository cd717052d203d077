import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pytest
from hypothesis import settings

settings.register_profile("quick", derandomize=True, deadline=None, max_examples=30, database=None)
settings.load_profile("quick")


@pytest.fixture
def with_workers(monkeypatch):
    """However light the model, its tasks go to any workers that were asked for. Some must."""
    from backfem.execution import pool, workers

    for name in ("_START_SECONDS", "_SLOW_SECONDS", "_LEAST_TASK_SECONDS"):
        monkeypatch.setattr(pool, name, 0.0)
    batches, send = [], workers.send
    monkeypatch.setattr(workers, "send", lambda *given: batches.append(given) or send(*given))
    yield
    assert len(batches) > 1
