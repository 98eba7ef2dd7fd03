"""The same problems on both back ends, after the tests of the device."""

import subprocess
import sys
from contextlib import ExitStack
from importlib.util import find_spec
from unittest.mock import patch

import numpy as np

from multi_robot_planner import PlannerError, plan
from multi_robot_planner.backends.cpu import CpuIteration
from multi_robot_planner.backends.crossover import describe_crossover, find_crossover
from multi_robot_planner.backends.cuda import CudaIteration, why_no_cuda
from multi_robot_planner.certify.certifier import certify
from multi_robot_planner.runtime.compiled import working_time
from testbed import families, mission_families
from testbed.host_cuda import HostBackend, as_the_gpu

from .measure import yardstick
from .results import ROOT
from .tables import Table

# Seeds are added until a case has had its seconds, and no plan may take longer than its limit.
MOST_SEEDS, SECONDS_PER_CASE, TIME_LIMIT = 9, 4.0, 150.0
OWN_CLOCKS = "own clocks"  # ends the name of a case that is not planned `together`
CASES = {
    "Ring of 32, 20 balls": lambda: families.circle(32, 20),
    "Ring of 256": lambda: families.circle(256),
    "Ring of 1,024": lambda: families.circle(1024),
    "Crowd of 1,000": lambda: families.crowd(1000),
    "Crowd of 10,000": lambda: families.crowd(10_000),
    "Crowd of 1,000, own clocks": lambda: families.hurried_crowd(1000),
    "Crowd of 10,000, own clocks": lambda: families.hurried_crowd(10_000),
    "Flat crowd of 1,000": lambda: families.flat_crowd(1000),
    "Flat crowd of 10,000": lambda: families.flat_crowd(10_000),
    "Show of 2,000, 5 formations": lambda: mission_families.outdoor_show(2000),
}
OUTSIDE_TARGETS = {"Crowd of 10,000": 1 / 20}  # yardsticks
_BACKEND_CALLS = ("__init__", "restart", "revise", "iterate", "residuals", "coefficients")


class Stopwatch:
    """Adds up the time in some functions."""

    def __init__(self):
        self.seconds, self._depth = 0.0, 0

    def around(self, function):
        def watched(*arguments, **options):
            began, self._depth = working_time(), self._depth + 1
            try:
                return function(*arguments, **options)
            finally:
                self._depth -= 1
                self.seconds += 0.0 if self._depth else working_time() - began

        return watched


def profiled(scenario, backend, seed):
    """Whether it was planned; and the seconds in all, in the back end, and in the proof.

    The back end's include its copies. It waits for the device at the end of each `iterate`.
    """
    iteration, proof = Stopwatch(), Stopwatch()
    with ExitStack() as patches:
        for kind in (CpuIteration, CudaIteration):
            watched = {name: iteration.around(getattr(kind, name)) for name in _BACKEND_CALLS}
            patches.enter_context(patch.multiple(kind, **watched))
        for module in list(sys.modules.values()):
            if getattr(module, "__dict__", {}).get("certify") is certify:
                patches.enter_context(patch.object(module, "certify", proof.around(certify)))
        began = working_time()
        try:
            is_planned = bool(plan(scenario, "auto", backend, seed, time_limit=TIME_LIMIT))
        except PlannerError:
            is_planned = False
        return is_planned, working_time() - began, iteration.seconds, proof.seconds


def _figures(scenario, backend):
    runs = []
    while len(runs) < MOST_SEEDS and sum(run[1] for run in runs) < SECONDS_PER_CASE:
        runs.append(profiled(scenario, backend, len(runs)))
    _, whole, iteration, proof = sorted(runs, key=lambda run: run[1])[(len(runs) - 1) // 2]
    solved = sum(run[0] for run in runs)
    return {
        "solved": solved,
        "tried": len(runs),
        "met": solved == len(runs),
        "median": whole,
        "iteration": iteration / whole,
        "proof": proof / whole,
        "rest": 1 - (iteration + proof) / whole,
        "outside": whole - iteration,
    }


def compare(backends, cases):
    """A table with a row for each case and back end, and the times of both by size of fleet."""
    table = Table(
        "Case",
        {
            "Back end": "{backend}",
            "Proved": "{solved}/{tried}: {met:verdict}",
            "Time": "{median:time}",
            "Iteration": "{iteration:.0%}",
            "Proof": "{proof:.0%}",
            "Rest": "{rest:.0%}",
            "Outside the back end": "{outside:time}",
            "Its target": "{limit:time}: {is_quick:verdict}",
        },
    )
    for backend in backends:  # which loads the kernels and the planners' modules
        for scenario in (families.flat_crowd(100), mission_families.indoor_show(0)):
            plan(families.together(scenario), backend=backend)
    by_size = {}
    for name, make in cases.items():
        scenario, times = make() if name.endswith(OWN_CLOCKS) else families.together(make()), []
        for backend in backends:
            figures = _figures(scenario, backend)
            if name in OUTSIDE_TARGETS:
                figures["limit"] = limit = OUTSIDE_TARGETS[name] * yardstick()
                figures["is_quick"] = figures["outside"] <= limit
            table.add(name, backend=backend, **figures)
            times.append(figures["median"] if figures["met"] else np.inf)
        by_size[len(scenario.robots)] = by_size.get(len(scenario.robots), 0.0) + np.array(times)
    return table, by_size


def _device_tests(which):
    if not find_spec("pytest"):
        return "pytest is not installed", False
    words = ["--noconftest", "--quiet", "-k", which, "test/backends/test_device.py"]
    has_passed = subprocess.run([sys.executable, "-m", "pytest", *words], cwd=ROOT).returncode == 0
    return "passed" if has_passed else "failed", has_passed


def _findings(kernels, which=None):
    table = Table("The cuda back end", {"Found": "{text}"})
    table.add("Its kernels", text=kernels)
    if which:
        text, met = _device_tests(which)
        table.add("Its tests", "{text}: {met:verdict}", text=text, met=met)
    return table


def gpu():
    if reason := why_no_cuda():
        findings = _findings(f"not run, since {reason}. Only the CPU's side is given.")
        return [findings, compare(["cpu"], CASES)[0]]
    findings = _findings("on the GPU", "on_gpu")
    table, by_size = compare(["cpu", "cuda"], CASES)
    findings.add("The crossover", text=describe_crossover(find_crossover(by_size)))
    return [findings, table]


def gpu_on_host():
    """The same steps on kernels that are built for the host. Its times say nothing of a GPU."""
    findings = _findings("built for the host, on one thread", "on_host")
    cases = {name: make for name, make in CASES.items() if name != "Flat crowd of 10,000"}
    with as_the_gpu(HostBackend()):
        return [findings, compare(["cpu", "cuda"], cases)[0]]
