"""Which robots a request plans for: as few as will do."""

from __future__ import annotations

from collections.abc import Collection, Mapping

import numpy as np

from ...model.limits import Z
from ...model.problem import TOUCH
from ...runtime.arrays import Array
from ...runtime.errors import InfeasibleError, InputError
from ..protocol import Fault
from ..right_of_way.conflicts import Spacing
from ..right_of_way.route import rest_of
from ..right_of_way.timetable import Place
from .fleet_state import FleetState
from .recovery import Recovery
from .request import Request, RequestKind, Scope
from .task_states import Absence, TaskState

_SUSPENDED = "it waits for resume"
_IN_THE_WAY = 3.0  # times the distance to keep, from the straight way of a robot with a new goal

Goals = dict[int, Array | None]  # None for the goal that a robot has


class Selection:
    def __init__(self, fleet: FleetState, recovery: Recovery) -> None:
        self._problem, self._monitor, self._tracker = fleet.problem, fleet.monitor, fleet.tracker
        self._tasks, self._signals, self._recovery = fleet.tasks, fleet.signals, recovery

    def why_not(self, request: Request, robot: int) -> str:
        """Why a robot cannot take part in a request; empty if it can."""
        trouble = self._monitor.troubles.get(robot)
        is_brought_back = trouble is Fault.LANDING and request.robots is not None
        is_forgiven = request.retries and (trouble is Fault.STALLED or is_brought_back)
        if trouble and not is_forgiven and not (request.dry_run and trouble is Fault.NEVER_HEARD):
            return self._monitor.trouble_in_words(robot)
        absence = self._tasks.absence(robot)
        names_robots = bool(request.goals) and not request.has_scenario_goals
        if robot in (request.robots or ()) or (
            names_robots and robot in request.goals and absence is not Absence.REMOVED
        ):
            return ""
        is_suspended = self._tasks[robot].state is TaskState.SUSPENDED
        is_bound = is_suspended and (names_robots or request.kind is RequestKind.NEXT_LEG)
        return str(absence or (_SUSPENDED if is_bound else ""))

    def concerned(self, request: Request) -> Collection[int]:
        return range(len(self._problem)) if request.robots is None else request.robots

    def wanted(self, request: Request) -> Goals:
        """Those who must have new routes. It notes those who cannot."""
        reasons = {i: self.why_not(request, i) for i in self.concerned(request)}
        reasons = {i: why for i, why in reasons.items() if i not in request.taken_up}
        request.left_out = {i: why for i, why in reasons.items() if why}
        able, tasks = [i for i, why in reasons.items() if not why], self._tasks
        named = request.goals.keys() or reasons.keys()
        if not request.taken_up and named and named <= request.left_out.keys():
            who = self._monitor.described({i: request.left_out[i] for i in named})
            raise InputError(f"cannot move {who}" if request.goals else f"no robot can fly: {who}")
        if request.robots is None:  # those whom nobody has asked yet go on to their goals
            immobile = self._recovery.immobile() - self._monitor.troubles.keys()
            is_fresh_start = not (request.goals or request.taken_up) and all(map(self.stands, able))
            able = [
                i
                for i in able
                if i in request.goals
                or (is_fresh_start and (i not in immobile or immobile.issuperset(able)))
                or ((not tasks[i].is_asked or not request.goals) and self._is_astray(i))
            ]
        return {i: request.goals.get(i) for i in able}

    def stands(self, robot: int) -> bool:
        held = self._tracker.timetable.held.get(robot)
        is_placed = isinstance(held, Place) and robot not in self._tracker.unknown
        return is_placed and (
            robot not in self._monitor.statuses or self._monitor.is_at_rest(robot)
        )

    def mobile(self, request: Request) -> set[int]:
        """Those that may be moved to make way."""
        robots = set(range(len(self._problem))) - self._recovery.immobile()
        if request.robots is None:
            return {i for i in robots if not self.why_not(request, i)}
        return robots & (self._tasks.asked - self._signals.halted)

    def group(self, request: Request, wanted: Goals, scope: Scope) -> Goals:
        mobile = self.mobile(request) - wanted.keys()
        if scope < Scope.EVERYBODY:
            mobile = {j for j in mobile if scope and self._is_in_the_way(j, wanted)}
        mobile |= self._tracker.unknown - self._monitor.troubles.keys()
        return dict.fromkeys(mobile) | wanted

    def refuse_cramped_goals(self, goals: Mapping[int, Array]) -> None:
        """A goal stays with the robot that had it first, and has the margin that drivers need."""
        problem, monitor, tasks = self._problem, self._monitor, self._tasks
        others = monitor.statuses.keys() - monitor.troubles.keys() - tasks.out_of_service.keys()
        places = {j: tasks.trip(j, monitor.statuses[j].destination).place for j in sorted(others)}
        places |= goals
        rows, ends = np.array(list(places), int), np.reshape(list(places.values()), (-1, 3))
        spare = np.zeros(len(problem))
        spare[list(monitor.statuses)] = [each.least_margin for each in monitor.statuses.values()]
        reach, note = problem.radius + spare, " with the margin that its driver needs"
        for i, goal in goals.items():
            offsets = ends - goal
            offsets[:, Z] /= np.maximum(problem.downwash[rows], problem.downwash[i])
            overlaps = (reach[i] + reach[rows] - np.linalg.norm(offsets, axis=1)) * (rows != i)
            if (overlap := overlaps.max()) > TOUCH:
                j = int(rows[overlaps.argmax()])
                raise InfeasibleError(
                    f"the goals of {problem.names[i]} and {problem.names[j]} overlap by "
                    f"{overlap:.4g} m{note * bool(spare[i] + spare[j])}"
                )
            room = problem.world.nearest(goal[None], 2 * reach[i]).distance[0] - problem.radius[i]
            if 0 <= room < spare[i] - TOUCH:  # the planner names an obstacle that it overlaps
                raise InfeasibleError(
                    f"the goal of {problem.names[i]} is {room:.3g} m from an obstacle, and its "
                    f"driver needs a margin of {spare[i]:g} m"
                )

    def _is_astray(self, robot: int) -> bool:
        return robot not in self._monitor.statuses or self._recovery.is_astray(robot)

    def _is_in_the_way(self, other: int, wanted: Goals) -> bool:
        statuses, held = self._monitor.statuses, self._tracker.timetable.held.get(other)
        if held is None:
            return False
        points = (
            held.points
            if isinstance(held, Place)
            else rest_of(held.track, statuses[other].cleared)[:, :3]
        )
        for i, goal in wanted.items():
            start = statuses[i].state[:3] if i in statuses else self._problem.start[i]
            way = self._tasks.trip(i, start, goal).place - start
            shares = ((points - start) @ way / (way @ way + 1e-30)).clip(0, 1)
            spacing = Spacing.of(self._problem, i, other)
            offsets = (points - start - shares[:, None] * way) * [1, 1, spacing.squash]
            if np.linalg.norm(offsets, axis=1).min() < _IN_THE_WAY * spacing.with_margins:
                return True
        return False
