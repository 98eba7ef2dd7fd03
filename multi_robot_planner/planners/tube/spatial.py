"""The spatial step: smooth boundary trajectories whose control points lie in their spheres.

The unknowns are position, velocity and acceleration at each joint, so continuity is built in, and
each control point depends on one joint alone. All eight trajectories share one matrix.
"""

from __future__ import annotations

from math import comb

import numpy as np
from scipy.linalg import cho_solve_banded, cholesky_banded

from ...model.arrays import Array
from ...model.tube import CENTER, DEGREE, RADIUS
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
        factor = _factorised(maps.swapaxes(1, 2) @ cost @ maps), False
        ends = states.copy()
        ends[1:-1] = 0.0
        fixed = -gathered(cost @ points_of(ends).reshape(segments, 6, 24))
        fixed[::3] += _LANE_WEIGHT * states[1:-1, 0].reshape(-1, 24)
        evenly = np.linspace(states[:-1, 0], states[1:, 0], 6, axis=1)
        inside, excess = evenly, np.zeros_like(evenly)
        for _ in range(_ITERATIONS):
            pull = gathered(weight[..., None] * (inside - excess))
            states[1:-1] = cho_solve_banded(factor, fixed + pull, check_finite=False).reshape(
                -1, 3, 8, 3
            )
            wanted = points_of(states) + excess
            offset = wanted - centres
            size = np.sqrt(np.einsum("...i,...i", offset, offset)) + 1e-12
            inside = centres + offset * np.minimum(_INSET * radii / size, 1.0)[..., None]
            np.clip(inside, box[0], box[1], out=inside)
            excess = wanted - inside
    points = _pulled_inside(points_of(states), lanes.anchors - origin, centres, radii, box)
    return np.ascontiguousarray(points.transpose(2, 0, 1, 3) + origin)


def _factorised(blocks: Array) -> Array:
    """The Cholesky factor of the segments' matrices, summed over the joints that they share."""
    band = np.zeros((6, len(blocks) + 1, 3))
    for row in range(6):
        for column in range(row, 6):
            joints = slice(column // 3, column // 3 + len(blocks))
            band[5 + row - column, joints, column % 3] += blocks[:, row, column]
    band[5, :, 0] += _LANE_WEIGHT
    return np.asarray(cholesky_banded(band[:, 1:-1].reshape(6, -1), check_finite=False))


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
