"""One unicycle's planner: SCvx steps that alternate with the dual step for the slabs."""

from __future__ import annotations

import numpy as np

from ...model.arrays import Array
from ...model.problem import Problem
from ..timing import HEADROOM, working_accel
from . import slabs as dual
from .program import Limits, Program
from .slabs import Others, Slabs
from .unicycle import HEADING, SPEED, bulges, control_points, defects, path_along

SPARE = 0.06  # of the radius, which the subproblem keeps on top of the margin
_LARGEST_TURN = 1.0  # rad a step
_TRUST, _LEAST_TRUST = 0.8, 0.01  # rad
_SLIP = 0.002  # the defect, as a share of the top speed, that the certifier will let pass


class Scvx:
    """`own` is the robot's problem alone, with spare radius; `places` is a first guess per step."""

    def __init__(self, own: Problem, places: Array, horizon: float) -> None:
        self._own, self.horizon = own, horizon
        self._steps, self._height = len(places) - 1, float(own.start[0, 2])
        self._plain = own.scenario.planner.linearisation == "plain"
        length = float(np.linalg.norm(np.diff(places, axis=0), axis=1).sum())
        self._unit = max(float(own.robot_radius[0]), length / self._steps / 3)
        self._units = np.array([self._unit, self._unit, 1.0, self._unit])
        reverses = own.min_speed[0] <= -0.5 * min(own.max_speed[0], 2 * length / horizon)
        yaws = float(own.start_yaw[0]), float(own.goal_yaw[0])
        self.path = path_along(
            places, *yaws, bool(reverses and own.min_speed[0]), self._limits().turn
        )
        self.program = Program(
            self._steps, bool(np.isnan(yaws[1])), length / self._steps / self._unit
        )
        self.trust, self._top_speed = _TRUST, float(own.stated_speed()[0])

    def track(self) -> Array:
        """What others need to know of the path: a row of `Others.tracks`."""
        heights, bulge = np.full(len(self.path), self._height), np.append(bulges(self.path), 0.0)
        return np.column_stack([self.path[:, :2], heights, bulge])

    def control_points(self) -> Array:
        return control_points(self.path, self._height)

    def penalty(self, others: Others, path: Array | None = None) -> float:
        path = self.path if path is None else path
        return self.program.penalty(path / self._units, self._slabs(path, others, False))

    def overlap(self, others: Others) -> float:
        """The deepest intrusion into anything, as a share of the spare radius."""
        gaps = self._slabs(self.path, others, False).gaps * self._unit
        return float(-gaps.min() / (SPARE * self._own.robot_radius[0]))

    def slip(self) -> float:
        """The largest defect, as a share of what is tolerated."""
        top = self._top_speed * self.horizon / self._steps
        top = np.abs(self.path[:, SPEED]).max() if np.isinf(top) else top
        return float(np.linalg.norm(defects(self.path), axis=1).max() / (_SLIP * top + 1e-12))

    def settled(self, others: Others) -> bool:
        return (
            self.slip() < 1.0
            and self.overlap(others) < 0.5
            and self.time_needed() <= self.horizon * 1.02
        )

    def time_needed(self) -> float:
        """The duration at which the path comes up to the limits."""
        own, speed = self._own, self.path[:, SPEED]
        use = HEADROOM if own.duration is None else 0.985
        step = max(
            speed.max() / (use * own.max_speed[0]),
            speed.min() / (use * own.min_speed[0]) if own.min_speed[0] else 0.0,
            np.abs(np.diff(self.path[:, HEADING])).max() / (use * turn_rate(own)[0]),
            (np.abs(np.diff(speed)).max() / (use * working_accel(own)[0])) ** 0.5,
            1e-3,
        )
        return float(step * self._steps)

    def improve(self, others: Others, reach: float, solves: int) -> None:
        """Take up to `solves` steps, moving no place further than `reach` m along an axis."""
        anchor = self.path[:, :2].copy()
        for _ in range(solves):
            before = self.penalty(others)
            change = self.program.solve(self.subproblem(others, anchor, reach))
            trial = None if change is None else self.path + change * self._units
            if trial is not None and np.ptp(trial[:, :2], axis=0).max() < 1e-3 * self._unit:
                trial[1:-1, :2], trial[:, SPEED] = (
                    trial[0, :2],
                    0.0,
                )  # it only turns; drop the noise
            # A path that breaks its limits must move, even if the penalty does not see why.
            forced = self.time_needed() > self.horizon * 1.02
            if trial is not None and (forced or self.penalty(others, trial) < before):
                self.path, self.trust = trial, min(1.5 * self.trust, _TRUST)
            else:
                turned = self.trust if change is None else np.abs(change[:, HEADING]).max()
                self.trust = (
                    _TRUST if self.trust <= _LEAST_TRUST else max(turned / 2.5, _LEAST_TRUST)
                )
            if self.settled(others):
                return

    def subproblem(self, others: Others, anchor: Array, reach: float) -> dict[str, object]:
        path, limits = self.path, self._limits()
        bounds = self._own.bounds[:, :2]
        inset = SPARE * self._unit + np.pad(bulges(path), 1, mode="edge")
        inset = np.maximum(inset[:-1], inset[1:])[:, None]
        ends = path[[0, -1], :2]
        floor, ceiling = (
            np.minimum(bounds[0] + inset, ends.min(0)),
            np.maximum(bounds[1] - inset, ends.max(0)),
        )
        low, high = np.empty((2, *path.shape))
        low[:, :2], high[:, :2] = (
            np.clip(anchor + side * reach, floor, ceiling) for side in (-1, 1)
        )
        # The trust region on headings must leave room to come within the turn rate.
        trust = (
            self.trust + 2 * np.maximum(np.abs(np.diff(path[:, HEADING])) - limits.turn, 0).sum()
        )
        low[:, HEADING], high[:, HEADING] = path[:, HEADING] - trust, path[:, HEADING] + trust
        low[:, SPEED], high[:, SPEED] = limits.speeds
        low, high = (low - path) / self._units, (high - path) / self._units
        low[[0, -1], :2], high[[0, -1], :2], low[[0, -1], SPEED] = -1.0, 1.0, -1.0
        scaled = limits._replace(speed_change=limits.speed_change / self._unit)
        slabs = self._slabs(path, others, self._plain)
        return self.program.data(path / self._units, slabs, scaled, low - 1e-7, high + 1e-7)

    def _limits(self) -> Limits:
        own, step, most = self._own, self.horizon / self._steps, 30 * self._unit
        speeds = (
            max(HEADROOM * own.min_speed[0] * step, -most),
            min(HEADROOM * own.max_speed[0] * step, most),
        )
        change = min(HEADROOM * working_accel(own)[0] * step**2, most)
        return Limits(speeds, change, min(HEADROOM * turn_rate(own)[0] * step, _LARGEST_TURN))

    def _slabs(self, path: Array, others: Others, plain: bool) -> Slabs:
        own, bulge, places = self._own, bulges(path), path[:, :2]
        slabs = dual.tightest(
            dual.from_obstacles(
                places, self._height, own.obstacle_radius[0] + bulge, own.world, plain
            ),
            dual.from_robots(places, self._height, own.robot_radius[0] + bulge, others, plain),
        )
        slabs.gaps[0, :, 0] = np.maximum(slabs.gaps[0, :, 0], 0.0)  # the ends cannot move
        slabs.gaps[-1, :, 1] = np.maximum(slabs.gaps[-1, :, 1], 0.0)
        return slabs._replace(gaps=slabs.gaps / self._unit)


def turn_rate(problem: Problem) -> Array:
    """max_turn_rate, or a usual one where it is absent and the planner sets the pace."""
    if problem.duration is not None:
        return np.asarray(problem.max_turn_rate)
    return np.where(np.isfinite(problem.max_turn_rate), problem.max_turn_rate, 3.0)


def turning_times(problem: Problem, first: Array, last: Array) -> tuple[Array, Array]:
    """How long each robot needs to turn into its first direction of travel, and out of its last."""
    times = []
    for yaw, direction in ((problem.start_yaw, first), (problem.goal_yaw, last)):
        turn = np.abs(
            (np.arctan2(direction[:, 1], direction[:, 0]) - yaw + np.pi) % (2 * np.pi) - np.pi
        )
        times.append(
            np.nan_to_num(turn)
            / np.minimum(HEADROOM * turn_rate(problem), 100.0)
            * problem.unicycle
        )
    return times[0], times[1]
