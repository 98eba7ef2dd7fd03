"""Reading `via` and `formations`, inline or from the tables that they name."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from ..model.errors import InputError
from ..model.mission import Colour, Formation, Waypoint
from .document import Table, fields, to_numbers
from .point_table import read_points

_WAYPOINT_NUMBERS, _FORMATION_NUMBERS = ("within", "time", "hold"), ("hold", "duration")


def read_via(robot: Table, folder: Path) -> list[Waypoint]:
    """An entry that names a file stands for all of its rows."""
    entries = robot["via"] if isinstance(robot["via"], list) else [robot["via"]]
    found: list[Waypoint] = []
    for k, entry in enumerate(entries):
        try:
            found += _waypoints(entry, folder, len(entries) == 1)
        except InputError as error:
            if type(error) is not InputError:
                raise
            if isinstance(entry, Table):
                robot.lines["via"] = entry.lines.get(error.key or "", entry.line)
            raise InputError(f"via[{k}]: {error}", "via") from None
    return found


def _waypoints(entry: Any, folder: Path, is_alone: bool) -> list[Waypoint]:
    if isinstance(entry, str) and (is_alone or Path(entry).suffix[1:].isalpha()):
        return [Waypoint(at) for at in read_points(folder / entry.strip())[0]]
    if not isinstance(entry, Table):
        return [Waypoint(to_numbers("a waypoint", entry))]
    entry = fields(entry, "via")
    entry.allow(("at", "file", *_WAYPOINT_NUMBERS))
    given = _numbers(entry, _WAYPOINT_NUMBERS)
    if entry.get("file") is None:
        return [Waypoint(entry.numbers("at"), **given)]
    if wrong := [key for key in ("at", "time") if entry.get(key) is not None]:
        raise InputError(f"{wrong[0]} is for one waypoint, so it cannot go with file", wrong[0])
    return [Waypoint(at, **given) for at in read_points(folder / entry.text("file"))[0]]


def read_formations(document: Table, folder: Path) -> list[Formation]:
    found = []
    for k, entry in enumerate(document.tables("formations")):
        with entry.locate_errors(f"formations[{k}]"):
            entry.allow(("points", "colours", "file", *_FORMATION_NUMBERS))
            if entry.get("file") is None:
                entry.require("points")
                points, colours = _rows(entry, "points"), list[Colour]()
            elif entry.get("points") is not None:
                raise InputError("file replaces points; give only one of them", "file")
            else:
                points, colours = read_points(folder / entry.text("file"))
            given = _numbers(entry, _FORMATION_NUMBERS)
            found.append(Formation(points, colours=_rows(entry, "colours") or colours, **given))
    return found


def _rows(entry: Table, key: str) -> list[Any]:
    return [to_numbers(key, row) for row in entry.sequence(key)]


def _numbers(entry: Table, keys: tuple[str, ...]) -> dict[str, Any]:
    return {key: entry.number(key) for key in keys if entry.get(key) is not None}
