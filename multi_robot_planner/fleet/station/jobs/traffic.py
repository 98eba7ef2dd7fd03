"""The robots on the lanes: when a round is due, and what is sent when it is over."""

from __future__ import annotations

import logging
import math
from collections.abc import Mapping
from concurrent.futures import Executor, Future

import numpy as np

from ....model.limits import JERK, Z
from ....model.problem import Problem
from ....model.validation import xyz
from ....planners.lifelong.drive import Driver
from ....planners.lifelong.lanes import Lanes
from ....planners.lifelong.planner import RollingPlanner
from ....planners.motion.timing import turn_rate, working_accel
from ....runtime.arrays import Array
from ...protocol import Order
from ...right_of_way.timetable import Place, Reservation
from ..station import Station
from .rounds import Outcome, Report, Rounds, Target

_SOONEST, _LATEST = 0.15, 0.5  # s from one round to the next: with news, and without
_OF_SPEED, _OF_TURN_RATE = 0.995, 0.94  # the rest is left to the controller
# The same by the s to full speed. The longer it brakes, the further a little excess would carry it.
_OF_ACCEL = (1.0, 1.5), (0.98, 0.88)
_BORDER = 12.0  # safe radii round all that a scenario names, where it has no bounds
_FARTHEST = 2000.0  # m from the first robot, beyond which there are no lanes
_QUICKEST_START = 4.0  # times its speed, in a second
_CREEPING = 0.05  # a pace that is no headway
_JAMMED = 6.0  # s without headway on a route, after which a robot is stopped and starts afresh
_HELD_UP = 1.0  # the same while it waits for one that stands off the lanes

_log = logging.getLogger(__name__)


def suits_lanes(problem: Problem) -> Array:
    """Robots on the most common floor, whose acceleration may jump. Nothing else may move."""
    suits = problem.planar & (problem.limits[JERK] == np.inf) & (not problem.thrust)
    if len(problem.world.moving.shapes) or not suits.any():
        return np.zeros(len(problem), bool)
    heights, counts = np.unique(problem.start[suits, Z], return_counts=True)
    return np.asarray(suits & (problem.start[:, Z] == heights[counts.argmax()]))


def planner_for(problem: Problem) -> RollingPlanner:
    suits, own = suits_lanes(problem), problem.changed(duration=None)
    radius, world = float(problem.safe_radius[suits].max()), problem.world
    named = [xyz(stop.at) for job in problem.scenario.jobs for stop in job.waypoints]
    corners = world.tree[1].reshape(2, 3) if len(world.shapes) else problem.start
    points = np.vstack([problem.start, problem.goal, corners, *named])
    points = np.where(np.abs(points - problem.start[0]) < _FARTHEST, points, problem.start[0])
    around = np.array([points.min(0) - _BORDER * radius, points.max(0) + _BORDER * radius])
    box = np.array(
        [np.maximum(around[0], problem.bounds[0]), np.minimum(around[1], problem.bounds[1])]
    )
    box = np.where(np.abs(problem.bounds - problem.start[0]) < _FARTHEST, problem.bounds, box)
    lanes = Lanes(world, box[:, :Z], float(problem.start[suits][0, Z]), radius, int(suits.sum()))
    speeds = _OF_SPEED * np.where(np.isfinite(own.max_speed), own.max_speed, 1.0)
    most = working_accel(own)
    accels = np.minimum(np.interp(speeds / most, *_OF_ACCEL) * most, _QUICKEST_START * speeds)
    turn_rates = np.where(own.unicycle, _OF_TURN_RATE * turn_rate(own), np.inf)
    rows = np.column_stack([speeds, accels, turn_rates])
    rows[~suits] = rows[suits][0]  # they never join, and must not set the planner's pace
    return RollingPlanner(lanes, [Driver(*row) for row in rows.tolist()])


class LaneTraffic:
    """`members` are the robots on the lanes, each with its distance from its target."""

    def __init__(self, station: Station, worker: Executor, planner: RollingPlanner) -> None:
        self._station, self._worker = station, worker
        self._rounds, self.members = Rounds(station.problem, planner), dict[int, float]()
        self._run: tuple[Report, Future[Outcome]] | None = None
        self._began, self._offered_id, self._keys = -math.inf, 0, dict[int, object]()
        self._moved_at: dict[int, float] = {}

    def tick(self, targets: Mapping[int, Target | None], may_plan: bool, may_join: bool) -> None:
        station, monitor = self._station, self._station.monitor
        timetable, tracker = station.tracker.timetable, station.tracker
        if self._run is not None and self._run[1].done():
            (report, result), self._run = self._run, None
            self._conclude(report, result.result(), may_plan)
        self.members = {i: each for i, each in self.members.items() if i in targets}
        self._clear_jams()
        keys = {i: each and each.key for i, each in targets.items()}
        is_due = (
            abs(monitor.now - self._began) > (_LATEST if keys == self._keys else _SOONEST) - 1e-6
        )
        if (
            is_due
            and may_plan
            and targets
            and not (self._run or timetable.offered or tracker.unknown)
        ):
            self._began, self._keys = monitor.now, keys
            report = Report(
                monitor.now,
                dict(timetable.held),
                dict(monitor.statuses),
                monitor.statuses.keys() - monitor.troubles.keys(),
                [
                    i
                    for i in targets.keys() - self.members.keys()
                    if may_join and station.selection.stands(i)
                ],
                targets,
                station.changes.problem,
                self._offered_id,
            )
            self._run = report, self._worker.submit(lambda: self._rounds.run(report))

    def _conclude(self, report: Report, outcome: Outcome, may_send: bool) -> None:
        """Routes that cannot be sent now are made again by the next round."""
        station, self.members = self._station, outcome.members
        monitor, timetable = station.monitor, station.tracker.timetable
        station.signals.recall(outcome.unproved)
        held, known = timetable.held, report.held
        is_current = all(
            j in known and (isinstance(each, Place) or each.id == known[j].id)
            for j, each in held.items()
        ) and all(i in held and held[i].id == known[i].id for i in outcome.routes)
        if (
            not (outcome.routes and may_send and is_current)
            or timetable.offered
            or station.tracker.unknown
        ):
            return
        self._offered_id = plan_id = monitor.next_id()
        routes = {i: each._replace(start_time=monitor.now) for i, each in outcome.routes.items()}
        timetable.offer_among(
            plan_id, routes, outcome.meetings, {j: each.id for j, each in known.items()}
        )
        orders = {}
        for i, route in routes.items():
            drive = outcome.ways[i].drive
            assert drive is not None
            orders[i] = Order(plan_id, monitor.now, drive.way, by_right_of_way=True)
            if route.branch is not None:
                orders[i] = orders[i]._replace(previous_id=held[i].id, branch=route.branch)
        station.radio.send_routes(orders)

    def _clear_jams(self) -> None:
        station, held = self._station, self._station.tracker.timetable.held
        now = station.monitor.now
        for i in self.members:
            status = station.monitor.statuses[i]
            if status.pace > _CREEPING or not isinstance(held.get(i), Reservation):
                self._moved_at[i] = now
            other = status.waits_for
            is_held_up = other not in self.members and isinstance(held.get(other), Place)
            if abs(now - self._moved_at.setdefault(i, now)) > (_HELD_UP if is_held_up else _JAMMED):
                _log.info("%s is stopped, to be routed afresh.", station.problem.names[i])
                station.signals.recall([i])
                self._moved_at[i] = now
