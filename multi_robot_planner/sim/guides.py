"""What stands in for the planner node in a simulation: it gives the controllers their stages."""

from __future__ import annotations

import logging
from abc import ABC, abstractmethod
from collections import Counter
from typing import TYPE_CHECKING

import numpy as np

from ..backends.choice import choose_backend
from ..control.tube_following import TubeFollower
from ..geometry.angles import shortest_turn
from ..model.lidar import Lidar
from ..model.plan import BY_CONTROLLER, CERTIFIED, Plan
from ..model.problem import Problem
from ..model.trajectory import between
from ..model.tube import Tube
from ..planners.api import ENGINE, usual_time_limit
from ..planners.core.budget import Budget
from ..planners.core.feasibility import refuse_impossible_ends
from ..planners.core.strategy import Options
from ..runtime.errors import InputError, NoPlanError, PlannerError
from .closed_loop import PERIOD, ClosedLoop

if TYPE_CHECKING:
    from ..planners.compose.unknown_world import Watch

_AT_REST, _SETTLING = 0.05, 1.5  # m/s, or s after the end of a stage
_IN_PLACE = 0.5  # radii, from which a robot can take up the next stage of a plan
_SHORTEST_STAGE = 1e-3  # s
_LOOK_PERIOD = 0.2  # s
_LEAST_RANGE = 6  # safe radii; with less, the spheres would be hardly larger than a robot
_MOST_RETURNS = 12  # stages that begin within the same few radii, after which a swarm gives up
_RETURN_RADII = 4.0

_log = logging.getLogger(__name__)


class Guide(ABC):
    """Call `look` before each step. `due` is when the stage under way should be over."""

    def __init__(self, loop: ClosedLoop) -> None:
        self._loop, self._finished_at = loop, 0.0
        self._followers = list(map(TubeFollower, loop.controllers, loop.problem.goal))
        self.tube: Tube | None = None
        self.due = self.longest_stage = 0.0

    @abstractmethod
    def look(self) -> bool:
        """False if there turns out to be no way."""

    def _is_at_rest(self) -> bool:
        loop = self._loop
        if not all(controller.progress.finished for controller in loop.controllers):
            self._finished_at = loop.time
            return False
        is_calm = np.linalg.norm(loop.world.velocity, axis=1).max() < _AT_REST
        return bool(is_calm or loop.time - self._finished_at > _SETTLING)

    def _begin(self, stage: Plan) -> None:
        loop = self._loop
        self.due = loop.time + stage.duration
        self.longest_stage = max(self.longest_stage, stage.duration)
        for follower in self._followers:
            follower.tube = None
        if stage.tube is not None:
            self._send(stage.tube)
            return
        for controller, way in zip(loop.controllers, stage.values(), strict=True):
            controller.follow(way, loop.time, queues=stage.separation == BY_CONTROLLER)

    def _send(self, tube: Tube) -> None:
        world, self.tube = self._loop.world, tube
        for follower, position, yaw in zip(self._followers, world.position, world.yaw, strict=True):
            follower.take(tube, self._loop.time, position, yaw)


class PlanGuide(Guide):
    """Robots queue in a tube, so the stage after it begins only once all are through."""

    def __init__(self, loop: ClosedLoop, plan: Plan) -> None:
        super().__init__(loop)
        self._stages = _stages_of(plan)
        self._begin(self._stages.pop(0))

    def look(self) -> bool:
        if self._stages and self._is_at_rest():
            loop, places = self._loop, self._stages[0].pieces.sample(np.zeros(1))[0, :, :3]
            misses = np.linalg.norm(loop.world.position - places, axis=1)
            if (misses < _IN_PLACE * loop.problem.radius).all():
                self._begin(self._stages.pop(0))
        return True


def _stages_of(plan: Plan) -> list[Plan]:
    if plan.in_tube is None or plan.separation == CERTIFIED:
        return [plan]
    times, stages = np.clip([0.0, *plan.in_tube, np.inf], 0.0, plan.duration), []
    for k, separation in enumerate((CERTIFIED, BY_CONTROLLER, CERTIFIED)):
        if times[k + 1] - times[k] > _SHORTEST_STAGE:
            ways = {name: between(way, times[k], times[k + 1]) for name, way in plan.items()}
            stages.append(Plan.of(ways, plan.method, separation))
            stages[-1].tube = plan.tube if separation == BY_CONTROLLER else None
    return stages or [plan]


class SensingGuide(Guide):
    """It plans on the way, and knows of the obstacles only the points that the sensors return."""

    def __init__(self, loop: ClosedLoop, seed: int) -> None:
        from ..model.sensed_map import SensedMap  # these load more compiled code
        from .sensor import Sensor

        super().__init__(loop)
        problem, sensing_range = loop.problem, loop.problem.scenario.sensing_range or 0.0
        if problem.scenario.planner.method not in ("auto", "tube"):
            raise InputError("only the tube method plans with a sensing_range")
        if sensing_range < _LEAST_RANGE * problem.safe_radius.max():
            raise InputError(
                "sensing_range must be at least six times the robots' radius and margin"
            )
        if problem.moving:
            raise InputError("with a sensing_range the robots start from rest")
        refuse_impossible_ends(problem)
        self._sensor, self._seed = Sensor(problem, seed), seed
        self._problem = problem.as_first_known()
        self._map = SensedMap(self._problem, Lidar(sensing_range))
        self._watch: Watch | None = None
        self._visits: Counter[tuple[int, ...]] = Counter()
        self._legs_due = 0

    def look(self) -> bool:
        loop, steps = self._loop, round(self._loop.time / PERIOD)
        if steps % round(_LOOK_PERIOD / PERIOD):
            return True
        if steps % round(self._sensor.period / PERIOD) == 0:
            self._map.add(self._sensor.scan(loop.world.position), loop.world.position)
        if not self._is_at_rest():
            self._keep_stage_clear()
            return True
        try:
            self._begin_next()
        except PlannerError as error:
            if not steps:
                raise
            _log.warning("The swarm stopped at t = %.1f s: %s.", loop.time, error)
            return False
        return True

    def _keep_stage_clear(self) -> None:
        from ..planners.compose.unknown_world import LEGS_AFTER_A_JAM

        loop, watch = self._loop, self._watch
        if watch is None:
            return
        speeds = np.linalg.norm(loop.world.velocity, axis=1)
        if tube := watch.update(loop.time, self._map.known, loop.world.position, speeds):
            self._send(tube)
            self.due = max(self.due, loop.time + _LOOK_PERIOD)
            self.longest_stage = max(self.longest_stage, float(tube.durations.sum()))
        if watch.is_over:
            self._watch, self._legs_due = None, LEGS_AFTER_A_JAM * watch.is_jammed
            for controller in loop.controllers:
                controller.progress.stop()

    def _begin_next(self) -> None:
        from ..planners.compose.unknown_world import stage_in_sight, watch_over

        problem = self._from_here().changed(world=self._map.known.world)
        cell = problem.start.mean(0) // (_RETURN_RADII * problem.safe_radius.max())
        self._visits[key := tuple(cell.astype(int).tolist())] += 1
        if self._visits[key] > _MOST_RETURNS:
            raise NoPlanError("it keeps coming back to the same place")
        method, self._legs_due = "auto" if self._legs_due else "tube", max(self._legs_due - 1, 0)
        options = Options(ENGINE, method, choose_backend("cpu", len(problem)), self._seed)
        budget = Budget(usual_time_limit(len(problem)))
        stage = stage_in_sight(problem, self._map.known, budget, options, knows_goals=True)
        self._watch = watch_over(problem, stage, self._seed)
        self._begin(stage)

    def _from_here(self) -> Problem:
        problem, world, box = self._problem, self._loop.world, self._problem.workspace()
        yaws = shortest_turn(world.yaw)
        return problem.changed(start=world.position.clip(box[:, :3], box[:, 3:]), start_yaw=yaws)
