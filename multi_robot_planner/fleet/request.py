"""A wish put to the dispatcher, and what came of it."""

from __future__ import annotations

from dataclasses import dataclass, field
from math import inf

from ..model.arrays import Array
from .snapshot import Flight


@dataclass(eq=False)
class Request:
    """Robots that are not in `goals` keep the goals they have."""

    goals: dict[int, Array] = field(default_factory=dict)
    method: str = "auto"
    seed: int = 0
    time_limit: float | None = None
    dry_run: bool = False
    retry_stalled: bool = False
    from_rest: bool = False  # whether to let the running plan end first
    height: float | None = None  # above the floor, for every flying robot to go straight to
    prepares: bool = False  # whether it is not the mission, even if it has the scenario's goals

    stage: str = "waiting for its turn"
    cancelled: bool = False
    done: bool = False
    error: str = ""
    flight: Flight | None = None
    planning_time: float = 0.0
    began: float = inf
    tries: int = 0
    late: int = 0  # plans from rest that missed the start time they were made for
    offers: int = 0

    def finish(self, error: str = "") -> None:
        self.done, self.error = True, error
