"""Search, then smooth: the planner for doors, traps and mazes."""

from __future__ import annotations

import numpy as np

from ...model.arrays import Array
from ...model.errors import NoPlanError
from ...model.problem import Problem
from ..braking import Braking
from ..budget import Budget
from ..gate import Gate
from ..timing import pacing_limits
from .corridors import Corridors
from .diagnosis import explain_no_way
from .pacing import paced
from .prioritised import PrioritisedPlanner
from .router import Router

METHOD = "search"
# By level: radii between nodes, and the share of the radius kept spare.
_LEVELS = ((1.5, 0.1), (1.1, 0.05), (0.8, 0.02), (0.5, 0.0))
_PASSES = 10


def find_waypoints(problem: Problem, budget: Budget, seed: int, level: int) -> Array | None:
    """Every robot's position at each tick, clear if all move straight between them.

    Raises NoPlanError if a robot has no way even on the finest lattice.
    """
    random = np.random.default_rng([seed, level])
    fineness, buffer = _LEVELS[level % len(_LEVELS)]
    if level >= len(_LEVELS):
        fineness *= random.uniform(0.8, 1.1)
    router = Router(problem, budget, fineness, buffer)
    distances = np.zeros(len(problem))
    for robot in range(len(problem)):
        distances[robot] = router.distance(robot)
        if np.isinf(distances[robot]):
            if level == len(_LEVELS) - 1:
                raise NoPlanError(explain_no_way(problem, robot, budget, fineness))
            budget.obstruction = f"no way round the obstacles was found for {problem.names[robot]}"
            return None
    planner = PrioritisedPlanner(problem, router, distances, pacing_limits(problem)[0], buffer)
    patience = (30 + len(problem)) * (1 + level // len(_LEVELS))
    waypoints = planner.solve(budget, random, patience)
    return (
        waypoints if waypoints is None or budget.left < budget.elapsed else planner.shorten(budget)
    )


def search(problem: Problem, gate: Gate, budget: Budget, seed: int, level: int) -> bool:
    """Whether a plan was proved. The first is proved before any smoothing, and is only bettered."""
    braking = Braking(problem)
    problem = braking.problem_at_rest
    waypoints = find_waypoints(problem, budget, seed, level) if braking.is_clear else None
    if waypoints is None:
        return False
    corridors, limits = Corridors(problem, waypoints), pacing_limits(problem)
    proved = False
    for passes in (0, _PASSES // 2, _PASSES // 2):
        for _ in range(passes):
            corridors.smooth(budget)
        proved |= gate.submit(braking.then(paced(corridors.points, *limits)), METHOD)
    if problem.duration is not None and gate.best is None:
        flat_out = paced(corridors.points, problem.max_speed * 0.999, problem.max_accel * 0.999)
        proved |= gate.submit(braking.then(flat_out), METHOD)
    return proved
