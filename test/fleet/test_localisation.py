"""Placing odometry in the world, and robots whose position jumps."""

import math
from dataclasses import replace

import numpy as np
import pytest
from oracle import turtlebot

from multi_robot_planner import Bounds, Box, InputError, Scenario, check
from multi_robot_planner.fleet.onboard.frames import Locator
from multi_robot_planner.fleet.onboard.localisation import FrameTree, east_north_up
from multi_robot_planner.model.problem import Problem
from testbed.localisation import LocalisedFleet, cross_the_map, displace, tutorial_fleet

AISLE = Scenario(
    robots=[
        turtlebot("a", (-1.2, 0), (1.2, 0), margin=0.05),
        turtlebot("b", (1.2, 0.02), (-1.2, 0), margin=0.05, start_yaw=math.pi),
    ],
    obstacles=[Box((0, side * 0.75), (4, 0.2)) for side in (-1, 1)],
    bounds=Bounds((-2, -0.65), (2, 0.65)),
)


def pose(x, y, yaw=0.0, roll=0.0):
    return np.array([x, y, 0, math.sin(roll / 2), 0, math.sin(yaw / 2), math.cos(yaw / 2)])


def test_transforms_are_composed_and_go_by_when_they_arrived():
    tree = FrameTree(2.0)
    tree.hear("/map", "site", pose(1, 0, math.pi / 2), None)
    tree.hear("site", "a/odom", pose(2, 0, 0.5), 10.0)
    assert tree.origin_of("a/odom", "map", 11.0) == pytest.approx((1, 2, 0, math.pi / 2 + 0.5))
    with pytest.raises(InputError, match="from site to a/odom has stopped"):
        tree.origin_of("a/odom", "map", 12.5)


@pytest.mark.parametrize(
    ("parent", "transform", "cause"),
    [
        ("earth", pose(0, 0), "no transform leads from map to earth"),
        ("odom", pose(0, 0), "no transform leads"),
        ("map", pose(math.nan, 0), "not a number"),
        ("map", pose(0, 0, roll=0.5), "not level"),
    ],
)
def test_a_frame_that_cannot_be_placed_is_refused(parent, transform, cause):
    tree = FrameTree(2.0)
    tree.hear(parent, "odom", transform, 0.0)
    with pytest.raises(InputError, match=cause):
        tree.origin_of("odom", "map", 0.0)


def test_a_thousandth_of_a_degree_is_111_m_and_the_date_line_is_no_jump():
    place = east_north_up((60.001, -179.9995, 12), (60, 179.9995, 10), 6_371_000)
    assert place == pytest.approx((55.6, 111.2, 2), abs=0.05)


def test_a_small_correction_passes_smoothly_and_a_large_one_is_a_jump():
    locator, now = Locator.of(Problem(AISLE), 0, np.zeros(4), 0.3), 1.0

    def measured(y):
        nonlocal now
        now += 0.05
        locator.relocate(np.array([0.0, y, 0.0, 0.0]))
        locator.measure((now, now), pose(0, 0), np.zeros(3), True)
        return locator.latest(now)

    measured(0.0)
    smooth = [measured(0.04) for _ in range(200)]
    assert np.diff([0, *(each.position[1] for each in smooth)]).max() < 0.002
    assert smooth[-1].position[1] == pytest.approx(0.04, abs=0.001)
    drift = [(y, measured(y)) for y in np.arange(0.08, 0.3, 0.04)]
    assert all(y - each.position[1] < 0.0501 and not each.jump for y, each in drift)
    jumped = measured(0.5)
    assert (jumped.position[1], jumped.jump) == pytest.approx((0.5, 0.22))


@pytest.mark.long_flight
def test_turtlebots_cross_the_tutorials_map_while_localisation_jumps():
    run = cross_the_map(0)
    assert (run["arrived"], run["gap"] > 0) == (True, True)


@pytest.mark.long_flight
@pytest.mark.parametrize(("seed", "is_push"), [(0, False), (1, True), (17, False)])
def test_a_robot_that_is_displaced_says_so_and_stops(seed, is_push):
    """The last one seems to be in a wall."""
    run = displace(seed, is_push)
    assert (run["reported"], run["ran_on"] <= run["stopping_distance"]) == (True, True)


@pytest.mark.long_flight
@pytest.mark.parametrize("seed", range(3))
def test_a_robot_that_is_pushed_in_an_aisle_is_planned_for_from_where_it_is(seed):
    fleet = LocalisedFleet(AISLE, seed, jump=0.0)
    assert not fleet.ask().error
    assert fleet.run(30, lambda: fleet.world.position[0, 0] > -0.45 + 0.05 * seed)
    fleet.world.position[0, 1] += 0.15 * np.sign(fleet.world.position[1, 1])
    assert fleet.run(90, fleet.has_arrived)
    assert (fleet.least_gap > 0, {robot for robot, _ in fleet.reports}) == (True, {0})


def test_a_localised_robot_is_planned_with_room_for_tracking_beside_its_least_margin():
    fleet = LocalisedFleet(scenario := tutorial_fleet())
    fleet.run(3.0)
    fleet.outcome(request := fleet.operator.start())
    flown = request.flight.plan
    wider = [replace(robot, margin=0.07) for robot in flown.source.robots]
    assert scenario.robots[0].margin == 0.05
    assert check(replace(flown.source, robots=wider), flown)
