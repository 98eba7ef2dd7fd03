"""A plan as legs that can be uploaded to Crazyflies, and started one after another."""

from __future__ import annotations

import numpy as np

from ..model.plan import Plan
from ..model.problem import Problem
from ..model.scenario import Scenario
from ..runtime.arrays import Array
from ..runtime.errors import InputError, listed
from .crazyflie_export import crazyflie_legs
from .export import for_open_loop

Leg = dict[str, Array]  # each drone's rows


def legs_to_upload(plan: Plan, scenario: Scenario | None) -> tuple[list[Leg], Problem]:
    """Certified as the drones will store them."""
    plan, problem, scenario = for_open_loop(plan, scenario, True)
    if flat := [problem.names[i] for i in np.flatnonzero(problem.planar)]:
        raise InputError(f"only drones with three coordinates can fly it, and not {listed(flat)}")
    if problem.moving:
        raise InputError("the plan does not begin at rest, as the drones do")
    by_drone = crazyflie_legs(plan, problem, scenario)
    if len({len(own) for own in by_drone.values()}) > 1:
        raise InputError(
            "the plan needs more uploads for some drones than for others; fly it with "
            "config:=crazyswarm2"
        )
    legs = zip(*by_drone.values(), strict=True)
    return [dict(zip(by_drone, leg, strict=True)) for leg in legs], problem
