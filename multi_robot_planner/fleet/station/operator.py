"""The operator's commands, as requests to the dispatcher, and the words of their answers."""

from __future__ import annotations

import numpy as np

from ...runtime.errors import InputError, listed
from ..protocol import Fault
from ..references import is_marks
from .dispatcher import Dispatcher
from .request import Request, RequestKind
from .task_states import Absence


class Operator:
    """Heights are above the floor."""

    def __init__(
        self, dispatcher: Dispatcher, takeoff_height: float = 1.0, land_height: float = 0.0
    ) -> None:
        self._dispatcher, self._problem = dispatcher, dispatcher.problem
        self._tasks = dispatcher.tasks
        self._takeoff_height, self._land_height = takeoff_height, land_height
        self._drones = np.flatnonzero(~self._problem.planar).tolist()

    def pause(self) -> Request:
        """It is answered once every robot that may be moving is heard to have halted."""
        monitor, offered = self._dispatcher.monitor, self._dispatcher.tracker.timetable.offered
        moving = {i for i, each in monitor.statuses.items() if not each.finished or each.ready_id}
        self._dispatcher.pause()
        robots = frozenset(moving | offered.keys()) - self._tasks.removed
        return self._dispatcher.requests.await_halt(Request(kind=RequestKind.HALT, robots=robots))

    def stop(self) -> Request:
        """As `pause`, but each robot's goal becomes wherever it comes to rest."""
        request = self.pause()
        self._dispatcher.show.end()
        if shift := self._dispatcher.shift:
            shift.cancel(shift.board.open.values())
        for i in range(len(self._problem)):
            self._tasks.drop(i)
        return request

    def resume(self) -> Request:
        request = self._dispatcher.submit(Request(kind=RequestKind.RESUME))
        self._dispatcher.go_to_work_after(request)
        return request

    def start(self) -> Request:
        """The scenario's mission, from its beginning. Jobs go on from where they are."""
        if self._problem.scenario.jobs:
            return self.resume()
        problem, request = self._problem, Request(kind=RequestKind.START)
        self._dispatcher.show.rewind()
        if not problem.formations:
            request.goals = dict(enumerate(problem.goal.copy()))
            request.via = dict(enumerate(self._tasks.waypoints.mission))
        return self._dispatcher.submit(request)

    def takeoff(self) -> Request:
        self._dispatcher.show.end()
        drones = frozenset(
            i for i in self._drones if self._tasks.absence(i) in (None, Absence.MISSED_TAKE_OFF)
        )
        goals = dict.fromkeys(drones, self._tasks.at_height(self._takeoff_height))
        return self._dispatcher.submit(Request(goals, RequestKind.TAKE_OFF, drones))

    def land(self) -> Request:
        self.stop()
        return self._land(self._drones)

    def land_robot(self, robot: int, why: Absence = Absence.LANDED) -> Request:
        """A robot on the ground stops. Either way it stays so until it is restored."""
        dispatcher, goal = self._dispatcher, self._tasks.goals[robot]
        if robot in dispatcher.monitor.statuses:
            goal = self._tasks.trip(robot, dispatcher.monitor.statuses[robot].state[:3]).place
        dispatcher.requests.withdraw_goals(robot, why)
        self._tasks.take_out(robot, why, goal)
        dispatcher.signals.recall([robot])
        return self._land([robot] if robot in self._drones else [])

    def remove_robot(self, robot: int) -> Request:
        """As `land_robot`. Besides, it is no obstacle while it cannot say where it is."""
        return self.land_robot(robot, Absence.REMOVED)

    def restore_robot(self, robot: int) -> Request:
        """It goes on to the waypoints and the goal that it had."""
        dispatcher, tasks = self._dispatcher, self._tasks
        out = tasks.out_of_service.get(robot)
        goal = out.goal if out else tasks.goals[robot]
        request = Request({robot: goal.copy()}, RequestKind.RESTORE, frozenset([robot]))
        request.via[robot] = out.via if out else tasks.waypoints.left(robot)
        if why := dispatcher.selection.why_not(request, robot):
            raise InputError(f"cannot restore {dispatcher.monitor.described({robot: why})}")
        return dispatcher.submit(request)

    def _land(self, drones: list[int]) -> Request:
        """The task stands whatever comes of the request, so the fleet keeps trying."""
        dispatcher = self._dispatcher
        for i in drones:
            self._tasks.land(i, self._land_height, dispatcher.monitor.now)
        dispatcher.signals.release(drones, dispatcher.monitor.now)
        dispatcher.recovery.forget_failures(drones)
        return dispatcher.submit(Request(kind=RequestKind.LAND, robots=frozenset(drones)))

    def mission_left(self) -> str:
        """In words; empty if no waypoint, reference, formation or job is ahead."""
        left = [self._tasks.waypoints.left(i) for i in range(len(self._problem))]
        counts = {
            "waypoints": sum(len(via) for via in left if not is_marks(via)),
            "references": sum(map(is_marks, left)),
        }
        counts["jobs"] = len(shift.board.open) if (shift := self._dispatcher.shift) else 0
        words = ", ".join(f"{what}: {count}" for what, count in counts.items() if count)
        return self._dispatcher.show.place or words

    def answer(self, request: Request) -> tuple[bool, str]:
        """For a request that is done: whether it is being carried out, and what there is to say."""
        monitor, names, parts = self._dispatcher.monitor, self._problem.names, []
        landing = self._tasks.landing
        if request.kind is RequestKind.HALT:
            return not request.error, request.error or "the fleet is stopping"
        if request.error and not (request.lands and landing.issuperset(request.robots or ())):
            return False, request.error
        if request.error and request.left_out.keys() != request.robots:
            parts.append(f"they land one by one, since there is no plan for all: {request.error}")
        elif request.flight is not None and (request.taken_up or request.dry_run):
            plan = request.flight.plan
            assert plan.certificate is not None
            parts.append(
                f"{request.flight.duration:.2f} s by {plan.method}; {plan.certificate.verdict}"
            )
            if any(self._tasks[i].stage_method for i in request.taken_up):
                parts.append("any further stages are planned on the way")
        alone = {
            i: why
            for i, why in request.left_out.items()
            if request.lands and monitor.troubles.get(i) is not Fault.NOT_IN_CONTROL
        }
        if alone:
            told = "told to come straight down, which they do if they can hear"
            parts.append(f"{told}: {monitor.described(alone)}")
        if left_out := {i: why for i, why in request.left_out.items() if i not in alone}:
            parts.append(f"left out: {monitor.described(left_out)}")
        if diverted := listed(
            [names[i] for i in sorted(request.taken_up) if self._tasks[i].is_diverted]
        ):
            parts.append(f"waiting near their goals, which other robots block: {diverted}")
        return True, "; ".join(parts) or "no robot needs a new route"
