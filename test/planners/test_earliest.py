"""Each robot on its own clock."""

import itertools
import re
from dataclasses import replace

import numpy as np
import pytest
from oracle import (
    assert_flown,
    assert_sound,
    crazyflie,
    rover,
    swap,
    together,
    tracks_of,
    turtlebot,
    with_settings,
)

from multi_robot_planner import Bounds, InputError, Scenario, check, load_plan, plan, simulate
from multi_robot_planner.formats.scenario_file import scenario_yaml
from multi_robot_planner.model.arrivals import arrival_times
from multi_robot_planner.model.examples import fleet
from multi_robot_planner.model.problem import Problem
from multi_robot_planner.planners.core import budget
from multi_robot_planner.planners.motion.timing import least_arrivals, straight_time
from multi_robot_planner.planners.spacetime import schedule
from multi_robot_planner.planners.spacetime.routing.speed_profile import (
    Course,
    Window,
    earliest_profile,
)
from multi_robot_planner.planners.spacetime.tracks import FOREVER, Body, enter, make_tracks
from testbed import families

RING = Scenario(robots=fleet(*families.ring(12, 3.0), **families.ROVER))


def arrivals(result):
    return arrival_times(result.pieces)


def over_straight(result):
    problem = Problem(result.source)
    return (
        arrivals(result).sum() / straight_time(problem.limits, problem.goal - problem.start).sum()
    )


@pytest.mark.parametrize(
    ("near", "most"),
    [
        (turtlebot("near", (0, 0), (1, 0)), 5.5),
        (turtlebot("near", (0, 0), (-1, 0), goal_yaw=1.0), 7.0),
        (turtlebot("near", (0, 0), (1, 0), max_jerk=2.0), 9.0),
        (turtlebot("near", (0, 0), (1, 0), start_velocity=(0.1, 0)), 9.0),
        (rover("near", (0, 0), (1, 0)), 1.8),
        (rover("near", (0, 0), (1, 0), max_jerk=4.0), 3.0),
        (rover("near", (0, 0), (1, 0), start_velocity=(0, 0.5)), 4.0),
        (crazyflie("near", (0, 0, 0), (1, 0, 0)), 3.0),
        (crazyflie("near", (0, 0, 0), (0, 0, 1), max_climb=0.5), 2.8),
    ],
)
def test_a_robot_with_a_short_way_does_not_crawl_beside_one_with_a_long_way(near, most):
    scenario = Scenario(robots=[near, turtlebot("far", (0, 10), (12, 10))])
    result = plan(scenario)
    assert_sound(scenario, result)
    assert arrivals(result)[0] < most


@pytest.mark.parametrize(
    ("scenario", "most"),
    [
        (Scenario(robots=fleet(*families.ring(2, 3.0), **families.ROVER)), 1.1),
        (RING, 1.25),
        (families.mixed_drones(0, 16), 1.15),
        (families.headings(0, 8, obstacles=5), 1.45),
        (families.warehouse(0, 16), 1.4),
        (families.shared_floor(), 1.45),
        (families.pads(0, 6), 2.0),
        (families.gentle_window(0), 3.0),
        (families.walkers(0, 4), 1.25),
        (families.shutter(0), 2.5),
        (families.alcove(0), 2.0),
    ],
)
def test_earliest_is_sound_flyable_and_cheaper_and_its_last_arrival_is_hardly_later(scenario, most):
    result, common = plan(scenario), plan(together(scenario))
    assert_sound(scenario, result)
    assert over_straight(result) <= min(most, over_straight(common))
    assert result.duration <= 1.1 * common.duration
    assert arrivals(result).max() <= 1.1 * arrivals(common).max()
    assert (arrivals(result) >= least_arrivals(Problem(scenario))).all()
    assert_flown(scenario, simulate(scenario, result))


def test_arrival_times_agree_with_dense_sampling():
    parked = rover("parked", (9, 9), (9, 9))
    for scenario in (
        replace(RING, robots=[*RING.robots, parked]),
        together(families.headings(1, 3)),
    ):
        result = plan(scenario)
        times = np.linspace(0, result.duration, 4000)
        tracks = tracks_of(result, times=times)
        away = np.linalg.norm(tracks - tracks[:, -1:], axis=2) > 0.01
        assert arrivals(result) == pytest.approx((away * times).max(1), abs=0.02)


def test_robots_that_start_and_end_touching_still_get_clocks_of_their_own():
    starts = [(0.0, 0.6 * k) for k in range(4)]
    goals = [(1.0, 0.0), (2.0, 0.6), (2.0, 1.2), (12.0, 1.8)]
    scenario = Scenario(
        robots=fleet(starts, goals, **families.ROVER), bounds=Bounds((0, 0), (12, 2))
    )
    result = plan(scenario)
    assert_sound(scenario, result)
    assert over_straight(result) < 1.25


def test_a_duration_means_together_unless_earliest_is_asked_for():
    scenario = Scenario(
        robots=[rover("a", (0, 0), (1, 0)), rover("b", (0, 2), (9, 2))], duration=15
    )
    assert arrivals(plan(scenario)).min() > 10
    early = plan(with_settings(scenario, arrive="earliest"))
    assert_sound(scenario, early)
    assert arrivals(early)[0] < 2
    assert early.duration == pytest.approx(15)


def test_kept_robots_are_left_alone():
    scenario = Scenario(robots=[rover("a", (0, -2), (0, 2)), rover("b", (-9, 0), (9, 0))])
    first = plan(together(scenario))
    result, times = plan(scenario, keep=first.only(["b"])), np.linspace(0, first.duration, 50)
    assert np.allclose(result["b"](times), first["b"](times))
    assert arrivals(result)[0] < 4.9


def test_a_warm_start_is_never_made_dearer():
    scenario = families.warehouse(1, 16)
    first = plan(with_settings(scenario, effort=3))
    again = plan(with_settings(scenario, effort=0.01), seed=1, warm_start=first)
    assert arrivals(again).sum() <= arrivals(first).sum() + 1e-9


def test_effort_is_counted_in_work_so_a_seed_repeats_on_a_slower_machine(monkeypatch):
    scenario = families.warehouse(2, 24)
    first, clock = plan(scenario), budget.working_time
    monkeypatch.setattr(budget, "working_time", lambda: 2 * clock())
    assert plan(scenario).to_json() == first.to_json()
    costs = [arrivals(plan(with_settings(scenario, effort=each))).sum() for each in (0, 0.01)]
    assert costs[0] == arrivals(plan(together(scenario))).sum() > costs[1] > arrivals(first).sum()


@pytest.mark.parametrize("ending", ["time limit", "cancel", "Ctrl-C"])
def test_progress_shows_the_cost_fall_and_an_end_returns_the_best_so_far(monkeypatch, ending):
    scenario, costs, clock = with_settings(families.warehouse(2, 24), effort=1000), [], [0.0]

    def working_time():
        clock[0] += 0.06
        return clock[0]

    def progress(stage):
        costs.extend(map(float, re.findall(r"add up to ([\d.]+) s", stage)))
        if len(set(costs)) < 3:
            return True
        if ending == "Ctrl-C":
            raise KeyboardInterrupt
        clock[0] += 1e6 * (ending == "time limit")
        return ending != "cancel"

    monkeypatch.setattr(budget, "working_time", working_time)
    result = plan(scenario, time_limit=1e5, progress=progress)
    assert costs == sorted(costs, reverse=True)
    assert len(set(costs)) == 3
    assert check(scenario, result)
    assert arrivals(result).sum() == pytest.approx(costs[-1], rel=0.03)


def test_routes_that_the_certifier_rejects_are_never_returned(monkeypatch):
    """Here the routers are told that nobody is anywhere."""
    monkeypatch.setattr(schedule, "FOREVER", 0)
    result = plan(RING)
    assert_sound(RING, result)
    assert arrivals(result).sum() <= arrivals(plan(together(RING))).sum()


@pytest.mark.parametrize("seed", range(30))
def test_a_speed_profile_arrives_as_early_as_an_exhaustive_search(seed):
    random = np.random.default_rng(seed)
    top, change, cells, ticks = int(random.integers(3, 9)), int(random.integers(1, 4)), 150, 110
    robots = [rover(f"r{k}", (0, 3 * k), (0, 3 * k)) for k in range(4)]
    tracks, places = (
        make_tracks(Problem(Scenario(robots=robots)), ticks + 2),
        np.zeros((cells + 1, 3)),
    )
    places[:, 0] = 0.04 * np.arange(cells + 1)
    taken = np.zeros((ticks + 1, cells + 1), bool)
    enter(tracks, 0, places[:1], 0.0, 0)
    for other in (1, 2, 3):
        track = np.zeros((ticks + 2, 3))
        track[:, 0] = random.uniform(1, 5)
        track[:, 1] = 0.1 * (np.arange(ticks + 2) - random.uniform(0, 45))
        enter(tracks, other, track, 0.0, FOREVER)
        taken |= np.linalg.norm(track[:-1, None] - places, axis=2) < np.hypot(0.6, (0.4 + 0.1) / 2)
    states, expected = {(0, 0)}, 0
    while not any(cell == cells and speed <= change for cell, speed in states):
        expected += 1
        moves = itertools.product(states, range(-change, change + 1))
        states = {(cell + speed + more, speed + more) for (cell, speed), more in moves}
        states = {
            (c, v) for c, v in states if 0 <= v <= top and c <= cells and not taken[expected, c]
        }
    anywhere = np.full((top + 1, change + 1, 3), ~np.uint64(0))
    course = Course(places, 0.04, anywhere[:, 0].copy(), anywhere)
    scratch = np.empty(1 << 16, np.uint64)
    found = earliest_profile(
        tracks, Body(0, 0.4, 0.0, True), course, Window(0, 0, ticks), scratch
    ).cells
    assert len(found) - 1 == expected
    assert not taken[range(len(found)), found].any()
    assert np.abs(np.diff(np.pad(found, 1, mode="edge"), 2)).max() <= change


def test_the_command_prints_the_arrivals_and_takes_the_settings(mrp, tmp_path):
    scenario = Scenario(robots=[rover("a", (0, 0), (1, 0)), rover("b", (0, 2), (9, 2))])
    (tmp_path / "s.yaml").write_text(scenario_yaml(scenario))
    (tmp_path / "t.yaml").write_text(scenario_yaml(together(scenario)))
    sums = []
    for words in (
        ["s.yaml"],
        ["t.yaml", "--arrive", "earliest"],
        ["t.yaml"],
        ["s.yaml", "--effort", 0],
    ):
        status, out, _ = mrp("plan", *words, "-o", "p.json")
        figures = re.search(r"sum (.*) s, last (.*) s; lower bound: sum (.*) s, last (.*) s", out)
        total, last, least_total, least_last = map(float, figures.groups())
        assert (status, total) == (0, round(arrivals(load_plan("p.json")).sum(), 2))
        assert 10.5 < least_total < total
        assert 9.0 < least_last < last
        sums.append(total)
    assert sums[0] == sums[1] == sums[3] < 0.6 * sums[2]
    status, _, err = mrp("plan", "s.yaml", "--effort", -1)
    assert (status, "effort must be" in err) == (2, True)


def test_bad_settings_are_refused_by_name():
    with pytest.raises(InputError, match=r"arrive.*soon"):
        with_settings(swap(), arrive="soon")
    with pytest.raises(InputError, match="tube method cannot plan with arrive: earliest"):
        plan(with_settings(swap(), arrive="earliest"), "tube")


@pytest.mark.parametrize(
    "body", [{}, {"max_accel": 5.0, "max_speed": 3.0}, {"max_jerk": 6.0}, {"lift_height": 1.0}]
)
@pytest.mark.parametrize("start", [(0, 3, 2), (3, 0, 0), (0, 0, 2)])
def test_a_drone_meets_the_floor_gently(start, body):
    way = plan(Scenario(robots=[crazyflie("a", start, (0, 0, 0), **body)]))["a"]
    times = np.linspace(0, way.duration, 2000)
    assert way(times[way(times)[:, 2] < 0.08], 1)[:, 2].min() > -0.4


@pytest.mark.parametrize("method", ["auto", "joint", "batch"])
@pytest.mark.parametrize("count", [29, 300])
def test_the_optimiser_alone_gives_a_crowd_of_drones_their_own_clocks(count, method):
    scenario = families.hurried_crowd(count)
    result = plan(scenario, method)
    assert_sound(replace(scenario, robots=scenario.robots[:29]), result.only(list(result)[:29]))
    assert (result.method, over_straight(result) < 1.12) == (method.replace("auto", "joint"), True)


def test_a_robot_that_is_held_up_slows_nobody_else():
    tangle = fleet(*families.ring(12, 1.5, 2.0), **families.ROVER)
    far = rover("far", (20, 0, 2), (23, 0, 2))
    among, alone = (plan(Scenario(robots=each))["far"] for each in ([*tangle, far], [far]))
    assert among.duration < 1.03 * alone.duration
