"""A scenario's mission as a live fleet flies it: by right of way, and replanned at need."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ..control.controller import Tuning
from ..fleet.onboard.pilot import Pilot
from ..fleet.station.fleet_state import StationSettings
from ..model.problem import Problem
from ..model.scenario import watches
from ..planners.core.budget import Progress
from ..planners.core.feasibility import refuse_impossible_ends
from ..runtime.errors import CancelledError, NoPlanError
from .closed_loop import PERIOD, has_arrived, poses_in
from .live_loop import LiveLoop
from .physics import make_physics, response_time
from .run import Run

_IDLE_TIME = 20.0  # s in which no robot's route runs on, after which a flight is given up
_FIRST_SCANS, _WAIT_FOR_CHANGE = 1.0, 60.0  # s; the last counts from the end of all paths
_MOST_PLANS = 50  # for each leg; a fleet that needs more is going round in circles


def live_loop(problem: Problem, physics: str, seed: int) -> LiveLoop:
    """In which the planner has heard every robot."""
    refuse_impossible_ends(problem.as_first_known())
    tunings = [Tuning(PERIOD, response_time(physics, kind)) for kind in problem.kinds]
    pilots = [Pilot(problem, i, tuning) for i, tuning in enumerate(tunings)]
    world, settings = make_physics(physics, problem, seed), StationSettings(check_starts=False)
    loop = LiveLoop(problem, world, pilots, settings, seed)
    loop.step()
    while loop.sensor and loop.dispatcher.monitor.troubles and loop.elapsed < _FIRST_SCANS:
        loop.step()
    return loop


def fly_live(problem: Problem, physics: str, seed: int, progress: Progress | None) -> Run:
    """Time 0 is when the first plan starts."""
    loop, robots = live_loop(problem, physics, seed), problem.scenario.robots
    world, pilots = loop.world, loop.pilots
    request, times, poses, plans = loop.operator.start(), [], [], set[int]()
    request.seed, busy_at, goals = seed, loop.now, loop.dispatcher.tasks
    holds = max((each.hold for each in problem.formations), default=0.0)
    if watches(problem.scenario):
        holds += problem.world.moving.end + _WAIT_FOR_CHANGE
    loop.set_off_unknown()
    most_plans = _MOST_PLANS * (len(problem) + len(problem.formations))
    while loop.now - busy_at < _IDLE_TIME + holds and len(plans) < most_plans:
        times.append(loop.now)
        poses.append(poses_in(world))
        if request.error:
            raise NoPlanError(request.error)
        is_over = request.done and not loop.operator.mission_left()
        controllers = (pilot.controller for pilot in pilots)
        if is_over and has_arrived(problem.changed(goal=goals.goals), world, controllers):
            break
        loop.step()
        plans |= {each.route_id for each in loop.statuses}
        if not request.done or any(each.pace > 0 and not each.finished for each in loop.statuses):
            busy_at = loop.now
        if progress is not None and progress(f"simulated {loop.elapsed:.0f} s") is False:
            raise CancelledError("the simulation was cancelled")
    zero = request.flight.start_time if request.flight else times[0]
    zero = loop.told if len(problem.world.moving.shapes) and loop.told < math.inf else zero
    first = min(max(int(np.searchsorted(times, zero, "right")) - 1, 0), len(times) - 2)
    ends = np.where([[robot.goal is None] for robot in robots], world.position, problem.goal)
    touches = [
        replace(each, time=each.time + loop.now - loop.elapsed - zero) for each in world.contacts
    ]
    flown = np.array(times[first:]) - zero, np.array(poses[first:])
    return Run(problem.changed(goal=ends), *flown, touches=tuple(touches))
