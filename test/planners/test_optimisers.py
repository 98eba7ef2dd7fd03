"""The batch and joint optimisers, against their papers and on whole problems."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from oracle import assert_sound, rover, swap, tracks_of
from tangles import after

from multi_robot_planner import Bounds, Box, Cylinder, Robot, Scenario, Sphere, plan
from multi_robot_planner.backends.cpu import CpuBackend, CpuIteration
from multi_robot_planner.backends.interface import SAMPLES, Stage
from multi_robot_planner.model.examples import example, fleet
from multi_robot_planner.model.problem import Problem
from multi_robot_planner.planners.methods.alternating.basis import FREE, Basis
from multi_robot_planner.planners.methods.alternating.optimiser import (
    BATCH,
    JOINT,
    Optimiser,
    Setup,
)
from multi_robot_planner.planners.methods.alternating.schedule import factorised
from testbed import dense, families

COUNT, RADIUS, DOWNWASH, RHO, STEPS = 4, 0.5, 2.0, 300.0, 6
SINGLE_PRECISION = 1e-3  # m, on these rough first guesses
CROSSING = *families.ring(COUNT, 2.0, 1.0), 0.15
ABREAST = *(np.array([(0.2 * k, y, 1.0) for k in range(COUNT)]) for y in (0.0, 4.0)), (0.01, 0, 0)


def as_published(method, ends, rho):
    """Our iterates with no fading, inertia, buffer or cap, and what the papers' steps need."""
    (starts, goals, noise), basis, random = ends, Basis(16), np.random.default_rng(0)
    # A window whose samples are all at one time has its closest approach there.
    basis.sample_at(np.full(SAMPLES, 0.5))
    P, stiffness = basis.at((np.arange(16) + 0.5) / 16), 16.0**3  # the papers' time runs to 1
    bending = stiffness * basis.dense(basis.bending)
    lines = np.zeros((basis.size, COUNT * 3))
    lines[-3:] = (goals - starts).ravel()
    lines[FREE] = -np.linalg.solve(bending[FREE, FREE], bending[FREE] @ lines)
    lines, endless = lines.reshape(-1, COUNT, 3), np.full((COUNT, 3), 1e9)
    problem = Problem(Scenario(robots=fleet(starts, goals, radius=RADIUS, downwash=DOWNWASH)))
    setup = Setup(lines, -endless, endless, np.zeros(COUNT), endless[:, 0], {}, 1.0, 1.0, 1.0)
    optimiser = Optimiser(problem, method._replace(keep=1.0), basis, CpuBackend(), setup)
    weight = rho * (COUNT if method.remembers else COUNT - 1) / SAMPLES / stiffness
    weights = [(1.0, each, ()) for each in ((weight, 0.0) if method.remembers else (weight,))]
    stage = Stage(rho / stiffness, factorised(basis, weights), np.zeros(0, np.float32), 1.0)
    first = lines.copy()
    first[FREE] += random.normal(0, noise, lines[FREE].shape)
    optimiser.restart(first)
    iterates = [after(optimiser, stage, 1)[0] + starts for _ in range(STEPS + 1)]
    return iterates, (P, bending, rho, 2 * RADIUS, 2 * RADIUS * DOWNWASH)


def differences(method, step, ends, rho=RHO):
    """In m, between ours and the dense equations, after each step."""
    (expected, *iterates), constants = as_published(method, ends, rho)
    multipliers, found = np.zeros(3 if method.remembers else 1), []
    for iterate in iterates:
        before = expected
        expected, multipliers = step(expected, multipliers, *constants)
        assert np.abs(expected - before).max() > 3 * SINGLE_PRECISION
        found.append(np.abs(iterate - expected).max())
    return np.array(found)


def test_batch_steps_equal_the_papers_equations():
    assert differences(BATCH, dense.batch_step, CROSSING).max() < SINGLE_PRECISION


def test_joint_steps_equal_the_papers_while_no_contact_turns_or_ends():
    assert differences(JOINT, dense.joint_step, ABREAST, 0.3).max() < SINGLE_PRECISION


def test_joint_steps_differ_from_the_papers_only_by_their_multipliers():
    first, second, *_ = differences(JOINT, dense.joint_step, CROSSING)
    assert first < SINGLE_PRECISION < 0.05 < second
    assert (
        differences(JOINT, partial(dense.joint_step, along_normals=True), CROSSING).max()
        < SINGLE_PRECISION
    )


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
    "two fleets far apart": Scenario(
        robots=fleet(
            *(np.vstack([ends, ends + FAR]) for ends in families.ring(8, 4.0)), **families.ROVER
        )
    ),
    "a long way": Scenario(robots=fleet(*families.ring(4, 2000.0), **families.ROVER), duration=5e3),
    "tiny": Scenario(robots=fleet(*families.ring(6, 0.05), radius=0.005, max_speed=0.01)),
}


@pytest.mark.parametrize("method", ["batch", "joint"])
@pytest.mark.parametrize("name", PROBLEMS)
def test_open_problems_are_solved(name, method):
    result = plan(PROBLEMS[name], method)
    assert result.method.removesuffix("+route") == method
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
    steps, iterate = [], CpuIteration.iterate

    def counted(*arguments):
        done, worst = iterate(*arguments)
        steps.append(done)
        return done, worst

    monkeypatch.setattr(CpuIteration, "iterate", counted)
    plan(nudged, seed=1)
    cold = sum(steps)
    result = plan(nudged, seed=1, warm_start=earlier)
    assert sum(steps) - cold < cold / 2
    assert np.abs(tracks_of(result) - tracks_of(earlier)).max() < 0.3


def test_a_warm_start_copes_with_other_robots():
    scenario = Scenario(
        robots=[*swap().robots, Robot(name="new", start=(2, 2), goal=(2, -2), radius=0.3)]
    )
    assert_sound(scenario, plan(scenario, warm_start=plan(swap())))


@pytest.mark.parametrize("method", ["batch", "joint"])
def test_a_bystander_is_not_stirred(method):
    robots = [rover("a", (0, 0), (4, 0)), rover("far", (0, 9), (0, 9))]
    result = plan(Scenario(robots=robots, obstacles=[Sphere((2, 0.1), 0.5)], duration=9), method)
    assert np.ptp(result["far"].control_points, axis=(0, 1)).max() < 1e-12
