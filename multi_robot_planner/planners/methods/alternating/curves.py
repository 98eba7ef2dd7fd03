"""The fleet's splines as Bézier pieces, and what they measure, in compiled code.

As matrix products these would wake BLAS's threads, which then spin beside the optimiser's own.
"""

from __future__ import annotations

import math

import numpy as np

from ....backends.interface import LIFT, WIDENING
from ....geometry.vectors import along, dot, norm, store, sub, vec
from ....model.pieces import Pieces
from ....runtime.arrays import Array, Vec
from ....runtime.compiled import in_place, inlined
from ....runtime.threads import in_ranges
from .basis import DEGREE, Basis

_SPANS_PER_THREAD = 10_000  # at least


@inlined
def _blend(weights: Array, coefficients: Array, span: int, robot: int) -> Vec:
    x = y = z = 0.0
    for k in range(len(weights)):
        row = coefficients[np.uint64(span + k), np.uint64(robot)]
        x, y, z = x + weights[k] * row[0], y + weights[k] * row[1], z + weights[k] * row[2]
    return x, y, z


@in_place
def _write_points(
    robots: tuple[int, int], to_bezier: Array, coefficients: Array, start: Array, pieces: Pieces
) -> None:
    first, _, points = pieces
    for robot in range(robots[0], robots[1]):
        for span in range(first[robot + 1] - first[robot]):
            for k in range(to_bezier.shape[1]):
                point = _blend(to_bezier[span, k], coefficients, span, robot)
                store(points[first[robot] + span, k], along(vec(start[robot]), point, 1.0))
                points[first[robot] + span, k, 3] = 0.0


def as_pieces(basis: Basis, coefficients: Array, start: Array, spans: Array, span: float) -> Pieces:
    """So many spans of each robot, which each last `span` s. Their yaw is zero."""
    first = np.concatenate([[0], spans.cumsum()])
    pieces = Pieces(first, np.full(first[-1], span), np.empty((first[-1], DEGREE + 1, 4)))
    arguments = basis.span_to_bezier, coefficients, start, pieces
    in_ranges(
        lambda robots: _write_points(robots, *arguments), len(start), first[-1] // _SPANS_PER_THREAD
    )
    return pieces


@in_place
def polygon_length(coefficients: Array) -> float:
    """Over all robots. It is a little more than the length of their paths."""
    total = 0.0
    for k in range(len(coefficients) - 1):
        for robot in range(coefficients.shape[1]):
            total += norm(sub(vec(coefficients[k + 1, robot]), vec(coefficients[k, robot])))
    return total


@in_place
def peak_share(hulls: Array, coefficients: Array, limit: Array, bounds: Array) -> float:
    """The factor by which a limit's set must grow, about zero, to hold what any robot needs.

    `hulls` give points round a derivative, for each span.
    """
    most, lift, widening = 0.0, limit[LIFT], limit[WIDENING]
    for robot in range(len(bounds)):
        room, peak = bounds[robot] ** 2 - lift**2, 0.0
        for span in range(len(hulls) * (room < np.inf)):
            for k in range(hulls.shape[1]):
                x, y, z = _blend(hulls[span, k], coefficients, span, robot)
                counted = (
                    x - min(max(x, limit[0]), limit[3]),
                    y - min(max(y, limit[1]), limit[4]),
                    z - min(max(z, limit[2]), limit[5]),
                )
                peak = max(peak, dot(counted, counted))
                if lift or widening:
                    size = lift * z + math.sqrt((lift * z) ** 2 + room * dot(counted, counted))
                    most, peak = max(most, size / room - widening * z), 0.0
        most = max(most, math.sqrt(peak / room))
    return most
