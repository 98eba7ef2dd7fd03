"""One robot's controller: feedforward + tracking + avoidance, then the safety filter."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..model.arrays import Array
from ..model.problem import Problem
from ..model.trajectory import Trajectory
from ..model.validation import number
from .avoidance import avoidance, queue_speed
from .intent import NOBODY, SEGMENTS, make_intent
from .safety import MOST_LIMITS, nearest_safe, neighbour_limits, obstacle_limits, tube_limits

_PAD = 0.03  # of the radius; less than planners leave spare, so the filter lets their plans be
_MARGIN_SHARE = 0.3  # of the margin that the filter defends as well
_OUTSIDE = 0.02  # m beyond the bounds at which a robot is meant to be there, as on the ground
_UNLIMITED = 1e6
_NO_SPHERES = np.empty((0, 4))


@dataclass(frozen=True)
class Tuning:
    """`response_time` is how long the robot takes to reach 63% of a step in commanded velocity."""

    period: float = 0.05
    response_time: float = 0.15

    def __post_init__(self) -> None:
        number("period", self.period, 1e-3, 0.2)
        number("response_time", self.response_time, 0.01, 2.0)


class State(NamedTuple):
    """Measured, in the world frame."""

    position: Array
    velocity: Array
    yaw: float


class Command(NamedTuple):
    """A world-frame velocity, a yaw rate, and the intent to send to the neighbours."""

    velocity: Array
    yaw_rate: float
    intent: Array


class Reference(NamedTuple):
    """The trajectory from now on, at the pace at which the robot is following it."""

    poses: Array  # at the times of the forecast
    rate: Array  # of x, y, z and yaw
    feedforward: Array  # the command that would keep a robot on it


def wrapped(angle: float) -> float:
    return (angle + math.pi) % math.tau - math.pi


def stopping_time(problem: Problem) -> float:
    """How long a fleet takes to stop along its paths. All slow alike, to keep their separation."""
    speeds = np.where(np.isfinite(problem.max_speed), problem.max_speed, 2.0)
    return max(1.4 * float((speeds / problem.max_accel).max()), 0.5)


class Controller:
    """Drives a robot that can move in any direction. Call `step` once per period."""

    def __init__(self, problem: Problem, index: int, tuning: Tuning | None = None) -> None:
        self.tuning = tuning = tuning or Tuning()
        self.world = problem.world
        self.trajectory: Trajectory | None = None
        self.phase = 0.0  # s along the trajectory
        self.pace = 1.0  # the rate of the phase: below 1, the trajectory waits for the robot
        self.limit = math.inf  # the phase at which to stop and wait
        self.spheres = _NO_SPHERES  # of a tube to stay in
        self.stopping = False
        self.error = 0.0  # m from where it should be
        radius, margin = float(problem.radius[index]), float(problem.margin[index])
        self._pad = min(_PAD * radius, 0.02) + _MARGIN_SHARE * margin
        self.body = radius + self._pad, float(problem.downwash[index])
        self._max_speed = min(float(problem.max_speed[index]), _UNLIMITED)
        self._max_accel = min(float(problem.max_accel[index]), _UNLIMITED)
        self._max_turn_rate = float(problem.max_turn_rate[index])
        self.leash = max(2 * radius, 3 * margin)  # m of error beyond which it is held up
        thickness = problem.bounds[1] - problem.bounds[0]
        inset = np.minimum(min(_PAD * radius, 0.02) + 0.005, thickness / 2)
        self._room = problem.bounds + np.array([inset, -inset])
        self._outside = problem.bounds + np.array([[-_OUTSIDE], [_OUTSIDE]])
        self._axes = np.diag((thickness > 0) * np.array([1.0, 1.0, not problem.planar[index]]))
        # A command that differs from the velocity by `_lead` * a gives acceleration a this period.
        self._lead = tuning.period / -math.expm1(-tuning.period / tuning.response_time)
        self._gain = 0.55 / self._lead
        self._correction, self._blocked = np.zeros(3), np.zeros(3)
        self._limits, self._balls = np.zeros((MOST_LIMITS, 5)), np.zeros((2, 4))
        self._hold: Array | None = None
        self._time, self._queues, self._heading = 0.0, False, np.zeros(3)
        self._pace_change = 1 / stopping_time(problem)
        self._set_horizon(0.0)

    def follow(self, trajectory: Trajectory, start_time: float, queues: bool = False) -> None:
        """Track a trajectory whose t = 0 is at `start_time`.

        A robot `queues` behind others if its plan does not keep them apart.
        """
        self.trajectory, self._time, self._queues = trajectory, start_time, queues
        self.phase, self.pace, self.limit, self.spheres = 0.0, 1.0, math.inf, _NO_SPHERES
        self.stopping, self._hold = False, None
        times = np.linspace(0.0, trajectory.duration, 2 * len(trajectory.knots) + 20)
        self._set_horizon(float(np.linalg.norm(trajectory(times, 1)[:, :3], axis=1).max()))

    def stop(self) -> None:
        """Slow down along the trajectory, then drop it and hold the place."""
        self.stopping = self.trajectory is not None

    def abandon(self) -> None:
        """Drop the trajectory now, brake, and hold the place where the robot comes to rest."""
        self.trajectory, self._hold, self.stopping, self.spheres = None, None, False, _NO_SPHERES
        self._heading = np.zeros(3)

    def phase_at(self, time: float) -> float:
        return min(self.phase + self.pace * (time - self._time), self.limit)

    @property
    def finished(self) -> bool:
        return self.trajectory is None or self.phase >= self.trajectory.duration

    def step(self, time: float, state: State, neighbours: Array = NOBODY) -> Command:
        """The command for this period. `neighbours` has the latest intent of each, as rows."""
        reference = self._reference(time, state, neighbours)
        drift = self._drift(state, reference.poses, reference.rate)
        wanted = self._wanted(time, state, reference, neighbours)
        feedforward = reference.feedforward[:3]
        count = self._find_limits(time, reference, drift, neighbours)
        self._set_balls(self._axes @ state.velocity, np.zeros(3), self._max_speed)
        velocity = self._filter(wanted, feedforward, self._axes, count)
        self._note_blocking(wanted, velocity, count)
        turn = reference.feedforward[3] + self._gain * wrapped(reference.poses[0, 3] - state.yaw)
        return self._command(time, reference, drift, velocity, feedforward, turn)

    def _set_horizon(self, speed: float) -> None:
        """Look far enough ahead to stop from the speed that the robot will fly at."""
        lag = self.tuning.response_time
        horizon = min(max(2.5 * lag + 0.8 * speed / self._max_accel + 0.2, 0.8), 4.0)
        self._ahead = np.linspace(0.0, horizon, SEGMENTS + 1)
        self._coast = -lag * np.expm1(-self._ahead / lag)
        self._responses = self._ahead - self._coast
        self._cruise = max(speed, 0.5 * min(self._max_speed, 1.0))

    def _reference(self, time: float, state: State, neighbours: Array) -> Reference:
        if self.stopping and self.pace <= 0.0:
            self.abandon()
        if self.trajectory is None:
            return self._holding(state)
        period, change = self.tuning.period, self._pace_change
        self.phase, self._time = self.phase_at(time), time
        wanted = (
            0.0 if self.stopping else self._wanted_pace(self.trajectory, time, state, neighbours)
        )
        pace = self.pace
        self.pace += min(max(wanted - pace, -change * period), change * period)
        ramping = np.minimum(self._ahead, abs(wanted - pace) / change)
        ahead = (
            wanted * self._ahead
            + (pace - wanted) * ramping
            + math.copysign(change / 2, wanted - pace) * ramping**2
        )
        poses = self.trajectory(np.minimum(self.phase + ahead, self.limit))
        rate, next_rate = self.trajectory((self.phase, self.phase + self.pace * period), 1)
        rate, next_rate = pace * rate, self.pace * next_rate
        self.error = math.dist(poses[0, :3], state.position)
        return Reference(poses, rate, rate + (next_rate - rate) * (self._lead / period))

    def _wanted_pace(
        self, trajectory: Trajectory, time: float, state: State, neighbours: Array
    ) -> float:
        # A robot that is held up lets its trajectory wait, so that it stays on the proved path.
        pace = min(max(2.0 - self.error / self.leash, 0.0), 1.0) if self.phase > 0.0 else 1.0
        if self.limit < trajectory.duration:
            pace = min(
                pace, math.sqrt(self._pace_change * max(self.limit - self.phase - 0.02, 0.0))
            )
        self._heading = np.zeros(3)
        if self._queues and not self.finished:
            path = trajectory(self.phase + self._ahead)[:, :3]
            onward = path[SEGMENTS // 2] - path[0]
            self._heading = onward / (math.hypot(*onward) + 1e-12)
            speed = math.dist(path[0], path[1]) / self._ahead[1]
            path = path + (state.position - path[0])
            pace = min(
                pace, queue_speed(time, path, self._heading, self.body, neighbours) / (speed + 1e-9)
            )
        return pace

    def _holding(self, state: State) -> Reference:
        speed = math.hypot(*state.velocity)
        pose = np.append(state.position, state.yaw)
        if self._hold is None and speed < 0.05 * self._cruise:
            self._hold = pose
        pose = pose if self._hold is None else self._hold
        self.error = math.dist(pose[:3], state.position)
        return Reference(np.tile(pose, (SEGMENTS + 1, 1)), np.zeros(4), np.zeros(4))

    def _drift(self, state: State, poses: Array, rate: Array) -> Array:
        """The forecast under the feedforward alone."""
        ahead = poses[:, :3] + (state.position - poses[0, :3])
        return np.asarray(ahead + self._coast[:, None] * (state.velocity - rate[:3]))

    def _wanted(self, time: float, state: State, reference: Reference, neighbours: Array) -> Array:
        target = reference.poses[0, :3]
        # Pull no harder than the robot can brake from.
        most = min(self._cruise, math.sqrt(self._max_accel * self.error))
        tracking = min(self._gain, most / (self.error + 1e-9)) * (target - state.position)
        damping = 0.5 * (reference.rate[:3] - state.velocity)
        away = avoidance(time, state.position, target.copy(), self.body, neighbours)
        swerve = 0.5 * np.array([self._blocked[1], -self._blocked[0], 0.0])
        return np.asarray(
            reference.feedforward[:3]
            + tracking
            + damping
            + 0.5 * self._gain * np.array(away)
            + swerve
        )

    def _find_limits(
        self, time: float, reference: Reference, drift: Array, neighbours: Array
    ) -> int:
        forecast = drift + self._responses[:, None] * self._correction
        responses, limits = self._responses, self._limits
        count = neighbour_limits(
            time + self._ahead, forecast, responses, self.body, neighbours, limits
        )
        if len(self.spheres):
            count = tube_limits(forecast, reference.poses, responses, self.spheres, limits, count)
        world = self.world.shapes, self.world.tree
        low, high = reference.poses[:, :3].min(0), reference.poses[:, :3].max(0)
        outside = np.array([low < self._outside[0], high > self._outside[1]])
        room = (
            np.where(outside, (low - _OUTSIDE, high + _OUTSIDE), self._room)
            if outside.any()
            else self._room
        )
        return obstacle_limits(forecast, responses, self.body[0], world, room, limits, count)

    def _set_balls(self, velocity: Array, speed_centre: Array, speed_radius: float) -> None:
        self._balls[0, :3], self._balls[0, 3] = velocity, self._max_accel * self._lead
        self._balls[1, :3], self._balls[1, 3] = speed_centre, speed_radius

    def _filter(self, wanted: Array, feedforward: Array, axes: Array, count: int) -> Array:
        previous = feedforward + self._correction
        return np.array(nearest_safe(wanted, previous, axes, self._balls, self._limits, count))

    def _note_blocking(self, wanted: Array, safe: Array, count: int) -> None:
        """Remember what neighbours and obstacles took away, to swerve right by it next time."""
        limited = count and self.error > 0.25 * self.leash and self._limits[:count, 4].any()
        self._blocked += 0.2 * ((wanted - safe if limited else 0.0) - self._blocked)

    def _command(
        self,
        time: float,
        reference: Reference,
        drift: Array,
        velocity: Array,
        feedforward: Array,
        turn: float,
    ) -> Command:
        self._correction = velocity - feedforward
        forecast = drift + self._responses[:, None] * self._correction
        intent = make_intent(
            (time, self._ahead[1]), self.body, reference.poses[0, :3], self._heading, forecast
        )
        return Command(
            velocity, min(max(float(turn), -self._max_turn_rate), self._max_turn_rate), intent
        )
