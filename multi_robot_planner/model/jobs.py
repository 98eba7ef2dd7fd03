"""Work for a fleet, as opposed to one trip for each robot."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import cast

from ..runtime.arrays import Point
from ..runtime.errors import InputError
from .mission import LONGEST_TIME, Waypoint, to_waypoints
from .robot import check_name
from .validation import number, settle

MOST_JOBS = 100_000
USUAL_WITHIN = 0.1  # m
_LEAST_WITHIN = 0.02  # m; a controller parks no more exactly


@dataclass(frozen=True)
class Job:
    """Stops that one robot meets in order.

    Args:
        stops: `Waypoint` objects with no `time`, or places in m. A `within` of 0 means 0.1 m.
        robot: The name of the one that must do it. With None, whichever can do it soonest does.
        release: The time in s from the start, before which nothing is known of it.
    """

    stops: Sequence[Waypoint | Point]
    robot: str | None = None
    release: float = 0.0

    def __post_init__(self) -> None:
        stops = to_waypoints(self.stops, "stops")
        if not stops:
            raise InputError("a job needs at least one stop", "stops")
        for k, each in enumerate(stops):
            if each.time is not None:
                raise InputError(f"stops[{k}] has a time; a job has only a release", "stops")
            if 0 < each.within < _LEAST_WITHIN:
                raise InputError(f"stops[{k}]: within must be at least {_LEAST_WITHIN} m", "stops")
        settle(
            self,
            stops=tuple(it if it.within else replace(it, within=USUAL_WITHIN) for it in stops),
            robot=None if self.robot is None else check_name(self.robot),
            release=number("release", self.release, 0.0, LONGEST_TIME),
        )

    @property
    def waypoints(self) -> tuple[Waypoint, ...]:
        """`stops`, in which bare points have become waypoints."""
        return cast(tuple[Waypoint, ...], self.stops)
