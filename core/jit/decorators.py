"""The decorators of all compiled code, and the cache that keeps it between runs."""

import contextlib
import functools
import gc
import getpass
import hashlib
import logging
import os
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TypeVar, cast

import llvmlite.binding
import numba
import numpy as np
from numba import types
from numba.core import config
from numba.extending import register_jitable

from ..file_locks import wait_for_lock
from .pipeline import KernelCompiler, load_without_the_compiler

Function = TypeVar("Function", bound=Callable[..., Any])

log = logging.getLogger("orbitsweep.compile")

# The other fastmath flags would let the compiler delete tests for NaN.
OPTIONS: dict[str, Any] = {"error_model": "numpy", "fastmath": {"contract"}}
KERNEL_OPTIONS = OPTIONS | {"_nrt": False, "no_cfunc_wrapper": True, "pipeline_class": KernelCompiler}

unsigned: Callable[[Any], int] = cast(Any, np.uintp)
"""An index that numba need not check for counting from the end."""


def kernel(function: Function) -> Function:
    """Make a function callable from compiled code. It may not allocate, and so counts no references."""
    return cast(Any, register_jitable(**KERNEL_OPTIONS, forceinline=False))(function)


def inlined(function: Function) -> Function:
    """A kernel that is always merged into its caller."""
    return cast(Any, register_jitable(**KERNEL_OPTIONS, forceinline=True))(function)


def entry(function: Function) -> Function:
    """Compile a function that Python calls: at its first call, once a machine, and then from the cache."""
    users_folder = getattr(config, "CACHE_DIR", "")
    setattr(config, "CACHE_DIR", str(cache_folder()))  # noqa: B010
    try:
        dispatcher: Any = cast(Any, numba).njit(cache=True, nogil=True, no_cfunc_wrapper=True, **OPTIONS)(function)
    finally:
        setattr(config, "CACHE_DIR", users_folder)  # noqa: B010
    compile_signature = dispatcher.compile
    load_without_the_compiler(dispatcher._cache)

    def compile_general(given: tuple[Any, ...]) -> Any:
        signature = tuple(_general(kind) for kind in given)
        with _one_compiler(function, signature), _without_collections():
            compiled = compile_signature(signature)
        if signature != tuple(given):  # or else every call with these types would come here again
            dispatcher._insert([kind._code for kind in given], compiled, False)
        return compiled

    dispatcher.compile = compile_general
    return dispatcher


@contextlib.contextmanager
def _one_compiler(function: Callable[..., Any], signature: tuple[types.Type, ...]) -> Iterator[None]:
    """Let one process compile while the others wait to load its work."""
    name = f"{function.__module__}.{function.__name__}-{_digest(f'{signature} {_processor()}'.encode())}"
    marker = cache_folder() / f"{name}.done"
    if marker.exists():
        yield
        return
    cache_folder().mkdir(parents=True, exist_ok=True)
    with open(cache_folder() / f"{name}.lock", "w") as lock:
        wait_for_lock(lock)
        if not marker.exists():
            log.info("Compiling %s", function.__name__)
        yield
        marker.touch()


@contextlib.contextmanager
def _without_collections() -> Iterator[None]:
    """Compiling makes millions of objects, which Python's garbage collector would scan again and again."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


@functools.cache
def _processor() -> str:
    """What numba compiles for. Nodes of different types may share a cache, and each needs code of its own."""
    name, features = (getattr(config, key, None) for key in ("CPU_NAME", "CPU_FEATURES"))
    with contextlib.suppress(RuntimeError):
        features = llvmlite.binding.get_host_cpu_features().flatten() if features is None else features
    return f"{name or llvmlite.binding.get_host_cpu_name()} {features}"


def has_wide_registers() -> bool:
    """Whether one holds eight numbers."""
    return "+avx512f" in _processor()


def _general(kind: types.Type) -> types.Type:
    """A read-only array may have any strides, so that broadcast and dense inputs share their compiled code."""
    if isinstance(kind, types.Tuple | types.UniTuple):
        return cast(Any, types.BaseTuple).from_types([_general(each) for each in kind])
    return kind.copy(layout="A") if isinstance(kind, types.Array) and not kind.mutable else kind


@functools.cache
def cache_folder() -> Path:
    """A folder for this user's compiled code.

    numba does not notice when a callee in another file changes, so the name holds a hash of all of core.
    """
    core = Path(__file__).resolve().parent.parent
    sources = b"".join(path.read_bytes() for path in sorted(core.rglob("*.py")))
    name = _digest(sources + f"{core} {numba.__version__}".encode())
    chosen = os.environ.get("ORBITSWEEP_CACHE")
    home = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")) / "orbitsweep"
    user = os.getuid() if hasattr(os, "getuid") else getpass.getuser()
    for parent in (Path(chosen) if chosen else home, Path(tempfile.gettempdir()) / f"orbitsweep-{user}"):
        try:
            parent.mkdir(mode=0o700, parents=True, exist_ok=True)
            if isinstance(user, int) and parent.stat().st_uid != user:  # it holds code, so never load another's
                continue
            (parent / name).mkdir(exist_ok=True)
            tempfile.TemporaryFile(dir=parent / name).close()
        except OSError:
            continue
        return parent / name
    return Path(tempfile.mkdtemp(prefix="orbitsweep-"))


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:16]
