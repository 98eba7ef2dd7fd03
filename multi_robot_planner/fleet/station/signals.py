"""The planner's standing word to each robot. It is repeated in every beacon, so none is lost."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterable, Iterator, Sequence

from ..protocol import IDLE_PERIOD, Beacon, KnownHalts, Status, TaskRecord
from .tracking.monitor import Monitor

_HALTS_NAMED = 8  # the last so many, whose late copies the robots are to ignore
_REPEATED_FOR = 2.0  # timeouts for which a new word is sent in every period
_OVERDUE = 1.5  # idle periods without a status


class Signals:
    def __init__(self, robots: int, monitor: Monitor) -> None:
        self._monitor = monitor
        self.halted: set[int] = set()
        self._recalled, self._retry, self._land = ([0] * robots for _ in range(3))
        self._known_halt, self._released_at = [0.0] * robots, [-math.inf] * robots
        self._halted_at, self._yet_to_latch = -math.inf, set[int]()
        self.known_halts = KnownHalts()
        self._said: list[tuple[object, float]] = [((), 0.0)] * robots  # and since when

    def halt(self) -> None:
        everyone = range(len(self._land))
        self.halted, self._halted_at = set(everyone), self._monitor.now
        self._yet_to_latch = set(everyone)
        self.recall(everyone)
        self._land = [0] * len(everyone)

    def is_new_halt(self, status: Status) -> bool:
        """Whether a robot has been halted since it was released, and not by the halt known here."""
        i, known, now = status.robot, self._known_halt[status.robot], self._monitor.now
        self._known_halt[i] = status.halted_at
        if status.halted_at in (0.0, known):
            return False
        when = now - (status.time - status.halted_at)
        is_in_time = when <= self._halted_at + self._monitor.timeout + status.round_trip
        is_expected = is_in_time and i in self._yet_to_latch
        self._yet_to_latch.discard(i)
        return not is_expected and when > self._released_at[i]

    def release(self, robots: Collection[int], asked_at: float) -> None:
        """Only for an operator's request, and from the halts before it."""
        self.halted.difference_update(robots)
        for i in robots:
            self._released_at[i] = asked_at

    def recall(self, robots: Iterable[int]) -> None:
        """Have them stop, and give up every route that has been sent so far."""
        new_id = self._monitor.next_id()
        for i in robots:
            self._recalled[i] = new_id

    def is_recalled(self, robot: int, plan_id: int) -> bool:
        return plan_id <= self._recalled[robot]

    def retry(self, robot: int) -> None:
        self._retry[robot], self._land[robot] = self._monitor.next_id(), 0

    def land_alone(self, robot: int) -> None:
        self._land[robot] = self._land[robot] or self._monitor.next_id()

    def jumped(self) -> None:
        self._halted_at, self._yet_to_latch = self._monitor.now, set(self.halted)
        self._released_at = [-math.inf] * len(self._land)

    def beacons(
        self, records: Sequence[TaskRecord], left_alone: Collection[int], idle: Collection[int]
    ) -> Iterator[tuple[int, Beacon]]:
        """A robot that is `idle`, and has been told nothing new, only has its statuses answered."""
        monitor, stamps = self._monitor, tuple(self.known_halts.stamps)[-_HALTS_NAMED:]
        for i, recalled in enumerate(self._recalled):
            status, halted = monitor.statuses.get(i), i in self.halted
            echo, heard_at = (status.time, monitor.heard_at[i]) if status else (0.0, 0.0)
            cleared = 0.0 if halted else self._known_halt[i]
            words = recalled, halted, cleared, self._retry[i], self._land[i], i in left_alone
            if (said := (words, stamps, repr(records[i]))) != self._said[i][0]:  # NaN is a goal
                self._said[i] = said, monitor.now
            is_old = abs(monitor.now - self._said[i][1]) > _REPEATED_FOR * monitor.timeout
            is_idle = i in idle and is_old
            if not (is_idle and 0 < monitor.silence(i) < _OVERDUE * IDLE_PERIOD * monitor.timeout):
                yield i, Beacon(monitor.now, echo, heard_at, *words, stamps, records[i], is_idle)
