"""A planning problem: robots, obstacles, bounds and time."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal, NamedTuple

import numpy as np

from ..geometry.assignment import assign
from ..runtime.arrays import Array, Point
from ..runtime.errors import InputError, listed, unknown
from .jobs import MOST_JOBS, Job
from .mission import MOST_FORMATIONS, Formation
from .obstacles import Bounds, Box, Cylinder, Obstacle, Sphere
from .robot import Robot, table_of
from .settings import PlannerSettings
from .validation import number, point, positive, settle, xyz

MOST_ROBOTS = 50_000
MOST_FREE_GOALS = 10_000
HIGHEST_OVER_GROUND = 10.0  # m; a fleet that is all higher may stand on a hill, or be in the air


@dataclass(frozen=True, kw_only=True)
class Scenario:
    """What to plan. Lengths are in m, in the frame east-north-up.

    Args:
        robots: The fleet. Its names must be unique.
        obstacles: `Sphere`, `Box` and `Cylinder` objects.
        bounds: A box that holds every robot's centre.
        duration: The time in s at which the last robot arrives. None means as soon as it can.
        goals: Places, in m, that the robots with no goal of their own share out. With formations
            and none of these, such robots stay where the last formation leaves them.
        sensing_range: How far each robot's LiDAR reaches, in m. Without `unknown`, the fleet has
            no map: no obstacle is known until it has been sensed.
        planner: The method and its options.
        floor: The height in m below which no robot with three coordinates goes, or None for no
            floor. "auto" holds quadrotors above 0, or above their lowest start or goal if that is
            lower. If that place is over 10 m high, they stay above it and their lowest waypoint.
        formations: Shapes that the fleet takes in turn, before its goals.
        jobs: Work for a live fleet, or for `simulate`. Robots then need no goals; one that has a
            goal goes there once all jobs are over.
        unknown: Obstacles that the map lacks, which a simulated fleet has to sense. With a list,
            even an empty one, `obstacles` are known from the start and robots watch for changes.
        caveat: What an imported file lost that may leave it without a plan. A refusal ends with
            it. It is not saved.
    """

    robots: Sequence[Robot]
    obstacles: Sequence[Obstacle] = ()
    bounds: Bounds | None = None
    duration: float | None = None
    goals: Sequence[Point] = ()
    sensing_range: float | None = None
    planner: PlannerSettings = field(default_factory=PlannerSettings)
    floor: float | Literal["auto"] | None = "auto"
    formations: Sequence[Formation] = ()
    jobs: Sequence[Job] = ()
    unknown: Sequence[Obstacle] | None = None
    caveat: str = field(default="", compare=False, repr=False)

    def __post_init__(self) -> None:
        goals = tuple(point("goals", goal) for goal in self.goals)
        settle(self, robots=tuple(self.robots), obstacles=tuple(self.obstacles), goals=goals)
        if self.duration is not None:
            settle(self, duration=number("duration", self.duration, 1e-2, 1e7))
        if self.floor is not None and self.floor != "auto":
            settle(self, floor=number("floor", self.floor))
        if self.sensing_range is not None:
            settle(self, sensing_range=positive("sensing_range", self.sensing_range))
            if any(each.path is not None for each in self.obstacles):
                cause = "with a sensing_range, an obstacle that has a path belongs in unknown"
                raise InputError(cause, "sensing_range")
        self._check_unknown()
        if not 1 <= len(self.robots) <= MOST_ROBOTS:
            raise InputError(f"a scenario needs 1 to {MOST_ROBOTS:,} robots", "robots")
        if twice := [name for name, count in Counter(self.names).items() if count > 1]:
            raise InputError(f"more than one robot is called {listed(twice)}", "robots")
        free = [robot.name for robot in self.robots if robot.goal is None]
        self._check_mission()
        self._check_jobs()
        if len(free) > len(goals) and (goals or not (self.formations or self.jobs)):
            offered = f", and goals lists only {len(goals)}" if goals else ""
            raise InputError(f"no goal for {listed(free)}{offered}", "robots")
        if goals and not free:
            raise InputError("goals is unused: every robot has a goal of its own", "goals")
        if len(goals) > MOST_FREE_GOALS:
            raise InputError(f"goals may list at most {MOST_FREE_GOALS:,} points", "goals")

    def _check_unknown(self) -> None:
        if self.unknown is None:
            return
        settle(self, unknown=tuple(self.unknown))
        if self.sensing_range is None:
            raise InputError("unknown needs a sensing_range", "unknown")
        if (method := self.planner.method) in ("tube", "decentralized"):
            raise InputError(f"the method {method} cannot be combined with unknown", "unknown")
        if not all(isinstance(each, Sphere | Box | Cylinder) for each in self.unknown):
            raise InputError("unknown must be a list of Sphere, Box and Cylinder", "unknown")

    def _check_jobs(self) -> None:
        jobs = self.jobs
        if not isinstance(jobs, Sequence) or not all(isinstance(each, Job) for each in jobs):
            raise InputError("jobs must be a list of Job", "jobs")
        if len(jobs) > MOST_JOBS:
            raise InputError(f"at most {MOST_JOBS:,} jobs", "jobs")
        settle(self, jobs=tuple(jobs))
        if not jobs:
            return
        others = {key: getattr(self, key) for key in ("formations", "duration", "goals")}
        others["a sensing_range and no unknown"] = explores(self)
        others |= {key: any(getattr(it, key) for it in self.robots) for key in ("via", "follow")}
        if key := next((key for key, value in others.items() if value), None):
            raise InputError(f"jobs cannot be combined with {key}", "jobs")
        names = set(self.names)
        for k, job in enumerate(jobs):
            if job.robot is not None and job.robot not in names:
                raise InputError(f"jobs[{k}]: {unknown('robot', job.robot, self.names)}", "jobs")

    def _check_mission(self) -> None:
        formations = self.formations
        if not isinstance(formations, Sequence) or not all(
            isinstance(each, Formation) for each in formations
        ):
            raise InputError("formations must be a list of Formation", "formations")
        if len(formations) > MOST_FORMATIONS:
            raise InputError(f"at most {MOST_FORMATIONS:,} formations", "formations")
        settle(self, formations=tuple(formations))
        has_via = [robot.name for robot in self.robots if robot.via]
        if formations and has_via:
            cause = f"a scenario has formations or via, not both; {listed(has_via)} has via"
            raise InputError(cause, "formations")
        is_guided = any(robot.follow is not None or robot.corridor for robot in self.robots)
        if is_guided and (formations or self.sensing_range is not None):
            key = "formations" if formations else "sensing_range"
            raise InputError(f"{key} cannot be combined with follow or corridor", key)
        if (formations and self.sensing_range is not None) or (has_via and explores(self)):
            cause = "via and formations need a known world, so sensing_range cannot be set"
            raise InputError(cause, "sensing_range")
        if formations and not any(robot.planar for robot in self.robots):
            for k, each in enumerate(formations):
                if min(map(len, each.points)) < 3:
                    cause = f"the robots have three coordinates, so formations[{k}] needs three"
                    raise InputError(cause, "formations")

    @property
    def names(self) -> list[str]:
        """The robots' names, in order."""
        return [robot.name for robot in self.robots]

    def after(self, time: float) -> Scenario:
        """The same scenario for a plan that starts later, so its obstacles have moved on.

        Args:
            time: How much later, in s.
        """
        unknown = self.unknown and [each.after(time) for each in self.unknown]
        return replace(self, obstacles=[it.after(time) for it in self.obstacles], unknown=unknown)


def explores(scenario: Scenario) -> bool:
    """Whether its fleet has sensors, and no map."""
    return scenario.sensing_range is not None and scenario.unknown is None


def watches(scenario: Scenario) -> bool:
    """Whether its fleet has a map, and sensors for what that lacks."""
    return scenario.unknown is not None


class Floor(NamedTuple):
    """The least height for drones. Unless it `is_ground`, they cannot land on it."""

    height: float
    is_ground: bool


def floor_of(scenario: Scenario) -> Floor | None:
    if not isinstance(scenario.floor, str):
        return None if scenario.floor is None else Floor(scenario.floor, True)
    table = table_of(scenario.robots)
    if not (flies := table["flies"] > 0).any():
        return None
    lowest = float(min(table["start"][flies, 2].min(), table["goal"][flies, 2].min()))
    if lowest <= HIGHEST_OVER_GROUND:
        return Floor(min(lowest, 0.0), True)
    drones = [robot for robot in scenario.robots if robot.flies]
    places = [waypoint.at for each in drones for waypoint in each.waypoints]
    places += [place for each in scenario.formations for place in each.points if len(place) == 3]
    places += [each.reference.rows[:, 1:].min(0) for each in drones if each.reference]
    return Floor(min([lowest, *(place[2] for place in places)]), False)


def ground_height(scenario: Scenario) -> float | None:
    """Where drones land, if that is known."""
    return floor.height if (floor := floor_of(scenario)) and floor.is_ground else None


def with_only(scenario: Scenario, kept: Sequence[Robot], absent: Sequence[Robot]) -> Scenario:
    """With only these robots. The `absent` stand at their starts, as obstacles."""
    count, free = len(scenario.obstacles), any(robot.goal is None for robot in kept)
    names = [f"obstacles[{count + k}] is {robot.name}" for k, robot in enumerate(absent)]
    caveat = f"Robots that take no part stand in the way: {listed(names)}" if absent else ""
    return replace(
        scenario,
        robots=kept,
        obstacles=[*scenario.obstacles, *(Sphere(xyz(r.start), r.radius) for r in absent)],
        goals=scenario.goals if free else (),
        caveat=". ".join(filter(None, (scenario.caveat, caveat))),
    )


def without_jobs(scenario: Scenario) -> Scenario:
    """The robots that only they would move have their starts for goals."""
    if not scenario.jobs:
        return scenario
    robots = [each if each.goal else replace(each, goal=each.start) for each in scenario.robots]
    return replace(scenario, robots=robots, jobs=())


def assign_goals(
    scenario: Scenario,
    positions: Array | None = None,
    spend: Callable[[str], None] = lambda stage: None,
) -> Scenario:
    """Share out the interchangeable goals, by least squared distance from `positions`.

    They default to each robot's start or last waypoint. The square keeps straight paths from
    running into each other. `spend` is called often, and may raise.
    """
    if not scenario.goals:
        return scenario
    robots = list(scenario.robots)
    free = [i for i, robot in enumerate(robots) if robot.goal is None]
    if positions is None:
        positions = np.array([xyz(r.waypoints[-1].at if r.via else r.start) for r in robots])
    goals = np.array([xyz(goal) for goal in scenario.goals])
    heights = np.array([xyz(robots[i].start)[2] if robots[i].planar else np.nan for i in free])
    if (chosen := assign(positions[free], goals, heights, spend)) is None:
        grounded = listed([robots[i].name for i in free if robots[i].planar])
        raise InputError(f"goals has too few points at the height of {grounded}", "goals")
    return _with_goals(scenario, dict(zip(free, goals[chosen].tolist(), strict=True)))


def _with_goals(scenario: Scenario, goals: dict[int, list[float]]) -> Scenario:
    """These goals, by the index of the robot, in place of the interchangeable ones."""
    robots = list(scenario.robots)
    for i, (x, y, z) in goals.items():
        goal = x, y, xyz(robots[i].start)[2] if robots[i].planar else z
        robots[i] = replace(robots[i], goal=goal[: len(robots[i].start)])
    return replace(scenario, robots=robots, goals=())
