"""Flying a scenario with the real controllers, without ROS."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ..certify.certifier import matched
from ..model.plan import Plan
from ..model.problem import Problem
from ..model.scenario import Scenario, watches
from ..model.validation import number
from ..planners import api
from ..planners.core.budget import Progress
from ..runtime.arrays import Array
from ..runtime.errors import CancelledError, InputError
from .closed_loop import PERIOD, ClosedLoop
from .guides import PlanGuide, SensingGuide
from .run import Run

_STUCK_TIME = 20.0  # s without any robot getting anywhere, after which a flight is given up
_GOT_SOMEWHERE, _TURNED = 0.5, 0.5  # m or a radius, whichever is less, and rad
# A stage may overrun by so many durations, plus one for every few robots that may queue, plus s.
_DURATIONS, _ROBOTS_PER_DURATION, _EXTRA_TIME = 5, 4, 60.0


def simulate(
    scenario: Scenario,
    plan: Plan | None = None,
    *,
    method: str = "auto",
    physics: str = "kinematic",
    seed: int = 0,
    live: bool = False,
    progress: Progress | None = None,
    until: float | None = None,
) -> Run:
    """Fly with the real controllers, until every robot has arrived or it is clear that some won't.

    Args:
        scenario: The robots and their world.
        plan: What to fly. With None one is made: on the way, if there is a `sensing_range`.
        method: The planner that makes it, as for `plan`.
        physics: "kinematic", or "mujoco" for rotors, wheels and contacts.
        seed: For the planner, the gusts and each robot's lag.
        live: Fly as a live fleet does, by right of way and with the planner node's own code.
        progress: Called often with a line of text. It cancels the work by returning False.
        until: The time in s at which to stop, with `jobs`. None is when all are over.

    Returns:
        A `Run`, whose `violations` are empty if all went well.
    """
    if method != "auto":
        if plan is not None:
            raise InputError(f"a plan is given, so there is nothing for {method} to plan", "method")
        scenario = replace(scenario, planner=replace(scenario.planner, method=method))
    if scenario.jobs:
        from .shift_flight import fly_jobs  # it loads more compiled code

        if plan is not None or scenario.planner.method != "auto":
            raise InputError("jobs are planned as they come, so give no plan and no method", "jobs")
        end = math.inf if until is None else number("until", until, 2 * PERIOD)
        return fly_jobs(Problem(scenario), physics, seed, end, progress)
    if until is not None:
        raise InputError("until is for a scenario with jobs", "until")
    if live or watches(scenario):
        from .live_flight import fly_live  # it loads more compiled code

        if plan is not None:
            key = "live" if live else "unknown"
            raise InputError("a live fleet makes its own plans, so give it a scenario", key)
        return fly_live(Problem(scenario), physics, seed, progress)
    if plan is None and scenario.sensing_range is None:
        plan = api.plan(scenario, seed=seed, progress=progress)
    problem, plan = (Problem(scenario), None) if plan is None else matched(scenario, plan)
    loop = ClosedLoop(problem, physics, seed)
    guide = SensingGuide(loop, seed) if plan is None else PlanGuide(loop, plan)
    poses, window = [loop.poses()], round(_STUCK_TIME / PERIOD)
    while len(poses) < 2 or not loop.arrived():
        if not guide.look():
            break
        loop.step()
        poses.append(loop.poses())
        stage = f"simulated {loop.time:.0f} s of about {guide.due:.0f} s"
        if progress is not None and progress(stage) is False:
            raise CancelledError("the simulation was cancelled")
        overdue = loop.time > guide.due and len(poses) > window
        patience = (
            _DURATIONS + len(problem) / _ROBOTS_PER_DURATION
        ) * guide.longest_stage + _EXTRA_TIME
        if overdue and (
            _is_stuck(problem, poses[-1] - poses[-window]) or loop.time > guide.due + patience
        ):
            break
    times = np.arange(len(poses)) * PERIOD
    return Run(problem, times, np.array(poses), plan, guide.tube, tuple(loop.world.contacts))


def _is_stuck(problem: Problem, changes: Array) -> bool:
    """Whether no robot has got anywhere. A unicycle may have to turn for long before it can."""
    moved = np.linalg.norm(changes[:, :3], axis=1) >= np.minimum(problem.radius, _GOT_SOMEWHERE)
    return not (moved | (np.abs(changes[:, 3]) > _TURNED)).any()
