"""The cells of an Excel workbook, read by openpyxl."""

from __future__ import annotations

import io
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path
from typing import Any

from ..runtime.errors import InputError, listed
from .text import LARGEST_FILE, MEGABYTE, read_bytes

_MOST_CELLS = 2_000_000
_READ = (".xlsx", ".xlsm")
WORKBOOKS = (*_READ, ".xls", ".xlsb", ".ods", ".numbers")
_LARGEST_UNPACKED = 64 * MEGABYTE
_OLE_FILE = b"\xd0\xcf\x11\xe0"  # what an old workbook begins with, or one with a password

_Rows = list[tuple[int, list[str]]]


class NumberCell(str):
    """The text of a cell that holds a number, so that its point is surely decimal."""


def workbook_rows(path: Path) -> _Rows:
    """The numbered rows of the one visible worksheet that holds a table."""
    data = read_bytes(path)
    if path.suffix.lower() not in _READ or data.startswith(_OLE_FILE):
        raise InputError(f"{path} cannot be read; save it as .xlsx with no password, or as CSV")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of styles and extensions, which do not matter here
            sheets = dict(_Workbook(data, path).sheets())
    except (InputError, MemoryError):
        raise
    except Exception as error:  # openpyxl passes on whatever its parsers raise
        raise InputError(f"{path} is not an .xlsx file that can be read: {error}") from None
    tables = [title for title, rows in sheets.items() if _is_table(rows)]
    if len(tables) > 1:
        raise InputError(
            f"{path} has tables on the sheets {listed(list(map(repr, tables)))}, and only one "
            "could be read. Save each as a file of its own, as for --obstacles or --goals"
        )
    return sheets[tables[0]] if tables else next(iter(sheets.values()), [])


def _is_table(rows: _Rows) -> bool:
    """As opposed to a page of notes."""
    return any(sum(cell[-1:].isdigit() for cell in cells) >= 2 for _, cells in rows)


class _Workbook:
    """Counts what the file expands to, so that the limits apply before anything large exists."""

    def __init__(self, data: bytes, path: Path) -> None:
        self._data, self._path = data, path
        self._cells = self._characters = 0
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            if sum(each.file_size for each in archive.infolist()) > _LARGEST_UNPACKED:
                raise InputError(f"{path} unpacks to more than {_LARGEST_UNPACKED // MEGABYTE} MB")
            # A program that cannot calculate stores 0 for each formula, and sets this.
            self._is_stale = any(
                b'fullCalcOnLoad="1"' in archive.read(name)
                for name in archive.namelist()
                if name.endswith("workbook.xml")
            )

    def sheets(self) -> Iterator[tuple[str, _Rows]]:
        with closing(self._open(True)) as results, closing(self._open(False)) as formulas:
            for shown, typed in zip(results.worksheets, formulas.worksheets, strict=True):
                if shown.sheet_state == "visible":
                    yield shown.title, list(self._rows(shown, typed))

    def _open(self, results: bool) -> Any:
        from openpyxl import load_workbook  # slow to import

        stream = io.BytesIO(self._data)
        return load_workbook(stream, read_only=True, data_only=results, keep_links=False)

    def _rows(self, shown: Any, typed: Any) -> Iterator[tuple[int, list[str]]]:
        for sheet in (shown, typed):
            sheet.reset_dimensions()  # a size that is stated too small would drop rows
        for line, (results, sources) in enumerate(zip(shown.rows, typed.rows, strict=True), 1):
            cells = [self._text(*pair) for pair in zip(results, sources, strict=True)]
            self._cells += max(len(cells), 1)
            self._characters += sum(map(len, cells))
            if self._cells > _MOST_CELLS or self._characters > LARGEST_FILE:
                most = f"{_MOST_CELLS:,} cells or {LARGEST_FILE // MEGABYTE} MB of text"
                raise InputError(f"{self._path}:{line}: the workbook has more than {most}")
            if any(cells):
                yield line, cells

    def _text(self, result: Any, source: Any) -> str:
        value = result.value
        is_missing = value is None and result.data_type != "str"
        if source.data_type == "f" and (is_missing or (self._is_stale and value == 0)):
            raise InputError(
                f"{self._path}:{source.row}: the formula in {source.coordinate} has no stored "
                "result; open the file in a spreadsheet program, recalculate, and save it"
            )
        if type(value) in (int, float):
            return NumberCell(repr(value).removesuffix(".0"))
        return "" if value is None else str(value)
