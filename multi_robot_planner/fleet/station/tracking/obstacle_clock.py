"""The ground station's knowledge of how far along their paths the moving obstacles are."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection
from dataclasses import replace

import numpy as np

from ....geometry.shapes import BALL, CENTER
from ....model.obstacles import Obstacle, ShapeSet
from ....model.problem import Problem
from ...protocol import LEAD

_SWEEP_STEP = 0.5  # of the smallest radius, between the copies of an obstacle that cover its path
_MOST_COPIES = 1000  # for one path; a longer one gets fewer, fatter copies


class ObstacleClock:
    """The epoch is the time at which the paths begin: inf before the mission, and NaN once lost.

    Whenever it changes it is announced. A scenario without paths has nothing to announce.
    """

    def __init__(self, problem: Problem, announce: Callable[[float], None]) -> None:
        self._problem, self._announce = problem, announce
        self._has_paths = bool(len(problem.world.moving.shapes))
        self._echoes: dict[int, float] = {}
        self._latest = math.inf  # the epoch or, if that is lost, the latest that it can be
        self._lost = False
        self.settled = not self._has_paths  # whether it has learnt what an earlier planner said

    @property
    def epoch(self) -> float:
        return math.nan if self._lost else self._latest

    @property
    def awaits_mission(self) -> bool:
        return self._has_paths and self._latest == math.inf

    def hear(self, robot: int, epoch: float) -> None:
        """What a robot was last told, which outlives the planner that told it."""
        self._echoes[robot] = epoch

    def settle(self, now: float, flown: Collection[int], alive: Collection[int]) -> None:
        """Take over the robots' epoch. Those that have `flown` hold one, so it waits for theirs."""
        echoes = self._echoes
        if any(i in alive and i not in echoes for i in flown) or (flown and not echoes):
            return
        told = set(echoes.values()) or {math.inf}
        self.settled, self._lost = True, len(told) > 1 or any(map(math.isnan, told))
        self.set(now + LEAD if self._lost else told.pop())

    def set(self, epoch: float) -> None:
        self._latest = epoch
        self.announce()

    def announce(self) -> None:
        if self._has_paths:
            self._announce(self.epoch)

    def jumped(self, seconds: float) -> None:
        """Nobody knows how much time really passed in a jump, but it was not less than none."""
        self._echoes = {i: e if e == math.inf else math.nan for i, e in self._echoes.items()}
        if self._latest < math.inf:
            self._lost = True
            self.set(self._latest + seconds)

    def is_running(self, now: float) -> bool:
        """Whether a plan holds only for the start time that it was made for."""
        return math.isfinite(self.epoch) and now - self.epoch < self._problem.world.moving.end

    def obstacles(self, start_time: float) -> list[Obstacle]:
        """For a plan that starts then or, unless the clock is running, at any later time."""
        scenario, elapsed = self._problem.scenario, max(start_time - self._latest, 0.0)
        if self.is_running(start_time):
            return list(scenario.after(elapsed).obstacles)
        world, obstacles = self._problem.world, list(scenario.obstacles)
        for k, centre in enumerate(world.moving.centres(np.array([elapsed]))[0].tolist()):
            index = world.owner(len(world.shapes) + k)
            each = obstacles[index]
            assert not isinstance(each, ShapeSet)
            if self._lost and elapsed < world.moving.end:
                obstacles[index] = _swept(self._problem, k, elapsed)
            else:
                obstacles[index] = replace(each, center=centre[: len(each.place)], path=None)
        return obstacles


def _swept(problem: Problem, k: int, elapsed: float) -> ShapeSet:
    """Everywhere that the k-th moving obstacle will be from a time on its path."""
    world = problem.world
    way = world.moving.pieces.trajectory(k)
    corners = way(np.append(elapsed, way.knots[way.knots > elapsed]))[:, :3]
    along = np.append(0.0, np.linalg.norm(np.diff(corners, axis=0), axis=1).cumsum())
    gaps = min(math.ceil(along[-1] / (_SWEEP_STEP * problem.radius.min())), _MOST_COPIES)
    marks = np.linspace(0.0, along[-1], gaps + 1)
    shapes = np.tile(world.moving.shapes[k], (len(marks), 1))
    shapes[:, CENTER] = np.column_stack([np.interp(marks, along, axis) for axis in corners.T])
    shapes[:, BALL] += along[-1] / max(gaps, 1) / 2
    return ShapeSet(
        f"the path of obstacles[{world.owner(len(world.shapes) + k)}] (its timing was lost in a "
        f"clock jump, so it may be anywhere on it for {way.duration - elapsed:.0f} s more)",
        shapes,
    )
