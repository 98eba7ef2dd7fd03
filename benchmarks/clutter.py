"""Doors, traps and warehouses, in 50 seeded variations of each."""

import families
import numpy as np
from measure import against, span, table, timed_plans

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
        ],
        rows,
    )
