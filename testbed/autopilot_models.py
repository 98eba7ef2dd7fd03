"""Models of PX4 and ArduCopter behind MAVROS, with their default parameters, in east-north-up.

They follow the logic of PX4's mc_pos_control and land_detector, and of ArduCopter's guided mode,
take-off and input shaping. The airframe is a point whose thrust lags.
"""

import math
from typing import NamedTuple

import numpy as np

GRAVITY, STEP = 9.81, 0.01
THRUST_LAGS = np.array([0.12, 0.12, 0.04])  # s: tilting, and the motors
FLAT, UP = slice(0, 2), slice(2, 3)


class Target(NamedTuple):
    """As in SET_POSITION_TARGET_LOCAL_NED; None is ignored."""

    velocity: np.ndarray
    yaw_rate: float = 0.0
    position: np.ndarray | None = None
    acceleration: np.ndarray | None = None
    yaw: float | None = None


def limited(vector, most):
    return vector * min(most / (np.linalg.norm(vector) + 1e-12), 1.0)


class Multicopter:
    """`stick` is the velocity that a pilot asks for in the manual mode, and `push` a wind's."""

    def __init__(self, position, floor=0.0):
        self.position, self.velocity = np.array(position, float), np.zeros(3)
        self.floor, self.yaw, self.time = floor, 0.0, 0.0
        self.thrust, self.stick, self.push = np.zeros((3, 3))
        self.acceleration, self._integral = np.zeros((2, 3))
        self.armed, self.landed, self.mode = False, True, self.MANUAL
        self.lift_offs, self._target, self._heard_at = 0, None, -math.inf
        self._landed_for = 0.0

    def arm(self):
        self.armed, self._landed_for, self._armed_at = True, 0.0, self.time
        self._home, self._has_flown = self.position[2], False

    def advance(self, seconds):
        for _ in range(round(seconds / STEP)):
            self.time += STEP
            wanted = self._control() if self.armed else None
            wanted = np.zeros(3) if wanted is None else wanted + np.array([0, 0, GRAVITY])
            self.thrust = self.thrust + (wanted - self.thrust) * STEP / THRUST_LAGS
            self.acceleration = self.thrust + self.push - (0, 0, GRAVITY)
            if self.position[2] <= self.floor and self.acceleration[2] <= 0:
                self.acceleration, self.velocity = np.zeros((2, 3))
            else:
                self.lift_offs += self.position[2] <= self.floor
            self.velocity = self.velocity + STEP * self.acceleration
            self.position = self.position + STEP * self.velocity
            self.position[2] = max(self.position[2], self.floor)
            self._has_flown = self.armed and (self._has_flown or not self.landed)
            self._landed_for = (self._landed_for + STEP) * self.landed
            self.armed &= self._landed_for < self.DISARMS_AFTER[bool(self._has_flown)]

    def _velocity_loop(self, velocity, feedforward):
        error = velocity - self.velocity
        wanted = self.P * error + self._integral - self.D * self.acceleration + feedforward
        if wanted[2] > self.LEAST_ACCEL or error[2] > 0:
            self._integral[2] += self.I[2] * error[2] * STEP
        self._integral[FLAT] += self.I[FLAT] * error[FLAT] * STEP
        return np.append(limited(wanted[FLAT], GRAVITY), np.clip(wanted[2], -GRAVITY, GRAVITY))

    def _turn(self, target):
        error = (
            0.0 if target.yaw is None else (target.yaw - self.yaw + math.pi) % math.tau - math.pi
        )
        self.yaw += STEP * (target.yaw_rate + 2.8 * error)


class Px4(Multicopter):
    MANUAL, AUTOMATIC = "POSCTL", "OFFBOARD"
    DISARMS_AFTER = (10.0, 2.0)  # COM_DISARM_PRFLT, COM_DISARM_LAND
    POSITION_P = np.array([0.95, 0.95, 1.0])
    P, I, D = np.array([[1.8, 1.8, 4.0], [0.4, 0.4, 2.0], [0.2, 0.2, 0.0]])  # noqa: E741
    LEAST_ACCEL = (0.12 / 0.5 - 1) * GRAVITY  # MPC_THR_MIN over MPC_THR_HOVER
    SPOOL_UP, RAMP, MOST_UP, MOST_DOWN, OFFBOARD_LOSS = 1.0, 3.0, 3.0, 1.5, 1.0
    system_status = 4

    def __init__(self, *arguments):
        super().__init__(*arguments)
        self.parameters = {  # as docs/autopilots.md has them set
            "COM_OBL_RC_ACT": 5,
            "COM_RCL_EXCEPT": 4,
            "COM_OF_LOSS_T": self.OFFBOARD_LOSS,
            "GF_ACTION": 2,
        }
        self._ramp, self._contact_for = None, 0.0  # the ramp is None until a take-off

    @property
    def landed_state(self):
        return 1 if self.landed else 2

    def receive(self, target):
        self._target, self._heard_at = target, self.time

    def takeoff(self, altitude):
        raise AssertionError("PX4 would leave offboard mode")

    def hand_over(self):
        assert self.time - self._heard_at < 0.5, "offboard mode is refused without a stream"
        self.mode = self.AUTOMATIC

    def _control(self):
        if self.time - self._heard_at > self.OFFBOARD_LOSS:
            self.mode = self.MANUAL
        target = self._target if self.mode == self.AUTOMATIC else Target(self.stick)
        error = np.zeros(3) if target.position is None else target.position - self.position
        feedforward = np.zeros(3) if target.acceleration is None else target.acceleration.copy()
        wants_takeoff = max(error[2], target.velocity[2], feedforward[2]) > 0
        if self._ramp is None and wants_takeoff and self.time - self._armed_at > self.SPOOL_UP:
            self._ramp = 0.0
        elif self._ramp == 1.0 and self.landed:
            self._ramp = None
        if self._ramp is None:
            return None
        self._ramp = min(self._ramp + STEP / self.RAMP, 1.0)
        feedforward[2] *= self._ramp == 1.0
        lowest = -GRAVITY / self.P[2]
        velocity = target.velocity + self.POSITION_P * error
        velocity[2] = min(
            max(velocity[2], -self.MOST_DOWN), lowest + self._ramp * (self.MOST_UP - lowest)
        )
        if self.landed or self._contact_for > 1 / 3:
            self._integral[:] = 0.0
        wanted = self._velocity_loop(velocity, feedforward)
        self._turn(target)
        return self._detect_ground(wanted, target.velocity[2])

    def _detect_ground(self, wanted, climb):
        is_low = wanted[2] < 0.4 * self.LEAST_ACCEL or self._contact_for > 1 / 3
        is_contact = is_low and climb <= -0.275 and abs(self.velocity[2]) < 0.25
        self._contact_for = (self._contact_for + STEP) * is_contact
        self.landed = self._contact_for > 1.0 or (self.landed and is_low)
        return None if self._contact_for > 1 / 3 and self._ramp == 1.0 else wanted


def square_root_law(error, gain, most):
    size, linear = np.linalg.norm(error), most / gain**2
    return error * (gain if size <= linear else math.sqrt(2 * most * (size - linear / 2)) / size)


class ArduCopter(Multicopter):
    MANUAL, AUTOMATIC = "LOITER", "GUIDED"
    DISARMS_AFTER = (10.0, 10.0)  # DISARM_DELAY
    P, I, D = np.array([[2.0, 2.0, 5.0], [1.0, 1.0, 2.0], [0.5, 0.5, 0.0]])  # noqa: E741
    LEAST_ACCEL = -GRAVITY
    ACCELS, SPEEDS = (2.5, 1.0), (10.0, 2.5)  # WPNAV_ACCEL, _ACCEL_Z, _SPEED and _SPEED_UP
    SPOOL_UP, THROTTLE_SLEW, HOVER_THROTTLE, TIMEOUT = 0.5, 2.0, 0.35, 3.0
    landed_state = 0  # it is not sent unless it is asked for

    def __init__(self, *arguments, jerk=5.0):
        super().__init__(*arguments)
        self.parameters = {"GUID_TIMEOUT": 1.0, "FS_THR_ENABLE": 1, "FS_OPTIONS": 20}
        self._jerk, self._takeoff, self._idle_for = jerk, None, 0.0  # PSC_JERK_XY and _Z
        self._restart()

    @property
    def system_status(self):
        return 3 if self.landed else 4

    def receive(self, target):
        if self.mode == self.AUTOMATIC:
            if (
                self._takeoff
                or self._target is None
                or (self._target.position is None) != (target.position is None)
            ):
                self._restart()
            self._target, self._heard_at, self._takeoff = target, self.time, None

    def takeoff(self, altitude):
        is_accepted = self.armed and self.landed and self._home + altitude > self.position[2]
        if is_accepted:
            self._takeoff = (self._takeoff or (self.time,))[0], self._home + altitude
            self._landed_for = 0.0
        return bool(is_accepted)

    def hand_over(self):
        self.mode, self._target = self.AUTOMATIC, None
        self._restart()

    def _restart(self):
        """The shaped motion begins at the real one."""
        self._shaped = np.array([self.position, self.velocity, self.acceleration])

    def _control(self):
        if self.mode != self.AUTOMATIC and self.landed and self.stick[2] > 0:
            self.takeoff(1.0)
        if self.landed:
            return self._spool_up() if self._takeoff else None
        target = self._target
        if self.mode != self.AUTOMATIC:
            target, self._takeoff = Target(self.stick), None
        elif self._takeoff:
            target = Target(np.zeros(3), 0.0, np.append(self._shaped[0, FLAT], self._takeoff[1]))
        elif target is None or self.time - self._heard_at > self.TIMEOUT:
            target = Target(np.zeros(3))
        self._shape(target)
        self._turn(target)
        place, velocity, acceleration = self._shaped
        wanted = self._velocity_loop(velocity + place - self.position, acceleration)
        is_idle = wanted[2] <= self.LEAST_ACCEL and velocity[2] < 0 and abs(self.velocity[2]) < 1
        self._idle_for = (self._idle_for + STEP) * is_idle
        self.landed = self._idle_for > 1.0
        return wanted

    def _spool_up(self):
        throttle = max(self.time - self._takeoff[0] - self.SPOOL_UP, 0.0) / self.THROTTLE_SLEW
        self._restart()
        self._integral[:] = 0.0
        self.landed = self.acceleration[2] < self.ACCELS[1] / 2 and self.velocity[2] < 0.25
        return np.array([0, 0, (throttle / self.HOVER_THROTTLE - 1) * GRAVITY])

    def _shape(self, target):
        shaped, jerk = self._shaped, self._jerk
        age = self.time - self._heard_at if target is self._target else 0.0
        given = np.zeros(3) if target.acceleration is None else target.acceleration
        for axes, accel, speed in zip((FLAT, UP), self.ACCELS, self.SPEEDS, strict=True):
            place, velocity, acceleration = shaped[:, axes]
            wanted = target.velocity[axes] + age * given[axes]
            if target.position is not None:
                ahead = target.position[axes] + age * (target.velocity[axes] + wanted) / 2
                wanted = wanted + limited(
                    square_root_law(ahead - place, jerk / accel / 2, accel / 2), speed
                )
            change = (
                limited(square_root_law(wanted - velocity, jerk / accel, jerk), accel) + given[axes]
            )
            acceleration += limited(change - acceleration, jerk * STEP)
            velocity += STEP * acceleration
            place += STEP * velocity
