"""The CuPy back end. All state stays on the device, and contacts are one fused kernel."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from ..model.arrays import Array
from .interface import SLOTS, SQUASH, Scene

SOURCE = Path(__file__).with_name("cuda_contacts.cu")
_BLOCK = 128

Launch = Callable[[tuple[int, ...], tuple[int, ...], tuple[Any, ...]], None]


@cache
def why_no_cuda() -> str | None:
    """None if CuPy is installed, sees a device, and can compile and multiply on it."""
    try:
        import cupy
    except ImportError as error:
        if error.name == "cupy":
            return "CuPy is not installed (the pip extra is `cuda`)"
        return f"CuPy failed to load: {_first_line(error)}"
    try:
        if cupy.cuda.runtime.getDeviceCount() == 0:
            return "there is no CUDA device"
    except RuntimeError as error:
        return f"there is no usable CUDA device ({_first_line(error)})"
    try:
        _kernels()
        cupy.ones((2, 2)) @ cupy.ones((2, 2))
    except Exception as error:  # CuPy loads NVRTC and cuBLAS late, and fails in many ways
        return f"CUDA is incomplete: {_first_line(error)}"
    return None


def _first_line(error: Exception) -> str:
    return next((line.strip() for line in str(error).splitlines() if line.strip(" =")), repr(error))


@cache
def _kernels() -> tuple[Launch, Launch]:
    import cupy

    module = cupy.RawModule(code=SOURCE.read_text(encoding="utf-8"))
    return module.get_function("window_boxes"), module.get_function("push_contacts")


class CudaContacts:
    def __init__(self, scene: Scene, xp: Any, kernels: tuple[Launch, Launch]) -> None:
        (windows, samples), robots = scene.fade.shape, len(scene.bodies)
        self._xp, (self._window_boxes, self._push_contacts) = xp, kernels
        self._grid = -(-robots // _BLOCK), windows
        self._sizes = np.int32(robots), np.int32(samples)
        # Raw kernels ignore strides, so everything that they read must be C-contiguous.
        self._bodies, self._fade, self._shapes, self._tree = (
            xp.asarray(np.ascontiguousarray(array, np.float64)) for array in scene[:4]
        )
        self._relaxed = tuple(xp.asarray(array) for array in scene.relaxed)
        self._tallest = np.float64(1 / scene.bodies[:, SQUASH].min())
        self._counts = np.int32(len(scene.tree) // 2), np.int32(SLOTS if scene.remember else 0)
        slots = windows, robots, SLOTS if scene.remember else 1
        self._old, self._new = (
            (xp.zeros(slots[:2], np.int32), xp.zeros(slots, np.int32), xp.zeros(slots, np.float64))
            for _ in range(2)
        )
        self._boxes = xp.zeros((windows, robots, 6), np.float32)
        self._pushes = xp.zeros((windows, samples, robots, 3), np.float64)
        self._penetration = xp.zeros((windows, robots), np.float64)

    def __call__(self, positions: Any, rho: float, keep: float) -> tuple[Any, Any]:
        self._old, self._new = self._new, self._old
        shared = self._xp.ascontiguousarray(positions), *self._sizes, self._bodies, self._boxes
        self._window_boxes(self._grid, (_BLOCK,), (*shared, self._tallest))
        world = self._fade, self._shapes, self._tree, *self._counts, *self._relaxed
        state = np.float64(rho), np.float64(keep), *self._old, *self._new
        self._push_contacts(
            self._grid, (_BLOCK,), (*shared, *world, *state, self._pushes, self._penetration)
        )
        return self._pushes, self._penetration.max(axis=0)

    def forget(self) -> None:
        self._new[0].fill(0)


class CudaBackend:
    name = "cuda"
    check_every = 8

    def __init__(self) -> None:
        import cupy

        self.xp: Any = cupy
        self.kernels = _kernels()

    def contacts(self, scene: Scene) -> CudaContacts:
        return CudaContacts(scene, self.xp, self.kernels)

    def to_host(self, array: Any) -> Array:
        return np.asarray(array.get())
