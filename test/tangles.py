"""Optimisers set up on tangles that use every part of an iteration."""

from dataclasses import replace

import numpy as np

from multi_robot_planner import Bounds, Box, Cylinder, Robot, Scenario, Sphere
from multi_robot_planner.backends.interface import PENETRATION
from multi_robot_planner.geometry.shapes import shape_rows
from multi_robot_planner.model.examples import scattered
from multi_robot_planner.model.obstacles import ShapeSet
from multi_robot_planner.model.problem import Problem
from multi_robot_planner.planners.methods.alternating.basis import basis_for
from multi_robot_planner.planners.methods.alternating.clocks import OwnClocks
from multi_robot_planner.planners.methods.alternating.guess import bends, straight_lines
from multi_robot_planner.planners.methods.alternating.optimiser import Optimiser, Setup
from multi_robot_planner.planners.methods.alternating.schedule import stage_for
from multi_robot_planner.planners.motion.timing import working_limits

DURATION, BUFFER = 12.0, 0.08


def tangle(seed=0, count=120, offset=(0.0, 0.0, 0.0)):
    """Robots of many sizes, with every limit, among every kind of shape."""
    random, offset = np.random.default_rng(seed), np.array(offset)
    starts, goals = (
        scattered(count, (0, 0, 0), (12, 12, 5), 0.8, random) + offset for _ in range(2)
    )
    limits = {"max_speed": 1.0, "max_accel": 0.4, "max_climb": 0.3, "max_jerk": 0.5}
    robots = [
        Robot(name=f"r{i}", start=start, goal=goal, radius=random.uniform(0.1, 0.3), margin=0.15)
        for i, (start, goal) in enumerate(zip(starts, goals, strict=True))
    ]
    robots[::2] = [replace(robot, downwash=2.0, **limits) for robot in robots[::2]]
    cloud = shape_rows(random.normal(offset + np.array([9, 3, 2]), 0.3, (700, 3)), ball=0.02)
    obstacles = [
        Sphere(offset + 2, 1),
        Sphere(offset[:2] + np.array([9, 9]), 0.4),
        Box(offset[:2] + np.array([6, 3]), (1, 2)),
        Cylinder(offset + np.array([3, 7, 3]), 0.7, 2),
        Box(offset + np.array([7, 7, 1]), (2, 1, 1)),
        ShapeSet("a cloud", cloud),
    ]
    bounds = Bounds(offset, offset + np.array([12, 12, 5]))
    return Problem(Scenario(robots=robots, obstacles=obstacles, bounds=bounds, duration=DURATION))


def started(problem, method, backend, spans=12):
    """An optimiser at bent straight lines, and a stage for it."""
    basis, limits = basis_for(spans), working_limits(problem)
    lines = straight_lines(problem, basis, DURATION, {}, None)
    low, high = problem.bounds[:, None] - problem.start
    radius, pace = problem.safe_radius, (DURATION / spans, 1.0, method.keep)
    setup = Setup(lines, low, high, BUFFER * radius, radius, limits, *pace)
    optimiser = Optimiser(problem, method, basis, backend, setup)
    optimiser.restart(lines + bends(problem, basis, 1.0, np.random.default_rng(0)))
    orders = tuple(limit.order for limit in limits)
    return optimiser, stage_for(basis, 2.0, 8.0, method.gain, 0.5, orders)


def on_own_clocks(method, backend):
    """An optimiser in which some follow references, in corridors and with limits on thrust."""
    scenario, random = tangle(count=60).scenario, np.random.default_rng(0)
    thrust = {"min_thrust": 9.6, "max_thrust": 10.0, "max_tilt": 0.02, "corridor": 0.1}
    robots = [replace(r, **thrust) if i % 4 < 2 else r for i, r in enumerate(scenario.robots)]
    for i in range(0, len(robots), 3):
        rows = [(0, *robots[i].start), (5, *random.uniform(0, 5, 3)), (9, *robots[i].goal)]
        robots[i] = replace(robots[i], follow=rows)
    attempt = OwnClocks(
        Problem(replace(scenario, robots=robots, duration=None)), method, backend, 0
    )
    return attempt, attempt._optimiser(attempt._problem.follows)


def after(optimiser, stage, iterations):
    """The coefficients that the last of so many iterations measures, and its penetrations."""
    for _ in range(iterations):
        optimiser.iterate(stage, 1, 0.0)
    return optimiser.coefficients(), optimiser.residuals()[PENETRATION]
