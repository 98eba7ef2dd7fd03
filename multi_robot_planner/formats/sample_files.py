"""Tables of times and places, one for each robot: our `csv` export, and Skybrush's."""

from __future__ import annotations

import io
import math
import re
import warnings
from collections.abc import Mapping
from contextlib import suppress

import numpy as np

from ..certify.sample_rates import Samples, rounding
from ..model.limits import YAW
from ..model.trajectory import SHORTEST_PIECE, check_pieces
from ..runtime.arrays import Array
from ..runtime.errors import InputError
from .sheet import Sheet, parse_sheet
from .table import COLOURS, Layout, find_header, no_header, read_header, use_header
from .units import ANGLE, LENGTH, TIME, Heading

COLUMNS = ("t", "x", "y", "z", "yaw", "vx", "vy", "vz", "yaw_rate", "ax", "ay", "az")
_UNITS = (TIME, *[LENGTH] * 3, ANGLE, *["m/s"] * 3, "rad/s", *["m/s^2"] * 3)
SAMPLES = Layout(
    {**dict(zip(COLUMNS, _UNITS, strict=True)), **dict.fromkeys(COLOURS, "")},
    {"time|time_?stamp": "t", "heading|theta|psi": "yaw"},
)
_SKYBRUSH = [Heading("t", "ms"), *map(Heading, ("x", "y", "z", *COLOURS))]
_PLAIN_ROW = re.compile(r"(?:-?[0-9][0-9.e+-]*,)+-?[0-9][0-9.e+-]*")
_LIKELY_MILLISECONDS = 10  # between whole times; as seconds it would be no sampling at all


def read_samples(text: str, source: str, is_skybrush: bool) -> Samples:
    """Skybrush's may lack the header."""
    sheet, table = _quickly(text) or _carefully(parse_sheet(text, source), is_skybrush)
    sheet.source, names = source, [name for name, _ in sheet.header if name in COLUMNS]
    columns = dict(zip(names, table.T, strict=True))
    columns["t"] = in_seconds(sheet, columns["t"], is_skybrush)
    units = [sheet.number("", k, "1") for k in sheet.columns("xyz")]
    try:
        return samples_of(columns, np.array(units))
    except InputError as error:
        raise InputError(f"{source}: {error}") from None


def in_seconds(sheet: Sheet, times: Array, is_skybrush: bool = False) -> Array:
    """Whole times with no unit are Skybrush's milliseconds beside colours, and may be elsewhere."""
    if dict(sheet.header)["t"] or (times % 1).any():
        return times
    if is_skybrush or "red" in dict(sheet.header):
        return times / 1000
    if len(times) > 2 and np.diff(times).min() >= _LIKELY_MILLISECONDS:
        cause = "the times may be seconds or milliseconds; add (s) or (ms) to their heading"
        raise sheet.error(sheet.header_line, cause)
    return times


def samples_of(columns: Mapping[str, Array], units: Array | float = 1.0) -> Samples:
    """From columns in SI units. `units` are those in which x, y and z were written, in m."""
    absent = np.full(len(columns["t"]), np.nan)
    table = np.column_stack(
        [columns.get(name, absent) for name in COLUMNS] + [np.zeros(len(absent))]
    )
    error = rounding(table[:, 1:4] / units) * float(np.max(units))
    if table[0, 0] > 0:  # it stands until then
        table = np.vstack([[0.0, *table[0, 1:5], *0 * table[0, 5:]], table])
    if len(table) == 1:
        table = np.vstack([table, [1.0, *table[0, 1:]]])
    poses = table[:, 1:5]
    if np.abs(poses[:, YAW]).max() <= math.tau:
        poses[:, YAW] = np.unwrap(poses[:, YAW])
    # As pieces of one point each; the first lasts no time, so it is given a second.
    check_pieces(np.diff(table[:, 0], prepend=-1.0), np.where(np.isnan(poses), 0.0, poses)[:, None])
    return Samples(table[:, 0], poses, table[:, 5:].reshape(-1, 2, 4), error)


def is_samples(text: str) -> bool:
    """Whether a table is meant as samples, by its first line."""
    with suppress(InputError):
        return find_header(parse_sheet(text.partition("\n")[0], ""), SAMPLES, "txyz") is not None
    return False


def _wanted(sheet: Sheet) -> list[int]:
    return [k for k, (name, _) in enumerate(sheet.header) if name in COLUMNS]


def _quickly(text: str) -> tuple[Sheet, Array] | None:
    """For a file as a program writes it. Anything odd is left to the careful reader."""
    head, _, body = text.partition("\n")
    first = body.partition("\n")[0]
    if not _PLAIN_ROW.fullmatch(first) or first.count(",") != head.count(","):
        return None
    with suppress(ValueError, IndexError), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        if read_header(
            sheet := Sheet([(1, head.split(",")), (2, first.split(","))], ""), SAMPLES, "txyz"
        ):
            table = np.loadtxt(io.StringIO(body), delimiter=",", ndmin=2, comments=None)
            table = table[:, _wanted(sheet)] * [sheet.number("", k, "1") for k in _wanted(sheet)]
            if np.isfinite(table).all() and _first_out_of_order(sheet, table) is None:
                return sheet, table
    return None


def _carefully(sheet: Sheet, is_skybrush: bool) -> tuple[Sheet, Array]:
    if not read_header(sheet, SAMPLES, "txyz"):
        if not is_skybrush:
            raise no_header(sheet, "t, x, y and z, or Crazyswarm2's")
        use_header(sheet, SAMPLES, _SKYBRUSH)
    if not sheet.rows:
        raise sheet.error(1, "the file has no samples")
    table = sheet.numbers(_wanted(sheet))
    if (k := _first_out_of_order(sheet, table)) is not None:
        raise sheet.error(sheet.rows[k][0], "the times must increase, from 0 or later")
    return sheet, table


def _first_out_of_order(sheet: Sheet, table: Array) -> int | None:
    return out_of_order(table[:, _wanted(sheet).index(*sheet.columns("t"))])


def out_of_order(times: Array) -> int | None:
    is_wrong = np.append(times[0] < 0, np.diff(times) < SHORTEST_PIECE)
    return int(is_wrong.argmax()) if is_wrong.any() else None
