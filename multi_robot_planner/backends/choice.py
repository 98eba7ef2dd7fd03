"""Choosing a back end."""

from __future__ import annotations

import logging
from functools import cache

from ..model.errors import InputError, unknown
from ..model.settings import BACKENDS
from .cpu import CpuBackend
from .cuda import CudaBackend, why_no_cuda
from .interface import Backend

# Not measured on a GPU. Below this the CPU takes milliseconds, less than it takes to start CUDA.
GPU_FLEET = 256

_log = logging.getLogger(__name__)


def choose_backend(name: str, robots: int) -> Backend:
    if name not in BACKENDS:
        raise InputError(unknown("backend", str(name), BACKENDS))
    if name == "cpu":
        return CpuBackend()
    if name == "auto" and robots < GPU_FLEET:
        _log.info("Planning on the CPU: auto looks for a GPU from %d robots up.", GPU_FLEET)
        return CpuBackend()
    if (reason := why_no_cuda()) is None:
        return CudaBackend()
    if name == "cuda":
        raise InputError(f"the cuda back end cannot run: {reason}")
    _say_once(reason)
    return CpuBackend()


@cache
def _say_once(reason: str) -> None:
    _log.warning("Planning on the CPU: %s.", reason)
