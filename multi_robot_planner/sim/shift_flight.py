"""A scenario's jobs, as a live fleet does them."""

from __future__ import annotations

import math
from collections import defaultdict
from dataclasses import replace

import numpy as np

from ..certify.violation import Violation
from ..fleet.station.jobs.board import JobState, Ticket
from ..fleet.station.jobs.shift import Shift
from ..fleet.station.jobs.stops import is_at
from ..model.problem import Problem
from ..planners.core.budget import Progress
from ..runtime.errors import CancelledError, NoPlanError
from .closed_loop import PERIOD, poses_in
from .live_flight import live_loop
from .live_loop import LiveLoop
from .run import ARRIVED, Run
from .work import JobResult, Work

_STEPS_PER_ROW = 2
_STANDING, _CELL = 0.1, 0.5  # of its max_speed, and m between the places at which waits add up
_GIVEN_UP_AFTER = 150.0  # s in which nobody moves or stays at a stop, and no job is to come
_SETTLING = 1.0  # s for which the fleet stands in the end


def fly_jobs(
    problem: Problem, physics: str, seed: int, until: float, progress: Progress | None
) -> Run:
    """Time 0 is when the work begins."""
    loop = live_loop(problem, physics, seed)
    request, shift = loop.operator.start(), loop.dispatcher.at_work()
    while not shift.runs:
        loop.step()
        if request.error:
            raise NoPlanError(request.error)
    loop.set_off_unknown()
    began, poses, tally = loop.elapsed, [poses_in(loop.world)], _Tally(loop, shift)
    has_goal = np.array([each.goal is not None for each in problem.scenario.robots])
    last_news = max(problem.world.moving.end, *(job.release for job in problem.scenario.jobs))
    row_time = _STEPS_PER_ROW * PERIOD
    is_cut_short = False
    while True:
        for _ in range(_STEPS_PER_ROW):
            loop.step()
        poses.append(poses_in(loop.world))
        tally.add(row_time)
        now, left = (len(poses) - 1) * row_time, len(shift.board.open)
        if progress is not None and progress(f"simulated {now:.0f} s, {left} jobs left") is False:
            raise CancelledError("the simulation was cancelled")
        is_home = (np.linalg.norm(loop.world.position - problem.goal, axis=1) < ARRIVED)[
            has_goal
        ].all()
        patience = _GIVEN_UP_AFTER if left or not is_home else _SETTLING
        if tally.still_for > patience and (not left or now > last_news + patience):
            break
        if is_cut_short := now + row_time > until + 1e-9:
            break
    ends = np.where(has_goal[:, None] & (not is_cut_short), problem.goal, loop.world.position)
    found = [replace(each, time=each.time - began) for each in loop.world.contacts]
    for ticket in shift.tickets:
        if ticket.state is JobState.FAILED or (ticket.is_open and not is_cut_short):
            found.append(_violation(problem, ticket, now))
    times, own = row_time * np.arange(len(poses)), problem.changed(goal=ends)
    return Run(own, times, np.array(poses), touches=tuple(found), work=tally.work(now))


def _violation(problem: Problem, ticket: Ticket, now: float) -> Violation:
    robot = (
        (ticket.job.robot or "the fleet") if ticket.robot is None else problem.names[ticket.robot]
    )
    time = now if ticket.is_open else ticket.ended
    return Violation(
        "job", robot, f"jobs[{ticket.number}]: {ticket.reason or 'nobody moves'}", time, 1.0
    )


class _Tally:
    def __init__(self, loop: LiveLoop, shift: Shift) -> None:
        self._loop, self._shift, self._planned_before = loop, shift, loop.planning_seconds
        self._busy = self.still_for = 0.0
        self._held_up: dict[tuple[float, float], float] = defaultdict(float)

    def add(self, seconds: float) -> None:
        loop, current = self._loop, self._shift.board.current
        speeds = np.linalg.norm(loop.world.velocity, axis=1) / loop.problem.max_speed
        stands = (speeds < _STANDING) & np.array(
            [each.finished or each.pace < 1 for each in loop.statuses]
        )
        self._busy += seconds * len(current)
        self.still_for = (self.still_for + seconds) * all(each.finished for each in loop.statuses)
        for i in current.keys() & np.flatnonzero(stands).tolist():
            if is_at(loop.problem, i, current[i].stop, loop.statuses[i].state):
                self.still_for = 0.0
            else:
                x, y = (_CELL * (loop.world.position[i, :2] / _CELL).round()).tolist()
                self._held_up[x, y] += seconds

    def work(self, duration: float) -> Work:
        names, tickets, whole = (
            self._loop.problem.names,
            self._shift.tickets,
            duration * len(self._loop.problem),
        )
        jobs = [
            JobResult(
                None if each.robot is None else names[each.robot],
                round(each.ended, 3) if each.state is JobState.DONE else None,
                None if math.isnan(each.begun) else round(each.begun, 3),
                each.reason or None,
            )
            for each in tickets
        ]
        waits = [
            (duration if math.isnan(each.begun) else each.begun) - each.job.release
            for each in tickets
            if each.job.robot is None and each.job.release <= duration
        ]
        held_up, planning = (
            sum(self._held_up.values()),
            self._loop.planning_seconds - self._planned_before,
        )
        return Work(
            jobs,
            duration,
            waits,
            self._busy / whole,
            held_up / whole,
            self._held_up,
            planning / duration,
        )
