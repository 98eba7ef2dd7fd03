"""Live operation among obstacles that move."""

from dataclasses import replace

import numpy as np
import pytest
from fleets import assert_ends_well, crazyflies, drones, flown, fly, flying, plan_ids
from oracle import glide

from multi_robot_planner import Box, Cylinder, check
from multi_robot_planner.control.controller import Tuning
from multi_robot_planner.fleet.onboard.pilot import Pilot
from multi_robot_planner.fleet.protocol import Order
from multi_robot_planner.fleet.station.request import Request, RequestKind
from testbed.rehearsal import Rehearsal

# One walker crosses the robots' way and comes back. The other began before time 0.
WALKERS = replace(
    crazyflies(height=1.0),
    obstacles=[
        Cylinder(radius=0.3, path=((0, 1.5, -2), (6, 1.5, 3), (14, 1.5, -3))),
        Cylinder(radius=0.2, path=((-10, 0, 0), (0, -2, 0), (10, -2, 3))),
    ],
)


def assert_holds_for_the_real_obstacles(fleet, flight):
    elapsed = flight.start_time - fleet.now + fleet.elapsed - fleet.world.obstacle_epoch
    real = replace(flight.plan.source, obstacles=WALKERS.after(elapsed).obstacles)
    assert check(real, flight.plan)


def test_obstacles_stand_until_the_mission_and_later_plans_meet_them_on_time():
    fleet = Rehearsal(WALKERS)
    assert fleet.ask(dry_run=True).flight is not None
    assert "overlaps obstacles[0]" in fleet.ask({0: (1.5, -2, 1)}).error
    flown(fleet, fleet.operator.takeoff())
    fly(fleet, dict(enumerate(fleet.problem.goal)), kind=RequestKind.GATHER)
    fly(fleet, dict(enumerate(fleet.problem.start)))
    assert fleet.told == np.inf
    flights = [fleet.ask(dict(enumerate(fleet.problem.goal))).flight]
    flights.append(fleet.ask({0: (3, -1, 1)}).flight)
    fleet.run(flights[-1].duration + 1.5)
    flights.append(fleet.ask(dict(enumerate(fleet.problem.start))).flight)
    assert {pilot.controller.safety.obstacle_epoch for pilot in fleet.pilots} == {
        flights[0].start_time
    }
    for flight in flights:
        assert any(each.path for each in flight.plan.source.obstacles)
        assert_holds_for_the_real_obstacles(fleet, flight)
    assert_ends_well(fleet)


def test_a_plan_that_is_late_for_the_obstacles_is_made_again():
    fleet = flying(0.2, WALKERS)
    fleet.dispatcher.pause()
    fleet.planning_time = 2.5
    request = fleet.ask()
    assert (request.error, request.tries.offers, request.tries.allowance > 2.5) == ("", 1, True)
    assert_holds_for_the_real_obstacles(fleet, request.flight)
    assert_ends_well(fleet)


@pytest.mark.parametrize("cause", ["missed", "paused"])
def test_obstacles_do_not_set_off_with_a_mission_that_is_not_flown(cause):
    fleet = Rehearsal(WALKERS)
    request, fleet.no_plans = (
        fleet.dispatcher.submit(Request()),
        {1} if cause == "missed" else set(),
    )
    assert fleet.run(5, lambda: fleet.told < np.inf)
    if cause == "paused":
        fleet.dispatcher.pause()
    assert not fleet.run(6, lambda: fleet.elapsed >= fleet.world.obstacle_epoch)
    assert fleet.outcome(request).error
    fleet.no_plans = set()
    assert fleet.ask().flight.start_time == fleet.told
    assert_ends_well(fleet)


def test_a_robot_leaves_a_mission_whose_obstacles_were_called_off():
    fleet = flying(
        0.2, drones(((-4, 0, 1), (-8, 0, 1)), ((4, 0, 1), (8, 0, 1)), obstacles=WALKERS.obstacles)
    )
    fleet.announce(np.inf)
    fleet.run(0.2)
    assert plan_ids(fleet) == [0, 0]


def test_a_restarted_planner_learns_the_epoch_from_the_robots():
    fleet = flying(0.5, WALKERS)
    epoch = fleet.told
    fleet.restart_planner()
    assert_holds_for_the_real_obstacles(
        fleet, fleet.ask(dict(enumerate(fleet.problem.start))).flight
    )
    assert fleet.told == epoch
    assert_ends_well(fleet)


def test_a_restarted_planner_that_is_not_told_the_epoch_refuses():
    fleet = flying(0.5, WALKERS)
    fleet.restart_planner()
    fleet.dispatcher.obstacle_clock.hear = lambda *_: None
    assert "when the obstacles set off" in fleet.ask().error


def test_a_restarted_controller_flies_only_once_it_knows_the_epoch():
    fleet = flying(6, WALKERS)
    assert fleet.run(10, lambda: all(status.finished for status in fleet.statuses))
    fleet.pilots[0] = Pilot(fleet.problem, 0, Tuning())
    way = glide(fleet.problem.goal[0], (4, 1, 1), 3)
    fleet.pilots[0].offer(Order(7, fleet.now + 0.5, way, absent=frozenset({1})))
    fleet.run(1)
    assert not fleet.statuses[0].has_flown
    fly(fleet, {0: (4, 1, 1)})
    assert fleet.pilots[0].controller.safety.obstacle_epoch == fleet.told


@pytest.mark.parametrize(("jump", "restart"), [(-30.0, False), (30.0, False), (5.0, True)])
def test_after_a_clock_jump_plans_avoid_all_that_is_left_of_the_paths(jump, restart):
    fleet = flying(0.1, WALKERS)
    fleet.now += jump
    if restart:
        fleet.restart_planner()
    fleet.run(1.0)
    fleet.dispatcher.pause()
    assert "lost in a clock jump" in fleet.ask({0: (1.5, 0, 1)}).error
    flight = fleet.ask(dict(enumerate(fleet.problem.goal))).flight
    assert not any(each.path for each in flight.plan.source.obstacles)
    assert_holds_for_the_real_obstacles(fleet, flight)
    assert_ends_well(fleet)
    fleet.run(10)
    fly(fleet, {0: (1.5, 0, 1)})


def test_a_planner_that_was_only_busy_keeps_the_epoch():
    fleet = flying(0.1, WALKERS)
    fleet.dispatcher.tick(fleet.now + 3, waited=3.0)
    assert fleet.dispatcher.obstacle_clock.epoch == fleet.told


@pytest.mark.parametrize("has_planner", [True, False])
@pytest.mark.parametrize("moment", [0.2, 0.6, 1.0])
def test_a_robot_that_is_held_up_is_checked_against_the_obstacles_again(moment, has_planner):
    """On time it would cross well ahead of the walker."""
    walker = Cylinder(radius=0.3, path=((0, 4, -4.4), (10, 4, 5.6)))
    fleet = flying(
        moment, drones(((0, 0, 1), (7, 0, 1)), ((0, -2, 1), (0, -3, 1)), obstacles=[walker])
    )
    fleet.deaf = {0}
    fleet.run(1.5)
    fleet.deaf, fleet.has_planner = set(), has_planner
    assert_ends_well(fleet)
    assert fleet.least_gap > 0.02


def crossing():
    """Two drones pass just ahead of a walker."""
    walker = Cylinder(radius=0.3, path=((0, 1.5, 0), (3, 1.5, 2), (60, 1.5, -1)))
    ends = [((0, k, 1.5), (3, k, 1.5)) for k in range(2)]
    return drones(*ends, obstacles=[walker])


def way_back(fleet):
    return {i: fleet.problem.start[i] for i in range(2)}


@pytest.mark.parametrize("restarts", [False, True])
@pytest.mark.parametrize("moment", [0.45, 0.75, 1.05, 1.35])
def test_a_request_does_not_stop_robots_in_an_obstacles_way(moment, restarts):
    fleet = flying(moment, crossing())
    if restarts:
        fleet.restart_planner()
    assert not fleet.ask(way_back(fleet), time_limit=3.0).error
    assert_ends_well(fleet)
    assert fleet.least_gap > 0.15


def test_a_landing_does_not_wait_for_robots_to_pass_an_obstacle():
    fleet = flying(0.45, crossing())
    fleet.operator.land()
    assert fleet.run(0.3, lambda: not any(status.has_plan for status in fleet.statuses))


def test_a_request_that_waits_for_an_obstacle_holds_up_no_recovery_and_does_not_wait_for_good():
    """A cart follows two drones for all of their long way. The third has a fault meanwhile."""
    cart = Box(size=(0.5, 8), path=((0, -3, 0), (40, 57, 0)))
    ends = [((0, y, 1), (80, y, 1)) for y in (0.0, 0.8)]
    fleet = flying(1.0, drones(*ends, ((0, 7, 1), (8, 7, 1)), obstacles=[cart]))
    request = fleet.dispatcher.submit(Request({i: np.array([20.0, 3 + i, 1]) for i in range(2)}))
    fleet.blind = {2}
    fleet.run(1.0)
    fleet.blind = set()
    assert fleet.run(12, lambda: fleet.misses()[2] < 0.1)
    assert "moving obstacle" in request.activity
    assert fleet.run(15, lambda: request.done)
