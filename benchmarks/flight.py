"""The floor, gentle limits, obstacles that move, and robots that are kept."""

from dataclasses import replace

import families
import numpy as np
from measure import against, span, table, timed, timed_plans

from multi_robot_planner import PlannerSettings, plan, simulate

VARIATIONS, FLOWN, KEPT_EVERY = 20, 5, 5


def one_round_the_rest(scenario):
    """Seconds to plan one robot after another anew, with all the others kept."""
    whole, seconds = plan(scenario), []
    for name in [scenario.names[0], *scenario.names[::KEPT_EVERY]]:
        rest = whole.only(other for other in scenario.names if other != name)
        seconds.append(timed(lambda rest=rest: plan(scenario, backend="cpu", keep=rest))[0])
    return np.array(seconds[1:])  # the first loads the kernels


def flight():
    rows = []
    for kind, make in families.FLIGHT.items():
        seconds, plans = timed_plans(map(make, range(VARIATIONS)))
        flown = sum(not simulate(each.source, each).violations for each in plans[:FLOWN])
        times = span(np.median(seconds)), span(seconds.max()), against(seconds.max(), 2)
        name = f"{kind.replace('_', ' ')} ({len(plans[0])})"
        rows.append([name, f"{len(plans)}/{VARIATIONS}", *times, f"{flown}/{FLOWN}"])
    crowd, kept = families.crowd(100), []
    limited = [replace(robot, max_speed=1.7, max_accel=3.0) for robot in crowd.robots]
    limited = replace(crowd, robots=limited, duration=None)
    for name, scenario, target in (
        ("99 in a crowd", crowd, 1 / 200),
        ("The same, with limits", limited, 1 / 200),
        ("That, `together`", replace(limited, planner=PlannerSettings(arrive="together")), 1 / 200),
        ("39 in a warehouse", families.warehouse(0), None),
    ):
        seconds = one_round_the_rest(scenario)
        verdict = against(np.median(seconds), target) if target else ""
        kept.append([name, span(np.median(seconds)), span(seconds.max()), verdict])
    return "\n\n".join(
        [
            table(["Kind (robots)", "Solved", "Median", "Slowest", "Target", "Flown"], rows),
            table(["One robot round", "Median", "Slowest", "Target"], kept),
        ]
    )
