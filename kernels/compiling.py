"""Compile options, the on-disk cache and fork safety, in one place."""

import hashlib
import os
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba import types
from numba.core.caching import FunctionCache
from numba.core.compiler_lock import global_compiler_lock

TABLE = types.Array(types.float64, 2, "C")
FLAT = types.Array(types.float64, 1, "C")
FLAT_INPUT = types.Array(types.float64, 1, "C", readonly=True)
INTEGER = types.int64
FLAG = types.boolean

# Fused multiply-add is the only liberty: reassociation would undo the rounding trick in `sin_cos`.
# Nothing allocates, so Numba's runtime is off, which spares its reference counts and its start-up.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"contract"},
    "no_cfunc_wrapper": True,
    "no_rewrites": True,
    "_nrt": False,
}

# A child forked while another thread compiles would inherit the lock with nobody left to release it.
if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=global_compiler_lock.acquire,
        after_in_parent=global_compiler_lock.release,
        after_in_child=global_compiler_lock.release,
    )


def inline(function: Callable[..., Any]) -> Any:
    """A small helper of kernels, which Python cannot call."""
    return numba.njit(function, forceinline=True, no_cpython_wrapper=True, **_OPTIONS)


def helper(function: Callable[..., Any]) -> Any:
    """A larger helper of kernels, left as a call so that it is compiled once."""
    return numba.njit(function, no_cpython_wrapper=True, **_OPTIONS)


def public(function: Callable[..., Any]) -> Any:
    """A function for users, who may call it from Python or from their own Numba code."""
    return numba.njit(function, **{**_OPTIONS, "no_rewrites": False})  # `raise` needs a rewrite


@cache
def _source_hash() -> str:
    digest = hashlib.sha256()
    for path in sorted(Path(__file__).parent.glob("*.py")):
        digest.update(path.read_bytes())
    return digest.hexdigest()


class _Cache(FunctionCache):
    """Numba's cache, which alone would serve stale code after a helper in another file has changed."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._cache_file._source_stamp = _source_hash()

    def holds(self, signature: tuple[Any, ...], context: Any) -> bool:
        with suppress(Exception):
            name = self._cache_file._load_index()[self._index_key(signature, context.codegen())]
            return os.path.exists(self._cache_file._data_path(name))
        return False

    def load_overload(self, signature: Any, context: Any) -> Any:
        # Numba would first import all that it can compile, which takes longer than a small fit.
        try:
            return self._load_overload(signature, context)
        except Exception:  # a damaged file can raise anything, and compiling again mends it
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with suppress(OSError):
            super().save_overload(signature, compiled)


class Kernel:
    """A serial function that releases the GIL. It has one signature, and is compiled at its first call."""

    def __init__(self, function: Callable[..., Any], signature: tuple[Any, ...]) -> None:
        self.function, self.signature = function, signature
        self.__doc__ = function.__doc__
        self._compiled: Any = function if numba.config.DISABLE_JIT else None

    def __call__(self, *arguments: Any) -> Any:
        return (self._compiled or self.compile())(*arguments)

    def dispatcher(self, *, cached: bool = True) -> Any:
        """A fresh Numba dispatcher. Only one that bypasses the cache can show its machine code."""
        dispatcher = numba.njit(self.function, **_OPTIONS)
        if cached:
            with suppress(RuntimeError, OSError):  # no folder can be written
                dispatcher._cache = _Cache(self.function)
        return dispatcher

    def compile(self) -> Any:
        if self._compiled is not None:  # the lock may be busy with the user's own code
            return self._compiled
        with global_compiler_lock:
            if self._compiled is None:
                dispatcher = self.dispatcher()
                dispatcher.compile(self.signature)
                dispatcher.disable_compile()
                self._compiled = dispatcher
        return self._compiled

    def is_cached(self) -> bool:
        if self._compiled is not None:
            return True
        with global_compiler_lock:
            dispatcher = self.dispatcher()
            stored = dispatcher._cache
            return isinstance(stored, _Cache) and stored.holds(self.signature, dispatcher.targetctx)


KERNELS: list[Kernel] = []


def kernel(*signature: Any) -> Callable[[Callable[..., Any]], Kernel]:
    def register(function: Callable[..., Any]) -> Kernel:
        KERNELS.append(Kernel(function, signature))
        return KERNELS[-1]

    return register


def compile_kernels() -> None:
    """Compile every kernel now and store it on disk, so that no later process waits for the compiler."""
    for each in KERNELS:
        each.compile()


def kernels_are_cached() -> bool:
    """Whether a fit can start without compiling."""
    return all(each.is_cached() for each in KERNELS)
