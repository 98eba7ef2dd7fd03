"""The CuPy back end. All state stays on the device."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from ..runtime.arrays import Array
from .interface import (
    DEVIATION,
    MEASURED,
    ORDER,
    PENETRATION,
    REACTION,
    REFERENCE,
    RESIDUALS,
    SAMPLES,
    SLOTS,
    Stage,
    Task,
)
from .simd import WIDTH

KERNELS = (
    *("sample_windows", "push_contacts", "project_limits", "find_forces"),
    *("add_up_forces", "solve_steps", "take_steps"),
)
_BLOCK = 128  # threads
_BLOCKS = 32  # of robots, whose forces are added up side by side
_RECORD_WORDS = 3 * ORDER + 2 + 2 * SLOTS

Launch = Callable[[tuple[int, ...], tuple[int, ...], tuple[Any, ...]], None]


@cache
def why_no_cuda() -> str | None:
    """None if CuPy is installed, sees a device, and can compile for it."""
    try:
        import cupy
    except ImportError as error:
        if error.name == "cupy":
            return "CuPy is not installed (the pip extra is `cuda` for CUDA 12, or `cuda13`)"
        return f"CuPy failed to load: {_first_line(error)}"
    try:
        if cupy.cuda.runtime.getDeviceCount() == 0:
            return "there is no CUDA device"
    except RuntimeError as error:
        return f"there is no usable CUDA device ({_first_line(error)})"
    try:
        _kernels()
        cupy.ones(2).get()
    except Exception as error:  # CuPy loads NVRTC late, and fails in many ways
        return f"CUDA is incomplete: {_first_line(error)}"
    return None


def describe_gpu() -> str:
    """The device that CuPy works on, and the versions that reach it."""
    import cupy

    device, runtime = cupy.cuda.Device(), cupy.cuda.runtime
    name = runtime.getDeviceProperties(device.id)["name"].decode()
    release = runtime.runtimeGetVersion() // 1000
    return f"{name} (sm_{device.compute_capability}, CUDA {release}, CuPy {cupy.__version__})"


def _first_line(error: Exception) -> str:
    return next((line.strip() for line in str(error).splitlines() if line.strip(" =")), repr(error))


def source() -> str:
    files = (Path(__file__).with_name(name) for name in ("cuda_geometry.cuh", "cuda_iteration.cu"))
    return "".join(each.read_text(encoding="utf-8") for each in files)


@cache
def _kernels() -> dict[str, Launch]:
    import cupy

    module = cupy.RawModule(code=source())
    return {name: module.get_function(name) for name in KERNELS}


class CudaIteration:
    def __init__(self, task: Task, backend: CudaBackend) -> None:
        self._backend, xp = backend, backend.xp
        (robots, _, _, width), cells = task.splines.shape, task.cells
        windows, limits = len(task.windows.weights), len(task.operators.limits)
        size = windows + ORDER - 1
        origin, shapes, tree, relaxed = task.surroundings
        self._shape, self._parity = (robots, windows, size), 0
        self._stages: dict[int, tuple[Stage, Any, Any]] = {}
        # Raw kernels ignore strides, so everything that they read must be C-contiguous.
        given = task.bodies, task.splines, *task.windows, origin, shapes, tree, *relaxed
        self._arrays = [
            xp.asarray(np.ascontiguousarray(each)) for each in (*given, *task.operators)
        ]
        self._bodies, self._splines, *_, self._bounds = self._arrays
        self._records = xp.zeros((2, windows, robots, _RECORD_WORDS), np.int32)
        self._residuals = xp.zeros((RESIDUALS, robots), np.float32)
        self._arrays += [
            xp.empty((windows, robots, SAMPLES, 3), np.float32),
            xp.empty((windows, robots, 6), np.float32),
            xp.full((windows, cells.rows, cells.columns), -1, np.int32),
            xp.empty((windows, robots), np.int32),
            xp.zeros((windows, 2), np.int32),
            self._records,
            xp.zeros((robots, limits, 3, width), np.float32),
            xp.zeros((robots + 1, 3, width), np.float32),
            xp.zeros((_BLOCKS, 3, width), np.float32),
            self._residuals,
        ]
        sizes = robots, windows, size, width, limits, len(tree) * WIDTH // 2
        self._fleet = _structure(
            [backend.address(each) for each in self._arrays],
            [*sizes, task.remembers, cells.along, cells.across, cells.columns, cells.rows],
            [cells.left, cells.bottom, cells.density, task.keep, task.limit_keep],
        )

    def restart(self, deviations: Array) -> None:
        self._splines[:, DEVIATION] = self._splines[:, MEASURED] = self._backend.xp.asarray(
            deviations
        )
        self._splines[:, REACTION:] = 0.0
        self._records.fill(0)

    def revise(self, robots: Array, bodies: Array, splines: Array, bounds: Array) -> None:
        rows, *given = map(self._backend.xp.asarray, (robots, bodies, bounds, splines))
        self._bodies[rows], self._bounds[rows], self._splines[rows, : REFERENCE + 1] = given

    def iterate(self, stage: Stage, count: int, enough: float) -> tuple[int, float]:
        """It never stops early, since each look at the result makes the host wait."""
        (robots, windows, size), xp = self._shape, self._backend.xp
        if id(stage.factors) not in self._stages:  # it is kept, so that its id stays its own
            factors, gains = xp.asarray(stage.factors), xp.asarray(stage.limit_gains)
            self._stages[id(stage.factors)] = stage, factors, gains
        _, factors, gains = self._stages[id(stage.factors)]
        rho, *stepping = map(
            np.float32, (stage.rho, stage.bound_gain, stage.inertia, stage.step_share)
        )
        has_mean = np.int32(len(stage.factors) - 1)
        for _ in range(count):
            self._parity ^= bool(rho)
            parity = np.int32(self._parity)
            if rho:
                self._launch("sample_windows", robots, windows)
                self._launch("push_contacts", robots, windows, parity, rho)
            self._launch("project_limits", robots * size, 1, gains)
            self._launch("find_forces", robots * size, 1, parity, rho)
            if has_mean:
                self._launch("add_up_forces", size, _BLOCKS)
            self._launch("solve_steps", 3 * (robots + int(has_mean)), 1, factors, has_mean)
            self._launch("take_steps", robots, 1, *stepping, has_mean)
        return count, float(self.residuals()[PENETRATION].max())

    def residuals(self) -> Array:
        return self._backend.to_host(self._residuals)

    def deviations(self) -> Array:
        return self._backend.to_host(self._splines[:, MEASURED])

    def _launch(self, name: str, threads: int, rows: int, *arguments: Any) -> None:
        grid = -(-threads // _BLOCK), rows
        self._backend.kernels[name](grid, (_BLOCK,), (self._fleet, *arguments))


def _structure(addresses: list[int], integers: list[int], reals: list[float]) -> Array:
    """CuPy passes a host array of one element by value, so this arrives as the kernels' `Fleet`."""
    fields = [
        ("addresses", np.uint64, (len(addresses),)),
        ("integers", np.int32, (len(integers),)),
        ("reals", np.float32, (len(reals),)),
    ]
    return np.array([(addresses, integers, reals)], np.dtype(fields, align=True))


class CudaBackend:
    name = "cuda"

    def __init__(self) -> None:
        import cupy

        self.xp: Any = cupy
        self.kernels = _kernels()

    def iteration(self, task: Task) -> CudaIteration:
        return CudaIteration(task, self)

    def address(self, array: Any) -> int:
        return int(array.data.ptr)

    def to_host(self, array: Any) -> Array:
        return np.asarray(array.get())
