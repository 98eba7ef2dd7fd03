"""The rules of live operation, without ROS. test_ros_faults.py runs them in real nodes."""

import families
import numpy as np
import pytest
from oracle import ROOT, glide
from rehearsal import AtOnce, Rehearsal

from multi_robot_planner import load_scenario
from multi_robot_planner.fleet.dispatcher import Dispatcher
from multi_robot_planner.fleet.request import Request
from multi_robot_planner.fleet.status import Order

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
