"""A shorter way through numba's compiler for kernels, which only compiled code calls.

numba optimises every function and makes machine code of it, and then does both again inside each of its callers.
Here a kernel is only translated, and the entry that links it does the rest once.
"""

from typing import Any

from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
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
    def define_pipelines(self) -> Any:
        state = self.state
        state.library = _LibraryToLink(state.targetctx.codegen(), state.func_id.func_qualname)
        state.targetctx = state.targetctx.subtarget(get_executable=_stand_in)
        ConfigStack().top().forceinline = True  # numba compiles a callee again for each set of its callers' options
        return super().define_pipelines()
