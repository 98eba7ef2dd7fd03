"""The planning problem for a fleet as it stands, or as it will be at some moment."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..control.intent import forecast_of
from ..model.arrays import Array
from ..model.limits import JERK, Z
from ..model.obstacles import DISC, Bounds, Obstacle, ShapeSet, shape_rows
from ..model.plan import Plan
from ..model.problem import Problem, speed_limit
from ..model.scenario import Scenario, floor_height
from ..model.world import World
from ..planners.lift import on_pads
from .status import NO_ODOMETRY, Status

ARRIVED = 0.07  # m
ASTRAY = 2 * ARRIVED  # m from its place, beyond which a robot at rest is worth a plan
_STILL = 1e-6  # m/s and m/s^2; a robot that stands on a plan has rounding for its rates
_WITHOUT_PADS = ("tube", "decentralized")  # methods that can neither take off nor land
_UNCERTAINTY = 0.3  # of its radius is added round a robot that has dropped out
_STOPPING_PLACES = 16  # along the way on which it may have stopped, so that their discs overlap
_PLACE_DECIMALS = 2  # of a metre; places that agree this far make one obstacle
_ELBOW_ROOM = 1.02  # radii kept free round the others, so that their starts stay valid
# Without a max_speed: the peak over the mean speed of a smooth move with a detour, and a least.
_PEAK_OVER_MEAN, _SLOWEST_CRUISE = 2.5, 1.0  # a factor, and m/s


class Flight(NamedTuple):
    """A plan that the robots were given."""

    plan_id: int
    start_time: float
    plan: Plan
    absent: frozenset[int]


def states_on(flight: Flight, problem: Problem, time: float) -> dict[int, Array]:
    """Each robot's pose, rate and acceleration at a time on a plan, shape (3, 4)."""
    index = {name: i for i, name in enumerate(problem.names)}
    return {
        index[name]: np.array([trajectory(time - flight.start_time, order) for order in range(3)])
        for name, trajectory in flight.plan.items()
    }


def states_at_rest(problem: Problem, statuses: Mapping[int, Status]) -> dict[int, Array]:
    return {
        i: np.array([above_floor(problem, i, status.state[:4]), np.zeros(4), np.zeros(4)])
        for i, status in statuses.items()
    }


def above_floor(problem: Problem, robot: int, measured: Array) -> Array:
    """A drone measured a little below the floor stands on it. More is left to be refused."""
    place = np.array(measured)
    if 0 < problem.floor[robot] - place[Z] <= problem.radius[robot]:
        place[Z] = problem.floor[robot]
    return place


def ground(problem: Problem) -> float:
    """The height that robots land on."""
    return floor_height(problem.scenario) or 0.0


def likely_places(status: Status, flight: Flight | None, name: str, stopping: float) -> Array:
    """Where a robot that has dropped out may be: on its last forecast, or on along its plan."""
    places = forecast_of(status.intent)
    if status.fault == NO_ODOMETRY:  # it went on unseen, until it noticed and had braked
        coasted = np.linspace(0.0, stopping, _STOPPING_PLACES)[:, None] * status.state[4:]
        places = np.vstack([places, status.state[:3] + coasted])
    if flight is not None and status.plan_id == flight.plan_id and name in flight.plan:
        times = status.time - flight.start_time + np.linspace(0.0, stopping, _STOPPING_PLACES)
        places = np.vstack([places, flight.plan[name](times)[:, :3]])
    return np.unique(places.round(_PLACE_DECIMALS), axis=0)


def snapshot(
    problem: Problem,
    states: Mapping[int, Array],
    goals: Array,
    lost: Mapping[int, Array],
    first: bool,
    obstacles: Sequence[Obstacle],
) -> Scenario:
    """Robots in `states` go to their goals, round the `lost` ones, which have places instead.

    A goal that a lost robot blocks is left for later. Only the `first` mission keeps the scenario's
    duration, and a final heading holds only at the scenario's own goal.
    """
    scenario, rows = problem.scenario, sorted(states)
    starts = np.array([states[i][0, :3] for i in rows])
    starts[problem.planar[rows], 2] = problem.start[rows, 2][problem.planar[rows]]
    keep_out = _lost_robots_as_obstacles(problem, lost, starts, problem.radius[rows])
    ends = goals[rows].copy()
    reach = problem.radius[rows] + problem.margin[rows]
    blocked = World(keep_out).nearest(ends, 2 * reach.max()).distance < reach
    resting = np.array([np.abs(states[i][1:, :Z]).max() < _STILL for i in rows])
    stays = blocked | (
        problem.unicycle[rows] & resting & (np.linalg.norm(ends - starts, axis=1) < ARRIVED)
    )
    ends[stays] = starts[stays]
    # To move the last centimetre sideways, a drone on the floor would have to hop.
    low = (
        np.maximum(starts[:, Z], ends[:, Z])
        < np.maximum(problem.lift, problem.floor + ARRIVED)[rows]
    )
    landed = low & resting & (np.linalg.norm((ends - starts)[:, :Z], axis=1) < ARRIVED)
    ends[landed, :Z] = starts[landed, :Z]
    robots = []
    for i, start, end in zip(rows, starts, ends, strict=True):
        robot, (pose, rate, accel) = scenario.robots[i], states[i]
        flat = np.array([1.0, 1.0, not robot.planar])
        velocity = robot.kind.nearest_velocity(rate[:3] * flat, pose[3], robot.min_speed)
        if robot.kind.nonholonomic and problem.limits[JERK][i] == np.inf:
            accel = np.zeros(4)
        own_goal = np.linalg.norm(end - problem.goal[i]) < ARRIVED
        robots.append(
            replace(
                robot,
                start=start[: len(robot.start)],
                goal=end[: len(robot.start)],
                start_yaw=float((pose[3] + np.pi) % (2 * np.pi) - np.pi),
                goal_yaw=robot.goal_yaw if own_goal else None,
                start_velocity=tuple(velocity),
                start_acceleration=accel[:3] * flat,
                max_speed=robot.max_speed
                if first
                else min(speed_limit(scenario, robot), _cruise(problem, i)),
            )
        )
    return replace(
        scenario,
        robots=robots,
        obstacles=[*obstacles, *keep_out],
        bounds=_widened(scenario.bounds, starts, ends, ground(problem)),
        floor=floor_height(scenario),  # `auto` would come and go with the starts and goals
        duration=scenario.duration if first else None,
        sensing_range=None,
    )


def able_to_land(scenario: Scenario, vertical: bool) -> Scenario:
    """A method that knows no pads gives way to `auto`, if the plan has one or is `vertical`."""
    if scenario.planner.method in _WITHOUT_PADS and (vertical or on_pads(Problem(scenario)).any()):
        return replace(scenario, planner=replace(scenario.planner, method="auto"))
    return scenario


def _cruise(problem: Problem, robot: int) -> float:
    """For a robot with no max_speed: about what the scenario's own duration has it fly at."""
    if np.isfinite(problem.max_speed[robot]) or problem.duration is None:
        return np.inf
    longest = float(np.linalg.norm(problem.goal - problem.start, axis=1).max())
    return max(_PEAK_OVER_MEAN * longest / problem.duration, _SLOWEST_CRUISE)


def _lost_robots_as_obstacles(
    problem: Problem, lost: Mapping[int, Array], starts: Array, radii: Array
) -> list[ShapeSet]:
    found = []
    for j, places in lost.items():
        radius = problem.radius[j] * (1 + _UNCERTAINTY) + problem.margin[j]
        downwash = problem.downwash.max()
        half_height = downwash * radius + (downwash - 1) * radii.max()
        shapes = shape_rows(places, np.array([0.0, 0.0, half_height]))
        # It is not where another robot is now, so there the obstacle is made thinner.
        offsets = places[:, None] - starts
        level = np.abs(offsets[..., 2]) < half_height + radii
        clearance = np.where(
            level, np.linalg.norm(offsets[..., :2], axis=2) - _ELBOW_ROOM * radii, np.inf
        ).min(1)
        shapes[:, DISC] = np.minimum(radius, clearance)
        found.append(
            ShapeSet(f"the robot {problem.names[j]}, which has dropped out", shapes[clearance > 0])
        )
    return found


def _widened(bounds: Bounds | None, starts: Array, ends: Array, lowest: float) -> Bounds | None:
    """Bounds that hold robots which stand outside them, and that let drones land."""
    if bounds is None:
        return None
    axes = len(bounds.min)
    low, high = (
        np.minimum(bounds.min, starts.min(0)[:axes]),
        np.maximum(bounds.max, starts.max(0)[:axes]),
    )
    if axes == 3:
        low[2] = min(low[2], max(ends[:, 2].min(), lowest))
    return Bounds(low, high)
