"""Adding to a scenario what its file cannot say: a preset, bounds, obstacles and a map."""

from __future__ import annotations

import logging
import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..model.obstacles import Bounds, Obstacle, corners
from ..model.presets import preset
from ..model.robot import Robot
from ..model.scenario import Scenario
from ..runtime.errors import InputError
from ..runtime.files import PathLike
from .document import parse_document
from .scenario_file import KEYS, read_world
from .sheet import is_sheet, read_sheet
from .spreadsheet import sheet_obstacles
from .text import read_text, refuse_unread_format

_TASK = (
    *("name", "start", "goal", "via"),
    *("start_yaw", "goal_yaw", "start_velocity", "start_acceleration"),
)

_log = logging.getLogger(__name__)


def with_preset(scenario: Scenario, name: str | None) -> Scenario:
    """Every robot keeps its task, and gets that body and those limits."""
    if name is None:
        return scenario
    body, robots = preset(name), []
    for robot in scenario.robots:
        try:
            robots.append(Robot(**{key: getattr(robot, key) for key in _TASK}, **body))
        except InputError as error:
            raise InputError(f"robot {robot.name} cannot be a {name}: {error}") from None
    if robots != list(scenario.robots):
        _log.warning("Instead of the file's bodies and limits, every robot is a %s.", name)
    return replace(scenario, robots=robots, caveat="")


def with_world(
    scenario: Scenario,
    bounds: Bounds | None,
    obstacles: PathLike | Sequence[Obstacle | PathLike],
    maps: PathLike | Sequence[PathLike] | None,
) -> Scenario:
    given = [obstacles] if isinstance(obstacles, str | os.PathLike) else obstacles
    for file in (each for each in given if isinstance(each, str | os.PathLike)):
        scenario = _with_obstacles_from(scenario, Path(file))
    if shapes := [each for each in given if not isinstance(each, str | os.PathLike)]:
        scenario = _with_more(scenario, shapes)
    for file in [maps] if isinstance(maps, str | os.PathLike) else maps or ():
        from .occupancy_map import read_map  # Pillow is slow to import

        scenario = _with_more(scenario, [read_map(Path(file))])
    return scenario if bounds is None else replace(scenario, bounds=bounds)


def _with_obstacles_from(scenario: Scenario, path: Path) -> Scenario:
    """A YAML file has the keys of a scenario, of which only those of the world count.

    Its bounds and its floor hold as well as those that the scenario has.
    """
    refuse_unread_format(path)
    if is_sheet(path):
        return _with_more(scenario, sheet_obstacles(read_sheet(path)))
    if path.suffix.lower() not in (".yaml", ".yml", ".json", ""):
        raise InputError(
            f"{path}: obstacles come from a spreadsheet or a YAML file, which may name a map or a "
            "point_cloud"
        )
    document = parse_document(read_text(path), str(path))
    with document.locate_errors():
        if "image" in document:
            raise InputError("this is a Nav2 map; give it with --map")
        document.allow(KEYS)
        world = read_world(document, path.parent)
        if not world["obstacles"]:
            raise InputError("it has no obstacles, map or point_cloud")
        floors = [each for each in (scenario.floor, world["floor"]) if isinstance(each, float)]
        return replace(
            _with_more(scenario, world["obstacles"]),
            bounds=_within_both(scenario.bounds, world["bounds"]),
            floor=max(floors, default=world["floor"] if "floor" in document else scenario.floor),
        )


def _within_both(first: Bounds | None, second: Bounds | None) -> Bounds | None:
    if first is None or second is None:
        return first or second
    boxes, axes = np.array([corners(first), corners(second)]), max(len(first.min), len(second.min))
    return Bounds(boxes[:, 0, :axes].max(0), boxes[:, 1, :axes].min(0))


def _with_more(scenario: Scenario, more: Sequence[Obstacle]) -> Scenario:
    return replace(scenario, obstacles=[*scenario.obstacles, *more])
