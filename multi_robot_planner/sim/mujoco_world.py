"""Rigid bodies in MuJoCo: quadrotors on four rotors, unicycles on two wheels, and contacts.

Each robot has the inner loop that its firmware would have, from a velocity command to its motors.
A holonomic robot is simply pushed.
"""

from __future__ import annotations

import mujoco
import numpy as np

from ..certify.violation import Violation
from ..geometry.angles import shortest_turn
from ..model.kinds import LARGEST_FRAME, Propulsion
from ..model.limits import GRAVITY
from ..model.problem import Problem
from ..model.thrust import envelope, most_along, states_thrust
from ..runtime.arrays import Array
from .mujoco_model import (
    ARM,
    DRAG_TORQUE,
    GYRATION,
    MASS,
    ROTORS,
    STEP,
    TRACK,
    YAW_INERTIA,
    model_xml,
)

_GRAVITY = np.array([0.0, 0.0, GRAVITY])
_VELOCITY_LAG, _WHEEL_LAG = 0.2, 0.1  # s
_TILT_RATE = 30.0  # rad/s: the natural frequency of the attitude loop
_TILT_DAMPING = 0.8
_SPARE_THRUST = 0.8  # of that for hovering, by which a rotor departs from it to tilt the body
_HEIGHT_GAIN = 3.0  # 1/s
_MOST_ACCEL, _MOST_SPIN_UP = 8.0, 10.0  # m/s² and rad/s², which the rotors can give
_MOST_STATED_ACCEL = 30.0  # m/s², for a drone that states its tilt or its thrust
_STEPS_PER_UPDATE = 2
_MIXER = np.linalg.inv(
    np.array([np.ones(4), ARM * ROTORS[:, 1], -ARM * ROTORS[:, 0], DRAG_TORQUE * ROTORS[:, 2]])
)


class MujocoWorld:
    def __init__(self, problem: Problem) -> None:
        self._problem, self._origin = problem, problem.start[0].copy()
        self._model = model = mujoco.MjModel.from_xml_string(model_xml(problem, self._origin))
        self._data = mujoco.MjData(model)
        joints = [model.joint(f"free{i}") for i in range(len(problem))]
        self._bodies = np.array([joint.bodyid[0] for joint in joints])
        self._rates = np.array([joint.dofadr[0] for joint in joints])[:, None] + np.arange(6)
        self._flying, self._pushed, self._wheeled = (
            np.flatnonzero([kind.propulsion is propulsion for kind in problem.kinds])
            for propulsion in (Propulsion.ROTORS, Propulsion.FORCE, Propulsion.WHEELS)
        )
        self._envelope = {key: each[self._flying] for key, each in envelope(problem.thrust).items()}
        self._most_accel = np.where(
            states_thrust(problem.thrust, len(problem)), _MOST_STATED_ACCEL, _MOST_ACCEL
        )[self._flying]
        self._rotors = np.array(
            [[model.actuator(f"rotor{i}_{k}").id for k in range(4)] for i in self._flying], int
        )
        self._wheels = np.array(
            [[model.actuator(f"wheel{i}_{k}").id for k in range(2)] for i in self._wheeled], int
        )
        self._wheel_radius = np.array(
            [
                model.geom_size[model.body_geomadr[body + 1], 0]
                for body in self._bodies[self._wheeled]
            ]
        )
        self._data.qvel[self._rates[:, :3]] = problem.start_velocity
        self._data.act[:] = MASS * _GRAVITY[2] / 4
        self._driven = np.column_stack(
            [np.linalg.norm(problem.start_velocity, axis=1), np.zeros(len(problem))]
        )[self._wheeled]
        self.yaw = np.nan_to_num(problem.start_yaw)
        self.contacts: list[Violation] = []
        self.obstacle_epoch = 0.0
        self._touched: set[tuple[int, int]] = set()
        self._read()

    def advance(self, commands: Array, period: float) -> None:
        for _ in range(max(round(period / (STEP * _STEPS_PER_UPDATE)), 1)):
            accel = self._wanted_acceleration(commands)
            if len(self._flying):
                self._fly(accel[self._flying], commands[self._flying, 3])
            if len(self._pushed):
                self._push(accel[self._pushed], commands[self._pushed, 3])
            if len(self._wheeled):
                self._drive(commands[self._wheeled])
            if self._model.nmocap:
                time = np.array([self._data.time - self.obstacle_epoch])
                self._data.mocap_pos[:] = self._problem.world.moving.centres(time)[0] - self._origin
            mujoco.mj_step(self._model, self._data, _STEPS_PER_UPDATE)
            self._note_contacts()
            self._read()

    def _read(self) -> None:
        data = self._data
        mujoco.mj_kinematics(self._model, data)
        self._rotation = data.xmat[self._bodies].reshape(-1, 3, 3)
        self.position = data.xpos[self._bodies] + self._origin
        self.velocity, self._spin = data.qvel[self._rates[:, :3]], data.qvel[self._rates[:, 3:]]
        heading = np.arctan2(self._rotation[:, 1, 0], self._rotation[:, 0, 0])
        self.yaw = self.yaw + shortest_turn(heading - self.yaw)
        self.yaw_rate = self._spin[:, 2]

    def _wanted_acceleration(self, commands: Array) -> Array:
        problem, wanted = self._problem, commands[:, :3].copy()
        # The controller leaves the height of a planar robot to its firmware.
        wanted[problem.planar, 2] = (
            _HEIGHT_GAIN * (problem.start - self.position)[problem.planar, 2]
        )
        return np.asarray((wanted - self.velocity) / _VELOCITY_LAG)

    def _fly(self, accel: Array, yaw_rate: Array) -> None:
        rotation, spin = self._rotation[self._flying], self._spin[self._flying]
        size = np.linalg.norm(accel, axis=1) + 1e-9
        most = most_along(self._envelope, accel / size[:, None])
        accel = accel * np.minimum(np.minimum(most, self._most_accel) / size, 1.0)[:, None]
        force = np.einsum("nji,nj->ni", rotation, MASS * (accel + _GRAVITY))  # in the body frame
        tilt = force[:, [1, 0]] * (-1, 1) / np.linalg.norm(force, axis=1, keepdims=True)
        frame = np.minimum(self._problem.radius[self._flying, None], LARGEST_FRAME)
        inertia = MASS * GYRATION**2 * frame  # over the frame's radius
        # A rotor cannot push less than nothing, so a large frame must begin to brake a tilt early.
        most = _SPARE_THRUST * MASS * _GRAVITY[2] * ARM / inertia
        size = np.linalg.norm(tilt, axis=1, keepdims=True) + 1e-9
        rate = tilt * np.minimum(_TILT_RATE / (2 * _TILT_DAMPING), np.sqrt(most / size))
        tilting = np.clip(2 * _TILT_DAMPING * _TILT_RATE * (rate - spin[:, :2]), -most, most)
        spin_up = np.clip((yaw_rate - spin[:, 2]) / _VELOCITY_LAG, -_MOST_SPIN_UP, _MOST_SPIN_UP)
        torque = inertia * np.column_stack([tilting, YAW_INERTIA * spin_up])
        self._data.ctrl[self._rotors] = np.column_stack([force[:, 2], torque]) @ _MIXER.T

    def _push(self, accel: Array, yaw_rate: Array) -> None:
        bodies = self._bodies[self._pushed]
        wanted = np.column_stack([np.zeros((len(bodies), 2)), yaw_rate])
        torque = (
            self._model.body_inertia[bodies] * (wanted - self._spin[self._pushed]) / _VELOCITY_LAG
        )
        self._data.xfrc_applied[bodies] = np.hstack(
            [
                MASS * (accel + _GRAVITY),
                np.einsum("nij,nj->ni", self._rotation[self._pushed], torque),
            ]
        )

    def _drive(self, commands: Array) -> None:
        yaw = self.yaw[self._wheeled]
        wanted = np.column_stack(
            [commands[:, 0] * np.cos(yaw) + commands[:, 1] * np.sin(yaw), commands[:, 3]]
        )
        self._driven += (wanted - self._driven) * (STEP * _STEPS_PER_UPDATE / _WHEEL_LAG)
        across = (
            self._driven[:, 1:] * (TRACK * self._problem.radius[self._wheeled, None] / 2) * (-1, 1)
        )
        self._data.ctrl[self._wheels] = (self._driven[:, :1] + across) / self._wheel_radius[:, None]

    def _note_contacts(self) -> None:
        contact = self._data.contact
        hulls = self._model.geom_contype[contact.geom].max(1, initial=0) == 1
        for k in np.flatnonzero(hulls & (contact.dist < -1e-6)):
            pair = int(contact.geom[k, 0]), int(contact.geom[k, 1])
            if pair not in self._touched:
                self._touched.add(pair)
                robot, other = (
                    self._describe(name) for name in sorted(self._model.geom(g).name for g in pair)
                )
                self.contacts.append(
                    Violation(
                        "touch", robot, other, float(self._data.time), float(-contact.dist[k])
                    )
                )

    def _describe(self, geometry: str) -> str:
        if geometry.startswith("hull"):
            return self._problem.names[int(geometry.removeprefix("hull"))]
        return self._problem.world.describe(int(geometry.removeprefix("shape")))
