"""A fleet with a map, in a world that differs from it."""

from dataclasses import replace

import numpy as np
import pytest

from multi_robot_planner import (
    Bounds,
    Box,
    InputError,
    Job,
    Robot,
    Scenario,
    Sphere,
    check,
    load_scenario,
    plan,
    save_scenario,
    simulate,
)
from multi_robot_planner.fleet.protocol import Fault
from multi_robot_planner.sim.sensor import Sensor
from testbed import job_families
from testbed.families import DRONE
from testbed.job_families import CART
from testbed.rehearsal import Rehearsal

PALLET = Box((8, 0), (1, 1))


def hall(unknown=(PALLET,), goal=(12, 0), **keys):
    robots = [Robot(name="r0", start=(0, 0), goal=goal, **CART)]
    keys = {"bounds": Bounds((-1, -3), (13, 3)), "sensing_range": 4} | keys
    return Scenario(robots=robots, unknown=unknown, **keys)


def started(scenario, **station):
    fleet = Rehearsal(scenario, station={"check_starts": False, **station})
    fleet.set_off_unknown()
    assert not fleet.outcome(fleet.operator.start()).error
    return fleet


def arrives(fleet, seconds=40):
    return fleet.run(seconds, lambda: fleet.misses().max() < 0.1) and fleet.least_gap > 0


def test_blocked_aisles_are_driven_round():
    run = simulate(job_families.pallets())
    assert not run.violations
    assert run.times[-1] < 55


def test_a_robot_knows_nothing_that_is_out_of_its_range():
    run = simulate(hall())
    assert not run.violations
    assert np.abs(run.poses[run.poses[:, 0, 0] < 3.5, 0, 1]).max() < 0.02


def test_a_drone_flies_round_what_it_senses():
    robots = [Robot(name="a", start=(0, 0, 1.5), goal=(10, 0, 1.5), **DRONE)]
    unknown = [Sphere((6, 0, 1.5), 0.6)]
    assert not simulate(Scenario(robots=robots, sensing_range=4, unknown=unknown)).violations


@pytest.mark.parametrize("reach", [1.0, 4.0])
def test_a_robot_stops_short_without_its_planner(reach):
    fleet = started(hall(sensing_range=reach))
    fleet.has_planner = False
    fleet.run(25)
    assert 6.5 < fleet.world.position[0, 0] < 7.1


def test_with_no_other_way_it_waits_until_the_door_is_seen_to_be_gone():
    run = simulate(job_families.door(opens_at=8))
    assert not run.violations
    assert run.times[-1] < 22


def test_a_request_is_kept_although_its_only_way_is_already_seen_to_be_shut():
    fleet = Rehearsal(job_families.door(opens_at=6))
    fleet.set_off_unknown()
    assert fleet.run(4, lambda: fleet.dispatcher.changes.has_sensed)
    assert not fleet.outcome(fleet.operator.start()).error
    assert arrives(fleet)


def test_a_robot_whose_scans_end_stops_and_says_why(monkeypatch):
    fleet = started(hall())
    fleet.run(2)
    monkeypatch.setattr(fleet, "sensor", None)
    fleet.run(4)
    assert fleet.world.position[0, 0] < 3.2
    assert fleet.statuses[0].fault_kind is Fault.NOT_READY
    assert "no scans" in fleet.statuses[0].fault


def test_noise_and_lost_rays_do_not_keep_a_robot_from_passing(monkeypatch):
    random, exact = np.random.default_rng(0), Sensor.own_scan

    def rough(*given):
        points = exact(*given)
        points *= 1 + random.normal(0, 0.015, (len(points), 1)) / np.hypot(*points.T[:2])[:, None]
        points[random.random(len(points)) < 0.05] = np.nan
        return points

    monkeypatch.setattr(Sensor, "own_scan", rough)
    assert arrives(started(hall(obstacles=[Box((3, 0.9), (3, 1))])), 30)


def test_no_robot_is_moving_when_a_person_touches_it():
    scenario = job_families.among_people(0, seconds=60, side=14)
    run = simulate(scenario, until=60)
    speeds = job_families.speeds_when_touched(scenario, run)
    assert len(speeds) > 10
    assert speeds.max() < 0.02
    assert any(each.done for each in run.work.jobs)


def test_jobs_go_round_pallets_and_robots_do_not_take_each_other_for_people():
    clear = job_families.errands(1, 6, each=3, columns=2, rows=4)
    pallets = [Box((9.75, 5.2), (0.8, 0.8)), Box((5.5, 4.1), (0.3, 0.8))]
    runs = [simulate(clear), simulate(replace(clear, sensing_range=5, unknown=pallets))]
    assert not runs[1].violations
    assert runs[1].times[-1] < 1.6 * runs[0].times[-1]


@pytest.mark.parametrize("has_jobs", [False, True])
def test_an_area_is_closed_in_front_of_a_robot_and_outlives_the_planner(tmp_path, has_jobs):
    work = {"goal": None, "jobs": [Job([(12, 0)])]} if has_jobs else {}
    fleet = started(hall(None, sensing_range=None, **work), journals=tmp_path)
    fleet.run(2)
    fleet.dispatcher.close("spill", (7, 4), (5, -4))
    fleet.run(8)
    fleet.restart_planner()
    fleet.run(150 if has_jobs else 10)
    assert fleet.world.position[0, 0] < 4.7
    fleet.dispatcher.changes.open("spill")
    assert fleet.run(20, lambda: fleet.world.position[0, 0] > 11.9)
    assert not list(tmp_path.glob("closed*"))


def test_a_robot_may_leave_a_closed_area_and_goes_round_the_next():
    fleet = started(hall(None, sensing_range=None))
    fleet.dispatcher.close("here", (-1, -1), (2, 1))
    fleet.dispatcher.close("there", (6, -1), (8, 1))
    assert fleet.run(20, lambda: fleet.world.position[0, 0] > 7)
    assert abs(fleet.world.position[0, 1]) > 1.3
    assert arrives(fleet)


def test_bad_areas_are_refused():
    dispatcher = Rehearsal(hall()).dispatcher
    for name, corner in (("", (1, 1)), ("flat", (0, 1)), ("far", (np.nan, 1))):
        with pytest.raises(InputError):
            dispatcher.close(name, (0, 0), corner)
    with pytest.raises(InputError, match="closed area"):
        dispatcher.changes.open("flat")


@pytest.mark.parametrize("unknown", [None, (), (PALLET,)])
def test_a_file_keeps_whether_there_is_a_map(tmp_path, unknown):
    save_scenario(hall(unknown), tmp_path / "s.yaml")
    assert load_scenario(tmp_path / "s.yaml").unknown == unknown


def test_planning_and_checking_at_a_desk_count_unknown_obstacles():
    assert check(hall(), plan(hall()))
    assert not check(hall(), plan(hall(())))
    with pytest.raises(InputError, match="needs a sensing_range"):
        hall(sensing_range=None)
