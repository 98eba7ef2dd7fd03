"""Crazyswarm2's trajectory files: a row per piece, of a duration and 4 x 8 power coefficients."""

from __future__ import annotations

from math import comb

import numpy as np

from ..geometry.bezier import elevate
from ..model.trajectory import Trajectory
from ..runtime.arrays import Array
from ..runtime.errors import InputError
from .sheet import parse_sheet
from .table import Layout, read_header
from .units import TIME

COLUMNS = ["duration", *(f"{axis}^{k}" for axis in ("x", "y", "z", "yaw") for k in range(8))]

_LAYOUT = Layout(dict.fromkeys(COLUMNS, "") | {"duration": TIME}, {})
_HEAD = 20_000  # characters in which the header is looked for
_TO_BEZIER = np.array([[comb(i, k) / comb(7, k) for k in range(8)] for i in range(8)])
_TO_POWERS = np.array(
    [[(-1) ** (k + i) * comb(7, k) * comb(k, i) for i in range(8)] for k in range(8)]
)


def to_rows(trajectory: Trajectory) -> Array:
    """The rows of the file, rounded to single precision as the robot will store them."""
    points, durations = trajectory.control_points, trajectory.durations
    powers = _TO_POWERS @ elevate(points - points[:, :1], 7)
    powers[:, points.shape[1] :], powers[:, 0] = 0.0, points[:, 0]
    stored, carried = np.empty(len(durations)), 0.0
    for k in np.argsort(-durations):  # so that the sum is as exact as the shortest piece
        stored[k] = np.float32(durations[k] + carried)
        carried += durations[k] - stored[k]
    powers /= (stored[:, None] ** np.arange(8))[..., None]
    return as_stored(np.column_stack([stored, powers.swapaxes(1, 2).reshape(-1, 32)]))


def as_stored(rows: Array) -> Array:
    with np.errstate(over="ignore"):
        return rows.astype(np.float32).astype(float)


def from_rows(rows: Array) -> Trajectory:
    with np.errstate(over="ignore", invalid="ignore"):
        powers = (
            rows[:, 1:].reshape(-1, 4, 8).swapaxes(1, 2) * (rows[:, :1] ** np.arange(8))[..., None]
        )
        return Trajectory(rows[:, 0], _TO_BEZIER @ powers)


def is_trajectory(text: str) -> bool:
    """Whether a table is meant as one, by its header."""
    return "x^0" in text[:_HEAD].lower()


def parse_rows(text: str, source: str) -> Array:
    if not read_header(sheet := parse_sheet(text, source), _LAYOUT, COLUMNS):
        raise sheet.error(1, "expected Crazyswarm2's header: duration, x^0 ... x^7, y^0 ... yaw^7")
    rows = sheet.numbers(sheet.columns(COLUMNS))
    try:
        from_rows(rows), from_rows(as_stored(rows))
    except InputError as error:
        raise InputError(f"{source}: {error}") from None
    return rows
