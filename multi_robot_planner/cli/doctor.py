"""What this machine offers."""

from __future__ import annotations

import os
import platform
import shutil
from collections.abc import Iterator
from importlib import import_module, metadata
from importlib.util import find_spec
from pathlib import Path

from .. import __version__
from ..backends.cuda import why_no_cuda
from ..model.compiled import working_time
from ..model.examples import example
from ..planners.entry import plan


def findings() -> Iterator[tuple[str, str]]:
    yield "package", f"multi_robot_planner {__version__}, Python {platform.python_version()}"
    yield (
        "libraries",
        ", ".join(f"{name} {_version(name)}" for name in ("numpy", "numba", "scipy", "piqp")),
    )
    yield "device", _device()
    yield "cpu back end", _trial("cpu")
    yield "cuda back end", why_no_cuda() or f"{_gpu()}; {_trial('cuda')}"
    yield "ROS 2", _ros()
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
    return "; ".join([f"{platform.machine()}, {os.cpu_count()} cores", *found])


def _gpu() -> str:
    cupy = import_module("cupy")
    name = cupy.cuda.runtime.getDeviceProperties(0)["name"].decode()
    return f"CuPy {cupy.__version__} on {name}, sm_{cupy.cuda.Device(0).compute_capability}"


def _trial(backend: str) -> str:
    scenario = example("circle")
    plan(scenario, backend=backend)
    began = working_time()
    plan(scenario, backend=backend)
    return f"16 robots planned and certified in {1000 * (working_time() - began):.1f} ms"


def _ros() -> str:
    if find_spec("rclpy") is None:
        return "not found; source a ROS 2 installation to use the nodes"
    built = "built" if find_spec("multi_robot_planner.msg") else "NOT built or not sourced"
    names = (
        "ROS_DISTRO",
        "ROS_DOMAIN_ID",
        "RMW_IMPLEMENTATION",
        "ROS_AUTOMATIC_DISCOVERY_RANGE",
        "ROS_SECURITY_ENABLE",
    )
    settings = ", ".join(f"{name}={os.environ.get(name, '(unset)')}" for name in names)
    return f"rclpy {_version('rclpy')}, interfaces {built}; {settings}"
