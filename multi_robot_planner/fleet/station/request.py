"""What is asked of the dispatcher, how far it has got, and what came of it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from enum import Enum, IntEnum, auto
from math import inf
from typing import NamedTuple

from ...model.mission import Waypoint
from ...model.plan import Plan
from ...runtime.arrays import Array
from ..states import Named, StateMachine


class RequestKind(Enum):
    GOALS = auto()  # the Plan action, or a click
    START = auto()
    RESUME = auto()
    TAKE_OFF = auto()
    LAND = auto()
    RESTORE = auto()
    HALT = auto()  # pause or stop; nothing is planned
    GATHER = auto()  # `autostart` brings the robots to their starts
    RECOVERY = auto()  # the dispatcher's own, for robots that were asked before
    JOB = auto()  # for a robot that is not on the lanes
    NEXT_LEG = auto()  # a show's own


_RETRYING = RequestKind.START, RequestKind.RESUME, RequestKind.TAKE_OFF, RequestKind.RESTORE
_MAY_BE_MISSION = RequestKind.GOALS, RequestKind.START, RequestKind.RESUME, RequestKind.NEXT_LEG


class RequestStage(Named):
    WAITING = "waiting"
    PLANNING = "planning"
    OFFERED = "on offer"
    STARTING = "starting"
    DONE = "answered"


class RequestEvent(Named):
    PLAN = "its turn comes"
    OFFER = "a plan is found"
    TRY_AGAIN = "is tried again"
    SUCCEED = "routes are taken, or none is needed"
    FINISH = "ends"


QUEUED = RequestStage.WAITING, RequestStage.PLANNING, RequestStage.OFFERED

TRANSITIONS: dict[RequestEvent, dict[RequestStage, RequestStage]] = {
    RequestEvent.PLAN: {RequestStage.WAITING: RequestStage.PLANNING},
    RequestEvent.OFFER: {RequestStage.PLANNING: RequestStage.OFFERED},
    RequestEvent.TRY_AGAIN: dict.fromkeys(QUEUED, RequestStage.WAITING),
    RequestEvent.SUCCEED: dict.fromkeys(QUEUED, RequestStage.STARTING),
    RequestEvent.FINISH: dict.fromkeys(RequestStage, RequestStage.DONE),
}


class Scope(IntEnum):
    """Who is planned for, beside those who must move."""

    NOBODY_ELSE = 0
    IN_THE_WAY = 1
    EVERYBODY = 2


@dataclass
class Tries:
    """What earlier tries at a request have shown."""

    scope: Scope = Scope.NOBODY_ELSE
    is_alone: bool = False  # whether it must not be merged with others
    is_patient: bool = False  # whether to let running routes end first
    may_branch: bool = True  # whether a robot may change its route in flight
    may_stop: bool = False  # whether it is known to be worth stopping robots for
    heeds_sensed: bool = True  # or else its robots set off, and wait where they see no way
    allowance: float = 0.0  # s that planning was seen to need
    offers: int = 0


class Flight(NamedTuple):
    """A plan for some of the robots, as they were given it."""

    plan_id: int
    start_time: float
    plan: Plan
    duration: float  # s, with the waiting that right of way is expected to cause


@dataclass(eq=False)
class Request:
    """Without `robots` it is for the whole fleet, and those not in `goals` go on to their own."""

    goals: dict[int, Array] = field(default_factory=dict)
    kind: RequestKind = RequestKind.GOALS
    robots: frozenset[int] | None = None
    via: dict[int, Sequence[Waypoint]] = field(default_factory=dict)  # in place of those left
    leg: int | None = None  # of the show that gave it its goals
    duration: float | None = None  # s that this leg is to take, if it can
    method: str = "auto"
    seed: int = 0
    time_limit: float | None = None
    dry_run: bool = False
    cancelled: bool = False
    tries: Tries = field(default_factory=Tries)

    def __post_init__(self) -> None:
        self._stages = StateMachine(TRANSITIONS, RequestStage.WAITING)
        self.activity = "waiting for its turn"  # in words, for the user
        self.began, self.deadline = 0.0, inf
        self.error, self.planning_time = "", 0.0
        self.flight: Flight | None = None
        self.taken_up: set[int] = set()  # robots that have their new routes
        self.left_out: dict[int, str] = {}  # and why

    @property
    def stage(self) -> RequestStage:
        return self._stages.state

    @property
    def done(self) -> bool:
        return self.stage is RequestStage.DONE

    def on(self, event: RequestEvent) -> None:
        self._stages.on(event)

    def finish(self, error: str = "") -> None:
        self.error = error
        self.on(RequestEvent.FINISH)

    @property
    def lands(self) -> bool:
        return self.kind is RequestKind.LAND

    @property
    def is_recovery(self) -> bool:
        return self.kind is RequestKind.RECOVERY

    @property
    def is_vertical(self) -> bool:
        return self.kind in (RequestKind.TAKE_OFF, RequestKind.LAND)

    @property
    def retries(self) -> bool:
        """Whether robots that have stalled or landed by themselves are tried again."""
        return self.kind in _RETRYING

    @property
    def has_scenario_goals(self) -> bool:
        """Such goals name no robot in particular."""
        return self.kind is RequestKind.START or self.leg is not None

    @property
    def may_be_mission(self) -> bool:
        """Whether it may start the obstacles, which only the first leg of a show does."""
        return self.kind in _MAY_BE_MISSION and not self.leg

    @property
    def is_patient(self) -> bool:
        return self.kind is RequestKind.START or self.tries.is_patient

    def merges_with(self, other: Request) -> bool:
        """Whether both are no more than new goals, to be planned alike."""
        return (self.seed, self.time_limit) == (other.seed, other.time_limit) and all(
            each.goals
            and (each.kind, each.leg, each.method) == (RequestKind.GOALS, None, "auto")
            and not (each.dry_run or each.tries.is_alone or each.is_patient)
            for each in (self, other)
        )
