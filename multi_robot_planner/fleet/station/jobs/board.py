"""The jobs that are open, and who does which."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass
from itertools import islice

from ....model.jobs import Job
from ....model.mission import Waypoint
from ...states import Named


class JobState(Named):
    WAITING = "waiting"
    UNDER_WAY = "under way"
    DONE = "done"
    FAILED = "failed"
    CANCELLED = "cancelled"


@dataclass(eq=False)
class Ticket:
    """How far a job has got. Times are in s from the start of the shift, and NaN until then."""

    number: int
    job: Job
    name: str = ""  # that whoever sent it knows it by
    state: JobState = JobState.WAITING
    robot: int | None = None
    met: int = 0  # stops
    begun: float = math.nan
    ended: float = math.nan
    reason: str = ""  # why it failed

    @property
    def is_open(self) -> bool:
        return self.state in (JobState.WAITING, JobState.UNDER_WAY)

    @property
    def stop(self) -> Waypoint:
        return self.job.waypoints[self.met]


class Board:
    """`record` is called with each ticket that has changed, before anything is done about that."""

    def __init__(self, names: list[str], record: Callable[[Ticket], None]) -> None:
        self._indices, self._record = {name: i for i, name in enumerate(names)}, record
        self.open: dict[int, Ticket] = {}  # by number
        self.current: dict[int, Ticket] = {}  # by robot
        self._named: list[deque[Ticket]] = [deque() for _ in names]
        self._shared: list[Ticket] = []  # in the order of their release

    def add(self, tickets: Collection[Ticket]) -> None:
        for each in (each for each in tickets if each.is_open):
            self.open[each.number] = each
            if each.state is JobState.UNDER_WAY and each.robot is not None:
                self.current[each.robot] = each
            elif each.job.robot is None:
                self._shared.append(each)
            else:
                self._named[self._indices[each.job.robot]].append(each)
        self._shared.sort(key=lambda each: (each.job.release, each.number))

    def next_named(self, robot: int, now: float) -> Ticket | None:
        queue = self._named[robot]
        return queue[0] if queue and queue[0].job.release <= now else None

    def released(self, now: float) -> Iterator[Ticket]:
        """Those that any robot may do, the oldest first."""
        for each in self._shared:
            if each.job.release > now:
                return
            yield each

    def assign(
        self, now: float, free_in: Mapping[int, float], reach: Callable[[Ticket, int], float]
    ) -> None:
        """A job waits for a busy robot, if that one will still be at its first stop soonest.

        `free_in` has the s until each robot that can work is free, and `reach` how long one then
        takes to a job.
        """
        free_in = dict(free_in)
        for i in list(free_in):
            if i not in self.current and (ticket := self.next_named(i, now)):
                self._begin(ticket, i, now)
            if self.next_named(i, now) or (i in self.current and not free_in[i]):
                del free_in[i]
        for ticket in list(islice(self.released(now), 2 * len(free_in))):
            if free_in.keys() <= self.current.keys():
                return
            time, best = min((free_in[i] + reach(ticket, i), i) for i in free_in)
            if time < math.inf:
                del free_in[best]
                if best not in self.current:
                    self._begin(ticket, best, now)

    def _begin(self, ticket: Ticket, robot: int, now: float) -> None:
        self._unqueue(ticket)
        ticket.state, ticket.robot, ticket.begun = JobState.UNDER_WAY, robot, now
        self.current[robot] = ticket
        self._record(ticket)

    def _unqueue(self, ticket: Ticket) -> None:
        if ticket.state is JobState.UNDER_WAY and ticket.robot is not None:
            del self.current[ticket.robot]
        elif ticket.job.robot is None:
            self._shared.remove(ticket)
        else:
            self._named[self._indices[ticket.job.robot]].remove(ticket)

    def meet(self, ticket: Ticket, now: float) -> None:
        ticket.met += 1
        if ticket.met == len(ticket.job.stops):
            self.end(ticket, JobState.DONE, now)
        else:
            self._record(ticket)

    def end(self, ticket: Ticket, state: JobState, now: float, reason: str = "") -> None:
        self._unqueue(ticket)
        del self.open[ticket.number]
        ticket.state, ticket.ended, ticket.reason = state, now, reason
        self._record(ticket)

    def give_back(self, ticket: Ticket) -> None:
        """One of which no stop has been met."""
        self._unqueue(ticket)
        robot, ticket.state, ticket.robot, ticket.begun = (
            ticket.robot,
            JobState.WAITING,
            None,
            math.nan,
        )
        if ticket.job.robot is not None and robot is not None:
            self._named[robot].appendleft(ticket)
        else:
            self.add([ticket])
        self._record(ticket)
