"""How inner loops are compiled. Importing this loads numba, which takes a third of a second."""

import logging
from collections.abc import Callable
from functools import wraps
from typing import Any

from numba import config, njit, typeof
from numba.core import event

from backfem.core.code_cache import cache_folder
from backfem.core.linking import keep, linking_compiler

_OPTIONS = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"contract"},
    "no_cfunc_wrapper": True,
    "pipeline_class": linking_compiler(),
}
_SUMS = _OPTIONS | {"fastmath": {"contract", "reassoc"}}
"""Lets long sums be reordered, so that they use vector instructions. NaN keeps its meaning."""


def _kept(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    """For functions that Python calls, whose code is kept where no other version will look for it.

    To compiled callers such a function is a part, so it is not finished by itself first.
    """

    def decorate(function: Callable[..., Any]) -> Any:
        whole, users = njit(**options)(function), config.CACHE_DIR
        if folder := cache_folder(users):
            config.CACHE_DIR = str(folder)
            try:
                keep(whole)
            finally:
                config.CACHE_DIR = users

        @wraps(function)
        def call(*arguments: Any) -> Any:
            return whole(*arguments)

        inside = njit(no_cpython_wrapper=True, **options)(function)
        vars(call).update(whole=whole, inside=inside, _numba_type_=typeof(inside))
        return call

    return decorate


compiled = _kept(**_OPTIONS)

part = njit(forceinline=True, _nrt=False, no_cpython_wrapper=True, **_OPTIONS)
"""For parts that allocate nothing. Counting references to their arrays, and handing those from call
to call, would take longer than the arithmetic."""

sums_part = njit(_nrt=False, no_cpython_wrapper=True, **_SUMS)
"""For parts that allocate nothing and are not forced inline, so that they compile sooner."""

kernel = _kept(_nrt=False, **_SUMS)
"""For whole functions that allocate nothing, and return no array."""

short_loops = _kept(**_SUMS | {"pipeline_class": linking_compiler(unrolled=False)})
"""For whole functions whose loops are too short to repay unrolling. They compile sooner."""

tiny_loops = _kept(**_SUMS | {"pipeline_class": linking_compiler(vectorised=False, unrolled=False)})
"""For those whose loops take two or three turns. They compile soonest."""


class _Notices(event.Listener):  # type: ignore[misc]
    """Logs each compilation as it starts and ends, with how many are under way as `depth`."""

    depth = 0

    def on_start(self, happening: event.Event) -> None:
        self._log("Compiling %s", happening, 1)

    def on_end(self, happening: event.Event) -> None:
        self._log("Compiled %s", happening, -1)

    def _log(self, words: str, happening: event.Event, change: int) -> None:
        self.depth += change
        name = happening.data["dispatcher"].py_func.__name__
        logging.getLogger("backfem.compiling").info(words, name, extra={"depth": self.depth})


event.register("numba:compile", _Notices())
