"""Changing plans and answering faults, without ROS. test_ros_faults.py has real nodes."""

import numpy as np
import pytest
from fleets import DEMO, assert_ends_well, assert_stays, drones, flying, plan_ids
from oracle import glide, rover

from multi_robot_planner import Bounds, Box, PlannerSettings, Scenario
from multi_robot_planner.control.controller import Tuning
from multi_robot_planner.fleet.onboard.pilot import Pilot
from multi_robot_planner.fleet.protocol import Order, Status
from multi_robot_planner.fleet.station.request import Request
from testbed import families, weather
from testbed.rehearsal import Rehearsal

pytestmark = pytest.mark.long_flight


def assert_joins(old, new, order):
    """Somewhere on the old plan is the state, in motion, that the new one starts from."""
    ((name, way),) = new.plan.items()
    times = np.linspace(0, old.plan[name].duration, 20_000)
    time = times[np.linalg.norm(old.plan[name](times)[:, :3] - way(0.0)[:3], axis=1).argmin()]
    assert np.linalg.norm(way(0.0, order)[:3]) > 0.1
    assert np.allclose(way(0.0, order)[:3], old.plan[name](time, order)[:3], atol=0.01)


@pytest.mark.parametrize("scenario", [DEMO, families.shared_floor()])
def test_a_new_goal_in_flight_changes_one_route_without_a_jump(scenario):
    fleet = flying(0.8, scenario)
    old, new = fleet.dispatcher.flight, fleet.ask({0: (3, -2, 1)}).flight
    assert_joins(old, new, 1)
    assert_ends_well(fleet)
    assert plan_ids(fleet) == [new.plan_id] + 7 * [old.plan_id]
    assert np.allclose(fleet.world.position[0], (3, -2, 1), atol=0.1)


@pytest.mark.parametrize(("model", "seconds"), [("quadrotor", 0.1), ("unicycle", 1.0)])
def test_with_max_jerk_a_new_plan_carries_the_acceleration_on(model, seconds):
    robots = [rover(f"r{k}", (0, 2 * k), (6, 2 * k), model=model, max_jerk=0.5) for k in range(2)]
    fleet = flying(seconds, Scenario(robots=robots))
    assert_joins(fleet.dispatcher.flight, fleet.ask({0: (6, -2, 0)}).flight, 2)
    assert_ends_well(fleet)


def test_a_robot_is_moved_only_if_it_is_in_the_way():
    """The second stands in a corridor, next to its only bay. The third is behind the first."""
    places = (0, 0), (3, 0), (-2, 0)
    walls = [Box((x, 0.9), (7, 1.0)) for x in (-1.1, 7.1)]
    robots = [rover(f"r{k}", at, at, radius=0.25, margin=0.03) for k, at in enumerate(places)]
    fleet = Rehearsal(Scenario(robots=robots, obstacles=walls, bounds=Bounds((-3, -0.1), (7, 1.0))))
    assert list(fleet.ask({0: (1, 0, 0)}).flight.plan) == ["r0"]
    assert_ends_well(fleet)
    assert list(fleet.ask({0: (6, 0, 0)}).flight.plan) == ["r0", "r1"]
    assert_ends_well(fleet)


def test_waiting_goals_are_merged_and_a_bad_one_spoils_no_other():
    fleet = flying(8)
    goals = [(0, (3, -2, 1)), (1, (2, 4, 1)), (0, (3, -3, 1)), (2, (-4, 4, 2))]
    requests = [fleet.dispatcher.submit(Request({i: np.array(goal, float)})) for i, goal in goals]
    assert len({fleet.outcome(each).flight.plan_id for each in requests}) == 1
    assert_ends_well(fleet)
    assert np.allclose(fleet.world.position[0], (3, -3, 1), atol=0.1)
    goals = [(3, (4, 4, 1)), (4, (2, 0.1, 1.2)), (5, (-4, -4, 1))]
    requests = [fleet.dispatcher.submit(Request({i: np.array(goal, float)})) for i, goal in goals]
    assert [bool(fleet.outcome(each).error) for each in requests] == [False, True, False]


def test_a_failed_or_cancelled_request_leaves_the_plan_alone():
    fleet = flying()
    running = plan_ids(fleet)
    assert "overlaps obstacles[0]" in fleet.ask({0: (2, 0.1, 1.2)}).error
    assert "overlaps obstacles[0]" in fleet.ask({0: (2, 0.1, 1.2), 1: (3, -2, 1)}).error
    assert "the goals of cf1 and cf2 overlap" in fleet.ask({0: DEMO.robots[1].goal}).error
    assert "cancelled" in fleet.ask({0: (3, -2, 1)}, cancelled=True).error
    assert "unknown method" in fleet.ask({0: (3, -2, 1)}, method="magic").error
    assert "time_limit" in fleet.ask({0: (3, -2, 1)}, time_limit=np.nan).error
    assert fleet.ask({0: (3, -2, 1)}, dry_run=True).flight is not None
    assert_ends_well(fleet)
    assert plan_ids(fleet) == running
    assert np.array_equal(fleet.dispatcher.tasks.goals, fleet.problem.goal)


def test_a_robot_that_misses_its_new_route_keeps_the_old_and_is_named():
    fleet = flying(0.5)
    fleet.no_plans = {0}
    assert "did not reach every robot: cf1" in fleet.ask({0: (3, -2, 1)}).error
    fleet.no_plans = set()
    assert_ends_well(fleet)
    assert np.array_equal(fleet.dispatcher.tasks.goals, fleet.problem.goal)


@pytest.mark.parametrize("missing", [{1}, {0, 3, 4, 6}])
def test_any_mix_of_old_and_new_routes_is_safe(missing):
    fleet = flying(8)
    fleet.no_plans = missing
    request = fleet.ask(dict(enumerate(fleet.problem.start)))
    assert request.left_out.keys() == missing
    fleet.run(20)
    diverted = {i for i in range(len(fleet.problem)) if fleet.dispatcher.tasks[i].is_diverted}
    assert_ends_well(fleet, but=sorted(diverted | missing))


def test_a_robot_that_cannot_be_told_to_yield_is_yielded_to():
    fleet = flying(0.1, drones(((0, 0, 1), (8, 0, 1)), ((5, -1, 1), (5, -1, 1))))
    fleet.no_plans = {0}
    fleet.ask({1: (5, 1, 1)})
    assert not fleet.run(
        20, lambda: fleet.world.position[1, 1] > -0.3 and fleet.world.position[0, 0] < 5
    )
    assert fleet.misses().max() < 0.1


@pytest.mark.parametrize("moment", [1.0, 2.2, 3.0])
@pytest.mark.parametrize("fault", ["blind", "cut off", "stalled", "weak"])
def test_the_rest_go_round_a_robot_that_drops_out(fault, moment):
    fleet = flying(moment)
    if fault == "blind":
        fleet.blind = {1}
    elif fault == "cut off":
        fleet.mute = fleet.deaf = {1}
    else:
        fleet.strength[1] = 0.0 if fault == "stalled" else 0.4
    fleet.run(4)
    # It may have stopped beside its start, which is another's goal.
    is_blocked = np.hypot(*(fleet.problem.goal - fleet.world.position[1]).T[:2]) < 1.0
    assert_ends_well(fleet, but=[1, *np.flatnonzero(is_blocked)])
    assert fleet.dispatcher.monitor.troubles.keys() == {1}
    fleet.blind, fleet.mute, fleet.deaf, fleet.strength[1] = set(), set(), set(), 1.0
    fleet.run(1.5)
    assert not fleet.outcome(fleet.operator.resume()).error
    assert_ends_well(fleet)


def test_a_rover_that_is_heard_but_hears_nobody_holds_nobody_up_for_good():
    run = weather.trial("tb6", weather.CONDITIONS["oneway-deaf"], 0)
    assert (run["stranded"], run["gap"] > 0) == (0, True)


@pytest.mark.parametrize("fault", ["blind", "mute", "deaf", "planner"])
def test_a_robot_whose_path_meets_no_failed_robot_never_slows_down(fault):
    """The second crosses behind the first, and the third has a lane of its own."""
    ends = ((0, 0, 1), (9, 0, 1)), ((3, -5, 1), (3, 4, 1)), ((5, 2, 1), (16, 2, 1))
    paces = []
    for fails in (False, True):
        fleet = flying(0.8, drones(*ends, bounds=Bounds((-1, -6, 0.9), (17, 5, 1.1))))
        if fails:
            fleet.has_planner = fault != "planner"
            setattr(fleet, fault, {0})
        paces.append([])
        while not (own := fleet.statuses[-1]).finished:
            paces[-1].append(own.pace)
            fleet.step()
        assert_ends_well(fleet, but=[0])
    assert paces[1] == paces[0] == [1.0] * len(paces[0])


def test_a_lost_robot_holds_only_as_much_of_its_route_as_it_was_allowed():
    fleet = flying(1.0, drones(((0, 0, 1), (12, 0, 1)), ((0, 3, 1), (1, 3, 1))))
    fleet.mute, last = {0}, fleet.world.position[0, 0]
    assert not fleet.ask({1: (8, 0, 1)}).error
    assert_ends_well(fleet, but=[0])
    places = fleet.dispatcher.tracker.timetable.held[0].points
    assert places[:, 0].min() <= last < fleet.world.position[0, 0] <= places[:, 0].max() < last + 3


def test_a_robot_whose_goal_is_blocked_waits_near_it_until_it_is_free():
    fleet = flying(0.1, drones(((0, 0, 1), (8, 0, 1)), ((2, 6, 1), (2, 0, 1))))
    fleet.run(5, lambda: fleet.world.position[0, 0] > 1.6)
    fleet.blind = {0}
    fleet.run(10)
    assert 0.1 < fleet.misses()[1] < 1
    assert_stays(fleet, 5, 1)
    fleet.blind = set()
    assert_ends_well(fleet)


@pytest.mark.parametrize("jump", [-30.0, 30.0])
@pytest.mark.parametrize("stamps_jump_first", [False, True])
def test_a_clock_jump_stops_the_fleet_and_it_starts_again(jump, stamps_jump_first):
    fleet = flying(2.5)
    if stamps_jump_first:  # and so seem stale
        fleet.blind = {0}
        fleet.run(0.05)
        assert fleet.statuses[0].stop_reason == "no odometry"
        fleet.blind = set()
    fleet.now += jump
    fleet.run(0.2)
    assert {status.stop_reason for status in fleet.statuses} == {"the clock jumped"}
    assert_ends_well(fleet)


def test_a_restarted_planner_learns_the_goals_from_the_robots():
    fleet = flying(0.2)
    fleet.ask({0: (3, -2, 1)})
    fleet.restart_planner()
    fleet.run(0.2)
    assert not fleet.ask({1: (-3, -3.5, 1)}).error
    assert_ends_well(fleet)
    assert np.allclose(fleet.world.position[:2], [(3, -2, 1), (-3, -3.5, 1)], atol=0.1)


@pytest.mark.parametrize("blind", [set(), {3}])
def test_a_restarted_controller_stays_until_it_is_asked(blind):
    fleet = flying(2.0)
    fleet.pilots[3], fleet.blind = Pilot(fleet.problem, 3, Tuning()), blind
    assert_ends_well(fleet, but=[3])
    places = fleet.dispatcher.tracker.timetable.held[3].points
    assert np.linalg.norm(places - fleet.world.position[3], axis=1).min() < 0.2
    fleet.blind = set()
    fleet.run(1.5)
    assert_stays(fleet, 5, 3)
    assert not fleet.outcome(fleet.operator.resume()).error
    assert_ends_well(fleet)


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


@pytest.mark.parametrize("fault", ["", "missed", "blind"])
def test_another_programs_plan_is_flown_in_step_or_not_at_all(fault):
    fleet = Rehearsal(drones(((0, 0, 1), (4, 0, 1)), ((0, 2, 1), (4, 2, 1))))
    for i, robot in enumerate(fleet.problem.scenario.robots[: 1 if fault == "missed" else 2]):
        fleet.pilots[i].offer(Order(7, fleet.now + 1, glide(robot.start, robot.goal, 6)))
    fleet.run(3)
    fleet.blind = {1} if fault == "blind" else set()
    fleet.run(6)
    low, high = {"": (3.9, 4.1), "missed": (-0.1, 0.1), "blind": (0.5, 2.5)}[fault]
    assert low < fleet.world.position[0, 0] < high


def test_on_the_operators_word_all_fly_in_step_with_a_controller_that_knows_no_right_of_way():
    crossing = drones(((0, 0, 1), (4, 0, 1)), ((2, -2, 1), (2, 2, 1)))
    fleet = Rehearsal(crossing, station={"in_step": True})
    hear = fleet.dispatcher.hear
    fleet.dispatcher.hear = lambda status: hear(Status(*status[:11]) if status.robot else status)
    fleet.step()
    for goals in ({}, {0: (0, 1, 1)}):
        flight = fleet.ask(goals).flight
        fleet.run(1.0)
        assert plan_ids(fleet) == 2 * [flight.plan_id]
    assert_ends_well(fleet)
    assert not any(status.route_id for status in fleet.statuses)


def test_a_tube_is_flown_in_step_and_a_later_goal_by_right_of_way():
    ends = [((0, k, 1), (6, k, 1)) for k in range(3)]
    fleet = flying(1.0, drones(*ends, planner=PlannerSettings(method="tube")))
    assert fleet.dispatcher.flight.plan.method == "tube"
    assert_ends_well(fleet)
    fleet.run(2)
    assert list(fleet.ask({0: (3, 4, 1)}).flight.plan) == ["cf0"]
    assert_ends_well(fleet)
