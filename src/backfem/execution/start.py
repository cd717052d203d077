"""Spares a process what its libraries' defaults cost it as they load and run."""

import gc
import os
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

_THREADS = "OPENBLAS_NUM_THREADS"


@contextmanager
def loading() -> Iterator[None]:
    """For the imports with which a process of backfem's own begins.

    Each OpenBLAS would start a thread for every core, which spins for a while and is never used.
    The setting is put back, so that no outside program inherits it. What is loaded stays to the
    end, so the garbage collector need never look at it.
    """
    users = os.environ.get(_THREADS)
    os.environ[_THREADS] = "1"
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()
        if users is None:
            del os.environ[_THREADS]
        else:
            os.environ[_THREADS] = users


@cache
def keep_freed_memory() -> None:
    """Spare each run the page faults of fresh memory, which threads must also wait on together.

    glibc hands a freed block back to the system only if it is larger than any freed before, up
    to 32 MB (mallopt(3), M_MMAP_THRESHOLD). This one is never touched, and so costs nothing.
    """
    bytes(30 << 20)
