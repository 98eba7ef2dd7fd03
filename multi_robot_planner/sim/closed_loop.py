"""Controllers and a simulated world, stepped together."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from ..control.controller import Controller, Controllers, Tuning
from ..control.intent import DOWNWASH, NOBODY, RADIUS, forecast_of
from ..control.step import Inputs
from ..geometry.angles import shortest_turn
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
    askew = np.abs(shortest_turn(world.yaw - problem.goal_yaw)) > _ALIGNED
    return not ((misses >= _WELL_WITHIN * ARRIVED).any() or askew.any())


class ClosedLoop:
    """Each controller hears its neighbours' intents a period late."""

    def __init__(self, problem: Problem, physics: str = "kinematic", seed: int = 0) -> None:
        self.problem, self.world = problem, make_physics(physics, problem, seed)
        tunings = [Tuning(PERIOD, response_time(physics, kind)) for kind in problem.kinds]
        self._group = Controllers(problem, dict(enumerate(tunings)))
        self.controllers, self._steps, self._intents = self._group.each, 0, NOBODY

    @property
    def time(self) -> float:
        return self._steps * PERIOD

    def poses(self) -> Array:
        return poses_in(self.world)

    def arrived(self) -> bool:
        return has_arrived(self.problem, self.world, self.controllers)

    def step(self) -> None:
        world = self.world
        states = np.column_stack([world.position, world.velocity, world.yaw])
        inputs = Inputs(self.time, states, states, self._intents, *self._heard())
        commands, self._intents = self._group.step(inputs)
        world.advance(commands, PERIOD)
        self._steps += 1

    def _heard(self) -> tuple[Array, Array]:
        """As `Inputs` has them: for each robot, those whose forecasts come near its own."""
        intents, count = self._intents, len(self.controllers)
        if not len(intents):
            return np.zeros(count + 1, int), np.empty(0, int)
        forecasts = forecast_of(intents)
        reach = (
            _HEARING * intents[:, RADIUS, None] * np.array([1.0, 1.0, intents[:, DOWNWASH].max()])
        )
        boxes = np.hstack([forecasts.min(1) - reach, forecasts.max(1) + reach])
        pairs = overlapping_pairs(boxes[None])[1]
        listener, speaker = np.concatenate([pairs, pairs[:, ::-1]]).T
        order = np.argsort(listener, kind="stable")
        return np.searchsorted(listener[order], np.arange(count + 1)), speaker[order].astype(int)
