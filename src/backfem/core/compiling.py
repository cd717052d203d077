"""How inner loops are compiled. Importing this loads numba, which takes a third of a second."""

import gc
import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache, wraps
from threading import RLock
from typing import Any

from numba import cfunc, config, njit
from numba.core import event
from numba.core.compiler import CompilerBase, DefaultPassBuilder
from numba.extending import overload

from backfem.core.code_cache import cache_folder

# These serve closures, array expressions, `with` and literal tuples, which inner loops do without.
_IDLE_PASSES = (
    *("inline_closure_likes", "nopython_rewrites", "inline_overloads", "with_lifting"),
    *("make_function_op_code_to_jit_function", "literal_unroll", "LiteralPropagation"),
)


class _Pipeline(CompilerBase):  # type: ignore[misc]
    def define_pipelines(self) -> list[Any]:
        pipeline = DefaultPassBuilder.define_nopython_pipeline(self.state)
        pipeline.passes = [each for each in pipeline.passes if each[0].name() not in _IDLE_PASSES]
        return [pipeline]


def _with_room(function: Callable[..., Any], *arguments: Any) -> Any:
    """A call, with room for all the frames that it will stack up.

    CPython keeps frames in chunks of 16 kB, which it maps and unmaps as calls cross their ends.
    numba's deep recursion can spend as long on that as on compiling. The chunk for this frame's
    stated size is a megabyte, of which half is left over.
    """
    return function(*arguments)


_with_room.__code__ = _with_room.__code__.replace(co_stacksize=2**16)


_keeping_lock = RLock()


@contextmanager
def _keeping() -> Iterator[bool]:
    """Whether there is a folder for code. numba settles on one as it decorates a function."""
    with _keeping_lock:
        users, folder = config.CACHE_DIR, cache_folder(config.CACHE_DIR)
        config.CACHE_DIR = str(folder or users)
        try:
            yield folder is not None
        finally:
            config.CACHE_DIR = users


def _kept(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    """For functions that Python calls, whose code is kept where no other version will look for it.

    To compiled callers such a function is a part, which needs no way in from Python.
    """

    def decorate(function: Callable[..., Any]) -> Any:
        with _keeping() as kept:
            whole = njit(cache=kept, **options)(function)

        @wraps(function)
        def call(*arguments: Any) -> Any:
            return whole(*arguments) if whole.overloads else _with_room(whole, *arguments)

        overload(call, jit_options=options, strict=False)(lambda *_: function)
        vars(call)["whole"] = whole
        return call

    return decorate


_OPTIONS = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"contract"},
    "no_cfunc_wrapper": True,
    "pipeline_class": _Pipeline,
}

compiled = _kept(**_OPTIONS)

part = njit(forceinline=True, _nrt=False, no_cpython_wrapper=True, **_OPTIONS)
"""For parts that allocate nothing. Counting references to their arrays, and handing those from call
to call, would take longer than the arithmetic."""

_SUMS = _OPTIONS | {"fastmath": {"contract", "reassoc"}}

compiled_sums = _kept(**_SUMS)
"""Lets long sums be reordered, so that they use vector instructions. NaN keeps its meaning."""

sums_part = njit(_nrt=False, no_cpython_wrapper=True, **_SUMS)
"""For their parts that allocate nothing. These are not forced inline, so they compile sooner."""

kernel = _kept(_nrt=False, **_SUMS)
"""For whole functions that allocate nothing, and return no array."""


def addressed(signature: Any) -> Callable[[Callable[..., None]], Callable[[], int]]:
    """For kernels that other kernels call by address. A call gives that, and compiles at first."""

    def decorate(function: Callable[..., None]) -> Callable[[], int]:
        @cache
        def native() -> Any:
            options = _SUMS | {"no_cfunc_wrapper": False, "_nrt": False}
            with _keeping() as kept:
                return _with_room(cfunc(signature, cache=kept, **options), function)

        return wraps(function)(lambda: int(native().address))

    return decorate


class _Compilations(event.Listener):  # type: ignore[misc]
    """Logs each compilation as it starts and ends, with how many are under way as `depth`."""

    def __init__(self) -> None:
        self._collecting: list[bool] = []

    def on_start(self, happening: event.Event) -> None:
        # Little of what numba makes is garbage before it ends.
        self._collecting.append(gc.isenabled())
        gc.disable()
        self._log("Compiling %s", happening)

    def on_end(self, happening: event.Event) -> None:
        if self._collecting.pop():
            gc.enable()
        self._log("Compiled %s", happening)

    def _log(self, words: str, happening: event.Event) -> None:
        name, depth = happening.data["dispatcher"].py_func.__name__, len(self._collecting)
        logging.getLogger("backfem.compiling").info(words, name, extra={"depth": depth})


event.register("numba:compile", _Compilations())
