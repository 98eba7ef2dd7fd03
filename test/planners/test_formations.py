"""Formations, and sharing points out."""

import re
from dataclasses import replace

import numpy as np
import pytest
from oracle import assert_flown, assert_sound, crazyflie, kinds, rover, tracks_of, turtlebot
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

from multi_robot_planner import (
    Bounds,
    CancelledError,
    Cylinder,
    Formation,
    InfeasibleError,
    InputError,
    NoPlanError,
    PlannerSettings,
    Scenario,
    Sphere,
    check,
    load_plan,
    plan,
    simulate,
)
from multi_robot_planner.geometry.auction import auction
from multi_robot_planner.model.examples import example, fleet
from multi_robot_planner.model.scenario import assign_goals
from testbed import mission_families as missions

PADS = [(k, 0, 0) for k in range(3)]
ROW, COLUMN = [(k, 2, 1) for k in range(3)], [(1, 1, 1 + k) for k in range(3)]


def show(*formations, returns=True, **changes):
    robots = [crazyflie(f"cf{k}", pad, pad if returns else None) for k, pad in enumerate(PADS)]
    return Scenario(robots=robots, formations=formations, **changes)


def sound(scenario, **options):
    result = plan(scenario, **options)
    assert_sound(scenario, result)
    assert check(scenario, result)
    return result


def places_at(result, time):
    return tracks_of(result, times=np.array([time]))[:, 0]


def test_a_show_goes_from_pads_and_back_to_each_ones_own(tmp_path):
    scenario = missions.indoor_show(0, 9)
    result = sound(scenario)
    result.save(tmp_path / "plan.json")
    assert load_plan(tmp_path / "plan.json").formations == result.formations
    assert_flown(scenario, simulate(scenario, result))


@pytest.mark.parametrize("count", [1, 2, 30])
def test_the_example(count):
    assert len(sound(example("show", count)).formations) == 3


def test_the_proof_of_formations():
    scenario = show(Formation(ROW, hold=1, duration=5), Formation(COLUMN, hold=1))
    result = sound(scenario)
    first, (begin, end) = spans = result.formations
    for claimed, kind in (
        ((first,), "formation_count"),
        (((5.01, 6.0), (begin, end)), "formation_time"),
        ((first, (begin, end - 0.1)), "hold"),
        ((first, (begin - 0.5, end)), "formation"),
        ((first, (begin, end + 0.5)), "formation"),
    ):
        result.formations = claimed
        assert kind in kinds(scenario, result)
    result.formations = spans
    twice = Formation([*COLUMN[:2], np.add(COLUMN[0], (0, 0, 1e-4))], hold=1)
    assert kinds(replace(scenario, formations=[scenario.formations[0], twice]), result) == {
        "formation"
    }


def test_a_flight_that_skips_a_formation_is_reported():
    scenario = show(Formation(ROW))
    run = simulate(scenario, plan(show(Formation(COLUMN))))
    assert [each.kind for each in run.violations] == ["formation_unseen"]


def test_spare_robots_wait_clear_and_stay_on_their_pads():
    near = [(0.5, 2, 1), (1.5, 2, 1)]
    result = sound(show(Formation(near[:1], hold=1), Formation(ROW), Formation(near, hold=1)))
    assert sorted(places_at(result, result.formations[0][0])[:, 2].round(6)) == [0, 0, 1]
    apart = np.sort(cdist(places_at(result, result.formations[2][0]), near).min(1))
    assert apart[2] > 0.55


def test_of_too_many_points_the_robots_take_some_that_show_the_shape():
    line = [(x, 2, 1) for x in np.linspace(-2, 4, 61)]
    result = sound(show(Formation(line), obstacles=[Sphere((4, 2, 1), 0.3)]))
    assert np.ptp(places_at(result, result.formations[0][0])[:, 0]) > 5


def test_robots_without_goals_stay_or_share_some():
    result = sound(show(Formation(ROW, hold=2), returns=False))
    assert result.duration == pytest.approx(result.formations[0][1])
    goals = [(k, 4, 0) for k in range(4)]
    assert (places_at(sound(show(Formation(ROW), returns=False, goals=goals)), 99)[:, 1] == 4).all()
    on_the_floor = show(Formation(ROW), Formation(goals), returns=False)
    assert np.allclose(places_at(sound(on_the_floor), 99)[:, 1:], (4, 0))


def test_a_robot_without_a_goal_makes_room_for_one_that_has():
    robots = [rover("a", (0, 0), (3, 1)), rover("b", (0, 1), None)]
    sound(Scenario(robots=robots, formations=[Formation([(3, 0), (3, 1)])]))


def test_the_pads_may_be_a_formation_but_no_other_low_place():
    result = sound(
        show(Formation(PADS, hold=1), Formation(ROW), Formation(PADS[::-1]), Formation(COLUMN))
    )
    assert result.formations[0] == (0, 1)
    with pytest.raises(InfeasibleError, match=r"in formations\[0\], cf.* below its lift_height"):
        plan(show(Formation([(1, 1, 0)]), Formation(ROW)))


def test_unicycles_and_a_mixed_fleet():
    robots = [turtlebot(f"t{k}", (0, k / 2), (0, k / 2), start_yaw=3, goal_yaw=1) for k in range(2)]
    shapes = [Formation([(1, 0), (1.5, 0)], hold=1), Formation([(0.5, 1), (1, 1.3)], duration=15)]
    sound(Scenario(robots=robots, formations=shapes))
    mixed = [*robots, crazyflie("cf", (2, 2, 0), (2, 2, 0), goal_yaw=2)]
    sound(Scenario(robots=mixed, formations=[Formation([(1, 0, 1), (1, 0, 0), (1, 1, 0)])]))


@pytest.mark.parametrize("obstacles", [[], [Cylinder(radius=0.2, path=[(0, -3, 1), (9, 5, 1)])]])
def test_a_duration_is_shared_among_the_legs(obstacles):
    shapes = Formation(ROW, hold=1), Formation(COLUMN, duration=7)
    assert sound(show(*shapes, duration=40.0, obstacles=obstacles)).duration == pytest.approx(40)


def test_with_a_duration_a_missing_limit_is_none():
    robots = [rover("a", (0, 0), (0, 0), max_speed=None, max_accel=None)]
    sound(Scenario(robots=robots, formations=[Formation([(20, 0)], hold=1)], duration=5.0))


def test_an_obstacle_that_passes_later_is_not_waited_for():
    late = Cylinder(radius=0.2, path=[(60, -3, 2), (70, 5, 2)])
    assert sound(show(Formation(ROW, hold=1, duration=5), obstacles=[late])).duration < 15


def test_impossible_durations_are_refused_with_ones_that_would_do():
    with pytest.raises(InfeasibleError, match=r"leg to formations\[1\].*would do") as caught:
        plan(show(Formation(ROW), Formation(COLUMN, duration=0.5)))
    enough = float(re.search(r"a duration of (\S+) s would do", str(caught.value))[1])
    sound(show(Formation(ROW), Formation(COLUMN, duration=enough)))
    for duration in (1.0, 4.0):
        with pytest.raises((InfeasibleError, NoPlanError), match="would do") as caught:
            plan(show(Formation(ROW, hold=2), duration=duration))
        enough = float(re.search(r"a duration of (\S+) s would do", str(caught.value))[1])
        sound(show(Formation(ROW, hold=2), duration=enough))


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        (
            {"obstacles": [Sphere((1, 2, 1), 0.2)]},
            r"cf. is .* too close to obstacles\[0\].*\[1.0, 2.0, 1.0\]",
        ),
        ({"bounds": Bounds((-1, -1, 0), (3, 1.5, 4))}, "out of bounds"),
        ({"formations": [Formation([(0, 2, 1), (0, 2, 1.5)])]}, "cf. and cf. are 0.15 m too close"),
    ],
)
def test_a_formation_that_cannot_stand_is_named(changes, words):
    with pytest.raises(InfeasibleError, match=rf"in formations\[0\], .*{words}"):
        plan(replace(show(Formation(ROW)), **changes))


def test_what_cannot_go_with_formations():
    scenario = show(Formation(ROW))
    with pytest.raises(InputError, match="formations or via"):
        replace(scenario, robots=[replace(scenario.robots[0], via=[ROW[0]])])
    with pytest.raises(InputError, match="sensing_range"):
        replace(scenario, sensing_range=5)
    with pytest.raises(InputError, match="needs three"):
        show(Formation([(1, 1)]))
    with pytest.raises(InputError, match="cannot plan formations"):
        plan(scenario, "tube")
    with pytest.raises(InputError, match="no robots can be kept"):
        plan(scenario, keep=plan(scenario).only(["cf0"]))


def test_drones_exactly_as_far_apart_as_they_must_be():
    pads, wall = missions.flat_grid(36, 3.0), missions.upright_grid(36) / missions.SPACING * 3.0
    robots = fleet(pads, pads, **missions.SHOW_DRONE)
    assert sound(Scenario(robots=robots, formations=[Formation(wall)])).method == "stages"
    shifted = Scenario(robots=fleet(wall, wall + 9, **missions.SHOW_DRONE))
    tracks = tracks_of(sound(shifted))
    assert np.ptp(tracks - tracks[0], axis=1).max() < 1e-6


@pytest.mark.parametrize(("spacing", "method"), [(3.0, "stages"), (3.1, "joint")])
@pytest.mark.parametrize("count", [25, 36])
def test_stages_are_for_drones_with_no_room_whatever_their_number(count, spacing, method):
    grid = missions.flat_grid(count, spacing) + np.array([0, 0, 9])
    robots = fleet(grid, np.random.default_rng(0).permutation(grid), **missions.SHOW_DRONE)
    assert (
        plan(Scenario(robots=robots, planner=PlannerSettings(arrive="together"))).method == method
    )


def test_a_large_fleet_crosses_above_its_pads_and_comes_straight_down():
    pads, random = missions.flat_grid(216), np.random.default_rng(0)
    cube = np.array(np.unravel_index(np.arange(216), (6, 6, 6))).T * 3.3 + (0, 0, 15)
    robots = fleet(random.permutation(cube), pads, **missions.SHOW_DRONE)
    scenario = Scenario(robots=robots, planner=PlannerSettings(arrive="together"))
    result = plan(scenario)
    assert (result.method, bool(check(scenario, result))) == ("stages", True)


@pytest.mark.parametrize(("robots", "points"), [(300, 300), (120, 300), (300, 120)])
@pytest.mark.parametrize("kind", ["grids", "far", "heights"])
def test_the_auction_is_as_good_as_the_exact_method(robots, points, kind):
    random, heights = np.random.default_rng(0), np.full(robots, np.nan)
    places, targets = missions.flat_grid(robots), missions.upright_grid(points)
    if kind == "far":
        places, targets = (
            random.normal(size=(robots, 3)) + 5e6,
            random.normal(size=(points, 3)) + 5e6 + 40,
        )
    if kind == "heights":
        heights[:5] = targets[-1, 2]
    cost = cdist(places, targets, "sqeuclidean")
    cost[~np.isnan(heights)[:, None] & (targets[:, 2] != heights[:, None])] = np.inf
    chosen = auction(places, targets, heights, lambda _: None)
    assert len(set(chosen[chosen >= 0])) == (chosen >= 0).sum() == min(robots, points)
    assert (
        cost[chosen >= 0, chosen[chosen >= 0]].sum()
        <= 1.001 * cost[linear_sum_assignment(cost)].sum()
    )


def test_sharing_out_many_goals_obeys_the_time_limit_and_a_cancellation():
    scenario = missions.flat_to_upright(3000)
    with pytest.raises(NoPlanError, match="sharing out"):
        plan(scenario, time_limit=1e-3)
    with pytest.raises(CancelledError):
        plan(scenario, progress=lambda stage: "sharing out" not in stage)


def test_too_few_goals_at_the_height_of_many_ground_robots():
    robots = [rover(f"r{k}", at[:2], None) for k, at in enumerate(missions.flat_grid(500))]
    goals = missions.flat_grid(500) + np.eye(500, 3, 2) + (9, 0, 0)
    with pytest.raises(InputError, match="too few points at the height"):
        assign_goals(Scenario(robots=robots, goals=goals))
