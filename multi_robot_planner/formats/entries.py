"""Robots and obstacles from their entries, which a scenario or a spreadsheet may hold."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from ..model.obstacles import Box, Cylinder, Obstacle, Sphere
from ..model.presets import preset
from ..model.robot import Robot
from ..model.validation import in_degrees
from ..runtime.errors import InputError, unknown
from .document import Table, to_numbers
from .mission import ViaReader
from .references import ReferenceReader

ROBOT_KEYS = ("preset", *(field.name for field in dataclasses.fields(Robot)))
SHAPES: dict[str, type[Sphere | Box | Cylinder]] = {
    "sphere": Sphere,
    "box": Box,
    "cylinder": Cylinder,
}
_SIZES = ("radius", "size")  # which have no real default
_WORDS = ("model", "method", "linearisation", "arrive")
VECTORS = ("start", "goal", "start_velocity", "start_acceleration", "center", "size", "min", "max")
_TABLES = ("via", "follow")  # which may name a file
_LIKELY_DEGREES = 30  # a second, which as radians would be five turns


def read_robots(entries: list[Table], defaults: Table, folder: Path = Path()) -> list[Robot]:
    with defaults.locate_errors("defaults"):
        defaults.allow(ROBOT_KEYS)
        typed_values(defaults, [key for key in defaults if key not in ("preset", *_TABLES)])
        defaults = _with_preset(defaults)
    robots = []
    lines: dict[str, int] = {}
    names = [str(each.get("name", f"r{k}")).strip() for k, each in enumerate(entries)]
    waypoints, references = ViaReader(folder, names), ReferenceReader(folder, names)
    for k, entry in enumerate(entries):
        name = entry.get("name")
        with entry.locate_errors(
            f"robot {name[:60]!r}" if isinstance(name, str) else f"robots[{k}]"
        ):
            entry.allow(ROBOT_KEYS)
            merged = defaults.under(_with_preset(entry))
        merged.setdefault("name", f"r{k}")
        with merged.locate_errors(f"robot {repr(str(merged['name'])[:60])[1:-1]}"):
            given: dict[str, Any] = {}
            if merged.get("via") is not None:
                given["via"] = waypoints.read(merged, names[k])
            if merged.get("follow") is not None:
                given["follow"] = references.read(merged["follow"], names[k])
            robot = build(Robot, merged, *_TABLES, **given)
            if robot.name in lines:
                raise InputError(f"the name is repeated; first on line {lines[robot.name]}", "name")
        robots.append(robot)
        lines[robot.name] = merged.lines.get("name", merged.line)
    waypoints.refuse_untaken()
    references.refuse_untaken()
    return robots


def refuse_degrees(entries: Iterable[Table]) -> None:
    for entry in entries:
        with entry.locate_errors():
            for key in ("max_turn_rate", "max_body_rate"):
                rate = 0 if entry.get(key) is None else entry.number(key)
                if rate >= _LIKELY_DEGREES and rate % 1 == 0:
                    raise InputError(f"{in_degrees(key, rate)}, or leave it out for no limit", key)


def read_obstacles(entries: Iterable[Table]) -> list[Obstacle]:
    return [_obstacle(entry, k) for k, entry in enumerate(entries)]


def _with_preset(entry: Table) -> Table:
    if "preset" not in entry:
        return entry
    body = Table(entry.source, entry.line)
    body.update({key: str(value) for key, value in preset(entry.text("preset")).items()})
    merged = body.under(entry)
    del merged["preset"]
    return merged


def typed_values(entry: Table, keys: Iterable[str]) -> dict[str, Any]:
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


def build(kind: Any, entry: Table, *extra: str, **given: Any) -> Any:
    known = kind.__dataclass_fields__
    entry.allow([*known, *extra])
    for key, field in known.items():
        if field.default is dataclasses.MISSING or key in _SIZES:
            entry.require(key)
    return kind(**typed_values(entry, [key for key in entry if key not in extra]), **given)


def _obstacle(entry: Table, index: int) -> Obstacle:
    with entry.locate_errors(f"obstacles[{index}]"):
        if (kind := entry.text("type").lower()) not in SHAPES:
            raise InputError(unknown("type", kind, SHAPES), "type")
        obstacle: Obstacle = build(SHAPES[kind], entry, "type")
        return obstacle
