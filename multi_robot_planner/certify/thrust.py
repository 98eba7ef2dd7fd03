"""Proof that each robot's thrust, which is its acceleration plus gravity, keeps its limits."""

from __future__ import annotations

import math

import numpy as np

from ..geometry.bezier import gram
from ..geometry.vectors import cross, dot, norm, vec
from ..model.limits import BODY_RATE, GRAVITY, MIN_THRUST, TILT, Limit, Z
from ..model.problem import Problem
from ..runtime.arrays import Array
from ..runtime.compiled import inner, kernel
from .hull import DEPTH, branch_and_bound, copy, differentiate
from .motion import LIMIT_TOLERANCE, check_limit
from .proof import Curves, Proof, Robots, note
from .violation import KINDS

_UNBOUNDED = 1e9  # rad/s, where the thrust may vanish


@inner
def _tilt_bound(thrust: Array, most: float, _: int) -> float:
    """A cone of less than a quarter turn is convex, so it holds a hull if it holds its corners."""
    tilt = 0.0
    for k in range(len(thrust)):
        tilt = max(tilt, math.atan2(math.hypot(thrust[k, 0], thrust[k, 1]), thrust[k, Z]))
    return tilt - most


@inner
def _rate_bound(curve: Array, most: float, _: int) -> float:
    """The curve is jerk x thrust, and then the squared thrust. Their ratio is the body's rate.

    That is a rational Bézier curve, which lies in the hull of the ratios if no weight is negative.
    """
    rate = 0.0
    for k in range(len(curve)):
        rate = max(rate, norm(vec(curve[k])) / curve[k, 3] if curve[k, 3] > 0.0 else _UNBOUNDED)
    return rate - most


_too_tilted, _too_quick = branch_and_bound(_tilt_bound), branch_and_bound(_rate_bound)


@inner
def _write_products(thrust: Array, jerk: Array, weights: Array, curve: Array) -> None:
    for k in range(len(curve)):
        for axis in range(4):
            curve[k, axis] = 0.0
    for i in range(len(thrust)):
        for j in range(len(thrust)):
            turn = cross(vec(jerk[j]), vec(thrust[i]))
            for axis in range(3):
                curve[i + j, axis] += weights[i, j] * turn[axis]
            curve[i + j, 3] += weights[i, j] * dot(vec(thrust[i]), vec(thrust[j]))


@kernel
def _check_direction(
    curves: Curves, robots: Robots, bounds: Array, weights: Array, kind: int, proof: Proof
) -> None:
    """The tilt or, given the `weights` of a product of two curves, the body rate."""
    stack, spans, findings = proof
    products = np.empty((DEPTH, 2 * stack.shape[1] - 1, 4))
    for robot in range(robots[0], robots[1]):
        if bounds[robot] == np.inf:
            continue
        for piece in range(curves.first[robot], curves.first[robot + 1]):
            duration = curves.durations[piece]
            copy(curves.points[piece], stack[0])
            differentiate(stack[0], duration)
            differentiate(stack[0], duration)
            for k in range(stack.shape[1]):
                stack[0, k, Z] += GRAVITY
            if len(weights):
                copy(stack[0], stack[1])
                differentiate(stack[1], duration)
                _write_products(stack[0], stack[1], weights, products[0])
                amount, s = _too_quick(products, spans, bounds[robot], robot)
            else:
                amount, s = _too_tilted(stack, spans, bounds[robot], robot)
            note(findings, kind, robot, robot, curves.times[piece, 0] + s * duration, amount)


def check_thrust_limit(limit: Limit, bounds: Array, curves: Curves, proof: Proof) -> None:
    """The bounds of min_thrust are on the downward acceleration."""
    if limit in (TILT, BODY_RATE):
        degree = curves.points.shape[1] - 1
        weights = gram(degree) * (2 * degree + 1) if limit is BODY_RATE else np.empty((0, 0))
        proof.by_robot(_check_direction, curves, bounds, weights, KINDS.index(limit.key))
    else:
        check_limit(limit, bounds, curves, proof)


def check_thrust(problem: Problem, curves: Curves, proof: Proof) -> None:
    for limit, stated in problem.thrust.items():
        bounds = (np.abs(GRAVITY - stated) if limit is MIN_THRUST else stated) * LIMIT_TOLERANCE
        if limit is TILT:
            bounds[np.isfinite(bounds) & (bounds > math.pi / 2)] = math.pi / 2
        check_thrust_limit(limit, bounds, curves, proof)
