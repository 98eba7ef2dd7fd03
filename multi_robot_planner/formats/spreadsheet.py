"""A spreadsheet with a row per robot."""

from __future__ import annotations

import logging
import re
from collections.abc import Iterator
from difflib import get_close_matches

from ..model.errors import InputError, unknown
from ..model.scenario import MOST_ROBOTS, Scenario
from .document import Table
from .scenario_file import ROBOT_KEYS, VECTORS, read_robots
from .sheet import HEADER_ROWS, SUMMARIES, Sheet, column_name

DEFAULT_RADIUS = 0.15  # m, a small quadrotor's, for a sheet that gives no sizes
_MISSPELT = 0.75  # difflib's similarity to a known column, from which a heading is a mistake
_QUOTED = 40  # characters of a cell in a message, which keeps that short

_log = logging.getLogger(__name__)
_COLUMNS = [
    column
    for key in ROBOT_KEYS
    if key != "via"
    for column in ([f"{key}_{axis}" for axis in "xyz"] if key in VECTORS else [key])
]
_TEXT = ("name", "model", "preset")
_NUMBER = re.compile(r"\s*[-+]?[.,]?[0-9]")
_SYNONYMS = (
    (r"robot|id|drone|robot_name|robot_id", "name"),
    (r"(?:s|start|from_)([xyz])", r"start_\1"),
    (r"([xyz])_?(?:0|start)", r"start_\1"),
    (r"(?:g|goal|to_|end_|target_)([xyz])", r"goal_\1"),
    (r"([xyz])_?(?:1|goal|end)", r"goal_\1"),
)


def read_spreadsheet(text: str, source: str) -> Scenario:
    entries = list(robot_rows(Sheet(text, source), "start_x"))
    defaults = Table(source, 1)
    if not any("radius" in entry or "preset" in entry for entry in entries):
        _log.warning("%s has no radius column; using %g m for every robot.", source, DEFAULT_RADIUS)
        defaults["radius"] = str(DEFAULT_RADIUS)
    for entry in entries:
        with entry.locate_errors():
            if entry.get("name", "").lower().strip(":") in SUMMARIES:
                raise InputError(f"the row {entry['name']!r} looks like a summary, not a robot")
            entry.require("goal")
    with defaults.locate_errors():
        return Scenario(robots=read_robots(entries, defaults))


def robot_rows(sheet: Sheet, needed: str, bare: str = "start") -> Iterator[Table]:
    """Each row below the header as a robot's entry. Columns x, y and z belong to `bare`."""
    headers = ([_known_as(cell, bare) for cell in cells] for _, cells in sheet.rows[:HEADER_ROWS])
    at, header = next(((k, names) for k, names in enumerate(headers) if needed in names), (0, []))
    if not header:
        raise sheet.error(
            1, "no header found; expected columns such as name, start_x, start_y, goal_x, goal_y"
        )
    for k, name in enumerate(header):
        if name and name not in _COLUMNS:
            # A column of numbers may be a misspelt limit; one of words is only somebody's notes.
            column = "".join(row[k] + " " for _, row in sheet.rows[at + 1 :] if k < len(row))
            if _NUMBER.match(column) or get_close_matches(name, _COLUMNS, cutoff=_MISSPELT):
                raise sheet.error(sheet.rows[at][0], unknown("column", name, _COLUMNS))
            _log.warning("%s: the column %r is ignored.", sheet.source, name)
        if name and name in header[:k]:
            raise sheet.error(sheet.rows[at][0], f"the column {name} is repeated")
    if len(sheet.rows) - at - 1 > MOST_ROBOTS:
        raise sheet.error(sheet.rows[-1][0], f"more than {MOST_ROBOTS:,} robots")
    for line, cells in sheet.rows[at + 1 :]:
        entry = Table(sheet.source, line)
        with entry.locate_errors():
            _fill(entry, sheet, header, cells)
        yield entry


def _fill(entry: Table, sheet: Sheet, header: list[str], cells: list[str]) -> None:
    for k, cell in enumerate(cells):
        if cell and (k >= len(header) or not header[k]):
            raise InputError(f"{cell[:_QUOTED]!r} is in column {k + 1}, which has no heading")
        if cell and header[k] in _COLUMNS:
            entry[header[k]] = cell if header[k] in _TEXT else sheet.decimal(header[k], cell)
    for key in VECTORS:
        parts = {axis: entry.pop(f"{key}_{axis}", None) for axis in "xyz"}
        if any(parts.values()):
            if gaps := [axis for axis in "xy" if not parts[axis]]:
                raise InputError(f"{key}_{gaps[0]} is empty")
            entry[key] = [part for part in parts.values() if part]


def _known_as(cell: str, bare: str) -> str:
    name = column_name(cell)
    for pattern, meaning in (*_SYNONYMS, (r"([xyz])", rf"{bare}_\1")):
        if match := re.fullmatch(pattern, name):
            return match.expand(meaning)
    return name
