"""Controllers and a simulated world, stepped together."""

from __future__ import annotations

from collections.abc import Iterable
from itertools import pairwise

import numpy as np

from ..control.controller import Controller, State, Tuning, wrapped
from ..control.guidance import controller_for
from ..control.intent import DOWNWASH, NOBODY, RADIUS, forecast_of
from ..geometry.broad_phase import overlapping_pairs
from ..model.problem import Problem
from ..runtime.arrays import Array
from .physics import Physics, make_physics, response_time
from .run import ARRIVED

PERIOD = 0.05  # s
_WELL_WITHIN, _ALIGNED = 0.7, 0.05  # of the distance that counts as arrived, and rad
_HEARING = 4.0  # radii round each forecast; the safety filter ignores what is further away


def poses_in(world: Physics) -> Array:
    return np.column_stack([world.position, world.yaw])


def has_arrived(problem: Problem, world: Physics, controllers: Iterable[Controller]) -> bool:
    if not all(controller.progress.finished for controller in controllers):
        return False
    misses = np.linalg.norm(world.position - problem.goal, axis=1)
    askew = [abs(wrapped(turn)) > _ALIGNED for turn in world.yaw - problem.goal_yaw]
    return not ((misses >= _WELL_WITHIN * ARRIVED).any() or any(askew))


class ClosedLoop:
    """Each controller hears its neighbours' intents a period late."""

    def __init__(self, problem: Problem, physics: str = "kinematic", seed: int = 0) -> None:
        self.problem, self.world = problem, make_physics(physics, problem, seed)
        self.controllers = [
            controller_for(problem, i, Tuning(PERIOD, response_time(physics, robot.kind)))
            for i, robot in enumerate(problem.scenario.robots)
        ]
        self._steps = 0
        self._intents: Array | None = None

    @property
    def time(self) -> float:
        return self._steps * PERIOD

    def poses(self) -> Array:
        return poses_in(self.world)

    def arrived(self) -> bool:
        return has_arrived(self.problem, self.world, self.controllers)

    def step(self) -> None:
        world, commands = self.world, []
        for i, (controller, heard) in enumerate(zip(self.controllers, self._heard(), strict=True)):
            state = State(world.position[i], world.velocity[i], float(world.yaw[i]))
            commands.append(controller.step(self.time, state, heard))
        self._intents = np.array([command.intent for command in commands])
        world.advance(np.array([(*each.velocity, each.yaw_rate) for each in commands]), PERIOD)
        self._steps += 1

    def _heard(self) -> list[Array]:
        """For each robot, the intents of those whose forecasts come near its own."""
        intents, count = self._intents, len(self.controllers)
        if intents is None:
            return [NOBODY] * count
        forecasts = forecast_of(intents)
        reach = (
            _HEARING * intents[:, RADIUS, None] * np.array([1.0, 1.0, intents[:, DOWNWASH].max()])
        )
        boxes = np.hstack([forecasts.min(1) - reach, forecasts.max(1) + reach])
        pairs = overlapping_pairs(boxes[None])[1]
        listener, speaker = np.concatenate([pairs, pairs[:, ::-1]]).T
        order = np.argsort(listener, kind="stable")
        ends = np.searchsorted(listener[order], np.arange(count + 1)).tolist()
        rows = intents[speaker[order]]
        return [rows[begin:end] for begin, end in pairwise(ends)]
