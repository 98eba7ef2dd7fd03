"""Reading `via` and `formations`, inline or from the tables that they name."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ..model.mission import Colour, Formation, Waypoint
from ..runtime.errors import InputError, unknown
from .document import Table, fields, to_numbers
from .point_table import (
    LABELS,
    POINTS,
    read_formation,
    read_point_table,
    refuse_miscounted,
    robots_named,
)
from .table import Layout
from .units import ANGLE, LENGTH, TIME

_WAYPOINT_NUMBERS, _FORMATION_NUMBERS = ("within", "time", "hold", "yaw"), ("hold", "duration")
_WAYPOINTS = Layout(
    {**POINTS.units, "within": LENGTH, "time": TIME, "hold": TIME, "yaw": ANGLE},
    {**POINTS.synonyms, "t": "time"},
)


class ViaReader:
    """For a fleet of these names. A table may have rows for several of its robots."""

    def __init__(self, folder: Path, names: Sequence[str]) -> None:
        self._folder, self._names = folder, names
        self._tables: dict[Path, dict[str | None, list[Table]]] = {}  # rows by their robot
        self._taken: set[tuple[Path, str]] = set()

    def read(self, robot: Table, name: str) -> list[Waypoint]:
        """An entry that names a file stands for all of its rows, or for the robot's own."""
        entries = robot["via"] if isinstance(robot["via"], list) else [robot["via"]]
        found: list[Waypoint] = []
        for k, entry in enumerate(entries):
            try:
                found += self._waypoints(entry, name, len(entries) == 1)
            except InputError as error:
                if type(error) is not InputError:
                    raise
                if isinstance(entry, Table):
                    robot.lines["via"] = entry.lines.get(error.key or "", entry.line)
                raise InputError(f"via[{k}]: {error}", "via") from None
        return found

    def refuse_untaken(self) -> None:
        for path, table in self._tables.items():
            for name, rows in table.items():
                if name is not None and (path, name) not in self._taken:
                    with rows[0].locate_errors():
                        raise InputError(
                            f"this row is for {name}, whose via does not name the file"
                        )

    def _waypoints(self, entry: Any, name: str, is_alone: bool) -> list[Waypoint]:
        if isinstance(entry, str) and (is_alone or Path(entry).suffix[1:].isalpha()):
            return self._from_table(entry.strip(), name, {})
        if not isinstance(entry, Table):
            return [Waypoint(to_numbers("a waypoint", entry))]
        entry = fields(entry, "via")
        entry.allow(("at", "file", *_WAYPOINT_NUMBERS))
        given = given_numbers(entry, _WAYPOINT_NUMBERS)
        if entry.get("file") is None:
            return [Waypoint(entry.numbers("at"), **given)]
        if wrong := [key for key in ("at", "time") if entry.get(key) is not None]:
            raise InputError(f"{wrong[0]} is for one waypoint, so it cannot go with file", wrong[0])
        return self._from_table(entry.text("file"), name, given)

    def _from_table(self, file: str, name: str, defaults: dict[str, Any]) -> list[Waypoint]:
        if (path := self._folder / file) not in self._tables:
            self._tables[path] = _by_robot(read_point_table(path, _WAYPOINTS), self._names)
        self._taken.add((path, name))
        table, found = self._tables[path], []
        for row in table.get(None) or table.get(name, []):
            with row.locate_errors():
                found.append(
                    Waypoint(row["at"], **defaults | given_numbers(row, _WAYPOINT_NUMBERS))
                )
        return found


def _by_robot(rows: list[Table], names: Sequence[str]) -> dict[str | None, list[Table]]:
    """All are under None if no column says whose each is."""
    naming = next((key for key in LABELS if _names_robots(rows, key, names)), None)
    groups: dict[str | None, list[Table]] = {} if naming else {None: rows}
    owners = robots_named((row.get(naming, "") for row in rows), names) if naming else {}
    for row in rows if naming else ():
        with row.locate_errors():
            if (label := row.text(str(naming))) not in owners:
                raise InputError(unknown("robot", label, names))
        groups.setdefault(owners[label], []).append(row)
    for own in groups.values():
        refuse_miscounted(own, [key for key in LABELS if key != naming])
    return groups


def _names_robots(rows: list[Table], key: str, names: Sequence[str]) -> bool:
    """As opposed to labelling or counting the waypoints."""
    labels = [row[key] for row in rows if key in row]
    if not labels or key in ("robot", "order"):
        return bool(labels) and key == "robot"
    owners = robots_named(labels, names)
    if len(set(labels)) < len(labels) or not all(map(str.isdecimal, labels)):
        return bool(owners)
    if len(labels) == len(set(owners.values())) == len(names) > 1:
        with rows[0].locate_errors():
            raise InputError(f"{key} may count the rows or name robots; head it order, or robot")
    return False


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
                points, colours = read_formation(folder / entry.text("file"))
            given = given_numbers(entry, _FORMATION_NUMBERS)
            found.append(Formation(points, colours=_rows(entry, "colours") or colours, **given))
    return found


def _rows(entry: Table, key: str) -> list[Any]:
    return [to_numbers(key, row) for row in entry.sequence(key)]


def given_numbers(entry: Table, keys: tuple[str, ...]) -> dict[str, Any]:
    return {key: entry.number(key) for key in keys if entry.get(key) is not None}
