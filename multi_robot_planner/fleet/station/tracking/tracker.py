"""Keeps the timetable true to what the robots say, or no longer say."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping

import numpy as np

from ....control.progress import phase_to_stop
from ....model.problem import Problem
from ....runtime.arrays import Array
from ...protocol import GIVE_UP, Fault, Status
from ...right_of_way.prediction import Position, Prediction, predict
from ...right_of_way.route import rest_of
from ...right_of_way.run_off import Braking
from ...right_of_way.timetable import Place, Reservation, Timetable
from .monitor import Monitor
from .reachable_set import off_route, on_route, straight_on, thinned

_STRAY_MARGINS, _STRAY_RADII = 2.0, 0.5  # the larger is how far a robot may be from its place
_UNSEEN_STRAY = 0.3  # radii that dead reckoning may be out by
_LAST_WORD = 0.1  # s for which a robot that says it is stopping may yet keep its speed
_NOTICE_OF_LANDING = 0.7  # of its land_after, from which the space below a lost drone is cleared
_NEWS_EVERY = 0.25  # s, for a robot that waits for one whom it cannot hear


class Tracker:
    def __init__(self, problem: Problem, monitor: Monitor) -> None:
        self._problem, self._monitor = problem, monitor
        self._stray = np.maximum(_STRAY_MARGINS * problem.margin, _STRAY_RADII * problem.radius)
        self.timetable = Timetable(problem)
        self.unknown: set[int] = set()  # moving on a plan that is not in the timetable
        self._told_at = np.full(len(problem), -math.inf)

    def update(self, removed: Collection[int], landing: Collection[int]) -> None:
        """Robots that are `landing` come straight down if they cannot be planned for."""
        monitor = self._monitor
        for i in range(len(self._problem)):
            status, held = monitor.statuses.get(i), self.timetable.held.get(i)
            if i in removed and i in monitor.troubles:
                self.timetable.forget(i)
                self.unknown.discard(i)
            elif status is None:
                if held is None:
                    self._put(
                        i,
                        Place(monitor.next_id(), 0, self._problem.start[i : i + 1], is_guess=True),
                    )
            else:
                self._follow(status, i in landing and i in monitor.troubles)

    def _follow(self, status: Status, comes_down: bool) -> None:
        i, timetable, monitor = status.robot, self.timetable, self._monitor
        self._settle_offer(status)
        held, is_lost, fault = timetable.held.get(i), self._is_lost(status), status.fault_kind
        comes_down |= fault is Fault.LANDING or (
            status.lands_alone and (is_lost or fault is Fault.SHUT_DOWN)
        )
        comes_down |= is_lost and 0 < _NOTICE_OF_LANDING * status.land_after < monitor.silence(i)
        comes_down &= not self._problem.planar[i]
        if is_lost or fault in (Fault.NO_ODOMETRY, Fault.OFF_PATH, Fault.SHUT_DOWN):
            if not (isinstance(held, Place) and held.is_guess and held.route_id >= status.route_id):
                self._guess(status, is_lost, comes_down)
            elif comes_down and not held.is_column:
                self._put(i, held._replace(id=monitor.next_id(), is_column=True))
        elif monitor.silence(i) > monitor.timeout:
            return
        elif i in timetable.offered:
            if monitor.now > timetable.offered[i].start_time + _NEWS_EVERY:
                self._send_news(i)
        elif (
            isinstance(held, Reservation)
            and held.id == status.route_id
            and not self._is_elsewhere(status)
        ):
            if status.cleared > held.route.end and status.plan_id:
                timetable.held[i] = Place(held.id, held.id, held.track[-1:, :3])
            elif monitor.is_at_rest(i) and not status.has_plan:
                self._stand(i, status.route_id, status.state[None, :3], comes_down)
            elif status.wants_news:
                self._send_news(i)
        elif not status.finished and not comes_down:
            self.unknown.add(i)
        elif (monitor.is_at_rest(i) or comes_down) and not self._is_in_place(status, comes_down):
            self._stand(i, status.route_id, status.state[None, :3], comes_down)

    def _send_news(self, robot: int) -> None:
        if abs(self._monitor.now - self._told_at[robot]) > _NEWS_EVERY:
            self._told_at[robot] = self._monitor.now
            self.timetable.outdated.add(robot)

    @staticmethod
    def _is_elsewhere(status: Status) -> bool:
        """Whether it has gone from its route to a plan without right of way."""
        return status.plan_id not in (0, status.route_id) and status.ready_id != status.route_id

    def _is_in_place(self, status: Status, comes_down: bool) -> bool:
        i = status.robot
        held = self.timetable.held.get(i)
        if not isinstance(held, Place) or held.is_guess or i in self.unknown:
            return False
        axes = 2 if comes_down else 3
        stray = math.dist(held.points[0, :axes].tolist(), status.state[:axes].tolist())
        is_same = held.route_id == status.route_id and held.is_column == comes_down
        return is_same and stray < self._stray[i]

    def _settle_offer(self, status: Status) -> None:
        if (offered := self.timetable.offered.get(status.robot)) is None:
            return
        lapses = offered.start_time + GIVE_UP * self._monitor.timeout
        is_past = offered.branch is not None and status.phase > offered.branch
        if status.route_id == offered.id:
            self.timetable.confirm(status.robot)
            self.unknown.discard(status.robot)
        elif status.declined_id >= offered.id or status.fleet_time > lapses or is_past:
            self.timetable.withdraw(status.robot)

    def _is_lost(self, status: Status) -> bool:
        """Whether it has been silent or deaf for so long that it gives its route up, if it can."""
        monitor, i = self._monitor, status.robot
        if (overdue := monitor.silence(i) - GIVE_UP * monitor.timeout) > 0:
            return overdue > monitor.timeout or self._is_held_back(i)
        if not self._waits_deaf(status):
            return False
        held = self.timetable.held.get(i)
        if isinstance(held, Place):
            return held.is_guess and held.route_id == status.route_id
        return held is not None and held.id == status.route_id and self._is_held_back(i)

    def _waits_deaf(self, status: Status) -> bool:
        """It keeps its route while it hears nobody, and drops it as soon as it hears anybody."""
        is_deaf = (GIVE_UP + 1) * self._monitor.timeout < status.echo_age < math.inf
        return is_deaf and status.has_plan and not (status.finished or status.pace or status.fault)

    def _is_held_back(self, robot: int) -> bool:
        """Whether no witness can have let it go on without the planner, before it gave up."""
        monitor, witnesses = self._monitor, self.timetable.witnesses(robot)
        own, statuses = monitor.statuses[robot], [monitor.statuses[j] for j in witnesses]
        since = monitor.heard_at[robot] - (own.echo_age if self._waits_deaf(own) else 0.0)
        return bool(witnesses) and all(
            each.fleet_time >= since + GIVE_UP * monitor.timeout
            and each.orphaned_at + each.clock_offset < since - monitor.timeout
            for each in statuses
        )

    def _guess(self, status: Status, is_lost: bool, comes_down: bool) -> None:
        i, problem = status.robot, self._problem
        radius, held = float(problem.radius[i]), self.timetable.held.get(i)
        hold = 0.0 if status.fault else status.driver_timeout  # with a fault, it has commanded zero
        accel = status.accel_within(float(problem.max_accel[i]))
        braking = Braking(hold + _LAST_WORD, status.response_time, accel, 1.0)
        points = [straight_on(status.state[:3], status.state[4:], braking, radius)]
        # A controller that has been restarted without odometry knows less than is known here.
        if isinstance(held, Reservation) and status.route_id < held.id:
            points = [on_route(held, self._monitor.reports.cleared(i), math.inf, radius)]
        elif isinstance(held, Place) and status.route_id < held.route_id:
            points = [held.points]
        elif is_lost and not status.fault:
            reach = status.reach if self._is_held_back(i) else math.inf
            if isinstance(held, Reservation) and i not in self.unknown:
                points.append(on_route(held, status.cleared, reach, radius))
            elif not status.finished:
                points.append(off_route(status, braking, radius))
            if offered := self.timetable.offered.get(i):
                reach -= status.phase if offered.branch is None else offered.branch
                points.append(on_route(offered, 0.0, reach, radius))
        places, spread = thinned(np.vstack(points), radius)
        spread += _UNSEEN_STRAY * radius * (status.fault_kind is Fault.NO_ODOMETRY)
        self._put(
            i, Place(self._monitor.next_id(), status.route_id, places, spread, comes_down, True)
        )

    def _stand(self, robot: int, route_id: int, points: Array, comes_down: bool = False) -> None:
        self._put(robot, Place(self._monitor.next_id(), route_id, points.copy(), 0.0, comes_down))

    def _put(self, robot: int, place: Place) -> None:
        remaining = {
            i: rest_of(held.track, self._monitor.statuses[i].cleared)
            for i, held in self.timetable.held.items()
            if isinstance(held, Reservation)
        }
        self.timetable.stand(robot, place, remaining)
        self.unknown.discard(robot)

    def positions(self) -> dict[int, Position]:
        """Of those on routes, moved on to now."""
        monitor, found = self._monitor, {}
        for i, held in self.timetable.held.items():
            if isinstance(held, Reservation) and i not in self.unknown:
                status = monitor.statuses[i]
                age = min(max(monitor.now - status.fleet_time, 0.0), monitor.timeout)
                phase = min(status.phase + status.pace * age, held.route.end)
                delay = (held.start_time - monitor.now) * (held.branch is None and not status.phase)
                stop = phase + phase_to_stop(status.pace, held.braking.pace_change)
                found[i] = Position(
                    phase,
                    status.cleared,
                    status.pace,
                    max(delay, 0.0),
                    math.inf if status.has_plan else stop,
                )
        return found

    def _trusted_from(self) -> int:
        """The revisions that robots have not yet had their time to take up."""
        return round((self._monitor.now - GIVE_UP * self._monitor.timeout) * 1e6)

    def predict(self, leaving: Mapping[int, float] | None = None) -> Prediction:
        return predict(
            self.timetable, self.positions(), self._monitor.reports, self._trusted_from(), leaving
        )
