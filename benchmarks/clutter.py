"""Doors, traps and warehouses, in 50 seeded variations of each."""

import families
import numpy as np
from measure import against, span, table, timed_plans
from scipy import ndimage
from scipy.spatial import KDTree

from multi_robot_planner import simulate
from multi_robot_planner.model.problem import Problem
from multi_robot_planner.planners.budget import Budget
from multi_robot_planner.planners.search.router import Router

VARIATIONS, FLOWN = 50, 10


def one_after_another(scenario):
    """The time if each robot went alone, at full speed, on its shortest way."""
    problem = Problem(scenario)
    router = Router(problem, Budget(60), 0.8, 0.0)
    return sum(router.distance(i) / problem.max_speed[i] for i in range(len(problem)))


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
    rows = []
    for kind, make in families.CLUTTER.items():
        seconds, plans = timed_plans(map(make, range(VARIATIONS)))
        flown = sum(not simulate(each.source, each).violations for each in plans[:FLOWN])
        share = np.median(
            [each.duration / one_after_another(each.source) for each in plans[:FLOWN]]
        )
        rows.append(
            [
                f"{kind} ({len(plans[0])})",
                f"{len(plans)}/{VARIATIONS}",
                sum(each.method == "search" for each in plans),
                span(np.median(seconds)),
                span(seconds.max()),
                against(seconds.max(), 2),
                f"{share:.2f}",
                f"{flown}/{FLOWN}",
                sum(has_grid(make(seed)) for seed in range(VARIATIONS)),
            ]
        )
    return table(
        [
            "Kind (robots)",
            "Solved",
            "By search",
            "Median",
            "Slowest",
            "Target",
            "Duration",
            "Flown",
            "On a grid",
        ],
        rows,
    )
