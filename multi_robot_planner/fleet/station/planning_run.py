"""One try at planning for some requests: from which states, and for which start time."""

from __future__ import annotations

from concurrent.futures import Executor
from copy import deepcopy

import numpy as np

from ...planners.api import usual_time_limit
from ...planners.core.budget import Budget
from ...runtime.arrays import Array
from ...runtime.compiled import working_time
from ..protocol import HANDSHAKE, LEAD
from ..references import is_marks
from ..right_of_way.prediction import STEP, Prediction
from ..snapshot import ARRIVED, at_rest
from .request import Request, Scope
from .routing.propose import propose
from .routing.query import Proposal, Query, Situation
from .selection import Goals
from .station import Station
from .waypoints import Via

_FIRST_ALLOWANCE, _OBSTACLE_ALLOWANCE = 0.1, 0.5  # s set aside for planning, until more is needed
_LONGEST_ALLOWANCE = 32.0  # s, since robots ignore a plan that starts a minute ahead
_SPARE = 1.5  # times what planning took, if that was too long
_BRANCH_NOTICE = 0.4  # s for the others to yield, beside two round trips
_BRANCH_PACE, _BRANCH_WAIT = 0.6, 1.5  # a robot that stays below this pace for so many s stops
_GETTING_AWAY, _AWAY_RADII = 1.5, 4.0  # s to turn and speed up, and then safe radii to go
_SETTLING = 0.5  # s after braking, until a robot is heard to stand
_TOLERATED_DELAY = 0.5  # s by which a route may start late among other robots
_LANDING_LIMIT, _LANDING_PER_ROBOT = 0.4, 0.03  # s; after that, those who can land at once do
_SHORT_LIMIT, _LIMIT_PER_ROBOT = 2.0, 0.3  # s, where there is something else to try


def is_mission(station: Station, request: Request, wanted: Goals) -> bool:
    """Whether this is the first plan to the scenario's own goals, which starts the paths."""
    if not (request.may_be_mission and station.obstacle_clock.awaits_mission):
        return False
    robots = station.selection.mobile(request) | wanted.keys()
    if station.problem.formations:
        return request.has_scenario_goals
    return _has_own_goals(station, dict.fromkeys(robots) | wanted)


def _has_own_goals(station: Station, group: Goals) -> bool:
    goals = [station.tasks.goals[i] if goal is None else goal for i, goal in group.items()]
    misses = np.reshape(goals, (-1, 3)) - station.problem.goal[list(group)]
    return bool((np.linalg.norm(misses, axis=1) < ARRIVED).all())


class PlanningRun:
    """It is a trial if a robot would have to stop first: it shows whether that is worth it."""

    def __init__(
        self, station: Station, requests: list[Request], group: Goals, mission: bool
    ) -> None:
        self._station, self.requests = station, requests
        self.group, self.is_mission = group, mission
        monitor, request = station.monitor, requests[0]
        self.moving = [i for i in group if not station.selection.stands(i)]
        self.held_ids = {i: each.id for i, each in station.tracker.timetable.held.items()}
        self._began, self.is_dropped = monitor.now, False
        statuses = [monitor.statuses[i] for i in group if i in monitor.statuses]
        self._round_trip = max((each.round_trip for each in statuses), default=0.0)
        self._keeps_clock = station.obstacle_clock.is_running(monitor.now)
        least = _OBSTACLE_ALLOWANCE if self._keeps_clock else _FIRST_ALLOWANCE
        self._lead = max(least, *(each.tries.allowance for each in requests)) + self._round_trip
        self._lead += LEAD * (self._keeps_clock and monitor.in_step)
        self._prediction = prediction = station.tracker.predict(self._leaving())
        self._has_traffic = bool(prediction.routes.keys() - group.keys())
        self.branch: float | None = None
        from_rest = mission or monitor.in_step or request.method == "tube"
        from_rest |= station.exploration is not None
        from_rest |= bool(request.tries.scope) or request.is_vertical
        from_rest |= any(self._via(i, goal) for i, goal in group.items())
        if request.tries.may_branch and not from_rest and len(self.moving) == 1:
            self._find_branch(self.moving[0], prediction)

    @property
    def is_trial(self) -> bool:
        return bool(self.moving) and self.branch is None

    @property
    def stops_in_an_obstacles_way(self) -> bool:
        """Whether one would reach a robot that is stopped now, before it could get away again."""
        return self.is_trial and self._keeps_clock and any(map(self._is_reached, self.moving))

    def _is_reached(self, robot: int) -> bool:
        station, problem = self._station, self._station.problem
        status = station.monitor.statuses.get(robot)
        if status is None or status.finished or not status.has_plan:
            return False  # no route would take it past
        position, velocity = status.state[:3], status.state[4:]
        braking = np.linalg.norm(velocity) / problem.max_accel[robot]
        ahead = np.arange(0.0, self._lead + braking / 2, STEP / 2)
        if robot in self._prediction.routes:
            stops = self._prediction.places(robot, ahead)
        else:  # a restarted planner knows no routes
            stops = position + ahead[:, None] * velocity
        times = np.arange(0.0, braking + _SETTLING + self._leaves_in(robot), STEP / 2)
        elapsed = self._began - station.obstacle_clock.epoch + times
        gaps = problem.world.moving.nearest(np.tile(stops, (len(times), 1, 1)), elapsed)
        return bool(gaps.min() < problem.safe_radius[robot] + problem.radius[robot])

    def _via(self, robot: int, goal: Array | None) -> Via:
        """A robot keeps its waypoints, unless it is sent somewhere to get ready.

        A reference ends at a goal, so any other takes its place.
        """
        request = self.requests[0]
        if robot in request.via and goal is not None:
            return request.via[robot]
        if not request.may_be_mission and goal is not None:
            return ()
        left = self._station.tasks.waypoints.left(robot)
        is_new = goal is not None and not _has_own_goals(self._station, {robot: goal})
        return () if is_new and is_marks(left) else left

    def _leaving(self) -> dict[int, float]:
        """Others who wait for these to leave then pass before they can be blocked by a goal."""
        return {i: self._leaves_in(i) for i in self.group if i not in self.moving}

    def _leaves_in(self, robot: int) -> float:
        problem = self._station.problem
        takes = _GETTING_AWAY + _AWAY_RADII * problem.safe_radius[robot] / problem.max_speed[robot]
        return float(self._lead + takes)

    def _find_branch(self, robot: int, prediction: Prediction) -> None:
        """The first moment that leaves time to tell everybody, and at which the robot is moving."""
        if (held := prediction.routes.get(robot)) is None:
            return
        position, is_recalled = prediction.positions[robot], self._station.signals.is_recalled
        if position.delay or position.stop < np.inf or is_recalled(robot, held.id):
            return
        if self._keeps_clock and position.pace < 1.0:
            return  # it would be late on its new route too
        leads = self._lead + self._round_trip + _BRANCH_NOTICE + np.arange(0, _BRANCH_WAIT, STEP)
        phases, later = prediction.phase(robot, leads), prediction.phase(robot, leads + STEP)
        has_arrived = (later >= held.route.end) & (phases > position.phase + STEP)
        if (fits := (later - phases > _BRANCH_PACE * STEP) | has_arrived).any():
            self.branch, self._lead = float(phases[fits.argmax()]), float(leads[fits.argmax()])

    def start(self, worker: Executor, backend: str) -> None:
        station, request = self._station, self.requests[0]
        monitor, clock, selection = station.monitor, station.obstacle_clock, station.selection
        states = {i: self._state(i) for i in self.group}
        self.trips = {
            i: station.tasks.trip(i, states[i][0, :3], goal)._replace(via=self._via(i, goal))
            for i, goal in self.group.items()
        }
        has_flown = any(status.has_flown for status in monitor.statuses.values())
        is_still = self.is_mission or not len(station.problem.world.moving.shapes)
        exploration, method = station.exploration, request.method
        query = Query(
            states,
            self.trips,
            self._lead,
            self.branch,
            None if is_still else clock.obstacles(self._began + self._lead),
            (set(range(len(station.problem))) - selection.mobile(request))
            | station.recovery.settled(),
            not (has_flown or station.problem.formations) and _has_own_goals(station, self.group),
            monitor.in_step,
            exploration.method if exploration and method in ("auto", "tube") else method,
            backend,
            request.seed,
            None if request.taken_up else request.duration,
        )
        places = {i: each[0, :3] for i, each in states.items()}
        problem = station.changes.problem_from(places, request.tries.heeds_sensed)
        if query.obstacles is not None:
            added = problem.scenario.obstacles[len(station.problem.scenario.obstacles) :]
            query = query._replace(obstacles=[*query.obstacles, *added])
        situation = Situation(
            problem,
            station.tracker.timetable.copy(),
            self._prediction,
            dict(monitor.statuses),
            deepcopy(monitor.reports),
            monitor.statuses.keys() - monitor.troubles.keys(),
            station.interlocks.goals_agree,
            None if exploration is None else exploration.known,
        )
        limit = request.time_limit or usual_time_limit(len(self.group))
        if request.is_recovery or self.branch is not None or self.wider_scope():
            limit = min(limit, _SHORT_LIMIT + _LIMIT_PER_ROBOT * len(self.group))
        lands_several = len(request.robots or ()) > 1 and station.tasks.landing >= set(
            request.robots or ()
        )
        if lands_several and not request.goals:
            limit = min(limit, _LANDING_LIMIT + _LANDING_PER_ROBOT * len(self.group))
        self._report("planning")
        self.result = worker.submit(lambda: self._solve(situation, query, limit))

    def wider_scope(self) -> Scope | None:
        """The next that has more robots in it."""
        request, selection = self.requests[0], self._station.selection
        wanted: Goals = {
            i: goal for i, goal in self.group.items() if goal is not None
        } or self.group
        for scope in list(Scope)[request.tries.scope + 1 :]:
            if selection.group(request, wanted, scope).keys() - self.group.keys():
                return scope
        return None

    def start_time(self) -> float | None:
        """None if the plan has missed the time that it was made for."""
        now, planned = self._station.monitor.now, self._began + self._lead
        in_step = not self.result.result().routes
        if self.is_mission or (in_step and not self._keeps_clock):
            return now + LEAD + self._round_trip
        if self.branch is not None:
            latest = planned - self._round_trip - HANDSHAKE / 2
        elif self._keeps_clock:
            latest = planned - self._round_trip / 2 - HANDSHAKE * in_step
        elif self._has_traffic:
            latest = planned + _TOLERATED_DELAY
        else:
            return now + self._round_trip / 2
        if now <= latest:
            return planned
        for request in self.requests:
            request.tries.allowance = min(_SPARE * (now - self._began), _LONGEST_ALLOWANCE)
            request.tries.may_branch &= request.tries.allowance < _SHORT_LIMIT
        return None

    def _state(self, robot: int) -> Array:
        problem, prediction = self._station.problem, self._prediction
        if (status := self._station.monitor.statuses.get(robot)) is None:
            yaw = np.nan_to_num(problem.start_yaw[robot])
            return at_rest(problem, robot, np.append(problem.start[robot], yaw))
        if (held := prediction.routes.get(robot)) is None:
            return at_rest(problem, robot, status.state[:4])
        phase = float(prediction.phase(robot, self._lead))
        if self.branch is None or phase >= held.route.end:
            return at_rest(problem, robot, held.route.at(phase))
        return np.array([held.route.at(phase, order) for order in range(3)])

    def _report(self, activity: str) -> bool:
        for request in self.requests:
            request.activity = activity
        return not self.is_dropped

    def _solve(self, situation: Situation, query: Query, limit: float) -> Proposal:
        began = working_time()
        proposal = propose(situation, query, Budget(limit, self._report))
        for request in self.requests:
            request.planning_time = working_time() - began
        return proposal
