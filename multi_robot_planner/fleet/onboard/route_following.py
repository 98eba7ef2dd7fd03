"""A robot's side of right of way.

It goes only so fast that it can stop short of every condition that it has not heard to be met. It
takes a new route, or says that it holds new conditions, only while it can still obey them all.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from ...control.controller import Controller
from ...control.estimator import STAMP_ERROR
from ...control.progress import phase_to_stop
from ...model.problem import Problem
from ...model.trajectory import Trajectory
from ...planners.motion.timing import HEADROOM
from ...runtime.arrays import Array
from ...runtime.compiled import kernel
from ..protocol import Order, RightOfWay
from ..right_of_way.gap_acceptance import LATE, phase_to_wait_at
from ..right_of_way.pace import (
    allowed_pace,
    distance_between,
    phase_cleared,
    stopping_phase,
    too_late_for,
)
from ..right_of_way.precedence import ENTRY, EXIT
from ..right_of_way.refuges import Refuges
from ..right_of_way.reports import OTHER, ROUTE, SINCE, table_of
from ..right_of_way.route import FINISHED, Route, braking_on, track_of
from ..right_of_way.run_off import Braking
from .neighbours import Neighbours

if TYPE_CHECKING:
    from .lookout import Lookout

_DISCOVERY = 0.5  # s for a new subscription to deliver
_AS_NEAR = 0.1  # radii; places of the route that differ by less are equally near
_SHORTEST_PREFIX = 1e-3  # s
_PROMPT = 1.5  # periods after its start time, within which a route starts as if on time
_CALM, _SLOWEST_UPWIND = 0.03, 0.3  # of max_speed
_GAP_MARGIN = 0.9  # of its margin, which a late robot keeps from a moving obstacle
_FURTHEST_REFUGE = 4.0  # s of phase
_ROUNDED_STOP = 0.05  # s by which a robot that is stopping for a place may seem to be past it
_ACCEL_SAMPLES = 8  # for each piece
_WAITING_PACE = 0.5  # below which a robot says for whom it waits


class RouteFollower:
    def __init__(
        self,
        problem: Problem,
        index: int,
        controller: Controller,
        neighbours: Neighbours,
        driver_timeout: float,
        max_accel: float = math.inf,
        lookout: Lookout | None = None,
    ) -> None:
        """`max_accel` is what the robot can follow, if that is less than its scenario says."""
        self._problem, self._index, self._controller = problem, index, controller
        self._neighbours, self._radius = neighbours, float(problem.radius[index])
        self._hold = driver_timeout + controller.period
        self._followed, self._lookout = max_accel, lookout
        self._accel, self._top_pace = min(max_accel, float(problem.max_accel[index])), 1.0
        self._clearance = self._radius + _GAP_MARGIN * float(problem.margin[index])
        self._refuges = Refuges(controller.safety.world.moving, self._clearance)
        self.rules = RightOfWay(0, 0, 0, ())
        self._table = self._rows = table_of(())
        self.route: Route | None = None  # the last one taken, even if it has been given up
        self.is_following = False
        self.held_revision = 0
        self.cleared = self.phase = 0.0
        self.waits_for = -1
        self._travelled = 0.0  # phase on all routes, up to phase 0 of this one
        self._planned_start = 0.0
        self._start_time: float | None = None  # while it waits for it
        self._track, self._braking = np.zeros((1, 6)), Braking(self._hold, 0.0, 1.0, 1.0)

    @property
    def route_id(self) -> int:
        return self.route.id if self.route else 0

    @property
    def has_started(self) -> bool:
        return self._start_time is None and self.phase >= 0.0

    @property
    def stop(self) -> float:
        """Where the robot could stop from full pace, in phase over all routes."""
        return self._travelled + self.phase + stopping_phase(self._braking)

    def phase_of(self, travelled: float) -> float:
        return travelled - self._travelled

    def take_rules(self, rules: RightOfWay) -> None:
        """Those for other routes alone would leave the one that it is on without conditions."""
        progress = self._controller.progress
        covered = self.route_id in (rules.route_id, rules.offered_id)
        if rules.revision > self.rules.revision and (covered or progress.finished):
            self.rules, self._table = rules, table_of(rules.precedences)
            self._rows = self._rows_on(self.route_id)

    def is_past(self, order: Order) -> bool:
        """Whether the robot is no longer where the order begins, and never will be."""
        if not order.previous_id:
            return False
        on_it = self.is_following and order.previous_id == self.route_id
        return not on_it or (
            self.phase > order.branch - _SHORTEST_PREFIX and not self._is_at_end(order)
        )

    def _is_at_end(self, order: Order) -> bool:
        """Whether it goes on from the end of the route, where the robot waits for it."""
        return self.route is not None and order.branch > self.route.end - _SHORTEST_PREFIX

    def take(self, order: Order, now: float, start_time: float, position: Array) -> bool:
        """Switch to a route, if its conditions are here and can be obeyed."""
        controller, progress, way = self._controller, self._controller.progress, order.way
        assert isinstance(way, Trajectory)
        if self.rules.offered_id != order.plan_id:
            return False
        branches = order.previous_id and self.phase <= order.branch - _SHORTEST_PREFIX
        if branches and self.route is not None:
            route = self.route.branched(order.plan_id, self.cleared, order.branch, way)
            phase, pace = self._phase_at(now) - order.branch, progress.pace
        elif progress.finished and math.dist(way(0.0)[:3], position) < progress.tolerance:
            route, phase, pace = Route(order.plan_id, way), 0.0, 0.0
        else:
            return False
        track = track_of(route, self._radius, controller.response_time)
        braking = braking_on(track, self._accel, self._hold, controller.response_time)
        rows = self._rows_on(route.id)
        late = too_late_for(track, rows, (phase, route.origin, pace), braking)
        if phase > 0.0 or (late & self._neighbours.reports.unmet(rows)).any():
            return False
        self._travelled += order.branch if branches else self.phase
        self.route, self._track, self._braking, self._rows = route, track, braking, rows
        self.phase, self.cleared, self.is_following = phase, route.origin, True
        self._planned_start, self._top_pace = start_time, self._pace_within_accel(route)
        self._start_time = None if branches else start_time
        controller.follow(route.curve, now)
        progress.govern(now, phase - route.origin, pace, braking.pace_change)
        return True

    def give_up(self) -> None:
        self.is_following, self._start_time, self.waits_for = False, None, -1

    def distance_from_route(self, now: float, position: Array) -> float:
        """To be late is no error, nor to be early by less than it would take to stop."""
        to_stop = phase_to_stop(self._controller.progress.pace, self._braking.pace_change)
        ahead = self._phase_at(now) + to_stop
        since = min(self.cleared, ahead) - STAMP_ERROR
        return distance_between(self._track, position, since, ahead)

    def govern(
        self, now: float, position: Array, wind: Array, authority: float, top_pace: float
    ) -> None:
        """Set this period's pace. `authority` is the phase, over all routes, to stay short of."""
        progress, route = self._controller.progress, self.route
        if route is None or not progress.is_governed:
            self.held_revision = self.rules.revision  # it stands, and yields to all
            return
        self.phase = self._phase_at(now)
        self._note_cleared(position, route)
        self._braking = braking = self._braking._replace(lag=self._controller.response_time)
        # The pace that is set now takes effect a period later.
        at = self.phase + progress.pace * self._controller.period, self.cleared
        furthest, binds = min(self.phase_of(authority), self._gap_limit(now)), self._binding()
        if (lookout := self._lookout) is not None:
            furthest = min(furthest, lookout.phase_limit(self._track, self.phase))
            top_pace = min(top_pace, lookout.top_pace(now, position, self._track, braking))
        top_speed = self._top_speed(route, wind)
        pace, stop = allowed_pace(
            self._track, self._rows, binds, at, braking, (top_speed, furthest)
        )
        if stop >= 0 and (refuge := self._refuge_before(self._rows[stop], now)) < furthest:
            furthest, bounds = refuge, (top_speed, refuge)
            pace = allowed_pace(self._track, self._rows, binds, at, braking, bounds)[0]
        top_pace *= self._top_pace
        pace = min(pace, top_pace)
        limit = min(self._rows[stop, ENTRY] if stop >= 0 else math.inf, furthest)
        self.waits_for = (
            int(self._rows[stop, OTHER]) if stop >= 0 and pace < _WAITING_PACE * top_pace else -1
        )
        if self._start_time is not None:
            if (late := now - self._start_time) < 0.0 or pace == 0.0:
                pace = 0.0
            else:  # the route itself begins at rest, so the pace may jump
                prompt = late < _PROMPT * self._controller.period and late < limit
                progress.govern(now, pace * late * prompt, pace, braking.pace_change)
                self._start_time = None
        progress.allow(now, pace, float(limit) - route.origin)

    def listens_to(self) -> set[int]:
        """Those whom it will soon meet, or meets at the start of a route on offer."""
        table, offered = self._table, self.rules.offered_id
        ids = float(self.route_id), float(offered if offered > self.route_id else -1)
        unmet, ahead = self._neighbours.reports.unmet(table), self._listens_ahead
        return set(_met_soon(table, unmet, ids, (self.phase, self.cleared), ahead).tolist())

    @property
    def _listens_ahead(self) -> float:
        braking, further = self._braking, _FURTHEST_REFUGE * (self._refuges.end > 0)
        return 2 * stopping_phase(braking) + braking.hold + braking.lag + _DISCOVERY + further

    def _pace_within_accel(self, route: Route) -> float:
        if self._followed >= self._problem.peak_accel[self._index]:
            return 1.0
        times = np.linspace(0.0, route.curve.duration, _ACCEL_SAMPLES * len(route.curve.knots))
        peak = float(np.linalg.norm(route.curve(times, 2)[:, :3], axis=1).max())
        return math.sqrt(self._followed / max(peak, self._followed))

    def _phase_at(self, now: float) -> float:
        assert self.route is not None
        return min(self._controller.progress.phase_at(now) + self.route.origin, self.route.end)

    def _rows_on(self, route_id: int) -> Array:
        return np.asarray(self._table[self._table[:, ROUTE] == route_id])

    def _note_cleared(self, position: Array, route: Route) -> None:
        if self.cleared < route.end:
            slack = _AS_NEAR * self._radius
            self.cleared = phase_cleared(self._track, position, self.cleared, self.phase, slack)
            self.cleared += FINISHED * (self.cleared >= route.end)

    def _binding(self) -> Array:
        """A new condition that comes too late is left to the other robot, which is not told."""
        rows, binds = self._rows, self._neighbours.reports.unmet(self._rows)
        if self.held_revision < self.rules.revision:
            at = self.phase, self.cleared, self._controller.progress.pace
            new = binds & (rows[:, SINCE] > max(self.held_revision, self.route_id))
            late = new & too_late_for(self._track, rows, at, self._braking)
            self.held_revision = int(rows[late, SINCE].min(initial=self.rules.revision + 1)) - 1
            binds &= ~late
        return binds

    def _refuge_before(self, condition: Array, now: float) -> float:
        """Where to wait instead, for a robot that shows no sign of making way; or NaN."""
        other, elapsed = self._neighbours.fresh(int(condition[OTHER])), self._on_paths(now)
        is_coming = other is not None and (other.pace > 0.0 or other.waits_for == self._index)
        is_near = condition[ENTRY] < self.phase + self._listens_ahead - _DISCOVERY
        if elapsed is None or is_coming or not is_near:
            return math.nan
        pace = self._controller.progress.pace
        earliest = self.phase + phase_to_stop(pace, self._braking.pace_change) - _ROUNDED_STOP
        latest = max(float(condition[ENTRY]), earliest)
        return self._refuges.first_on(self._track, latest, earliest, elapsed)

    def _on_paths(self, now: float) -> float | None:
        """The time on the obstacles' paths, while any of them moves."""
        elapsed = now - self._controller.safety.obstacle_epoch
        return elapsed if 0 <= elapsed < self._refuges.end else None

    def onward_refuge(self, now: float, travelled: float) -> float:
        """The first from a phase over all routes; that phase itself if none is near."""
        if (elapsed := self._on_paths(now)) is None or not self.is_following:
            return travelled
        phase = self.phase_of(travelled)
        refuge = self._refuges.first_on(self._track, phase, phase + _FURTHEST_REFUGE, elapsed)
        return travelled if math.isnan(refuge) else self._travelled + refuge

    def may_stay_at(self, now: float, places: Sequence[Array], is_moving: bool) -> bool:
        """A robot that is moving would stop somewhere else."""
        if (elapsed := self._on_paths(now)) is None:
            return True
        return not is_moving and all(self._refuges.holds(each, elapsed) for each in places)

    def _gap_limit(self, now: float) -> float:
        controller = self._controller
        moving, elapsed = controller.safety.world.moving, now - controller.safety.obstacle_epoch
        if not len(moving.shapes) or elapsed < 0 or now - self._planned_start < self.phase + LATE:
            return math.inf
        motion = self.phase, controller.progress.pace
        return phase_to_wait_at(
            self._track, motion, self._braking, (moving, elapsed), self._clearance
        )

    def _top_speed(self, route: Route, wind: Array) -> float:
        """Over the ground, with commands of at most max_speed."""
        most, strength = float(self._problem.max_speed[self._index]), math.hypot(*wind.tolist())
        if self.cleared > route.end or not _CALM * most < strength:
            return math.inf
        ahead = route.at(min(self.phase + 1 / self._braking.pace_change, route.end))[:3]
        heading = ahead - route.at(self.phase)[:3]
        tailwind = float(wind @ heading) / (math.hypot(*heading.tolist()) + 1e-9)
        crosswind_squared = strength**2 - tailwind**2
        top = tailwind + math.sqrt(max(most**2 - crosswind_squared, 0.0))
        return max(HEADROOM * top, _SLOWEST_UPWIND * most)


@kernel
def _met_soon(
    table: Array, unmet: Array, ids: tuple[float, float], at: tuple[float, float], look_ahead: float
) -> Array:
    """`ids` are of the robot's route and the one on offer, and `at` its phase and cleared phase."""
    others, count = np.empty(len(table), np.int64), 0
    for k in range(len(table)):
        row = table[k]
        phase, cleared = at if row[ROUTE] == ids[0] else (0.0, -np.inf)
        is_soon = row[ENTRY] < phase + look_ahead and cleared < row[EXIT]
        if unmet[k] and is_soon and row[ROUTE] in ids:
            others[count], count = row[OTHER], count + 1
    return others[:count]
