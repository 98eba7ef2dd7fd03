"""The scenario format: reading it from a document, and writing it as YAML."""

from __future__ import annotations

import dataclasses
from pathlib import Path
from typing import Any, Literal

import yaml

from ..model.errors import InputError, unknown
from ..model.obstacles import Bounds, Box, Cylinder, Obstacle, Sphere
from ..model.outline import FORMAT, outline
from ..model.presets import PRESETS
from ..model.robot import Robot
from ..model.scenario import MOST_ROBOTS, Scenario
from ..model.settings import PlannerSettings
from .document import Table, to_numbers
from .mission import read_formations, read_via

KEYS = (
    *("format", "floor", "duration", "bounds", "sensing_range", "planner", "defaults"),
    *("robots", "goals", "formations", "obstacles", "map", "point_cloud"),
)
ROBOT_KEYS = ("preset", *(field.name for field in dataclasses.fields(Robot)))
SHAPES: dict[str, type[Sphere | Box | Cylinder]] = {
    "sphere": Sphere,
    "box": Box,
    "cylinder": Cylinder,
}
_SIZES = ("radius", "size")  # which have no real default
_WORDS = ("model", "method", "linearisation", "arrive")
VECTORS = ("start", "goal", "start_velocity", "start_acceleration", "center", "size", "min", "max")


def read_scenario(document: Table, folder: Path) -> Scenario:
    """Files that the scenario names are found from `folder`."""
    with document.locate_errors():
        if document.get("format") is not None and document.number("format") != FORMAT:
            raise InputError(
                f"this release reads format {FORMAT}, not {document['format']}", "format"
            )
        document.allow(KEYS)
        if len(document.sequence("robots")) > MOST_ROBOTS:
            raise InputError(f"more than {MOST_ROBOTS:,} robots", "robots")
        obstacles = read_obstacles(document)
        bounds = document.table("bounds")
        with bounds.locate_errors("bounds"):
            box = _build(Bounds, bounds) if bounds else None
        return Scenario(
            robots=read_robots(document.tables("robots"), document.table("defaults"), folder),
            formations=read_formations(document, folder),
            obstacles=obstacles + _shape_sets(document, folder),
            bounds=box,
            goals=[to_numbers("goals", goal) for goal in document.sequence("goals")],
            planner=_planner(document.table("planner")),
            floor=_floor(document),
            **_values(document, ("duration", "sensing_range")),
        )


def _floor(document: Table) -> float | Literal["auto"] | None:
    """Here alone, null is not the same as leaving the key out."""
    if "floor" not in document:
        return "auto"
    return None if document["floor"] is None else document.number("floor")


def read_robots(entries: list[Table], defaults: Table, folder: Path = Path()) -> list[Robot]:
    with defaults.locate_errors("defaults"):
        defaults.allow(ROBOT_KEYS)
        _values(defaults, [key for key in defaults if key not in ("preset", "via")])
        defaults = _with_preset(defaults)
    robots = []
    lines: dict[str, int] = {}
    for k, entry in enumerate(entries):
        name = entry.get("name")
        with entry.locate_errors(
            f"robot {name[:60]!r}" if isinstance(name, str) else f"robots[{k}]"
        ):
            entry.allow(ROBOT_KEYS)
            merged = defaults.under(_with_preset(entry))
        merged.setdefault("name", f"r{k}")
        with merged.locate_errors(f"robot {repr(str(merged['name'])[:60])[1:-1]}"):
            via = {} if merged.get("via") is None else {"via": read_via(merged, folder)}
            robot = _build(Robot, merged, "via", **via)
            if robot.name in lines:
                raise InputError(f"the name is repeated; first on line {lines[robot.name]}", "name")
        robots.append(robot)
        lines[robot.name] = merged.lines.get("name", merged.line)
    return robots


def read_obstacles(parent: Table) -> list[Obstacle]:
    return [_obstacle(entry, k) for k, entry in enumerate(parent.tables("obstacles"))]


def _with_preset(entry: Table) -> Table:
    if "preset" not in entry:
        return entry
    if (name := entry.text("preset").lower()) not in PRESETS:
        raise InputError(unknown("preset", name, PRESETS), "preset")
    preset = Table(entry.source, entry.line)
    preset.update({key: str(value) for key, value in PRESETS[name].items()})
    merged = preset.under(entry)
    del merged["preset"]
    return merged


def _values(entry: Table, keys: Any) -> dict[str, Any]:
    """The given keys, each read as its type. A null is the same as leaving the key out."""
    values: dict[str, Any] = {}
    for key in keys:
        if entry.get(key) is None:
            continue
        if key in VECTORS:
            values[key] = entry.numbers(key)
        elif key == "path":
            values[key] = [to_numbers(key, row) for row in entry.sequence(key)]
        elif key in _WORDS:
            values[key] = entry.text(key).lower()
        else:
            values[key] = entry.text(key) if key == "name" else entry.number(key)
    return values


def _build(kind: Any, entry: Table, *extra: str, **given: Any) -> Any:
    known = kind.__dataclass_fields__
    entry.allow([*known, *extra])
    for key, field in known.items():
        if field.default is dataclasses.MISSING or key in _SIZES:
            entry.require(key)
    return kind(**_values(entry, [key for key in entry if key not in extra]), **given)


def _obstacle(entry: Table, index: int) -> Obstacle:
    with entry.locate_errors(f"obstacles[{index}]"):
        if (kind := entry.text("type").lower()) not in SHAPES:
            raise InputError(unknown("type", kind, SHAPES), "type")
        obstacle: Obstacle = _build(SHAPES[kind], entry, "type")
        return obstacle


def _shape_sets(document: Table, folder: Path) -> list[Obstacle]:
    found: list[Obstacle] = []
    if document.get("map") is not None:
        from .occupancy_map import read_map  # Pillow is slow to import

        found.append(read_map(folder / document.text("map")))
    if document.get("point_cloud") is not None:
        from .point_cloud import read_point_cloud

        cloud = document.table("point_cloud")
        with cloud.locate_errors("point_cloud"):
            cloud.allow(("file", "radius"))
            found.append(read_point_cloud(folder / cloud.text("file"), cloud.number("radius")))
    return found


def _planner(entry: Table) -> PlannerSettings:
    with entry.locate_errors("planner"):
        entry.allow(PlannerSettings.__dataclass_fields__)
        values = _values(entry, [key for key in entry if key != "graph"])
        if isinstance(edges := entry.get("graph"), list):
            if not all(
                isinstance(edge, list) and list(map(type, edge)) == [str] * 2 for edge in edges
            ):
                raise InputError("each edge of graph is a pair of robot names", "graph")
            values["graph"] = tuple(map(tuple, edges))
        elif edges is not None:
            values["graph"] = entry.text("graph").lower()
        return PlannerSettings(**values)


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
