"""Tables of points: rows of x, y, z, or Skybrush's static CSV of name, x, y, z, R, G, B."""

from __future__ import annotations

import re
from pathlib import Path

from ..model.arrays import Point
from ..model.errors import InputError
from ..model.mission import MOST_POINTS, Colour, to_colour
from ..model.validation import point
from .sheet import HEADER_ROWS, SUMMARIES, Sheet, column_name
from .text import read_text, to_number

_WHITE = (255, 255, 255)
_HEADINGS = {"red": "r", "green": "g", "blue": "b", "x_m": "x", "y_m": "y", "z_m": "z"}
_NUMBER = re.compile(r"[-+\u2212]?[.,]?[0-9][-+0-9.,eE]*")
_OTHER_UNIT = re.compile(r"[ _(\[](mm|cm|km|ft|feet|in|deg)\b", re.IGNORECASE)
# Without a header, by the number of cells: the columns of the place, and those of the colour.
_LAYOUTS = {
    2: ([0, 1], []),
    3: ([0, 1, 2], []),
    4: ([1, 2, 3], []),
    6: ([0, 1, 2], [3, 4, 5]),
    7: ([1, 2, 3], [4, 5, 6]),
}

Layout = tuple[list[int], list[int]]


def read_points(path: Path) -> tuple[list[Point], list[Colour]]:
    """There are no colours unless some row has one. Then a row without is white."""
    sheet = Sheet(read_text(path), str(path))
    sheet.rows = [row for row in sheet.rows if row[1][0].split()[:1] != ["#"] or _header(row[1])]
    place_columns, colour_columns = _layout(sheet)
    if len(sheet.rows) > MOST_POINTS:
        raise sheet.error(sheet.rows[MOST_POINTS][0], f"more than {MOST_POINTS:,} points")
    points, colours = [], {}
    for k, (line, cells) in enumerate(sheet.rows):
        try:
            if cells[0].lower().strip(":") in SUMMARIES:
                raise InputError(f"the row {cells[0]!r} looks like a summary, not a point")
            points.append(point("a point", _numbers(sheet, cells, place_columns)))
            if any(column < len(cells) and cells[column] for column in colour_columns):
                colours[k] = to_colour(_numbers(sheet, cells, colour_columns))
        except InputError as error:
            raise sheet.error(line, error) from None
    return points, [colours.get(k, _WHITE) for k in range(len(points) if colours else 0)]


def _numbers(sheet: Sheet, cells: list[str], columns: list[int]) -> list[float]:
    if len(cells) <= max(columns):
        raise InputError(f"expected {max(columns) + 1} values, found {len(cells)}")
    keys = [f"column {column + 1}" for column in columns]
    return [
        to_number(key, sheet.decimal(key, cells[k])) for key, k in zip(keys, columns, strict=True)
    ]


def _header(cells: list[str]) -> Layout | None:
    names = [_HEADINGS.get(name, name) for name in map(column_name, cells)]
    if not {"x", "y"} <= set(names):
        return None
    colour = [names.index(part) for part in "rgb"] if set("rgb") <= set(names) else []
    return [names.index(axis) for axis in "xyz" if axis in names], colour


def _layout(sheet: Sheet) -> Layout:
    """Any header, and what is above it, is dropped."""
    layout = None
    for k, (line, cells) in enumerate(sheet.rows[:HEADER_ROWS]):
        is_skybrush = cells[0].lower().startswith("name") and not _NUMBER.fullmatch(cells[-1])
        if (layout := _header(cells)) or is_skybrush:
            if unit := next(filter(_OTHER_UNIT.search, cells), None):
                raise sheet.error(line, f"the column {unit[:40]!r} must be in metres")
            layout = layout or _LAYOUTS[7]
            del sheet.rows[: k + 1]
            break
    if not sheet.rows:
        raise sheet.error(1, "the file has no points")
    return layout or _bare_layout(sheet)


def _bare_layout(sheet: Sheet) -> Layout:
    line, widest = max(sheet.rows, key=lambda row: len(row[1]))
    if len(widest) not in _LAYOUTS:
        cause = (
            f"expected x, y, z, perhaps after a name and before R, G, B; found {len(widest)} values"
        )
        raise sheet.error(line, cause)
    firsts = [cells[0] for _, cells in sheet.rows]
    are_names = all(map(str.isdigit, firsts)) and len(set(firsts)) == len(firsts)
    if len(widest) == 4 and all(map(_NUMBER.fullmatch, firsts)) and not are_names:
        raise sheet.error(line, "four numbers in a row are ambiguous; add a header with x, y and z")
    return _LAYOUTS[len(widest)]
