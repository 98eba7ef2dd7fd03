"""Flying a scenario with the real controllers, without ROS."""

from __future__ import annotations

import logging

import numpy as np

from ..certify.certifier import in_scenario_order, with_goals_of
from ..control.tube_following import TubeFollower
from ..model.arrays import Array
from ..model.errors import CancelledError, InputError, NoPlanError
from ..model.plan import BY_CONTROLLER, CERTIFIED, Plan
from ..model.problem import Problem
from ..model.scenario import Scenario
from ..model.tube import Tube
from ..planners import entry
from ..planners.budget import Progress
from ..planners.feasibility import refuse_impossible_ends
from ..planners.lag import lag_warning
from .closed_loop import PERIOD, ClosedLoop
from .physics import response_time
from .run import Run
from .sensor import Sensor

_LOOK_EVERY = 4  # control periods
_STUCK_TIME = 20.0  # s without any robot getting anywhere, after which a flight is given up
_GOT_SOMEWHERE, _TURNED = 0.5, 0.5  # m or a radius, whichever is less, and rad
# The longest flight is so many durations, plus one for every few robots that may queue, plus s.
_DURATIONS, _ROBOTS_PER_DURATION, _EXTRA_TIME = 5, 4, 60.0

_log = logging.getLogger(__name__)


def simulate(
    scenario: Scenario,
    plan: Plan | None = None,
    *,
    physics: str = "kinematic",
    seed: int = 0,
    progress: Progress | None = None,
) -> Run:
    """Fly until every robot has arrived, or it is clear that some will not.

    Without a plan one is made. If the scenario has a `sensing_range`, it is made on the way.
    """
    if plan is None and scenario.sensing_range is None:
        plan = entry.plan(scenario, seed=seed, progress=progress)
    if plan is not None:
        plan = in_scenario_order(scenario, plan)
        scenario = with_goals_of(scenario, plan)
    problem = Problem(scenario)
    loop = ClosedLoop(problem, physics, seed)
    if plan is not None and plan.separation == CERTIFIED:
        _warn_of_lag(problem, plan, physics)
    guide = _Guide(loop, plan, seed)
    poses, window = [loop.poses()], round(_STUCK_TIME / PERIOD)
    while len(poses) < 2 or not loop.arrived():
        if (len(poses) - 1) % _LOOK_EVERY == 0 and not guide.look():
            break
        loop.step()
        poses.append(loop.poses())
        stage = f"simulated {loop.time:.0f} s of about {guide.duration:.0f} s"
        if progress is not None and progress(stage) is False:
            raise CancelledError("the simulation was cancelled")
        overdue = loop.time > guide.duration and len(poses) > window
        if overdue and (
            _is_stuck(problem, poses[-1] - poses[-window]) or loop.time > guide.patience
        ):
            break
    times = np.arange(len(poses)) * PERIOD
    return Run(problem, times, np.array(poses), plan, guide.tube, tuple(loop.world.contacts))


def _warn_of_lag(problem: Problem, plan: Plan, physics: str) -> None:
    warnings = (
        lag_warning(problem, i, way, response_time(physics, problem.kinds[i]))
        for i, way in enumerate(plan.values())
    )
    if found := list(filter(None, warnings)):
        more = f" So would {len(found) - 1} more." if len(found) > 1 else ""
        _log.warning("This plan may be unflyable: %s.%s", found[0], more)


def _is_stuck(problem: Problem, changes: Array) -> bool:
    """Whether no robot has got anywhere. A unicycle may have to turn for long before it can."""
    moved = np.linalg.norm(changes[:, :3], axis=1) >= np.minimum(problem.radius, _GOT_SOMEWHERE)
    return not (moved | (np.abs(changes[:, 3]) > _TURNED)).any()


class _Guide:
    """Gives the controllers their plan or tube, and what is known of the obstacles."""

    def __init__(self, loop: ClosedLoop, plan: Plan | None, seed: int) -> None:
        problem, scenario = loop.problem, loop.problem.scenario
        self._loop, self.duration = loop, 0.0 if plan is None else plan.duration
        self._followers = list(map(TubeFollower, loop.controllers, problem.goal))
        self._sensor = (
            Sensor(problem.world, scenario.sensing_range) if scenario.sensing_range else None
        )
        self._explorer = None
        self.tube: Tube | None = None
        if plan is None and self._sensor is not None:
            from ..planners.tube.explorer import Explorer  # SciPy is slow to import

            if scenario.planner.method not in ("auto", "tube"):
                raise InputError("only the tube method plans with a sensing_range")
            refuse_impossible_ends(problem)
            self._explorer = Explorer(
                problem.changed(world=self._sensor.world), self._sensor.range, seed
            )
        elif plan is not None and plan.tube is not None:
            self._send(plan.tube)
        elif plan is not None:
            for controller, trajectory in zip(loop.controllers, plan.values(), strict=True):
                controller.follow(trajectory, 0.0, queues=plan.separation == BY_CONTROLLER)

    @property
    def patience(self) -> float:
        """The longest flight to allow, which grows with the queue that may form."""
        return (
            _DURATIONS + len(self._followers) / _ROBOTS_PER_DURATION
        ) * self.duration + _EXTRA_TIME

    def look(self) -> bool:
        """Sense, and replan if need be. False if there turns out to be no way."""
        if self._sensor is None:
            return True
        world = self._loop.world
        self._sensor.look(world.position)
        for controller in self._loop.controllers:
            controller.safety.world = self._sensor.world
        if self._explorer is None:
            return True
        try:
            tube = self._explorer.update(
                self._sensor.world, world.position, np.linalg.norm(world.velocity, axis=1)
            )
        except NoPlanError as error:
            if self.tube is None:
                raise
            _log.warning("The swarm stopped at t = %.1f s: %s.", self._loop.time, error)
            return False
        if tube is not None:
            self._send(tube)
        return True

    def _send(self, tube: Tube) -> None:
        world, self.tube = self._loop.world, tube
        self.duration = max(self.duration, float(tube.durations.sum()))
        for follower, position, yaw in zip(self._followers, world.position, world.yaw, strict=True):
            follower.take(tube, self._loop.time, position, yaw)
