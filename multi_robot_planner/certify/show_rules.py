"""The problem that a plan is held to where there is no scenario."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from ..model.limits import HORIZONTAL, SPEED, YAW
from ..model.obstacles import Bounds, Obstacle
from ..model.plan import Plan
from ..model.problem import Problem
from ..model.robot import Robot
from ..model.scenario import Scenario
from ..model.settings import SHOW_RULES
from ..model.validation import LARGEST, number, positive
from ..runtime.errors import InputError


def show_problem(plan: Plan, given: Mapping[str, float], obstacles: Sequence[Obstacle]) -> Problem:
    """Drones, from wherever the plan begins to wherever it ends."""
    rules = {key: given.get(key, usual) for key, (usual, _) in SHOW_RULES.items()}
    speed = positive("max_speed", rules.pop("max_speed"))
    bounds = Bounds((-LARGEST,) * 3, (LARGEST, LARGEST, number("ceiling", rules.pop("ceiling"))))
    first, points = plan.pieces.first, plan.pieces.points[..., :YAW]
    if np.abs(points).max() > LARGEST:
        raise InputError(f"the plan goes further than {LARGEST:g} m from the origin")
    robots = [
        Robot(name=name, start=start, goal=goal, model="quadrotor", **rules)  # type: ignore[arg-type]
        for name, start, goal in zip(
            plan, points[first[:-1], 0], points[first[1:] - 1, -1], strict=True
        )
    ]
    # A show's pads may be a little below its origin.
    floor = min(0.0, *(min(robot.start[2], (robot.goal or robot.start)[2]) for robot in robots))
    problem = Problem(Scenario(robots=robots, obstacles=obstacles, bounds=bounds, floor=floor))
    every = np.ones(len(problem))
    return problem.changed(
        stated_limits=problem.limits | {SPEED: np.inf * every, HORIZONTAL: speed * every}
    )
