"""One robot's motion from rest to rest, and what a schedule asks of whatever finds it."""

from __future__ import annotations

from typing import Any, NamedTuple, Protocol

from ....model.trajectory import Trajectory
from ....runtime.arrays import Array
from ..tracks import Track
from .way import Layout


class Route(NamedTuple):
    vertices: Array
    layout: Layout
    cells: Array  # at each tick
    track: Track

    @property
    def arrival(self) -> int:
        return len(self.track.places) - 1


class AnyRoute(Protocol):
    @property
    def track(self) -> Track: ...

    @property
    def arrival(self) -> int: ...


class AnyRouter(Protocol):
    """Times are in ticks."""

    ideal: float  # the arrival if it were alone; inf if it cannot be routed
    blockers: set[int]  # who held it up when it was last routed
    parked_blockers: set[int]  # those of them who then stood still for good

    @property
    def priority(self) -> float:
        """The higher, the sooner it is routed."""

    def route(self, latest: int, current: Any, wait: float = 0.0) -> AnyRoute | None:
        """The best that is found if it arrives by a tick. It loses at least `wait` ticks."""

    def find_blockers(self) -> list[int]:
        """Who keeps it from arriving as if it were alone."""

    def crossing_start(self) -> set[int]:
        """Who comes to its start, if it is to hold that until it has a route."""

    def leaving(self) -> tuple[Track, int]:
        """What it holds while it has no route, and until when."""

    def take_more_care(self) -> bool:
        """After a route of its own has failed the proof. False if it can take no more."""

    def trajectory(self, route: Any) -> Trajectory: ...
