"""A fleet at work: it hands out the jobs, sees that stops are met, and keeps the robots going."""

from __future__ import annotations

import logging
import math
from collections.abc import Iterable
from concurrent.futures import Executor
from dataclasses import replace
from itertools import chain

from ....model.jobs import MOST_JOBS, USUAL_WITHIN, Job
from ....model.mission import Waypoint
from ....runtime.errors import InfeasibleError, InputError, PlannerError
from ..request_queue import RequestQueue
from ..station import Station
from .board import Board, JobState, Ticket
from .carriers import Carriers, Errand
from .journal import Journal
from .stops import Abilities, is_at

_FAILED_AFTER = 10.0  # s for which a robot is at fault, before its job is taken from it
_ASSIGN_EVERY = 0.5  # s, unless a robot has just become free

_log = logging.getLogger(__name__)


class Shift:
    """Its `number` names its journal. The robots keep that number for a planner that restarts."""

    def __init__(
        self, station: Station, requests: RequestQueue, worker: Executor, number: int
    ) -> None:
        self._station, self._problem, self.number = station, station.problem, number
        folder = station.settings.journals
        self._journal = None if folder is None else Journal(folder, number)
        self.board = Board(self._problem.names, self._record)
        self._abilities, self._carriers = (
            Abilities(self._problem),
            Carriers(station, requests, worker),
        )
        facts = self._journal.facts() if self._journal else {}
        self.began: float = facts.get("began", math.inf)  # on the fleet's clock
        self.runs = bool(facts.get("runs")) and not station.signals.halted
        self._charging = set[int]()
        robots = self._problem.scenario.robots
        self._docks = [Waypoint(it.start, USUAL_WITHIN, yaw=it.start_yaw) for it in robots]
        self._there_since: dict[int, tuple[object, float]] = {}
        self._troubled_since: dict[int, float] = {}
        self._assigned_at = -math.inf
        self.tickets = [Ticket(k, job) for k, job in enumerate(self._problem.scenario.jobs)]
        self._next_number = len(self.tickets)
        self._restore()

    def _restore(self) -> None:
        added = []
        for ticket in self._journal.tickets() if self._journal else ():
            if ticket.number < len(self.tickets):
                self.tickets[ticket.number] = ticket
            else:
                self._next_number = max(self._next_number, ticket.number + 1)
                added += [ticket] * ticket.is_open
        self.board.add([*self.tickets, *added])

    @property
    def elapsed(self) -> float:
        return self._station.monitor.now - self.began

    def _record(self, ticket: Ticket) -> None:
        if self._journal is not None:
            self._journal.write(ticket)
        if ticket.state is JobState.FAILED:
            _log.warning("Job %d has failed: %s.", ticket.number, ticket.reason)
        if not ticket.is_open:
            self._assigned_at = -math.inf

    def set_running(self, runs: bool) -> None:
        self.runs, self.began = (
            runs,
            min(self.began, self._station.monitor.now if runs else math.inf),
        )
        if self._journal is not None:
            self._journal.note(runs=runs, began=self.began)

    def jumped(self, seconds: float) -> None:
        self.began += seconds
        self._there_since.clear()
        self._troubled_since.clear()
        self.set_running(self.runs)

    def submit(self, job: Job, name: str = "") -> Ticket:
        """Its release counts from now. It sets a fleet to work that nobody has halted.

        A job that has been given this `name` before is not added again.
        """
        if name and (known := self._find(name)):
            if replace(known.job, release=job.release) != job:
                raise InputError(f"another job has the id {name!r}")
            return known
        self._abilities.robots_for(job)
        if len(self.board.open) >= MOST_JOBS:
            raise InputError(f"{MOST_JOBS:,} jobs are open already")
        if why := self._station.interlocks.reason:
            raise InputError(f"nothing may set off: {why}")
        if self.began == math.inf and not (self._station.signals.halted or self.tickets):
            self.set_running(True)
        ticket = Ticket(
            self._next_number, replace(job, release=max(self.elapsed, 0.0) + job.release), name
        )
        self._next_number += 1
        self._record(ticket)
        self.board.add([ticket])
        return ticket

    def _find(self, name: str) -> Ticket | None:
        recorded = self._journal.tickets(name) if self._journal else ()
        return next(
            (it for it in chain(self.board.open.values(), recorded) if it.name == name), None
        )

    def cancel(self, tickets: Iterable[Ticket]) -> None:
        for each in [each for each in tickets if each.is_open]:
            self.board.end(each, JobState.CANCELLED, self.elapsed)

    def tick(self) -> None:
        if not self.runs:
            self._carriers.tick({})
            return
        able, board = self._able_robots(), self.board
        for i in able & board.current.keys():
            self._watch_stop(i, board.current[i])
        if abs(self._station.monitor.now - self._assigned_at) >= _ASSIGN_EVERY:
            self._assigned_at = self._station.monitor.now
            self._note_batteries()
            self._assign(able - self._charging)
        errands, is_over = (
            {i: self._errand(i) for i in sorted(able)},
            not (board.open or self._charging),
        )
        for i, why in self._carriers.tick(errands, is_over).items():
            if i in board.current:
                board.end(board.current[i], JobState.FAILED, self.elapsed, why)

    def _able_robots(self) -> set[int]:
        """A job goes to another robot only if nothing of it has been done."""
        station, board, now = self._station, self.board, self._station.monitor.now
        unable = station.monitor.troubles.keys() | station.tasks.out_of_service.keys()
        unable |= station.signals.halted | station.tasks.suspended
        self._troubled_since = {i: self._troubled_since.get(i, now) for i in unable}
        for i in unable & board.current.keys():
            self._there_since.pop(i, None)
            ticket, absence = board.current[i], station.tasks.absence(i)
            if not absence and now - self._troubled_since[i] < _FAILED_AFTER:
                continue
            if ticket.met:
                why = str(absence or station.monitor.trouble_in_words(i) or "it waits for resume")
                reason = f"after stops[{ticket.met - 1}], {station.monitor.described({i: why})}"
                board.end(ticket, JobState.FAILED, self.elapsed, reason)
            else:
                board.give_back(ticket)
        return set(range(len(self._problem))) - unable

    def _watch_stop(self, robot: int, ticket: Ticket) -> None:
        """By the robot's own measurements, and on its own clock."""
        status, key = self._station.monitor.statuses[robot], (ticket.number, ticket.met)
        if not is_at(self._problem, robot, ticket.stop, status.state):
            self._there_since.pop(robot, None)
            return
        known, since = self._there_since.get(robot, (None, 0.0))
        self._there_since[robot] = key, (since := since if known == key else status.time)
        if status.time - since >= ticket.stop.hold:
            self.board.meet(ticket, self.elapsed)

    def _note_batteries(self) -> None:
        settings = self._station.settings
        for i, status in self._station.monitor.statuses.items():
            if 0 < status.charge < settings.recharge_below:
                self._charging.add(i)
            elif status.charge >= settings.charged_above:
                self._charging.discard(i)

    def _assign(self, robots: set[int]) -> None:
        board, carriers, now = self.board, self._carriers, self.elapsed
        if robots <= board.current.keys():
            return
        able = {}

        def reach(ticket: Ticket, robot: int) -> float:
            if ticket.number not in able:
                able[ticket.number] = self._abilities.robots_for(ticket.job)
            own = board.current.get(robot)
            start = own.job.waypoints[-1] if own else None
            return (
                carriers.time_to(robot, start, ticket.stop)
                if able[ticket.number][robot]
                else math.inf
            )

        is_shared = next(board.released(now), None) is not None
        free_in = {i: self._time_left(i) if is_shared else 0.0 for i in sorted(robots)}
        board.assign(now, free_in, reach)

    def _time_left(self, robot: int) -> float:
        if (ticket := self.board.current.get(robot)) is None:
            return 0.0
        stops = ticket.job.waypoints[ticket.met :]
        legs = zip((None, *stops), stops, strict=False)
        return sum(self._carriers.time_to(robot, *leg) + leg[1].hold for leg in legs) + 1e-3

    def _errand(self, robot: int) -> Errand | None:
        now = self._station.monitor.now
        if ticket := self.board.current.get(robot):
            key, since = self._there_since.get(robot, (None, now))
            own, stop = (ticket.number, ticket.met), ticket.stop
            status = self._station.monitor.statuses[robot]
            return Errand(own, stop, stop.hold - (status.time - since) * (key == own))
        if robot in self._charging:
            return Errand("charging", self._docks[robot], math.inf)
        return None


def refuse_impossible_jobs(station: Station) -> None:
    abilities = Abilities(station.problem)
    for k, job in enumerate(station.problem.scenario.jobs):
        try:
            abilities.robots_for(job)
        except PlannerError as error:
            raise InfeasibleError(f"jobs[{k}]: {error}") from None
