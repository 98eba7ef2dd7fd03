"""Crazyswarm2's trajectory files: a row per piece, of a duration and 4 x 8 power coefficients."""

from __future__ import annotations

from math import comb
from pathlib import Path

import numpy as np

from ..model.arrays import Array
from ..model.bezier import elevate
from ..model.errors import InputError, listed
from ..model.names import file_name
from ..model.plan import Plan
from ..model.trajectory import Trajectory
from .sheet import Sheet
from .text import read_text

FEWEST_PIECES, MOST_PIECES = 2, 31  # one row fails to load, and 31 fill the robot's memory
COLUMNS = ["duration", *(f"{axis}^{k}" for axis in ("x", "y", "z", "yaw") for k in range(8))]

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
    with np.errstate(over="ignore"):
        return (
            np.column_stack([stored, powers.swapaxes(1, 2).reshape(-1, 32)])
            .astype(np.float32)
            .astype(float)
        )


def from_rows(rows: Array) -> Trajectory:
    with np.errstate(over="ignore", invalid="ignore"):
        powers = (
            rows[:, 1:].reshape(-1, 4, 8).swapaxes(1, 2) * (rows[:, :1] ** np.arange(8))[..., None]
        )
        return Trajectory(rows[:, 0], _TO_BEZIER @ powers)


def read_trajectory(path: Path) -> Trajectory:
    sheet = Sheet(read_text(path), str(path))
    if (columns := sheet.columns_named(COLUMNS)) is None:
        raise sheet.error(1, "expected Crazyswarm2's header: duration, x^0 ... x^7, y^0 ... yaw^7")
    rows = sheet.numbers(len(COLUMNS), columns)
    try:
        return from_rows(rows)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def read_folder(path: Path, names: list[str]) -> Plan:
    """A plan from a `<name>.csv` per robot. For one robot, a lone file may have any name."""
    try:
        files = (
            [each for each in path.iterdir() if each.suffix.lower() == ".csv"]
            if path.is_dir()
            else [path]
        )
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    if len(files) == len(names) == 1:
        return Plan.of({names[0]: read_trajectory(files[0])}, "crazyswarm2")
    by_stem, stems = {each.stem: each for each in files}, {name: file_name(name) for name in names}
    if missing := [f"{stem}.csv" for stem in stems.values() if stem not in by_stem]:
        raise InputError(f"{path} lacks {listed(missing)}")
    if extra := sorted(set(by_stem) - set(stems.values())):
        raise InputError(
            f"{path} has trajectories for robots that the scenario lacks: {listed(extra)}"
        )
    return Plan.of(
        {name: read_trajectory(by_stem[stem]) for name, stem in stems.items()}, "crazyswarm2"
    )
