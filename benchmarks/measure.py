"""Timing, the unit that targets are given in, and the machine."""

import os
import platform
import statistics
import subprocess
import sys
import time
from functools import cache
from pathlib import Path

import numpy as np

from multi_robot_planner import PlannerError, plan, simulate
from multi_robot_planner.backends.cuda import describe_gpu, why_no_cuda
from multi_robot_planner.runtime.compiled import working_time
from multi_robot_planner.runtime.numba_import import numba

from .results import ROOT
from .tables import FLOWN, SOLVED, TARGET, TIMES, Table


@cache
def yardstick():
    """Seconds for 100 dense polar updates of 32 robots against 51 others at 100 samples.

    It scales the speed targets with the machine. MRP_YARDSTICK gives it, if measured elsewhere.
    """
    if "MRP_YARDSTICK" in os.environ:
        return float(os.environ["MRP_YARDSTICK"])
    offsets = np.random.default_rng(0).standard_normal((3, 32, 51, 100))

    def update():
        azimuth = np.arctan2(offsets[1], offsets[0])
        zenith = np.arctan2(offsets[0] / np.cos(azimuth), offsets[2])
        ray = np.array(
            [np.sin(zenith) * np.cos(azimuth), np.sin(zenith) * np.sin(azimuth), np.cos(zenith)]
        )
        return (offsets - (offsets * ray).sum(0).clip(1) * ray).sum(2)

    return 100 * statistics.median(timed(update)[0] for _ in range(15))


def machine():
    names = [line.split(":")[1].strip() for line in _cpu_info() if line.startswith("model name")]
    return {
        "cpu": names[0] if names else platform.machine(),
        "cores": os.cpu_count(),
        "gpu": None if why_no_cuda() else describe_gpu(),
        "versions": {
            "Python": platform.python_version(),
            "NumPy": np.__version__,
            "Numba": numba.__version__,
        },
    }


def _cpu_info():
    return Path("/proc/cpuinfo").read_text().splitlines() if sys.platform == "linux" else []


def timed(work):
    """Seconds, less any compilation, and the result."""
    began = working_time()
    result = work()
    return working_time() - began, result


def timed_plans(scenarios, first_seed=0, **options):
    """Seconds for each, and the plans; a failure counts as endless. Seeds count upwards."""
    seconds, plans = [], []
    for seed, scenario in enumerate(scenarios, first_seed):
        try:
            took, result = timed(
                lambda s=scenario, seed=seed: plan(s, seed=seed, backend="cpu", **options)
            )
            plans.append(result)
        except PlannerError:
            took = np.inf
        seconds.append(took)
    return np.array(seconds), plans


def process_seconds(*arguments, **environment):
    began = time.perf_counter()
    command = [sys.executable, *map(str, arguments)]
    subprocess.run(command, env=os.environ | environment, check=True, capture_output=True)
    return time.perf_counter() - began


def peak_megabytes(code):
    """The most memory that a fresh process holds while it runs some code."""
    report = "print(open('/proc/self/status').read().split('VmHWM:')[1].split()[0])"
    done = subprocess.run(
        [sys.executable, "-c", f"{code}\n{report}"], cwd=ROOT, check=True, capture_output=True
    )
    return int(done.stdout) / 1024


def against(seconds, yardsticks):
    """The values for `TARGET`: what some yardsticks take here, and whether a time is within it."""
    if yardsticks is None:
        return {}
    return {"limit": yardsticks * yardstick(), "met": seconds <= yardsticks * yardstick()}


def planning_times(seconds):
    """The values for `SOLVED` and `TIMES`."""
    return {
        "solved": np.isfinite(seconds).sum(),
        "tried": len(seconds),
        "median": np.median(seconds),
        "slowest": np.max(seconds),
    }


def flown(plans):
    """The values for `FLOWN`: how many pass in simulation."""
    passed = sum(not simulate(each.source, each).violations for each in plans)
    return {"flown": passed, "flights": len(plans)}


def variations(makers, count, flights, yardsticks):
    """A table of seeded variations of each kind. The target applies to the slowest."""
    table = Table("Kind (robots)", {"Solved": SOLVED, **TIMES, "Target": TARGET, "Flown": FLOWN})
    for kind, make in makers.items():
        plan(make(0))
        seconds, plans = timed_plans(map(make, range(count)))
        table.add(
            f"{kind.replace('_', ' ')} ({len(plans[0])})",
            **planning_times(seconds) | against(seconds.max(), yardsticks),
            **flown(plans[:flights]),
        )
    return table
