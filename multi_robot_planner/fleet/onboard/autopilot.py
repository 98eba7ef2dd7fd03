"""What PX4 and ArduCopter must be sent in each flight state, and what their reports mean."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ...control.controller import Command
from ...runtime.arrays import Array
from ..protocol import FlightState
from .autopilot_failsafes import lands_without_setpoints, what_to_set
from .flight_state import REPORT_LAG, Airframe, AutopilotReport, FlightMonitor

# ArduCopter shapes every setpoint to 5 m/s^3 unless told otherwise, and falls behind brisker ones.
AUTOPILOT = Airframe(
    takes_setpoints=True, lifts_off_slowly=True, max_accel=1.0, least_margin=0.1, full_margin=0.35
)
OFFBOARD, GUIDED = "OFFBOARD", "GUIDED"  # the modes in which PX4 and ArduPilot take setpoints
_STANDBY, _ACTIVE = 3, 4  # MAVLink's MAV_STATE, by which ArduCopter says whether it has landed
_LANDED_STATES = {1: True, 2: False, 3: False, 4: False}  # MAV_LANDED_STATE
# PX4 finds the ground only while it is asked to descend at over 1.1 times LNDMC_Z_VEL_MAX.
_TOUCHDOWN = np.array([0.0, 0.0, -0.6])  # m/s
_TAKEOFF_CLIMB = 0.5  # m that ArduCopter climbs if no setpoint follows
_EARTH_RADII = 6_371_000.0, 6_378_100.0  # m, in the projections of PX4 and ArduPilot
_ASK_EVERY = 1.0  # s


class Instruction(NamedTuple):
    """Beside the flight state's setpoint, which goes first if there is one."""

    velocity: Array | None = None
    yaw_rate: float = 0.0
    takeoff_altitude: float | None = None  # above where it was armed


class Autopilot:
    """Which of the two it is shows in the name of its mode."""

    def __init__(self, period: float, driver_timeout: float | None = None) -> None:
        """Without a `driver_timeout`, its failsafes are not checked."""
        self._period, self._driver_timeout = period, driver_timeout
        self.hear_parameters({})
        self._mode, self._refusal = "", "MAVROS has not reported the autopilot's state"
        self._is_armed, self._home = False, 0.0
        self._by_heartbeat: bool | None = None
        self._by_detector: bool | None = None
        self._detector_age = 0.0
        self._state, self._since_asked, self._unsettled_for = FlightState.UNKNOWN, 0.0, 0.0

    def hear_state(self, connected: bool, armed: bool, mode: str, system_status: int) -> None:
        self._mode, self._is_armed = mode, armed
        self._by_heartbeat = {_STANDBY: True, _ACTIVE: False}.get(system_status)
        if not connected:
            self._refusal = "MAVROS is not connected to the autopilot"
        elif not armed:
            self._refusal = "disarmed"
        else:
            self._refusal = "" if mode in (OFFBOARD, GUIDED) else f"in {mode} mode"

    def hear_parameters(self, values: Mapping[str, float]) -> None:
        timeout, self._lands_alone = self._driver_timeout, lands_without_setpoints(values)
        self._is_ardupilot = "COM_OF_LOSS_T" not in values
        self._not_ready = "" if timeout is None else what_to_set(values, timeout)

    @property
    def earth_radius(self) -> float:
        return _EARTH_RADII[self._is_ardupilot]

    def hear_landed_state(self, landed_state: int) -> None:
        self._by_detector, self._detector_age = _LANDED_STATES.get(landed_state), 0.0

    @property
    def report(self) -> AutopilotReport:
        is_ardupilot = self._mode == GUIDED and self._by_detector is None
        on_ground = self._by_heartbeat if is_ardupilot else self._by_detector
        return AutopilotReport(self._refusal, on_ground, self._not_ready, self._lands_alone)

    def instruction(self, flight: FlightMonitor, command: Command, height: float) -> Instruction:
        """Once a period. ArduCopter drops a take-off, ours or another's, at any setpoint."""
        self._detector_age += self._period
        if self._detector_age > REPORT_LAG:  # an old word that it has landed would bring it down
            self._by_detector = None
        self._home = self._home if self._is_armed else height
        is_new, self._state = flight.state != self._state, flight.state
        if flight.state is FlightState.TAKING_OFF and self._mode == GUIDED:
            self._since_asked = _ASK_EVERY if is_new else self._since_asked + self._period
            self._unsettled_for = REPORT_LAG
            if self._since_asked < _ASK_EVERY:
                return Instruction()
            self._since_asked = 0.0
            return Instruction(takeoff_altitude=max(height - self._home, 0.0) + _TAKEOFF_CLIMB)
        if flight.state is FlightState.FLYING:
            self._unsettled_for = REPORT_LAG
        elif self._unsettled_for > 0 and (self.report.on_ground or flight.refusal):
            self._unsettled_for -= self._period
        if flight.state is FlightState.ON_GROUND or flight.refusal:
            return self.at_rest()
        return Instruction(command.velocity, command.yaw_rate)

    def at_rest(self) -> Instruction:
        """PX4 needs a stream before it enters its mode, and takes any climb for a take-off."""
        if self._state in (FlightState.ON_GROUND, FlightState.TAKING_OFF) and (
            self._mode != GUIDED or self._unsettled_for > 0
        ):
            return Instruction(_TOUCHDOWN)
        is_silent = self._mode == GUIDED and self._state in (
            FlightState.ON_GROUND,
            FlightState.NOT_IN_CONTROL,
        )
        return Instruction(None if is_silent else np.zeros(3))
