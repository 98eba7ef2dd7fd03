"""Finds the robots that will not get where they were asked to go without a new route."""

from __future__ import annotations

import math
from collections.abc import Collection

import numpy as np

from ...model.limits import Z
from ...runtime.arrays import Array
from ..protocol import FlightState
from ..right_of_way.gap_acceptance import LATE
from ..right_of_way.prediction import STEP, Prediction
from ..right_of_way.timetable import Place, Reservation
from ..snapshot import ARRIVED, ASTRAY
from .fleet_state import FleetState
from .request import Request, RequestKind, Scope, Tries
from .routing.free_places import FreePlaces

_REVIEW_EVERY = 0.25  # s
_RETRY_AFTER = 3.0  # s, for a robot that no plan was found for twice
_MOST_MISSED, _OFFER_AGAIN = 2, 10.0  # offers after which a robot is planned round, and s
_STUCK_AFTER, _STUCK_PACE = 3.0, 0.02  # s for which a robot that should move is below a pace
_OBSTACLE_HORIZON, _OBSTACLE_MARGIN = 6.0, 0.3  # s ahead, and the share of its margin to keep
_CHECK_AGAIN = 1.0  # s after a robot's last plan
_DESCENT_SAMPLES = 4
_LANDING_TRIES, _LANDING_PATIENCE = 3, 10.0  # plans, and s for those below to get away


class Recovery:
    def __init__(self, fleet: FleetState) -> None:
        self._problem = problem = fleet.problem
        self._monitor, self._tracker, self._tasks = fleet.monitor, fleet.tracker, fleet.tasks
        self._signals, self._clock = fleet.signals, fleet.obstacle_clock
        self._failures = np.zeros(len(problem), int)
        self._missed = np.zeros(len(problem), int)  # offers in a row
        self._tried_at = np.full(len(problem), -math.inf)
        self._moved: dict[int, tuple[float, tuple[int, float]]] = {}
        self._reviewed = -math.inf

    def immobile(self) -> set[int]:
        """Those that no plan may move: they cannot fly, or are meant to stay down."""
        monitor, tasks = self._monitor, self._tasks
        down = {
            i
            for i, status in monitor.statuses.items()
            if tasks.is_down(self._problem, i, status.state) and not self.is_astray(i)
        }
        return monitor.troubles.keys() | tasks.out_of_service.keys() | down | self._unreachable()

    def _unreachable(self) -> set[int]:
        return set(np.flatnonzero(self._missed >= _MOST_MISSED).tolist())

    def settled(self) -> set[int]:
        """Those that no plan will take anywhere else than they are bound for."""
        goals = self._tasks.goals
        content = {
            i for i in self._monitor.statuses if not (np.isnan(goals[i, 0]) or self.is_astray(i))
        }
        return self.immobile() | content

    def is_astray(self, robot: int) -> bool:
        """Whether it stands, or is bound for, somewhere else than its waypoints and its goal."""
        tasks, status = self._tasks, self._monitor.statuses[robot]
        is_recalled = status.plan_id in (0, status.route_id) and self._signals.is_recalled(
            robot, status.route_id
        )
        is_under_way = tasks.waypoints.is_under_way(status) and (status.finished or not is_recalled)
        if not is_under_way and tasks.waypoints.left(robot):
            return True
        if status.finished or not is_recalled:
            end, is_on_plan = status.destination, status.has_plan
            held = self._tracker.timetable.held.get(robot)
            if status.finished and isinstance(held, Place) and robot not in self._tracker.unknown:
                end = held.points[0]
        else:
            end, is_on_plan = status.state[:3], False
        miss = float(np.linalg.norm(np.nan_to_num(end - tasks.goals[robot])))
        return miss > (ASTRAY if is_on_plan else ARRIVED)

    def due(self) -> Request | None:
        """Robots are tried together, and after a failure one by one."""
        now = self._monitor.now
        if abs(now - self._reviewed) < _REVIEW_EVERY:
            return None
        self._reviewed = now
        waits = np.where(self._failures > 1, _RETRY_AFTER, _REVIEW_EVERY)
        waits[list(self._unreachable())] = _OFFER_AGAIN
        ready = [i for i in self._in_need() if abs(now - self._tried_at[i]) >= waits[i]]
        if not ready:
            return None
        fresh = [i for i in ready if not (self._failures[i] or self._missed[i])]
        fresh = [i for i in fresh if self._can_land_below(i)] or fresh
        robots = fresh or [min(ready, key=lambda i: self._tried_at[i])]
        # One that is still flying changes its route in flight, which takes a plan of its own.
        statuses = self._monitor.statuses
        flying = [i for i in robots if statuses[i].pace == 1.0 and not statuses[i].finished]
        robots = flying[:1] or robots
        failures = 0 if fresh or self._missed[robots[0]] else int(self._failures[robots[0]]) - 1
        return Request(
            kind=RequestKind.RECOVERY,
            robots=frozenset(robots),
            method=self._tasks[robots[0]].stage_method or "auto",
            tries=Tries(Scope(min(failures, Scope.EVERYBODY))),
        )

    def note(self, request: Request) -> None:
        robots = list(request.robots or ()) if request.is_recovery else []
        self._tried_at[robots] = self._monitor.now
        self._failures[robots] += 1
        self._failures[list(request.taken_up)] = 0

    def try_again(self) -> None:
        """The world has changed, so those who found no way need not wait their time."""
        self._tried_at = np.minimum(self._tried_at, self._monitor.now - _RETRY_AFTER + _CHECK_AGAIN)

    def forget_failures(self, robots: list[int]) -> None:
        self._failures[robots] = self._missed[robots] = 0

    def note_offer(self, taken_up: Collection[int], missed: Collection[int]) -> None:
        self._missed[list(taken_up)] = 0
        self._missed[list(missed)] += 1

    def must_land_alone(self, robot: int) -> bool:
        """For a drone that was told to land: whether no plan will do it, and the way is clear."""
        monitor, problem = self._monitor, self._problem
        held = self._tracker.timetable.held.get(robot)
        if robot in self._tracker.timetable.offered:
            return False
        if self._failures[robot] >= _LANDING_TRIES or self._missed[robot] > _MOST_MISSED:
            return True
        if robot not in monitor.troubles or monitor.may_be_back(robot):
            return False
        if not isinstance(held, Place):
            return held is None
        if abs(monitor.now - self._tasks[robot].landing_since) > _LANDING_PATIENCE:
            return True
        others = [
            j for j in monitor.statuses if j not in monitor.troubles and self._tasks[j].is_landing
        ]
        for j in others:
            offsets = held.points - monitor.statuses[j].state[:3]
            apart = np.linalg.norm(offsets[:, :Z], axis=1) - held.spread
            if ((apart < problem.radius[robot] + problem.radius[j]) & (offsets[:, Z] > 0)).any():
                return False
        return True

    def _in_need(self) -> list[int]:
        monitor, tracker = self._monitor, self._tracker
        robots = sorted(self._tasks.asked - monitor.troubles.keys() - tracker.unknown)
        prediction, found = tracker.predict(), []
        threatened = self._threatened(robots, prediction)
        staged = {i for i in monitor.statuses if self._tasks[i].stage_method}
        # The next stage is for all, so it waits for the last of them.
        is_under_way = not all(map(monitor.is_at_rest, staged - monitor.troubles.keys()))
        for i in robots:
            held, status = tracker.timetable.held.get(i), monitor.statuses[i]
            if isinstance(held, Reservation):
                needs = status.has_plan and (
                    self._is_stuck(i, prediction) or self._is_blocked(i, prediction)
                )
            else:
                needs = self.is_astray(i) and not (status.plan_id and self._stays_diverted(i))
                needs = needs and not (is_under_way and i in staged)
                needs = needs or self._is_underneath(i)
            found += [i] if needs or i in threatened else []
        return found

    def _is_free(self, robot: int, place: Array, others: Collection[int]) -> bool:
        free, held = FreePlaces(self._problem, self._problem.world), self._tracker.timetable.held
        for j in (held.keys() & others) - {robot}:
            free.take(j, held[j])
        return free.is_free(robot, place)

    def _can_land_below(self, robot: int) -> bool:
        """Such drones need no search, so they do not wait for the others."""
        position, held = self._monitor.statuses[robot].state[:3], self._tracker.timetable.held
        if not self._tasks[robot].is_landing:
            return False
        free, pad = (
            FreePlaces(self._problem, self._problem.world),
            self._tasks.trip(robot, position).place,
        )
        for j in held.keys() - {robot}:
            free.take(j, held[j])
        return all(free.suits(robot, at) for at in np.linspace(position, pad, _DESCENT_SAMPLES))

    def _stays_diverted(self, robot: int) -> bool:
        tasks = self._tasks
        return tasks[robot].is_diverted and not self._is_free(
            robot, tasks.next_place(robot), self.settled()
        )

    def _is_underneath(self, robot: int) -> bool:
        """Whether a drone may come down on it, and it can get away."""
        held, position = self._tracker.timetable.held, self._monitor.statuses[robot].state[:3]
        above = [
            j
            for j, each in held.items()
            if isinstance(each, Place) and each.is_column and each.points[:, Z].max() > position[Z]
        ]
        is_down = self._tasks.is_down(self._problem, robot, position)
        return bool(above) and not is_down and not self._is_free(robot, position, above)

    def _is_blocked(self, robot: int, prediction: Prediction) -> bool:
        """One that only waits for a blocked robot is left alone until it has had to stop."""
        if (blocker := prediction.blockers.get(robot)) is None:
            return False
        return blocker not in prediction.blockers or prediction.rest_time(robot) <= _REVIEW_EVERY

    def _is_stuck(self, robot: int, prediction: Prediction) -> bool:
        """Held up by its safety filter, or by something that the prediction does not know."""
        now, status = self._monitor.now, self._monitor.statuses[robot]
        since, (route_id, phase) = self._moved.get(robot, (now, (0, 0.0)))
        moves = route_id != status.route_id or status.phase > phase + _STUCK_PACE * _STUCK_AFTER
        is_due = (
            prediction.phase(robot, _STUCK_AFTER / 2) > status.phase + _STUCK_PACE * _STUCK_AFTER
        )
        is_starting = status.ready_id or status.flight_state == FlightState.TAKING_OFF
        if moves or not is_due or is_starting or now < since:
            self._moved[robot] = now, (status.route_id, status.phase)
            return False
        return now - since > _STUCK_AFTER

    def _threatened(self, robots: list[int], prediction: Prediction) -> set[int]:
        """Those who are off their plans' times, and in a moving obstacle's way."""
        monitor, problem, tracks = self._monitor, self._problem, {}
        if not self._clock.is_running(monitor.now):
            return set()
        times = np.arange(0.0, _OBSTACLE_HORIZON, STEP / 2)
        for i in (i for i in robots if abs(monitor.now - self._tried_at[i]) > _CHECK_AGAIN):
            if (route := prediction.routes.get(i)) is not None:
                planned = np.minimum(monitor.now + times - route.start_time, route.route.end)
                if (planned - prediction.phase(i, times)).max() > LATE:
                    tracks[i] = prediction.places(i, times)
            elif not self._tasks.is_down(problem, i, monitor.statuses[i].state):
                tracks[i] = np.tile(monitor.statuses[i].state[:3], (len(times), 1))
        if not tracks:
            return set()
        rows, elapsed = list(tracks), monitor.now - self._clock.epoch + times
        gaps = problem.world.moving.nearest(np.stack(list(tracks.values()), axis=1), elapsed).min(0)
        needed = problem.radius[rows] + _OBSTACLE_MARGIN * problem.margin[rows]
        return {i for i, is_near in zip(rows, gaps < needed, strict=True) if is_near}
