"""Proof that no robot comes too close to an obstacle."""

from __future__ import annotations

from ..geometry.distances import hull_box, next_shape
from ..model.margins import Bodies, required
from ..model.problem import TOUCH
from ..model.world import World
from ..runtime.arrays import Array
from ..runtime.compiled import as_int, in_place
from .hull import copy, shortfall
from .pairs import check_moving_obstacles
from .proof import Curves, Proof, Robots, note
from .violation import OBSTACLE


@in_place
def _check_shapes(
    curves: Curves, robots: Robots, bodies: Bodies, shapes: Array, tree: Array, proof: Proof
) -> None:
    stack, spans, findings = proof
    for robot in range(robots[0], robots[1]):
        for piece in range(curves.first[robot], curves.first[robot + 1]):
            low, high = hull_box(curves.points[piece], max(bodies.radius[robot], 0.0))
            row = next_shape(tree, as_int(-1), low, high)
            while row >= 0:
                copy(curves.points[piece], stack[0])
                needed = required(bodies.relaxed, robot, -1 - row, bodies.radius[robot])
                amount, s = shortfall(stack, spans, shapes[row], needed - TOUCH)
                time = curves.times[piece, 0] + s * curves.durations[piece]
                note(findings, as_int(OBSTACLE), robot, row, time, amount)
                row = next_shape(tree, row, low, high)


def check_obstacles(world: World, bodies: Bodies, curves: Curves, proof: Proof) -> None:
    if len(world.shapes):
        proof.by_robot(_check_shapes, curves, bodies, world.shapes, world.tree)
    check_moving_obstacles(world, bodies, curves, proof)
