"""Problems of db-CBS (IMRCLab/db-CBS). Bodies and limits are those of its `robots.cpp`.

Its later problems name the models of quimortiz/dynobench, and have those bodies and limits.
"""

from __future__ import annotations

import logging
import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..model.obstacles import Bounds
from ..model.problem import TOUCH
from ..model.robot import Robot
from ..model.scenario import Scenario
from ..model.world import World
from ..runtime.arrays import Array
from ..runtime.errors import InputError, listed, unknown
from .document import Table
from .entries import read_obstacles

_log = logging.getLogger(__name__)


class _Type(NamedTuple):
    state: tuple[str, ...]
    body: dict[str, Any]
    approximation: str = ""


_UNICYCLE = {"model": "unicycle", "max_speed": 0.5, "min_speed": -0.5}
_HALF_BOX = 0.25 + 0.125j  # m, ahead and to the left
_CIRCLE = round(abs(_HALF_BOX) + 5e-5, 4)  # m, rounded up
_BOXED = {**_UNICYCLE, "radius": _CIRCLE, "max_turn_rate": 0.5}
_OUTLINE_POINTS = 400
_ROUND = "its 0.5 x 0.25 m box becomes the circle round it"
_NORM = "its limits per axis become limits on the norm, which is stricter"
_TYPES = {
    "unicycle_first_order_0": _Type(("x", "y", "yaw"), _BOXED, _ROUND),
    "unicycle_first_order_0_sphere": _Type(
        ("x", "y", "yaw"), {**_UNICYCLE, "radius": 0.4, "max_turn_rate": 2.0}
    ),
    "unicycle_second_order_0": _Type(
        ("x", "y", "yaw", "v", "w"),
        {**_BOXED, "max_accel": 0.25},
        f"{_ROUND}, and its angular acceleration is NOT limited",
    ),
    "single_integrator_0": _Type(("x", "y"), {"radius": 0.1, "max_speed": 0.5}, _NORM),
    "double_integrator_0": _Type(
        ("x", "y", "vx", "vy"), {"radius": 0.15, "max_speed": 0.5, "max_accel": 2.0}, _NORM
    ),
    "unicycle1_sphere_v0": _Type(
        ("x", "y", "yaw"), {**_UNICYCLE, "radius": 0.4, "max_turn_rate": 0.5}
    ),
    "integrator2_2d_v0": _Type(
        ("x", "y", "vx", "vy"), {"radius": 0.1, "max_speed": 0.5, "max_accel": 2.0}, _NORM
    ),
    "integrator2_3d_v0": _Type(
        ("x", "y", "z", "vx", "vy", "vz"),
        {"radius": 0.1, "max_speed": 0.5, "max_accel": 2.0},
        _NORM,
    ),
}
_TYPES |= {
    "unicycle1_v0": _TYPES["unicycle_first_order_0"],
    "unicycle2_v0": _TYPES["unicycle_second_order_0"],
    "integrator1_2d_v0": _TYPES["single_integrator_0"],
}


def read_dbcbs(document: Table) -> Scenario:
    with document.locate_errors():
        document.allow(("name", "environment", "robots"))
        environment, entries = document.table("environment"), document.tables("robots")
        with environment.locate_errors("environment"):
            environment.allow(("min", "max", "obstacles"))
            bounds = Bounds(environment.numbers("min"), environment.numbers("max"))
            obstacles = read_obstacles(environment.tables("obstacles"))
        robots = [_robot(entry, k) for k, entry in enumerate(entries)]
        for kind in dict.fromkeys(entry.text("type").lower() for entry in entries):
            if _TYPES[kind].approximation:
                _log.warning("%s is approximated: %s.", kind, _TYPES[kind].approximation)
        scenario = Scenario(robots=robots, obstacles=obstacles, bounds=bounds)
    return replace(scenario, caveat=_caveat(scenario))


def _caveat(scenario: Scenario) -> str:
    """Whether our circles are to blame, should the scenario be refused."""
    boxed = [robot.name for robot in scenario.robots if robot.radius == _CIRCLE]
    if not boxed or _ends_overlap(scenario, as_boxes=True):
        return ""
    circle = (
        f"our circle, of radius {_CIRCLE:.2f} m, round the 0.5 x 0.25 m box of {listed(boxed)}, "
        "since only round robots can be planned"
    )
    if _ends_overlap(scenario, as_boxes=False):
        return f"The box itself fits. The cause is {circle}"
    return f"The cause may be {circle}"


def _ends_overlap(scenario: Scenario, as_boxes: bool) -> bool:
    """By points on each body's outline. Places in the plane are complex numbers."""
    robots, world = scenario.robots, World([*scenario.obstacles, *(scenario.unknown or ())])
    ring = np.exp(2j * np.pi * np.arange(_OUTLINE_POINTS) / _OUTLINE_POINTS)
    is_box = np.array([as_boxes and robot.radius == _CIRCLE for robot in robots])[:, None]
    radii = np.array([robot.radius for robot in robots])[:, None]

    def scale(offsets: Array, bodies: Any) -> Array:
        """Of each offset, in a body's own frame, over that body's reach in its direction."""
        box = np.maximum(abs(offsets.real) / _HALF_BOX.real, abs(offsets.imag) / _HALF_BOX.imag)
        return np.where(is_box[bodies], box, abs(offsets) / radii[bodies])

    for end in ("start", "goal"):
        places = np.array([complex(*getattr(robot, end)[:2]) for robot in robots])[:, None]
        turns = np.exp([[1j * (getattr(robot, f"{end}_yaw") or 0.0)] for robot in robots])
        for i, outline in enumerate(places + turns * ring / scale(ring, slice(None))):
            near = np.setdiff1d(np.flatnonzero(abs(places - places[i]) < radii + radii[i]), i)
            points = np.column_stack([outline.real, outline.imag, np.zeros(len(ring))])
            if (world.nearest(points, 1.0).distance < -TOUCH).any() or (
                scale((outline - places[near]) / turns[near], near) < 1 + TOUCH
            ).any():
                return True
    return False


def _robot(entry: Table, index: int) -> Robot:
    with entry.locate_errors(f"robot r{index}"):
        entry.allow(("type", "start", "goal"))
        if "trailer" in (kind := entry.text("type").lower()) or kind == "car1_v0":
            raise InputError(
                f"{kind} is not supported: cars with trailers cannot be planned", "type"
            )
        if kind not in _TYPES:
            raise InputError(unknown("type", kind, _TYPES), "type")
        names, body, _ = _TYPES[kind]
        for end in ("start", "goal"):
            if len(entry.numbers(end)) != len(names):
                raise InputError(f"the {end} of a {kind} is [{', '.join(names)}]", end)
        start, goal = (
            dict(zip(names, entry.numbers(end), strict=True)) for end in ("start", "goal")
        )
        if any(goal.get(name) for name in ("v", "w", "vx", "vy", "vz")):
            raise InputError("a goal in motion is not supported; robots end at rest", "goal")
        speed, yaw = start.get("v", 0.0), start.get("yaw", 0.0)
        velocity = start.get("vx", speed * math.cos(yaw)), start.get("vy", speed * math.sin(yaw))
        return Robot(
            name=f"r{index}",
            start=tuple(start[axis] for axis in "xyz" if axis in start),
            goal=tuple(goal[axis] for axis in "xyz" if axis in goal),
            start_yaw=start.get("yaw"),
            goal_yaw=goal.get("yaw"),
            start_velocity=(*velocity, start.get("vz", 0.0)),
            **body,
        )
