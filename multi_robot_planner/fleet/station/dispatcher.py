"""The ground station's period: take the statuses in, serve the requests, and transmit."""

from __future__ import annotations

import logging
from collections.abc import Iterable
from concurrent.futures import Executor
from typing import TYPE_CHECKING

import numpy as np

from ...model.lidar import Lidar
from ...model.problem import Problem
from ...model.scenario import explores, watches
from ...runtime.errors import InputError, PlannerError
from ..digests import Digests
from ..protocol import Fault, Status, TaskRecord, is_jump
from ..right_of_way.route import rest_of
from ..right_of_way.timetable import Reservation
from ..snapshot import above_floor
from .fleet_state import StationSettings
from .offer import call_off_obstacles
from .request import Flight, Request
from .request_queue import ROLL_CALL, RequestQueue
from .show import Show
from .station import Radio, Station
from .task_states import TaskEvent, TaskState

if TYPE_CHECKING:
    from .jobs.shift import Shift

_log = logging.getLogger(__name__)


class Dispatcher(Station):
    """Call `hear` with each status, and `tick` every period. Planning runs on the `worker`."""

    def __init__(
        self,
        problem: Problem,
        radio: Radio,
        worker: Executor,
        settings: StationSettings | None = None,
        lidar: Lidar | None = None,
        voxel_size: float | None = None,
    ) -> None:
        settings = settings or StationSettings()
        super().__init__(problem.as_first_known(), radio, settings)
        if watches(problem.scenario) and settings.in_step:
            raise InputError("in_step cannot be combined with unknown: robots could not wait")
        if (sensing_range := problem.scenario.sensing_range) and explores(problem.scenario):
            from .exploration import Exploration  # it loads more compiled code

            lidar = lidar or Lidar(sensing_range)
            self.exploration = Exploration(self, radio.send_tube, worker, lidar, voxel_size)
        self.requests = RequestQueue(self, worker, settings.backend)
        self._mission = Digests(problem).mission()
        self.show = Show(self, self.submit)
        self._first_tick: float | None = None
        self._worker, self.has_heard_fleet, self._shift_number = worker, False, 0
        self._work_after: Request | None = None
        self._heeded = self.changes.problem
        self.shift: Shift | None = None  # once there is a job
        if problem.scenario.jobs:
            from .jobs.shift import refuse_impossible_jobs  # it loads more compiled code

            refuse_impossible_jobs(self)

    @property
    def flight(self) -> Flight | None:
        return self.requests.flight

    def hear(self, status: Status) -> None:
        self.interlocks.hear(status)
        self.monitor.hear(status)

    def submit(self, request: Request) -> Request:
        """One for the whole fleet, with no goals, goes on with any show."""
        try:
            if request.robots is None and not request.goals:
                self.show.direct(request)
        except PlannerError as error:
            _log.warning("The show waits before %s: %s", self.show.place, error)
            request.finish(str(error))
            return request
        return self.requests.submit(request)

    def at_work(self) -> Shift:
        """The shift that the robots are in, or else a new one."""
        if self.shift is None:
            from .jobs.shift import Shift

            assert self.has_heard_fleet, "a robot may yet tell of an earlier shift"
            if self.exploration is not None:
                raise InputError("jobs need a map, so a scenario with sensing_range needs unknown")
            number = self._shift_number or self.monitor.next_id()
            self.shift, self._shift_number = (
                Shift(self, self.requests, self._worker, number),
                number,
            )
        return self.shift

    def close(self, name: str, corner: Iterable[float], opposite: Iterable[float]) -> None:
        if self.exploration is not None or self.monitor.in_step:
            raise InputError("an area can be closed only to a fleet with a map and right of way")
        self.changes.close(name, corner, opposite)

    def go_to_work_after(self, request: Request) -> None:
        self._work_after = request

    def pause(self) -> None:
        """Halt every robot, and drop all requests. The goals are kept."""
        self.signals.halt()
        self._pause_missions()
        self.requests.refuse_all("the fleet was stopped")
        self.tasks.on(TaskEvent.PAUSE, range(len(self.problem)))

    def _pause_missions(self) -> None:
        self.show.pause()
        call_off_obstacles(self)
        self._work_after = None
        if self.shift is not None:
            self.shift.set_running(False)

    def _work(self) -> None:
        """It begins, or is resumed, once an operator's request has cleared the halts."""
        if self.has_heard_fleet and (self.problem.scenario.jobs or self._shift_number):
            shift, request = self.at_work(), self._work_after
            if request is not None and request.done:
                shift.set_running(shift.runs or not request.error)
                self._work_after = None
            shift.tick()

    def tick(self, now: float, waited: float = 0.0) -> None:
        """`waited` is the real time since the last tick, so that being busy is no clock jump."""
        step = now - self.monitor.now
        jump = step if self._first_tick is not None and is_jump(step, waited) else 0.0
        if self._first_tick is None:
            self.requests.jumped(step)  # for those that came before the clock was known
        self._first_tick = now if self._first_tick is None else self._first_tick + jump
        news = self.monitor.tick(now, jump)
        if jump:
            self.obstacle_clock.jumped(jump)
            self.signals.jumped()
            self.requests.jumped(jump)
            if self.shift is not None:
                self.shift.jumped(jump)
        for before, status in news:
            self._take_in(before, status)
        self.has_heard_fleet = has_heard_fleet = (
            len(self.monitor.statuses) == len(self.problem) or now - self._first_tick > ROLL_CALL
        )
        if has_heard_fleet and not self.obstacle_clock.settled:
            self._learn_epoch()
        tasks = self.tasks
        if self.interlocks.trips(tasks.removed):
            self._stop_all_but_landings(self.interlocks.reason)
        for i in self.monitor.troubles.keys() & tasks.asked:
            if self.monitor.troubles[i] is Fault.NOT_IN_CONTROL:
                tasks[i].on(TaskEvent.SUSPEND)
        self.tracker.update(tasks.removed, tasks.landing)
        self._heed_changes()
        self.requests.serve(now - self._first_tick)
        self.show.tick(has_heard_fleet)
        self._work()
        if self.exploration is not None:
            self.exploration.tick()
        self._transmit()

    def _heed_changes(self) -> None:
        """A robot whose route is blocked stops, and is routed afresh as soon as there is a way."""
        changes, statuses = self.changes, self.monitor.statuses
        is_due = changes.review(self.monitor.now)
        if has_changed := changes.problem is not self._heeded:
            self._heeded = changes.problem
            self.recovery.try_again()
        for i, held in self.tracker.timetable.held.items() if is_due else ():
            if isinstance(held, Reservation) and not self.signals.is_recalled(i, held.id):
                places = rest_of(held.track, statuses[i].phase)[:, :3]
                self.signals.recall([i] * changes.blocks(i, places))
        if has_changed and changes.areas:  # a plan that is flown by the clock is not held
            routed = {i for i, it in statuses.items() if it.plan_id in (0, it.route_id)}
            self.signals.recall(i for i in statuses.keys() - routed if not statuses[i].finished)

    def _stop_all_but_landings(self, why: str) -> None:
        _log.warning("Nothing may set off: %s", why)
        others = set(range(len(self.problem))) - self.tasks.landing
        self.requests.refuse_all(f"nothing may set off: {why}", but_landings=True)
        self.signals.recall(others)
        self._pause_missions()
        self.tasks.on(TaskEvent.SUSPEND, others & self.tasks.asked)

    def _take_in(self, before: Status | None, status: Status) -> None:
        i = status.robot
        if before is None:
            self._inherit(status)
        elif _has_restarted(before, status):
            self.signals.recall([i])
            if not self.tasks[i].is_landing:
                self.tasks[i].on(TaskEvent.SUSPEND)
        self.tasks.waypoints.hear(status)
        stamp, is_latched = status.halt_stamp, self.signals.is_new_halt(status)
        is_published = stamp and (before is None or stamp != before.halt_stamp)
        if (is_published and self.signals.known_halts.is_new(stamp) and before) or is_latched:
            self.pause()
        if status.fault_kind is Fault.OFF_PATH and (before is None or before.fault != status.fault):
            _log.warning("%s is %s", self.problem.names[i], status.fault)

    def _inherit(self, status: Status) -> None:
        """From any planner before this one. What the operator has asked for since then stands."""
        i, tasks = status.robot, self.tasks
        if status.task.mission == self._mission and self.shift is None:
            self._shift_number = max(self._shift_number, status.task.shift)
        if (
            tasks[i].state is not TaskState.IDLE
            or tasks.absence(i)
            or (np.isnan(tasks.goals[i, 0]) and not self.problem.scenario.jobs)
        ):
            return
        if status.task.mission == self._mission:
            tasks.inherit(i, status.task, self.monitor.now)
            if i in self.signals.halted:
                tasks[i].on(TaskEvent.PAUSE)
            self.show.inherit(status.task)
        elif status.has_flown:
            tasks.goals[i] = above_floor(self.problem, i, status.destination)
            tasks.waypoints.assign(i, ())  # they may be of another mission
            self.show.end()

    def _learn_epoch(self) -> None:
        monitor = self.monitor
        self.obstacle_clock.settle(
            monitor.now,
            [i for i, status in monitor.statuses.items() if status.has_flown],
            [i for i in monitor.statuses if monitor.silence(i) <= monitor.timeout],
        )

    def _transmit(self) -> None:
        monitor, tasks, timetable = self.monitor, self.tasks, self.tracker.timetable
        for i in sorted(timetable.outdated):
            self.radio.send_rules(i, timetable.rules_for(i, monitor.next_id(), monitor.reports))
        timetable.outdated.clear()
        for i in tasks.landing:
            if self.recovery.must_land_alone(i):
                self.signals.land_alone(i)
        left_alone = {
            i
            for i in tasks.removed & monitor.statuses.keys()
            if self.problem.planar[i] or tasks.is_down(self.problem, i, monitor.statuses[i].state)
        }
        records = list(map(self._record, range(len(self.problem))))
        near = self._robots_near() if watches(self.problem.scenario) else {}
        for i, beacon in self.signals.beacons(records, left_alone, self._idle()):
            self.radio.send_beacon(i, beacon._replace(robots_near=near[i]) if i in near else beacon)

    def _robots_near(self) -> dict[int, tuple[float, ...]]:
        """So that each can tell them from people. One that is silent may be anywhere."""
        monitor, reach = self.monitor, self.problem.scenario.sensing_range or 0.0
        heard = {
            i: it for i, it in monitor.statuses.items() if monitor.silence(i) < monitor.timeout
        }
        states = np.reshape([each.state for each in heard.values()], (-1, 7))
        ages = monitor.now - np.array([each.fleet_time for each in heard.values()])
        places = states[:, :3] + ages[:, None] * states[:, 4:]
        rows = np.column_stack([places, states[:, 4:], self.problem.radius[list(heard)]])
        is_near = np.linalg.norm(places[:, None] - places, axis=2) < reach + 2 * rows[:, -1]
        np.fill_diagonal(is_near, False)
        return {i: tuple(rows[own].ravel().tolist()) for i, own in zip(heard, is_near, strict=True)}

    def _record(self, robot: int) -> TaskRecord:
        """A robot keeps its last one until it has been heard with it."""
        if robot not in self.monitor.statuses:
            return TaskRecord()
        leg, runs = -1 if self.show.leg is None else self.show.leg, self.show.runs
        record = self.tasks.record(robot)._replace(shift=self._shift_number)
        return record._replace(mission=self._mission, leg=leg, show_runs=runs)

    def _idle(self) -> set[int]:
        """Those who stand, and on whose every status nobody relies."""
        timetable, monitor = self.tracker.timetable, self.monitor
        if self.tracker.unknown or self.exploration is not None:
            return set()
        witnesses = {j for i in monitor.statuses for j in timetable.witnesses(i)}
        return (
            set(filter(self.selection.stands, monitor.statuses))
            - witnesses
            - set(timetable.offered)
        )


def _has_restarted(before: Status, status: Status) -> bool:
    return status.route_id < before.route_id or (before.has_flown and not status.has_flown)
