"""The floor and lift_height: in the proof, the planners and both simulators."""

import itertools
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from oracle import (
    assert_flown,
    assert_sound,
    crazyflie,
    glide,
    kinds,
    plan_of,
    rover,
    tracks_of,
    turtlebot,
)
from samples import write_samples

from multi_robot_planner import (
    Bounds,
    Box,
    InfeasibleError,
    InputError,
    Robot,
    Scenario,
    Trajectory,
    load_plan,
    load_scenario,
    plan,
    save_scenario,
    simulate,
)
from multi_robot_planner.formats.loading import load_fleet
from multi_robot_planner.formats.scenario_file import scenario_yaml
from multi_robot_planner.model.examples import fleet
from multi_robot_planner.model.trajectory import joined
from testbed import families

PHYSICS = ["kinematic", "mujoco"]


def dip(depth, height=0.5):
    """From rest to rest, and `depth` below its ends half way."""
    a, b = (0, 0, height, 0), (2, 0, height, 0)
    return Trajectory([6.0], [[a, a, (1, 0, height - depth / 0.375, 0), b, b]])


def hop(height, aside=0.0):
    """Up, across and down, and `aside` off the pad's line at the top of the climb."""
    corners = [(0, 0, 0), (aside, 0, height), (2, 0, height), (2, 0, 0)]
    return joined([glide(a, b, 3.0) for a, b in itertools.pairwise(corners)])


@pytest.mark.parametrize(
    ("floor", "height", "depth", "expected"),
    [
        ("auto", 0.5, 0.4999, set()),
        ("auto", 0.5, 0.5001, {"floor"}),
        (None, 0.5, 0.9, set()),
        (0.3, 0.5, 0.2001, {"floor"}),
        (-1.0, 0.5, 1.4999, set()),
        ("auto", -0.5, 0.0001, {"floor"}),
        ("auto", 10.0, 0.9, set()),
        ("auto", 312.0, 0.0001, {"floor"}),
        ("auto", 312.0, -0.5, set()),
    ],
)
def test_the_floor_is_tight(floor, height, depth, expected):
    robot = crazyflie("a", (0, 0, height), (2, 0, height), lift_height=0)
    assert kinds(Scenario(robots=[robot], floor=floor), plan_of(a=dip(depth, height))) == expected


def test_a_floor_that_is_given_holds_every_robot_with_three_coordinates():
    robot, low = (
        rover("a", (0, 0, 0.5), (2, 0, 0.5), max_speed=9, max_accel=99),
        plan_of(a=dip(0.9)),
    )
    assert kinds(Scenario(robots=[robot]), low) == set()
    assert kinds(Scenario(robots=[robot], floor=0.0), low) == {"floor"}
    lifting = replace(robot, lift_height=0.2)
    assert kinds(Scenario(robots=[lifting]), low) == {"floor", "lift_height"}
    with pytest.raises(InfeasibleError, match="1 m below the floor"):
        plan(Scenario(robots=[turtlebot("a", (0, 0, 0), (1, 0, 0))], floor=1.0))
    assert plan(Scenario(robots=[turtlebot("a", (0, 0), (1, 0))], floor=1.0))


def test_over_unknown_ground_drones_go_as_low_as_a_waypoint_and_no_fleet_starts(tmp_path):
    scenario = Scenario(robots=[crazyflie("a", (0, 0, 50), (4, 0, 50), via=[(2, 0, 48)])])
    result = plan(scenario)
    assert tracks_of(result)[..., 2].min() == pytest.approx(48, abs=2e-3)
    assert simulate(scenario, result).violations == ()
    save_scenario(scenario, tmp_path / "high.yaml")
    with pytest.raises(InputError, match="the ground is not known"):
        load_fleet(tmp_path / "high.yaml")


def test_a_quadrotor_keeps_some_upward_thrust():
    drone = Robot(name="a", model="quadrotor", radius=0.2, start=(0, 0, 9), goal=(0, 0, 3))
    scenario = Scenario(robots=[replace(drone, max_speed=20)])
    for peak, expected in ((9.6, set()), (9.82, {"thrust"})):
        assert (
            kinds(scenario, plan_of(a=glide(drone.start, drone.goal, (36 / peak) ** 0.5)))
            == expected
        )


@pytest.mark.parametrize(
    ("way", "expected"),
    [
        (hop(0.2), set()),
        (hop(0.1999), {"lift_height"}),
        (hop(0.2, 0.0099), set()),
        (hop(0.2, 0.0102), {"lift_height"}),
        (glide((0, 0, 0), (2, 0, 0), 4.0), {"lift_height"}),
    ],
)
def test_lift_height_is_tight(way, expected):
    scenario = Scenario(robots=[crazyflie("a", (0, 0, 0), (2, 0, 0))])
    assert kinds(scenario, plan_of(a=way)) == expected


@pytest.mark.parametrize("floor", ["", "floor: null\n", "floor: -2.5\n"])
def test_the_floor_is_read_and_written(tmp_path, floor):
    path = tmp_path / "s.yaml"
    path.write_text(floor + "robots: [{preset: crazyflie, start: [0, 0, 1], goal: [1, 0, 1]}]")
    scenario = load_scenario(path)
    assert scenario.floor == {"": "auto", "floor: null\n": None}.get(floor, -2.5)
    path.write_text(scenario_yaml(scenario, tmp_path))
    assert load_scenario(path) == scenario


@pytest.mark.parametrize("physics", PHYSICS)
def test_a_low_swap_stays_above_the_floor(physics):
    scenario = Scenario(robots=fleet(*families.ring(16, 1.5, 0.5), **families.DRONE))
    run = simulate(scenario, physics=physics)
    assert_sound(scenario, run.plan)
    assert_flown(scenario, run)


@pytest.mark.parametrize("method", ["auto", "joint", "batch"])
@pytest.mark.parametrize("seed", range(3))
def test_drones_climb_cross_and_descend_without_a_stop(seed, method):
    scenario = families.pads(seed, 6)
    result = plan(scenario, method)
    assert_sound(scenario, result)
    for way in result.values():
        times = np.linspace(0, way.duration, 1000)
        aloft = times[way(times)[:, 2] > 0.1]
        assert np.linalg.norm(way(aloft, 1)[:, :3], axis=1).min() > 0.05


@pytest.mark.parametrize("physics", PHYSICS)
def test_from_pad_to_pad_on_a_raised_floor(physics):
    robots = [crazyflie("a", (0, 0, 3), (2, 0, 3)), crazyflie("b", (2, 0, 3), (0, 0, 3))]
    scenario = Scenario(robots=robots, floor=3.0)
    run = simulate(scenario, physics=physics)
    assert_sound(scenario, run.plan)
    assert_flown(scenario, run)


def test_crazyswarm_drones_lift_off(mrp, tmp_path):
    write_samples(tmp_path)
    Path("pads.yaml").write_text("cfA: [1, 0, 0]\ncfB: [0, 0, 0]\n")
    assert mrp("plan", "crazyflies.yaml", "--goals", "pads.yaml", "-o", "p.json")[0] == 0
    result = load_plan("p.json")
    assert_sound(load_scenario("crazyflies.yaml", goals="pads.yaml"), result)
    assert min(way(way.duration / 2)[2] for way in result.values()) >= 0.2


@pytest.mark.parametrize("physics", PHYSICS)
@pytest.mark.parametrize(
    ("way", "kind"),
    [
        (glide((0, 0, 0), (2, 0, 0), 4.0), "drag"),
        (joined([glide((0, 0, 1), (0, 0, -1), 2.0), glide((0, 0, -1), (0, 0, 1), 2.0)]), "strike"),
    ],
    ids=["drag", "strike"],
)
def test_the_simulators_report_the_floor(way, kind, physics):
    robot = crazyflie("a", way(0.0)[:3], way(way.duration)[:3])
    run = simulate(Scenario(robots=[robot]), plan_of(a=way), physics=physics)
    assert kind in {each.kind for each in run.violations}
    assert run.poses[..., 2].min() > -0.03


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"floor": 0.5}, "the start of a is 0.5 m below the floor"),
        ({"bounds": Bounds((-5, -5, 0), (5, 5, 0.1))}, "lift_height of a is above the bounds"),
        ({"obstacles": [Box((0, 0, 0.3), (1, 1, 0.1))]}, "no room for lift_height at its start"),
    ],
)
def test_no_room_to_lift_off_is_named(changes, cause):
    scenario = Scenario(robots=[crazyflie("a", (0, 0, 0), (2, 0, 0))])
    with pytest.raises(InfeasibleError, match=cause):
        plan(replace(scenario, **changes))
