"""Choosing a back end."""

from __future__ import annotations

import logging
from functools import cache
from importlib.util import find_spec

from ..model.settings import BACKENDS
from ..runtime.errors import InputError, unknown
from .cpu import CpuBackend
from .crossover import crossover
from .cuda import CudaBackend, why_no_cuda
from .interface import Backend

_log = logging.getLogger(__name__)


@cache
def _has_cupy() -> bool:
    return find_spec("cupy") is not None


def choose_backend(name: str, robots: int) -> Backend:
    if name not in BACKENDS:
        raise InputError(unknown("backend", str(name), BACKENDS))
    # Even asking for a device takes time, so a small fleet does not.
    if name == "cpu" or (name == "auto" and not (_has_cupy() and robots >= crossover())):
        return CpuBackend()
    if (reason := why_no_cuda()) is None:
        return CudaBackend()
    if name == "cuda":
        raise InputError(f"the cuda back end cannot run: {reason}")
    _log.info("Planning on the CPU: %s.", reason)
    return CpuBackend()
