"""Point robots whose velocity lags the command, in seeded gusts."""

from __future__ import annotations

import math

import numpy as np

from ..certify.violation import Violation
from ..model.limits import Z
from ..model.problem import Problem
from ..model.settings import RESPONSE_TIME
from ..runtime.arrays import Array

_LONGEST_STEP = 0.0125  # s
_GUST_TIME = 1.0  # s for which a gust lasts
_GUST, _GUST_OF_SPEED, _GUST_RADII = 0.01, 0.01, 0.05  # m/s, of max_speed, and radii a second
_ROLLING = 10.0  # times the gust: the speed at which wheels slip fully
_LAG_SPREAD = 0.1  # the controllers do not know each robot's own lag


class KinematicWorld:
    """Gusts have a standard deviation of 1 cm/s, or less for slow and small robots."""

    def __init__(self, problem: Problem, seed: int = 0, gust_scale: float = 1.0) -> None:
        count = len(problem)
        self._problem = problem
        self.contacts: list[Violation] = []  # points pass through each other
        self.obstacle_epoch = 0.0  # and through obstacles
        self._random = np.random.default_rng(seed)
        self.position, self.velocity = problem.start.copy(), problem.start_velocity.copy()
        self.yaw, self.yaw_rate = np.nan_to_num(problem.start_yaw), np.zeros(count)
        self._lag = RESPONSE_TIME * (1 + _LAG_SPREAD * self._random.uniform(-1, 1, count))
        workspace = problem.workspace()
        self._free = workspace[:, 3:] > workspace[:, :3]
        gust = np.minimum(
            _GUST, np.minimum(_GUST_OF_SPEED * problem.max_speed, _GUST_RADII * problem.radius)
        )
        self._gust_size = gust_scale * gust[:, None]
        self._floor, self._has_floor = problem.ground, bool(np.isfinite(problem.ground).any())
        self._gust = np.zeros((count, 3))

    def advance(self, commands: Array, period: float) -> None:
        problem = self._problem
        kept = math.exp(-period / _GUST_TIME)
        fresh = self._gust_size * self._random.standard_normal(self._gust.shape)
        self._gust = kept * self._gust + math.sqrt(1 - kept**2) * fresh
        # Wheels slip only while they turn.
        rolling = np.minimum(
            np.linalg.norm(commands[:, :3], axis=1) / (self._gust_size[:, 0] * _ROLLING + 1e-12),
            1.0,
        )
        gust = self._gust * np.where(problem.unicycle, rolling, 1.0)[:, None]
        gust[self.position[:, Z] <= self._floor] = 0.0  # a drone that stands is not blown about
        target = (commands[:, :3] + gust) * self._free
        steps = math.ceil(period / _LONGEST_STEP - 1e-9)
        step = period / steps
        share = -np.expm1(-step / self._lag)
        wheeled = np.flatnonzero(problem.unicycle)
        forward = (_headings(self.yaw[wheeled]) * target[wheeled]).sum(1, keepdims=True)
        for _ in range(steps):
            if len(wheeled):
                target[wheeled] = forward * _headings(self.yaw[wheeled])
            change = share[:, None] * (target - self.velocity)
            size = np.sqrt((change * change).sum(1)) + 1e-12
            most = (
                problem.accel_along(change / size[:, None]) if problem.thrust else problem.max_accel
            )
            velocity = self.velocity + change * np.minimum(most * step / size, 1.0)[:, None]
            yaw_rate = self.yaw_rate + share * (commands[:, 3] - self.yaw_rate)
            yaw = self.yaw + (self.yaw_rate + yaw_rate) * (step / 2)
            if len(wheeled):
                speed = (_headings(self.yaw[wheeled]) * velocity[wheeled]).sum(1, keepdims=True)
                velocity[wheeled] = speed * _headings(yaw[wheeled])
            self.position = self.position + (self.velocity + velocity) * (step / 2)
            if self._has_floor:
                landed = self.position[:, Z] < self._floor
                self.position[landed, Z] = self._floor[landed]
                velocity[landed, Z] = np.maximum(velocity[landed, Z], 0.0)
            self.velocity, self.yaw, self.yaw_rate = velocity, yaw, yaw_rate


def _headings(yaw: Array) -> Array:
    return np.column_stack([np.cos(yaw), np.sin(yaw), np.zeros(len(yaw))])
