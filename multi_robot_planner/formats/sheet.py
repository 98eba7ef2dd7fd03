"""Tables as spreadsheets save them: any delimiter, decimal commas, titles, units and empty rows."""

from __future__ import annotations

import csv
import io
import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

import numpy as np

from ..runtime.arrays import Array
from ..runtime.errors import InputError
from .document import PlacedError
from .text import LARGEST_FILE, read_text, to_number
from .units import LENGTH, Heading, Unit
from .workbook import WORKBOOKS, NumberCell, workbook_rows

HEADER_ROWS = 50  # in which a header is looked for, since titles and notes may come first

# The delimiter is judged from the start of the text, so that a large file costs no more.
_SAMPLE_CHARACTERS, _SAMPLE_LINES = 200_000, 200
_ENOUGH_LINES = 0.5  # of those that the commonest mark cuts, above which an earlier mark wins

_NUMBERS = re.compile(r"[-+\u2212]?[.,]?[0-9][-+0-9.,eE]*")
_ONE_NUMBER = re.compile(r"[-+\u2212]?([0-9]+[.,]?[0-9]*|[.,][0-9]+)([eE][-+]?[0-9]+)?")
_DECIMAL_COMMA = re.compile(r"[-+\u2212]?[0-9]*,[0-9]+([eE][-+]?[0-9]+)?")
_GROUPED = re.compile(r"[-+\u2212]?[1-9][0-9]{0,2}([.,])[0-9]{3}")
_NOT_FINITE = ("nan", "inf", "-inf", "+inf", "-nan")

Row = tuple[int, list[str]]  # the line, and the cells


def is_sheet(path: Path) -> bool:
    return path.suffix.lower() in (".csv", ".tsv", ".txt", *WORKBOOKS)


def is_number(cell: str) -> bool:
    return bool(_ONE_NUMBER.fullmatch(cell))


def read_sheet(path: Path, limit: int = LARGEST_FILE) -> Sheet:
    if path.suffix.lower() in WORKBOOKS:
        return Sheet(workbook_rows(path), str(path))
    return parse_sheet(read_text(path, limit), str(path))


def parse_sheet(text: str, source: str) -> Sheet:
    delimiter = _delimiter(text)
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        return Sheet(((reader.line_num, row) for row in reader), source, delimiter)
    except csv.Error as error:
        raise PlacedError(f"{source}:{reader.line_num}: not a valid table: {error}") from None


class Sheet:
    """`rows` holds every row that is not empty, with its cells trimmed."""

    def __init__(self, rows: Iterable[Row], source: str, delimiter: str = "") -> None:
        self.source, self._delimiter = source, delimiter
        self.rows: list[Row] = []
        self.header: list[Heading] = []
        self.header_line = 1
        self._units: dict[int, Unit] = {}
        for line, row in rows:
            cells = [cell if type(cell) is NumberCell else cell.strip() for cell in row]
            while cells and not cells[-1]:
                cells.pop()
            if cells:
                self.rows.append((line, cells))
        self._commas = any(
            _DECIMAL_COMMA.fullmatch(cell) and not _GROUPED.fullmatch(cell)
            for _, cells in self.rows
            for cell in cells
            if "," in cell
        )

    def error(self, line: int, cause: object) -> PlacedError:
        return PlacedError(f"{self.source}:{line}: {cause}")

    def columns(self, names: Iterable[str]) -> list[int]:
        header = [each.name for each in self.header]
        return [header.index(name) for name in names]

    def convert(self, si_units: Mapping[int, str]) -> None:
        """Have these columns read in these SI units, from whatever their headings name."""
        try:
            self._units = {k: self.header[k].conversion(si) for k, si in si_units.items()}
        except InputError as error:
            raise self.error(self.header_line, error) from None
        lengths = [k for k, si in si_units.items() if si == LENGTH]
        other = next((self.header[k] for k in lengths if self._units[k] != Unit(LENGTH)), None)
        if other and (bare := [self.header[k].name for k in lengths if not self.header[k].unit]):
            cause = f"{other.name} is in {other.unit}, but {bare[0]} names no unit"
            raise self.error(self.header_line, f"{cause}; add ({other.unit}) or (m) to its heading")

    def number(self, key: str, column: int, cell: str) -> float:
        """In SI units. Refuses one whose mark may group thousands."""
        if type(cell) is not NumberCell and (grouped := _GROUPED.fullmatch(cell)):
            decimal_commas = self._commas or (grouped[1] == "," and self._delimiter == ";")
            if (grouped[1] == ",") != decimal_commas:
                raise InputError(
                    f"{key} is ambiguous: is the mark in {cell} decimal, or for thousands?", key
                )
        value = to_number(key, cell.replace(",", ".") if _DECIMAL_COMMA.fullmatch(cell) else cell)
        return value * unit.times / unit.over if (unit := self._units.get(column)) else value

    def values(self, cells: list[str], columns: Sequence[int], finite: bool = True) -> list[float]:
        if len(cells) <= max(columns):
            raise InputError(f"expected {max(columns) + 1} values, found {len(cells)}")
        return [
            self.number(f"column {k + 1}", k, cells[k])
            if finite or cells[k].lower() not in _NOT_FINITE
            else float(cells[k])
            for k in columns
        ]

    def numbers(self, columns: Sequence[int], finite: bool = True) -> Array:
        """Those columns of every row."""
        self.drop_comments()
        table = []
        for line, cells in self.rows:
            try:
                table.append(self.values(cells, columns, finite))
            except InputError as error:
                raise self.error(line, error) from None
        return np.array(table).reshape(-1, len(columns))

    def drop_comments(self) -> None:
        self.rows = [row for row in self.rows if row[1][0].split()[:1] != ["#"]]


def _delimiter(text: str) -> str:
    """The mark that cuts most lines. Commas may be decimal, so any other comes first."""
    sample = text[:_SAMPLE_CHARACTERS].split("\n")[:_SAMPLE_LINES]
    lines = [re.sub(r'"[^"]*"', "", line).strip(" ") for line in sample]
    lines = [line for line in lines if line.strip() and not line.startswith("#")]
    counts = {mark: sum(_is_cut(line, mark) for line in lines) for mark in ";\t|,"}
    most = max(counts.values())
    return next((mark for mark, count in counts.items() if count > _ENOUGH_LINES * most), " ")


def _is_cut(line: str, mark: str) -> bool:
    """A single mark may be punctuation, unless it stands between two numbers."""
    cells = line.split(mark)
    return len(cells) > 2 or (len(cells) == 2 and all(_NUMBERS.fullmatch(c.strip()) for c in cells))
