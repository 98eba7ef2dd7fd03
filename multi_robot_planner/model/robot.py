"""One robot: its body, its limits and where it must go."""

from __future__ import annotations

from array import array
from collections.abc import Sequence
from dataclasses import dataclass
from math import inf, nan
from operator import attrgetter
from typing import cast

import numpy as np
from numpy.typing import ArrayLike

from ..runtime.arrays import Array, Point
from ..runtime.errors import InputError, unknown
from .kinds import KINDS, Kind
from .limits import BODY_RATE, CORRIDOR, GRAVITY, LIMITS, THRUST_LIMITS
from .mission import Waypoint, to_waypoints
from .obstacles import REQUIRED
from .reference import Reference, to_reference
from .trajectory import Trajectory
from .validation import LARGEST, SMALLEST, angle, in_degrees, number, point, settle, xyz

DEFAULT_MAX_SPEED = 1.0  # m/s, in a scenario with no duration
LONGEST_NAME = 100
_NONE: tuple[Waypoint, ...] = ()
_SPARE_THRUST = 0.01  # m/s^2 on each side of hovering, at least
_LARGEST_TILT = 1.5708  # rad
_VECTORS = ("start", "goal", "start_velocity", "start_acceleration")
_YAWS, _LIMITS = ("start_yaw", "goal_yaw"), [it.key for it in (*LIMITS, *THRUST_LIMITS, CORRIDOR)]
_PLAIN = ("radius", "margin", "downwash", "min_speed", "lift_height", "planar", "flies")
_ROW = np.dtype(
    [(key, float, 3) for key in _VECTORS]
    + [(key, float) for key in (*_YAWS, *_LIMITS, *_PLAIN, "axes", "waypoints", "follows_for")]
)


def _is_printable(name: str) -> bool:
    """Joiners, which emoji and some scripts need, and hard spaces count too."""
    return (
        name.isprintable() or name.translate({0xA0: None, 0x200C: None, 0x200D: None}).isprintable()
    )


def check_name(name: object) -> str:
    if not isinstance(name, str) or not name.strip() or not _is_printable(name):
        raise InputError(f"name must be printable text, not {name!r:.60}", "name")
    if len(name) > LONGEST_NAME:
        raise InputError(f"name is longer than {LONGEST_NAME} characters", "name")
    return name


@dataclass(frozen=True, kw_only=True)
class Robot:
    """A robot's body, its limits and where it must go. A limit of None is no limit.

    Args:
        name: Any printable text.
        start: Its place in m. With two coordinates it stays at z = 0. Required, but with `follow`.
        goal: Where it ends, at rest, in m. None takes the end of `follow`, or else one of the
            scenario's `goals`.
        radius: Of its body, in m.
        model: "holonomic" moves in any direction, "quadrotor" also has a floor, and "unicycle"
            moves only along its heading.
        margin: Room in m for tracking error. A plan keeps `radius + margin` clear.
        downwash: How many times further apart robots must be vertically than sideways.
        max_speed: In m/s. In a scenario with no duration, None means 1 m/s.
        min_speed: In m/s. Below 0, a unicycle may reverse.
        max_accel: In m/s². For a unicycle it bounds the change of forward speed.
        max_turn_rate: In rad/s.
        start_yaw: Its heading in rad, counter-clockwise from east. A unicycle's defaults to 0.
        goal_yaw: Its last heading, in rad. With None, any will do.
        start_velocity: In m/s, for a moving start.
        start_acceleration: In m/s², for a moving start.
        max_climb: Upward speed in m/s.
        max_descent: Downward speed in m/s.
        max_jerk: In m/s³. With it, acceleration is continuous.
        lift_height: The height in m above the floor below which a quadrotor only climbs or lands.
            None is its radius plus its margin, and 0 lets it skim the floor.
        via: What it passes on its way, in order: `Waypoint` objects, or places in m.
        follow: In place of `via`, a motion to stay as near to as is safe: a `Reference`, its rows
            of t in s and a place in m, or a `Trajectory`.
        corridor: How far in m it may be from the place of `follow` at each time, or else from the
            straight lines through its start, waypoints and goal.
        min_thrust: The least upward part of its thrust, which is its acceleration plus 9.81 m/s²
            upwards.
        max_thrust: The largest norm of its thrust, in m/s².
        max_tilt: The largest angle in rad between its thrust and the vertical.
        max_body_rate: How fast in rad/s the direction of its thrust may turn. With it,
            acceleration is continuous.
    """

    name: str
    start: Point = REQUIRED
    goal: Point | None = None
    radius: float
    model: str = "holonomic"
    margin: float = 0.0
    downwash: float = 1.0
    max_speed: float | None = None
    min_speed: float = 0.0
    max_accel: float | None = None
    max_turn_rate: float | None = None
    start_yaw: float | None = None
    goal_yaw: float | None = None
    start_velocity: Point = (0.0, 0.0, 0.0)
    start_acceleration: Point = (0.0, 0.0, 0.0)
    max_climb: float | None = None
    max_descent: float | None = None
    max_jerk: float | None = None
    lift_height: float | None = None
    via: Sequence[Waypoint | Point] = _NONE
    follow: Reference | Trajectory | ArrayLike | None = None
    corridor: float | None = None
    min_thrust: float | None = None
    max_thrust: float | None = None
    max_tilt: float | None = None
    max_body_rate: float | None = None

    def __post_init__(self) -> None:
        check_name(self.name)
        if not isinstance(self.model, str) or self.model not in KINDS:
            raise InputError(unknown("model", str(self.model), KINDS), "model")
        if self.follow is not None:
            self._settle_reference()
        elif self.start is None:
            raise InputError("start is missing; or give follow", "start")
        settle(
            self,
            start=point("start", self.start),
            goal=None if self.goal is None else point("goal", self.goal),
            radius=number("radius", self.radius, SMALLEST, 1e4),
            margin=number("margin", self.margin, 0.0, 1e4),
            downwash=number("downwash", self.downwash, 1.0, 100.0),
            min_speed=number("min_speed", self.min_speed, high=0.0),
            start_velocity=xyz(point("start_velocity", self.start_velocity)),
            start_acceleration=xyz(point("start_acceleration", self.start_acceleration)),
            via=() if self.via is _NONE else to_waypoints(self.via),
        )
        for limit in (*LIMITS, CORRIDOR, BODY_RATE):
            if (value := getattr(self, limit.key)) is not None:
                settle(self, **{limit.key: number(limit.key, value, SMALLEST, LARGEST)})
        lift_height = self.usual_lift_height if self.lift_height is None else self.lift_height
        settle(self, lift_height=number("lift_height", lift_height, 0.0, 2e4))
        for key in ("start_yaw", "goal_yaw"):
            if (yaw := getattr(self, key)) is not None:
                settle(self, **{key: angle(key, yaw)})
        if self.start_yaw is None and (self.kind.nonholonomic or self.goal_yaw is not None):
            settle(self, start_yaw=0.0)
        self._settle_thrust()
        self._check_height()
        settle(self, _row=self._packed())

    def _packed(self) -> bytes:
        numbers = [*xyz(self.start), *xyz(self.goal or self.start)]
        numbers += self.start_velocity + self.start_acceleration
        numbers += [nan if (yaw := getattr(self, key)) is None else yaw for key in _YAWS]
        numbers += [inf if (most := getattr(self, key)) is None else most for key in _LIMITS]
        numbers += [getattr(self, key) for key in _PLAIN]
        numbers += len(self.start), len(self.via), self.reference.duration if self.reference else 0
        return array("d", numbers).tobytes()

    def _settle_reference(self) -> None:
        settle(self, follow=(reference := to_reference(self.follow)))
        if self.via is not _NONE and to_waypoints(self.via):
            raise InputError("a robot has follow or via, not both", "follow")
        for key, row in (("start", 0), ("goal", -1)):
            if getattr(self, key) is None:
                settle(self, **{key: reference.rows[row, 1:].tolist()})

    def _settle_thrust(self) -> None:
        for key, sign in (("min_thrust", -1), ("max_thrust", 1)):
            if (value := getattr(self, key)) is not None:
                settle(self, **{key: number(key, value, 0.0)})
                if sign * (value - GRAVITY) < _SPARE_THRUST:
                    side = "above" if sign > 0 else "below"
                    cause = f"{key} is in m/s^2, and must be {side} the {GRAVITY} of hovering"
                    raise InputError(f"{cause}, not {value:g}", key)
        if self.max_tilt is not None:
            if (tilt := number("max_tilt", self.max_tilt, SMALLEST)) > np.pi:
                raise InputError(in_degrees("max_tilt", tilt), "max_tilt")
            settle(self, max_tilt=number("max_tilt", tilt, high=_LARGEST_TILT))

    @property
    def kind(self) -> Kind:
        """The traits of its model."""
        return KINDS[self.model]

    @property
    def planar(self) -> bool:
        """Whether the robot keeps its start's height."""
        return len(self.start) == 2 or self.kind.nonholonomic

    @property
    def flies(self) -> bool:
        """Whether the floor and lift_height apply to it."""
        return (self.kind.airborne or bool(self.lift_height)) and not self.planar

    @property
    def usual_lift_height(self) -> float:
        """The lift_height in m that it has if none is given."""
        return self.radius + self.margin if self.kind.airborne and not self.planar else 0.0

    @property
    def waypoints(self) -> tuple[Waypoint, ...]:
        """`via`, in which bare points have become waypoints."""
        return cast(tuple[Waypoint, ...], self.via)

    @property
    def reference(self) -> Reference | None:
        """`follow`, as a `Reference`."""
        return cast(Reference | None, self.follow)

    def _check_height(self) -> None:
        places = [("goal", "goal", self.goal)] if self.goal is not None else []
        places += [("via", f"via[{k}]", each.at) for k, each in enumerate(self.waypoints)]
        height = xyz(self.start)[2]
        if reference := self.reference:
            rows = reference.rows
            k = int(np.abs(rows[:, -1] - height).argmax()) if rows.shape[1] > 3 else 0
            places.insert(0, ("follow", f"follow[{k}]", tuple(rows[k, 1:].tolist())))
        why = f"this robot stays at z = {height:g}"
        for key, label, place in places:
            if not self.planar and len(place) == 2:
                raise InputError(f"start has three coordinates, so {label} needs three", key)
            if self.planar and xyz(place)[2] != height:
                raise InputError(f"{label} is at z = {xyz(place)[2]:g}, but {why}", key)
        for key in ("start_velocity", "start_acceleration") if self.planar else ():
            if getattr(self, key)[2]:
                raise InputError(f"{key} has a vertical part, but {why}", key)


def table_of(robots: Sequence[Robot]) -> Array:
    """Their numbers, by key. A missing limit is inf, a free heading NaN, and no goal the start."""
    return np.frombuffer(b"".join(map(attrgetter("_row"), robots)), _ROW)
