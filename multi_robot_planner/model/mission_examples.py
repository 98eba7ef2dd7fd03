"""Ready missions of any size."""

from __future__ import annotations

import colorsys
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ..runtime.arrays import Array, Point
from .mission import Colour, Formation, Waypoint
from .obstacles import Cylinder
from .presets import PRESETS
from .robot import Robot
from .scenario import Scenario
from .settings import SHOW_RULES

_SPACING, _PAD_SPACING, _LOWEST = 3.6, 4.0, 15.0  # m
_HOLD = 4.0  # s
_SHOW_DRONE: dict[str, Any] = {
    "model": "quadrotor",
    "max_speed": 8.0,
    **{
        key: SHOW_RULES[key][0]
        for key in ("radius", "max_climb", "max_descent", "max_accel", "lift_height")
    },
}
_GOLDEN_ANGLE = math.pi * (3 - 5**0.5)
_PATROL_STOPS = 6


def show(count: int) -> Scenario:
    """From pads into a heart, a globe and a star, and back."""
    pads = np.column_stack(np.divmod(np.arange(count), math.isqrt(count - 1) + 1)) * _PAD_SPACING
    pads = np.pad(pads - pads.max(0) / 2, ((0, 0), (0, 1)))
    heart, globe, star = _upright(count, _heart), _globe(count), _upright(count, _star)
    return Scenario(
        robots=[
            Robot(name=f"r{i}", start=pad, goal=pad, **_SHOW_DRONE) for i, pad in enumerate(pads)
        ],
        formations=[
            _coloured(heart, 0.92, 1.0),
            _coloured(globe, 0.65, 0.35),
            _coloured(star, 0.06, 0.17),
        ],
        floor=0.0,
    )


def _heart(x: Array, z: Array) -> Array:
    """The size of the smallest heart that holds each point, as `_star` gives that of a star."""
    return np.asarray(np.hypot(x, 1.2 * (z - 0.75 * np.abs(x) + 0.1 * np.hypot(x, z))))


def _star(x: Array, z: Array) -> Array:
    from_tip = np.abs((np.arctan2(x, z) + math.pi / 5) % (math.tau / 5) - math.pi / 5)
    return np.asarray(np.hypot(x, z) * np.cos(from_tip - 0.4 * math.pi))


def _upright(count: int, size: Callable[[Array, Array], Array]) -> Array:
    """The points of a triangular lattice that are furthest inside a shape."""
    reach = math.isqrt(count) + 2
    column, row = (each.ravel() for each in np.mgrid[-reach : reach + 1, -reach : reach + 1])
    x, z = (column + row % 2 / 2) * _SPACING, row * _SPACING * 3**0.5 / 2
    chosen = np.argsort(size(x, z).round(6), kind="stable")[:count]
    return np.column_stack([x[chosen], np.zeros(count), z[chosen]])


def _globe(count: int) -> Array:
    heights, angles = 1 - (2 * np.arange(count) + 1) / count, _GOLDEN_ANGLE * np.arange(count)
    across = np.sqrt(1 - heights**2)
    # The nearest two points of this spiral are 3.09 / √count apart on the unit sphere.
    radius = _SPACING * count**0.5 / 3
    return radius * np.column_stack([across * np.cos(angles), across * np.sin(angles), heights])


def _coloured(points: Array, low_hue: float, high_hue: float) -> Formation:
    heights = points[:, 2] - points[:, 2].min()
    hues = low_hue + (high_hue - low_hue) * heights / (heights.max() or 1.0)
    colours: list[Colour] = []
    for hue in hues.tolist():
        red, green, blue = (round(255 * part) for part in colorsys.hsv_to_rgb(hue, 0.8, 1.0))
        colours.append((red, green, blue))
    raised = np.column_stack([points[:, :2], heights + _LOWEST]).round(3) + 0.0
    return Formation(raised.tolist(), _HOLD, colours=colours)


def patrol(count: int) -> Scenario:
    """Drones leave their pads, go round a pillar both ways, pause once, and come back."""
    radius, robots = max(2.5, 0.25 * count), []
    body: dict[str, Any] = PRESETS["crazyflie"]

    def at(share: float, distance: float, height: float) -> Point:
        x, y = distance * math.cos(math.tau * share), distance * math.sin(math.tau * share)
        return round(x, 3) + 0.0, round(y, 3) + 0.0, height

    for i in range(count):
        shares = [i / count + (-1) ** i * k / _PATROL_STOPS for k in range(_PATROL_STOPS)]
        via = [
            Waypoint(
                at(share, radius - 0.6 * (i % 2), 1.0 + 0.4 * (k % 2)),
                hold=2.0 * (k == _PATROL_STOPS // 2),
            )
            for k, share in enumerate(shares)
        ]
        pad = at(i / count, radius + 1.5, 0.0)
        robots.append(Robot(name=f"r{i}", start=pad, goal=pad, via=via, **body))
    return Scenario(robots=robots, obstacles=[Cylinder((0.0, 0.0), 0.6)], floor=0.0)
