"""A spreadsheet with a row per robot, or per obstacle."""

from __future__ import annotations

import math
from collections.abc import Mapping
from pathlib import Path

from ..model.kinds import Quadrotor
from ..model.limits import CORRIDOR, LIMITS, THRUST_LIMITS
from ..model.obstacles import Obstacle
from ..model.robot import Robot
from ..model.scenario import MOST_ROBOTS
from ..runtime.errors import InputError
from .document import Table
from .entries import VECTORS, read_obstacles, read_robots
from .point_table import GOAL_COLUMN, ROBOT_COLUMN, START_COLUMNS, refuse_miscounted
from .sheet import HEADER_ROWS, Sheet, is_number
from .table import COLOURS, Layout, coordinates, entries, no_header, read_header
from .units import ANGLE, LENGTH

# A turn, and three turns a second: with no unit, more is taken to be in degrees.
_MOST_RADIANS = {"start_yaw": math.tau, "goal_yaw": math.tau, "max_turn_rate": 3 * math.tau}
_MOST_RADIANS |= {"max_tilt": math.pi, "max_body_rate": 3 * math.tau}
_ROUNDED_UP = 0.02  # rad, as 6.3 is


def _vectors(**units: str) -> Mapping[str, str]:
    return {f"{key}_{axis}": unit for key, unit in units.items() for axis in "xyz"}


ROBOTS = Layout(
    {
        **dict.fromkeys(("name", "model", "preset")),
        **_vectors(start=LENGTH, goal=LENGTH, start_velocity="m/s", start_acceleration="m/s^2"),
        **dict.fromkeys(("radius", "margin", "lift_height"), LENGTH),
        **dict.fromkeys(("start_yaw", "goal_yaw"), ANGLE),
        **{limit.key: limit.unit for limit in (*LIMITS, *THRUST_LIMITS, CORRIDOR)},
        "min_speed": "m/s",
        **dict.fromkeys(("downwash", *COLOURS), ""),
    },
    {
        f"id|{ROBOT_COLUMN}": "name",
        "([xyz])": r"start_\1",
        **START_COLUMNS,
        GOAL_COLUMN: r"goal_\g<axis>",
    },
)
_OBSTACLES = Layout(
    {
        **dict.fromkeys(("name", "type")),
        **_vectors(center=LENGTH, size=LENGTH),
        **dict.fromkeys(("radius", "height"), LENGTH),
    },
    {"shape": "type", "id": "name", r"(?:centre_)?([xyz])": r"center_\1"},
)


def sheet_robots(sheet: Sheet, defaults: Table, folder: Path = Path()) -> list[Robot]:
    """If the sheet has no columns for goals, the robots have none."""
    if len(sheet.rows) > MOST_ROBOTS + HEADER_ROWS:
        raise sheet.error(sheet.rows[-1][0], f"more than {MOST_ROBOTS:,} robots")
    rows = _entries(sheet, ROBOTS, "start_x", "name, start_x, start_y, goal_x, goal_y")
    units = dict(sheet.header)
    for row in rows:
        with row.locate_errors():
            if "goal_x" in units:
                row.require("goal")
            given = defaults.keys() | row.keys()
            if given.isdisjoint(("radius", "preset")):
                raise InputError("radius is missing; add that column, or give a preset")
            # With a height it can fly, so it must have the floor that a drone has.
            if len(row.get("start", ())) == 3 and given.isdisjoint(("model", "preset")):
                row["model"] = Quadrotor.name
            _refuse_degrees(row, units)
        for part in COLOURS:  # which Skybrush writes beside its pads
            row.pop(part, None)
    return read_robots(rows, defaults, folder)


def sheet_obstacles(sheet: Sheet) -> list[Obstacle]:
    example = "type, x, y, z, radius, height, size_x, size_y, size_z"
    rows = _entries(sheet, _OBSTACLES, "center_x", example)
    if not rows:
        raise sheet.error(sheet.header_line, "the file has no obstacles")
    refuse_miscounted(rows, ["name"])
    for row in rows:
        row.pop("name", None)
    return read_obstacles(rows)


def _refuse_degrees(row: Table, units: Mapping[str, str]) -> None:
    for key, most in _MOST_RADIANS.items():
        if key in row and not units[key] and abs(row.number(key)) > most + _ROUNDED_UP:
            unit = "deg/s" if key.endswith("rate") else "deg"
            cause = f"{key} is in radians, but {row.number(key):g} looks like degrees"
            raise InputError(f"{cause}; add ({unit}) to its heading")


def _entries(sheet: Sheet, layout: Layout, needed: str, example: str) -> list[Table]:
    """Each row as the entry that a scenario would have for it."""
    if not read_header(sheet, layout, [needed]):
        is_bare = sheet.rows and all(map(is_number, sheet.rows[0][1]))
        hint = ". Bare points serve as `via`, as a formation or as --goals"
        raise no_header(sheet, example + hint * bool(is_bare))
    rows = list(entries(sheet, layout))
    for row in rows:
        with row.locate_errors():
            row.update({key: parts for key in VECTORS if (parts := coordinates(row, f"{key}_"))})
    return rows
