"""The `crazyflies.yaml` of Crazyswarm2, or of Crazyswarm 1, with a second file for the goals."""

from __future__ import annotations

import math
from pathlib import Path

from ..model.obstacles import Bounds
from ..model.presets import preset
from ..model.robot import Robot
from ..model.scenario import Scenario, with_only
from ..runtime.arrays import Point
from ..runtime.errors import InputError, listed
from .document import Table, fields
from .goals_file import with_goals_from

_FAR = 1000.0  # m; only the floor bounds the flight
_BIG_TYPES = ("medium", "large")  # in Crazyswarm 1's own crazyflieTypes.yaml


def is_crazyflies(document: Table, has_goals: bool) -> bool:
    return "crazyflies" in document or (
        isinstance(document.get("robots"), Table)
        and ("fileversion" in document or "robot_types" in document or has_goals)
    )


def read_crazyflies(
    document: Table,
    goals_file: Path | None,
    needs_goals: bool,
    count: int | None,
    body: str | None,
) -> Scenario:
    """With no goals file, and none needed, each robot's goal is its own pad.

    `body` is the preset that the user chose. Drones that take no part stand on their pads.
    """
    with document.locate_errors():
        entries = _entries(document)
        enabled = {name: entry for name, entry in entries.items() if _is_enabled(name, entry)}
        if not enabled:
            raise InputError("no robot is listed and enabled")
        if goals_file is None and needs_goals:
            raise InputError(
                f"it holds no goals for {listed(list(enabled))}; give them with --goals FILE"
            )
        placed = {
            k: entry for k, entry in entries.items() if entry.get(_place_key(document).lower())
        }
        everyone = [
            _robot(name, entry, document, body) for name, entry in (enabled | placed).items()
        ]
    robots, shared = everyone[: len(enabled)][:count], list[Point]()
    # Two entries for one pad are a drone and its spare.
    absent = [
        other
        for other in everyone[len(robots) :]
        if all(math.dist(other.start, robot.start) >= robot.radius for robot in robots)
    ]
    if goals_file:
        robots, shared = with_goals_from(goals_file, robots, list(entries))
    floor = min([0.0, *(robot.start[2] for robot in robots)])
    bounds = Bounds((-_FAR, -_FAR, floor), (_FAR, _FAR, _FAR))
    with document.locate_errors():
        scenario = Scenario(robots=robots, goals=shared, bounds=bounds, floor=floor)
    return with_only(scenario, robots, absent)


def _place_key(document: Table) -> str:
    return "initialPosition" if "crazyflies" in document else "initial_position"


def _entries(document: Table) -> dict[str, Table]:
    """By name. Crazyswarm 1 calls each drone after its id."""
    if "crazyflies" not in document:
        return {name: fields(entry, "robots", name) for name, entry in document["robots"].items()}
    named = Table(document.source, document.line)
    for entry in document.tables("crazyflies"):
        with entry.locate_errors():
            if not ((number := entry.text("id")).isascii() and number.isdigit()):
                raise InputError(f"id must be a whole number, not {number[:40]!r}", "id")
            named.put(f"cf{number.lstrip('0') or 0}", entry, entry.line)
    return named


def _is_enabled(name: str, entry: Table) -> bool:
    with entry.locate_errors(f"robot {name}"):
        return "enabled" not in entry or entry.flag("enabled")


def _robot(name: str, entry: Table, document: Table, body: str | None) -> Robot:
    with entry.locate_errors(f"robot {name}"):
        if body is None and "type" in entry and _is_big(entry.text("type").lower(), document):
            raise InputError(
                "it is a big_quad, and the file does not say how big. Make a scenario with "
                "`mrp convert --preset crazyflie`, and set its radius and limits there",
                "type",
            )
        key = _place_key(document)
        if not isinstance(entry.get(key.lower()), list) or len(entry[key.lower()]) != 3:
            raise InputError(f"{key} must be [x, y, z]", key.lower())
        start = entry.numbers(key.lower())
        return Robot(name=name, start=start, goal=start, **preset(body or "crazyflie"))


def _is_big(kind: str, document: Table) -> bool:
    if "crazyflies" in document:
        return kind in _BIG_TYPES
    traits = document.table("robot_types").table(kind)
    return "big_quad" in traits and traits.flag("big_quad")
