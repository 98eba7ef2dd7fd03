"""What the worker is given to plan from, and what it returns. It reads only copies."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from types import MappingProxyType
from typing import TYPE_CHECKING, NamedTuple

from ....model.mission import Waypoint
from ....model.obstacles import Obstacle
from ....model.plan import Plan
from ....model.problem import Problem
from ....runtime.arrays import Array
from ...protocol import Status
from ...right_of_way.prediction import Prediction
from ...right_of_way.reports import Reports
from ...right_of_way.timetable import Meeting, Reservation, Timetable

if TYPE_CHECKING:
    from ....model.known_space import KnownSpace


class Trip(NamedTuple):
    """Where a robot is to go. Unless it is `exact`, any free place near will do."""

    place: Array
    exact: bool
    is_new: bool
    via: Sequence[Waypoint] = ()


class Query(NamedTuple):
    """What to plan. Times are on the prediction's clock."""

    states: Mapping[int, Array]
    trips: Mapping[int, Trip]
    start: float
    branch: float | None  # the phase at which the one moving robot leaves its route
    obstacles: Sequence[Obstacle] | None  # None for the scenario's, if none of them moves
    settled: Collection[int]  # who will not give up the places that they are bound for
    first: bool
    in_step: bool
    method: str
    backend: str
    seed: int
    duration: float | None = None  # that is wished for


class Situation(NamedTuple):
    problem: Problem
    timetable: Timetable
    prediction: Prediction
    statuses: Mapping[int, Status]
    reports: Reports
    witnesses: Collection[int]  # those who could be
    have_own_goals: bool  # whether every robot's copy of the scenario has the goal that this has
    known: KnownSpace | None = None  # in an unknown world


class Proposal(NamedTuple):
    plan: Plan
    targets: Mapping[int, Array]
    routes: Mapping[int, Reservation]  # none for a plan that is flown in step
    meetings: Sequence[Meeting]
    duration: float  # s, as predicted under right of way
    cost: float  # s: the new routes' predicted times, and what they add to the others'
    phases: Mapping[int, Array] = MappingProxyType({})  # at which the routes meet their waypoints
    task: Problem | None = None  # of a stage, after which more may be needed to reach the targets
