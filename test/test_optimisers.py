"""The batch and joint optimisers, against their papers and on whole problems."""

from copy import copy
from dataclasses import replace

import dense
import families
import numpy as np
import pytest
from oracle import assert_sound, rover, swap, tracks_of

from multi_robot_planner import Bounds, Box, Cylinder, Robot, Scenario, Sphere, plan
from multi_robot_planner.backends.cpu import CpuBackend
from multi_robot_planner.backends.interface import Scene
from multi_robot_planner.model.examples import example, fleet
from multi_robot_planner.model.margins import Relaxed
from multi_robot_planner.model.world import World
from multi_robot_planner.planners.alternating.basis import FREE, basis_for
from multi_robot_planner.planners.alternating.optimiser import Batch, Joint, Optimiser, Setup
from multi_robot_planner.planners.alternating.schedule import factorise

COUNT, RADIUS, DOWNWASH, RHO = 4, 0.5, 2.0, 300.0


def as_published(method, weight, mean_weight):
    """Our optimiser with every departure turned off, and the matrices that the papers would use."""
    basis, random = copy(basis_for(6, 4)), np.random.default_rng(0)
    P = basis.at(np.linspace(0, 1, 40))
    # A window of one sample, listed twice, has its closest approach at that sample.
    basis.sample, basis.window_shape, basis.gram = P.repeat(2, axis=0), (40, 2), P.T @ P
    starts, goals = families.ring(COUNT, 2.0, 1.0)
    lines = np.zeros((basis.size, COUNT * 3))
    lines[-3:] = (goals - starts).ravel()
    lines[FREE] = -np.linalg.solve(basis.bending[FREE, FREE], basis.bending[FREE] @ lines)
    lines, world, endless = lines.reshape(-1, COUNT, 3), World([]), np.full((COUNT, 3), np.inf)
    bodies = np.tile([RADIUS, 1 / DOWNWASH, 0.0], (COUNT, 1))
    scene = Scene(bodies, np.ones((40, 2)), world.shapes, world.tree, Relaxed.none(COUNT))
    optimiser = method(
        basis, CpuBackend(), scene, Setup(starts, lines, -endless, endless, endless[:, 0], {})
    )
    optimiser.keep = 1.0
    optimiser.enter(factorise(basis, RHO, 1.0, weight, mean_weight))
    optimiser.coefficients[FREE] += random.normal(0, 0.15, lines[FREE].shape)
    return optimiser, starts, (P, basis.bending, RHO, 2 * RADIUS, 2 * RADIUS * DOWNWASH)


def test_batch_steps_equal_the_papers_equations():
    optimiser, starts, constants = as_published(Batch, RHO * (COUNT - 1), 0.0)
    expected, multipliers = optimiser.coefficients + starts, 0.0
    for _ in range(3):
        before = expected
        expected, multipliers = dense.batch_step(expected, multipliers, *constants)
        assert optimiser.measure().max() > 1
        optimiser.improve()
        assert np.abs(expected - before).max() > 0.01
        assert np.allclose(optimiser.coefficients + starts, expected, atol=1e-8)


def test_a_joint_step_equals_the_papers_equations():
    optimiser, starts, constants = as_published(Joint, RHO * COUNT, 0.0)
    expected, multipliers = dense.joint_step(optimiser.coefficients + starts, 0.0, *constants)
    optimiser.measure()
    optimiser.improve()
    assert np.abs(multipliers).max() > 1
    assert np.allclose(optimiser.coefficients + starts, expected, atol=1e-8)


def limited(scenario, **limits):
    return replace(scenario, robots=[replace(robot, **limits) for robot in scenario.robots])


FAR = np.array([5e5, 5.4e6])
PARKED = [rover(f"p{x}{y}", (x, y), (x, y)) for x in (-1, 0, 1) for y in (-1, 0, 1)]
PROBLEMS = {
    "head on": swap(),
    "circle among spheres": families.circle(32, 20),
    "flat circle": Scenario(robots=fleet(*families.ring(24, 5.0), **families.ROVER)),
    "far from the origin": Scenario(
        robots=fleet(*(ends + FAR for ends in families.ring(8, 4.0)), **families.ROVER)
    ),
    "vertical swap": Scenario(
        robots=fleet([(0, 0, 1), (0, 0, 3)], [(0, 0, 3), (0, 0, 1)], **families.DRONE)
    ),
    "through parked robots": Scenario(robots=[rover("a", (-4, 0), (4, 0)), *PARKED]),
    "hallway": example("hallway", 32),
    "crowd": families.crowd(100),
    "every shape": swap(
        obstacles=[Box((1.2, 0), (0.3, 0.3)), Cylinder((2.8, 0), 0.2), Sphere((2, 1.2, 0), 0.3)]
    ),
    "little time": swap(duration=5.3),
    "speed limit only": limited(swap(), max_accel=None),
    "default speed": limited(swap(), max_speed=None, max_accel=None),
    "from the floor": Scenario(
        robots=fleet(*families.ring(6, 2.0, 0.0), **families.DRONE),
        bounds=Bounds((-2, -2, 0), (2, 2, 2)),
    ),
    "flat and flying": Scenario(
        robots=[rover("a", (0, 0), (4, 0)), rover("b", (4, 0, 0.1), (0, 0, 0.1), radius=0.1)]
    ),
    "turning": limited(swap(), start_yaw=3.0, goal_yaw=-2.0, max_turn_rate=0.1),
    "tiny": Scenario(robots=fleet(*families.ring(6, 0.05), radius=0.005, max_speed=0.01)),
}


@pytest.mark.parametrize("method", ["batch", "joint"])
@pytest.mark.parametrize("name", PROBLEMS)
def test_open_problems_are_solved(name, method):
    result = plan(PROBLEMS[name], method)
    assert result.method == method
    assert_sound(PROBLEMS[name], result)


def test_paths_are_short_and_so_is_the_duration():
    scenario = families.circle(32, 20)
    lengths = np.linalg.norm(np.diff(tracks_of(plan(scenario)), axis=1), axis=2).sum(1)
    assert lengths.mean() < 1.05 * 18
    assert plan(Scenario(robots=[rover("a", (0, 0), (20, 0))])).duration < 1.2 * 20.5


def test_a_seed_repeats_and_another_differs():
    scenario = families.circle(16)
    assert plan(scenario, seed=3).to_json() == plan(scenario, seed=3).to_json()
    assert plan(scenario, seed=3).to_json() != plan(scenario, seed=4).to_json()


@pytest.mark.parametrize("duration", [None, 9.0])
@pytest.mark.parametrize("velocity", [(1.0, 0, 0), (-0.8, 0.3, 0.2), (0, 0.99, 0)])
def test_moving_starts_are_kept(velocity, duration):
    moving = rover(
        "a",
        (0, 0, 1),
        (4, 0, 1),
        start_velocity=velocity,
        start_acceleration=(-0.5 * velocity[0], 0, 0),
    )
    scenario = Scenario(robots=[moving, rover("b", (4, 0, 1), (0, 0, 1))], duration=duration)
    result = plan(scenario, "joint")
    assert_sound(scenario, result)
    assert np.allclose(result["a"](0.0, 1)[:3], velocity)
    assert np.allclose(result["a"](0.0, 2)[:3], moving.start_acceleration)


def test_a_warm_start_needs_fewer_iterations_and_keeps_the_paths(monkeypatch):
    scenario = families.circle(32, 20)
    earlier = plan(scenario)
    nudged = replace(
        scenario, robots=[replace(r, goal=np.add(r.goal, 0.02)) for r in scenario.robots]
    )
    steps, improve = [], Optimiser.improve
    monkeypatch.setattr(Optimiser, "improve", lambda self: steps.append(improve(self)))
    plan(nudged, seed=1)
    cold = len(steps)
    result = plan(nudged, seed=1, warm_start=earlier)
    assert len(steps) - cold < cold / 2
    assert np.abs(tracks_of(result) - tracks_of(earlier)).max() < 0.3


def test_a_warm_start_copes_with_other_robots():
    scenario = Scenario(
        robots=[*swap().robots, Robot(name="new", start=(2, 2), goal=(2, -2), radius=0.3)]
    )
    assert_sound(scenario, plan(scenario, warm_start=plan(swap())))
