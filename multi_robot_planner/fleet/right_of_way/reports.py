"""How far each robot has been heard to be, and which conditions that meets."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...runtime.arrays import Array
from ...runtime.compiled import kernel
from ..protocol import Precedence, Status
from .precedence import CLEARED

# The columns that a table adds to those of a condition. Ids are whole numbers below 2^53.
ROUTE, OTHER, OTHER_ROUTE, SINCE, UNLESS_HELD = range(CLEARED + 1, CLEARED + 6)
_ON, _CLEARED, _DECLINED, _HELD = range(4)  # of a robot: a route, a phase, a route, a revision


def table_of(precedences: Sequence[Precedence]) -> Array:
    labels = [(p.route, p.other, p.other_route, p.since, p.unless_held) for p in precedences]
    counts = [len(each.conditions) for each in precedences]
    rows = np.concatenate([np.empty((0, CLEARED + 1)), *(each.conditions for each in precedences)])
    return np.hstack([rows, np.repeat(np.array(labels, float).reshape(-1, 5), counts, axis=0)])


class Reports:
    """What is known only grows, so a late or repeated status does no harm."""

    def __init__(self, robots: int) -> None:
        self._known = np.zeros((robots, 4))

    def hear(self, status: Status) -> None:
        ids = float(status.route_id), float(status.declined_id), float(status.held_revision)
        _take_in(self._known[status.robot], ids, status.cleared)

    def cleared(self, robot: int) -> float:
        return float(self._known[robot, _CLEARED])

    def held_revision(self, robot: int) -> float:
        return float(self._known[robot, _HELD])

    def unmet(self, table: Array) -> Array:
        return _unmet(table, self._known)


@kernel
def _take_in(known: Array, ids: tuple[float, float, float], cleared: float) -> None:
    route, declined, held = ids
    if route > known[_ON] or (route == known[_ON] and cleared > known[_CLEARED]):
        known[_ON], known[_CLEARED] = route, cleared
    known[_DECLINED], known[_HELD] = max(known[_DECLINED], declined), max(known[_HELD], held)


@kernel
def _unmet(table: Array, known: Array) -> Array:
    unmet = np.empty(len(table), np.bool_)
    for k in range(len(table)):
        row, other = table[k], known[int(table[k, OTHER])]
        route = row[OTHER_ROUTE]
        passed = other[_CLEARED] >= row[CLEARED] if other[_ON] == route else other[_ON] > route
        unmet[k] = not (passed or other[_DECLINED] == route or 0 < row[UNLESS_HELD] <= other[_HELD])
    return unmet
