"""The temporal step: the time-allocation LP, and Algorithm 1's tree of critical regions.

The trajectories are smooth under the shared times, so the LP's continuity rows (18c) make every
segment's time scale by one factor. Its optimum is then the largest of the speed rows, and convex
in the weights. Acceleration asks for a square root, which is not; its tangent is, and lies above.
"""

from __future__ import annotations

import logging
import math
from functools import cache
from itertools import combinations

import numpy as np

from ....geometry.vectors import along, dot, norm, scale, vec
from ....model.tube import CORNERS, DEGREE, SIMPLICES, Regions, blend_weights
from ....runtime.arrays import Array
from ....runtime.compiled import kernel
from ...core.budget import Budget

_ASCENT_STEPS = 60  # at most; the bound holds after any number, and more only tighten it
_MOST_REGIONS = 1500  # which bounds the time to plan a tube, and its size
_LEAST_VOLUME = 1e-8  # of the unit box; the look-up inverts each simplex, so none may be flat

_INWARD = 0.05  # added to each weight of the worst point, so that a split there leaves no sliver
_EDGE_PROBES = 0.3, 0.5, 0.7  # shares of an edge at which to measure; the second is its midpoint
_EDGE_ERROR, _FACE_ERROR = 0.5, 0.75  # of the allowed error, above which these are split first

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
        vectors = np.concatenate([speeds, accels / (2 * touch)], axis=1)
        floors = np.repeat([0.0, touch / 2], [speeds.shape[1], accels.shape[1]])
        # A row that at its largest stays below another at its least can never bind.
        middle = vectors.mean(0) / (np.linalg.norm(vectors.mean(0), axis=1, keepdims=True) + 1e-30)
        least = (floors + (vectors * middle).sum(2).min(0)).max()
        binding = floors + np.linalg.norm(vectors, axis=2).max(0) >= least - 1e-9
        self.vectors, self.floors = np.ascontiguousarray(vectors[:, binding]), floors[binding]

    def solve(self, theta: Array) -> Array:
        """The optimal scale at each point."""
        return np.asarray((np.linalg.norm(self.rows_at(theta), axis=2) + self.floors).max(1))

    def rows_at(self, theta: Array) -> Array:
        return np.asarray(np.tensordot(blend_weights(theta), self.vectors, 1))


@kernel
def _largest_error(
    rows: Array, floors: Array, optima: Array, allowed: float, worst: Array
) -> float:
    """An upper bound on the error of interpolation in a simplex, with `rows` at its vertices.

    The error is concave, so exponentiated gradient ascent finds its maximiser, left in `worst`.
    Each step's gradient is a linear bound below the optimum, and so is their mean; its gap at the
    vertices bounds the error everywhere in the simplex.
    """
    count = len(rows)
    weights, gaps = np.ones(count), np.zeros(count)
    bound, largest, total = np.inf, -np.inf, 0.0
    for step in range(1, _ASCENT_STEPS + 1):
        weights /= weights.sum()
        optimum, active, direction = -np.inf, 0, (0.0, 0.0, 0.0)
        for row in range(len(floors)):
            vector = (0.0, 0.0, 0.0)
            for k in range(count):
                vector = along(vector, vec(rows[k, row]), weights[k])
            if floors[row] + norm(vector) > optimum:
                optimum, active = floors[row] + norm(vector), row
                direction = scale(vector, 1.0 / (norm(vector) + 1e-30))
        error, widest = -optimum, -np.inf
        total += step
        for k in range(count):
            error += weights[k] * optima[k]
            gaps[k] += step * (optima[k] - floors[active] - dot(direction, vec(rows[k, active])))
            widest = max(widest, gaps[k])
        bound = min(bound, widest / total)
        if error > largest:
            largest = error
            for k in range(count):
                worst[k] = weights[k]
        if bound <= allowed or count == 1:
            break
        for k in range(count):
            weights[k] = math.exp((gaps[k] - widest) / (total * bound) * math.sqrt(step))
    return bound


def _split_point(rows: Array, floors: Array, optima: Array, worst: Array, allowed: float) -> Array:
    """Where to split a simplex whose `worst` point is known.

    An edge or face that is nearly too far off goes first, or it would be passed on to slivers.
    """
    inside = worst + _INWARD
    face = np.where(np.arange(4) == worst.argmin(), 0.0, inside) if len(rows) == 4 else inside
    edges = _edge_probes(len(rows))
    probes = np.vstack([edges, face / face.sum(), inside / inside.sum()])
    vectors = np.tensordot(probes, rows, 1)
    errors = probes @ optima - (np.sqrt(np.einsum("pri,pri->pr", vectors, vectors)) + floors).max(1)
    if errors[:-2].max() > _EDGE_ERROR * allowed:
        return np.asarray(edges[errors[:-2].argmax()])
    if errors[-2] > _FACE_ERROR * allowed:
        return np.asarray(probes[-2])
    if errors[-1] > allowed:
        return np.asarray(probes[-1])
    # Only the bound is loose, which a smaller simplex cures.
    halves = edges[1 :: len(_EDGE_PROBES)]
    return np.asarray(max(halves, key=lambda half: np.abs(np.subtract(*rows[half > 0])).max()))


@cache
def _edge_probes(count: int) -> Array:
    edges = list(combinations(np.eye(count), 2))
    return np.array([s * a + (1 - s) * b for a, b in edges for s in _EDGE_PROBES])


def _volume(simplex: Array) -> float:
    return abs(float(np.linalg.det(simplex[1:] - simplex[0]))) / 6


def root_regions(allocation: Allocation) -> Regions:
    """The six simplices, undivided. Their times are feasible, with no bound on what they waste."""
    children = np.full((len(SIMPLICES), 2), len(SIMPLICES))
    return Regions(CORNERS[SIMPLICES], allocation.solve(CORNERS)[SIMPLICES], children)


def critical_regions(
    allocation: Allocation, box: Array, error_bound: float, budget: Budget
) -> Regions:
    """Split simplices until interpolation wastes at most `error_bound` seconds in each.

    Along an axis on which the `box` is flat every robot is at 0, so only that face matters.
    """
    regions = [
        (simplex, allocation.rows_at(simplex), allocation.solve(simplex))
        for simplex in CORNERS[SIMPLICES]
    ]
    children: list[tuple[int, int]] = []
    allowed, unmet, flat = error_bound / allocation.duration, 0.0, box[0] == box[1]
    while len(children) < len(regions):
        budget.spend("dividing the tube into regions")
        simplex, rows, optima = regions[len(children)]
        used = np.flatnonzero(~simplex[:, flat].any(1))
        first, worst, split = len(regions), np.zeros(len(used)), np.zeros(4)
        bound = _largest_error(rows[used], allocation.floors, optima[used], allowed, worst)
        if first >= _MOST_REGIONS or (bound > allowed and _volume(simplex) < _LEAST_VOLUME):
            unmet = max(unmet, bound)
        elif bound > allowed and len(used) > 1:
            split[used] = _split_point(rows[used], allocation.floors, optima[used], worst, allowed)
            new_rows = np.tensordot(split, rows, 1)
            vertex = (
                split @ simplex,
                new_rows,
                (np.linalg.norm(new_rows, axis=1) + allocation.floors).max(),
            )
            for k in np.flatnonzero(split):
                child = simplex.copy(), rows.copy(), optima.copy()
                child[0][k], child[1][k], child[2][k] = vertex
                regions.append(child)
        children.append((first, len(regions)))
    if unmet > allowed:
        met = unmet * allocation.duration
        _log.warning("The tube can be divided no further, and its error_bound is %.2g s.", met)
    return Regions(
        np.array([each[0] for each in regions]),
        np.array([each[2] for each in regions]),
        np.array(children),
    )
