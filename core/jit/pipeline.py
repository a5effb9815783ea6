"""Short cuts through numba's compiler and its cache. They use its internals, so pyproject.toml caps its version."""

from typing import Any

from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.runtime.nrt import rtsys
from numba.core.targetconfig import ConfigStack


class _LibraryToLink(JITCodeLibrary):
    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalize_dynamic_globals()
        self._finalized = True


def _stand_in(library: Any, description: Any, environment: Any) -> object:
    """A built-in that is never called. numba needs a distinct one to look each compiled function up by."""
    library._ensure_finalized()
    return object().__sizeof__


class KernelCompiler(Compiler):
    """numba optimises every function and makes machine code of it, and then does both again inside each caller.

    Only compiled code calls a kernel. So it is just translated, and the entry that links it does the rest once.
    """

    def define_pipelines(self) -> Any:
        state = self.state
        state.library = _LibraryToLink(state.targetctx.codegen(), state.func_id.func_qualname)
        state.targetctx = state.targetctx.subtarget(get_executable=_stand_in)
        ConfigStack().top().forceinline = True  # numba compiles a callee again for each set of its callers' options
        return super().define_pipelines()


def load_without_the_compiler(cache: Any) -> None:
    """Before it loads machine code, numba imports all that it can compile, which slows every command's start."""

    def load_overload(signature: Any, context: Any) -> Any:
        rtsys.initialize(context)
        with cache._guard_against_spurious_io_errors():
            return cache._load_overload(signature, context)

    cache.load_overload = load_overload
