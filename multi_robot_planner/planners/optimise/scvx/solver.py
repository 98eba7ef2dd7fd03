"""One unicycle's planner: SCvx steps that alternate with the dual step for the slabs."""

from __future__ import annotations

from typing import Any

import numpy as np

from ....model.problem import Problem
from ....runtime.arrays import Array
from ...motion.timing import HEADROOM, turn_rate, working_accel
from ...spacetime.traffic import Movers
from .. import separation
from . import slabs as dual
from .boundary import INWARD_SLOPE, inward_limits
from .program import Program, StepLimits
from .slabs import Others, Slabs
from .unicycle import (
    DEGREE,
    HEADING,
    SPEED,
    bulges,
    closed,
    control_points,
    defects,
    path_along,
    turn_shares,
)

SPARE = 0.06  # of the radius, which the subproblem keeps on top of the margin
_LARGEST_TURN = 1.0  # rad a step
_LONGEST_STEP = 30.0  # units of length, for a robot with no limit
_UNITS_PER_STEP = 3.0  # at most, on average; the unit is otherwise the radius
_TRUST, _LEAST_TRUST = 0.8, 0.01  # rad
_TRUST_GROWTH, _TRUST_CUT = 1.5, 2.5  # after a step that is taken, and after one that is not
_SLIP = 0.002  # the defect, as a share of the top speed, that the certifier will let pass
_DRIFT = 0.05  # units of length, for all defects together
_OVERLAP = 0.5  # of the spare radius, which a settled path may use up
_OVERRUN = 1.02  # of the horizon, which a settled path may need if it can be slowed
_HURRIED, _FLAT_OUT = 0.985, 0.999  # of the limits: for a duration, and on a fixed clock
_SHORTEST_STEP = 1e-3  # s
_REVERSES = 0.5  # the least speed backwards, over the one forwards, at which a guess reverses
_NOISE = 1e-3  # units of length that the solver cannot tell from standing still
_CLOSING = 0.3  # of the spare radius, by which closing the defects may move a place
_REACH = 5.0  # radii of gap up to which a thing gets a slab
_NEARLY_STILL = 0.3  # units of length, by which a path still comes nearer to a target
_SOLVER_SLACK = 1e-7


class Scvx:
    """`own` is the robot's problem alone, inflated; `places` is a first guess per step.

    The path can be driven at any pace, unless it is on a `fixed_clock`: then it takes the horizon,
    and begins at the start velocity. A `target` is a place for each step, and the pull towards it.
    """

    def __init__(
        self,
        own: Problem,
        places: Array,
        horizon: float,
        fixed_clock: bool = False,
        target: tuple[Array, float] | None = None,
    ) -> None:
        self._own, self.horizon, self._fixed_clock = own, horizon, fixed_clock
        self._steps, self._height = len(places) - 1, float(own.start[0, 2])
        self._plain = own.scenario.planner.linearisation == "plain"
        length = float(np.linalg.norm(np.diff(places, axis=0), axis=1).sum())
        self._unit = max(float(own.safe_radius[0]), length / self._steps / _UNITS_PER_STEP)
        self._units = np.array([self._unit, self._unit, 1.0, self._unit])
        self._min_speed = float(max(own.min_speed[0], -own.max_speed[0]))
        reverses = own.min_speed[0] <= -_REVERSES * min(own.max_speed[0], 2 * length / horizon)
        yaws = float(own.start_yaw[0]), float(own.goal_yaw[0])
        forward = own.start_velocity[0, :2] @ [np.cos(yaws[0]), np.sin(yaws[0])]
        reverses = bool(reverses or forward < 0) and bool(own.min_speed[0])
        self._first_speed = max(forward, own.min_speed[0]) * horizon / self._steps
        self.path = path_along(places, *yaws, reverses, self._limits().turn)
        self.path[0, SPEED] = self._first_speed
        self._inward: Array | None = None  # found once the others are known
        self._target, pull = target and target[0], target[1] if target else 0.0
        self.program = Program(
            self._steps, bool(np.isnan(yaws[1])), length / self._steps / self._unit, pull
        )
        self.trust = _TRUST

    def track(self) -> Array:
        """What others need to know of the path: a row of `Others.tracks`."""
        heights, bulge = np.full(len(self.path), self._height), np.append(bulges(self.path), 0.0)
        return np.column_stack([self.path[:, :2], heights, bulge])

    def control_points(self) -> Array:
        points, own = control_points(self.path, self._height), self._own
        if own.moving:  # any slip at the start is eased out within the first step
            points[0, 1, :3] = own.start[0] + own.start_velocity[0] * (
                self.horizon / self._steps / DEGREE
            )
        return points

    def close_defects(self) -> None:
        """Make a nearly drivable path exactly so, if that moves it only a little."""
        own, path = self._own, closed(self.path, _NOISE * self._unit / self._steps)
        if np.abs(path - self.path)[:, :2].max() < _CLOSING * SPARE * own.safe_radius[0]:
            path[:, :2] = np.clip(path[:, :2], *own.bounds[:, :2])
            self.path = path

    def penalty(self, others: Others | Movers, path: Array | None = None) -> float:
        path = self.path if path is None else path
        return self.program.penalty(path / self._units, self._slabs(path, others, False))

    def overlap(self, others: Others | Movers) -> float:
        """The deepest intrusion into anything, as a share of the spare radius."""
        gaps = self._slabs(self.path, others, False).gaps * self._unit
        return float(-gaps.min() / (SPARE * self._own.safe_radius[0]))

    def slip(self) -> float:
        """The largest defect, or all of them together, as a share of what is tolerated."""
        sizes, speeds = np.linalg.norm(defects(self.path), axis=1), np.abs(self.path[:, SPEED])
        return float(
            max(sizes.max() / (_SLIP * speeds.max() + 1e-12), sizes.sum() / (_DRIFT * self._unit))
        )

    def settled(self, others: Others | Movers) -> bool:
        return self.slip() < 1.0 and self.overlap(others) < _OVERLAP and not self._overruns()

    def _overruns(self) -> bool:
        return self.time_needed() > self.horizon * (1.0 if self._fixed_clock else _OVERRUN)

    def time_needed(self) -> float:
        """The duration at which the path comes up to the limits."""
        own, speed = self._own, self.path[:, SPEED]
        use = _FLAT_OUT if self._fixed_clock else HEADROOM if own.duration is None else _HURRIED
        step = max(
            speed[1:].max() / (use * own.max_speed[0]),
            speed[1:].min() / (use * self._min_speed) if self._min_speed else 0.0,
            self._turns().max() / (use * turn_rate(own)[0]),
            (np.abs(np.diff(speed)).max() / (use * working_accel(own)[0])) ** 0.5,
            0.0 if self._fixed_clock else _SHORTEST_STEP,
        )
        return float(step * self._steps)

    def _turns(self) -> Array:
        """In each step, as they count against the limit."""
        return np.asarray(np.abs(np.diff(self.path[:, HEADING])) / turn_shares(self._steps))

    def improve(self, others: Others | Movers, reach: float, solves: int) -> None:
        """Take up to `solves` steps, moving no place further than `reach` m along an axis."""
        if self._inward is None:
            normals, gaps = self._slabs(self.path, others, False)
            slabs = Slabs(normals, gaps * self._unit)
            self._inward = inward_limits(self._own, self.path, slabs, self._limits().turn)
            self.path = np.clip(self.path, *self._inward)
        anchor = self.path[:, :2].copy()
        for _ in range(solves):
            if self._target is not None:  # a far one would pull harder than a defect costs
                way = np.clip(self._target - self.path[:, :2], -reach, reach)
                self.program.target[:, :2] = (self.path[:, :2] + way) / self._unit
            before, places = self.penalty(others), self.path[:, :2]
            change = self.program.solve(self.subproblem(others, anchor, reach))
            trial = None if change is None else self.path + change * self._units
            if (
                trial is not None
                and not self._first_speed
                and np.ptp(trial[:, :2], axis=0).max() < _NOISE * self._unit
            ):
                trial[1:-1, :2], trial[:, SPEED] = trial[0, :2], 0.0  # it only turns
            # A path that breaks its limits must move, even if the penalty does not see why.
            if trial is not None and (self._overruns() or self.penalty(others, trial) < before):
                self.path, self.trust = trial, min(_TRUST_GROWTH * self.trust, _TRUST)
            else:
                turned = self.trust if change is None else np.abs(change[:, HEADING]).max()
                self.trust = (
                    _TRUST if self.trust <= _LEAST_TRUST else max(turned / _TRUST_CUT, _LEAST_TRUST)
                )
            moved = np.abs(self.path[:, :2] - places).max() / self._unit
            if self.settled(others) and (self._target is None or moved < _NEARLY_STILL):
                return

    def subproblem(self, others: Others | Movers, anchor: Array, reach: float) -> dict[str, Any]:
        path, limits = self.path, self._limits()
        low, high = np.empty((2, *path.shape))
        low[:, :2], high[:, :2] = (
            np.clip(anchor + side * reach, *self._inner_bounds()) for side in (-1, 1)
        )
        # The trust region on headings must leave room to come within the turn rate.
        too_sharp = np.maximum(self._turns() - limits.turn, 0).sum()
        trust = self.trust + 2 * too_sharp
        low[:, HEADING], high[:, HEADING] = path[:, HEADING] - trust, path[:, HEADING] + trust
        # A start above the speed that the planner chooses has time to slow down.
        slowing = np.arange(len(path)) * limits.speed_change / 2
        low[:, SPEED] = np.minimum(limits.speeds[0], self._first_speed + slowing)
        high[:, SPEED] = np.maximum(limits.speeds[1], self._first_speed - slowing)
        if self._inward is not None:
            low, high = np.clip([low, high], *self._inward)
        low, high = (low - path) / self._units, (high - path) / self._units
        low[[0, -1], :2], high[[0, -1], :2], low[[0, -1], SPEED] = -1.0, 1.0, -1.0
        scaled = limits._replace(speed_change=limits.speed_change / self._unit)
        slabs = self._slabs(path, others, self._plain)
        return self.program.data(
            path / self._units, slabs, scaled, low - _SOLVER_SLACK, high + _SOLVER_SLACK
        )

    def _inner_bounds(self) -> tuple[Array, Array]:
        """A little inside the bounds, for each place. Towards an end that is not, that fades."""
        path, (low, high) = self.path, self._own.bounds[:, :2]
        inset = SPARE * self._unit + np.pad(bulges(path), 1, mode="edge")
        inset = np.minimum(np.maximum(inset[:-1], inset[1:])[:, None], (high - low) / 2)
        ends = path[[0, -1], None, :2]
        gained = INWARD_SLOPE * np.linalg.norm(path[:, :2] - ends, axis=2, keepdims=True)
        return np.minimum(low + inset, (ends + gained).min(0)), np.maximum(
            high - inset, (ends - gained).max(0)
        )

    def _limits(self) -> StepLimits:
        own, step = self._own, self.horizon / self._steps
        most = _LONGEST_STEP * self._unit + abs(self._first_speed)
        speeds = (
            max(HEADROOM * self._min_speed * step, -most),
            min(HEADROOM * own.max_speed[0] * step, most),
        )
        change = min(HEADROOM * working_accel(own)[0] * step**2, most)
        return StepLimits(speeds, change, min(HEADROOM * turn_rate(own)[0] * step, _LARGEST_TURN))

    def _slabs(self, path: Array, others: Others | Movers, plain: bool) -> Slabs:
        own, bulge, places = self._own, bulges(path), path[:, :2]
        radius = own.safe_radius[0] + bulge
        raised = np.column_stack([places, np.full(len(places), self._height)])
        steps = separation.Path(0, raised, bulge, np.zeros(len(bulge)), _REACH * radius, False)
        if isinstance(others, Movers):
            moving = dual.from_planes(separation.from_movers(own, steps, others))
        else:
            moving = dual.from_robots(places, self._height, radius, others, plain)
        slabs = dual.tightest(
            dual.from_planes(separation.from_obstacles(own, steps, plain)), moving
        )
        slabs.gaps[0, :, 0] = np.maximum(slabs.gaps[0, :, 0], 0.0)  # the ends cannot move
        slabs.gaps[-1, :, 1] = np.maximum(slabs.gaps[-1, :, 1], 0.0)
        return slabs._replace(gaps=slabs.gaps / self._unit)
