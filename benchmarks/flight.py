"""The floor, gentle limits, obstacles that move, and robots that are kept."""

from dataclasses import replace

import numpy as np

from multi_robot_planner import PlannerSettings, plan
from testbed import families

from .measure import (
    against,
    planning_times,
    timed,
    variations,
)
from .tables import TARGET, TIMES, Table

VARIATIONS, FLIGHTS, KEPT_EVERY = 20, 5, 5


def one_round_the_rest(scenario):
    """Seconds to plan one robot after another anew, with all the others kept."""
    whole, seconds = plan(scenario), []
    for name in [scenario.names[0], *scenario.names[::KEPT_EVERY]]:
        rest = whole.only(other for other in scenario.names if other != name)
        seconds.append(timed(lambda rest=rest: plan(scenario, backend="cpu", keep=rest))[0])
    return np.array(seconds[1:])  # the first loads the kernels


def flight():
    kinds = variations(families.FLIGHT, VARIATIONS, FLIGHTS, 2)
    crowd, kept = families.crowd(100), Table("One robot round", TIMES | {"Target": TARGET})
    limited = [replace(robot, max_speed=1.7, max_accel=3.0) for robot in crowd.robots]
    limited = replace(crowd, robots=limited, duration=None)
    for name, scenario, target in (
        ("99 in a crowd", crowd, 1 / 200),
        ("The same, with limits", limited, 1 / 200),
        ("That, `together`", replace(limited, planner=PlannerSettings(arrive="together")), 1 / 200),
        ("39 in a warehouse", families.warehouse(0), None),
    ):
        seconds = one_round_the_rest(scenario)
        kept.add(name, **planning_times(seconds) | against(np.median(seconds), target))
    return [kinds, kept]
