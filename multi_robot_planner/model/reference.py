"""The motion that a robot is to stay near."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..runtime.arrays import Array
from ..runtime.errors import InputError
from .mission import LONGEST_TIME
from .trajectory import SHORTEST_PIECE, Trajectory
from .validation import number, timed_table

MOST_ROWS = 1_000_000
_STEP = 0.05  # s


class Reference:
    """Places at rising times, joined by straight lines. It is still before and after them.

    It may collide, cross obstacles and break limits. Call it for its place at any time.

    Args:
        rows: Of t in s, from 0, then x, y and perhaps z in m. At most a million.
    """

    def __init__(self, rows: ArrayLike) -> None:
        self.rows: Array = _checked(rows)
        self.rows.flags.writeable = False

    @classmethod
    def of(
        cls, function: Callable[[float], ArrayLike], duration: float, step: float = _STEP
    ) -> Reference:
        """Sample a function of time.

        Args:
            function: From a time in s to x, y and perhaps z in m. A yaw after those is left out.
            duration: The last time, in s.
            step: The longest time between two samples, in s.
        """
        duration = number("duration", duration, SHORTEST_PIECE, LONGEST_TIME)
        steps = math.ceil(duration / number("step", step, duration / (MOST_ROWS - 1)))
        times = np.linspace(0.0, duration, steps + 1).tolist()
        return cls([(time, *np.ravel(function(time)).tolist()[:3]) for time in times])

    @property
    def duration(self) -> float:
        """The time of the last row, in s."""
        return float(self.rows[-1, 0])

    def __call__(self, times: ArrayLike) -> Array:
        """The place [x, y, z] in m.

        Args:
            times: A time in s, or an array of them, which gives a row for each.
        """
        when, *axes = self.rows.T
        places = np.zeros((*np.shape(times), 3))
        for axis, values in enumerate(axes):
            places[..., axis] = np.interp(np.asarray(times), when, values)
        return places

    def after(self, time: float) -> Reference:
        """What is left of it, on a clock that starts later.

        Args:
            time: How much later, in s.
        """
        rest = (
            self.rows[self.rows[:, 0] > time + SHORTEST_PIECE]
            - np.eye(self.rows.shape[1])[0] * time
        )
        return Reference(np.vstack([[0.0, *self(time)][: rest.shape[1]], rest]))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Reference) and np.array_equal(self.rows, other.rows)

    def __hash__(self) -> int:
        return hash((self.rows + 0.0).tobytes())

    def __repr__(self) -> str:
        return f"<Reference: {len(self.rows)} rows, until {self.duration:g} s>"


def to_reference(follow: Any) -> Reference:
    if isinstance(follow, Reference):
        return follow
    if isinstance(follow, Trajectory):
        return Reference.of(follow, follow.duration)
    if callable(follow):
        cause = "a function has no last time; write follow=Reference.of(function, duration)"
        raise InputError(cause, "follow")
    return Reference(follow)


def _checked(rows: Any) -> Array:
    if isinstance(rows, list | tuple | np.ndarray) and np.iterable(rows) and len(rows) > MOST_ROWS:
        raise InputError(f"follow may have at most {MOST_ROWS:,} rows", "follow")
    table = timed_table("follow", rows)
    if not 0 <= table[0, 0] <= table[-1, 0] <= LONGEST_TIME:
        first, last = table[[0, -1], 0]
        cause = f"the times of follow count from the plan's start, up to {LONGEST_TIME:g} s"
        raise InputError(f"{cause}, but they run from {first:g} to {last:g} s", "follow")
    return table
