"""The operator's commands, without ROS."""

from dataclasses import replace

import numpy as np
import pytest
from fleets import (
    DEMO,
    assert_ends_well,
    assert_stays,
    crazyflies,
    drones,
    flown,
    fly,
    flying,
    plan_ids,
)

from multi_robot_planner import Bounds, Box, InputError, PlannerSettings
from multi_robot_planner.fleet.onboard.local_landing import Failsafe
from multi_robot_planner.fleet.station.autostart import Autostart
from multi_robot_planner.fleet.station.request import Request
from multi_robot_planner.model.settings import RESPONSE_TIME
from testbed.rehearsal import Rehearsal

PADS = drones(*(((0, k, 0), (3, 2 - k, 1.5)) for k in range(3)))
STACK = drones(*(((0.02 * k, 0, 0.6 + 0.9 * k),) * 2 for k in range(3)))


def answer(fleet, request):
    success, message = fleet.operator.answer(fleet.outcome(request))
    assert success, message
    return message


def assert_lands(fleet, robots=slice(None)):
    assert fleet.run(40, lambda: fleet.world.position[robots, 2].max() < 0.03), fleet.world.position
    assert fleet.least_gap > 0


@pytest.mark.parametrize("command", ["pause", "stop"])
def test_pause_keeps_the_goals_and_stop_drops_them(command):
    fleet = flying(1.5)
    getattr(fleet.operator, command)()
    fleet.run(2)
    assert_stays(fleet, 4)
    rested = fleet.world.position
    assert np.linalg.norm(rested - fleet.problem.goal, axis=1).min() > 1
    assert not fleet.ask().error
    assert_ends_well(fleet)
    assert np.allclose(
        fleet.world.position, fleet.problem.goal if command == "pause" else rested, atol=0.1
    )


@pytest.mark.parametrize("periods", range(6))
@pytest.mark.parametrize("hearers", [[1], range(3)])
def test_a_halt_round_the_start_of_a_plan_holds(periods, hearers):
    fleet = Rehearsal(PADS)
    fleet.dispatcher.submit(Request())
    fleet.run(periods * 0.05)
    for i in hearers:
        fleet.pilots[i].halt()
    fleet.run(4)
    # At most, one climbs flat out until it responds to the halt, and then brakes as hard.
    most = fleet.problem.max_accel.max() * (periods * 0.05 + RESPONSE_TIME) ** 2
    assert (np.abs(fleet.world.position - fleet.problem.start) < [0.05, 0.05, most]).all()
    assert all(status.halted_at for status in fleet.statuses)


@pytest.mark.parametrize("moment", [0.7, 2.2])
def test_a_halt_during_a_fault_is_undone_by_nothing_but_a_request(moment):
    fleet = flying()
    fleet.mute = fleet.deaf = {1}
    fleet.run(moment)
    fleet.pilots[4].halt()
    fleet.run(2)
    fleet.mute = fleet.deaf = set()
    assert_stays(fleet, 4)
    fleet.restart_planner()
    assert_stays(fleet, 1)
    assert plan_ids(fleet) == 8 * [0]
    assert not fleet.outcome(fleet.operator.start()).error
    assert_ends_well(fleet)


@pytest.mark.parametrize("was_paused", [False, True])
def test_a_halt_that_the_planner_hears_of_late_is_not_cleared_by_an_earlier_request(was_paused):
    fleet = flying(0.5, PADS) if was_paused else Rehearsal(PADS)
    if was_paused:
        fleet.operator.pause()
        fleet.run(0.15)
    fleet.operator.resume()
    fleet.step()
    fleet.pilots[1].halt()
    fleet.mute = {1}
    fleet.run(0.3)
    fleet.mute = set()
    fleet.run(2)
    assert_stays(fleet, 2)
    assert all(status.halted_at for status in fleet.statuses)


def test_a_plan_that_arrives_after_the_pause_is_not_flown():
    fleet = Rehearsal(DEMO)
    late, fleet.send = [], lambda *sent: late.append(sent)
    fleet.dispatcher.submit(Request())
    assert fleet.run(5, lambda: late)
    fleet.operator.stop()
    fleet.dispatcher.signals.release(range(len(fleet.problem)), fleet.now)
    fleet.step()
    Rehearsal.send(fleet, *late[0])
    assert_stays(fleet, 3)


def test_a_halt_ends_an_autostart():
    fleet = Rehearsal(DEMO)
    autostart = Autostart(fleet.dispatcher, fleet.operator.start)
    fleet.pilots[0].halt()
    fleet.step()
    assert autostart.is_over()
    assert_stays(fleet, 2)


def test_start_flies_the_mission_after_a_take_off():
    fleet = Rehearsal(PADS)
    fleet.operator.takeoff()
    flown(fleet, fleet.operator.start())
    assert np.allclose(fleet.world.position, fleet.problem.goal, atol=0.05)
    assert fleet.floor.contacts == []


def test_a_drone_that_missed_the_take_off_is_named_and_stays_down():
    fleet = Rehearsal(PADS)
    fleet.blind = {1}
    fleet.run(0.2)
    assert "left out: cf1 (no odometry)" in answer(fleet, fleet.operator.takeoff())
    fleet.blind = set()
    assert_stays(fleet, 5, 1)
    for command in (fleet.operator.resume, fleet.operator.start):
        assert "cf1 (it missed the take-off)" in answer(fleet, command())
        assert_stays(fleet, 5, 1)
    assert_ends_well(fleet, but=[1])
    flown(fleet, fleet.operator.restore_robot(1))
    assert np.allclose(fleet.world.position[1], (0, 1, 1), atol=0.1)


def test_a_robot_that_was_never_heard_is_only_an_obstacle():
    ends = ((0, 0, 1), (4, 0, 1)), ((2, 0, 1), (2, 3, 1))
    fleet = Rehearsal(drones(*ends))
    fleet.mute = fleet.deaf = {1}
    fleet.step()
    fleet.restart_planner()
    assert "left out: cf1 (never heard)" in answer(fleet, fleet.operator.start())
    assert "cannot move cf1 (never heard)" in fleet.ask({1: (2, 2, 1)}).error
    assert_ends_well(fleet, but=[1])
    fleet.mute = fleet.deaf = set()
    assert_stays(fleet, 2, 1)
    assert "cf1 (it waits for resume)" in answer(fleet, fleet.ask({0: (4, 1, 1)}))
    assert_stays(fleet, 3, 1)
    flown(fleet, fleet.operator.resume())


def test_stacked_drones_are_moved_apart_and_off_a_crate_to_land():
    fleet = Rehearsal(replace(STACK, obstacles=[Box((0, 0, 0.15), (0.6, 0.6, 0.3))]))
    assert "certified" in answer(fleet, fleet.operator.land())
    assert_lands(fleet)
    assert_stays(fleet, 3)


@pytest.mark.parametrize("moment", [0.0, 2.0, 3.5])
def test_land_works_at_any_moment_of_a_mission(moment):
    fleet = flying(moment)
    answer(fleet, fleet.operator.land())
    assert_lands(fleet)


@pytest.mark.parametrize("fault", ["mute", "blind", "deaf"])
@pytest.mark.parametrize("robot", [0, 2])
def test_land_lands_all_that_can_hear_and_names_those_that_do_not_answer(fault, robot):
    fleet = flying(0.5, STACK)
    setattr(fleet, fault, {robot})
    fleet.run(2.5)
    assert f"if they can hear: cf{robot} (" in answer(fleet, fleet.operator.land())
    assert_lands(fleet, [i for i in range(3) if (i, fault) != (robot, "deaf")])
    setattr(fleet, fault, set())
    assert_lands(fleet)
    fleet.run(2)
    flown(fleet, fleet.operator.takeoff())
    assert np.allclose(fleet.world.position[:, 2], 1, atol=0.05)


def test_drones_for_which_there_is_no_plan_land_by_themselves():
    fleet = Rehearsal(drones(((0, 0, 1),) * 2, ((1, 0, 1),) * 2))
    fleet.no_plans = {0, 1}
    assert "told to come straight down" in answer(fleet, fleet.operator.land())
    assert_lands(fleet)


def test_one_robot_lands_while_the_others_fly_on_and_is_brought_back():
    fleet = flying(0.5)
    answer(fleet, fleet.operator.land_robot(2))
    assert_lands(fleet, [2])
    assert_ends_well(fleet)
    assert "cf3 (it was landed)" in answer(fleet, fleet.operator.resume())
    assert_stays(fleet, 3, 2)
    flown(fleet, fleet.operator.restore_robot(2))
    assert np.allclose(fleet.world.position, fleet.problem.goal, atol=0.1)


def test_a_removed_robot_is_no_obstacle_once_it_is_switched_off():
    fleet = flying(0.5, drones(((0, 0, 0),) * 2, ((2, 0, 1),) * 2))
    fleet.mute = fleet.deaf = {0}
    fleet.world.position[0, 0] = -5
    fleet.strength[0] = 0.0
    fleet.run(3)
    assert "waiting near their goals" in answer(fleet, fleet.ask({1: (0, 0, 0)}))
    answer(fleet, fleet.operator.remove_robot(0))
    assert_ends_well(fleet, but=[0])
    with pytest.raises(InputError, match=r"cannot restore cf0 \(silent\)"):
        fleet.operator.restore_robot(0)


@pytest.mark.parametrize("cause", ["link", "charge", "voltage", "nothing"])
def test_a_drone_lands_by_itself_only_if_it_is_set_to(cause):
    failsafe = Failsafe(4.0, 0.2, 3.1) if cause != "nothing" else Failsafe()
    fleet = flying(0.5, STACK, failsafe=failsafe)
    if cause in ("link", "nothing"):
        fleet.mute = fleet.deaf = {2}
    if cause != "link":
        reading = {"charge": (0.1, np.nan), "voltage": (np.nan, 3.0), "nothing": (0.0, 0.1)}
        fleet.pilots[2].landing.hear_battery(*reading[cause])
    if cause == "nothing":
        assert_stays(fleet, 15)
    else:
        assert_lands(fleet, [2])
        assert fleet.world.position[:2, 2].min() > 0.5


def test_every_request_is_answered_even_if_planning_never_ends():
    fleet = Rehearsal(DEMO)
    fleet.planning_time = np.inf
    requests = [fleet.operator.resume(), fleet.operator.takeoff()]
    assert fleet.run(65, lambda: all(each.done for each in requests))
    assert "gave up after 60 s" in requests[0].error


def test_landing_goes_below_the_bounds_and_taking_off_comes_back():
    fleet = Rehearsal(DEMO)
    for command, height in ((fleet.operator.land, 0.0), (fleet.operator.takeoff, 1.0)):
        flown(fleet, command())
        assert np.allclose(
            fleet.world.position, fleet.problem.start * [1, 1, 0] + [0, 0, height], atol=0.05
        )


@pytest.mark.parametrize(
    ("floor", "method"), [(0.0, "auto"), (0.7, "tube"), (-1.5, "decentralized")]
)
def test_drones_take_off_cross_and_land_from_where_they_are_measured(floor, method):
    bounds = Bounds((-2, -2, floor), (5, 3, floor + 2))
    fleet = Rehearsal(crazyflies(floor, bounds=bounds, planner=PlannerSettings(method=method)))
    fleet.bias[:] = 0.004, -0.003, -0.005
    flown(fleet, fleet.operator.takeoff())
    assert np.allclose(fleet.world.position[:, 2], floor + 1, atol=0.05)
    flown(fleet, fleet.operator.land())
    assert np.allclose(fleet.world.position, fleet.problem.start, atol=0.05)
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
