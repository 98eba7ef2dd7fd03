"""The temporal step: the time-allocation LP, and Algorithm 1's tree of critical regions.

The trajectories are smooth under the shared times, so the LP's continuity rows (18c) make every
segment's time scale by one factor. Its optimum is then the largest of the speed rows, and convex
in the weights. Acceleration asks for a square root, which is not; its tangent is, and lies above.
"""

from __future__ import annotations

import logging
from itertools import combinations, product

import numpy as np

from ...model.arrays import Array
from ...model.tube import CORNERS, DEGREE, SIMPLICES, Regions, blend_weights
from ..budget import Budget

_PROBES = np.array([p for p in product(range(4), repeat=4) if sum(p) == 3] + [(0.75,) * 4]) / 3
_EDGES = np.array(list(combinations(range(4), 2)))
_MIXES = np.linspace(0.0, 0.5, 5)[:, None, None, None]
_MOST_REGIONS = 1500

_log = logging.getLogger(__name__)


class Allocation:
    """The LP for any point of the unit box. Each of its rows reads scale >= floor + |vector|."""

    def __init__(self, boundaries: Array, durations: Array, limits: tuple[float, float]) -> None:
        self.duration = float(durations.sum())
        velocity = np.diff(boundaries, axis=2) * (DEGREE / durations[:, None, None])
        accel = np.diff(velocity, axis=2) * ((DEGREE - 1) / durations[:, None, None])
        speeds, accels = velocity.reshape(8, -1, 3) / limits[0], accel.reshape(8, -1, 3) / limits[1]
        sizes = [np.linalg.norm(rows, axis=2).max() for rows in (speeds, accels)]
        touch = max(sizes[0], sizes[1] ** 0.5, 1e-6)  # where the tangent meets the square root
        self.vectors = np.concatenate([speeds, accels / (2 * touch)], axis=1)
        self.floors = np.repeat([0.0, touch / 2], [speeds.shape[1], accels.shape[1]])

    def apart(self, differences: Array) -> Array:
        """How much the rows differ between pairs of points, given the differences of weights."""
        return np.asarray(np.abs(differences @ self.vectors.reshape(8, -1)).max(1))

    def solve(self, theta: Array) -> tuple[Array, Array]:
        """The optimal scale at each point, and the linear bound tight there, at each corner."""
        vectors = (blend_weights(theta) @ self.vectors.reshape(8, -1)).reshape(len(theta), -1, 3)
        sizes = np.sqrt(np.einsum("...i,...i", vectors, vectors))
        row, each = (sizes + self.floors).argmax(1), np.arange(len(theta))
        direction = vectors[each, row] / (sizes[each, row, None] + 1e-30)
        below = self.floors[row, None] + np.einsum("cpi,pi->pc", self.vectors[:, row], direction)
        return sizes[each, row] + self.floors[row], below


def critical_regions(allocation: Allocation, error_bound: float, budget: Budget) -> Regions:
    """Split simplices until interpolation wastes at most `error_bound` seconds in each."""
    vertices = list(CORNERS[SIMPLICES])
    scales: list[Array] = []
    children = []
    allowed, worst = error_bound / allocation.duration, 0.0
    while len(scales) < len(vertices):
        budget.spend("dividing the tube into regions")
        simplex = vertices[len(scales)]
        optima, below = allocation.solve(np.vstack([simplex, _PROBES @ simplex]))
        scales.append(optima[:4])
        # Any mix of the linear bounds lies below the optimum, so its gap at the vertices bounds
        # the error over the whole simplex, and not only at the probes.
        gaps = optima[:4] - below[4:] @ blend_weights(simplex).T
        bound = (_MIXES * gaps[:, None] + (1 - _MIXES) * gaps).max(3).min()
        first = len(vertices)
        if first >= _MOST_REGIONS:
            worst = max(worst, bound)
        elif bound > allowed:
            errors = _PROBES @ optima[:4] - optima[4:]
            split = _PROBES[errors.argmax()]
            if errors.max() < allowed / 2:  # the bound is loose, which only a smaller simplex cures
                ends = blend_weights(simplex)[_EDGES]
                lengths = allocation.apart(ends[:, 0] - ends[:, 1])
                split = np.eye(4)[_EDGES[lengths.argmax()]].mean(0)
            vertices += [
                np.where(np.arange(4)[:, None] == k, split @ simplex, simplex)
                for k in np.flatnonzero(split)
            ]
        children.append((first, len(vertices)))
    if worst > allowed:
        met = worst * allocation.duration
        _log.warning("The tube has its most regions, and meets an error_bound of only %.2g s.", met)
    return Regions(np.array(vertices), np.array(scales), np.array(children))
