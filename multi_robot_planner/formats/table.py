"""The one reader of tables. Every column is understood, or is somebody's notes, or is refused."""

from __future__ import annotations

import logging
import re
from collections.abc import Iterator, Mapping, Sequence
from difflib import get_close_matches
from typing import NamedTuple

from ..model.kinds import KINDS
from ..model.presets import PRESETS
from ..runtime.errors import InputError, unknown
from .document import Table
from .sheet import HEADER_ROWS, Row, Sheet, is_number
from .units import LENGTH, Heading, Unit, heading, unit_named

COLOURS = ("red", "green", "blue")
_AXIS_WORDS = {"east": "x", "easting": "x", "north": "y", "northing": "y", "up": "z"}
_DEGREES = re.compile(r"(.*_)?(lat|latitude|lon|long|lng|longitude)(_.*)?")
_SUMMARIES = ("total", "totals", "sum", "average", "mean")  # what such a row is called
_MISSPELT = 0.75  # difflib's similarity to a known column, from which a heading is a mistake
_QUOTED = 40  # characters of a cell in a message, which keeps that short
# A number, perhaps with a unit; or a time of day.
_QUANTITY = re.compile("[-+\u2212]?[.,]?[0-9][0-9.,:]*(?:[eE][-+]?[0-9]+)?\\s*(.*)")
# Headings and words that say how a row is meant, and so are no notes.
_TELLING_HEADINGS = (
    *("unit", "units", "frame", "crs", "via", "follow", "path", "action", "command"),
    *("enabled", "disabled", "active", "skip"),
)
_TELLING_WORDS = {"true", "false", "yes", "no", "ned", "enu", "land", "takeoff", *KINDS, *PRESETS}
_UNIT_IN_TITLE = re.compile(r"(?i)\b(?:in|units?)\b[\s:=]*([a-z]+)\b")

_log = logging.getLogger(__name__)


class Layout(NamedTuple):
    """The columns that a kind of table may have."""

    units: Mapping[str, str | None]  # the SI unit of each, "" for a pure number, or None for text
    synonyms: Mapping[str, str]  # from a pattern for a heading, to the column that it means

    def meaning(self, name: str, others: Sequence[str]) -> str:
        if name in ("r", "g", "b") and {"r", "g", "b"} <= set(others):
            return COLOURS["rgb".index(name)]
        name = "_".join(_AXIS_WORDS.get(word, word) for word in name.split("_"))
        found = ((re.fullmatch(form, name), meaning) for form, meaning in self.synonyms.items())
        return next((match.expand(meaning) for match, meaning in found if match), name)


def read_header(sheet: Sheet, layout: Layout, needed: Sequence[str]) -> bool:
    """Whether some row has the needed columns. It becomes the header, and any title is dropped."""
    if (title := find_header(sheet, layout, needed)) is None:
        return False
    use_header(sheet, layout, sheet.header)
    _check_title(sheet, layout, title)
    return True


def find_header(sheet: Sheet, layout: Layout, needed: Sequence[str]) -> list[Row] | None:
    """As `read_header`, with no check of the other columns. Returns the rows above it."""
    for k, (line, cells) in enumerate(sheet.rows[:HEADER_ROWS]):
        written = list(map(heading, cells))
        names = [each.name for each in written]
        header = [Heading(layout.meaning(name, names), unit) for name, unit in written]
        if set(needed) <= {each.name for each in header}:
            title, sheet.rows = sheet.rows[:k], sheet.rows[k + 1 :]
            sheet.header, sheet.header_line = header, line
            return title
    return None


def use_header(sheet: Sheet, layout: Layout, header: Sequence[Heading]) -> None:
    """Read the rows as if they stood under these headings."""
    sheet.header, names = list(header), [each.name for each in header]
    sheet.drop_comments()
    for line, cells in sheet.rows:
        if cells[0].lower().strip(":") in _SUMMARIES:
            raise sheet.error(line, f"the row {cells[0]!r} looks like a summary; delete it")
        for k, cell in enumerate(cells) if len(cells) > len(names) or "" in names else ():
            if cell and (k >= len(names) or not names[k]):
                cause = f"{cell[:_QUOTED]!r} is in column {k + 1}, which has no heading"
                raise sheet.error(line, cause)
    for k, name in enumerate(names):
        if name and name in names[:k]:
            raise sheet.error(sheet.header_line, f"the column {name} is repeated")
        if name and name not in layout.units:
            _check_notes(sheet, layout, k)
    units = ((k, layout.units.get(name)) for k, name in enumerate(names))
    sheet.convert({k: unit for k, unit in units if unit is not None})


def no_header(sheet: Sheet, example: str) -> InputError:
    """The error for a table in which `read_header` found none."""
    for line, cells in sheet.rows[:HEADER_ROWS]:
        if len(cells) > 1 and any(_DEGREES.fullmatch(heading(cell).name) for cell in cells):
            cause = "latitude and longitude are not read; give x east and y north, in metres"
            return sheet.error(line, cause)
    return sheet.error(1, f"no header found; expected columns such as {example}")


def entries(sheet: Sheet, layout: Layout) -> Iterator[Table]:
    """Each row's cells that are not empty, as a scenario's file would have them."""
    for line, cells in sheet.rows:
        entry = Table(sheet.source, line)
        with entry.locate_errors():
            for k, ((key, _), cell) in enumerate(zip(sheet.header, cells, strict=False)):
                if cell and key in layout.units:
                    is_text = layout.units[key] is None
                    entry[key] = cell if is_text else repr(sheet.number(key, k, cell))
        yield entry


def coordinates(entry: Table, prefix: str = "") -> list[str] | None:
    """Takes a vector's x, y and perhaps z out of an entry. None if it has none of them."""
    parts = {axis: entry.pop(prefix + axis, None) for axis in "xyz"}
    if not any(parts.values()):
        return None
    if gaps := [axis for axis in "xy" if not parts[axis]]:
        raise InputError(f"{prefix}{gaps[0]} is empty")
    return [part for part in parts.values() if part]


def _check_notes(sheet: Sheet, layout: Layout, column: int) -> None:
    """A column of unknown meaning is passed over only if it can be nothing but notes."""
    name = sheet.header[column].name
    cells = {row[column].lower() for _, row in sheet.rows if row[column:] and row[column]}
    quantities = filter(None, map(_QUANTITY.fullmatch, cells))
    if cells and (
        any(not each[1] or unit_named(each[1]) for each in quantities)
        or all(cell in _TELLING_WORDS or unit_named(cell) for cell in cells)
        or name in _TELLING_HEADINGS
        or get_close_matches(name, layout.units, cutoff=_MISSPELT)
    ):
        cause = unknown("column", name, layout.units)
        raise sheet.error(sheet.header_line, f"{cause} (rename the column, or delete it)")
    if cells:
        _log.warning("%s: the column %r is taken for notes.", sheet.source, name)


def _check_title(sheet: Sheet, layout: Layout, title: Sequence[Row]) -> None:
    """What stands above the header must not be data, a setting, or the unit of the lengths."""
    lengths = [each for each in sheet.header if layout.units.get(each.name) == LENGTH]
    for line, cells in title:
        numbers, first = sum(map(is_number, cells)), layout.meaning(heading(cells[0]).name, ())
        if not cells[0].startswith("#") and numbers > (layout.units.get(first) is None):
            raise sheet.error(line, "these numbers stand above the header; give them a column")
        for word in _UNIT_IN_TITLE.findall(" ".join(cells)):
            unit = unit_named(word.lower()) or Unit(LENGTH)
            if unit.si == LENGTH and unit != Unit(LENGTH) and not all(u for _, u in lengths):
                raise sheet.error(line, f"the title says {word}; add ({word}) to the headings")
