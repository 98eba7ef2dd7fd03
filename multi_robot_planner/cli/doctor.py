"""What this machine offers."""

from __future__ import annotations

import math
import os
import platform
import shutil
import statistics
from collections.abc import Iterator
from dataclasses import replace
from importlib import metadata
from pathlib import Path

from .. import __version__
from ..backends.crossover import crossover_file, describe_crossover, find_crossover, store_crossover
from ..backends.cuda import describe_gpu, why_no_cuda
from ..model.examples import example
from ..model.scenario import Scenario
from ..model.settings import TOGETHER, PlannerSettings
from ..planners.api import plan
from ..runtime.compiled import working_time
from ..runtime.threads import thread_count
from .hardware import why_no_ros

_FLEETS, _SEEDS = (16, 64, 256, 1024, 4096), 3
_PATIENCE = 600.0  # s for one plan, which a slow device must not run into


def findings() -> Iterator[tuple[str, str]]:
    yield "package", f"multi_robot_planner {__version__}, Python {platform.python_version()}"
    yield (
        "libraries",
        ", ".join(f"{name} {_version(name)}" for name in ("numpy", "numba", "scipy", "piqp")),
    )
    yield "device", _device()
    yield "cpu back end", _trial("cpu")
    yield "cuda back end", why_no_cuda() or f"{describe_gpu()}; {_trial('cuda')}"
    yield "ROS 2", why_no_ros() or _ros()
    yield "MuJoCo", _version("mujoco")
    yield "Gazebo", shutil.which("gz") or shutil.which("ign") or "not on the PATH"


def _version(name: str) -> str:
    try:
        return metadata.version(name)
    except metadata.PackageNotFoundError:
        return "not installed"


def _device() -> str:
    board, release = Path("/proc/device-tree/model"), Path("/etc/nv_tegra_release")
    found = [
        path.read_text(errors="replace").strip("\0# \n").split("\n")[0]
        for path in (board, release)
        if os.access(path, os.R_OK)
    ]
    return "; ".join(
        [
            f"{platform.machine()}, {os.cpu_count()} cores, planning on up to {thread_count()}",
            *found,
        ]
    )


def _trial(backend: str) -> str:
    return (
        f"16 robots planned and certified in {1000 * _seconds(example('circle'), backend):.1f} ms"
    )


def _seconds(scenario: Scenario, backend: str) -> float:
    """The median over some seeds, after a run that loads the kernels."""
    times = []
    for seed in range(_SEEDS + 1):
        began = working_time()
        plan(scenario, "joint", backend, seed, time_limit=_PATIENCE)
        times.append(working_time() - began)
    return statistics.median(times[1:])


def timings() -> Iterator[tuple[str, str]]:
    """Of crowds on each back end that runs. With both, their crossover is stored."""
    backends, times = ("cpu",) if why_no_cuda() else ("cpu", "cuda"), {}
    for size in _FLEETS:
        crowd = example("random", size)
        crowd = replace(crowd, planner=PlannerSettings(arrive=TOGETHER))
        own = {backend: _seconds(crowd, backend) for backend in backends}
        times[size] = own["cpu"], own.get("cuda", math.inf)
        yield f"{size:,} robots", ", ".join(f"{k} {1000 * each:,.1f} ms" for k, each in own.items())
    if why_no_cuda():
        yield "auto", "uses the CPU; with no GPU to compare, nothing is stored"
    else:
        store_crossover(robots := find_crossover(times))
        yield "auto", f"{describe_crossover(robots)}; stored in {crossover_file()}"


def _ros() -> str:
    names = (
        "ROS_DISTRO",
        "ROS_DOMAIN_ID",
        "RMW_IMPLEMENTATION",
        "ROS_AUTOMATIC_DISCOVERY_RANGE",
        "ROS_SECURITY_ENABLE",
    )
    settings = ", ".join(f"{name}={os.environ.get(name, '(unset)')}" for name in names)
    return f"rclpy {_version('rclpy')}, interfaces built; {settings}"
