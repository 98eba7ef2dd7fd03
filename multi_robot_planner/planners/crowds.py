"""When `auto` turns to the grid."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from ..model.problem import Problem
from .core.budget import Budget, OutOfTimeError
from .core.gate import Gate
from .core.options import Options
from .motion.lift import on_pads
from .spacetime.sight import Sight, are_clear

Planner = Callable[[Gate, Budget, Options], None]

FEWEST_ON_A_GRID = 4  # robots
_LARGE, _MANY = 30, 50  # robots in a large fleet, which is a crowd only on wheels; and in any crowd
_BLOCKED = 0.5  # of the straight lines, at least, are blocked in a maze
_PACKED = 0.2  # of the floor, at least, is covered by a packed fleet
_GRID_LEVELS = 3
_FIRST_SHARE = 0.4  # of the time limit, after which a large fleet is tried on the grid


def with_grid(planner: Planner, gate: Gate, budget: Budget, options: Options) -> None:
    """A crowd goes to the grid first. Another large fleet does once the planner has taken long."""
    problem = gate.problem
    is_large = options.method == "auto" and len(problem) >= _LARGE and fits_a_grid(problem)
    # The grid's ways are seldom quick enough for a duration that was chosen for the optimiser's.
    is_hurried = problem.duration is not None and np.isfinite(problem.max_speed).any()
    if is_large and is_crowd(problem):
        _escalate_on_grid(gate, budget, options)
    elif is_large and not is_hurried:
        part = budget.part(_FIRST_SHARE * budget.left)
        with suppress(OutOfTimeError):
            planner(gate, part, options)
            return
        budget.obstruction = part.obstruction
        _escalate_on_grid(gate, budget, options)
    else:
        planner(gate, budget, options)
        return
    if gate.best is None:
        planner(gate, budget, options)


def _escalate_on_grid(gate: Gate, budget: Budget, options: Options) -> None:
    for level in range(_GRID_LEVELS):
        if not gate.too_slow and gate.best is None:
            try_grid(gate, budget, options, level)


def try_grid(gate: Gate, budget: Budget, options: Options, level: int) -> None:
    if len(gate.problem) >= FEWEST_ON_A_GRID and fits_a_grid(gate.problem):
        from .methods.lacam.solver import plan_on_grid  # it loads more compiled code

        plan_on_grid(gate, budget, options, level)


def fits_a_grid(problem: Problem) -> bool:
    """Whether all robots share one plane, or all can fly anywhere."""
    if problem.planar.all():
        return not np.ptp(problem.start[:, 2])
    return not (problem.planar.any() or on_pads(problem).any())


def is_crowd(problem: Problem) -> bool:
    """Many robots in a plane, which are on wheels, packed, or among many obstacles."""
    wheels = int(problem.unicycle.sum())
    if not problem.planar.all() or (len(problem) < _MANY and wheels < _LARGE):
        return False
    radius, world = problem.safe_radius, problem.world
    extent = np.ptp(np.concatenate([problem.start, problem.goal])[:, :2], axis=0) + 2 * radius.max()
    if wheels >= _MANY or np.pi * (radius**2).sum() > _PACKED * extent.prod():
        return True
    if not len(world.shapes):
        return False
    sight = Sight(world.shapes, world.tree, float(radius.min()), problem.start)
    return bool(are_clear(sight, problem.start, problem.goal, True).mean() < 1 - _BLOCKED)
