"""A grid on which robots that step together from cell to cell stay clear of each other.

One that follows another round a corner comes within 1/√2 of a cell, which sets the least size.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ....model.limits import Z
from ....model.problem import Problem
from ....runtime.arrays import Array
from ...motion.lift import cruising_space
from ...spacetime.region import search_region
from ...spacetime.sight import Sight, are_clear

_SPARE = 1.02  # times the least size of a cell
CORNER_CUT = 1 / 8  # cells by which a robot that does not stop at a corner cuts it
_MOST_CELLS, _MOST_DISTANCES = 1.5e6, 6e8  # and the most for all robots' tables together
_ON_LATTICE = 1e-6  # m
_DIVISIONS, _WIDEST = 4, 3.0  # of the least gap between ends, and least sizes in a lattice's cell
_WIDER, _WIDTHS, _OFFSETS = 1.5, 41, 12  # times the least size, and the numbers tried of each
_ACROSS, _ALONG, _MOST_ALONG = 48, 6, 1500  # samples for a line's share of free space; and lines
_NARROW_BONUS = 0.3  # the power of the spacing that such a share is divided by
_CHOICES = 3


class Grid(NamedTuple):
    """Cells are numbered along x, then y, then z, and each row fills whole words of a set."""

    origin: Array
    spacing: Array
    shape: tuple[int, int, int]  # z, y and x
    neighbours: Array  # (cells, directions), or -1; direction d ^ 1 is the opposite of d
    allows_cuts: bool  # whether robots may round their corners

    def places(self, cells: Array) -> Array:
        indices = np.stack(np.unravel_index(cells, self.shape)[::-1], axis=-1)
        return np.asarray(self.origin + indices * self.spacing)


def grids(problem: Problem) -> Iterator[Grid]:
    """The likeliest first: the lattice that the starts and goals are on, if there is one."""
    region = search_region(problem, 0.0)
    region[0, Z] = max(region[0, Z], cruising_space(problem)[:, Z].max())
    region[1, Z] = max(region[:, Z])
    if problem.planar.all():
        region[:, Z] = problem.start[0, Z]
    radius = float(problem.safe_radius.max())
    least = _SPARE * 2 * math.sqrt(2) * radius * np.array([1.0, 1.0, problem.downwash.max()])
    most_cells = min(_MOST_CELLS, _MOST_DISTANCES / len(problem))
    while _shape(np.ptp(region, axis=0), least).prod() > most_cells:
        if (least := least * _WIDER)[0] > _WIDEST**2 * 2 * radius:
            return
    if (period := _lattice(problem, least)) is not None:
        parts = np.ceil(period / (_WIDEST * least)), np.floor(period / least)
        for spacing in period / np.unique(parts, axis=0):
            offset = (problem.start[0] - region[0] + _ON_LATTICE) % spacing - _ON_LATTICE
            for cuts in (True, False):
                yield _grid(problem, region[0] + offset.clip(0), spacing, region[1], cuts)
    lines = [_best_lines(problem, region, axis, least[axis]) for axis in range(3)]
    for choice in range(_CHOICES):
        spacing, offset = np.array([each[choice] for each in lines]).T
        for cuts in (True, False):
            yield _grid(problem, region[0] + offset, spacing, region[1], cuts)


def _shape(extent: Array, spacing: Array) -> Array:
    return np.asarray(np.floor(extent.clip(0) / spacing + 1e-9).astype(int) + 1)


def _lattice(problem: Problem, least: Array) -> Array | None:
    """The widest spacing that has all ends on its lines, unless that is too narrow."""
    offsets = np.concatenate([problem.start, problem.goal]) - problem.start[0]
    spacing = least.copy()
    for axes in ([0, 1], [Z]):
        gaps = np.diff(np.sort(offsets[:, axes], axis=0), axis=0)
        if not len(gaps := gaps[gaps > _ON_LATTICE]):
            continue
        sizes = gaps.min() / np.arange(1, _DIVISIONS + 1)
        misses = np.abs(gaps - sizes[:, None] * np.round(gaps / sizes[:, None])).max(1)
        if not len(sizes := sizes[(misses < _ON_LATTICE) & (sizes >= least[axes[0]])]):
            return None
        spacing[axes] = sizes[0]
    return spacing


def _best_lines(problem: Problem, region: Array, axis: int, least: float) -> list[Array]:
    """Spacings and offsets along an axis, by how much of their lines is free, as in aisles."""
    extent, radius = region[1, axis] - region[0, axis], float(problem.safe_radius.max())
    count = min(int(_ALONG * extent / least) + 1, _MOST_ALONG)
    if not len(problem.world.shapes) or count == 1:
        return [np.array([least, extent % least * k / 2]) for k in (1, 0, 2)]
    across = np.random.default_rng(0).uniform(region[0], region[1], (_ACROSS, 3))
    points, lines = np.tile(across, (count, 1, 1)), np.linspace(0.0, extent, count)
    points[..., axis] = region[0, axis] + lines[:, None]
    wanted = radius + CORNER_CUT * least
    clear = problem.world.nearest(points.reshape(-1, 3), 2 * wanted).distance.reshape(count, -1)
    free = (clear > radius).mean(1) + (clear > wanted).mean(1)
    options = []
    for spacing in least * np.linspace(1.0, _WIDER, _WIDTHS):
        offsets = np.linspace(0.0, min(spacing, extent), _OFFSETS, endpoint=False)
        at = offsets[:, None] + np.arange(0.0, extent, spacing)
        shares = np.interp(at, lines, free, right=0.0).sum(1) * spacing ** (1 - _NARROW_BONUS)
        options.append([-shares.max(), spacing, offsets[shares.argmax()]])
    return [np.array(each[1:]) for each in sorted(options)[:_CHOICES]]


def _grid(problem: Problem, origin: Array, spacing: Array, high: Array, cuts: bool) -> Grid:
    across = _shape(high - origin, spacing)
    shape = int(across[2]), int(across[1]), -(-int(across[0]) // 64) * 64
    neighbours = np.full((math.prod(shape), 6 if shape[0] > 1 else 4), -1, np.int32)
    grid, world = Grid(origin, spacing, shape, neighbours, cuts), problem.world
    corner = CORNER_CUT * float(spacing[: neighbours.shape[1] // 2].max())
    clearance = float(problem.safe_radius.max()) + cuts * corner
    sight = Sight(world.shapes, world.tree, clearance, problem.start)
    numbers = np.arange(len(neighbours)).reshape(shape)[..., : across[0]]
    for axis in range(neighbours.shape[1] // 2):
        before, after = (np.delete(numbers, end, Z - axis).ravel() for end in (-1, 0))
        is_open = are_clear(sight, grid.places(before), grid.places(after), False)
        before, after = before[is_open], after[is_open]
        neighbours[before, 2 * axis], neighbours[after, 2 * axis + 1] = after, before
    return grid
