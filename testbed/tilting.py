"""Drones that take a velocity, and must tilt before they can speed up, as Gazebo's do."""

import numpy as np

from multi_robot_planner.control.controller import Tuning
from multi_robot_planner.control.estimator import Measurement
from multi_robot_planner.sim.closed_loop import PERIOD
from testbed.rehearsal import Rehearsal

STEP, STEPS = PERIOD / 10, 10
VELOCITY_GAIN, MOST_ACCEL, DRAG = 4.0, 4.0, 0.21  # 1/s, m/s^2 and 1/s
TILT_GAIN, RATE_GAIN, MOTOR_LAG = 250.0, 27.5, 0.02  # 1/s^2, 1/s and s
COMMAND_AGE, POSE_AGE, TWIST_AGE = 3, 3, 7  # steps; the twist is a running mean
TUNING = Tuning(PERIOD, 0.17, dead_time=0.13)  # as in config/robots/gazebo_quadrotor.yaml
LEVEL = np.array([1.0, 1.0, 0.0])


class TiltingFleet(Rehearsal):
    """`track` has every drone's true place at each step."""

    def __init__(self, scenario, **options):
        starts = np.array([robot.start for robot in scenario.robots], float)
        self._accel, self._jerk, self._snap, self._command = np.zeros((4, *starts.shape))
        self.track, self._velocities = [starts] * STEPS, [0 * starts] * STEPS
        super().__init__(scenario, tuning=TUNING, **options)

    def measure(self, i):
        motion = self.track[-1 - POSE_AGE][i], self._velocities[-1 - TWIST_AGE][i]
        return Measurement(self.now - POSE_AGE * STEP, *motion, self.world.yaw[i])

    def move(self, commands):
        position, velocity = self.track[-1], self._velocities[-1]
        for k in range(STEPS):
            if k == COMMAND_AGE:
                self._command = np.array([each.velocity for each in commands])
            wanted = np.clip(VELOCITY_GAIN * (self._command - velocity), -MOST_ACCEL, MOST_ACCEL)
            torque = TILT_GAIN * (wanted - self._accel) - RATE_GAIN * self._jerk
            self._snap += (torque - self._snap) * STEP / MOTOR_LAG
            self._jerk += self._snap * STEP
            self._accel += STEP * np.where(LEVEL, self._jerk, (wanted - self._accel) / MOTOR_LAG)
            velocity = velocity + STEP * (self._accel - DRAG * LEVEL * velocity)
            position = position + STEP * velocity
            is_under = position[:, 2] < 0
            position[is_under, 2] = velocity[is_under, 2] = 0.0
            self.track.append(position)
            self._velocities.append(velocity)
        self.world.position, self.world.velocity = position, velocity
