"""How far along its trajectory a robot is, and at what pace it goes on."""

from __future__ import annotations

import math

import numpy as np

from ..geometry.vectors import along, norm, scale, store, sub, vec
from ..model.problem import Problem
from ..model.trajectory import Trajectory
from ..runtime.arrays import Array, Vec
from ..runtime.compiled import in_place, inner
from ..runtime.records import Record, Vector, record
from .avoidance import queue_speed
from .intent import POINTS, SEGMENTS, Heard
from .reference import Curve, Reference, evaluate

_ASSUMED_SPEED = 2.0  # m/s, for a robot with no max_speed
_GENTLE_STOP, _SHORTEST_STOP = 1.4, 0.5  # times the hardest stop, to leave some for turning; s
_TOLERANCE_RADII, _TOLERANCE_MARGINS = 2.0, 3.0  # the larger is the error at which a plan waits
_GOVERNED_TOLERANCE = 0.4  # of that, where waiting puts nobody at risk
_SHORT_OF_LIMIT = 0.02  # s
_STUCK_ERROR, _STUCK_TIME = 1.5, 2.0  # times the tolerance, and s, after which a robot goes back
_NEAREST_SAMPLES = 400
_LONGEST_LEAP = 0.3  # s in one period


def stopping_time(problem: Problem) -> float:
    """How long a fleet takes to stop along its paths. All slow alike, to keep their separation."""
    speeds = np.where(np.isfinite(problem.max_speed), problem.max_speed, _ASSUMED_SPEED)
    return stopping_time_from(float((speeds / problem.max_accel).max()))


def stopping_time_from(hardest: float) -> float:
    """The time for a stop along a path, given that for the hardest stop in a straight line."""
    return max(_GENTLE_STOP * hardest, _SHORTEST_STOP)


def phase_to_stop(pace: float, pace_change: float) -> float:
    """How much further a robot goes along its trajectory if it begins to stop now."""
    return pace**2 / (2 * pace_change)


@record
class Progress(Record):
    """A trajectory keeps to the clock unless it is governed; then its pace is set each period."""

    period: float
    lead: float  # s by which a command anticipates
    has_trajectory: bool
    time: float  # at which it was at
    phase: float  # s along the trajectory
    pace: float  # the rate of the phase: below 1, the trajectory waits for the robot
    pace_change: float  # in a second
    limit: float  # the phase at which to stop and wait
    held_at: float  # a phase of rest, at which it waits for the drone to lift off
    stopping: bool
    queues: bool
    heading: Vector  # of the path, while the robot queues
    error: float  # m from where the robot should be
    tolerance: float  # on the error
    moved: float  # the last time at which it was not stuck
    is_governed: bool
    allowed: float  # pace, while it is
    waits_for_robot: bool  # whether its pace is less than that

    def __init__(self, row: Array, problem: Problem, index: int, period: float) -> None:
        super().__init__(row)
        self.period, self.pace, self.limit, self.held_at = period, 1.0, math.inf, math.inf
        radius, margin = problem.radius[index], problem.margin[index]
        self.tolerance = max(_TOLERANCE_RADII * radius, _TOLERANCE_MARGINS * margin)
        self.pace_change = self._fleet_pace_change = 1 / stopping_time(problem)
        self._trajectory: Trajectory | None = None

    @property
    def trajectory(self) -> Trajectory | None:
        return self._trajectory if self.has_trajectory else None

    def follow(self, trajectory: Trajectory, start_time: float, queues: bool) -> None:
        self._trajectory, self.has_trajectory = trajectory, True
        self.time, self.queues, self.is_governed = start_time, queues, False
        self.phase, self.pace, self.limit, self.stopping = 0.0, 1.0, math.inf, False
        self.pace_change, self.held_at = self._fleet_pace_change, math.inf

    def govern(self, time: float, phase: float, pace: float, pace_change: float) -> None:
        self.time, self.phase, self.pace = time, phase, pace
        self.is_governed, self.allowed, self.pace_change = True, pace, pace_change

    def allow(self, time: float, pace: float, limit: float) -> None:
        """A limit that comes too late gives way, so that the robot still stops along its path."""
        self.phase, self.time = self.phase_at(time), time
        self.is_governed, self.allowed = True, pace
        self.limit = max(limit, self.phase + phase_to_stop(self.pace, self.pace_change))

    def catch_up(self, position: Array) -> None:
        """With a robot that is a little ahead, as far as the limit allows."""
        if (way := self.trajectory) is not None:
            phases = self.phase, max(min(self.phase + _LONGEST_LEAP, self.limit), self.phase)
            curve = way.knots, np.ascontiguousarray(way.control_points)
            self.phase = _find_nearest_phase(curve, position.copy(), phases, Reference.table(1))

    def stop(self) -> None:
        """Slow down along the trajectory, and then drop it."""
        self.stopping = self.has_trajectory

    def drop(self) -> None:
        self.has_trajectory = self.stopping = self.is_governed = False

    def phase_at(self, time: float) -> float:
        return min(self.phase + self.pace * (time - self.time), self.limit, self.held_at)

    @property
    def finished(self) -> bool:
        return (way := self.trajectory) is None or self.phase >= way.duration


# Compiled code shares these methods.
_drop, _phase_at = inner(Progress.drop), inner(Progress.phase_at)


@inner
def keeps_time(own: Progress) -> bool:
    """Whether the robot follows a plan that keeps it apart from others, as it is meant to."""
    return own.has_trajectory and not own.queues and (own.pace == 1.0 or own.is_governed)


@inner
def _nearest_phase(
    curve: Curve, position: Vec, phases: tuple[float, float], scratch: Reference
) -> float:
    (first, last), best, least = phases, 0.0, np.inf
    for k in range(_NEAREST_SAMPLES):
        phase = first + k * (last - first) / (_NEAREST_SAMPLES - 1)
        evaluate(curve, phase, scratch)
        if norm(sub(vec(scratch.pose), position)) < least:
            best, least = phase, norm(sub(vec(scratch.pose), position))
    return best


@in_place
def _find_nearest_phase(
    curve: Curve, position: Array, phases: tuple[float, float], scratch: Array
) -> float:
    return _nearest_phase(curve, vec(position), phases, scratch[0])


@inner
def _look_ahead(
    own: Progress, curve: Curve, ahead: Array, paces: tuple[float, float, float], into: Reference
) -> None:
    """`paces` are the present one, one to which that changes evenly, and the phase to stop at."""
    (pace, wanted, limit), change, period = paces, own.pace_change, own.period
    for k in range(SEGMENTS, -1, -1):
        ramping = min(ahead[k], abs(wanted - pace) / change)
        covered = (
            wanted * ahead[k]
            + (pace - wanted) * ramping
            + math.copysign(change / 2, wanted - pace) * ramping**2
        )
        evaluate(curve, min(own.phase + covered, limit), into)
        for axis in range(4):
            into.poses[k, axis], into.rate[axis] = into.pose[axis], pace * into.slope[axis]
    next_pace = pace + min(max(wanted - pace, -change * period), change * period)
    evaluate(curve, own.phase + next_pace * period, into)
    for axis in range(4):
        rate = into.rate[axis]
        into.feedforward[axis] = rate + (next_pace * into.slope[axis] - rate) * own.lead / period


@inner
def _pace_for_error(error: float, tolerance: float) -> float:
    """A robot that is held up lets its trajectory wait, so that it stays on the proved path."""
    return min(max(2.0 - error / tolerance, 0.0), 1.0)


@inner
def _free_pace(own: Progress, duration: float) -> float:
    if own.is_governed:
        keeps_up = _pace_for_error(own.error, _GOVERNED_TOLERANCE * own.tolerance)
        own.waits_for_robot = keeps_up < own.allowed
        return min(own.allowed, keeps_up)
    pace = _pace_for_error(own.error, own.tolerance) if own.phase > 0.0 else 1.0
    if own.limit >= duration:
        return pace
    return min(pace, math.sqrt(own.pace_change * max(own.limit - own.phase - _SHORT_OF_LIMIT, 0.0)))


@inner
def advance(
    own: Progress,
    curve: Curve,
    now: tuple[float, Vec],
    ahead: Array,
    others: tuple[tuple[float, float], Heard],
    reference: Reference,
) -> None:
    """To a time and a position. `others` are its own body, and those whom it may queue behind."""
    (time, position), duration = now, curve[0][-1]
    store(own.heading, (0.0, 0.0, 0.0))
    if own.stopping and own.pace <= 0.0:
        _drop(own)
    if not own.has_trajectory:
        return
    own.phase, own.time = _phase_at(own, time), time
    if own.pace > 0.0 or own.is_governed or own.error < _STUCK_ERROR * own.tolerance:
        own.moved = time
    elif time - own.moved > _STUCK_TIME:
        # The straight way to the reference may be blocked, so go to where the path is nearest.
        so_far = 0.0, min(own.phase, duration)
        own.phase, own.moved = _nearest_phase(curve, position, so_far, reference), time
    wanted = 0.0 if own.stopping else _free_pace(own, duration)
    if own.queues and own.phase < duration:
        _look_ahead(own, curve, ahead, (1.0, 1.0, np.inf), reference)
        path = reference.poses
        shift = sub(position, vec(path[0]))
        for k in range(POINTS):
            store(path[k], along(vec(path[k]), shift, 1.0))
        onward = sub(vec(path[POINTS // 2]), position)
        store(own.heading, scale(onward, 1.0 / (norm(onward) + 1e-12)))
        speed = norm(sub(vec(path[1]), position)) / ahead[1]
        in_queue = queue_speed(time, path, vec(own.heading), others[0], others[1])
        wanted = min(wanted, in_queue / (speed + 1e-9))
    _look_ahead(own, curve, ahead, (own.pace, wanted, min(own.limit, own.held_at)), reference)
    most = own.pace_change * own.period
    own.pace += min(max(wanted - own.pace, -most), most)
