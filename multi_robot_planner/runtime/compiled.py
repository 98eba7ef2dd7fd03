"""Numba decorators with a cache that cannot go stale, and an account of compile time."""

from __future__ import annotations

import hashlib
import logging
import os
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any, TypeVar, cast

import numpy as np

from .numba_import import numba

# isort: split
from numba.core import event
from numba.extending import intrinsic

Function = TypeVar("Function", bound=Callable[..., Any])

# Numba compiles a function again for each literal or narrow integer that it is called with.
as_int: Callable[[Any], int] = cast(Any, np.int64)

_log = logging.getLogger(__name__)
_fingerprints: dict[str, str] = {}


def _fingerprint(function: Callable[..., Any]) -> str:
    """Hash a function's file with the numbers, records and compiled code that it imports.

    Numba watches only the first, so an upgrade could leave an old certifier in the cache.
    """
    if function.__module__ not in _fingerprints:
        imported = {
            repr(value._fields) if hasattr(value, "_fields") else _fingerprints.get(home, "")
            for value in function.__globals__.values()
            if callable(value) and isinstance(home := getattr(value, "__module__", None), str)
        }
        digest = hashlib.sha256(Path(function.__code__.co_filename).read_bytes())
        numbers = [item for item in function.__globals__.items() if type(item[1]) in (int, float)]
        digest.update(repr((sorted(imported), numbers)).encode())
        _fingerprints[function.__module__] = digest.hexdigest()[:16]
    return _fingerprints[function.__module__]


def cache_root() -> Path:
    config: Any = numba.config
    root = config.CACHE_DIR or os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    return Path(root, "multi_robot_planner")


@contextmanager
def compiling_in_turn(is_pilot: bool = False) -> Iterator[None]:
    """Of nodes that start together, let one compile, so that the others can load its work.

    Pilots take their turns in one go, so that no planner leaves part of a fleet without commands.
    """
    with ExitStack() as stack:
        with suppress(OSError, ImportError):  # without a lock, each compiles for itself
            import fcntl

            def lock(name: str, kind: int) -> None:
                fcntl.flock(stack.enter_context((cache_root() / name).open("w")), kind)

            lock("lock", fcntl.LOCK_SH if is_pilot else fcntl.LOCK_EX)
            if is_pilot:
                lock("pilots.lock", fcntl.LOCK_EX)
        yield


def kernel(function: Function) -> Function:
    """Compile a function that Python calls. It is cached on disk and releases the GIL."""
    return _compile_kernel(function, True)


def in_place(function: Function) -> Function:
    """As `kernel`, for one that makes no arrays. It then needs no reference counts."""
    return _compile_kernel(function, False)


def _compile_kernel(function: Function, allocates: bool) -> Function:
    config: Any = numba.config
    chosen = config.CACHE_DIR
    config.CACHE_DIR = str(cache_root() / _fingerprint(function))
    options: dict[str, Any] = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    try:
        return cast(Function, numba.njit(cache=True, _nrt=allocates, **options)(function))
    except RuntimeError:  # nowhere to write a cache, as on a read-only system
        return cast(Function, numba.njit(_nrt=allocates, **options)(function))
    finally:
        config.CACHE_DIR = chosen


def inner(function: Function) -> Function:
    """Compile a function that only compiled code may call. It must not allocate.

    Without reference counts and a Python wrapper it compiles and runs much faster.
    """
    return _compile_inner(function, False)


def inlined(function: Function) -> Function:
    """As `inner`, for a hot function whose arguments are records too large to pass quickly."""
    return _compile_inner(function, True)


def instruction(typer: Callable[..., Any]) -> Any:
    """Numba's `intrinsic`, for a function that writes LLVM's instructions itself."""
    _fingerprint(typer)
    return intrinsic(typer)


def _compile_inner(function: Function, inline: bool) -> Function:
    _fingerprint(function)
    options: dict[str, Any] = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "_nrt": False}
    return cast(Function, numba.njit(error_model="numpy", forceinline=inline, **options)(function))


class _CompileClock(event.Listener):
    """Announces the first compilation and adds up the time, which time limits leave out."""

    def __init__(self) -> None:
        self.seconds = 0.0
        self._depth = 0
        self._began = 0.0

    def on_start(self, happening: Any) -> None:
        if self._depth == 0:
            if not self._began and happening.data["dispatcher"].__module__ in _fingerprints:
                _log.warning("Compiling kernels for this machine. Later runs load them from disk.")
            self._began = time.perf_counter()
        self._depth += 1

    def on_end(self, happening: Any) -> None:
        self._depth -= 1
        if self._depth == 0:
            self.seconds += time.perf_counter() - self._began


_compile_clock = _CompileClock()
event.register("numba:compile", _compile_clock)


def working_time() -> float:
    """A clock in seconds that stands still during compilation."""
    return time.perf_counter() - _compile_clock.seconds
