"""What a live fleet checks before it sets off, and what it does when an assumption fails."""

from dataclasses import replace

import numpy as np
import pytest
from fleets import DEMO, assert_ends_well, assert_stays, drones, flying
from oracle import ROOT

from multi_robot_planner import Bounds, Box, Cylinder, InputError, load_scenario, preset, simulate
from multi_robot_planner.control.controller import Tuning
from multi_robot_planner.fleet.onboard.pilot import Pilot, PilotSettings
from multi_robot_planner.fleet.right_of_way.pace import phase_cleared
from multi_robot_planner.fleet.right_of_way.route import Route, track_of
from multi_robot_planner.fleet.station.request import Request
from multi_robot_planner.model.problem import Problem
from multi_robot_planner.model.trajectory import Trajectory
from testbed import mission_families
from testbed.rehearsal import Rehearsal
from testbed.tilting import TiltingFleet

pytestmark = pytest.mark.long_flight

CRAZYFLIE = preset("crazyflie")
CROSSING = drones(((-3, 0, 1), (3, 0, 1)), ((0, -3, 1), (0, 3, 1)))
FACING = drones(*(((4 * side, 0, 1), (0.205 * side, 0, 1)) for side in (-1, 1)), body=CRAZYFLIE)


def changed(scenario, robot, **changes):
    robots = list(scenario.robots)
    robots[robot] = replace(robots[robot], **changes)
    return replace(scenario, robots=robots)


def assert_nothing_sets_off(fleet, cause):
    fleet.run(0.3)
    assert cause in fleet.outcome(fleet.operator.start()).error
    assert_stays(fleet, 2)


@pytest.mark.parametrize(
    ("copy", "cause"),
    [
        (changed(CROSSING, 1, start=(1, -3, 1)), "another start"),
        (changed(CROSSING, 0, radius=0.1), "other robots"),
        (changed(CROSSING, 1, max_accel=9.0), "limits"),
        (replace(CROSSING, obstacles=[Box((5, 5, 1), (1, 1, 1))]), "another world"),
    ],
)
def test_a_robot_with_another_copy_of_the_scenario_stops_all_but_a_landing(copy, cause):
    fleet = Rehearsal(CROSSING)
    fleet.pilots[1] = Pilot(Problem(copy), 1, Tuning(), PilotSettings(measures_from_start=True))
    assert_nothing_sets_off(fleet, cause)
    fleet.operator.land()
    assert fleet.run(15, lambda: fleet.world.position[:, 2].max() < 0.03)


def test_a_copy_that_differs_only_in_its_goals_does_no_harm():
    fleet = Rehearsal(CROSSING)
    fleet.pilots[1] = Pilot(Problem(changed(CROSSING, 1, goal=(1, 3, 1))), 1, Tuning())
    fleet.run(0.3)
    assert not fleet.outcome(fleet.operator.start()).error
    assert_ends_well(fleet)


def test_a_stranger_stops_the_fleet_which_goes_on_only_when_asked():
    fleet = flying(0.7, CROSSING)
    fleet.run(3, lambda: fleet.dispatcher.interlocks.hear_stranger("cf9"))
    assert "cf9" in fleet.operator.answer(fleet.outcome(fleet.operator.resume()))[1]
    assert fleet.misses().min() > 2
    assert_stays(fleet, 4)
    assert not fleet.ask().error
    assert_ends_well(fleet)


def test_each_robot_that_keeps_the_fleet_from_setting_off_is_reported_once(caplog):
    fleet = Rehearsal(CROSSING)
    hear = fleet.dispatcher.interlocks.hear_stranger
    fleet.run(1, lambda: hear("cf8"))
    fleet.run(1, lambda: hear("cf8") or hear("cf9"))
    reports = [each for each in caplog.messages if "Nothing may set off" in each]
    assert [("cf8" in each, "cf9" in each) for each in reports] == [(True, False), (True, True)]


def test_robots_that_are_mixed_up_do_not_set_off():
    fleet = Rehearsal(CROSSING)
    fleet.world.position = fleet.world.position[::-1].copy()
    fleet.pilots[:] = [Pilot(fleet.problem, i, Tuning()) for i in range(2)]
    fleet.restart_planner()
    assert_nothing_sets_off(fleet, "at that of cf1")


def test_no_plan_is_flown_with_less_margin_than_the_driver_needs():
    fleet = Rehearsal(CROSSING, least_margin=0.12)
    assert_nothing_sets_off(fleet, "its margin is 0.05 m, and its driver needs 0.12 m")
    assert_nothing_sets_off(
        Rehearsal(FACING, least_margin=0.12), "the margin that its driver needs"
    )


def test_a_status_without_a_response_time_does_not_turn_right_of_way_off():
    fleet = Rehearsal(CROSSING)
    hear = fleet.dispatcher.hear
    fleet.dispatcher.hear = lambda s: hear(s._replace(response_time=0.0) if s.robot else s)
    fleet.run(0.5)
    request = fleet.ask()
    assert "in_step" in request.left_out[1]
    assert fleet.statuses[0].route_id == request.flight.plan_id
    assert_stays(fleet, 3, [1])


def test_a_late_copy_of_a_halt_does_not_cancel_the_next_resume():
    fleet = flying(0.7)
    stamp = fleet.now
    for pilot in fleet.pilots[:-1]:
        pilot.halt(stamp)
    fleet.run(2)
    assert all(status.halted_at for status in fleet.statuses)
    assert not fleet.outcome(fleet.operator.resume()).error
    fleet.pilots[-1].halt(stamp)
    assert_ends_well(fleet)


def test_a_halt_that_reaches_nobody_says_so():
    fleet = flying(0.7, CROSSING)
    fleet.deaf = fleet.mute = {0, 1}
    success, message = fleet.operator.answer(fleet.outcome(fleet.operator.pause()))
    assert (success, "not known to have reached cf0, cf1" in message) == (False, True)


def test_by_default_a_drone_lands_on_a_low_battery():
    fleet = Rehearsal(CROSSING)
    fleet.has_planner = False
    fleet.pilots[0].landing.hear_battery(0.01, 2.8)
    assert fleet.run(9, lambda: fleet.world.position[0, 2] < 0.03)


@pytest.mark.parametrize("count", [3, 6])
def test_by_default_drones_land_without_a_planner_and_never_on_each_other(count):
    stack = drones(*(((0.02 * k, 0, 0.6 + 0.9 * k),) * 2 for k in range(count)))
    fleet = flying(0.5, replace(stack, obstacles=[Box((0.6, 0, 0.2), (0.4, 3, 0.4))]))
    fleet.has_planner = False
    assert_stays(fleet, 8)
    assert fleet.run(60, lambda: fleet.world.position[:, 2].max() < 0.03)
    assert fleet.least_gap > 0.03


@pytest.mark.parametrize("seed", range(2))
def test_land_is_prompt_with_a_dead_drone_in_a_doorway(seed):
    walls = [Box((0, side * 1.85), (0.2, 3.0)) for side in (1, -1)]
    ends = [(side * 2.0, y, 1.0) for side in (1, -1) for y in (-1.0, 0.0, 1.0)]
    scenario = drones(
        *((end, (-end[0], *end[1:])) for end in ends),
        obstacles=walls,
        bounds=Bounds((-3, -2, 0.5), (3, 2, 1.5)),
    )
    fleet = flying(0.0, scenario, seed=seed)
    assert fleet.run(20, lambda: np.abs(fleet.world.position[:, 0]).min() < 0.5)
    dead = int(np.abs(fleet.world.position[:, 0]).argmin())
    fleet.mute, fleet.deaf, fleet.strength[dead] = {dead}, {dead}, 0.0
    fleet.run(6)
    heights = fleet.world.position[:, 2]
    fleet.operator.land()
    assert fleet.run(2, lambda: (heights - fleet.world.position[:, 2]).max() > 0.1)
    assert fleet.run(20, lambda: np.delete(fleet.world.position[:, 2], dead).max() < 0.03)
    assert fleet.least_gap > 0


def test_a_robot_that_is_held_up_waits_where_no_obstacle_will_come():
    """The place at which cf1 would wait for cf0 is swept long after the planner has died."""
    sweeper = Cylinder(radius=0.5, path=[(0, -6, -1), (8, -6, -1), (12, 6, -1)])
    scenario = drones(
        ((-1.5, 0, 1), (3, 0, 1)),
        ((0, -6, 1), (0, 3, 1)),
        obstacles=[sweeper],
        bounds=Bounds((-7, -7, 0.95), (7, 7, 1.05)),
    )
    fleet = flying(0.3, scenario)
    fleet.has_planner, fleet.mute, fleet.deaf, fleet.strength[0] = False, {0}, {0}, 0.0
    fleet.run(7)
    assert (fleet.statuses[0].waits_for, fleet.world.position[1, 1] < -1.6) == (0, True)
    assert_stays(fleet, 5, [1])
    assert fleet.least_gap > 0


def test_a_goal_stays_with_the_robot_that_had_it_first():
    fleet = Rehearsal(DEMO)
    first = fleet.dispatcher.submit(Request({0: np.array([0.0, 0, 2])}))
    others = [
        fleet.dispatcher.submit(Request({i: np.array([0.0, y, 2])})) for i, y in ((1, 0.1), (2, 3))
    ]
    assert [bool(fleet.outcome(each).error) for each in (first, *others)] == [False, True, False]
    assert "overlap" in fleet.ask({1: (0, 0.1, 2), 3: (3, 0, 2)}).error
    assert fleet.run(20, lambda: np.linalg.norm(fleet.world.position[0] - (0, 0, 2)) < 0.1)


def test_drones_whose_goals_face_each_other_do_not_crawl():
    run = simulate(FACING, live=True)
    misses = np.linalg.norm(run.poses[..., :3] - run.problem.goal, axis=2).max(1)
    assert (run.violations, run.times[misses > 0.1][-1] < 4.0) == ((), True)


def test_drones_that_pass_each_others_places_in_a_show_do_not_crawl_either():
    fleet = Rehearsal(load_scenario(ROOT / "examples/show/show.yaml"))
    flight = fleet.outcome(fleet.operator.start()).flight
    assert flight.duration < 1.5 * flight.plan.duration


def test_a_live_simulation_flies_missions_among_moving_obstacles_and_refuses_as_plan_does():
    walker = Cylinder(radius=0.3, path=[(0, 1.5, -2), (4, 1.5, 2)])
    for scenario in (replace(CROSSING, obstacles=[walker]), mission_families.indoor_show(0, 4)):
        run = simulate(scenario, live=True)
        assert (run.violations, -0.05 <= run.times[0] <= 0) == ((), True)
    with pytest.raises(InputError, match="overlap"):
        simulate(changed(CROSSING, 1, goal=(3, 0.1, 1)), live=True)


def test_a_drone_that_must_tilt_stops_before_a_wall_without_ringing():
    wall = drones(
        ((0, 0, 1), (4, 0, 1)), body=CRAZYFLIE, obstacles=[Box((4.301, 0, 1), (0.2, 2, 2))]
    )
    fleet = TiltingFleet(wall)
    fleet.run(fleet.ask().flight.duration + 3)
    assert fleet.least_gap > 0.04
    assert np.abs(np.diff(np.array(fleet.track[-400:])[:, 0, 0])).sum() < 0.02


def test_a_robot_that_stands_clears_no_more_of_its_route_however_long_it_does():
    track = track_of(Route(1, Trajectory([4.0], [[[0, 0, 1, 0], [4, 0, 1, 0]]])), 0.15, 0.15)
    cleared = 0.0
    for _ in range(50):
        cleared = phase_cleared(track, np.array([1.0, 0, 1]), cleared, 3.0, 0.015)
    assert cleared == pytest.approx(1.0, abs=0.03)
