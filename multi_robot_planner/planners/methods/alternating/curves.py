"""The fleet's splines as Bézier pieces, and what they measure, in compiled code.

As matrix products these would wake BLAS's threads, which then spin beside the optimiser's own.
"""

from __future__ import annotations

import math

import numpy as np

from ....geometry.vectors import along, dot, norm, store, sub, vec
from ....runtime.arrays import Array, Vec
from ....runtime.compiled import in_place, inlined


@inlined
def _blend(weights: Array, coefficients: Array, span: int, robot: int) -> Vec:
    x = y = z = 0.0
    for k in range(len(weights)):
        row = coefficients[np.uint64(span + k), np.uint64(robot)]
        x, y, z = x + weights[k] * row[0], y + weights[k] * row[1], z + weights[k] * row[2]
    return x, y, z


@in_place
def write_points(to_bezier: Array, coefficients: Array, start: Array, points: Array) -> None:
    """`points` has shape (robots, spans, degree + 1, 4), and its yaw becomes zero."""
    for robot in range(len(start)):
        for span in range(len(to_bezier)):
            for k in range(to_bezier.shape[1]):
                point = _blend(to_bezier[span, k], coefficients, span, robot)
                store(points[robot, span, k], along(vec(start[robot]), point, 1.0))
                points[robot, span, k, 3] = 0.0


@in_place
def polygon_length(coefficients: Array) -> float:
    """Over all robots. It is a little more than the length of their paths."""
    total = 0.0
    for k in range(len(coefficients) - 1):
        for robot in range(coefficients.shape[1]):
            total += norm(sub(vec(coefficients[k + 1, robot]), vec(coefficients[k, robot])))
    return total


@in_place
def peak_share(hulls: Array, coefficients: Array, exempt: Array, bounds: Array) -> float:
    """Of its bound, that any robot needs. `hulls` give points round a derivative, for each span."""
    most = 0.0
    for robot in range(len(bounds)):
        peak = 0.0
        for span in range(len(hulls)):
            for k in range(hulls.shape[1]):
                x, y, z = _blend(hulls[span, k], coefficients, span, robot)
                counted = (
                    x - min(max(x, exempt[0, 0]), exempt[1, 0]),
                    y - min(max(y, exempt[0, 1]), exempt[1, 1]),
                    z - min(max(z, exempt[0, 2]), exempt[1, 2]),
                )
                peak = max(peak, dot(counted, counted))
        most = max(most, math.sqrt(peak) / bounds[robot])
    return most
