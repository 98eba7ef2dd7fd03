"""A scenario as arrays: the form that the certifier and the planners share."""

from __future__ import annotations

import hashlib
from collections.abc import Sequence
from copy import copy
from dataclasses import replace
from functools import cached_property
from math import inf
from operator import attrgetter
from typing import TYPE_CHECKING, TypedDict

import numpy as np

from ..geometry.broad_phase import close_pairs
from ..runtime.arrays import Array
from .kinds import KINDS, Kind
from .limits import (
    ACCEL,
    FALL,
    LIMITS,
    MOST_FALL,
    SPEED,
    THRUST_LIMITS,
    TURN_RATE,
    Limits,
    Z,
)
from .margins import Bodies, Relaxed, shape_id
from .mission import Formation, Waypoint
from .obstacles import Obstacle, corners
from .reference import Reference
from .robot import DEFAULT_MAX_SPEED, Robot, table_of
from .scenario import Scenario, assign_goals, explores, floor_of
from .thrust import envelope, largest_accel, most_along, within_norms
from .validation import LARGEST, xyz
from .world import World

if TYPE_CHECKING:
    from typing_extensions import Unpack

TOUCH = 1e-7  # m; an overlap this small is rounding
_VIEW_BORDER = 0.05, 0.05, 0.02  # of the size of a scene, beside the robots in a picture
PAD_RADIUS = 0.01  # m that a robot below its lift height may stray from its start or goal


def speed_limit(scenario: Scenario, robot: Robot) -> float:
    return robot.max_speed or (DEFAULT_MAX_SPEED if scenario.duration is None else inf)


class _PerRobot(TypedDict, total=False):
    start: Array
    goal: Array
    start_velocity: Array
    start_acceleration: Array
    start_yaw: Array
    goal_yaw: Array
    radius: Array
    margin: Array
    downwash: Array
    min_speed: Array
    planar: Array
    floor: Array
    ground: Array
    lift: Array
    max_fall: Array
    corridor: Array
    ends_anywhere: Array
    is_traffic: Array


class Changes(_PerRobot, total=False):
    """What `Problem.changed` can replace. All else about a problem is derived from these."""

    scenario: Scenario
    kinds: Sequence[Kind]
    stated_limits: Limits
    thrust: Limits
    world: World
    bounds: Array
    duration: float | None
    inflation: float
    via: Sequence[Sequence[Waypoint]]
    follow: Sequence[Reference | None]
    formations: Sequence[Formation]


class Problem:
    """One row per robot. A missing limit is inf, and a free heading is NaN.

    `floor` is the least height of each robot's centre, `ground` the height that it can stand on,
    and `lift` the height below which it moves only up or down. Each is -inf where it does not
    apply. `max_fall` bounds downward acceleration. The `goal` of one who `ends_anywhere` is a
    plan's own choice. The last rows may be traffic: bodies whose motion is given. The others must
    keep clear of them, and nothing else is asked of them.

    A plan is proved against `stated_limits` and `thrust`. `limits` are norms that imply both, for
    whatever knows nothing of thrust.
    """

    def __init__(self, scenario: Scenario, world: World | None = None) -> None:
        self.scenario = scenario = assign_goals(scenario)
        self.world = world or World([*scenario.obstacles, *(scenario.unknown or ())])
        self.bounds = corners(scenario.bounds)
        self.duration = scenario.duration
        robots, table = scenario.robots, table_of(scenario.robots)
        self.kinds: Sequence[Kind] = [KINDS[robot.model] for robot in robots]
        self.via: Sequence[Sequence[Waypoint]] = list(map(attrgetter("via"), robots))
        self.follow: Sequence[Reference | None] = list(map(attrgetter("follow"), robots))
        self.formations = scenario.formations

        def columns(*keys: str) -> list[Array]:
            return [table[key].copy() for key in keys]

        self.start, self.goal = columns("start", "goal")
        self.start_velocity, self.start_acceleration = columns(
            "start_velocity", "start_acceleration"
        )
        self.radius, self.margin, self.downwash = columns("radius", "margin", "downwash")
        self.start_yaw, self.goal_yaw = columns("start_yaw", "goal_yaw")
        self.min_speed, self.corridor = columns("min_speed", "corridor")
        self.planar, lift_height = table["planar"] > 0, table["lift_height"]
        self.stated_limits: Limits = {limit: table[limit.key].copy() for limit in LIMITS}
        if scenario.duration is None:
            speeds = self.stated_limits[SPEED]
            speeds[np.isinf(speeds)] = DEFAULT_MAX_SPEED
        self.thrust: Limits = {  # those that some robot has
            limit: table[limit.key].copy()
            for limit in THRUST_LIMITS
            if table[limit.key].min() < inf
        }
        flies, floor = table["flies"] > 0, floor_of(scenario)
        height = -inf if floor is None else floor.height
        is_held = flies if scenario.floor == "auto" else table["axes"] == 3
        # One that keeps its height can only be above the floor throughout, or below it.
        self.floor = np.where(is_held & (~self.planar | (self.start[:, Z] < height)), height, -inf)
        self.ground = np.where(flies & bool(floor and floor.is_ground), height, -inf)
        self.lift = np.where(lift_height > 0, self.ground + lift_height, -inf)
        self.max_fall = np.where(self.quadrotor, MOST_FALL, inf)
        self.ends_anywhere = np.zeros(len(table), bool)
        self.is_traffic = np.zeros(len(table), bool)
        self.inflation = 0.0  # the share by which a planner enlarges every `safe_radius`

    def __len__(self) -> int:
        return len(self.start)

    @cached_property
    def names(self) -> list[str]:
        return self.scenario.names

    @property
    def without_traffic(self) -> Problem:
        return self._leading_rows if self.is_traffic[-1] else self

    @cached_property
    def _leading_rows(self) -> Problem:
        return self.only(range(len(self) - int(self.is_traffic.sum())))

    @cached_property
    def unicycle(self) -> Array:
        """Who can move only along their heading."""
        return np.array([kind.nonholonomic for kind in self.kinds])

    @cached_property
    def quadrotor(self) -> Array:
        """Who must tilt to accelerate."""
        return np.array([kind.airborne for kind in self.kinds])

    @cached_property
    def follows(self) -> Array:
        """Who has a reference."""
        return np.array([each is not None for each in self.follow])

    @cached_property
    def limits(self) -> Limits:
        return within_norms(self.stated_limits, self.thrust, self.planar)

    @cached_property
    def is_mission(self) -> bool:
        """Whether there is more to do than to reach the goals."""
        return bool(self.formations) or any(self.via)

    @cached_property
    def moving(self) -> bool:
        """Whether any robot starts in motion."""
        return bool(self.starts_moving.any())

    @cached_property
    def starts_moving(self) -> Array:
        return np.asarray(self.start_velocity.any(1) | self.start_acceleration.any(1))

    @cached_property
    def safe_radius(self) -> Array:
        """What a plan keeps clear round each robot, but for the pairs in `relaxed`."""
        return np.asarray((self.radius + self.margin) * (1 + self.inflation))

    @cached_property
    def relaxed(self) -> Relaxed:
        """The pairs that are nearer than their safe radii at the start, or in the end."""
        if not self.inflation and not self.margin.any():
            return Relaxed.none(len(self))
        entries, radius, everyone = [], self.radius, np.arange(len(self))
        for rows, places, time in (
            (everyone, self.start, 0.0),
            (everyone[~self.ends_anywhere], self.goal, inf),
        ):
            if not len(rows):
                continue
            places, safe_radius = places[rows], self.safe_radius[rows]
            i, j, distance = close_pairs(places, safe_radius, self.downwash[rows])
            i, j = rows[i], rows[j]
            distance = np.maximum(distance, radius[i] + radius[j])
            entries += [(i, j, distance), (j, i, distance)]
            i, shape, distance = self.world.close(places, safe_radius, time)
            entries.append((rows[i], shape_id(shape), np.maximum(distance, radius[rows[i]])))
        return Relaxed.of(len(self), *map(np.concatenate, zip(*entries, strict=True)))

    @property
    def bodies(self) -> Bodies:
        return Bodies(self.safe_radius, self.downwash, self.relaxed)

    @cached_property
    def smoothness(self) -> Array:
        """The highest derivative of each robot's position that must be continuous."""
        orders = [
            (limit.order - 1) * (bounds < inf)
            for limit, bounds in self.limits.items()
            if limit.on_position
        ]
        # Only wheels are taken to change their speed at once if no limit says otherwise.
        return np.asarray(np.maximum(np.max(orders, axis=0), ~self.unicycle))

    @cached_property
    def norm_limits(self) -> Limits:
        """The stated limits that some robot has, less those that it takes along its heading."""
        limits = dict(self.stated_limits)
        for kind in set(self.kinds):
            for limit in kind.limits_along_heading:
                is_kind = [each is kind for each in self.kinds]
                limits[limit] = np.where(is_kind, inf, limits[limit])
        return {limit: bounds for limit, bounds in limits.items() if bounds.min() < inf}

    @property
    def proved_limits(self) -> Limits:
        """`norm_limits`, and `max_fall` where max_accel does not keep that already."""
        falls = np.where(self.stated_limits[ACCEL] > self.max_fall, self.max_fall, inf)
        return self.norm_limits | ({FALL: falls} if falls.min() < inf else {})

    @property
    def max_speed(self) -> Array:
        return self.limits[SPEED]

    @property
    def max_accel(self) -> Array:
        return self.limits[ACCEL]

    @cached_property
    def peak_accel(self) -> Array:
        """No less than a robot can have in its best direction. `max_accel` is that in its worst."""
        return np.minimum(self.stated_limits[ACCEL], largest_accel(self.thrust))

    @property
    def max_turn_rate(self) -> Array:
        return self.limits[TURN_RATE]

    def accel_along(self, directions: Array) -> Array:
        """The most that each robot has along its unit vector."""
        return np.minimum(self.stated_limits[ACCEL], most_along(envelope(self.thrust), directions))

    def stated_speed(self) -> Array:
        """max_speed as the scenario gives it, without the default."""
        return table_of(self.scenario.robots)[SPEED.key].copy()

    def places_via(self, robot: int) -> Array:
        """Its waypoints' centres, shape (waypoints, 3)."""
        return np.reshape([xyz(each.at) for each in self.via[robot]], (-1, 3))

    def corners(self, robot: int) -> Array:
        """Its start, its waypoints' centres and its goal."""
        return np.vstack([self.start[robot], self.places_via(robot), self.goal[robot]])

    def workspace(self) -> Array:
        """The low and high corner of where each robot's centre may be, shape (robots, 6)."""
        box = np.tile(self.bounds.ravel(), (len(self), 1))
        box[:, Z] = np.maximum(box[:, Z], self.floor)
        box[self.planar, 2] = box[self.planar, 5] = self.start[self.planar, 2]
        return box

    def view(self, places: Array | None = None) -> Array:
        """The low and high corner of a box round the starts, the goals and any other places."""
        points = np.vstack(
            [self.start, self.goal, *([] if places is None else [places.reshape(-1, 3)])]
        )
        pad = 2 * self.radius.max() + np.ptp(points, axis=0).max() * np.array(_VIEW_BORDER)
        return np.array([points.min(0) - pad, points.max(0) + pad])

    def digest(self, *more: object) -> str:
        """Of what all nodes must agree on, which is no robot's start, goal or limits."""
        digest = hashlib.sha256(repr((list(self.names), more)).encode())
        for table in (self.radius, self.margin, self.downwash, self.bounds, self.world.shapes):
            digest.update((table.round(6) + 0.0).tobytes())  # as two kinds of processor will agree
        return digest.hexdigest()[:15]

    def changed(self, **changes: Unpack[Changes]) -> Problem:
        """A related problem. What is derived from the fields is worked out again."""
        if unknown := changes.keys() - Changes.__annotations__.keys():
            raise TypeError(f"a problem has no field {min(unknown)}")
        other = copy(self)
        other.__dict__ = {key: vars(self)[key] for key in Changes.__annotations__} | dict(changes)
        return other

    def only(self, robots: Sequence[int]) -> Problem:
        """The same problem for some of the robots, as if the others were not there."""
        rows = list(robots)
        return self.changed(
            scenario=replace(self.scenario, robots=[self.scenario.robots[i] for i in rows]),
            kinds=[self.kinds[i] for i in rows],
            via=[self.via[i] for i in rows],
            follow=[self.follow[i] for i in rows],
            stated_limits={limit: bounds[rows] for limit, bounds in self.stated_limits.items()},
            thrust={limit: bounds[rows] for limit, bounds in self.thrust.items()},
            **{key: vars(self)[key][rows] for key in _PerRobot.__annotations__},
        )

    def untimed(self) -> Problem:
        """With no time at which to meet a waypoint or to arrive."""
        via = [[replace(each, time=None) for each in own] for own in self.via]
        return self.changed(via=via, duration=None)

    def ending_at(self, places: Array) -> Problem:
        """The robots that formations leave without a goal end at these, which relax no margin."""
        is_free = np.array([robot.goal is None for robot in self.scenario.robots])
        ends = np.where(is_free[:, None], places.clip(-LARGEST, LARGEST), self.goal)
        ends[self.planar, Z] = self.start[self.planar, Z]
        return self.changed(goal=ends, ends_anywhere=is_free)

    def as_first_known(self) -> Problem:
        """Without the obstacles that have yet to be sensed."""
        scenario = self.scenario
        if explores(scenario):
            return self.among(())
        if scenario.unknown:
            return self.changed(scenario=replace(scenario, unknown=())).among(scenario.obstacles)
        return self

    def among(self, obstacles: Sequence[Obstacle]) -> Problem:
        scenario = replace(self.scenario, obstacles=obstacles)
        return self.changed(scenario=scenario, world=World(obstacles))

    def inflated(self, share: float) -> Problem:
        """The same with every safe radius larger by a share, where starts and goals allow."""
        return self.changed(inflation=(1 + self.inflation) * (1 + share) - 1)
