"""One robot's controller: feedforward + tracking + avoidance, then the safety filter."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..model.problem import Problem
from ..model.settings import RESPONSE_TIME
from ..model.trajectory import Trajectory
from ..model.validation import number
from ..runtime.arrays import Array
from .avoidance import avoidance
from .forecast import Response, forecast_of_offsets
from .intent import NOBODY, SEGMENTS, make_intent
from .progress import Progress
from .reference import Reference
from .safety import NO_SPHERES, SafetyFilter
from .servo import Servo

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
_SPEED_SAMPLES = 20  # for the top speed of a trajectory, beside two for each piece
_GRAZE = 0.3  # radii; a forecast that overlaps by more shows that the path itself is blocked
_RETUNE = 0.05  # of the response time
_BLOCKED_MEMORY = 0.8  # the share that outlives a period
_BLOCKED_ERROR = 0.25  # of the tolerance, from which a robot that is held up swerves
_SWERVE = 0.5 * np.array([[0.0, 1.0, 0.0], [-1.0, 0.0, 0.0], [0.0, 0.0, 0.0]])  # to the right
STILL = np.zeros(3)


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


class Outlook(NamedTuple):
    """A forecast under a command, and how it moves for each unit by which that changes."""

    forecast: Array
    responses: Array
    command: Array
    feedforward: Array  # the part of the command that is not a correction


def wrapped(angle: float) -> float:
    return (angle + math.pi) % math.tau - math.pi


def _error(reference: Reference, state: State) -> float:
    return math.dist(reference.poses[0, :3].tolist(), state.position.tolist())


class Controller:
    """Drives a robot that can move in any direction. Call `step` once per period."""

    _settling = 1.0  # the share of the gain with which an error dies away

    def __init__(self, problem: Problem, index: int, tuning: Tuning | None = None) -> None:
        tuning = tuning or Tuning()
        self.period, self.response_time = tuning.period, math.inf
        self.progress = Progress(problem, index, tuning.period)
        self.safety = SafetyFilter(problem, index)
        self._max_speed = min(float(problem.max_speed[index]), _UNLIMITED)
        self._max_accel = min(float(problem.max_accel[index]), tuning.max_accel, _UNLIMITED)
        self._peak_accel = min(float(problem.peak_accel[index]), tuning.max_accel, _UNLIMITED)
        self._servo = Servo(problem, index, tuning.period)
        self._max_turn_rate = float(problem.max_turn_rate[index])
        has_room = problem.bounds[1] > problem.bounds[0]
        self._axes = np.diag(has_room * np.array([1.0, 1.0, not problem.planar[index]]))
        self._correction, self._blocked = np.zeros(3), np.zeros(3)
        self._hold: Array | None = None
        self._top_speed = 0.0
        self.respond_in(tuning.response_time)

    def respond_in(self, response_time: float) -> None:
        """Tune to a robot's response time, unless it is about the one tuned to."""
        if abs(self.response_time - response_time) <= _RETUNE * response_time:
            return
        # A command that differs from the velocity by lead * a gives acceleration a this period.
        lead = self.period / -math.expm1(-self.period / response_time)
        self.response_time, self._gain = response_time, _GAIN / lead
        self.progress.lead = lead
        self._step_share = self.period / lead  # of a change of command that one period brings
        self._max_change = _OVERDRIVE * self._peak_accel * lead
        # A larger error needs more acceleration to correct than the robot has.
        self._settles_within = min(self.progress.tolerance, self._max_accel / self._gain**2)
        self._set_horizon(self._top_speed)

    def against(self, wind: Array, velocity: Array) -> Array:
        """The command for a velocity over the ground."""
        return self._servo.limited(velocity - self._axes @ wind)

    def follow(self, trajectory: Trajectory, start_time: float, queues: bool = False) -> None:
        """Track a trajectory whose t = 0 is at `start_time`.

        A robot `queues` behind others if its plan does not keep them apart.
        """
        self.progress.follow(trajectory, start_time, queues)
        self.safety.spheres, self._hold = NO_SPHERES, None
        times = np.linspace(0.0, trajectory.duration, 2 * len(trajectory.knots) + _SPEED_SAMPLES)
        self._set_horizon(float(np.linalg.norm(trajectory(times, 1)[:, :3], axis=1).max()))

    def abandon(self) -> None:
        """Drop the trajectory now, brake, and hold the place where the robot can come to rest."""
        self.progress.drop()
        self._hold = None

    def step(
        self, time: float, state: State, neighbours: Array = NOBODY, model: State | None = None
    ) -> Command:
        """The command for this period. `neighbours` has the latest intent of each, as rows.

        With a `model` that an autopilot follows, the command steers that. The pace and the safety
        filter still go by the measured state.
        """
        steered = model or state
        reference = self._reference(time, steered, neighbours)
        wanted = self._wanted(time, steered, reference, neighbours)
        if model is not None:
            self.progress.error = _error(reference, state)
        outlook = self._look(time, state, reference, wanted, neighbours)
        moving = self._axes @ steered.velocity
        limits = (moving, self._max_change), (STILL, self._max_speed)
        velocity = self.safety.nearest(wanted, outlook.command, self._axes, *limits)
        self._note_blocking(wanted, velocity)
        turn = reference.feedforward[3] + self._gain * wrapped(reference.poses[0, 3] - steered.yaw)
        command = self._command(time, reference, outlook, velocity, turn)
        return command._replace(velocity=self._servo.command(velocity, moving, self.progress.lead))

    def _set_horizon(self, speed: float) -> None:
        """Look far enough ahead to stop from the speed that the robot will fly at."""
        self._top_speed = speed
        stopping = _HORIZON_LAGS * self.response_time + _HORIZON_STOPS * speed / self._max_accel
        horizon = max(stopping + _HORIZON_SPARE, _SHORTEST_HORIZON)
        self._ahead = np.linspace(0.0, horizon, SEGMENTS + 1)
        self._open_loop = Response.open_loop(self._ahead, self.response_time)
        self._closed_loop = Response.closed_loop(
            self._ahead, self.response_time, self._settling * self._gain, _DAMPING
        )
        self._cruise = max(speed, _LEAST_CRUISE * min(self._max_speed, _BRISK))

    def _reference(self, time: float, state: State, neighbours: Array) -> Reference:
        reference = self.progress.advance(
            time, state.position, self._ahead, self.safety.body, neighbours
        )
        if reference is None:
            if self._hold is None:
                coasting = self.response_time + math.hypot(*state.velocity) / (2 * self._max_accel)
                self._hold = np.append(state.position + coasting * state.velocity, state.yaw)
            reference = Reference(np.tile(self._hold, (SEGMENTS + 1, 1)), np.zeros(4), np.zeros(4))
        self.progress.error = _error(reference, state)
        return reference

    def _wanted(self, time: float, state: State, reference: Reference, neighbours: Array) -> Array:
        target, error = reference.poses[0, :3], self.progress.error
        # Pull no harder than the robot can brake from.
        most = min(self._cruise, math.sqrt(self._max_accel * error))
        tracking = min(self._gain, most / (error + 1e-9)) * (target - state.position)
        damping = _DAMPING * (reference.rate[:3] - state.velocity)
        away = np.multiply(
            avoidance(time, state.position, target, self.safety.body, neighbours),
            _AVOIDANCE * self._gain,
        )
        return np.asarray(
            reference.feedforward[:3] + tracking + damping + away + _SWERVE @ self._blocked
        )

    def _look(
        self, time: float, state: State, reference: Reference, wanted: Array, neighbours: Array
    ) -> Outlook:
        """Find the near misses. A robot on a clear path counts on tracking to bring it back to it.

        Otherwise a small error would be carried along the whole forecast, into every close pass.
        """
        progress, poses = self.progress, reference.poses
        offsets = state.position - poses[0, :3], state.velocity - reference.rate[:3]
        if progress.error < self._settles_within and progress.keeps_time:
            forecast = forecast_of_offsets(poses, self._closed_loop, *offsets, STILL)
            outlook = Outlook(
                forecast, self._closed_loop.to_correction, wanted, reference.feedforward[:3]
            )
            self._find_near_misses(time, reference, outlook, neighbours)
            if self.safety.least_gap > -_GRAZE * self.safety.body[0]:
                return outlook
        forecast = forecast_of_offsets(poses, self._open_loop, *offsets, self._correction)
        feedforward = reference.feedforward[:3]
        outlook = Outlook(
            forecast, self._open_loop.to_correction, feedforward + self._correction, feedforward
        )
        self._find_near_misses(time, reference, outlook, neighbours)
        return outlook

    def _find_near_misses(
        self, time: float, reference: Reference, outlook: Outlook, neighbours: Array
    ) -> None:
        self.safety.look(
            time + self._ahead, outlook.forecast, reference.poses, outlook.responses, neighbours
        )

    def _note_blocking(self, wanted: Array, safe: Array) -> None:
        """Remember what neighbours and obstacles took away, to swerve right by it next time."""
        self._blocked *= _BLOCKED_MEMORY
        if (
            self.progress.error > _BLOCKED_ERROR * self.progress.tolerance
            and self.safety.intervened
        ):
            self._blocked += (1 - _BLOCKED_MEMORY) * (wanted - safe)

    def _command(
        self, time: float, reference: Reference, outlook: Outlook, velocity: Array, turn: float
    ) -> Command:
        self._correction = velocity - outlook.feedforward
        forecast = outlook.forecast + outlook.responses[:, None] * (velocity - outlook.command)
        times, place = (time, self._ahead[1]), reference.poses[0, :3]
        intent = make_intent(times, self.safety.body, place, self.progress.heading, forecast)
        return Command(
            velocity, min(max(float(turn), -self._max_turn_rate), self._max_turn_rate), intent
        )
