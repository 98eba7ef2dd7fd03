"""The CuPy back end. All state stays on the device."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from ..runtime.arrays import Array
from .interface import ORDER, RESIDUALS, SAMPLES, SLOTS, Given, Stage, Task
from .simd import WIDTH
from .splines import Splines

KERNELS = ("prepare", "push_contacts", "find_forces", "add_up_forces", "solve_steps", "take_steps")
_BLOCK = 128  # threads
_BLOCKS = 32  # of robots, whose forces are added up side by side
# A robot's contacts in a window are shared among lanes, while a large GPU has threads to spare.
_RESIDENT_THREADS, _MOST_LANES, _ROBOTS_PER_LANE = 270_000, 16, 64
_MOST_ITERATIONS = 16  # between two looks at the result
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
    def __init__(self, task: Task, given: Given, backend: CudaBackend) -> None:
        self._backend, xp = backend, backend.xp
        (robots, _, _, width), cells = task.splines.shape, task.cells
        windows, limits = len(task.windows.weights), len(task.operators.limits)
        size = windows + ORDER - 1
        origin, shapes, tree, relaxed = task.surroundings
        spare = _RESIDENT_THREADS // (robots * windows)
        lanes = max(min(spare, robots // _ROBOTS_PER_LANE, _MOST_LANES), 1)
        self._shape, self._parity, self._has_limits = (robots, windows, size, lanes), 0, limits > 0
        self._stages: dict[int, tuple[Stage, Any, Any]] = {}
        # Raw kernels ignore strides, so everything that they read must be C-contiguous.
        fixed = task.bodies, *task.windows, origin, shapes, tree, *relaxed, *task.operators
        self._arrays = [xp.asarray(np.ascontiguousarray(each)) for each in fixed]
        self._bodies, *_, self._bounds = self._arrays
        splines = xp.zeros(task.splines.shape, np.float32)
        self._splines = Splines(splines, given, xp)
        self._records = xp.zeros((2, windows, lanes, robots, _RECORD_WORDS), np.int32)
        self._residuals = xp.zeros((RESIDUALS, robots), np.float32)
        self._deepest = xp.zeros(_MOST_ITERATIONS, np.float32)
        self._arrays += [
            splines,
            xp.empty((windows, robots, SAMPLES, 3), np.float32),
            xp.empty((windows, robots, 6), np.float32),
            xp.full((windows, lanes, cells.rows, cells.columns), -1, np.int32),
            xp.empty((windows, robots), np.int32),
            xp.zeros((windows, 2), np.int32),
            self._records,
            xp.zeros((robots, limits, 3, width), np.float32),
            xp.zeros((robots + 1, 3, width), np.float32),
            xp.zeros((_BLOCKS, 3, width), np.float32),
            self._residuals,
            self._deepest,
        ]
        sizes = robots, windows, lanes, size, width, limits, len(tree) * WIDTH // 2
        self._fleet = _structure(
            [backend.address(each) for each in self._arrays],
            [*sizes, task.remembers, cells.along, cells.across, cells.columns, cells.rows],
            [cells.left, cells.bottom, cells.density, task.keep, task.limit_keep],
        )

    def restart(self, coefficients: Array) -> None:
        self._splines.restart(coefficients)
        self._records.fill(0)

    def revise(self, robots: Array, bodies: Array, bounds: Array) -> None:
        rows, *given = map(self._backend.xp.asarray, (robots, bodies, bounds))
        self._bodies[rows], self._bounds[rows] = given
        self._splines.revise(robots)

    def iterate(self, stage: Stage, count: int, enough: float) -> tuple[int, float]:
        """All are launched at once. The device itself skips those after one that was enough."""
        (robots, windows, size, lanes), xp = self._shape, self._backend.xp
        if id(stage.factors) not in self._stages:  # it is kept, so that its id stays its own
            factors, gains = xp.asarray(stage.factors), xp.asarray(stage.limit_gains)
            self._stages[id(stage.factors)] = stage, factors, gains
        _, factors, gains = self._stages[id(stage.factors)]
        stepping = list(map(np.float32, (stage.bound_gain, stage.inertia, stage.step_share)))
        has_mean = np.int32(len(stage.factors) - 1)
        count, windows = min(count, _MOST_ITERATIONS), windows * bool(stage.rho)
        self._deepest.fill(0.0)
        for number in range(count):
            parity = self._parity ^ (bool(stage.rho) and not number % 2)
            launch = partial(self._launch, _structure([], [number, parity], [enough, stage.rho]))
            launch("prepare", robots * (windows + size * self._has_limits), gains)
            launch("push_contacts", robots * windows * lanes)
            launch("find_forces", robots * size)
            launch("add_up_forces", size * _BLOCKS * int(has_mean))
            launch("solve_steps", 3 * (robots + int(has_mean)), factors, has_mean)
            launch("take_steps", robots, *stepping, has_mean)
        deepest = self._backend.to_host(self._deepest)[:count]
        done = min(int((deepest >= np.float32(enough)).sum()) + 1, count)
        self._parity ^= bool(stage.rho) and done % 2
        return done, float(deepest[done - 1])

    def residuals(self) -> Array:
        return self._backend.to_host(self._residuals)

    def coefficients(self) -> Array:
        return self._backend.to_host(self._splines.measured())

    def _launch(self, turn: Array, name: str, threads: int, *arguments: Any) -> None:
        if threads:
            grid = (-(-threads // _BLOCK),)
            self._backend.kernels[name](grid, (_BLOCK,), (self._fleet, turn, *arguments))


def _structure(addresses: list[int], integers: list[int], reals: list[float]) -> Array:
    """CuPy passes a host array of one element by value, so this arrives as a C structure."""
    parts = [
        (f"{kind.__name__}s", kind, values)
        for kind, values in ((np.uint64, addresses), (np.int32, integers), (np.float32, reals))
        if values
    ]
    fields = np.dtype([(name, kind, (len(values),)) for name, kind, values in parts], align=True)
    return np.array([tuple(values for _, _, values in parts)], fields)


class CudaBackend:
    name = "cuda"

    def __init__(self) -> None:
        import cupy

        self.xp: Any = cupy
        self.kernels = _kernels()

    def iteration(self, task: Task, given: Given) -> CudaIteration:
        return CudaIteration(task, given, self)

    def address(self, array: Any) -> int:
        return int(array.data.ptr)

    def to_host(self, array: Any) -> Array:
        return np.asarray(array.get())
