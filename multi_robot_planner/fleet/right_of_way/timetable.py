"""The space that each robot holds, and the conditions that follow from that.

A robot holds a route or a place. While a new route is on offer to it, it holds both.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from copy import copy
from typing import NamedTuple

from ...model.problem import Problem
from ...runtime.arrays import Array
from ..protocol import Precedence, RightOfWay
from .conflicts import Spacing
from .precedence import NO_CONDITIONS, conditions_near
from .reports import Reports, table_of
from .route import Route
from .run_off import Braking

COLUMN = 30.0  # the downwash that stands for all heights above and below a robot


class Reservation(NamedTuple):
    route: Route
    track: Array
    braking: Braking
    start_time: float
    branch: float | None = None  # the phase at which it leaves the route before, if it moves
    witnesses: tuple[int, ...] = ()

    @property
    def id(self) -> int:
        return self.route.id


class Place(NamedTuple):
    """A robot stands within `spread` of one of the points."""

    id: int
    route_id: int  # the last that the robot took
    points: Array
    spread: float = 0.0
    is_column: bool = False  # whether it may come down from there
    is_guess: bool = False  # whether the robot cannot say where it is

    def spacing(self, problem: Problem, i: int, j: int) -> Spacing:
        bodies, with_margins, squash = Spacing.of(problem, i, j)
        return Spacing(bodies, with_margins + self.spread, 1 / COLUMN if self.is_column else squash)


class Meeting(NamedTuple):
    """The conditions on a new route, and those on the other robot."""

    robot: int
    other: int
    other_id: int | None  # None for its new route of the same plan
    mine: Array
    theirs: Array
    caution: Array = NO_CONDITIONS  # on the new route, until the other says that it will yield


class Timetable:
    """A robot that is missing from `held` has been removed, or flies a plan from elsewhere."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self.held: dict[int, Reservation | Place] = {}
        self.offered: dict[int, Reservation] = {}
        self.precedences: list[tuple[Precedence, ...]] = [()] * len(problem)
        self.outdated: set[int] = set()  # robots that must be sent their conditions again

    def copy(self) -> Timetable:
        other = copy(self)
        other.held, other.offered = dict(self.held), dict(self.offered)
        other.precedences, other.outdated = list(self.precedences), set()
        return other

    def offer(
        self, plan_id: int, routes: Mapping[int, Reservation], meetings: Iterable[Meeting]
    ) -> None:
        """The others cannot be relied on to yield to a new route until they say that they will."""
        for i, new in routes.items():
            self.offered[i] = new._replace(route=new.route._replace(id=plan_id))
        self.outdated |= routes.keys()
        for i, j, other_id, mine, theirs, caution in meetings:
            held = self.held.get(j)
            if other_id is None:
                self._add(i, Precedence(plan_id, j, plan_id, mine, plan_id))
                self._add(j, Precedence(plan_id, i, plan_id, theirs, plan_id))
            elif held is not None and held.id == other_id:
                self._add(i, Precedence(plan_id, j, other_id, mine, plan_id))
                self._add(j, Precedence(_own_id(held), i, plan_id, theirs, plan_id))
                self._add(i, Precedence(plan_id, j, other_id, caution, plan_id, plan_id))

    def offer_among(
        self,
        plan_id: int,
        routes: Mapping[int, Reservation],
        meetings: Iterable[Meeting],
        known: Mapping[int, int],
    ) -> None:
        """As `offer`, for routes that were made when the others held what had the `known` ids."""
        self.offer(plan_id, routes, meetings)
        for j, held in self.held.items():
            if isinstance(held, Place) and held.id != known.get(j):
                for i in routes:
                    self.keep_off(i, self.offered[i], j)

    def confirm(self, robot: int) -> None:
        """It has been heard on the route on offer. Those who waited for it hear that too."""
        self.held[robot] = self.offered.pop(robot)

    def withdraw(self, robot: int) -> None:
        """It is known that it will never take the route on offer."""
        self._release(robot, self.offered.pop(robot).id)

    def forget(self, robot: int) -> None:
        if robot in self.offered:
            self.withdraw(robot)
        if robot in self.held:
            self._release(robot, self.held.pop(robot).id)

    def stand(self, robot: int, place: Place, remaining: Mapping[int, Array]) -> None:
        """A robot is where no route was planned round it. `remaining` is what is left of each."""
        self.forget(robot)
        self.held[robot] = place
        for i, track in remaining.items():
            if isinstance(held := self.held.get(i), Reservation):
                self.keep_off(i, held._replace(track=track), robot)
        for i, offered in self.offered.items():
            self.keep_off(i, offered, robot)

    def keep_off(self, robot: int, route: Reservation, other: int) -> None:
        """These conditions bind at once, even if they come too late."""
        place = self.held[other]
        assert isinstance(place, Place)
        spacing = place.spacing(self._problem, robot, other)
        rows = conditions_near(route.track, route.braking, place.points, spacing, False)
        self._add(robot, Precedence(route.id, other, place.id, rows))

    def rules_for(self, robot: int, revision: int, reports: Reports) -> RightOfWay:
        """Without what is over, which is also how a robot learns of one that it cannot hear."""
        live = {i: self._ids(i) for i in {robot, *(p.other for p in self.precedences[robot])}}
        held, offered = self.held.get(robot), self.offered.get(robot)
        own = (_own_id(held) if held else 0), (offered.id if offered else 0)
        kept = []
        for each in self.precedences[robot]:
            if each.route in own and each.other_route in live[each.other]:
                rows = each.conditions[reports.unmet(table_of([each]))]
                kept += [each._replace(conditions=rows)] if len(rows) else []
        self.precedences[robot] = tuple(kept)
        return RightOfWay(revision, *own, tuple(kept), self.witnesses(robot))

    def witnesses(self, robot: int) -> tuple[int, ...]:
        routes = self.held.get(robot), self.offered.get(robot)
        found = {j for each in routes if isinstance(each, Reservation) for j in each.witnesses}
        return tuple(sorted(found))

    def _ids(self, robot: int) -> list[int]:
        return [each.id for each in (self.held.get(robot), self.offered.get(robot)) if each]

    def _add(self, robot: int, precedence: Precedence) -> None:
        if len(precedence.conditions):
            self.precedences[robot] += (precedence,)
            self.outdated.add(robot)

    def _release(self, robot: int, held_id: int) -> None:
        for i, own in enumerate(self.precedences):
            if any(each.other == robot and each.other_route == held_id for each in own):
                self.outdated.add(i)


def _own_id(held: Reservation | Place) -> int:
    return held.route_id if isinstance(held, Place) else held.id
