"""A fleet at work, with the real pilots and dispatcher."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from oracle import least_gaps

from multi_robot_planner import (
    Bounds,
    Box,
    InfeasibleError,
    InputError,
    Job,
    Robot,
    Scenario,
    Sphere,
    Waypoint,
    load_scenario,
    plan,
    save_scenario,
    simulate,
)
from multi_robot_planner.fleet.station.jobs import carriers, proof
from multi_robot_planner.fleet.station.jobs.board import JobState
from testbed import job_families
from testbed.families import DRONE
from testbed.job_families import CART
from testbed.rehearsal import Rehearsal

SMALL = {"columns": 1, "rows": 3}
ROOM = Bounds((-1, -3), (9, 3))


def site(starts, jobs, body=CART, **keys):
    robots = [Robot(name=f"r{k}", start=at, **body) for k, at in enumerate(starts)]
    return Scenario(robots=robots, jobs=jobs, **{"bounds": ROOM} | keys)


def assert_worked(scenario, run):
    """By the log alone: each job's robot is at its stops in turn, for their holds, and in time."""
    assert not run.violations
    assert min(least_gaps(scenario, run.poses[..., :3].swapaxes(0, 1), margins=False)) > 0
    for job, result in zip(scenario.jobs, run.work.jobs, strict=True):
        assert job.robot in (None, result.robot)
        assert job.release <= result.begun <= result.done
        during = (run.times > result.begun - 0.11) & (run.times < result.done + 0.11)
        track = run.poses[during, scenario.names.index(result.robot)]
        for stop in job.waypoints:
            there = np.linalg.norm(track[:, : len(stop.at)] - stop.at, axis=1) <= stop.within
            there &= stop.yaw is None or np.cos(track[:, 3] - stop.yaw) > 0.99
            rows = max(round(stop.hold / 0.1), 1)
            met = np.flatnonzero(np.convolve(there, np.ones(rows), "valid") == rows)
            track = track[met[0] + rows - 1 :]


def at_work(scenario, **station):
    fleet = Rehearsal(scenario, station={"check_starts": False, **station})
    assert not fleet.outcome(fleet.operator.start()).error
    return fleet


def states(fleet):
    return [str(each.state) for each in fleet.dispatcher.shift.tickets]


def finish(fleet, seconds=90):
    assert fleet.run(seconds, lambda: not fleet.dispatcher.shift.board.open), states(fleet)
    assert fleet.least_gap > 0


CORRIDOR = [Box((4, side * 1.75), (6, 2.5)) for side in (-1, 1)]
KINDS = {
    "errands": job_families.errands(0, 6, 2, **SMALL),
    "stations": job_families.stations(0, 5, 6, 1.0, **SMALL),
    "holonomic": job_families.errands(1, 4, 2, CART | {"model": "holonomic"}, **SMALL),
    "no limits, no bounds": site(
        [(0, 0), (1, 3)], [Job([(5, 4.4)])] * 3, {"radius": 0.2}, bounds=None
    ),
    "headings": site(
        [(0, 0)], [Job([Waypoint((0, 0), yaw=2), Waypoint((3.3, 1.2), hold=1, yaw=-1)])]
    ),
    "twice in one place": site([(0, 0)], [Job([(2.2, 0.4), Waypoint((2.2, 0.4), hold=1)])] * 2),
    "head on in a corridor": site(
        [(0, 0), (8, 0)], [Job([(8, 0)], "r0"), Job([(0, 0)], "r1")], obstacles=CORRIDOR
    ),
    "idle robots make way": site(
        [(0, 0), (3, 0), (5, 0)], [Job([(8, 0)], "r0")], obstacles=CORRIDOR
    ),
    "out of a dead end": site(
        [(0, 0), (5.5, 0), (6.5, 0)],
        [Job([(6.5, 0)], "r0"), Job([(0, 2)], "r2")],
        obstacles=[*CORRIDOR, Box((7.2, 0), (0.4, 6))],
    ),
    "parked closely": site(
        [(0.1 + 0.75 * x, 0.2 + 0.75 * y) for x in range(3) for y in range(3)],
        [Job([(7, -2)], "r4")],
    ),
    "too near a wall for the lanes": site(
        [(0, 0), (0, 2)], [Job([(4, 0.68)]), Job([(8, 0)])], obstacles=[Box((4, 1.5), (2, 1))]
    ),
    "drones": site([(0, 0, 1), (0, 1, 1)], [Job([(3, 0, 2), (3, 2, 1)])] * 2, DRONE, bounds=None),
    "a moving obstacle": site(
        [(0, 0)], [Job([(5, 0)])], obstacles=[Sphere(radius=0.3, path=((0, 2, 2), (9, 8, 2)))]
    ),
}


@pytest.mark.long_flight
@pytest.mark.parametrize("kind", KINDS)
def test_all_jobs_are_done_without_contact(kind):
    assert_worked(KINDS[kind], simulate(KINDS[kind], until=150))


def test_a_job_goes_to_whoever_can_do_it_soonest_and_robots_do_not_stop_between_routes():
    jobs = [Job([(8, 0)], "r0"), Job([(8, 1)], release=7), Job([(0, -2)], release=7)]
    scenario = site([(0, 0), (0, 2)], jobs)
    scenario = replace(
        scenario, robots=[replace(scenario.robots[0], goal=(5, -2)), scenario.robots[1]]
    )
    assert_worked(scenario, run := simulate(scenario))
    assert [each.robot for each in run.work.jobs] == ["r0", "r0", "r1"]
    assert np.linalg.norm(np.diff(run.poses[30:80, 0, :2], axis=0), axis=1).min() > 0.06
    assert np.linalg.norm(run.poses[-1, 0, :2] - (5, -2)) < 0.1


def test_the_command_says_what_is_done_so_far(mrp):
    save_scenario(
        site([(0, 0)], [Job([(2, 0)]), Job([(8, 0)]), Job([(0, 0)], release=50)]), "s.yaml"
    )
    status, out, _ = mrp("simulate", "s.yaml", "--until", 6, "--json", "--log", "run.csv")
    (first, second, third), found = json.loads(out)["jobs"], json.loads(out)
    assert (status, first["robot"], second["robot"], third["robot"]) == (0, "r0", "r0", None)
    assert 2 < first["done"] < 5
    assert second["done"] is third["done"] is None
    assert found["jobs_an_hour"] == pytest.approx(600)
    assert Path("run.csv").read_text().splitlines()[-1].startswith("6.0,r0,")


def test_a_failed_robots_job_goes_to_another_only_if_nothing_of_it_is_done():
    jobs = [Job([(1, -2), (8, -2)]), Job([(6, 2)])]
    fleet = at_work(site([(0, -2), (2, 2), (-0.5, 0)], jobs))
    fleet.run(9, lambda: fleet.dispatcher.shift.tickets[0].met)
    fleet.blind |= {0, 1}
    finish(fleet)
    half_done, untouched = fleet.dispatcher.shift.tickets
    assert (half_done.state, untouched.state, untouched.robot) == ("failed", "done", 2)
    assert "after stops[0], r0" in half_done.reason


def test_a_stop_under_a_dead_robot_is_given_up_with_its_reason(monkeypatch):
    monkeypatch.setattr(carriers, "_GIVE_UP_AFTER", 8.0)
    fleet = at_work(site([(0, 0), (4, 0)], [Job([(4, 0)], "r0", 4), Job([(8, 0)], "r0")]))
    fleet.blind.add(1)
    finish(fleet)
    assert states(fleet) == ["failed", "done"]
    assert fleet.dispatcher.shift.tickets[0].reason == "r1 (no odometry) blocks its stop"


def test_a_robot_with_a_low_battery_finishes_its_job_and_waits_at_its_start_until_charged():
    fleet = at_work(site([(0.2, 0.3)], [Job([(2, 0), (3, 1)]), Job([(2, 2)])]))
    fleet.run(1)
    for charge in (0.1, 0.5):
        fleet.pilots[0].landing.hear_battery(charge, np.nan)
        fleet.run(12)
    assert states(fleet) == ["done", "waiting"]
    assert np.linalg.norm(fleet.world.position[0, :2] - (0.2, 0.3)) < 0.1
    fleet.pilots[0].landing.hear_battery(0.9, np.nan)
    finish(fleet)


def test_pause_keeps_the_jobs_and_stop_cancels_them():
    fleet = at_work(site([(0, 0), (0, 2)], [Job([(5, 0)]), Job([(5, 2), (0, 0)])]))
    fleet.run(2)
    fleet.outcome(fleet.operator.pause())
    fleet.run(2)
    stood = fleet.world.position.copy()
    fleet.run(12)
    assert np.abs(fleet.world.position - stood).max() < 0.02
    assert not fleet.outcome(fleet.operator.resume()).error
    fleet.run(20, lambda: "done" in states(fleet))
    fleet.operator.stop()
    assert states(fleet) == ["done", "cancelled"]


@pytest.mark.parametrize("when", [1.0, 4.2, 7.0])
def test_a_restart_of_the_planner_loses_no_job_and_repeats_none(tmp_path, when):
    jobs = [Job([(2, 0)]), Job([Waypoint((3, 2), hold=2), (6, 2)]), Job([(6, -2)], release=9)]
    fleet = at_work(site([(0, 0), (0, 2)], jobs), journals=tmp_path)
    extra = Job([(7, 0)], release=3)
    fleet.dispatcher.at_work().submit(extra, "extra")
    fleet.run(when)
    before = [replace(each) for each in fleet.dispatcher.shift.tickets]
    fleet.has_planner = False
    fleet.run(3)
    fleet.restart_planner()
    fleet.run(1)
    ticket = fleet.dispatcher.at_work().submit(extra, "extra")
    finish(fleet)
    assert (states(fleet), ticket.number, ticket.state) == (["done"] * 3, 3, JobState.DONE)
    for old, new in zip(before, fleet.dispatcher.shift.tickets, strict=True):
        assert old.is_open or old.ended == new.ended
    assert 9 <= new.begun < 16
    with pytest.raises(InputError, match="another job has the id"):
        fleet.dispatcher.at_work().submit(Job([(1, 1)]), "extra")


def test_a_route_that_the_certifier_rejects_is_never_sent(monkeypatch):
    certify, wall = (
        proof.certify,
        Scenario(
            robots=[Robot(name="a", start=(0, 0), goal=(0, 0), radius=1)],
            obstacles=[Box((2, 0), (0.2, 9))],
        ),
    )
    world = proof.Problem(wall).world
    monkeypatch.setattr(proof, "certify", lambda task, it: certify(task.changed(world=world), it))
    fleet = at_work(site([(0, 0)], [Job([(5, 0)])]))
    fleet.run(10)
    assert fleet.world.position[0, 0] < 1.6


@pytest.mark.parametrize(
    ("job", "cause"),
    [
        (Job([(4, 1.75)]), r"jobs\[0\]: at stops\[0\], r0 overlaps"),
        (Job([(40, 0)]), "outside"),
        (Job([(1, 0, 2)]), "height"),
    ],
)
def test_a_stop_that_no_robot_can_stand_at_is_refused(job, cause):
    with pytest.raises(InfeasibleError, match=cause):
        simulate(site([(0, 0)], [job], obstacles=CORRIDOR))


def test_jobs_are_saved_and_read_inline_or_from_a_table(tmp_path):
    jobs = [
        Job([Waypoint((7, 1), hold=5), Waypoint((1, 2), 0.3, yaw=1.5)], release=30),
        Job([(4, 2)], "r1"),
    ]
    save_scenario(scenario := site([(0, 0), (0, 2)], jobs), path := tmp_path / "s.yaml")
    assert load_scenario(path) == scenario
    table = "Job;X;Y;Hold;Within;Yaw;Release;Robot\na;7;1;5;;;30;\na;1;2;;0,3;1,5;;\nb;4;2;;;;;R1\n"
    path.write_text(path.read_text().partition("jobs:")[0] + "jobs: jobs.csv")
    (tmp_path / "jobs.csv").write_text(table)
    assert load_scenario(path) == scenario
    for row, cause in (
        ("a;1;1;;;;;", "follow each other"),
        ("c;1;1;;;;;bob", "unknown robot"),
        ("b;1;1;;;;;r0", "another robot"),
    ):
        (tmp_path / "jobs.csv").write_text(table + row)
        with pytest.raises(InputError, match=f"jobs.csv:5: .*{cause}"):
            load_scenario(path)
    with pytest.raises(InputError, match="simulate them"):
        plan(scenario)


@pytest.mark.parametrize("limits", [(0.15, 2.0), (1.0, 0.3), (1.0, 1.3), (3.0, 6.0)])
def test_slow_and_quick_robots_turn_round_and_pass_each_other(limits):
    body = CART | dict(zip(("max_speed", "max_turn_rate"), limits, strict=True))
    jobs = [Job([(8, 0), (0, 1)], "r0"), Job([(0, 0), (8, 1)], "r1")]
    scenario = site(
        [(0, 0), (8, 0)], jobs, body, obstacles=CORRIDOR, bounds=Bounds((-2, -3), (10, 3))
    )
    assert_worked(scenario, simulate(scenario, until=500))


def test_robots_that_meet_in_a_corridor_longer_than_they_look_ahead_get_through():
    walls = [Box((20, side * 1.8), (36, 2.5)) for side in (-1, 1)]
    starts = [(0, 0), (0, 2), (40, 0), (40, 2)]
    jobs = [Job([(40 - x, -y)], f"r{k}") for k, (x, y) in enumerate(starts)]
    scenario = site(starts, jobs, obstacles=walls, bounds=Bounds((-1, -3), (41, 3)))
    assert_worked(scenario, simulate(scenario))


def test_robots_take_turns_in_a_dead_end():
    walls = [Box((5.5, side * 1.8), (7, 2.5)) for side in (-1, 1)]
    jobs = [Job([Waypoint((6.5 - k % 3, 0), hold=1), (0, 2 - k % 4)]) for k in range(6)]
    starts = [(0, 0), (0, 2), (0, -2), (6.5, 0)]
    scenario = site(starts, jobs, obstacles=walls, bounds=Bounds((-1, -3), (7, 3)))
    assert_worked(scenario, simulate(scenario))


@pytest.mark.parametrize("gap", [1.2, 1.5, 1.8])
def test_a_stop_beside_a_dead_robot_is_met(gap):
    fleet = at_work(site([(0, 0), (4.3, 0.2)], [Job([(4.3 - gap, 0.2)], "r0", 3)]))
    fleet.blind.add(1)
    finish(fleet, 30)
    assert states(fleet) == ["done"]
