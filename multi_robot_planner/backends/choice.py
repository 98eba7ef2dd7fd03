"""Choosing a back end."""

from __future__ import annotations

import logging
from functools import cache
from importlib.util import find_spec

from ..model.errors import InputError, unknown
from ..model.settings import BACKENDS
from .cpu import CpuBackend
from .cuda import CudaBackend, why_no_cuda
from .interface import Backend

# Not measured on a GPU. Below this the CPU takes milliseconds, less than it takes to start CUDA.
GPU_FLEET = 256

_log = logging.getLogger(__name__)


@cache
def _has_cupy() -> bool:
    return find_spec("cupy") is not None


def choose_backend(name: str, robots: int) -> Backend:
    if name not in BACKENDS:
        raise InputError(unknown("backend", str(name), BACKENDS))
    if name == "cpu":
        return CpuBackend()
    # Even asking for a device takes time, so a small fleet does not.
    if name == "auto" and robots < GPU_FLEET and _has_cupy():
        reason: str | None = f"a GPU is used from {GPU_FLEET} robots up"
    else:
        reason = why_no_cuda()
    if reason is None:
        return CudaBackend()
    if name == "cuda":
        raise InputError(f"the cuda back end cannot run: {reason}")
    _log.info("Planning on the CPU: %s.", reason)
    return CpuBackend()
