"""The spatial step: smooth boundary trajectories whose control points lie in their spheres.

The unknowns are position, velocity and acceleration at each joint, so continuity is built in, and
each control point depends on one joint alone. All eight trajectories share one matrix.
"""

from __future__ import annotations

from math import comb, sqrt

import numpy as np
from scipy.linalg import cholesky_banded

from ....model.tube import CENTER, DEGREE, RADIUS
from ....runtime.arrays import Array
from ....runtime.compiled import in_place, inlined, inner
from .lanes import Lanes

_ITERATIONS = 20  # of ADMM; it need not converge, since what is left outside is then pulled in
_INSET = 0.96  # of each sphere is aimed at, so that an unfinished iterate is still inside

# Weights beside that of squared acceleration, with the median segment as the unit of time.
_LANE_WEIGHT = 1.0  # on a joint's distance from its lane, or all would hug the inner corner
_SPHERE_WEIGHT = 3.0  # ADMM's rho, which draws the control points into their spheres
_JERK_WEIGHT = 0.05  # so that the acceleration changes gently


def _energy(order: int) -> Array:
    """The matrix of the integral over [0, 1] of a piece's squared derivative."""
    n = DEGREE - order
    rate = np.diff(np.eye(DEGREE + 1), order, axis=0) * np.prod(np.arange(DEGREE, n, -1))
    overlap = [
        [comb(n, i) * comb(n, j) / comb(2 * n, i + j) for i in range(n + 1)] for j in range(n + 1)
    ]
    return np.asarray(rate.T @ np.array(overlap) @ rate / (2 * n + 1))


_ACCELERATION, _JERK = _energy(2), _energy(3)


def _control_maps(times: Array) -> Array:
    """Per segment, the matrix from the states of its two joints to its control points."""
    maps = np.zeros((len(times), 6, 6))
    maps[:, :3, 0] = maps[:, 3:, 3] = 1.0
    maps[:, 1, 1], maps[:, 2, 1], maps[:, 2, 2] = times / 5, 2 * times / 5, times**2 / 20
    maps[:, 4, 4], maps[:, 3, 4], maps[:, 3, 5] = -times / 5, -2 * times / 5, times**2 / 20
    return maps


def end_state(points: Array, duration: float) -> Array:
    """Position, velocity and acceleration, shape (3, 8, 3), at the end of a segment (8, 6, 3)."""
    a, b, c = points[:, 3], points[:, 4], points[:, 5]
    return np.array([c, 5 * (c - b) / duration, 20 * (c - 2 * b + a) / duration**2])


def boundary_trajectories(lanes: Lanes, times: Array, first: Array, bounds: Array) -> Array:
    """Control points (8, segments, 6, 3), from the state `first` to rest, by ADMM."""
    origin, segments = first[0, 0], len(times)
    centres = (lanes.spheres[:, CENTER] - origin)[:, None, None]
    radii = lanes.spheres[:, RADIUS, None, None]
    box = bounds - origin
    states = np.zeros((segments + 1, 3, 8, 3))
    states[:, 0] = lanes.targets - origin
    states[0, 1:] = first[1:]
    maps = _control_maps(times)

    def points_of(states: Array) -> Array:
        pairs = np.concatenate([states[:-1], states[1:]], axis=1).reshape(segments, 6, 24)
        return np.asarray(maps @ pairs).reshape(segments, 6, 8, 3)

    def gathered(values: Array) -> Array:
        """From control points back to the free joints."""
        spread = maps.swapaxes(1, 2) @ values.reshape(segments, 6, 24)
        return np.asarray(spread[:-1, 3:] + spread[1:, :3]).reshape(-1, 24)

    if segments > 1:
        each = (times / np.median(times))[:, None, None]
        weight = _SPHERE_WEIGHT / np.minimum(each, 1.0) ** 3
        cost = _ACCELERATION / each**3 + _JERK_WEIGHT * _JERK / each**5 + weight * np.eye(6)
        factor = _factorised(maps.swapaxes(1, 2) @ cost @ maps)
        ends = states.copy()
        ends[1:-1] = 0.0
        fixed = -gathered(cost @ points_of(ends).reshape(segments, 6, 24))
        fixed[::3] += _LANE_WEIGHT * states[1:-1, 0].reshape(-1, 24)
        evenly = np.linspace(states[:-1, 0], states[1:, 0], 6, axis=1)
        spheres = np.column_stack([centres[:, 0, 0], _INSET * radii.ravel()])
        problem = maps, factor, np.ascontiguousarray(fixed), weight.ravel(), spheres, box
        inside = evenly.reshape(segments, 6, 24).copy()
        _iterate(problem, inside, np.zeros(inside.shape), states.reshape(-1, 24))
    points = _pulled_inside(points_of(states), lanes.anchors - origin, centres, radii, box)
    return np.ascontiguousarray(points.transpose(2, 0, 1, 3) + origin)


@inlined
def _add(row: Array, factor: float, other: Array) -> None:
    if factor != 0.0:  # as it is for most entries of the maps
        for column in range(len(row)):
            row[column] += factor * other[column]


@inner
def _solve_factorised(factor: Array, values: Array) -> None:
    """In place, for each column. `factor` is the upper band that SciPy returns."""
    count = len(values)
    for i in range(count):
        for k in range(max(i - 5, 0), i):
            _add(values[i], -factor[5 + k - i, i], values[k])
        _add(values[i], 1.0 / factor[5, i] - 1.0, values[i])
    for i in range(count - 1, -1, -1):
        for k in range(i + 1, min(i + 6, count)):
            _add(values[i], -factor[5 + i - k, k], values[k])
        _add(values[i], 1.0 / factor[5, i] - 1.0, values[i])


@inner
def _project(wanted: Array, sphere: Array, box: Array, inside: Array) -> None:
    """Eight points into a sphere and the box. What is cut off stays in `wanted`."""
    for first in range(0, 24, 3):
        square = 1e-24
        for axis in range(3):
            square += (wanted[first + axis] - sphere[axis]) ** 2
        share = sphere[RADIUS] / sqrt(square) if square > sphere[RADIUS] ** 2 else 1.0
        for axis in range(3):
            place = sphere[axis] + share * (wanted[first + axis] - sphere[axis])
            inside[first + axis] = min(max(place, box[0, axis]), box[1, axis])
            wanted[first + axis] -= inside[first + axis]


@in_place
def _iterate(
    problem: tuple[Array, Array, Array, Array, Array, Array],
    inside: Array,
    excess: Array,
    states: Array,
) -> None:
    """`states` has three rows a joint, and a column for each axis of each trajectory."""
    maps, factor, fixed, weights, spheres, box = problem
    free = states[3:-3]
    for _ in range(_ITERATIONS):
        for row in range(len(free)):
            free[row] = 0.0
            _add(free[row], 1.0, fixed[row])
        for segment in range(len(maps)):
            for row in range(max(3 * segment, 3), min(3 * segment + 6, len(states) - 3)):
                for point in range(6):
                    gain = weights[segment] * maps[segment, point, row - 3 * segment]
                    _add(states[row], gain, inside[segment, point])
                    _add(states[row], -gain, excess[segment, point])
        _solve_factorised(factor, free)
        for segment in range(len(maps)):
            for point in range(6):
                wanted = excess[segment, point]
                for k in range(6):
                    _add(wanted, maps[segment, point, k], states[3 * segment + k])
                _project(wanted, spheres[segment], box, inside[segment, point])


def _factorised(blocks: Array) -> Array:
    """The Cholesky factor of the segments' matrices, summed over the joints that they share."""
    band = np.zeros((6, len(blocks) + 1, 3))
    for row in range(6):
        for column in range(row, 6):
            joints = slice(column // 3, column // 3 + len(blocks))
            band[5 + row - column, joints, column % 3] += blocks[:, row, column]
    band[5, :, 0] += _LANE_WEIGHT
    return np.ascontiguousarray(cholesky_banded(band[:, 1:-1].reshape(6, -1), check_finite=False))


def _pulled_inside(
    points: Array, anchors: Array, centres: Array, radii: Array, box: Array
) -> Array:
    """Shrink each inner joint's six control points towards its anchor until all are inside."""
    if len(points) == 1:
        return points
    anchor = anchors[1:-1, None, None]
    shares = []
    for side, own in ((slice(None, -1), slice(3, None)), (slice(1, None), slice(None, 3))):
        ray, offset = points[side, own] - anchor, anchor - centres[side]
        a, b = (ray * ray).sum(3) + 1e-30, (ray * offset).sum(3)
        clearance = np.maximum(radii[side] ** 2 - (offset * offset).sum(3), 0.0)
        wall = np.maximum(np.where(ray > 0, box[1] - anchor, anchor - box[0]), 0.0) + 1e-9
        shares += [
            (np.sqrt(b * b + a * clearance) - b + 1e-29) / a,
            (wall / (np.abs(ray) + 1e-30)).min(3),
        ]
    share = np.minimum(np.min(shares, axis=(0, 2)), 1.0)[:, None, :, None]
    points[:-1, 3:] = anchor + share * (points[:-1, 3:] - anchor)
    points[1:, :3] = anchor + share * (points[1:, :3] - anchor)
    return points
