"""A robot's link to the planner: the clock, the delay, and how far it may go unheard.

Each status says how far the robot may go, and it goes that far only once the planner has echoed
that status. So the planner knows where a robot can be that has fallen silent. An idle robot sends
few statuses, for as long as none is lost.
"""

from __future__ import annotations

import math
from collections import deque

from ..protocol import GIVE_UP, IDLE_PERIOD, SAME_TIME, Beacon

_ORPHANED_AFTER = 0.25  # timeouts without a beacon
_VOUCHING = 4  # periods from then until a witness's word takes effect
_CLOCK_DRIFT = 2e-3  # s per s, by which a clock may be slewed
_DELAY_MEMORY = 3.0  # s over which a long round trip is forgotten
_CLEAN_AFTER = 3.0  # s without a lost message
_MOST_UNANSWERED = 4000  # statuses


class Link:
    """Distances along routes are in seconds of phase, added up over all routes."""

    def __init__(self, timeout: float, period: float) -> None:
        self._timeout, self._period = timeout, period
        self.clock_offset = 0.0  # the planner's clock less this one
        self.round_trip = 0.0  # s, about the longest of late
        self.authority = -math.inf
        self.orphaned_at = 0.0
        self._reach = -math.inf
        self._asked: deque[tuple[float, float]] = deque(maxlen=_MOST_UNANSWERED)
        self._least, self._most = -math.inf, math.inf  # that the offset can be
        self._heard = self._echo = self._vouched = self._spoke = self._missed = -math.inf
        self._idle_period, self._is_idle = IDLE_PERIOD * timeout, False
        self.has_lapsed = False  # whether the planner may have given its route up
        self.speaks = True  # whether this period's status is to be sent to the planner

    def hear(self, beacon: Beacon, now: float) -> None:
        self._heard, self._is_idle = now, beacon.is_idle
        if not self._asked or not self._asked[0][0] - SAME_TIME <= beacon.echo <= now + SAME_TIME:
            return  # an echo that it has had, or one from before a restart or a clock jump
        if now - self._echo < GIVE_UP * self._timeout:
            self.round_trip = max(self.round_trip, now - self._asked[0][0])
        while self._asked and self._asked[0][0] <= beacon.echo + SAME_TIME:
            self.authority = self._asked.popleft()[1]
        self._echo = beacon.echo
        self.round_trip = max(self.round_trip, min(now - beacon.echo, GIVE_UP * self._timeout))
        self._measure_clock(beacon.time - now, beacon.heard_at - beacon.echo)

    def _measure_clock(self, least: float, most: float) -> None:
        """No message arrives before it is sent. While that allows it, the clocks are believed."""
        drift = _CLOCK_DRIFT * self._period
        low, high = max(self._least - drift, least), min(self._most + drift, most)
        if low > high + SAME_TIME:  # a clock has been set
            low, high = least, most
        self._least, self._most = low, high
        self.clock_offset = 0.0 if low - SAME_TIME <= 0.0 <= high + SAME_TIME else (low + high) / 2

    def jumped(self) -> None:
        self._asked.clear()
        self._least, self._most = -math.inf, math.inf
        self._heard = self._echo = self._vouched = self._spoke = self._missed = -math.inf

    def lookahead(self) -> float:
        """How far beyond its stop a robot must be allowed to go, so as not to slow down."""
        return self.round_trip + self._patience + _VOUCHING * self._period

    def ask(self, now: float, reach: float, has_news: bool) -> float:
        """Returns the reach for this period's status, which is no less than any before."""
        self.round_trip *= 1 - self._period / _DELAY_MEMORY
        self._reach = max(self._reach, reach)
        self.has_lapsed |= now - max(self._echo, self._vouched) > GIVE_UP * self._timeout
        due = now - self._idle_period + self._period / 2
        if self._asked and self._asked[0][0] < due:
            self._missed = now
        is_clean = now - self._missed > _CLEAN_AFTER
        self.speaks = has_news or not (self._is_idle and is_clean) or self._spoke < due
        if self.speaks:
            self._spoke = now
            self._asked.append((now, self._reach))
        if self.is_orphan(now):
            self.orphaned_at = now
        return self._reach

    def is_orphan(self, now: float) -> bool:
        return now - self._heard > self._patience + self._idle_period * self._is_idle

    def vouch(self, now: float, echo_age: float) -> None:
        """A witness does not hear the planner either, so nobody will plan across this route.

        Once that has lapsed, the witness must have lost the planner before it could.
        """
        if not self.has_lapsed or echo_age > self.echo_age(now) - (GIVE_UP - 1) * self._timeout:
            self._vouched, self.authority, self.has_lapsed = now, self._reach, False

    def echo_age(self, now: float) -> float:
        return now - self._echo

    @property
    def _patience(self) -> float:
        return _ORPHANED_AFTER * self._timeout
