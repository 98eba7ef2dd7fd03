"""Loading or compiling the kernels that a scenario may need, before anyone waits for a plan."""

from __future__ import annotations

from dataclasses import replace
from math import inf

import numpy as np

from ..backends.choice import choose_backend
from ..model.kinds import Unicycle
from ..model.lidar import Lidar
from ..model.mission import Formation, Waypoint
from ..model.obstacles import Bounds, Box
from ..model.problem import Problem
from ..model.robot import Robot
from ..model.scenario import Scenario, explores
from ..runtime.compiled import compiling_in_turn
from .api import ENGINE, plan
from .core.budget import Budget
from .core.gate import Gate
from .core.strategy import Options
from .policy import Traits


@compiling_in_turn()
def compile_planners(problem: Problem, backend: str = "cpu") -> None:
    """Plans small scenarios that go down the same paths."""
    ends = ((0.0, 0.0), (4.0, 0.0))
    pair = [
        Robot(name=f"r{k}", start=ends[k], goal=ends[1 - k], radius=0.2, margin=0.02)
        for k in (0, 1)
    ]
    open_floor = Scenario(robots=pair, obstacles=[Box((2.0, 1.0), (0.4, 0.4))])
    wall = Box((2.0, 0.5), (0.2, 5.0))
    behind_wall = replace(open_floor, obstacles=[wall], bounds=Bounds((-1, -3), (5, 3)))
    if explores(problem.scenario) or problem.scenario.planner.method == "tube":
        plan(replace(behind_wall, robots=pair[:1]), "tube")
    if explores(problem.scenario):
        from ..model.sensed_map import SensedMap

        sensed = SensedMap(problem, Lidar(1.0))
        sensed.add(problem.goal, problem.start)
        sensed.known.seen(np.zeros((1, 4)), problem.bounds)
    # Part of a fleet that is large enough for the GPU may still be planned on the CPU.
    for each in {choose_backend(backend, robots).name for robots in (1, len(problem))}:
        plan(open_floor, backend=each)
    plan(behind_wall, backend=backend)
    # A robot that waits for a door, as replanning in flight and moving obstacles need.
    door = Box(size=(0.2, 2.0), path=((8.0, 2.0, -2.5), (9.0, 2.0, -5.0)))
    plan(replace(behind_wall, obstacles=[wall, door]))
    if any(problem.via):
        via = [Waypoint((1.0, 1.0)), Waypoint((3.0, 1.0), hold=1.0)]
        plan(replace(open_floor, robots=[replace(each, via=via) for each in pair]))
    if problem.follows.any() or problem.thrust or problem.corridor.min() < inf:
        rows, model = (
            [(0.0, *ends[0]), (12.0, *ends[1])],
            problem.kinds[int(problem.unicycle.argmax())].name,
        )
        one = replace(pair[0], follow=rows, corridor=9.0, max_tilt=1.0, model=model)
        plan(replace(behind_wall, robots=[one, replace(pair[1], corridor=9.0)]))
    if problem.formations:
        shapes = [Formation([(1.5, -1.0), (2.0, -1.0)]), Formation([(1.75, -1.0)])]
        plan(replace(open_floor, formations=shapes))
    options = Options(ENGINE, "auto", choose_backend("cpu", len(pair)), 0)
    if Traits(problem.changed(world=problem.world.standing_still()), options).fits_a_grid:
        from .methods.lacam.solver import plan_on_grid

        plan_on_grid(Gate(Problem(open_floor)), Budget(inf), options, 0)
    if problem.unicycle.any():
        wheeled = [replace(robot, model=Unicycle.name) for robot in pair]
        plan(replace(open_floor, robots=wheeled))
        plan(replace(open_floor, robots=[replace(wheeled[0], start_velocity=(0.5, 0.0))]))
