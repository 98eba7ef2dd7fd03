"""From each robot's cells to its places, with the legs on to the grid and off it."""

from __future__ import annotations

import numpy as np
from scipy.sparse import csr_matrix
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from ....model.limits import Z
from ....model.problem import Problem
from ....runtime.arrays import Array
from .cells import CORNER_CUT, Grid
from .ends import ON_CELL

_MARKS = np.linspace(0.0, 1.0, 9)  # along a step or a leg, which stand for all of it


def waypoints_of(problem: Problem, grid: Grid, cells: Array) -> Array:
    """Shape (robots, steps, 3), from cells of shape (steps, robots).

    A robot rests for a step between the grid and a leg, so that a spline takes the leg straight.
    """
    places = grid.places(cells.T)
    for ends, k in ((problem.start, 0), (problem.goal, -1)):
        is_on_cell = np.abs(places[:, k] - ends).max(1) < ON_CELL
        places = np.where(((cells == cells[k]) & is_on_cell).T[..., None], ends[:, None], places)
    if (places[:, -1] != problem.goal).any():
        steps = _steps_to_leave(problem, grid, cells)
        places = np.pad(places, ((0, 0), (0, 3), (0, 0)), mode="edge")
        has_left = np.arange(places.shape[1]) > steps[:, None] + 1
        places = np.where(has_left[..., None], problem.goal[:, None], places)
    start, goal = problem.start[:, None], problem.goal[:, None]
    lead = [start, start, places[:, :1]] if (places[:, :1] != start).any() else [start]
    return np.concatenate([*lead, places, goal], axis=1)


def _steps_to_leave(problem: Problem, grid: Grid, cells: Array) -> Array:
    """From when each robot's leg to its goal is free. Robots whose legs are near go together."""
    squash, count = np.ones(3), len(problem)
    squash[Z] /= problem.downwash.max()
    last, goals = grid.places(cells[-1]) * squash, problem.goal * squash
    legs = KDTree((last + _MARKS[:, None, None] * (goals - last)).reshape(-1, 3))
    steps, robots = np.nonzero(cells[1:] != cells[:-1])
    moves = np.sort([cells[steps, robots], cells[steps + 1, robots]], axis=0)
    edges, numbers = np.unique(moves[0].astype(np.int64) << 32 | moves[1], return_inverse=True)
    latest, free = np.zeros(len(edges), int), np.zeros(count, int)
    np.maximum.at(latest, numbers, steps + 1)
    np.maximum.at(free, robots, steps + 1)
    a, b = grid.places(edges >> 32) * squash, grid.places(edges & 0xFFFFFFFF) * squash
    lanes = KDTree((a + _MARKS[:, None, None] * (b - a)).reshape(-1, 3))
    cell, width = float((grid.spacing * squash)[:Z].max()), 2 * float(problem.safe_radius.max())
    # The marks miss a little of each line, and a corner may be cut.
    width = np.hypot(width, cell * _MARKS[1])
    near = legs.sparse_distance_matrix(
        lanes, width + CORNER_CUT * cell * grid.allows_cuts, output_type="ndarray"
    )
    near = near[(goals != last).any(1)[near["i"] % count] & (near["i"] >= count)]
    np.maximum.at(free, near["i"] % count, latest[near["j"] % max(len(edges), 1)])
    i, j = legs.query_pairs(width, output_type="ndarray").T % count
    groups = connected_components(csr_matrix((np.ones(len(i)), (i, j)), (count, count)), False)[1]
    together = np.zeros(count, int)
    np.maximum.at(together, groups, free)
    return np.asarray(together[groups])
