"""What a robot has heard of the others."""

from __future__ import annotations

import math

import numpy as np

from ...control.intent import NOBODY, TIME, YIELDS
from ...runtime.arrays import Array
from ..protocol import GIVE_UP, Status
from ..right_of_way.reports import Reports


class Neighbours:
    """Freshness goes by when a status arrived, so that it needs no common clock."""

    def __init__(self, robots: int, index: int, timeout: float) -> None:
        self._index, self._timeout = index, timeout
        self.reports = Reports(robots)
        self._latest: dict[int, Status] = {}
        self._arrived: dict[int, float] = {}
        self._new: set[int] = set()
        self._now = -math.inf

    def hear(self, status: Status) -> None:
        if status.robot != self._index and status.is_sound:
            self._latest[status.robot] = status
            self._new.add(status.robot)

    def tick(self, now: float) -> None:
        self._now = now
        for j in self._new:
            self._arrived[j] = now
            self.reports.hear(self._latest[j])
        self._new.clear()
        for j in [j for j, at in self._arrived.items() if abs(now - at) > GIVE_UP * self._timeout]:
            del self._latest[j], self._arrived[j]

    def fresh(self, robot: int) -> Status | None:
        silence = abs(self._now - self._arrived.get(robot, math.inf))
        return self._latest[robot] if silence <= self._timeout else None

    def places(self) -> dict[int, Array]:
        return {j: status.state[:3] for j, status in self._latest.items()}

    def is_orphan(self, robot: int) -> bool:
        """Whether it has just said that it does not hear the planner."""
        return self._arrived.get(robot) == self._now and self._latest[robot].is_orphan

    def intents(self, clock_offset: float) -> Array:
        """On this robot's clock. One that has fallen silent is taken to give no way."""
        if not self._latest:
            return NOBODY
        rows = np.array([each.intent for each in self._latest.values()])
        for row, (j, status) in zip(rows, self._latest.items(), strict=True):
            arrived, sent = self._arrived[j], status.fleet_time - clock_offset
            row[TIME] = sent if arrived - self._timeout <= sent <= arrived else arrived
            if self._now - arrived > self._timeout:
                row[YIELDS] = 0.0
        return rows
