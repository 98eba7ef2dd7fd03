"""The safety filter: the least change to a command that keeps the robot's forecast clear.

A correction w to the command moves the forecast at time s by w * response(s). Each near miss
in the forecast is then a half-space for w. Neighbours send their own forecasts, which follow
their plans, so a close pass that was planned raises no alarm.
"""

from __future__ import annotations

import numpy as np

from ..geometry.vectors import along, dot, norm, sub, vec
from ..model.limits import Z
from ..model.problem import Problem
from ..runtime.arrays import Array, Vec
from ..runtime.compiled import inner, kernel
from .half_spaces import (
    GAP,
    LEAST,
    MULTIPLIER,
    moving_obstacle_limits,
    neighbour_limits,
    obstacle_limits,
    tube_limits,
    wall_limits,
)

NO_SPHERES = np.empty((0, 4))
_PAD = 0.03  # of the radius; less than planners leave spare, so the filter lets their plans be
_MARGIN_SHARE = 0.3  # of the margin that the filter defends as well
_WALL_PAD, _LARGEST_WALL_PAD = 0.005, 0.025  # m that are added to it at the bounds, and in all
_OUTSIDE = 0.02  # m beyond the bounds, from which a reference is taken to be meant
_MOST_LIMITS = 512
_SOFTNESS = 1e-3  # so that limits which contradict each other still give a compromise
_SWEEPS, _CONVERGED = 60, 1e-6  # at most, and m/s

Ball = tuple[Array, float]  # a centre and a radius


class SafetyFilter:
    """`world` is what the robot knows of the obstacles, and `spheres` any tube to stay in.

    Obstacles set off on their paths at `obstacle_epoch` on the robot's clock, which may be never.
    """

    def __init__(self, problem: Problem, index: int) -> None:
        self.world, self.spheres, self.obstacle_epoch = problem.world, NO_SPHERES, 0.0
        radius = float(problem.radius[index])
        pad = _PAD * radius
        defended = radius + pad + _MARGIN_SHARE * float(problem.margin[index])
        self.body = defended, float(problem.downwash[index])
        low, high = problem.bounds
        inset = np.minimum(min(pad + _WALL_PAD, _LARGEST_WALL_PAD), (high - low) / 2)
        self._walls = np.array([low + inset, high - inset, low - _OUTSIDE, high + _OUTSIDE])
        if (floor := problem.floor[index]) >= low[Z]:  # a drone whose reference lands must land
            self._walls[::2, Z] = floor + inset[Z]
        self._limits, self._balls, self._count = (
            np.zeros((_MOST_LIMITS, GAP + 1)),
            np.zeros((2, 4)),
            0,
        )

    def look(
        self, times: Array, forecast: Array, poses: Array, responses: Array, neighbours: Array
    ) -> None:
        """Find the near misses in a forecast; `poses` are those of the reference."""
        limits, world, radius = self._limits, self.world, self.body[0]
        count = neighbour_limits(times, forecast, responses, self.body, neighbours, limits)
        if len(self.spheres):
            count = tube_limits(forecast, poses, responses, self.spheres, limits, count)
        count = obstacle_limits(
            forecast, responses, radius, (world.shapes, world.tree), limits, count
        )
        if len(shapes := world.moving.shapes):
            centres = world.moving.centres(times - self.obstacle_epoch).swapaxes(0, 1)
            offsets = np.ascontiguousarray(forecast - centres)
            count = moving_obstacle_limits(offsets, responses, radius, shapes, limits, count)
        self._count = wall_limits(forecast, poses, responses, radius, self._walls, limits, count)

    def nearest(
        self, wanted: Array, previous: Array, axes: Array, reachable: Ball, allowed: Ball
    ) -> Array:
        """The safe command nearest to `wanted`. The forecast was made with the command `previous`.

        `axes` projects on the directions in which the robot can move.
        """
        balls = self._balls
        (balls[0, :3], balls[0, 3]), (balls[1, :3], balls[1, 3]) = reachable, allowed
        return np.array(_nearest_safe(wanted, previous, axes, balls, self._limits, self._count))

    def nearest_speed(self, wanted: float, previous: Array, heading: Array) -> float:
        """The same for a robot that can only choose its speed along a heading."""
        return _nearest_speed(wanted, previous, heading, self._limits, self._count)

    @property
    def least_gap(self) -> float:
        """Of the near misses last found; below zero, the forecast overlaps."""
        return float(self._limits[: self._count, GAP].min()) if self._count else np.inf

    @property
    def intervened(self) -> bool:
        return bool(self._limits[: self._count, MULTIPLIER].any())


@inner
def _into_ball(point: Vec, ball: Array) -> Vec:
    offset = sub(point, vec(ball))
    length = norm(offset)
    return point if length <= ball[3] else along(vec(ball), offset, ball[3] / length)


@inner
def _project(axes: Array, a: Vec) -> Vec:
    return dot(vec(axes[0]), a), dot(vec(axes[1]), a), dot(vec(axes[2]), a)


@kernel
def _nearest_safe(
    wanted: Array, previous: Array, axes: Array, balls: Array, limits: Array, count: int
) -> Vec:
    """Dykstra's projections. Whatever the limits, it ends within the balls, the last above all."""
    command = _project(axes, vec(wanted))
    for k in range(count):
        limits[k, MULTIPLIER] = 0.0
    first_excess = second_excess = 0.0, 0.0, 0.0
    for _ in range(_SWEEPS):
        moved = 0.0
        for k in range(count):
            normal = _project(axes, vec(limits[k]))
            miss = limits[k, LEAST] - dot(vec(limits[k]), sub(command, vec(previous)))
            step = (miss - _SOFTNESS * limits[k, MULTIPLIER]) / (dot(normal, normal) + _SOFTNESS)
            step = max(step, -limits[k, MULTIPLIER])
            limits[k, MULTIPLIER] += step
            command = along(command, normal, step)
            moved += abs(step)
        before = along(command, first_excess, 1.0)
        within = _into_ball(before, balls[0])
        first_excess = sub(before, within)
        before = along(within, second_excess, 1.0)
        within = _into_ball(before, balls[1])
        second_excess = sub(before, within)
        moved += norm(sub(within, command))
        command = within
        if moved < _CONVERGED:
            break
    return _into_ball(_into_ball(command, balls[0]), balls[1])


@kernel
def _nearest_speed(
    wanted: float, previous: Array, heading: Array, limits: Array, count: int
) -> float:
    """Where one limit asks for more speed and another for less, the one nearer to rest wins."""
    least, most = -np.inf, np.inf
    for k in range(count):
        leverage = dot(vec(limits[k]), vec(heading))
        miss = limits[k, LEAST] + dot(vec(limits[k]), vec(previous)) - leverage * wanted
        limits[k, MULTIPLIER] = max(miss, 0.0)
        bound = wanted + miss * leverage / (leverage * leverage + _SOFTNESS * (miss > 0.0) + 1e-30)
        if leverage > 0.0:
            least = max(least, bound)
        elif leverage < 0.0:
            most = min(most, bound)
    return min(max(wanted, least), most) if least <= most else min(max(0.0, most), least)
