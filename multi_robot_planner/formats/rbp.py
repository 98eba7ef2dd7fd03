"""Missions of the RBP planner (qwerty35/swarm_simulator), and of its successor, LSC."""

from __future__ import annotations

import logging

from ..model.obstacles import Bounds
from ..model.robot import Robot
from ..model.scenario import Scenario
from ..runtime.errors import InputError, unknown
from .document import Table

# RBP's own missions hold no world. These are from RBP's launch file.
_BOUNDS = Bounds((-5, -5, 0.3), (5, 5, 2.5))
_DOWNWASH = 2.0
_AGENT_KEYS = (
    *("name", "start", "goal", "radius", "speed"),
    *("type", "cid", "downwash", "nominal_velocity"),
)

_log = logging.getLogger(__name__)


def read_rbp(document: Table) -> Scenario:
    with document.locate_errors():
        document.allow(("quadrotors", "agents", "world", "obstacles"))
        if document.sequence("obstacles"):
            cause = "a mission's own obstacles are not read; give them with --obstacles instead"
            raise InputError(cause, "obstacles")
        types = document.table("quadrotors")
        robots = [_robot(entry, k, types) for k, entry in enumerate(document.tables("agents"))]
        fits = all(
            low <= value <= high
            for robot in robots
            for end in (robot.start, robot.goal or ())
            for low, value, high in zip(_BOUNDS.min, end, _BOUNDS.max, strict=False)
        )
        world = _world(document)
        scenario = Scenario(robots=robots, bounds=world or (_BOUNDS if fits else None))
    missing = "the bounds are those of RBP's launch file" if fits else "there are no bounds"
    _log.warning(
        "The RBP mission is approximated: limits per axis become limits on the norm, which is "
        "stricter. It holds no obstacles%s.",
        "" if world else f" and no world, so downwash is {_DOWNWASH:g}, and {missing}",
    )
    return scenario


def _world(document: Table) -> Bounds | None:
    if not (worlds := document.tables("world")):
        return None
    if len(worlds) > 1 or len(corners := worlds[0].numbers("dimension")) != 6:
        raise InputError("world must have one dimension, of 6 numbers", "world")
    return Bounds(corners[:3], corners[3:])


def _robot(entry: Table, index: int, types: Table) -> Robot:
    with entry.locate_errors(f"robot r{index}"):
        entry.allow(_AGENT_KEYS)
        naming = "type" if "type" in entry else "name"
        if (kind := entry.text(naming).lower()) not in types:
            raise InputError(unknown("quadrotor type", kind, types), naming)
        limits = types.table(kind)
        with limits.locate_errors(f"quadrotors.{kind}"):
            speed, accel = (min(limits.numbers(key), default=0.0) for key in ("max_vel", "max_acc"))
        body = limits.under(entry) if naming == "type" else entry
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
            radius=body.number("radius"),
            downwash=body.number("downwash") if "downwash" in body else _DOWNWASH,
            max_speed=speed,
            max_accel=accel,
        )
