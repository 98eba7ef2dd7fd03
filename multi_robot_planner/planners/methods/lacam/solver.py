"""Grid, LaCAM, refinement, motion: the planner for crowds."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import count, islice

import numpy as np

from ....model.problem import Problem
from ....runtime.arrays import Array
from ...core.budget import Budget
from ...core.gate import Gate
from ...core.strategy import Attempts, Options, Stall
from ...motion.braking import Braking
from ...motion.lag import gentle_limits
from ...motion.timing import pacing_limits
from ...optimise.pacing import submit_paced
from .cells import Grid, grids
from .ends import end_cells
from .graph import Graph, make_graph
from .motion import stop_and_go
from .refinement import refined
from .search import first_solution
from .waypoints import waypoints_of

METHOD = "grid"
_FIRST_SOLUTIONS = 3  # of which the best is refined
_LAST_ARRIVAL = 0.1  # of the fleet: what a later end counts for in that choice
_TRIES, _TRIES_PER_STEP = 3000, 10  # for one, and more for each step of the longest way
_JAMMED = 2.0  # times the steps needed alone: the cells waste too much of the floor
_REFINING_SHARE = 0.6  # of the time that is left, at most


def attempts(gate: Gate, budget: Budget, options: Options) -> Attempts:
    """Its ways are seldom quick enough for a duration that another strategy has overrun."""
    for level in count():
        if gate.too_slow or gate.best is not None:
            return
        plan_on_grid(gate, budget, options, level)
        yield Stall.STUCK


def plan_on_grid(gate: Gate, budget: Budget, options: Options, level: int) -> None:
    """Each level takes the next grid that fits, if there is one, and searches for longer."""
    braking = Braking(gate.problem)
    problem = braking.problem_at_rest
    fitting = list(islice(_fitting(problem, budget), level + 1)) if braking.is_clear else []
    if not fitting:
        return
    grid, ends = fitting[level % len(fitting)]
    graph = make_graph(grid.neighbours, ends, [options.seed, level], budget)
    if (cells := _solve(graph, grid, budget, options, level)) is None:
        return
    waypoints = waypoints_of(problem, grid, cells)
    if grid.allows_cuts and not problem.unicycle.any():
        submit_paced(gate, braking, waypoints, pacing_limits(problem), budget, METHOD)
    if gate.best is None:
        gate.submit(
            braking.then(stop_and_go(problem, grid, waypoints, gentle_limits(problem))), METHOD
        )
    arrivals = ((cells != graph.goals) * np.arange(1, len(cells) + 1)[:, None]).max(0)
    is_jammed = arrivals.sum() > _JAMMED * _ways(graph).sum()
    # For unicycles that jam a grid, the other strategies are slow and no better.
    if is_jammed and options.effort and not (problem.unicycle.any() or budget.was_interrupted):
        gate.poor = gate.best


def _fitting(problem: Problem, budget: Budget) -> Iterator[tuple[Grid, tuple[Array, Array]]]:
    for grid in grids(problem):
        budget.spend("fitting a grid")
        if (ends := end_cells(problem, grid)) is not None:
            yield grid, ends


def _ways(graph: Graph) -> Array:
    """The steps that each robot would need alone."""
    return np.asarray(graph.distances[range(len(graph.starts)), graph.starts])


def _solve(graph: Graph, grid: Grid, budget: Budget, options: Options, level: int) -> Array | None:
    tries, found = (_TRIES + _TRIES_PER_STEP * int(_ways(graph).max())) * (1 + level), []
    for _ in range(_FIRST_SOLUTIONS):
        if (solution := first_solution(graph, tries, budget)) is not None:
            found.append(solution)
    if not found:
        budget.obstruction = budget.obstruction or "the robots block each other on the grid"
        return None
    step_cost = _LAST_ARRIVAL * len(graph.starts)
    best = min(found, key=lambda each: step_cost * len(each) + (each != graph.goals).sum())
    return refined(graph, grid, best, options.effort, budget.part(_REFINING_SHARE * budget.left))
