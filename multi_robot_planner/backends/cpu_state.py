"""What the parts of an iteration on the CPU share."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..runtime.arrays import Array
from ..runtime.compiled import inlined
from .interface import FREE_END, ORDER, RESIDUALS, SAMPLES, SIDES, SLOTS, Task
from .simd import WIDTH, Vec8, load, save

# A record is of one robot's contacts in one window. It begins with the push on the coefficients.
IDS, MULTIPLIERS, FACTS, RECORD_ROWS = range(3, 7)
OWNER, DEEPEST, REMEMBERED = range(3)  # of those facts
ID, BOX_ROWS = 6, 7  # of the sorted boxes, after the two corners
PAIRS_AT_ONCE = 512
_DEEPEST_WALK = 128  # nodes that wait in a walk through the tree: seven for each of its levels
_ROBOTS_PER_BLOCK, _MOST_BLOCKS = 64, 24


class State(NamedTuple):
    coefficients: Array  # (robots + 1, 3, width): reference plus deviation, and zeros
    records: Array  # (windows, robots + 1, RECORD_ROWS, 8); the first stays zero
    numbers: Array  # (windows, robots + 1): of each robot's record, and last, how many are in use
    totals: Array  # (blocks, 3, width): the force on each block of robots
    residuals: Array


class Scratch(NamedTuple):
    """One thread's."""

    tracks: Array  # (robots, 3, SAMPLES), in the window at hand
    memory: Array  # (robots, 3 * SLOTS): the last iteration's ids and multipliers, and zeros
    boxes: Array  # (2, BOX_ROWS, robots and more): by robot, and by cell
    counters: Array  # where each cell begins, or the nodes that wait
    pairs: Array  # (2, many)
    rows: Array  # (5, 3, width); the first and the last stay zero
    columns: Array  # (width, 8): x, y and z side by side
    deepest: Array  # a contact with an obstacle on each side of a robot


def make_state(task: Task) -> State:
    (robots, _, _, width), windows = task.splines.shape, len(task.windows.weights)
    return State(
        np.zeros((robots + 1, 3, width), np.float32),
        np.zeros((windows, robots + 1, RECORD_ROWS, WIDTH), np.float32),
        np.zeros((windows, robots + 1), np.uint32),
        np.empty((min(robots // _ROBOTS_PER_BLOCK + 1, _MOST_BLOCKS), 3, width), np.float32),
        np.zeros((RESIDUALS, robots), np.float32),
    )


def make_scratch(task: Task) -> Scratch:
    robots, _, _, width = task.splines.shape
    return Scratch(
        np.empty((robots, 3, SAMPLES), np.float32),
        np.zeros((robots, 3 * SLOTS), np.float32),
        np.zeros((2, BOX_ROWS, robots + WIDTH), np.float32),
        np.empty(max(task.cells.rows * task.cells.columns + 2, _DEEPEST_WALK), np.int32),
        np.empty((2, PAIRS_AT_ONCE + robots + WIDTH), np.float32),
        np.zeros((5, 3, width), np.float32),
        np.zeros((width, WIDTH), np.float32),
        np.empty((SIDES, 6)),
    )


@inlined
def live_width(bodies: Array, robot: int, width: int) -> int:
    """The coefficients that can move, or that a limit can tell from those that stand."""
    return min(int(bodies[robot, FREE_END]) + ORDER, width)


@inlined
def load_vec(rows: Array, row: int, column: int) -> Vec8:
    return load(rows, (row, 0, column)), load(rows, (row, 1, column)), load(rows, (row, 2, column))


@inlined
def save_vec(rows: Array, row: int, column: int, value: Vec8) -> None:
    save(rows, (row, 0, column), value[0])
    save(rows, (row, 1, column), value[1])
    save(rows, (row, 2, column), value[2])
