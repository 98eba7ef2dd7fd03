"""What a fleet does between its starts and its goals: waypoints and formations."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from ..runtime.arrays import Point
from ..runtime.errors import InputError
from .validation import angle, number, point, settle

MOST_WAYPOINTS = MOST_POINTS = 10_000  # of one robot, and of one formation
MOST_FORMATIONS = 1000
LONGEST_TIME, SHORTEST_TIME = 1e7, 1e-2  # s

Colour = tuple[int, int, int]
Span = tuple[float, float]  # s: from when, and until when, a formation stands


@dataclass(frozen=True)
class Waypoint:
    """A place that a robot passes on its way.

    Args:
        at: The place, in m.
        within: How near is enough, in m.
        time: When the robot is there, in s from the start. With None, any time will do.
        hold: How long it stays, in s. With 0 it flies through.
        yaw: Its heading there, in rad, for which it stops. With None, any will do.
    """

    at: Point
    within: float = 0.0
    time: float | None = None
    hold: float = 0.0
    yaw: float | None = None

    def __post_init__(self) -> None:
        settle(
            self,
            at=point("at", self.at),
            within=number("within", self.within, 0.0, 1e4),
            time=None if self.time is None else number("time", self.time, 0.0, LONGEST_TIME),
            hold=number("hold", self.hold, 0.0, LONGEST_TIME),
            yaw=None if self.yaw is None else angle("yaw", self.yaw),
        )


@dataclass(frozen=True)
class Formation:
    """Points that the robots share out, and all stand at together.

    Args:
        points: The places, in m. There may be fewer than robots, or more.
        hold: How long the formation stands, in s.
        duration: The time in s from leaving the formation before, or from the start. None means
            as soon as the fleet can.
        colours: Red, green and blue, from 0 to 255, for each point.
    """

    points: Sequence[Point]
    hold: float = 0.0
    duration: float | None = None
    colours: Sequence[Colour] = ()

    def __post_init__(self) -> None:
        points, colours = _items("points", self.points), _items("colours", self.colours)
        if not 1 <= len(points) <= MOST_POINTS:
            raise InputError(f"a formation needs 1 to {MOST_POINTS:,} points", "points")
        if colours and len(colours) != len(points):
            cause = f"there are {len(colours)} colours for {len(points)} points"
            raise InputError(cause, "colours")
        settle(
            self,
            points=tuple(point("points", each) for each in points),
            hold=number("hold", self.hold, 0.0, LONGEST_TIME),
            colours=tuple(map(to_colour, colours)),
        )
        if self.duration is not None:
            settle(self, duration=number("duration", self.duration, SHORTEST_TIME, LONGEST_TIME))


def to_colour(value: Any) -> Colour:
    parts = [number("colours", part, 0, 255) for part in _items("colours", value)]
    if len(parts) != 3 or any(part % 1 for part in parts):
        cause = f"a colour is three whole numbers from 0 to 255, not {parts[:4]}"
        raise InputError(cause, "colours")
    return int(parts[0]), int(parts[1]), int(parts[2])


def to_waypoints(via: Any, key: str = "via") -> tuple[Waypoint, ...]:
    """From waypoints or bare points. Their times must be in order."""
    found, free = list[Waypoint](), 0.0
    if len(items := _items(key, via)) > MOST_WAYPOINTS:
        raise InputError(f"{key} may list at most {MOST_WAYPOINTS:,} waypoints", key)
    for k, each in enumerate(items):
        try:
            found.append(each if isinstance(each, Waypoint) else Waypoint(each))
        except InputError as error:
            raise InputError(f"{key}[{k}]: {error}", key) from None
        time = found[k].time
        if time is not None and time < free - 1e-9:
            cause = f"{key}[{k}] is due at {time:g} s, but those before it last until {free:g} s"
            raise InputError(cause, key)
        free = max(free, time or 0.0) + found[k].hold
    return tuple(found)


def _items(key: str, value: Any) -> list[Any]:
    if isinstance(value, str | dict) or not hasattr(value, "__len__"):
        raise InputError(f"{key} must be a list, not {value!r:.60}", key)
    return list(value)
