"""Tables as spreadsheets save them: any delimiter, decimal commas, titles and empty rows."""

from __future__ import annotations

import csv
import io
import re
from collections.abc import Sequence

import numpy as np

from ..model.arrays import Array
from ..model.errors import InputError
from .document import PlacedError
from .text import to_number

HEADER_ROWS = 50  # in which a header is looked for, since titles and notes may come first
SUMMARIES = ("total", "totals", "sum", "average", "mean")  # what such a row is called

# The delimiter is judged from the start of the text, so that a large file costs no more.
_SAMPLE_CHARACTERS, _SAMPLE_LINES = 200_000, 200
_FEWEST_MARKS = 2  # in a line that counts as cut; a single one may be punctuation
_ENOUGH_LINES = 0.5  # of those that the commonest mark cuts, above which an earlier mark wins

_DECIMAL_COMMA = re.compile(r"[-+\u2212]?[0-9]*,[0-9]+([eE][-+]?[0-9]+)?")
_GROUPED = re.compile(r"[-+\u2212]?[1-9][0-9]{0,2}([.,])[0-9]{3}")
_UNIT = re.compile(r"[(\[]\s*(m|s|m/s|m/s2|m/s\^2|m/s²|rad|rad/s)\s*[)\]]$")
_NOT_FINITE = ("nan", "inf", "-inf", "+inf", "-nan")


def column_name(cell: str) -> str:
    """`Start X (m)` as `start_x`."""
    return re.sub(r"[\s_.-]+", "_", _UNIT.sub("", cell.lower()).strip(" #/"))


class Sheet:
    """`rows` holds the line and the trimmed cells of every row that is not empty."""

    def __init__(self, text: str, source: str) -> None:
        self.source = source
        self.rows: list[tuple[int, list[str]]] = []
        self._delimiter = _delimiter(text)
        reader = csv.reader(io.StringIO(text), delimiter=self._delimiter, skipinitialspace=True)
        try:
            for row in reader:
                cells = [cell.strip() for cell in row]
                while cells and not cells[-1]:
                    cells.pop()
                if cells:
                    self.rows.append((reader.line_num, cells))
        except csv.Error as error:
            raise self.error(reader.line_num, f"not a valid table: {error}") from None
        self._commas = any(
            _DECIMAL_COMMA.fullmatch(cell) and not _GROUPED.fullmatch(cell)
            for _, cells in self.rows
            for cell in cells
            if "," in cell
        )

    def error(self, line: int, cause: object) -> PlacedError:
        return PlacedError(f"{self.source}:{line}: {cause}")

    def decimal(self, key: str, cell: str) -> str:
        """A number's text with a decimal point. Refuses one whose mark may group thousands."""
        if grouped := _GROUPED.fullmatch(cell):
            decimal_commas = self._commas or (grouped[1] == "," and self._delimiter == ";")
            if (grouped[1] == ",") != decimal_commas:
                raise InputError(
                    f"{key} is ambiguous: is the mark in {cell} decimal, or for thousands?", key
                )
        return cell.replace(",", ".") if _DECIMAL_COMMA.fullmatch(cell) else cell

    def columns_named(self, names: Sequence[str]) -> list[int] | None:
        """Where a header has all these columns, if one does. It and any title are then dropped."""
        for k, (_, cells) in enumerate(self.rows[:HEADER_ROWS]):
            header = [column_name(cell) for cell in cells]
            if set(names) <= set(header):
                del self.rows[: k + 1]
                return [header.index(name) for name in names]
        return None

    def numbers(self, count: int, columns: Sequence[int] | None, finite: bool = True) -> Array:
        """The given columns, or the first `count`, of every row but comments."""
        table = []
        columns = columns or range(count)
        for line, cells in self.rows:
            if cells[0].split()[:1] == ["#"]:
                continue
            if len(cells) <= max(columns):
                raise self.error(line, f"expected {max(columns) + 1} values, found {len(cells)}")
            try:
                table.append([self._number(f"column {k + 1}", cells[k], finite) for k in columns])
            except InputError as error:
                raise self.error(line, error) from None
        return np.array(table).reshape(-1, count)

    def _number(self, key: str, cell: str, finite: bool) -> float:
        if not finite and cell.lower() in _NOT_FINITE:
            return float(cell)
        return to_number(key, self.decimal(key, cell))


def _delimiter(text: str) -> str:
    """The mark that cuts most lines. Commas may be decimal, so any other comes first."""
    sample = text[:_SAMPLE_CHARACTERS].split("\n")[:_SAMPLE_LINES]
    lines = [re.sub(r'"[^"]*"', "", line).strip(" ") for line in sample]
    lines = [line for line in lines if line.strip() and not line.startswith("#")]
    counts = {mark: sum(line.count(mark) >= _FEWEST_MARKS for line in lines) for mark in ";\t|,"}
    most = max(counts.values())
    return next((mark for mark, count in counts.items() if count > _ENOUGH_LINES * most), " ")
