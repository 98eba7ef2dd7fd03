"""Coefficients into and out of a task's rows, in NumPy or in CuPy: wherever the rows are."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..runtime.arrays import Array
from .interface import (
    DEVIATION,
    FIXED,
    HIGH,
    LOW,
    MEASURED,
    OFFSET,
    REACTION,
    REFERENCE,
    Given,
)


class Splines:
    """`xp` is the module of arrays that `rows` belong to."""

    def __init__(self, rows: Any, given: Given, xp: Any = np) -> None:
        self._rows, self._on_host, self._xp = rows, given, xp
        self._size = len(given.reference)
        self._given = Given._make(each if each is None else xp.asarray(each) for each in given)
        self._write(slice(None), rows)

    def revise(self, robots: Array) -> None:
        """Take up what has been changed for these in the arrays that were given."""
        xp, rows = self._xp, self._xp.asarray(robots)
        for own, on_host in zip(self._given, self._on_host, strict=True):
            if own is not None and on_host is not None and own is not on_host:
                own[..., rows, :] = xp.asarray(on_host[..., robots, :])
        revised = xp.zeros((len(robots), REFERENCE + 1, *self._rows.shape[2:]), np.float32)
        self._write(rows, revised)
        self._rows[rows, : REFERENCE + 1] = revised

    def restart(self, coefficients: Array) -> None:
        xp, rows = self._xp, self._rows
        rows[:, DEVIATION] = rows[:, REACTION:] = 0.0
        xp.subtract(
            xp.asarray(coefficients), self._given.reference, out=self._view(rows, DEVIATION)
        )
        rows[:, MEASURED] = rows[:, DEVIATION]

    def measured(self) -> Any:
        """The coefficients, which keep their bounds in double precision too."""
        xp, given, free = self._xp, self._given, slice(FIXED, -FIXED)
        found = xp.empty(given.reference.shape)
        xp.add(given.reference, self._view(self._rows, MEASURED), out=found)
        for keep, bounds in ((xp.maximum, given.low), (xp.minimum, given.high)):
            keep(found[free], bounds[free] if bounds.ndim > 2 else bounds, out=found[free])
        return found

    def _view(self, rows: Any, row: int) -> Any:
        """Of shape (size, robots, 3)."""
        return rows[:, row, :, : self._size].transpose(2, 0, 1)

    def _write(self, robots: Any, rows: Any) -> None:
        xp, given = self._xp, self._given
        reference = given.reference[:, robots]
        xp.add(reference, given.shifts[robots], out=self._view(rows, REFERENCE))
        if given.offset is not None:
            self._view(rows, OFFSET)[:] = given.offset[:, robots]
        for row, bounds, side in ((LOW, given.low, -np.inf), (HIGH, given.high, np.inf)):
            xp.subtract(bounds[..., robots, :], reference, out=(view := self._view(rows, row)))
            view[:FIXED] = view[-FIXED:] = side
