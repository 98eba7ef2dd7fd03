"""Taking a live fleet through the scenario's formations, with a request for each leg.

Robots fly at their own pace, so a formation stands once the last is there, and is held from then.
"""

from __future__ import annotations

import logging
from collections.abc import Callable

import numpy as np

from ...model.limits import Z
from ...planners.compose.formation_points import places_in
from ...planners.compose.waiting import stand_clear
from ...runtime.arrays import Array
from ...runtime.errors import PlannerError
from ..protocol import TaskRecord
from ..snapshot import ARRIVED, above_floor
from .request import Request, RequestKind
from .station import Station

_LONGEST_STEP = 0.5  # s of holding that one tick can count for

_log = logging.getLogger(__name__)


class Show:
    """`leg` is the index of the formation ahead; after the last come the goals, and then None."""

    def __init__(self, station: Station, submit: Callable[[Request], Request]) -> None:
        self._station, self._submit, self._formations = station, submit, station.problem.formations
        self.leg: int | None = 0 if self._formations else None
        self._request: Request | None = None  # for this leg, while the show runs
        self._goals: dict[int, Array] = {}
        self._held, self._ticked = 0.0, 0.0
        self._is_untouched = True
        self._is_inherited = False  # whether it ran, and this leg has yet to be asked for again

    @property
    def place(self) -> str:
        """In words; empty if there is no show to go on with."""
        if self.leg is None:
            return ""
        count = len(self._formations)
        return "the goals" if self.leg == count else f"formation {self.leg + 1} of {count}"

    @property
    def runs(self) -> bool:
        return self._request is not None or self._is_inherited

    def inherit(self, record: TaskRecord) -> None:
        """Go on from the first record of an earlier planner, unless something has changed since."""
        if self._is_untouched:
            self._go_to(record.leg if 0 <= record.leg <= len(self._formations) else None)
            self._is_inherited = record.show_runs and not self._station.signals.halted

    def rewind(self) -> None:
        self._go_to(0 if self._formations else None)

    def end(self) -> None:
        self._go_to(None)

    def pause(self) -> None:
        self._request, self._is_inherited = None, False

    def direct(self, request: Request) -> None:
        """Give a request for the whole fleet this leg's goals. Raises if they cannot stand."""
        if self.leg is None:
            return
        goals, is_new = self._goals or self._cast(self.leg), not self._goals
        request.goals, request.leg = dict(goals), self.leg
        if is_new and self.leg < len(self._formations):
            request.duration = self._formations[self.leg].duration
        if not request.dry_run:
            self._request, self._goals, self._is_inherited = request, goals, False
            self._is_untouched = False

    def tick(self, has_heard_fleet: bool) -> None:
        if self._is_inherited and has_heard_fleet and not self._station.tracker.unknown:
            self._is_inherited = False
            self._submit(Request(kind=RequestKind.NEXT_LEG))
        now, request = self._station.monitor.now, self._request
        step, self._ticked = min(max(now - self._ticked, 0.0), _LONGEST_STEP), now
        if self.leg is None or request is None or not request.done:
            return
        if request.error:
            _log.warning("The show waits before %s: %s", self.place, request.error)
            self._request = None
            return
        tasks = self._station.tasks
        absent = request.left_out.keys() & request.goals.keys() & tasks.asked
        for i in absent - tasks.landing:
            tasks.goals[i] = request.goals.pop(i)  # for when it is well again
        if self._stands(request):
            self._held += step
            if self.leg == len(self._formations):
                self.end()
            elif self._held > self._formations[self.leg].hold:
                self._go_to(self.leg + 1)
                self._submit(Request(kind=RequestKind.NEXT_LEG))

    def _go_to(self, leg: int | None) -> None:
        self.leg, self._request, self._goals, self._held = leg, None, {}, 0.0
        self._is_inherited = self._is_untouched = False

    def _stands(self, request: Request) -> bool:
        """Whether all who can fly are at rest where they were sent, or as near as they can get."""
        station, tasks = self._station, self._station.tasks
        robots = (request.goals.keys() & tasks.asked) - station.monitor.troubles.keys()
        return bool(robots) and all(
            station.selection.stands(i)
            and (tasks[i].is_diverted or not station.recovery.is_astray(i))
            for i in robots
        )

    def _cast(self, leg: int) -> dict[int, Array]:
        """A robot that cannot fly now gets a point only if no other is spare. It may catch up."""
        station, is_formation = self._station, leg < len(self._formations)
        robots = [i for i in range(len(station.problem)) if i not in station.tasks.out_of_service]
        able = [i for i in robots if i not in station.monitor.troubles]
        if is_formation and len(able) >= len(self._formations[leg].points):
            robots = able
        if not robots:
            raise PlannerError("no robot is in service")
        own, places = station.problem.only(robots), np.array(list(map(self._place_of, robots)))
        if is_formation:
            targets = places_in(own, leg, places, lambda _: None, is_measured=True)
        else:
            stays = np.array([robot.goal is None for robot in own.scenario.robots])
            ends = np.where(stays[:, None], places, own.goal)
            targets = stand_clear(own, ends, stays, lambda _: None, roomy=False)
        return dict(zip(robots, targets, strict=True))

    def _place_of(self, robot: int) -> Array:
        """One that is about at its start is taken to be exactly there, on its pad."""
        problem, status = self._station.problem, self._station.monitor.statuses.get(robot)
        start = problem.start[robot]
        if status is None or np.linalg.norm(status.state[:3] - start) < ARRIVED:
            return np.asarray(start)
        place = above_floor(problem, robot, status.state[:3])
        return np.append(place[:Z], start[Z] if problem.planar[robot] else place[Z])
