"""What is asked of the dispatcher, and what came of it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from math import inf
from typing import NamedTuple

from ...model.arrays import Array
from ...model.mission import Waypoint
from ...model.plan import Plan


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
    method: str = "auto"
    seed: int = 0
    time_limit: float | None = None
    dry_run: bool = False
    robots: frozenset[int] | None = None
    height: float | None = None  # above the floor, for the drones to go straight to
    lands: bool = False
    retry: bool = False  # whether to try robots again that have stalled or landed by themselves
    is_start: bool = False  # whether its goals are the scenario's, and name no robot in particular
    is_patient: bool = False  # whether to let running routes end first
    prepares: bool = False  # whether it is not the mission, even if it has the scenario's goals
    is_recovery: bool = False  # whether the dispatcher made it, for robots that were asked before
    is_next_leg: bool = False  # whether a show made it, which is no operator's either
    via: dict[int, Sequence[Waypoint]] = field(default_factory=dict)  # in place of those left
    duration: float | None = None  # s that a show's leg is to take, if it can

    stage: str = "waiting for its turn"
    cancelled: bool = False
    done: bool = False
    error: str = ""
    flight: Flight | None = None
    left_out: dict[int, str] = field(default_factory=dict)  # and why
    planning_time: float = 0.0

    began: float = 0.0
    deadline: float = inf
    taken_up: set[int] = field(default_factory=set)  # robots that have their new routes
    scope: int = 0  # 0 plans only those who must move, 1 also those in the way, and 2 everybody
    is_alone: bool = False  # whether it must not be merged with others
    may_branch: bool = True  # whether a robot may change its route in flight
    may_stop: bool = False  # whether it is known to be worth stopping robots for
    allowance: float = 0.0  # s that planning was seen to need
    offers: int = 0

    def merges_with(self, other: Request) -> bool:
        """Whether both are no more than new goals, to be planned alike."""
        return (self.seed, self.time_limit) == (other.seed, other.time_limit) and all(
            each.goals
            and each.method == "auto"
            and each.robots is None
            and not (
                each.dry_run or each.is_alone or each.is_patient or each.prepares or each.is_start
            )
            for each in (self, other)
        )

    def finish(self, error: str = "") -> None:
        self.done, self.error = True, error
