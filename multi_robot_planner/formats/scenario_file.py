"""The scenario format: reading it from a document, and writing it as YAML."""

from __future__ import annotations

import json
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal

import yaml

from ..model.obstacles import Bounds, Obstacle
from ..model.outline import FORMAT, outline
from ..model.robot import Robot
from ..model.scenario import MOST_ROBOTS, Scenario
from ..model.settings import PlannerSettings
from ..runtime.errors import InputError
from ..runtime.files import PathLike, refuse_misnamed, write_file
from .document import Table, fields, to_numbers
from .entries import build, read_obstacles, read_robots, typed_values
from .jobs import read_jobs
from .mission import read_formations
from .sheet import is_sheet, read_sheet
from .spreadsheet import sheet_robots
from .text import described

KEYS = (
    *("format", "floor", "duration", "bounds", "sensing_range", "planner", "defaults"),
    *("robots", "goals", "formations", "jobs", "obstacles", "map", "point_cloud", "unknown"),
)


def read_scenario(document: Table, folder: Path, preset: str | None = None) -> Scenario:
    """Files that the scenario names are found from `folder`. `preset` replaces the default one."""
    with document.locate_errors():
        if document.get("format") is not None and document.number("format") != FORMAT:
            raise InputError(
                f"this release reads format {FORMAT}, not {document['format']}", "format"
            )
        document.allow(KEYS)
        robots = _robots(document, folder, preset)
        return Scenario(
            robots=robots,
            jobs=read_jobs(document, folder, [each.name for each in robots]),
            formations=read_formations(document, folder),
            goals=[to_numbers("goals", goal) for goal in document.sequence("goals")],
            planner=_planner(document.table("planner")),
            unknown=read_obstacles(document.tables("unknown")) if "unknown" in document else None,
            **read_world(document, folder),
            **typed_values(document, ("duration", "sensing_range")),
        )


def read_world(document: Table, folder: Path) -> dict[str, Any]:
    """The obstacles, the bounds and the floor, as arguments of `Scenario`."""
    obstacles = read_obstacles(document.tables("obstacles")) + _shape_sets(document, folder)
    bounds = document.table("bounds")
    with bounds.locate_errors("bounds"):
        box = build(Bounds, bounds) if bounds else None
    return {"obstacles": obstacles, "bounds": box, "floor": _floor(document)}


def _robots(document: Table, folder: Path, preset: str | None) -> list[Robot]:
    defaults, named = document.table("defaults"), document.get("robots")
    if preset is not None:
        defaults["preset"] = preset
    if isinstance(named, str) and is_sheet(path := folder / named.strip()):
        robots = sheet_robots(read_sheet(path), defaults, folder)
        if document.get("goals") or document.get("jobs"):
            return robots
        return [replace(robot, goal=robot.goal or robot.start) for robot in robots]
    if len(document.sequence("robots")) > MOST_ROBOTS:
        raise InputError(f"more than {MOST_ROBOTS:,} robots", "robots")
    return read_robots(document.tables("robots"), defaults, folder)


def _floor(document: Table) -> float | Literal["auto"] | None:
    """Here alone, null is not the same as leaving the key out."""
    if "floor" not in document:
        return "auto"
    return None if document["floor"] is None else document.number("floor")


def _shape_sets(document: Table, folder: Path) -> list[Obstacle]:
    found: list[Obstacle] = []
    for file in _one_or_more(document, "map"):
        from .occupancy_map import read_map  # Pillow is slow to import

        if not isinstance(file, str):
            raise InputError(f"map must be a file or a list of them, not {described(file)}", "map")
        found.append(read_map(folder / file.strip()))
    for entry in _one_or_more(document, "point_cloud"):
        from .point_cloud import read_point_cloud

        with (cloud := fields(entry, "point_cloud")).locate_errors("point_cloud"):
            cloud.allow(("file", "radius"))
            found.append(read_point_cloud(folder / cloud.text("file"), cloud.number("radius")))
    return found


def _one_or_more(document: Table, key: str) -> list[Any]:
    given = document.get(key)
    return given if isinstance(given, list) else [] if given is None else [given]


def _planner(entry: Table) -> PlannerSettings:
    with entry.locate_errors("planner"):
        entry.allow(PlannerSettings.__dataclass_fields__)
        values = typed_values(entry, [key for key in entry if key != "graph"])
        if isinstance(edges := entry.get("graph"), list):
            if not all(
                isinstance(edge, list) and list(map(type, edge)) == [str] * 2 for edge in edges
            ):
                raise InputError("each edge of graph is a pair of robot names", "graph")
            values["graph"] = tuple(map(tuple, edges))
        elif edges is not None:
            values["graph"] = entry.text("graph").lower()
        return PlannerSettings(**values)


def save_scenario(scenario: Scenario, path: PathLike) -> None:
    """Write a scenario, for `mrp` and the ROS 2 nodes to read.

    Args:
        scenario: What to write. Its maps and point clouds are named, not copied.
        path: The file: JSON if its name ends in .json, and otherwise YAML.
    """
    path = Path(path)
    refuse_misnamed(path, "a scenario", ".yaml", ".json")
    if path.suffix.lower() == ".json":
        write_file(path, json.dumps(outline(scenario, path.parent), indent=1) + "\n")
    else:
        write_file(path, scenario_yaml(scenario, path.parent))


def scenario_yaml(scenario: Scenario, folder: Path = Path()) -> str:
    """The scenario as the text of a file in `folder`, with a line per robot and obstacle."""
    return "".join(_section(key, value) for key, value in outline(scenario, folder).items())


class _Dumper(yaml.SafeDumper):
    def ignore_aliases(self, data: Any) -> bool:
        return True


def _section(key: str, value: Any) -> str:
    def line(item: Any) -> str:
        text = yaml.dump(
            [item],
            None,
            _Dumper,
            default_flow_style=True,
            sort_keys=False,
            allow_unicode=True,
            width=1 << 30,
        )
        return text.strip()[1:-1]

    if isinstance(value, list):
        return f"{key}:\n" + "".join(f"  - {line(item)}\n" for item in value)
    return f"{key}: {line(value)}\n"
