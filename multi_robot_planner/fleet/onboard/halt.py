"""A robot's halt, which only an operator's request clears."""

from __future__ import annotations

from ..protocol import SAME_TIME, Beacon, KnownHalts


class HaltLatch:
    def __init__(self) -> None:
        self.is_set = False
        self.since = 0.0  # on the robot's clock; 0 until the next step
        self.stamp = 0.0  # of the last one that was published to it
        self._known = KnownHalts()

    def counts(self, stamp: float) -> bool:
        """False for a late copy of one that it has had, or that the planner has dealt with."""
        if is_new := self._known.is_new(stamp):
            self.stamp = stamp
        return is_new

    def set(self, is_set: bool) -> None:
        self.is_set, self.since = is_set, 0.0

    def hear(self, beacon: Beacon, before: Beacon) -> None:
        for stamp in beacon.halt_stamps if beacon.halt_stamps != before.halt_stamps else ():
            self._known.is_new(stamp)
        if not beacon.halted and abs(beacon.cleared_halt - self.since) < SAME_TIME < self.since:
            self.set(False)

    def tick(self, now: float, jump: float) -> None:
        self.since = self.since + jump if self.since else now * self.is_set
