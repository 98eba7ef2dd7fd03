from dataclasses import replace

import numpy as np
import pytest
from oracle import assert_flown, glide, least_gaps, plan_of, rover, swap

from multi_robot_planner import Bounds, Box, InputError, Scenario, Sphere, check, plan, simulate
from multi_robot_planner.control.controller import State, controller_for
from multi_robot_planner.fleet.onboard.frames import Locator
from multi_robot_planner.model.examples import example, fleet
from multi_robot_planner.model.presets import PRESETS
from multi_robot_planner.model.problem import Problem
from multi_robot_planner.sim.closed_loop import ClosedLoop
from testbed import families


def straight(scenario, duration):
    """A plan that ignores everything in the way."""
    return plan_of(
        **{robot.name: glide(robot.start, robot.goal, duration) for robot in scenario.robots}
    )


def tracking_error(run):
    return np.linalg.norm(
        run.poses[..., :3] - run.plan.pieces.sample(run.times)[..., :3], axis=2
    ).max()


@pytest.mark.parametrize(
    "scenario",
    [
        families.circle(16),
        example("hallway"),
        Scenario(robots=fleet(*families.ring(24, 5.0), **families.ROVER)),
    ],
)
def test_a_certified_plan_is_tracked_closely(scenario):
    run = simulate(scenario)
    assert_flown(scenario, run)
    assert tracking_error(run) < 0.03


def test_a_fast_close_pass_is_not_fought():
    scenario = Scenario(
        robots=[
            rover("a", (-6, 0), (6, 0), max_speed=4, max_accel=4),
            rover("b", (6, 0.63), (-6, 0.63), max_speed=4, max_accel=4),
        ]
    )
    close = straight(scenario, 5.0)
    assert check(scenario, close)
    run = simulate(scenario, close)
    assert_flown(scenario, run)
    assert tracking_error(run) < 0.02


COLLIDING = {
    "head on": swap(),
    "crossing": Scenario(robots=fleet(*families.ring(6, 2.0), **families.ROVER)),
    "drones": Scenario(robots=fleet(*families.ring(8, 2.0, 1.0), **families.DRONE)),
    "parked": Scenario(robots=[rover("a", (0, 0), (4, 0)), rover("b", (2, 0), (2, 0))]),
    "obstacle": Scenario(robots=[rover("a", (0, 0), (4, 0))], obstacles=[Sphere((2, 0.05), 0.4)]),
}


@pytest.mark.parametrize("name", COLLIDING)
def test_the_controllers_rescue_a_plan_that_collides(name):
    scenario = COLLIDING[name]
    reckless = straight(scenario, 6.5)
    assert not check(scenario, reckless)
    assert_flown(scenario, simulate(scenario, reckless))


@pytest.mark.parametrize("model", ["holonomic", "unicycle"])
@pytest.mark.parametrize(
    "changes", [{"bounds": Bounds((-1, -0.1), (5, 0.1))}, {"obstacles": [Box((2, 0), (0.05, 60))]}]
)
def test_with_no_way_past_robots_stop_short(changes, model):
    robots = [
        rover("a", (0, 0), (4, 0), model=model),
        rover("b", (4, 0), (0, 0), model=model, start_yaw=np.pi),
    ]
    scenario = Scenario(robots=robots, **changes)
    run = simulate(
        scenario,
        plan_of(a=glide((0, 0), (4, 0), 6.1), b=glide((4, 0, 0, np.pi), (0, 0, 0, np.pi), 6.1)),
    )
    assert {violation.kind for violation in run.violations} == {"goal"}
    assert min(least_gaps(scenario, run.poses[..., :3].swapaxes(0, 1))) > 0


@pytest.mark.parametrize("model", ["holonomic", "unicycle"])
def test_commands_keep_the_limits_whatever_the_plan_asks(model):
    controller = controller_for(
        Problem(Scenario(robots=[rover("a", (0, 0), (9, 9), model=model, max_turn_rate=1.0)])), 0
    )
    controller.follow(glide((0, 0), (9, 9, 0, 9), 1.0), 0.0)
    random = np.random.default_rng(0)
    for step in range(200):
        state = State(
            np.append(random.normal(size=2), 0),
            np.append(random.normal(0, 0.4, 2), 0),
            random.normal(),
        )
        command = controller.step(step * 0.05, state)
        assert np.linalg.norm(command.velocity) <= 1 + 1e-9
        assert abs(command.yaw_rate) <= 1
        assert command.velocity[2] == 0
        assert (
            model != "unicycle"
            or command.velocity[:2] @ (np.cos(state.yaw), np.sin(state.yaw)) >= -1e-9
        )


def test_a_run_repeats_for_a_seed():
    first, again, other = (simulate(swap(), plan(swap()), seed=seed).poses for seed in (1, 1, 2))
    assert np.array_equal(first, again)
    assert not np.array_equal(first[:50], other[:50])


@pytest.mark.parametrize(
    "scenario",
    [
        families.window(0),
        Scenario(
            robots=fleet(*families.ring(3, 0.5), **PRESETS["johnny"]),
            obstacles=[Sphere((0, 0), 0.1)],
        ),
        families.shared_floor(),
        swap(),
    ],
)
def test_flights_in_mujoco(scenario):
    assert_flown(scenario, simulate(scenario, physics="mujoco"))


def test_mujoco_feels_a_contact():
    doomed = replace(
        swap(),
        robots=[rover("a", (0, 0), (4, 0), start_velocity=(6, 0))],
        obstacles=[Box((0.6, 0), (0.2, 9))],
    )
    touch = simulate(doomed, straight(doomed, 6), physics="mujoco").violations[0]
    assert (touch.kind, touch.robot) == ("touch", "a")
    assert "obstacles[0]" in touch.other


def test_unknown_physics_is_refused():
    with pytest.raises(InputError, match="did you mean 'mujoco'"):
        simulate(swap(), physics="mujuco")


def test_measurements_and_commands_change_frames():
    locator, quarter = Locator(np.array([1, 2, 0, np.pi / 2]), 2.0, None, 0.3), np.sqrt(0.5)
    locator.measure(
        (5.0, 5.0), np.array([1, 0, 3, 0, 0, quarter, quarter]), np.array([1.0, 0, 0]), True
    )
    _, position, velocity, yaw, _ = locator.latest(5.1)
    assert np.allclose([*position, *velocity, abs(yaw)], [1, 3, 3, -1, 0, 0, np.pi])
    assert np.allclose(locator.command_in("body", velocity), [1, 0, 0])
    assert np.allclose(locator.command_in("world", velocity), [0, 1, 0])


def test_a_tilted_drone_gets_its_command_in_the_tilted_frame():
    locator = Locator(np.zeros(4), 2.0, None, 0.3)
    locator.measure(
        (1.0, 1.0), np.array([0, 0, 1, 0, np.sin(0.15), 0, np.cos(0.15)]), np.zeros(3), True
    )
    assert np.allclose(
        locator.command_in("body", np.array([1.0, 0, 0])), [np.cos(0.3), 0, np.sin(0.3)]
    )


def test_false_measurements_are_dropped():
    locator = Locator(np.zeros(4), 1.0, 0.0, 0.3)
    for k in range(1, 40):
        locator.measure((k / 100, k / 100), np.array([k / 200, 0, 0.04, 0, 0, 0, 1]), None, True)
    locator.measure((0.395, 0.395), np.array([9, 0, 0, 0, 0, 0, 1]), None, True)
    assert np.allclose(locator.latest(0.4).position, [0.195, 0, 0])
    level = np.array([0, 0, 0, 0, 0, 0, 1.0])
    for stamp, pose, twist in (
        (1, level * np.nan, 0.0),
        (1, level * 0, 0.0),
        (1, level, 120.0),
        (1, level, np.nan),
        (0.39, level, 0.0),
    ):
        locator.measure((stamp, 1.0), pose, np.full(3, twist), True)
        assert locator.latest(1.0) is None


def test_controllers_that_are_stepped_together_do_as_each_would_alone():
    crowd, walkers = families.flat_crowd(120), families.walkers(0).obstacles
    robots = [
        replace(each, model="unicycle") if k % 3 else each for k, each in enumerate(crowd.robots)
    ]
    problem = Problem(replace(crowd, robots=robots, obstacles=[*walkers, Sphere((3, 3), 1)]))
    loop, alone = ClosedLoop(problem), [controller_for(problem, i) for i in range(len(robots))]
    for robot, *both in zip(robots, loop.controllers, alone, strict=True):
        for each in both:
            each.follow(glide(robot.start, robot.goal, 8.0), 0.0)
    for _ in range(30):
        world, (first, rows) = loop.world, loop._heard()
        states = map(State, world.position, world.velocity, world.yaw)
        intents = [
            each.step(loop.time, state, loop._intents[rows[first[i] : first[i + 1]]]).intent
            for i, (each, state) in enumerate(zip(alone, states, strict=True))
        ]
        loop.step()
        assert np.array_equal(loop._intents, intents)
    assert max(each.progress.error for each in alone) > 0.1
