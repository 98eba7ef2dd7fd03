"""Paths for many robots on the roadmap, from tick to tick."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ....model.limits import Limits
from ....model.problem import Problem
from ....runtime.arrays import Array
from ....runtime.errors import NoPlanError
from ...core.budget import Budget
from ...motion.timing import pacing_limits
from .diagnosis import explain_no_way
from .prioritised import PrioritisedPlanner, Timed
from .roadmap import Roadmap

# By level: radii between nodes, and the share of the radius kept spare.
LEVELS = ((1.5, 0.1), (1.1, 0.05), (0.8, 0.02), (0.5, 0.0))
_JITTER = 0.8, 1.1  # on the spacing, once every level has been tried
_PATIENCE = 30  # changes of order, plus one for each robot


def prioritised_search(
    problem: Problem,
    robots: Sequence[int],
    budget: Budget,
    seed: int,
    level: int,
    limits: Limits,
    timed: Timed | None = None,
) -> PrioritisedPlanner | None:
    """Paths that are clear if all move straight from tick to tick.

    Raises NoPlanError if a robot has no way even on the finest lattice.
    """
    random = np.random.default_rng([seed, level])
    fineness, buffer = LEVELS[level % len(LEVELS)]
    if level >= len(LEVELS):
        fineness *= random.uniform(*_JITTER)
    roadmap, distances = Roadmap(problem, budget, fineness, buffer), {}
    for robot in robots:
        distances[robot] = roadmap.distance(robot)
        if np.isinf(distances[robot]):
            if level == len(LEVELS) - 1:
                raise NoPlanError(explain_no_way(problem, robot, budget, fineness))
            budget.obstruction = f"no way round the obstacles was found for {problem.names[robot]}"
            return None
    planner = PrioritisedPlanner(roadmap, distances, limits, timed)
    if not planner.solve(budget, random, (_PATIENCE + len(robots)) * (1 + level // len(LEVELS))):
        return None
    if len(robots) > 1 and budget.left >= budget.elapsed:
        planner.shorten(budget)
    return planner


def find_waypoints(problem: Problem, budget: Budget, seed: int, level: int) -> Array | None:
    """Every robot's position at each tick, up to the last arrival."""
    limits = pacing_limits(problem)
    planner = prioritised_search(problem, range(len(problem)), budget, seed, level, limits)
    if planner is None:
        return None
    paths = planner.paths()
    ticks = max(map(len, paths))
    return np.array([np.pad(path, ((0, ticks - len(path)), (0, 0)), mode="edge") for path in paths])
