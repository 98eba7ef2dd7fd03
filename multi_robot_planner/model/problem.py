"""A scenario as arrays: the form that the certifier and the planners share."""

from __future__ import annotations

from collections.abc import Sequence
from copy import copy
from dataclasses import replace
from math import inf, nan

import numpy as np

from .arrays import Array
from .broad_phase import close_pairs
from .obstacles import corners
from .robot import DEFAULT_MAX_SPEED, Robot
from .scenario import Scenario, assign_goals
from .validation import xyz
from .world import World

TOUCH = 1e-7  # m; an overlap this small is rounding


def speed_limit(scenario: Scenario, robot: Robot) -> float:
    return robot.max_speed or (DEFAULT_MAX_SPEED if scenario.duration is None else inf)


class Problem:
    """One row per robot. A missing limit is inf, and a free heading is NaN.

    `robot_radius` and `obstacle_radius` are what a plan must keep clear of each: radius and
    margin, less any margin that has no room at the robot's start or goal.
    """

    def __init__(self, scenario: Scenario, world: World | None = None) -> None:
        self.scenario = scenario = assign_goals(scenario)
        self.names = scenario.names
        self.world = world or World(scenario.obstacles)
        self.bounds = corners(scenario.bounds)
        self.duration = scenario.duration
        table = np.array([_row(scenario, robot) for robot in scenario.robots])
        vectors = table[:, :12].reshape(-1, 4, 3).transpose(1, 0, 2).copy()
        self.start, self.goal, self.start_velocity, self.start_acceleration = vectors
        columns = table[:, 12:].T.copy()
        self.radius, self.margin, self.downwash, self.start_yaw, self.goal_yaw = columns[:5]
        self.max_speed, self.min_speed, self.max_accel, self.max_turn_rate = columns[5:9]
        self.planar, self.unicycle = columns[9:] > 0
        self.moving = bool(vectors[2:].any())
        self.robot_radius = self.radius + self._margin_between_robots(self.margin)
        self.obstacle_radius = self.radius + self._margin_at_obstacles(self.margin)

    def __len__(self) -> int:
        return len(self.names)

    def stated_speed(self) -> Array:
        """max_speed as the scenario gives it, without the default."""
        return np.array([robot.max_speed or inf for robot in self.scenario.robots])

    def workspace(self) -> Array:
        """The low and high corner of where each robot's centre may be, shape (robots, 6)."""
        box = np.tile(self.bounds.ravel(), (len(self), 1))
        box[self.planar, 2] = box[self.planar, 5] = self.start[self.planar, 2]
        return box

    def view(self, places: Array | None = None) -> Array:
        """The low and high corner of a box round the starts, the goals and any other places."""
        points = np.vstack(
            [self.start, self.goal, *([] if places is None else [places.reshape(-1, 3)])]
        )
        pad = 2 * self.radius.max() + 0.05 * np.ptp(points, axis=0).max() * np.array(
            [1.0, 1.0, 0.4]
        )
        return np.array([points.min(0) - pad, points.max(0) + pad])

    def but(self, **changes: object) -> Problem:
        """A copy with some attributes replaced, for planning a related problem."""
        changed = copy(self)
        vars(changed).update(changes)
        return changed

    def only(self, robots: Sequence[int]) -> Problem:
        """The same problem for some of the robots, as if the others were not there."""
        rows = list(robots)
        per_robot = {
            key: value[rows]
            for key, value in vars(self).items()
            if isinstance(value, np.ndarray) and key != "bounds"
        }
        scenario = replace(self.scenario, robots=[self.scenario.robots[i] for i in rows])
        return self.but(scenario=scenario, names=scenario.names, **per_robot)

    def inflated(self, share: float) -> Problem:
        """The same problem with every radius larger by a share, where starts and goals allow."""
        between = self._margin_between_robots(self.margin + share * self.robot_radius)
        around = self._margin_at_obstacles(self.margin + share * self.obstacle_radius)
        return self.but(
            robot_radius=np.maximum(self.radius + between, self.robot_radius),
            obstacle_radius=self.radius + around,
        )

    def _margin_between_robots(self, wanted: Array) -> Array:
        """As much of each robot's wanted margin as its neighbours leave at its start and goal."""
        share = np.ones(len(self))
        for ends in (self.start, self.goal) if wanted.any() else ():
            i, j, distance = close_pairs(ends, self.radius + wanted, self.downwash)
            gap = np.maximum(distance - self.radius[i] - self.radius[j], 0.0)
            fits = gap / (wanted[i] + wanted[j] + 1e-30)
            np.minimum.at(share, i, fits)
            np.minimum.at(share, j, fits)
        return np.asarray(share * wanted)

    def _margin_at_obstacles(self, wanted: Array) -> Array:
        """As much of each robot's wanted margin as obstacles leave at its start and goal."""
        for ends in (self.start, self.goal) if wanted.any() and len(self.world.shapes) else ():
            distance = self.world.nearest(ends, 2 * (self.radius + wanted).max()).distance
            wanted = np.clip(distance - self.radius, 0.0, wanted)
        return wanted


def _row(scenario: Scenario, robot: Robot) -> tuple[float, ...]:
    return (
        *xyz(robot.start),
        *xyz(robot.goal or robot.start),
        *robot.start_velocity,
        *robot.start_acceleration,
        robot.radius,
        robot.margin,
        robot.downwash,
        nan if robot.start_yaw is None else robot.start_yaw,
        nan if robot.goal_yaw is None else robot.goal_yaw,
        speed_limit(scenario, robot),
        robot.min_speed,
        robot.max_accel or inf,
        robot.max_turn_rate or inf,
        robot.planar,
        robot.model == "unicycle",
    )
