"""Missions of the RBP planner (qwerty35/swarm_simulator)."""

from __future__ import annotations

import logging

from ..model.errors import InputError, unknown
from ..model.obstacles import Bounds
from ..model.robot import Robot
from ..model.scenario import Scenario
from .document import Table

# A mission holds no world. These are from RBP's launch file.
_BOUNDS = Bounds((-5, -5, 0.3), (5, 5, 2.5))
_DOWNWASH = 2.0

_log = logging.getLogger(__name__)


def read_rbp(document: Table) -> Scenario:
    with document.locate_errors():
        document.allow(("quadrotors", "agents"))
        types = document.table("quadrotors")
        robots = [_robot(entry, k, types) for k, entry in enumerate(document.tables("agents"))]
        fits = all(
            low <= value <= high
            for robot in robots
            for end in (robot.start, robot.goal or ())
            for low, value, high in zip(_BOUNDS.min, end, _BOUNDS.max, strict=False)
        )
        scenario = Scenario(robots=robots, bounds=_BOUNDS if fits else None)
    _log.warning(
        "The RBP mission is approximated: limits per axis become limits on the norm, which is "
        "stricter. It holds no world, so there are no obstacles, downwash is %g, and %s.",
        _DOWNWASH,
        "the bounds are those of RBP's launch file" if fits else "there are no bounds",
    )
    return scenario


def _robot(entry: Table, index: int, types: Table) -> Robot:
    with entry.locate_errors(f"robot r{index}"):
        entry.allow(("name", "start", "goal", "radius", "speed"))
        if (kind := entry.text("name").lower()) not in types:
            raise InputError(unknown("quadrotor type", kind, types), "name")
        limits = types.table(kind)
        with limits.locate_errors(f"quadrotors.{kind}"):
            speed, accel = (min(limits.numbers(key), default=0.0) for key in ("max_vel", "max_acc"))
        start, goal = entry.numbers("start"), entry.numbers("goal")
        for key, state in (("start", start), ("goal", goal)):
            if not 3 <= len(state) <= 9:
                raise InputError(f"{key} must have 3 to 9 numbers", key)
        if any(goal[3:]):
            raise InputError("a goal in motion is not supported; robots end at rest", "goal")
        start += (0.0,) * 6
        return Robot(
            name=f"r{index}",
            model="quadrotor",
            start=start[:3],
            goal=goal[:3],
            start_velocity=start[3:6],
            start_acceleration=start[6:9],
            radius=entry.number("radius"),
            downwash=_DOWNWASH,
            max_speed=speed,
            max_accel=accel,
        )
