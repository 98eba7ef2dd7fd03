"""Proof that no robot comes too close to an obstacle."""

from __future__ import annotations

from ..model.arrays import Array
from ..model.compiled import as_int, kernel
from ..model.distances import hull_box, next_shape
from ..model.problem import TOUCH, Problem
from .hull import copy, shortfall
from .proof import Curves, Proof, note
from .violation import OBSTACLE


@kernel
def _check_shapes(curves: Curves, radii: Array, shapes: Array, tree: Array, proof: Proof) -> None:
    stack, spans, findings = proof
    for robot in range(len(radii)):
        for piece in range(curves.first[robot], curves.first[robot + 1]):
            low, high = hull_box(curves.points[piece], radii[robot])
            row = next_shape(tree, as_int(-1), low, high)
            while row >= 0:
                copy(curves.points[piece], stack[0])
                amount, s = shortfall(stack, spans, shapes[row], radii[robot] - TOUCH)
                time = curves.times[piece, 0] + s * curves.durations[piece]
                note(findings, as_int(OBSTACLE), robot, row, time, amount)
                row = next_shape(tree, row, low, high)


def check_obstacles(problem: Problem, curves: Curves, proof: Proof) -> None:
    world = problem.world
    _check_shapes(curves, problem.obstacle_radius, world.shapes, world.tree, proof)
