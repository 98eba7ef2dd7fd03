"""Doors, traps and warehouses, in 50 seeded variations of each."""

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from multi_robot_planner.model.problem import Problem
from multi_robot_planner.planners.core.budget import Budget
from multi_robot_planner.planners.spacetime.roadmap.roadmap import Roadmap
from testbed import families

from .measure import (
    against,
    flown,
    planning_times,
    timed_plans,
)
from .tables import FLOWN, SOLVED, TARGET, TIMES, Table

VARIATIONS, FLIGHTS = 50, 10


def one_after_another(scenario):
    """The time if each robot went alone, at full speed, on its shortest way."""
    problem = Problem(scenario)
    roadmap = Roadmap(problem, Budget(60), 0.8, 0.0)
    return sum(roadmap.distance(i) / problem.max_speed[i] for i in range(len(problem)))


def has_grid(scenario):
    """Whether a grid of robot-wide cells joins each start to its goal."""
    problem = Problem(scenario)
    radius, (low, high) = problem.safe_radius.max(), problem.workspace()[0].reshape(2, 3)
    # Every other point is a cell's centre, and those between are the moves from cell to cell.
    axes = [np.arange(a, b + 1e-9, radius) for a, b in zip(low, high, strict=True)]
    points = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1)
    free = (
        problem.world.nearest(points.reshape(-1, 3), 2 * radius).distance.reshape(points.shape[:3])
        >= radius
    )
    regions = ndimage.label(free & ((np.indices(free.shape) % 2).sum(0) < 2))[0]
    places, regions = points[regions > 0], regions[regions > 0]
    starts, goals = (
        regions[KDTree(places).query(ends)[1]] for ends in (problem.start, problem.goal)
    )
    return (starts == goals).all()


def clutter():
    columns = {"Solved": SOLVED, "By search": "{by_search}", **TIMES, "Target": TARGET}
    columns |= {"Duration": "{share:.2f}", "Flown": FLOWN, "On a grid": "{on_grid}"}
    table = Table("Kind (robots)", columns)
    for kind, make in families.CLUTTER.items():
        seconds, plans = timed_plans(map(make, range(VARIATIONS)))
        first = plans[:FLIGHTS]
        table.add(
            f"{kind} ({len(plans[0])})",
            **planning_times(seconds) | against(seconds.max(), 2) | flown(first),
            by_search=sum(each.method.startswith("search") for each in plans),
            share=np.median([each.duration / one_after_another(each.source) for each in first]),
            on_grid=sum(has_grid(make(seed)) for seed in range(VARIATIONS)),
        )
    return [table]
