"""The rules of live operation, without ROS. test_ros_faults.py runs them in real nodes."""

from dataclasses import replace

import families
import numpy as np
import pytest
from oracle import ROOT, glide, rover
from rehearsal import AtOnce, Rehearsal

from multi_robot_planner import (
    Bounds,
    Cylinder,
    PlannerSettings,
    Robot,
    Scenario,
    check,
    load_scenario,
)
from multi_robot_planner.control.controller import Tuning
from multi_robot_planner.fleet.dispatcher import Dispatcher
from multi_robot_planner.fleet.pilot import Pilot
from multi_robot_planner.fleet.request import Request
from multi_robot_planner.fleet.status import Order
from multi_robot_planner.model.presets import PRESETS

DEMO = load_scenario(ROOT / "config/scenarios/demo.yaml")


def flying(seconds=1.5, scenario=DEMO):
    fleet = Rehearsal(scenario)
    assert not fleet.ask().error
    fleet.run(seconds)
    return fleet


def assert_ends_well(fleet, but=()):
    assert fleet.run(90, lambda: np.delete(fleet.misses(), but).max() < 0.1), fleet.misses()
    assert fleet.least_gap > 0


def plan_ids(fleet):
    return {status.plan_id for status in fleet.statuses}


@pytest.mark.parametrize("scenario", [DEMO, families.shared_floor()])
def test_a_new_goal_in_flight_is_joined_without_a_jump(scenario):
    fleet = flying(1.5, scenario)
    old, new = fleet.dispatcher.flight, fleet.ask({0: (3, -2, 1)}).flight
    for name, way in new.plan.items():
        for order in (0, 1):
            assert np.allclose(
                way(0.0, order)[:3],
                old.plan[name](new.start_time - old.start_time, order)[:3],
                atol=5e-3,
            )
    assert max(np.linalg.norm(way(0.0, 1)) for way in new.plan.values()) > 0.5
    assert_ends_well(fleet)
    assert np.allclose(fleet.world.position[0], (3, -2, 1), atol=0.1)


def test_a_failed_or_cancelled_request_leaves_the_plan_alone():
    fleet = flying()
    running = plan_ids(fleet)
    assert "overlaps obstacles[0]" in fleet.ask({0: (2, 0.1, 1.2)}).error
    assert "cancelled" in fleet.ask({0: (3, -2, 1)}, cancelled=True).error
    assert fleet.ask({0: (3, -2, 1)}, dry_run=True).flight is not None
    assert_ends_well(fleet)
    assert plan_ids(fleet) == running
    assert np.array_equal(fleet.dispatcher.goals, fleet.problem.goal)


def test_if_one_robot_misses_a_plan_nobody_takes_it():
    fleet = flying(0.5)
    running, fleet.no_plans = plan_ids(fleet), {3}
    assert "did not reach every robot" in fleet.ask({0: (3, -2, 1)}).error
    assert plan_ids(fleet) == running
    assert_ends_well(fleet)


def test_a_robot_that_hears_nothing_at_the_switch_does_not_fly_on():
    fleet = flying(0.5)
    request = fleet.dispatcher.submit(Request({0: np.array([3.0, -2, 1])}))
    fleet.deaf = {2}
    fleet.run(3)
    assert plan_ids(fleet) == {0}
    fleet.deaf = set()
    assert_ends_well(fleet)
    assert request.done


@pytest.mark.parametrize("moment", [1.0, 2.2, 3.0])
@pytest.mark.parametrize("fault", ["blind", "cut off", "stalled", "weak"])
def test_the_rest_go_round_a_robot_that_drops_out(fault, moment):
    fleet = flying(moment)
    if fault == "blind":
        fleet.blind = {1}
    elif fault == "cut off":
        fleet.mute = fleet.deaf = fleet.no_plans = {1}
    else:
        fleet.strength[1] = 0.0 if fault == "stalled" else 0.4
    assert_ends_well(fleet, but=[1])
    assert fleet.dispatcher.flight.absent == {1}
    fleet.blind, fleet.mute, fleet.deaf, fleet.no_plans, fleet.strength[1] = (
        set(),
        set(),
        set(),
        set(),
        1.0,
    )
    fleet.run(1.5)
    assert not fleet.ask(retry_stalled=True).error
    assert_ends_well(fleet)


@pytest.mark.parametrize("jump", [-30.0, 30.0])
def test_a_clock_jump_stops_the_fleet_and_it_starts_again(jump):
    fleet = flying(2.5)
    fleet.now += jump
    fleet.run(0.2)
    assert {status.stop_reason for status in fleet.statuses} == {"the clock jumped"}
    assert_ends_well(fleet)


def test_pause_keeps_the_goals_and_stop_drops_them():
    for command in ("pause", "stop"):
        fleet = flying(2.0)
        getattr(fleet.dispatcher, command)()
        fleet.run(6)
        rested = fleet.world.position
        assert np.abs(fleet.world.velocity).max() < 0.05
        assert np.linalg.norm(rested - fleet.problem.goal, axis=1).min() > 1
        assert not fleet.ask().error
        assert_ends_well(fleet)
        assert np.allclose(
            fleet.world.position, fleet.problem.goal if command == "pause" else rested, atol=0.1
        )


def test_landing_goes_below_the_bounds_and_taking_off_comes_back():
    fleet = Rehearsal(DEMO)
    for height in (0.0, 1.0):
        assert not fleet.ask(height=height).error
        fleet.run(6)
        assert np.allclose(
            fleet.world.position, fleet.problem.start * [1, 1, 0] + [0, 0, height], atol=0.05
        )


def test_a_restarted_planner_learns_the_goals_from_the_robots():
    fleet = flying(0.2)
    fleet.ask({0: (3, -2, 1)})
    fleet.dispatcher = Dispatcher(fleet.problem, fleet, AtOnce())
    fleet.run(0.2)
    assert not fleet.ask({1: (-3, -3.5, 1)}).error
    assert_ends_well(fleet)
    assert np.allclose(fleet.world.position[:2], [(3, -2, 1), (-3, -3.5, 1)], atol=0.1)


@pytest.mark.parametrize(
    ("start", "wait"), [((4, 0, 1.2), -5.0), ((4, 0, 1.2), 500.0), ((2, 2, 1.2), 1.0)]
)
def test_a_plan_from_another_time_or_place_is_ignored(start, wait):
    fleet = Rehearsal(DEMO)
    fleet.pilots[0].offer(
        Order(7, fleet.now + wait, glide(start, (4, 3, 1.2), 5), absent=frozenset(range(1, 8)))
    )
    fleet.run(3)
    assert not fleet.statuses[0].has_flown


def test_a_plan_that_arrives_after_the_pause_is_withdrawn_again():
    fleet = Rehearsal(DEMO)
    late, fleet.send = [], lambda flight: late.append(flight)
    fleet.dispatcher.submit(Request())
    assert fleet.run(5, lambda: late)
    fleet.dispatcher.pause()
    Rehearsal.send(fleet, late[0])
    fleet.run(3)
    assert not any(status.has_flown for status in fleet.statuses)


def test_a_halt_from_anyone_is_not_undone():
    fleet = flying()
    fleet.pilots[4].halt()
    fleet.run(15)
    assert plan_ids(fleet) == {0}
    assert not fleet.ask().error
    assert_ends_well(fleet)


def crazyflies(floor=0.0, height=0.0, **changes):
    robots = [
        Robot(
            name=f"cf{k}",
            start=(0, k, floor + height),
            goal=(3, 1 - k, floor + height),
            **PRESETS["crazyflie"],
        )
        for k in range(2)
    ]
    return Scenario(robots=robots, **({"floor": floor} if floor else {}), **changes)


def fly(fleet, goals=None, **options):
    request = fleet.ask(goals, **options)
    assert not request.error
    fleet.run(request.flight.plan.duration + 1.0)
    assert fleet.misses().max() < 0.1
    return request.flight.plan


@pytest.mark.parametrize(
    ("floor", "method"), [(0.0, "auto"), (0.7, "tube"), (-1.5, "decentralized")]
)
def test_drones_take_off_cross_and_land_from_where_they_are_measured(floor, method):
    bounds = Bounds((-2, -2, floor), (5, 3, floor + 2))
    fleet = Rehearsal(crazyflies(floor, bounds=bounds, planner=PlannerSettings(method=method)))
    fleet.bias[:] = 0.004, -0.003, -0.005
    fly(fleet, height=1.0)
    assert np.allclose(fleet.world.position[:, 2], floor + 1, atol=0.05)
    fleet.dispatcher.stop()
    fly(fleet, height=0.0)
    assert np.allclose(fleet.world.position, fleet.problem.start, atol=0.05)
    fleet.dispatcher.stop()
    crossing = fly(fleet, dict(enumerate(fleet.problem.goal)))
    assert crossing.source.floor == floor
    assert (fleet.floor.contacts, fleet.least_gap > 0) == ([], True)


@pytest.mark.parametrize("lift_height", [0.2, 0.0])
def test_a_landed_drone_beside_its_goal_stays_down(lift_height):
    scenario = crazyflies()
    robots = [replace(robot, lift_height=lift_height) for robot in scenario.robots]
    fleet = Rehearsal(replace(scenario, robots=robots))
    fleet.bias[:] = 0.02, 0.01, -0.004
    for goal in ((3, 1, 1), (3, 3, 1)):  # from rest, and then in flight
        way = fleet.ask({0: fleet.problem.start[0], 1: goal}).flight.plan["cf0"]
        assert np.ptp(way.control_points[..., :3], axis=(0, 1)).max() < 0.005


def test_a_goal_below_the_floor_is_refused():
    fleet = Rehearsal(crazyflies())
    assert "cf0 is 0.03 m below the floor" in fleet.ask({0: (0, 0, -0.03)}).error
    assert not fleet.ask().error
    assert "cf1 is 1 m below the floor" in fleet.ask({1: (2, 2, -1)}).error


@pytest.mark.parametrize("moment", [0.4, 3.6])
def test_drones_that_are_stopped_just_above_their_pads_go_on(moment):
    fleet = flying(moment, crazyflies())
    fleet.blind = {0, 1}
    fleet.run(0.5)
    fleet.blind = set()
    assert_ends_well(fleet)
    assert fleet.floor.contacts == []


@pytest.mark.parametrize("model", ["quadrotor", "unicycle"])
def test_with_max_jerk_a_new_plan_carries_the_acceleration_on(model):
    robots = [rover(f"r{k}", (0, 2 * k), (6, 2 * k), model=model, max_jerk=0.5) for k in range(2)]
    fleet = flying(0.1, Scenario(robots=robots))
    old, new = fleet.dispatcher.flight, fleet.ask({0: (6, -2, 0)}).flight
    before = old.plan["r0"](new.start_time - old.start_time, 2)[:3]
    assert np.linalg.norm(before) > 0.1
    assert np.allclose(new.plan["r0"](0.0, 2)[:3], before, atol=2e-3)
    assert_ends_well(fleet)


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
    fly(fleet, height=1.5)
    fly(fleet, dict(enumerate(fleet.problem.goal)), prepares=True)
    fly(fleet, dict(enumerate(fleet.problem.start)))
    assert fleet.told == np.inf
    flights = [fleet.ask(dict(enumerate(fleet.problem.goal))).flight]
    flights.append(fleet.ask({0: (3, -1, 1)}).flight)
    fleet.run(flights[-1].plan.duration + 0.5)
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
    assert (request.error, request.offers, request.tries > 1) == ("", 1, True)
    assert_holds_for_the_real_obstacles(fleet, request.flight)
    assert_ends_well(fleet)


@pytest.mark.parametrize("cause", ["missed", "paused"])
def test_obstacles_do_not_set_off_with_a_mission_that_is_not_flown(cause):
    fleet = Rehearsal(WALKERS)
    request, fleet.no_plans = fleet.dispatcher.submit(Request()), {1} if cause == "missed" else ()
    assert fleet.run(5, lambda: fleet.told < np.inf)
    if cause == "paused":
        fleet.dispatcher.pause()
    assert not fleet.run(6, lambda: fleet.elapsed >= fleet.world.obstacle_epoch)
    assert request.error
    fleet.no_plans = set()
    assert fleet.ask().flight.start_time == fleet.told
    assert_ends_well(fleet)


def test_a_robot_leaves_a_mission_whose_obstacles_were_called_off():
    fleet = flying(0.2, WALKERS)
    fleet.announce(np.inf)
    fleet.run(0.2)
    assert plan_ids(fleet) == {0}


def test_a_restarted_planner_learns_the_epoch_from_the_robots():
    fleet = flying(0.5, WALKERS)
    epoch, fleet.dispatcher = fleet.told, Dispatcher(fleet.problem, fleet, AtOnce())
    assert_holds_for_the_real_obstacles(
        fleet, fleet.ask(dict(enumerate(fleet.problem.start))).flight
    )
    assert fleet.told == epoch
    assert_ends_well(fleet)


def test_a_restarted_planner_that_is_not_told_the_epoch_refuses():
    fleet = flying(0.5, WALKERS)
    fleet.dispatcher = Dispatcher(fleet.problem, fleet, AtOnce())
    fleet.dispatcher.obstacle_clock.hear = lambda *_: None
    assert "when the obstacles set off" in fleet.ask().error


def test_a_restarted_controller_flies_only_once_it_knows_the_epoch():
    fleet = flying(6, WALKERS)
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
        fleet.dispatcher = Dispatcher(fleet.problem, fleet, AtOnce())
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
