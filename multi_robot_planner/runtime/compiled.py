"""Numba decorators with a cache that cannot go stale, and an account of compile time."""

from __future__ import annotations

import fcntl
import hashlib
import logging
import os
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from functools import partial
from pathlib import Path
from typing import Any, TypeVar, cast

import numpy as np

from .compile_ahead import current_job, file_lock, is_taken, lock_of
from .numba_import import numba

# isort: split
from numba.core import event
from numba.core.compiler_lock import global_compiler_lock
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
    with (
        file_lock(cache_root() / "lock", fcntl.LOCK_SH if is_pilot else fcntl.LOCK_EX),
        file_lock(cache_root() / "pilots.lock") if is_pilot else nullcontext(),
    ):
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
        dispatcher = numba.njit(cache=True, _nrt=allocates, **options)(function)
    except RuntimeError:  # nowhere to write a cache, as on a read-only system
        dispatcher = numba.njit(_nrt=allocates, **options)(function)
    finally:
        config.CACHE_DIR = chosen
    dispatcher.compile = partial(_compile_once, dispatcher)
    return cast(Function, dispatcher)


def _compile_once(dispatcher: Any, signature: Any) -> Any:
    """If another process is at it, compile something else meanwhile, and then load its work."""
    compile_or_load = partial(type(dispatcher).compile, dispatcher, signature)
    with compile_clock.running():
        if dispatcher.stats.cache_path is None:
            return compile_or_load()
        job = None if global_compiler_lock.is_locked() else current_job()
        while job and is_taken(dispatcher):
            job.begin(dispatcher, cache_root())
            if not job.compile_next():
                break
        with global_compiler_lock, file_lock(lock_of(dispatcher)):
            return compile_or_load()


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
    """Adds up the time for which any thread compiles or loads kernels. It announces the first."""

    def __init__(self) -> None:
        self._lock, self._depth, self._is_announced = threading.Lock(), 0, False
        self._reading: tuple[float, float | None] = 0.0, None  # the total, and since when it runs
        self.kernels = 0  # that are ready

    @property
    def is_running(self) -> bool:
        return self._depth > 0

    @contextmanager
    def running(self) -> Iterator[None]:
        self._count(1)
        try:
            yield
        finally:
            self._count(-1)
            self.kernels += 1

    def _count(self, change: int) -> None:
        with self._lock:
            (total, since), now = self._reading, time.perf_counter()
            self._depth += change
            total += 0.0 if since is None else now - since
            self._reading = total, now if self._depth else None

    def time_without(self) -> float:
        total, since = self._reading
        return (time.perf_counter() if since is None else since) - total

    def on_start(self, happening: Any) -> None:
        if (dispatcher := happening.data["dispatcher"]).__module__ not in _fingerprints:
            return
        if not self._is_announced:
            self._is_announced = True
            _log.warning("Compiling kernels for this machine. Later runs load them from disk.")
        if (job := current_job()) and dispatcher.stats.cache_path:
            job.begin(dispatcher, cache_root())

    def on_end(self, happening: Any) -> None:
        pass


compile_clock = _CompileClock()
event.register("numba:compile", compile_clock)


def working_time() -> float:
    """A clock in seconds that stands still during compilation."""
    return compile_clock.time_without()
