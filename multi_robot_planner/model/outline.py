"""A scenario as the plain data of its file."""

from __future__ import annotations

import dataclasses
import os
from pathlib import Path
from typing import Any

from .obstacles import ShapeSet
from .robot import Robot
from .scenario import Scenario

FORMAT = 1
_NEVER_SHARED = ("name", "start", "goal", "start_yaw", "goal_yaw", "via")


def outline(scenario: Scenario, folder: Path | None = None) -> dict[str, Any]:
    """What all robots share goes in `defaults`. Files are named from `folder`, or in full."""
    robots = [_robot_entry(robot) for robot in scenario.robots]
    defaults = {
        key: value
        for key, value in robots[0].items()
        if key not in _NEVER_SHARED and all(robot.get(key) == value for robot in robots)
    }
    document: dict[str, Any] = {
        "duration": scenario.duration,
        "sensing_range": scenario.sensing_range,
        "bounds": scenario.bounds and _entry(scenario.bounds),
        "planner": _entry(scenario.planner),
        "defaults": defaults,
        "robots": [{k: v for k, v in robot.items() if k not in defaults} for robot in robots],
        "goals": list(scenario.goals),
        "formations": [_entry(each) for each in scenario.formations],
        "obstacles": [],
    }
    for each in scenario.obstacles:
        if not isinstance(each, ShapeSet):
            document["obstacles"].append({"type": type(each).__name__.lower(), **_entry(each)})
            continue
        file = (
            str(each.file) if folder is None else os.path.relpath(str(each.file), folder.resolve())
        )
        if each.point_radius is None:
            document["map"] = file
        else:
            document["point_cloud"] = {"file": file, "radius": each.point_radius}
    floor = {} if scenario.floor == "auto" else {"floor": scenario.floor}
    return {"format": FORMAT} | floor | {key: value for key, value in document.items() if value}


def _robot_entry(robot: Robot) -> dict[str, Any]:
    entry = _entry(robot)
    if robot.via:
        entry["via"] = [own if len(own) > 1 else own["at"] for own in map(_entry, robot.waypoints)]
    return entry


def _entry(value: Any) -> dict[str, Any]:
    """A dataclass's fields, less those at their default."""
    pairs = ((field, getattr(value, field.name)) for field in dataclasses.fields(value))
    return {field.name: item for field, item in pairs if item != field.default}
