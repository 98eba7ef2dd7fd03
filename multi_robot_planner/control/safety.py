"""The safety filter: the least change to a command that keeps the robot's forecast clear.

A correction w to the command moves the forecast at time s by w * response(s). Each near miss
in the forecast is then a half-space for w. Neighbours send their own forecasts, which follow
their plans, so a close pass that was planned raises no alarm.
"""

from __future__ import annotations

from typing import Annotated

import numpy as np

from ..geometry.vectors import along, dot, masked, norm, sub, vec
from ..model.limits import Z
from ..model.problem import Problem
from ..runtime.arrays import Array, Vec
from ..runtime.compiled import inner
from ..runtime.records import Record, record
from .forecast import GAP, LEAST, MULTIPLIER, Outlook
from .half_spaces import Obstacles, add_neighbours, add_obstacles, add_tube, add_walls
from .intent import Heard
from .reference import Reference

_PAD = 0.03  # of the radius; less than planners leave spare, so the filter lets their plans be
_MARGIN_SHARE = 0.3  # of the margin that the filter defends as well
_WALL_PAD, _LARGEST_WALL_PAD = 0.005, 0.025  # m that are added to it at the bounds, and in all
_OUTSIDE = 0.02  # m beyond the bounds, from which a reference is taken to be meant
_SOFTNESS = 1e-3  # so that limits which contradict each other still give a compromise
_SWEEPS, _CONVERGED = 60, 1e-6  # at most, and m/s

Ball = tuple[Vec, float]  # a centre and a radius
Scene = tuple[Heard, Array, Obstacles]  # what a robot must mind; the array has a tube's spheres


@record
class SafetyFilter(Record):
    """`world` is what the robot knows of the obstacles."""

    radius: float  # that it defends
    downwash: float
    walls: Annotated[Array, 4, 3]
    obstacle_epoch: float  # on the robot's clock, when obstacles set off; that may be never

    def __init__(self, row: Array, problem: Problem, index: int) -> None:
        super().__init__(row)
        self.world, radius = problem.world, float(problem.radius[index])
        pad = _PAD * radius
        self.radius = radius + pad + _MARGIN_SHARE * float(problem.margin[index])
        self.downwash = problem.downwash[index]
        low, high = problem.bounds
        inset = np.minimum(min(pad + _WALL_PAD, _LARGEST_WALL_PAD), (high - low) / 2)
        row["walls"] = low + inset, high - inset, low - _OUTSIDE, high + _OUTSIDE
        if (floor := problem.floor[index]) >= low[Z]:  # a drone whose reference lands must land
            row["walls"][0, ::2, Z] = floor + inset[Z]

    @property
    def body(self) -> tuple[float, float]:
        return self.radius, self.downwash


@inner
def find_near_misses(
    own: SafetyFilter, outlook: Outlook, reference: Reference, scene: Scene
) -> float:
    """Returns the least gap among them; below zero, the forecast overlaps."""
    (heard, spheres, obstacles), outlook.count, least = scene, 0, np.inf
    add_neighbours(outlook, (own.radius, own.downwash), heard)
    if len(spheres):
        add_tube(outlook, reference.poses, spheres)
    add_obstacles(outlook, own.radius, obstacles, own.obstacle_epoch, reference)
    add_walls(outlook, reference.poses, own.radius, own.walls)
    for k in range(outlook.count):
        least = min(least, outlook.limits[k, GAP])
    return least


@inner
def _into_ball(point: Vec, ball: Ball) -> Vec:
    offset = sub(point, ball[0])
    length = norm(offset)
    return point if length <= ball[1] else along(ball[0], offset, ball[1] / length)


@inner
def nearest_safe(
    outlook: Outlook, wanted: Vec, axes: Vec, reachable: Ball, allowed: Ball
) -> tuple[Vec, bool]:
    """The safe command nearest to `wanted`, by Dykstra's projections, and whether a limit binds.

    `axes` has 1 for each direction in which the robot can move. Whatever the limits, the command
    ends within the balls, the last above all.
    """
    limits, command, intervened = outlook.limits, masked(wanted, axes), False
    for k in range(outlook.count):
        limits[k, MULTIPLIER] = 0.0
    first_excess = second_excess = 0.0, 0.0, 0.0
    for _ in range(_SWEEPS):
        moved, intervened = 0.0, False
        for k in range(outlook.count):
            normal = masked(vec(limits[k]), axes)
            miss = limits[k, LEAST] - dot(vec(limits[k]), sub(command, vec(outlook.command)))
            step = (miss - _SOFTNESS * limits[k, MULTIPLIER]) / (dot(normal, normal) + _SOFTNESS)
            step = max(step, -limits[k, MULTIPLIER])
            limits[k, MULTIPLIER] += step
            command = along(command, normal, step)
            moved += abs(step)
            intervened |= limits[k, MULTIPLIER] != 0.0
        before = along(command, first_excess, 1.0)
        within = _into_ball(before, reachable)
        first_excess = sub(before, within)
        before = along(within, second_excess, 1.0)
        within = _into_ball(before, allowed)
        second_excess = sub(before, within)
        moved += norm(sub(within, command))
        command = within
        if moved < _CONVERGED:
            break
    return _into_ball(_into_ball(command, reachable), allowed), intervened


@inner
def nearest_speed(outlook: Outlook, wanted: float, heading: Vec) -> float:
    """The same for a robot that can only choose its speed along a heading.

    Where one limit asks for more speed and another for less, the one nearer to rest wins.
    """
    least, most = -np.inf, np.inf
    for k in range(outlook.count):
        normal = vec(outlook.limits[k])
        leverage = dot(normal, heading)
        miss = outlook.limits[k, LEAST] + dot(normal, vec(outlook.command)) - leverage * wanted
        bound = wanted + miss * leverage / (leverage * leverage + _SOFTNESS * (miss > 0.0) + 1e-30)
        if leverage > 0.0:
            least = max(least, bound)
        elif leverage < 0.0:
            most = min(most, bound)
    return min(max(wanted, least), most) if least <= most else min(max(0.0, most), least)
