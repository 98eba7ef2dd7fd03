"""Reading `follow`, inline or from the table that it names."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..model.reference import Reference
from ..runtime.arrays import Array
from ..runtime.errors import InputError, listed, unknown
from .document import to_numbers
from .point_table import ROBOT_COLUMN, robots_named
from .sample_files import SAMPLES, in_seconds, out_of_order
from .sheet import Sheet, is_number, read_sheet
from .table import Layout, no_header, read_header, use_header
from .units import Heading

# An exported table will do. What it says beside the places follows from them.
_LAYOUT = Layout(
    {**SAMPLES.units, "robot": None}, {**SAMPLES.synonyms, f"name|id|{ROBOT_COLUMN}": "robot"}
)


class ReferenceReader:
    """For a fleet of these names. A table may have rows for several of its robots."""

    def __init__(self, folder: Path, names: Sequence[str]) -> None:
        self._folder, self._names = folder, names
        self._tables: dict[Path, dict[str | None, Reference]] = {}
        self._untaken: dict[tuple[Path, str | None], InputError] = {}

    def read(self, given: Any, name: str) -> Reference:
        if isinstance(given, Reference):
            return given
        if isinstance(given, list):
            return Reference([to_numbers("follow", row) for row in given])
        if not isinstance(given, str):
            raise InputError("follow must be a list of rows, or the name of a table", "follow")
        if (path := self._folder / given.strip()) not in self._tables:
            self._tables[path] = self._references(path)
        self._untaken.pop((path, name), None)
        if found := self._tables[path].get(None) or self._tables[path].get(name):
            return found
        others = listed([str(each) for each in self._tables[path]])
        raise InputError(f"{path} has no rows for this robot, only for {others}", "follow")

    def refuse_untaken(self) -> None:
        for error in self._untaken.values():
            raise error

    def _references(self, path: Path) -> dict[str | None, Reference]:
        sheet = read_sheet(path)
        if not read_header(sheet, _LAYOUT, "txy"):
            use_header(sheet, _LAYOUT, _bare_header(sheet))
        if not sheet.rows:
            raise sheet.error(sheet.header_line, "the file has no rows")
        table = sheet.numbers(sheet.columns("txyz" if "z" in dict(sheet.header) else "txy"))
        found = {}
        for name, rows in self._rows_by_robot(sheet).items():
            own, line = table[rows], sheet.rows[rows[0]][0]
            if (k := out_of_order(own[:, 0])) is not None:
                raise sheet.error(
                    sheet.rows[rows[k]][0], "the times must increase, from 0 or later"
                )
            own[:, 0] = in_seconds(sheet, own[:, 0])
            try:
                found[name] = Reference(own)
            except InputError as error:
                raise sheet.error(line, error) from None
            if name is not None:
                cause = f"this row is for {name}, whose follow does not name the file"
                self._untaken[path, name] = sheet.error(line, cause)
        return found

    def _rows_by_robot(self, sheet: Sheet) -> dict[str | None, Array]:
        """All are under None if no column says whose each is."""
        if "robot" not in dict(sheet.header):
            return {None: np.arange(len(sheet.rows))}
        (column,), groups = sheet.columns(["robot"]), dict[str | None, list[int]]()
        labels = ["".join(cells[column : column + 1]) for _, cells in sheet.rows]
        owners = robots_named(labels, self._names)
        for k, label in enumerate(labels):
            if label not in owners:
                raise sheet.error(sheet.rows[k][0], unknown("robot", label, self._names))
            groups.setdefault(owners[label], []).append(k)
        return {name: np.array(rows) for name, rows in groups.items()}


def _bare_header(sheet: Sheet) -> list[Heading]:
    sheet.drop_comments()
    first = sheet.rows[0][1] if sheet.rows else []
    if len(first) not in (3, 4) or not all(map(is_number, first)):
        raise no_header(sheet, "t, x, y, z")
    return [Heading("t", "s"), *map(Heading, "xyz"[: len(first) - 1])]
