"""Fleets that are routed one robot after another."""

import math
from dataclasses import replace

import numpy as np
import pytest
from oracle import (
    assert_sound,
    crazyflie,
    glide,
    kinds,
    plan_of,
    rover,
    sampled,
    together,
    turtlebot,
    with_settings,
)

from multi_robot_planner import (
    Bounds,
    Box,
    InputError,
    Scenario,
    Waypoint,
    load_scenario,
    plan,
    save_scenario,
    simulate,
)
from multi_robot_planner.model.arrivals import arrival_times
from multi_robot_planner.model.trajectory import joined
from testbed import families, sites

FORKLIFT = {
    "model": "unicycle",
    "radius": 0.35,
    "max_speed": 0.7,
    "max_accel": 0.7,
    "max_turn_rate": 1.0,
}


def cost(result):
    return arrival_times(result.pieces).sum()


@pytest.mark.parametrize("count", [6, 17, 29])
def test_a_warehouse_costs_little_more_than_its_robots_alone(count):
    scenario = families.aisles(count, count)
    result = plan(scenario, time_limit=120)
    assert_sound(scenario, result)
    alone = sum(cost(plan(replace(scenario, robots=[robot]))) for robot in scenario.robots)
    assert result.method == "route"
    assert cost(result) < 1.4 * alone


def test_an_aisle_that_only_just_fits_is_no_reason_for_a_detour():
    tight, wide = (plan(families.aisles(1, 3, width)) for width in (1.38, 1.5))
    assert cost(tight) < 1.15 * cost(wide)


def rates(trajectory):
    """Forward speed, in 2,000 samples."""
    times = np.linspace(0, trajectory.duration, 2000)
    yaw, velocity = sampled(trajectory, times)[:, 3], sampled(trajectory, times, 1)
    return velocity[:, 0] * np.cos(yaw) + velocity[:, 1] * np.sin(yaw)


def off_by(angle, wanted):
    return np.abs(np.angle(np.exp(1j * (angle - wanted))))


def test_a_robot_reverses_where_that_is_quicker_and_not_otherwise():
    body = FORKLIFT | {"min_speed": -0.3, "goal_yaw": 0.0}
    near, far = rover("near", (0, 0), (-0.5, 0), **body), rover("far", (0, 3), (-20, 3), **body)
    result = plan(scenario := Scenario(robots=[near, far]))
    assert_sound(scenario, result)
    assert result["near"].duration < 3.0
    assert (rates(result["near"]).max() < 0.01, rates(result["far"]).min() > -0.01) == (True, True)


def test_a_robot_backs_into_a_dock():
    dock = [Waypoint((4, 1), yaw=math.pi / 2), Waypoint((4, 0), yaw=math.pi / 2, hold=2.0)]
    robot = rover("a", (0, 3), (8, 3), via=dock, min_speed=-0.4, **FORKLIFT)
    scenario = Scenario(robots=[robot], obstacles=[Box((x, 0), (0.2, 1)) for x in (3.5, 4.5)])
    assert_sound(scenario, result := plan(scenario))
    poses = sampled(result["a"], np.linspace(0, result.duration, 2000))
    before = poses[: poses[:, 1].argmin()]
    assert off_by(before[before[:, 1] < 0.9, 3], math.pi / 2).max() < 0.02
    assert rates(result["a"]).min() < -0.3
    assert not simulate(scenario, result).violations


@pytest.mark.parametrize(
    "body",
    [FORKLIFT, FORKLIFT | {"max_jerk": 2.0}, {"max_turn_rate": 0.5}, {"max_jerk": 5.0}],
    ids=["unicycle", "unicycle with max_jerk", "slow to turn", "max_jerk"],
)
@pytest.mark.parametrize("time", [None, 30.0])
def test_each_yaw_is_met_also_twice_at_one_place(body, time):
    via = [
        Waypoint((0, 0), yaw=-1.0),
        Waypoint((1, 0), yaw=3.0, hold=1.0, time=time),
        Waypoint((1, 0), yaw=1.0, hold=1.0),
        Waypoint((2, 1)),
        Waypoint((3, 0), yaw=-2.0),
    ]
    other = rover("b", (3, 2), (0, -2), **body)
    scenario = Scenario(robots=[rover("a", (0, 0), (3, 0), via=via, goal_yaw=0.5, **body), other])
    assert_sound(scenario, result := plan(scenario))
    poses = sampled(result["a"], np.linspace(0, result.duration, 20_000))
    for each in via:
        is_there = np.linalg.norm(poses[:, :2] - each.at, axis=1) < 2e-3
        is_met = is_there & (off_by(poses[:, 3], each.yaw or poses[:, 3]) < 0.02)
        assert is_met.any()
        poses = poses[is_met.argmax() :]


@pytest.mark.parametrize(("off", "found"), [(0.009, set()), (0.011, {"waypoint_yaw"})])
@pytest.mark.parametrize("laps", [0, -2])
def test_the_certifier_holds_a_robot_to_the_yaw_of_a_waypoint(off, found, laps):
    waypoint = Waypoint((1, 0), yaw=1.0 + laps * math.tau, hold=1.0)
    scenario = Scenario(robots=[rover("a", (0, 0), (2, 0), via=[waypoint])])
    there = (1, 0, 0, 1.0 + off)
    parts = glide((0, 0), there, 3), glide(there, there, 1.01), glide(there, (2, 0), 3)
    assert kinds(scenario, plan_of(a=joined(parts))) == found


def test_a_yaw_that_is_only_swept_through_is_not_held():
    scenario = Scenario(robots=[rover("a", (0, 0), (0, 0), via=[Waypoint((0, 0), yaw=1.0)])])
    sweep = plan_of(a=glide((0, 0), (0, 0, 0, 2.0), 4))
    assert not kinds(scenario, sweep)
    held = replace(scenario.robots[0], via=[Waypoint((0, 0), yaw=1.0, hold=0.5)])
    assert kinds(Scenario(robots=[held]), sweep) == {"waypoint_yaw"}


def test_the_yaw_of_a_waypoint_is_read_saved_and_refused_in_degrees(tmp_path):
    (tmp_path / "via.csv").write_text("x,y,yaw (deg)\n1,0,90\n2,0,\n")
    text = "robots: [{name: a, radius: 0.2, start: [0, 0], goal: [3, 0], via: [via.csv, %s]}]"
    (path := tmp_path / "s.yaml").write_text(text % "{at: [3, 1], yaw: -1}")
    scenario = load_scenario(path)
    assert [each.yaw for each in scenario.robots[0].via] == [pytest.approx(math.pi / 2), None, -1]
    plan(scenario).save(tmp_path / "plan.json")
    save_scenario(scenario, tmp_path / "saved.yaml")
    assert load_scenario(tmp_path / "saved.yaml").robots == scenario.robots
    path.write_text(text % "{at: [3, 1], yaw: 90}")
    with pytest.raises(InputError, match=r"via\[1\]: yaw is in radians.*1\.5708"):
        load_scenario(path)


@pytest.mark.parametrize(
    "scenario",
    [
        families.headings(1, 6),
        together(families.headings(2, 6)),
        with_settings(families.headings(3, 4), method="decentralized"),
        together(families.walkers_and_unicycles(0)),
        together(families.shelves(0, 60)),
    ],
    ids=["route", "scvx", "decentralized", "timed", "grid"],
)
def test_no_turn_rate_jumps(scenario):
    assert_sound(scenario, result := plan(scenario))
    for way in result.values():
        before, after = (sampled(way, way.knots + side, 1)[:, 3] for side in (-1e-8, 1e-8))
        assert np.abs([*(after - before), after[0], before[-1]]).max() < 1e-3


def test_an_idle_robot_stays_and_the_other_goes_round_the_block():
    robots = [rover("a", (1, 0), (7, 0), **FORKLIFT), rover("idle", (4, 0), (4, 0), **FORKLIFT)]
    block, bounds = Box((4, 1.5), (7, 2)), Bounds((-0.15, -0.15), (8.15, 3.15))
    result = plan(Scenario(robots=robots, obstacles=[block], bounds=bounds))
    assert not np.ptp(result["idle"].control_points, axis=(0, 1)).any()
    assert cost(result) < 29.2


@pytest.mark.parametrize(("bend", "jerk", "most"), [(0, None, 3), (1, None, 4.5), (1, 8.0, 15)])
def test_dense_waypoints_are_flown_through(bend, jerk, most):
    way = np.linspace(0, 3, 31)
    places = np.column_stack([np.sin(way) if bend else way, bend * np.cos(way), 1 + 0 * way])
    robot = crazyflie("a", places[0], places[-1], via=places[1:-1], max_jerk=jerk)
    assert plan(Scenario(robots=[robot])).duration < most


def test_unicycles_with_max_jerk_keep_times_that_fit_no_common_rounds():
    first = [Waypoint((1, 0), time=10), Waypoint((2, 0), time=20)]
    robots = [
        turtlebot("a", (0, 0), (3, 0), via=first, max_jerk=2.0),
        turtlebot("b", (0, 3), (6, 3), via=[Waypoint((5, 3), time=40)], max_jerk=2.0),
    ]
    assert_sound(scenario := Scenario(robots=robots), plan(scenario))


@pytest.mark.parametrize(("jerk", "most"), [(1.0, 1.5), (5.0, 1.2), (50.0, 1.15)])
def test_unicycles_with_max_jerk_are_routed_through_aisles_and_waypoints(jerk, most):
    scenario = sites.site(0)
    scenario = replace(scenario, robots=scenario.robots[:5])
    gentle = replace(scenario, robots=[replace(each, max_jerk=jerk) for each in scenario.robots])
    result = plan(gentle)
    assert_sound(gentle, result)
    assert result.method == "route"
    assert arrival_times(result.pieces).sum() < most * arrival_times(plan(scenario).pieces).sum()


def test_the_method_says_whether_routes_replaced_the_optimisers_plan():
    scenario = families.mixed_drones(0, 12)
    own, usual, more = (plan(with_settings(scenario, effort=each), "batch") for each in (0, 1, 2))
    assert (own.method, usual.method, more.method) == ("batch", "batch", "batch+route")
    assert np.array_equal(own.pieces.points, usual.pieces.points)
    assert plan(families.swapping(16, 3.0), "batch").method == "batch+route"


@pytest.mark.parametrize("seed", [12, 19, 32, 45, 52, 59])
def test_a_random_site_is_planned(seed):
    scenario = sites.site(seed)
    scenario = replace(scenario, robots=scenario.robots[:8])
    assert_sound(scenario, plan(scenario, time_limit=120))
