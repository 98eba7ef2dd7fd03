"""Tables of times and places, one for each robot: our `csv` export, and Skybrush's."""

from __future__ import annotations

import io
import re
import warnings
from contextlib import suppress

import numpy as np

from ..model.arrays import Array
from ..model.errors import InputError
from ..model.trajectory import SHORTEST_PIECE, Trajectory
from .sheet import HEADER_ROWS, Sheet, column_name

_SECONDS = {"t": 1.0, "time": 1.0, "time_msec": 1e-3, "time_ms": 1e-3, "t_ms": 1e-3}
_SKYBRUSH_COLUMNS = 7
_PLAIN_ROW = re.compile(r"(?:-?[0-9][0-9.e+-]*,)+-?[0-9][0-9.e+-]*")


def read_samples(text: str, source: str, is_skybrush: bool) -> Trajectory:
    """Straight lines between them. Skybrush's may lack the header."""
    table = _quickly(text)
    if table is None:
        table = _carefully(Sheet(text, source), is_skybrush)
    if table[0, 0] > 0:  # it stands until then
        table = np.vstack([[0.0, *table[0, 1:]], table])
    if len(table) == 1:
        table = np.vstack([table, [1.0, *table[0, 1:]]])
    poses = np.pad(table[:, 1:], ((0, 0), (0, 1)))
    try:
        return Trajectory(np.diff(table[:, 0]), np.stack([poses[:-1], poses[1:]], axis=1))
    except InputError as error:
        raise InputError(f"{source}: {error}") from None


def _header(cells: list[str]) -> tuple[list[int], float] | None:
    """The columns of t, x, y and z, and the seconds in a unit of t."""
    names = [re.sub(r"[][()]", "", column_name(cell)).removesuffix("_m") for cell in cells]
    time = next((name for name in names if name in _SECONDS), None)
    if time is None or not set("xyz") <= set(names):
        return None
    is_skybrush = time == "time" and "red" in names and "s" not in cells[names.index(time)].lower()
    return [names.index(name) for name in (time, *"xyz")], _SECONDS[
        "time_msec" if is_skybrush else time
    ]


def _quickly(text: str) -> Array | None:
    """For a file as a program writes it. Anything odd is left to the careful reader."""
    head, _, body = text.partition("\n")
    header, first = _header(head.split(",")), body.partition("\n")[0]
    if header is None or not _PLAIN_ROW.fullmatch(first) or first.count(",") != head.count(","):
        return None
    with suppress(ValueError, IndexError), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        table = np.loadtxt(io.StringIO(body), delimiter=",", ndmin=2, comments=None)[:, header[0]]
        table[:, 0] *= header[1]
        if np.isfinite(table).all() and _first_out_of_order(table[:, 0]) is None:
            return np.asarray(table)
    return None


def _carefully(sheet: Sheet, is_skybrush: bool) -> Array:
    headers = ((k, _header(cells)) for k, (_, cells) in enumerate(sheet.rows[:HEADER_ROWS]))
    at, header = next(((k, found) for k, found in headers if found), (-1, None))
    if header is None and not is_skybrush:
        raise sheet.error(1, "expected a header with t, x, y and z, or Crazyswarm2's")
    columns, unit = header or ([0, 1, 2, 3], _SECONDS["time_msec"])
    width = len(sheet.rows[at][1]) if header else np.inf
    sheet.rows = [row for row in sheet.rows[at + 1 :] if row[1][0].split()[:1] != ["#"]]
    if not sheet.rows:
        raise sheet.error(1, "the file has no samples")
    for line, cells in sheet.rows:
        if len(cells) > max(width, _SKYBRUSH_COLUMNS * is_skybrush):
            raise sheet.error(line, f"{len(cells)} values under {width} headings")
    table = sheet.numbers(len(columns), columns) * [unit, 1.0, 1.0, 1.0]
    if (k := _first_out_of_order(table[:, 0])) is not None:
        raise sheet.error(sheet.rows[k][0], "the times must increase, from 0 or later")
    return np.asarray(table)


def _first_out_of_order(times: Array) -> int | None:
    is_wrong = np.append(times[0] < 0, np.diff(times) < SHORTEST_PIECE)
    return int(is_wrong.argmax()) if is_wrong.any() else None
