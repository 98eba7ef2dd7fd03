"""The ground station's period: take the statuses in, serve the requests, and transmit."""

from __future__ import annotations

import logging
from concurrent.futures import Executor

from ...model.errors import PlannerError
from ...model.lidar import Lidar
from ...model.problem import Problem
from ..protocol import TIMEOUT, Fault, Status, is_jump
from ..snapshot import above_floor
from .offer import call_off_obstacles
from .request import Flight, Request
from .request_queue import ROLL_CALL, RequestQueue
from .show import Show
from .station import Radio, Station
from .task_states import TaskEvent

_log = logging.getLogger(__name__)


class Dispatcher(Station):
    """Call `hear` with each status, and `tick` every period. Planning runs on the `worker`."""

    def __init__(
        self,
        problem: Problem,
        radio: Radio,
        worker: Executor,
        backend: str = "auto",
        timeout: float = TIMEOUT,
        lidar: Lidar | None = None,
        voxel_size: float | None = None,
    ) -> None:
        super().__init__(problem.as_first_known(), radio, timeout)
        if (sensing_range := problem.scenario.sensing_range) is not None:
            from .exploration import Exploration  # it loads more compiled code

            lidar = lidar or Lidar(sensing_range)
            self.exploration = Exploration(self, radio.send_tube, worker, lidar, voxel_size)
        self.requests = RequestQueue(self, worker, backend)
        self.show = Show(self, self.submit)
        self._first_tick: float | None = None

    @property
    def flight(self) -> Flight | None:
        return self.requests.flight

    def hear(self, status: Status) -> None:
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

    def pause(self) -> None:
        """Halt every robot, and drop all requests. The goals are kept."""
        self.signals.halt()
        self.show.pause()
        call_off_obstacles(self)
        self.requests.refuse_all("the fleet was stopped")
        self.tasks.on(TaskEvent.PAUSE, range(len(self.problem)))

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
        for before, status in news:
            self._take_in(before, status)
        self._learn_epoch(now - self._first_tick)
        tasks = self.tasks
        for i in self.monitor.troubles.keys() & tasks.asked:
            if self.monitor.troubles[i] is Fault.NOT_IN_CONTROL:
                tasks[i].on(TaskEvent.SUSPEND)
        self.tracker.update(tasks.removed, tasks.landing)
        self.requests.serve(now - self._first_tick)
        self.show.tick()
        if self.exploration is not None:
            self.exploration.tick()
        self._transmit()

    def _take_in(self, before: Status | None, status: Status) -> None:
        i = status.robot
        if before is None and status.has_flown:  # this planner has been restarted
            self.tasks.goals[i] = above_floor(self.problem, i, status.destination)
            self.tasks.waypoints.assign(i, ())  # it cannot know which have been met
            self.show.end()
        elif before is not None and _has_restarted(before, status):
            self.signals.recall([i])
            if not self.tasks[i].is_landing:
                self.tasks[i].on(TaskEvent.SUSPEND)
        self.tasks.waypoints.hear(status)
        if self.signals.is_new_halt(status):
            self.pause()

    def _learn_epoch(self, uptime: float) -> None:
        monitor = self.monitor
        if not self.obstacle_clock.settled and (
            len(monitor.statuses) == len(self.problem) or uptime > ROLL_CALL
        ):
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
        for i, beacon in self.signals.beacons(left_alone):
            self.radio.send_beacon(i, beacon)


def _has_restarted(before: Status, status: Status) -> bool:
    return status.route_id < before.route_id or (before.has_flown and not status.has_flown)
