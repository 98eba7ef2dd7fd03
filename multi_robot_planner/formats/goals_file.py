"""Goals for a fleet that another file lists: one for each name, or points to share out."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from ..certify.ends import END_TOLERANCE
from ..model.robot import Robot
from ..model.validation import point, xyz
from ..runtime.arrays import Point
from ..runtime.errors import InputError, counted, listed, unknown
from .document import Table, parse_document, to_numbers
from .point_table import (
    GOAL_COLUMN,
    LABELS,
    POINTS,
    START_COLUMNS,
    read_point_table,
    refuse_miscounted,
    robots_named,
)
from .sheet import is_sheet
from .table import Layout, coordinates
from .text import read_text
from .units import ANGLE, LENGTH

_GOALS = Layout(
    {
        **POINTS.units,
        **{f"{end}_{axis}": LENGTH for end in ("start", "goal") for axis in "xyz"},
        "goal_yaw": ANGLE,
    },
    {**POINTS.synonyms, **START_COLUMNS, GOAL_COLUMN: r"goal_\g<axis>", "yaw": "goal_yaw"},
)
_NAMING = ("robot", "name", "id")  # in the order in which they are taken to name the robots


def with_goals_from(
    path: Path, robots: Sequence[Robot], known: Sequence[str]
) -> tuple[list[Robot], list[Point]]:
    """The robots, and the goals that they are to share out. `known` also has those left out."""
    rows = read_point_table(path, _GOALS) if is_sheet(path) else _from_document(path)
    naming = next((key for key in _NAMING if any(key in row for row in rows)), None)
    refuse_miscounted(rows, [key for key in LABELS if key != naming])
    if naming is None:
        return [replace(robot, goal=None) for robot in robots], _to_share(path, rows, robots)
    goals, names = Table(str(path), 1), robots_named((row.get(naming, "") for row in rows), known)
    for row in rows:
        with row.locate_errors():
            if naming not in row:
                raise InputError("name is missing; name every goal, or none")
            if row[naming] not in names:
                hint = "" if names else " (to have the points shared out, delete their names)"
                raise InputError(unknown("robot", row[naming], known) + hint)
        goals.put(names[row[naming]], row, row.line)
    if missing := [robot.name for robot in robots if robot.name not in goals]:
        raise InputError(f"{path} has no goal for {listed(missing)}")
    return [_with_goal(robot, goals[robot.name]) for robot in robots], []


def _to_share(path: Path, rows: list[Table], robots: Sequence[Robot]) -> list[Point]:
    if any(key in row for row in rows for key in ("goal_yaw", "start_x", "x")):
        raise InputError(f"{path}: starts and yaws are for named robots; add a name column")
    if len(rows) < len(robots):
        raise InputError(f"{path} has only {counted(len(rows), 'goal')} for {len(robots)} robots")
    if any(len(row["at"]) < 3 for row in rows) and not all(robot.planar for robot in robots):
        raise InputError(f"{path}: the robots have three coordinates, so the goals need three")
    return [row["at"] for row in rows]


def _with_goal(robot: Robot, row: Table) -> Robot:
    """A table that also has starts, as a fleet's own does, must agree with the fleet on them."""
    with row.locate_errors(f"robot {robot.name}"):
        for given in filter(None, (coordinates(row, "start_"), coordinates(row))):
            if math.dist(xyz(start := to_numbers("x", given)), xyz(robot.start)) > END_TOLERANCE:
                raise InputError(f"it starts at {list(robot.start)}, and not at {list(start)}")
        yaw = row.number("goal_yaw") if "goal_yaw" in row else robot.goal_yaw
        return replace(robot, goal=row["at"], goal_yaw=yaw)


def _from_document(path: Path) -> list[Table]:
    """As the rows of a table: `name: [x, y, z]` lines, or a list of points under `goals`."""
    table = parse_document(read_text(path), str(path), keep_case=True)
    listing, rows = table.get("goals"), []
    is_shared = isinstance(listing, list) and any(isinstance(each, list) for each in listing)
    if is_shared or isinstance(listing, Table):
        with table.locate_errors():
            table.allow(["goals"])
    named = listing if isinstance(listing, Table) else table
    for name, goal in [("goals", each) for each in table["goals"]] if is_shared else named.items():
        rows.append(row := Table(table.source, named.lines[name]))
        with row.locate_errors():
            row.update({} if is_shared else {"name": name}, at=point(name, to_numbers(name, goal)))
    return rows
