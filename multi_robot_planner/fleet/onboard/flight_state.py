"""Whether a robot is in the controller's hands, on the ground or in the air, and what follows."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ...control.controller import Command, Controller, State
from ...control.setpoint import ModelRobot, Setpoint
from ...model.limits import CLIMB, Z
from ...model.problem import Problem
from ...model.trajectory import Trajectory
from ...runtime.arrays import Array
from ..protocol import FlightState
from ..snapshot import ARRIVED, ground

MOVED_BY_OTHERS = "something else lifts it"
NEAR_GROUND, _LOW_RADII = 0.05, 0.5  # m for a target; a measured height may also be these radii
_RISEN, _RISING = 0.04, 0.05  # m and m/s, which together show a lift-off
_LIFTED = 0.15  # m above where it stood
_REST_SHARE = 0.01  # a period, by which that follows the measurements as they drift
_CALM_WITHIN, _CALM_FOR = 0.08, 1.0  # m and s, after which a drone that was lifted hovers
_YIELDS_AT = 0.05  # m from its place, beyond which such a drone takes a new one
REPORT_LAG = 1.5  # s; an autopilot reports once a second
_LONGEST_LIFT_OFF = 10.0  # s
_LIFT_OFF_SPEED, _LIFT_OFF_PACE = 0.3, 0.05  # m/s, and the least pace that allows a lift-off
_LIFT_OFF_LASTS, _LIFT_OFF_LEAD = 1.0, 0.1  # s after it, and s by which the route then leads
_ONSET, _ONSET_PERIODS, _MOST_SAMPLES = 1e-4, 2, 5000  # m of motion, and periods of anticipation
_LAST_STRETCH = 0.5  # s of a trajectory, in which a setpoint near the ground has landed
_SETTLING = 1.0  # s after touching down in which a drone still corrects its place
_SINK_GAIN, _FASTEST_SINK = 2.0, 0.2  # 1/s and m/s, for what is left of the height then
_LEAST_TOLERANCE = 0.4  # m; to wait for a smaller error would only upset the autopilot's own loop
_REACH = 2.0  # tolerances from the drone, within which its model stays


class Airframe(NamedTuple):
    """What kind of flight controller a robot has."""

    takes_setpoints: bool = False  # position, velocity and acceleration, not only a velocity
    lifts_off_slowly: bool = False  # so that its route must wait until it is seen to rise
    needs_stream: bool = False  # it hovers by itself until it gets setpoints, and then needs them
    sags: bool = False
    max_accel: float = math.inf  # m/s^2 that it can follow; a brisker route is flown more slowly
    least_margin: float = 0.0  # m by which it may stray, however gently it is flown
    full_margin: float = 0.0  # m that `max_accel` needs; with less it is flown more gently

    def accel_within(self, margin: float) -> float:
        return (
            self.max_accel * min(max(margin, self.least_margin) / self.full_margin, 1.0)
            if self.full_margin
            else self.max_accel
        )

    @property
    def is_plain(self) -> bool:
        """It obeys a velocity at once, on the ground as in the air."""
        return self == Airframe()


class AutopilotReport(NamedTuple):
    refusal: str = ""  # why it does not take our commands
    on_ground: bool | None = None
    not_ready: str = ""  # why it must not set off, though it takes them
    lands_alone: bool = False  # whether it comes down once they stop


class FlightMonitor:
    """In each period: `observe`, `depart` once the pace is set, and `restrain` the command."""

    def __init__(
        self,
        problem: Problem,
        index: int,
        controller: Controller,
        airframe: Airframe,
        land_height: float,
    ) -> None:
        self._controller, self._progress = controller, controller.progress
        self._flies = not problem.planar[index]
        self.airframe = airframe
        has_floor = math.isfinite(problem.ground[index]) or not self.airframe.is_plain
        self._ground = ground(problem) + land_height if has_floor else math.nan
        self._lowest = -math.inf if math.isfinite(problem.ground[index]) else -NEAR_GROUND
        self._low = max(NEAR_GROUND, _LOW_RADII * float(problem.radius[index]))
        speeds = _LIFT_OFF_SPEED, problem.max_speed[index], problem.limits[CLIMB][index]
        self._lift_off_speed = float(min(speeds))
        if self.airframe.takes_setpoints:
            self._progress.tolerance = max(self._progress.tolerance, _LEAST_TOLERANCE)
        reach = _REACH * self._progress.tolerance
        self._model = ModelRobot(controller.period, float(problem.max_accel[index]), reach)
        self.state, self.report = FlightState.UNKNOWN, AutopilotReport()
        self.refusal = ""  # why it is not in control
        self.setpoint: Setpoint | None = None
        self.is_borrowed = False  # in the air, but not by our doing
        self._has_touched_down = self._has_lifted_off = False
        self._for = self._grounded_for = self._calm_for = 0.0  # s
        self._rest: Array = problem.start[index]  # where it stands, or was last calm
        self._onset: tuple[Trajectory | None, float] = None, math.inf

    @property
    def is_waiting_to_rise(self) -> bool:
        return self.state is FlightState.TAKING_OFF and self.airframe.lifts_off_slowly

    @property
    def is_lifting_off(self) -> bool:
        """It leaves the ground with a jerk, and its route goes along with that."""
        return self._has_lifted_off and self._for < _LIFT_OFF_LASTS

    @property
    def has_failed_to_rise(self) -> bool:
        return self.is_waiting_to_rise and self._for > _LONGEST_LIFT_OFF

    @property
    def model(self) -> State | None:
        state = self._model.state
        return state and State(state.position, state.velocity, state.yaw)

    def observe(self, now: float, state: State | None) -> None:
        """`state` is None without odometry."""
        period = self._controller.period
        self._for += period
        self._grounded_for = (self._grounded_for + period) * bool(self.report.on_ground)
        self._model.advance(now, state and state.position)
        if self.report.refusal:
            self._enter(FlightState.NOT_IN_CONTROL, self.report.refusal)
        elif not self._flies:
            self._enter(FlightState.DRIVING)
        elif self.state is FlightState.FLYING:
            self._watch_flight(state)
        elif state is None:
            if self.state is FlightState.TAKING_OFF:
                self._enter(FlightState.ON_GROUND)
        elif self.state is FlightState.ON_GROUND:
            self._watch_ground(state)
        elif self.state is FlightState.TAKING_OFF:
            self._watch_lift_off(state)
        elif self.refusal != MOVED_BY_OTHERS or self._is_calm(state):
            self.is_borrowed = bool(self.refusal) or self.airframe.needs_stream
            self._enter(FlightState.ON_GROUND if self._is_down(state) else FlightState.FLYING)
            self._rest = state.position

    def depart(self, now: float, state: State) -> None:
        """Take off when the trajectory leaves the ground, and not before."""
        progress, airframe = self._progress, self.airframe
        self.is_borrowed &= progress.trajectory is None
        progress.held_at = math.inf
        if self.state is FlightState.ON_GROUND or self.is_waiting_to_rise:
            onset = self._onset_phase()
            if airframe.lifts_off_slowly:
                progress.held_at = max(onset, progress.phase)
            is_near = progress.phase_at(now) + _ONSET_PERIODS * self._controller.period > onset
            if is_near and progress.pace > _LIFT_OFF_PACE * airframe.lifts_off_slowly:
                self._enter(FlightState.TAKING_OFF)
        if self.is_lifting_off and progress.is_governed:
            progress.catch_up(state.position + _LIFT_OFF_LEAD * state.velocity)
        is_steered = (
            self.state in (FlightState.TAKING_OFF, FlightState.FLYING)
            and not self.is_waiting_to_rise
        )
        if not is_steered or (self.is_borrowed and airframe.needs_stream):
            self._model.state = None
        elif airframe.takes_setpoints and self._model.state is None:
            self._model.start(now, *state)
        if airframe.sags:
            self._model.trim(float(state.position[Z]))

    def restrain(self, command: Command, state: State) -> Command:
        """Nothing may lift a drone that has landed. This also brings `setpoint` up to date."""
        if self.is_waiting_to_rise:
            climb = np.array([0.0, 0.0, self._lift_off_speed])
            command = command._replace(velocity=climb, yaw_rate=0.0)
        elif self.state is FlightState.ON_GROUND:
            is_settling = self._has_touched_down and self._for < _SETTLING
            keeps = (is_settling or not self._progress.finished) and self.airframe.is_plain
            height = float(state.position[Z]) - self._ground
            sink = min(_SINK_GAIN * height, _FASTEST_SINK) * keeps
            velocity = np.append(command.velocity[:Z] * keeps, min(command.velocity[Z], -sink, 0.0))
            command = command._replace(velocity=velocity, yaw_rate=command.yaw_rate * keeps)
        self.setpoint = self._model.steer(command.velocity, command.yaw_rate, self._progress.lead)
        return command

    def _enter(self, state: FlightState, refusal: str = "") -> None:
        if state is not self.state:
            was_flying = self.state is FlightState.FLYING
            self._has_touched_down = was_flying and state is FlightState.ON_GROUND
            self._has_lifted_off = self.is_waiting_to_rise and state is FlightState.FLYING
            self.state, self._for, self._onset = state, 0.0, (None, math.inf)
        self.refusal = refusal
        if state in (FlightState.NOT_IN_CONTROL, FlightState.ON_GROUND):
            self._model.state = None

    def _is_near_ground(self, height: float, within: float) -> bool:
        return self._lowest < height - self._ground <= within

    def _is_down(self, state: State) -> bool:
        if self.report.on_ground is not None:
            return self.report.on_ground
        return self._is_near_ground(float(state.position[Z]), self._low)

    def _is_calm(self, state: State) -> bool:
        self._calm_for += self._controller.period
        if math.dist(state.position.tolist(), self._rest.tolist()) > _CALM_WITHIN:
            self._rest, self._calm_for = state.position, 0.0
        return self._calm_for > _CALM_FOR

    def _watch_ground(self, state: State) -> None:
        if self.report.on_ground or self._for < _SETTLING * self._has_touched_down:
            self._rest = state.position
        elif state.position[Z] > self._rest[Z] + _LIFTED and not self._is_near_ground(
            float(state.position[Z]), max(self._low, _LIFTED)
        ):
            self._enter(FlightState.NOT_IN_CONTROL, MOVED_BY_OTHERS)
            self._rest, self._calm_for = state.position, 0.0
        elif self._progress.finished:
            self._rest = self._rest + _REST_SHARE * (state.position - self._rest)

    def _watch_lift_off(self, state: State) -> None:
        is_rising = state.velocity[Z] > _RISING or not self.airframe.lifts_off_slowly
        if state.position[Z] > self._rest[Z] + _RISEN and is_rising:
            self._enter(FlightState.FLYING)
        elif self.is_waiting_to_rise and (self._progress.finished or self._progress.stopping):
            self._controller.abandon()
            self._enter(FlightState.ON_GROUND)
        elif self._progress.finished:
            self._enter(FlightState.ON_GROUND if self._is_down(state) else FlightState.FLYING)

    def _watch_flight(self, state: State | None) -> None:
        progress, model = self._progress, self._model.state
        way = progress.trajectory
        if model is not None:
            # The measured height may have drifted, so it is the setpoint that arrives.
            is_meant = way is not None or state is None or self.report.on_ground is not False
            is_down = is_meant and self._is_near_ground(float(model.position[Z]), NEAR_GROUND)
        else:
            is_down = state is not None and self._is_down(state)
        is_down &= way is None or self._is_near_ground(way.control_points[-1, -1, Z], NEAR_GROUND)
        # A drone that is still braking as it touches would bounce.
        has_arrived = way is None or progress.phase > way.duration - _LAST_STRETCH * bool(model)
        is_said_down = min(self._for, self._grounded_for) > REPORT_LAG
        if is_said_down or (is_down and (has_arrived or progress.finished)):
            self._enter(FlightState.ON_GROUND)
            self._rest = self._rest if state is None else state.position
        elif self.is_borrowed and model is None and progress.error > _YIELDS_AT:
            self._controller.abandon()  # it may still be in other hands

    def _onset_phase(self) -> float:
        """The last phase at which the trajectory stands; infinite if it makes no flight."""
        way, phase = self._progress.trajectory, self._progress.phase
        if way is not self._onset[0]:
            self._onset = way, math.inf
            if way is not None and phase < way.duration:
                count = min(math.ceil(way.duration / self._controller.period), _MOST_SAMPLES)
                times = np.linspace(phase, way.duration, count + 1)
                places = way(times)[:, :3]
                moves = places - places[0]
                rises = moves[:, Z].max() > _ONSET and not self._is_near_ground(
                    places[:, Z].max(), NEAR_GROUND
                )
                if rises or np.hypot(*moves[:, :Z].T).max() > ARRIVED:
                    first = int((np.abs(moves).max(1) > _ONSET).argmax())
                    self._onset = way, float(times[first - 1])
        return self._onset[1]
