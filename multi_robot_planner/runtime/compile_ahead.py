"""Compiling on every core. Helper processes fill the disk cache with what will be called next.

kernels.json lists the kernels of each job with their arguments' types, in the order of first use.
`make docs` writes it. It affects only the speed of a first run.
"""

from __future__ import annotations

import fcntl
import gc
import json
import os
import subprocess
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

from .numba_import import numba
from .threads import thread_count

KERNELS = Path(__file__).with_name("kernels.json")
_MOST_HELPERS = 4  # with more, the longest kernel decides
_NICENESS = 5  # so that the work itself comes first
_HELPER = f"import sys; sys.path[:] = sys.argv[3:]; import {__name__} as own; own.help_parent()"

_thread = threading.local()  # `job` is that of the innermost `compiling_ahead`


@contextmanager
def file_lock(path: Path, kind: int = fcntl.LOCK_EX) -> Iterator[bool]:
    """False if another process has it and `kind` does not wait. Without locks, all go ahead."""
    with ExitStack() as stack:
        is_ours = True
        try:
            fcntl.flock(file := stack.enter_context(path.open("w")), kind)
            stack.callback(fcntl.flock, file, fcntl.LOCK_UN)  # even if a fork still has the file
        except OSError as error:
            is_ours = not isinstance(error, BlockingIOError)
        yield is_ours


def lock_of(kernel: Any) -> Path:
    return Path(kernel.stats.cache_path, f"{kernel.__name__}.lock")


def is_taken(kernel: Any) -> bool:
    """Whether somebody is compiling it."""
    with file_lock(lock_of(kernel), fcntl.LOCK_EX | fcntl.LOCK_NB) as is_free:
        return not is_free


def name_of(thing: Any) -> str:
    return f"{thing.__module__.partition('.')[2]}:{thing.__name__}"


def _named(name: str) -> Any:
    return resolve_name(f"{__name__.partition('.')[0]}.{name}")


def numba_type(described: Any) -> Any:
    """From a scalar's name, "element dimensions layout", a list, or a record's name and fields."""
    types: Any = numba.types
    if isinstance(described, list):
        return types.BaseTuple.from_types([numba_type(each) for each in described])
    if isinstance(described, dict):
        ((name, fields),) = described.items()
        return types.BaseTuple.from_types([numba_type(each) for each in fields], _named(name))
    name, *shape = described.split()
    element = numba.from_dtype(_named(name).table(0).dtype) if ":" in name else getattr(types, name)
    return types.Array(element, int(shape[0]), shape[1], len(shape) > 2) if shape else element


@cache
def _listed(job: str) -> list[tuple[str, list[Any]]]:
    return json.loads(KERNELS.read_bytes()).get(job, [])


class Job:
    def __init__(self, name: str, position: int = 0) -> None:
        self._name, self._position = name, position
        self._has_begun = False
        self.helpers = ExitStack()

    def begin(self, kernel: Any, folder: Path) -> None:
        """This kernel is not in the cache, so those after it hardly are."""
        names = [name for name, _ in _listed(self._name)]
        if self._has_begun or name_of(kernel) not in names:
            return
        self._has_begun, self._position = True, names.index(name_of(kernel)) + 1
        lock = file_lock(folder / "helpers.lock", fcntl.LOCK_EX | fcntl.LOCK_NB)
        # A frozen program's executable is the program itself.
        if self.helpers.enter_context(lock) and sys.executable and not hasattr(sys, "frozen"):
            with suppress(OSError):
                for _ in range(min(thread_count() - 1, _MOST_HELPERS)):
                    self._start_helper()

    def _start_helper(self) -> None:
        config: Any = numba.config
        helper = subprocess.Popen(
            [sys.executable, "-c", _HELPER, self._name, str(self._position), *map(str, sys.path)],
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            env=os.environ | {"NUMBA_CACHE_DIR": config.CACHE_DIR},
        )
        self.helpers.enter_context(helper)
        self.helpers.callback(helper.kill)

    def compile_next(self) -> bool:
        """One that nobody else is at. False at the end of the list."""
        for name, arguments in _listed(self._name)[self._position :]:
            self._position += 1
            with suppress(Exception):  # whoever really calls it gets the error
                if not is_taken(kernel := _named(name)):
                    kernel.compile(tuple(map(numba_type, arguments)))
                    return True
        return False


def current_job() -> Job | None:
    return getattr(_thread, "job", None)


@contextmanager
def compiling_ahead(job: str) -> Iterator[None]:
    """Helpers start when a kernel of the job has to be compiled, and end with this block."""
    outer, _thread.job = current_job(), Job(job)
    try:
        with _thread.job.helpers:
            yield
    finally:
        _thread.job = outer


def help_parent() -> None:
    parent, job = os.getppid(), Job(sys.argv[1], int(sys.argv[2]))
    os.nice(_NICENESS)
    gc.disable()  # it would only slow a short life
    while os.getppid() == parent and job.compile_next():
        pass
