"""Crazyswarm2's `crazyflies.yaml`, with a second file for the goals."""

from __future__ import annotations

import logging
from pathlib import Path
from typing import Any

from ..model.errors import InputError, listed, unknown
from ..model.obstacles import Bounds
from ..model.presets import PRESETS
from ..model.robot import Robot
from ..model.scenario import Scenario
from ..model.validation import point
from .document import Table, fields, parse_document, to_numbers
from .sheet import Sheet
from .spreadsheet import robot_rows
from .text import read_text

_FAR = 1000.0  # m; only the floor bounds the flight

_log = logging.getLogger(__name__)


def read_crazyflies(document: Table, goals_file: Path | None) -> Scenario:
    with document.locate_errors():
        entries = {
            name: fields(entry, "robots", name) for name, entry in document["robots"].items()
        }
        enabled = {name: entry for name, entry in entries.items() if _is_enabled(name, entry)}
        if goals_file is None:
            raise InputError(
                f"it holds no goals for {listed(list(enabled))}; give them with --goals FILE"
            )
        goals = _read_goals(goals_file, list(entries))
        if missing := [name for name in enabled if name not in goals]:
            raise InputError(f"{goals_file} has no goal for {listed(missing)}", "robots")
        robots = [
            _robot(name, entry, goals[name], document.table("robot_types"))
            for name, entry in enabled.items()
        ]
        floor = min([0.0, *(robot.start[2] for robot in robots)])
        bounds = Bounds((-_FAR, -_FAR, floor), (_FAR, _FAR, _FAR))
        scenario = Scenario(robots=robots, bounds=bounds, floor=floor)
    _log.warning("The file gives no sizes or limits; every robot gets the crazyflie preset.")
    if off := [name for name in entries if name not in enabled]:
        _log.warning("Disabled, and so NOT avoided: %s.", listed(off))
    return scenario


def _is_enabled(name: str, entry: Table) -> bool:
    with entry.locate_errors(f"robot {name}"):
        return "enabled" not in entry or entry.flag("enabled")


def _robot(name: str, entry: Table, goal: tuple[float, ...], types: Table) -> Robot:
    with entry.locate_errors(f"robot {name}"):
        kind = types.table(entry.text("type").lower()) if "type" in entry else {}
        if isinstance(kind, Table) and "big_quad" in kind and kind.flag("big_quad"):
            _log.warning(
                "%s is a big_quad, and larger than the preset: convert, then set its radius.", name
            )
        if len(start := entry.numbers("initial_position")) != 3:
            raise InputError("initial_position must be [x, y, z]", "initial_position")
        body: dict[str, Any] = PRESETS["crazyflie"]
        return Robot(name=name, start=start, goal=goal, **body)


def _read_goals(path: Path, names: list[str]) -> dict[str, tuple[float, ...]]:
    """From `name: [x, y, z]` lines, or a spreadsheet with the columns name, x, y and z."""
    if path.suffix.lower() in (".csv", ".tsv", ".txt"):
        table = Table(str(path), 1)
        for row in robot_rows(Sheet(read_text(path), str(path)), "goal_x", "goal"):
            with row.locate_errors():
                table.put(row.text("name"), row.require("goal"), row.line)
    else:
        table = parse_document(read_text(path), str(path), keep_case=True)
        table = table["goals"] if isinstance(table.get("goals"), Table) else table
    with table.locate_errors():
        for name in table:
            if name not in names:
                raise InputError(unknown("robot", name, names), name)
        return {name: point(name, to_numbers(name, goal)) for name, goal in table.items()}
