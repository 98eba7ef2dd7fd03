"""A cell for each start and each goal, which all robots can reach at once in straight lines."""

from __future__ import annotations

import numpy as np
from scipy.sparse import csr_matrix
from scipy.sparse.csgraph import connected_components, min_weight_full_bipartite_matching
from scipy.spatial import KDTree

from ....geometry.broad_phase import close_pairs
from ....model.problem import TOUCH, Problem
from ....runtime.arrays import Array
from ...spacetime.sight import Sight, are_clear
from .cells import Grid

_CANDIDATES = (9, 48)  # nearest cells for each robot, in turn
_REPAIRS = 30
ON_CELL = 1e-5  # m
_COST_STEPS = 1000  # for each squared cell; the matching is quick only with whole numbers


def end_cells(problem: Problem, grid: Grid) -> tuple[Array, Array] | None:
    """None unless each robot's two are connected."""
    cells, directions = np.nonzero(grid.neighbours >= 0)
    links = np.ones(len(cells), bool), (cells, grid.neighbours[cells, directions])
    parts = connected_components(csr_matrix(links, (len(grid.neighbours),) * 2), False)[1]
    if len(cells := np.unique(cells)) <= len(problem):
        return None
    tree = KDTree(grid.places(cells) / grid.spacing)
    for count in _CANDIDATES:
        ends = problem.start, problem.goal
        ranks = list(range(1, min(count, len(cells)) + 1))
        options = [cells[tree.query(each / grid.spacing, ranks)[1]] for each in ends]
        usable = [_in_sight(problem, grid, *each) for each in zip(ends, options, strict=True)]
        # Of the parts of the grid that a robot can see from both ends, it takes the largest.
        own = [np.where(ok, parts[each], -1) for each, ok in zip(options, usable, strict=True)]
        shared = (own[0][:, :, None] == own[1][:, None]).any(2) & usable[0]
        part = parts[
            options[0][range(len(problem)), (np.bincount(parts)[own[0]] * shared).argmax(1)]
        ]
        starts, goals = (
            _matched(problem, grid, ends[k], options[k], own[k] == part[:, None]) for k in (0, 1)
        )
        if starts is not None and goals is not None:
            return starts, goals
    return None


def _in_sight(problem: Problem, grid: Grid, places: Array, options: Array) -> Array:
    world = problem.world
    sight = Sight(world.shapes, world.tree, float(problem.safe_radius.max()), places)
    lines = places.repeat(options.shape[1], axis=0), grid.places(options.ravel())
    return are_clear(sight, *lines, True).reshape(options.shape)


def _matched(
    problem: Problem, grid: Grid, places: Array, options: Array, usable: Array
) -> Array | None:
    """The least sum of squared distances, at which straight lines seldom meet."""
    distances = np.linalg.norm(grid.places(options) - places[:, None], axis=2)
    if distances[:, 0].max() < ON_CELL and usable[:, 0].all():
        return np.asarray(options[:, 0]) if len(set(options[:, 0])) == len(places) else None
    costs = np.rint(_COST_STEPS * (distances / grid.spacing[0]) ** 2) + 1
    for _ in range(_REPAIRS):
        rows, columns = np.nonzero(usable)
        cells, numbers = np.unique(options[rows, columns], return_inverse=True)
        if len(cells) < len(places):
            return None
        table = csr_matrix((costs[rows, columns], (rows, numbers)), (len(places), len(cells)))
        try:
            chosen = cells[min_weight_full_bipartite_matching(table)[1]]
        except ValueError:  # there is no such matching
            return None
        if not len(robots := _meeting(problem, places, grid.places(chosen))):
            return np.asarray(chosen)
        usable[robots] &= options[robots] != chosen[robots, None]
    return None


def _meeting(problem: Problem, places: Array, targets: Array) -> Array:
    """Of each two that would meet on the way, the one that heads more for the other."""
    moves = targets - places
    reach = problem.safe_radius + np.linalg.norm(moves, axis=1)
    i, j, apart = close_pairs(places, reach, problem.downwash)
    squash = np.ones((len(i), 3))
    squash[:, 2] /= np.maximum(problem.downwash[i], problem.downwash[j])
    offset, change = (places[i] - places[j]) * squash, (moves[i] - moves[j]) * squash
    share = (-(offset * change).sum(1) / ((change * change).sum(1) + 1e-30)).clip(0, 1)
    least = np.linalg.norm(offset + share[:, None] * change, axis=1)
    meets = least < np.minimum(problem.safe_radius[i] + problem.safe_radius[j], apart) - TOUCH / 2
    return np.unique(np.where(((moves[i] + moves[j]) * offset).sum(1) < 0, i, j)[meets])
