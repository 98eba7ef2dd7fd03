"""What every robot's controller does: feedforward, tracking and avoidance, and its forecast."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Annotated, NamedTuple

import numpy as np

from ..geometry.vectors import along, norm, scale, store, sub, vec
from ..model.problem import Problem
from ..model.settings import RESPONSE_TIME
from ..model.validation import number
from ..runtime.arrays import Array, Vec
from ..runtime.compiled import inner
from ..runtime.records import Record, Vector, record
from .avoidance import avoidance
from .forecast import Outlook, Response, add_offsets, closed_loop, open_loop
from .intent import POINTS, Heard
from .progress import Progress, keeps_time
from .reference import Reference
from .safety import SafetyFilter, Scene, find_near_misses

_UNLIMITED = 1e6
_GAIN = 0.55  # over the lead: the pull on an error in position, in 1/s
_DAMPING = 0.5  # on an error in velocity
_AVOIDANCE = 0.5  # of the gain
# A command may ask for this times max_accel, so that a robot which answers more slowly than its
# response time says can still do what the plan needs.
_OVERDRIVE = 1.25
# The forecast covers so many response times, times the time to stop, and s besides.
_HORIZON_LAGS, _HORIZON_STOPS, _HORIZON_SPARE, _SHORTEST_HORIZON = 2.5, 1.1, 0.2, 0.8
_LEAST_CRUISE, _BRISK = 0.5, 1.0  # for coming back: a share of max_speed, or of so many m/s
_GRAZE = 0.3  # radii; a forecast that overlaps by more shows that the path itself is blocked
_RETUNE = 0.05  # of the response time
_BLOCKED_MEMORY = 0.8  # the share that outlives a period
_BLOCKED_ERROR = 0.25  # of the tolerance, from which a robot that is held up swerves
_SWERVE = 0.5  # of what was blocked, to the right
AIM = 0.4  # of the gain, on a unicycle's error across the path; the heading must act more quickly


@dataclass(frozen=True)
class Tuning:
    """`response_time` is how long the robot takes to reach 63% of a step in commanded velocity."""

    period: float = 0.05
    response_time: float = RESPONSE_TIME
    max_accel: float = _UNLIMITED  # m/s^2 that it can follow, if that is less than its limit
    dead_time: float = 0.0  # s before it begins to respond, as while a drone tilts

    def __post_init__(self) -> None:
        number("period", self.period, 1e-3, 0.2)
        number("response_time", self.response_time, 0.01, 2.0)
        number("dead_time", self.dead_time, 0.0, 0.3)


@record
class Tracking(Record):
    is_wheeled: bool
    axes: Vector  # 1 for each direction in which it can move
    min_speed: float
    max_speed: float
    max_accel: float
    max_turn_rate: float
    margin: float
    least_radius: float  # that its safety filter defends
    response_time: float
    gain: float
    max_change: float  # of a command from the velocity
    settles_within: float  # m
    cruise: float  # m/s
    ahead: Annotated[Array, POINTS]  # the times of a forecast
    open_loop: Response
    closed_loop: Response
    correction: Vector  # in the last command
    blocked: Vector  # what the safety filter has lately taken away
    is_holding: bool
    hold: Annotated[Array, 4]  # the pose that it keeps without a trajectory
    is_off_path: bool
    turn_rate: float  # that a unicycle's feedforward has brought about; it is not measured

    def __init__(self, row: Array, problem: Problem, index: int, tuning: Tuning) -> None:
        super().__init__(row)
        self.is_wheeled, self.margin = bool(problem.unicycle[index]), problem.margin[index]
        self.min_speed, self.max_turn_rate = problem.min_speed[index], problem.max_turn_rate[index]
        self.max_speed = min(problem.max_speed[index], _UNLIMITED)
        self.max_accel = min(problem.max_accel[index], tuning.max_accel, _UNLIMITED)
        self._peak_accel = min(problem.peak_accel[index], tuning.max_accel, _UNLIMITED)
        row["axes"] = (problem.bounds[1] > problem.bounds[0]) * [1, 1, not problem.planar[index]]
        self.response_time, self._top_speed = math.inf, 0.0

    def respond_in(self, response_time: float, progress: Progress) -> None:
        if abs(self.response_time - response_time) <= _RETUNE * response_time:
            return
        # A command that differs from the velocity by lead * a gives acceleration a this period.
        progress.lead = lead = progress.period / -math.expm1(-progress.period / response_time)
        self.response_time, self.gain = response_time, _GAIN / lead
        self.max_change = _OVERDRIVE * self._peak_accel * lead
        # A larger error needs more acceleration to correct than the robot has.
        self.settles_within = min(progress.tolerance, self.max_accel / self.gain**2)
        self.set_horizon(self._top_speed)

    def set_horizon(self, speed: float) -> None:
        """Look far enough ahead to stop from the speed that the robot will fly at."""
        self._top_speed, lag = speed, self.response_time
        stopping = _HORIZON_LAGS * lag + _HORIZON_STOPS * speed / self.max_accel
        ahead = np.linspace(0.0, max(stopping + _HORIZON_SPARE, _SHORTEST_HORIZON), POINTS)
        settling = self.gain * (AIM if self.is_wheeled else 1.0)
        self.row["ahead"], self.row["open_loop"] = ahead, open_loop(ahead, lag)
        self.row["closed_loop"] = closed_loop(ahead, lag, settling, _DAMPING)
        self.cruise = max(speed, _LEAST_CRUISE * min(self.max_speed, _BRISK))


class Motion(NamedTuple):
    position: Vec
    velocity: Vec
    yaw: float


class Parts(NamedTuple):
    """Of one robot's controller, with what it works out in a period."""

    tracking: Tracking
    progress: Progress
    safety: SafetyFilter
    reference: Reference
    outlook: Outlook


@inner
def hold(own: Tracking, state: Motion, reference: Reference) -> None:
    """The reference of a robot without a trajectory: the place where it can come to rest."""
    if not own.is_holding:
        coasting = own.response_time + norm(state.velocity) / (2 * own.max_accel)
        store(own.hold, along(state.position, state.velocity, coasting))
        own.hold[3], own.is_holding = state.yaw, True
    for axis in range(4):
        reference.rate[axis] = reference.feedforward[axis] = 0.0
        for k in range(POINTS):
            reference.poses[k, axis] = own.hold[axis]


@inner
def wanted_velocity(parts: Parts, time: float, state: Motion, heard: Heard) -> Vec:
    own, progress, safety, reference, _ = parts
    target, error = vec(reference.poses[0]), progress.error
    # Pull no harder than the robot can brake from.
    pull = min(own.gain, min(own.cruise, math.sqrt(own.max_accel * error)) / (error + 1e-9))
    wanted = along(vec(reference.feedforward), sub(target, state.position), pull)
    wanted = along(wanted, sub(vec(reference.rate), state.velocity), _DAMPING)
    away = avoidance(time, state.position, target, (safety.radius, safety.downwash), heard)
    wanted = along(wanted, away, _AVOIDANCE * own.gain)
    return along(wanted, (own.blocked[1], -own.blocked[0], 0.0), _SWERVE)


@inner
def look(parts: Parts, state: Motion, wanted: Vec, feedforward: Vec, scene: Scene) -> None:
    """Find the near misses. A robot on a clear path counts on tracking to bring it back to it.

    Otherwise a small error would be carried along the whole forecast, into every close pass.
    A unicycle that has left its path looks from where it is.
    """
    own, progress, safety, reference, outlook = parts
    still, correction = (0.0, 0.0, 0.0), vec(own.correction)
    error = still if own.is_off_path else sub(state.position, vec(reference.poses[0]))
    velocity = state.velocity if own.is_off_path else sub(state.velocity, vec(reference.rate))
    tracks = progress.error < own.settles_within and keeps_time(progress) and not own.is_off_path
    store(outlook.feedforward, feedforward)
    while True:
        for k in range(POINTS):
            store(
                outlook.forecast[k], state.position if own.is_off_path else vec(reference.poses[k])
            )
        response = own.closed_loop if tracks else own.open_loop
        add_offsets(outlook, response, error, velocity, still if tracks else correction)
        store(outlook.command, wanted if tracks else along(feedforward, correction, 1.0))
        least_gap = find_near_misses(safety, outlook, reference, scene)
        if not tracks or least_gap > -_GRAZE * safety.radius:
            return
        tracks = False


@inner
def note_blocking(own: Tracking, progress: Progress, taken: Vec) -> None:
    """Remember what neighbours and obstacles took away, to swerve right by it next time."""
    is_held_up = progress.error > _BLOCKED_ERROR * progress.tolerance
    kept = scale(vec(own.blocked), _BLOCKED_MEMORY)
    store(own.blocked, along(kept, taken, (1 - _BLOCKED_MEMORY) * is_held_up))
