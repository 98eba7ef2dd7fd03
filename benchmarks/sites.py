"""Whether `auto` has cliffs: random warehouses, each also with one more robot or a tolerance."""

import numpy as np

from multi_robot_planner import PlannerError, plan
from testbed.sites import BODIES, body_of, site

from .cost import cost
from .journal import outcomes
from .measure import planning_times, timed
from .tables import SOLVED, TIMES, Table

SITES, SOLVED_SHARE, MOST_GROWTH = 500, 0.99, 2.0
_KEEPS_EVERY, _TOLERANCE = 7, 0.3  # sites; and m


def outcome(seed):
    """Seconds, and the factor on the cost for each robot that a small change makes."""
    scenario = site(seed)
    has_waypoints = seed % 2 and scenario.robots[0].via
    changed = site(seed, within=_TOLERANCE) if has_waypoints else site(seed, more=1)
    try:
        seconds, first = timed(lambda: plan(scenario, seed=seed))
        if seed % _KEEPS_EVERY == 0:
            plan(scenario, seed=seed + 1, keep=first.only(scenario.names[::2]))
        second = plan(changed, seed=seed)
    except PlannerError as error:
        print(f"site {seed}: {error}", flush=True)
        return np.inf, np.nan
    # Among two or three robots, one more with a long way would double the mean by itself.
    return seconds, cost(second.only(scenario.names)) / max(cost(first), 1.0)


def sites():
    found = outcomes("sites", outcome, [(seed,) for seed in range(SITES)])
    seconds, growth = np.transpose(list(found.values()))
    columns = {"Solved": SOLVED + ": {is_solved:verdict}", **TIMES}
    table = Table("Robots", columns | {"Largest growth": "{growth:.2f}: {is_even:verdict}"})
    bodies = np.array([body_of(seed) for seed in range(SITES)])
    for body, own in [*((each, bodies == each) for each in BODIES), ("all", bodies == bodies)]:
        most = np.nanmax(growth[own])
        is_solved = np.isfinite(seconds[own]).mean() >= SOLVED_SHARE
        times = planning_times(seconds[own])
        table.add(body, **times, is_solved=is_solved, growth=most, is_even=most < MOST_GROWTH)
    return [table]
