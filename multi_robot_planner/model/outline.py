"""A scenario as the plain data of its file."""

from __future__ import annotations

import dataclasses
import os
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from ..runtime.errors import InputError
from .jobs import USUAL_WITHIN, Job
from .obstacles import Obstacle, ShapeSet
from .robot import Robot
from .scenario import Scenario

FORMAT = 1
_NEVER_SHARED = ("name", "start", "goal", "start_yaw", "goal_yaw", "via", "follow")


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
        "jobs": list(map(job_entry, scenario.jobs)),
        "obstacles": _obstacle_entries(scenario.obstacles),
    }
    for each in shape_sets(scenario):
        if each.file is None:
            raise InputError(f"{each.label} has no file, so the scenario cannot be saved")
        file, radius = str(each.file), each.point_radius
        entry = file if radius is None else {"file": file, "radius": radius}
        document.setdefault("map" if radius is None else "point_cloud", []).append(entry)
    document = with_files(document, str if folder is None else relative_to(folder))
    floor = {} if scenario.floor == "auto" else {"floor": scenario.floor}
    given = {key: value for key, value in document.items() if value}
    if scenario.unknown is not None:
        given["unknown"] = _obstacle_entries(scenario.unknown)
    return {"format": FORMAT} | floor | given


def _obstacle_entries(obstacles: Sequence[Obstacle]) -> list[dict[str, Any]]:
    own = (each for each in obstacles if not isinstance(each, ShapeSet))
    return [{"type": type(each).__name__.lower(), **_entry(each)} for each in own]


def shape_sets(scenario: Scenario) -> list[ShapeSet]:
    """The maps and then the point clouds, as a file lists them."""
    found = [each for each in scenario.obstacles if isinstance(each, ShapeSet)]
    return sorted(found, key=lambda each: each.point_radius is not None)


def relative_to(folder: Path) -> Callable[[str], str]:
    return lambda file: os.path.relpath(file, folder.resolve())


def with_files(document: dict[str, Any], renamed: Callable[[str], str]) -> dict[str, Any]:
    """With other names for the files of its maps and point clouds. A lone one is in no list."""

    def moved(entry: Any) -> Any:
        if isinstance(entry, list):
            return moved(entry[0]) if len(entry) == 1 else list(map(moved, entry))
        if isinstance(entry, dict):
            return entry | {"file": moved(entry.get("file"))}
        return renamed(entry) if isinstance(entry, str) else entry

    return document | {k: moved(document[k]) for k in ("map", "point_cloud") if k in document}


def _robot_entry(robot: Robot) -> dict[str, Any]:
    entry = _entry(robot)
    if not (robot.lift_height or robot.usual_lift_height):
        del entry["lift_height"]
    if robot.via:
        entry["via"] = [own if len(own) > 1 else own["at"] for own in map(_entry, robot.waypoints)]
    if robot.reference:
        entry["follow"] = robot.reference.rows.tolist()
    return entry


def job_entry(job: Job) -> dict[str, Any]:
    stops = [_entry(each) for each in job.waypoints]
    stops = [{k: v for k, v in own.items() if (k, v) != ("within", USUAL_WITHIN)} for own in stops]
    return _entry(job) | {"stops": [own if len(own) > 1 else own["at"] for own in stops]}


def _entry(value: Any) -> dict[str, Any]:
    """A dataclass's fields, less those at their default."""
    pairs = ((field, getattr(value, field.name)) for field in dataclasses.fields(value))
    return {field.name: item for field, item in pairs if item != field.default}
