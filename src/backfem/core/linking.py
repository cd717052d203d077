"""Has numba optimise a whole function once, and make machine code of nothing else.

Left alone, it optimises each function that is called, makes machine code of it that never runs, and
then does both again inside every caller. That is half of a first run's wait. numba has no setting
for this, so the library of code that it fills for each function is replaced.
"""

import gc
from collections.abc import Callable
from typing import Any

from llvmlite import binding as llvm
from numba import version_info
from numba.core.caching import FunctionCache
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.runtime import rtsys

# How the name begins of the function through which Python calls compiled code.
_ENTRY = "_ZN7cpython"

# These serve closures, array expressions, `with` and literal tuples, which inner loops do without.
_IDLE_PASSES = (
    *("inline_closure_likes", "nopython_rewrites", "inline_overloads", "with_lifting"),
    *("make_function_op_code_to_jit_function", "literal_unroll", "LiteralPropagation"),
)

_HOOKS = {
    JITCodeLibrary: (
        "_optimize_functions",
        "_optimize_final_module",
        "_finalize_final_module",
        "_get_module_for_linking",
    ),
    FunctionCache: ("_load_overload", "_guard_against_spurious_io_errors"),
}
_KNOWN = version_info.short >= (0, 62) and all(
    hasattr(owner, hook) for owner, hooks in _HOOKS.items() for hook in hooks
)
"""Under a numba whose insides differ, code is compiled as numba likes, and only takes longer."""


class _Library(JITCodeLibrary):  # type: ignore[misc]
    """The code of one function and of all that it calls. Without an entry, it is only linked."""

    _final_module: Any
    vectorised = unrolled = True

    def _optimize_functions(self, module: Any) -> None:
        """Tidy just enough that what is copied into callers is small.

        LLVM will simplify each function before inlining it, unless that is forced. Such a one is
        simplified here, or its loops could take twice as long.
        """
        if any(b"alwaysinline" in b" ".join(each.attributes) for each in module.functions):
            super()._optimize_functions(module)
        else:
            module.data_layout = self._codegen._data_layout
            self._run(module, "sroa", "simplify_cfg", "instruction_combine", "refprune")

    def _optimize_final_module(self) -> None:
        if self._has_entry():
            self._hide(llvm.Linkage.linkonce_odr)
            builder = self._builder()
            builder.getModulePassManager().run(self._final_module, builder)

    def _finalize_final_module(self) -> None:
        if not self._has_entry():
            # Callers get a copy. Of the original, only the variables need a place in memory.
            self._finalized = True
            self._get_module_for_linking()
            self._hide(llvm.Linkage.external)
            self._run(self._final_module, "global_dead_code_eliminate")
        super()._finalize_final_module()

    def _has_entry(self) -> bool:
        return any(each.name.startswith(_ENTRY) for each in self._final_module.functions)

    def _hide(self, linkage: Any) -> None:
        """Let these functions be changed or dropped, as nothing outside will call them."""
        for function in self._final_module.functions:
            if not function.is_declaration and function.linkage == linkage:
                function.linkage = llvm.Linkage.internal

    def _run(self, module: Any, *names: str) -> None:
        passes = llvm.create_new_module_pass_manager()
        for name in names:
            getattr(passes, f"add_{name}_pass")()
        passes.run(module, self._builder())

    def _builder(self) -> Any:
        tuning = llvm.create_pipeline_tuning_options(speed_level=3 if self.unrolled else 2)
        tuning.loop_unrolling = tuning.loop_interleaving = self.unrolled
        tuning.loop_vectorization, tuning.slp_vectorization = self.vectorised, False
        return llvm.create_pass_builder(self._codegen._tm, tuning)


class _Cache(FunctionCache):  # type: ignore[misc]
    def load_overload(self, signature: Any, context: Any) -> Any:
        """Finished code needs numba's runtime, and none of the compiler's sixty modules."""
        rtsys.initialize(context)
        with self._guard_against_spurious_io_errors():
            return self._load_overload(signature, context)


def keep(dispatcher: Any) -> None:
    """Have its machine code stored, in the folder that numba is set to at this moment."""
    if _KNOWN:
        dispatcher._cache = _Cache(dispatcher.py_func)
    else:
        dispatcher.enable_caching()


def _with_room(function: Callable[[Any], Any], argument: Any) -> Any:
    """A call, with room for all the frames that it will stack up.

    CPython keeps frames in chunks of 16 kB, which it maps and unmaps as calls cross their ends.
    numba's deep recursion can spend as long on that as on compiling. The chunk for this frame's
    stated size is a megabyte, of which half is left over.
    """
    return function(argument)


_with_room.__code__ = _with_room.__code__.replace(co_stacksize=2**16)


def linking_compiler(vectorised: bool = True, unrolled: bool = True) -> Any:
    """A `pipeline_class` for `njit`, which treats loops in this way."""
    library = type("Library", (_Library,), {"vectorised": vectorised, "unrolled": unrolled})

    class Linking(Compiler):  # type: ignore[misc]
        def define_pipelines(self) -> Any:
            pipelines = super().define_pipelines()
            for each in pipelines:
                each.passes = [step for step in each.passes if step[0].name() not in _IDLE_PASSES]
            return pipelines

        def compile_extra(self, function: Callable[..., Any]) -> Any:
            # While this lasts, numba's own helpers, such as `max`, are only linked too.
            codegen, collecting = self.state.targetctx.codegen(), gc.isenabled()
            usual, codegen._library_class = codegen._library_class, library
            # Little of what numba makes is garbage before it ends.
            gc.disable()
            try:
                return _with_room(super().compile_extra, function)
            finally:
                codegen._library_class = usual
                if collecting:
                    gc.enable()

    return Linking if _KNOWN else Compiler
