"""Robots that follow references, or keep to corridors."""

from dataclasses import replace

import numpy as np
import pytest
from oracle import assert_flown, assert_sound, crazyflie, deviations_of, rover, sampled

from multi_robot_planner import (
    Bounds,
    Box,
    Cylinder,
    Formation,
    InfeasibleError,
    InputError,
    NoPlanError,
    Reference,
    Robot,
    Scenario,
    Trajectory,
    plan,
    simulate,
)
from testbed import choreographies, families
from testbed.choreographies import ROVER
from testbed.families import DRONE

LINE = [[0, 0, 0, 1], [10, 8, 0, 1]]
SQUARE = [[0, 0, 0, 1], [2, 2.5, 0, 1], [4, 2.5, 2.5, 1], [6, 0, 2.5, 1], [8, 0, 0, 1]]
FLAT_LINE, FLAT_SQUARE = [row[:3] for row in LINE], [[2 * t, x, y] for t, x, y, _ in SQUARE]
WALL, ROOM = [Box((4, -2), (0.2, 9))], Bounds((-1, -2, 0), (9, 2, 2))
WALKER = [Cylinder(radius=0.3, path=[(0, 8, 0), (10, -2, 0)])]


def following(rows, *others, body=DRONE, world=None, **keys):
    return Scenario(robots=[Robot(name="a", follow=rows, **body | keys), *others], **world or {})


def with_corridors(scenario, width):
    return replace(scenario, robots=[replace(each, corridor=width) for each in scenario.robots])


def rms(scenario, result):
    squares = []
    for robot in (each for each in scenario.robots if each.follow):
        times, distances = deviations_of(robot, result[robot.name])
        squares.append(np.mean(distances[times <= robot.follow.duration] ** 2))
    return np.sqrt(np.mean(squares))


# With the most RMS deviation that is still good.
CASES = {
    "corners": (following(SQUARE), 0.12),
    "a dance": (choreographies.dance(0, 16), 0.08),
    "all through one point": (choreographies.through_the_middle(), 0.33),
    "a leap": (following([[0, 0, 0, 1], [10, 0, 0, 1], [10.01, 8, 0, 1], [25, 8, 0, 1]]), 1.1),
    "from and to the floor": (
        following([[0, 0, 0, 0], [3, 2, 0, 1], [6, 2, 2, 1], [9, 0, 2, 0]]),
        0.25,
    ),
    "under the floor": (
        following([[0, 0, 0, 1], [3, 2, 0, -1], [6, 4, 0, 1]], world={"floor": 0}),
        0.6,
    ),
    "out of bounds": (
        following([[0, 0, 0, 1], [4, 0, 4, 1], [8, 1, 0, 1]], world={"bounds": ROOM}),
        0.9,
    ),
    "through a wall": (following(LINE, world={"obstacles": WALL}), 1.6),
    "through a person": (following(LINE, world={"obstacles": WALKER}), 0.3),
    "one row": (following([[5, 1, 1, 1]]), 1e-6),
    "far from the origin": (following(np.add(SQUARE, [0, 5e5, 5.4e6, 0])), 0.12),
    "starts elsewhere": (following(LINE, start=(0, 2, 0), goal=(8, 1, 0)), 1.0),
    "starts moving": (following(LINE, start_velocity=(-1, 1, 0)), 0.4),
    "a longer duration": (following(SQUARE, world={"duration": 20}), 0.12),
    "more limits": (following(SQUARE, max_jerk=4, max_climb=0.5, goal_yaw=2), 0.38),
    "among trips": (
        following(
            LINE, crazyflie("b", (4, -4, 1), (4, 4, 1)), crazyflie("c", (8, 0.5, 1), (0, 0.5, 1))
        ),
        0.05,
    ),
    "among waypoints": (
        following(LINE, crazyflie("b", (4, -4, 1), (4, 4, 1), via=[(4, 0, 1)])),
        0.05,
    ),
    "a unicycle": (following(FLAT_SQUARE, body=ROVER), 0.1),
    "a unicycle through a wall": (following(FLAT_LINE, body=ROVER, world={"obstacles": WALL}), 2.0),
    "a unicycle and a person": (following(FLAT_LINE, body=ROVER, world={"obstacles": WALKER}), 0.3),
    "unicycles that meet": (choreographies.figure_of_eight(0), 0.15),
    "a wide corridor": (following(SQUARE, corridor=0.3), 0.13),
    "a unicycle's corridor": (following(FLAT_SQUARE, body=ROVER, corridor=0.4), 0.1),
}


@pytest.mark.parametrize(("scenario", "most"), CASES.values(), ids=CASES)
def test_references_are_followed_closely_and_safely(scenario, most):
    result = plan(scenario)
    assert_sound(scenario, result)
    assert rms(scenario, result) < most
    assert result["a" if "a" in result else "r0"].duration < 1.5 + max(
        scenario.duration or 0, scenario.robots[0].follow.duration
    )


@pytest.mark.parametrize("method", ["auto", "batch", "joint"])
def test_a_reference_that_can_be_flown_is_left_as_it_is(method):
    way = Trajectory.from_samples([0, 4, 8, 12], [(0, 0, 1), (2, 1, 2), (0, 3, 1), (-1, 0, 1)])
    result = plan(scenario := following(way), method)
    assert rms(scenario, result) < 0.002
    assert result.duration == pytest.approx(12)


def test_a_robot_that_cannot_keep_up_is_late_by_little_and_delays_nobody():
    other = Robot(name="b", follow=[[0, 0, 5, 1], [4, 2, 5, 1]], **DRONE)
    result = plan(scenario := following([[0, 0, 0, 1], [2, 10, 0, 1]], other))
    assert_sound(scenario, result)
    assert (result["a"].duration < 1.1 * 6.45, result["b"].duration) == (
        True,
        pytest.approx(4, abs=0.01),
    )


@pytest.mark.parametrize("case", ["a dance", "unicycles that meet", "from and to the floor"])
def test_they_arrive_in_simulation(case):
    assert_flown(CASES[case][0], simulate(CASES[case][0]))


def test_a_function_is_sampled():
    def helix(time):
        return np.sin(time / 2), np.cos(time / 2), 1 + time / 10

    result = plan(following(Reference.of(helix, 12)))
    assert np.allclose(sampled(result["a"], np.array([6.0]))[0, :3], helix(6), atol=0.005)
    with pytest.raises(InputError, match=r"Reference\.of\(function, duration\)"):
        following(helix)


LANES = [(20, 0, 3), (20, 2, 3), (0, 2, 3), (0, 4, 3)]


@pytest.mark.parametrize(
    "scenario",
    [
        Scenario(robots=[crazyflie("a", (0, 0, 3), (20, 4, 3), via=LANES, corridor=0.05)]),
        Scenario(
            robots=[crazyflie("a", (0, 0, 3), (20, 4, 3), via=LANES, corridor=0.5, max_jerk=5)]
        ),
        Scenario(
            robots=[
                Robot(
                    name="a", start=(0, 0), via=[(5, 0), (5, 3)], goal=(0, 3), corridor=0.1, **ROVER
                )
            ]
        ),
        with_corridors(families.swapping(2, 3), 0.4),
        with_corridors(families.hurried_crowd(60), 0.7),
        with_corridors(families.circle(8), 0.7),
    ],
    ids=["lanes", "lanes with jerk", "a unicycle", "a swap", "a crowd", "with a duration"],
)
def test_corridors_round_straight_lines_are_kept(scenario):
    assert_sound(scenario, plan(scenario))


@pytest.mark.parametrize(
    "scenario",
    [
        following(LINE, start=(0, 2, 1), corridor=0.5),
        following([[0, 0, 0, 1], [2, 10, 0, 1]], corridor=0.5),
        following(LINE, corridor=0.2, world={"obstacles": [Cylinder((4, 0), 0.3)]}),
        following(LINE, Robot(name="b", follow=[[0, 0, 2, 1], [10, 8, 0, 1]], **DRONE)),
        following(LINE, world={"duration": 2}),
    ],
    ids=["starts outside", "too quick", "an obstacle", "the same end", "too short"],
)
def test_what_is_plainly_impossible_is_refused_with_the_robot_s_name(scenario):
    with pytest.raises(InfeasibleError, match=r"\ba\b"):
        plan(scenario)


def test_a_corridor_that_no_plan_was_found_in_is_named():
    with pytest.raises(NoPlanError, match="corridor"):
        plan(following(SQUARE, corridor=0.1), time_limit=0.5)


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: following(LINE, via=[(1, 1, 1)]), "follow or via"),
        (lambda: following([[1, 0, 0, 1], [1, 1, 0, 1]]), r"follow\[1\]"),
        (lambda: following([[-1, 0, 0, 1], [1, 1, 0, 1]]), "count from the plan's start"),
        (lambda: following([[0, 0, 0, 1], [1, np.nan, 0, 1]]), r"follow\[1\]"),
        (lambda: following(np.zeros((1_000_001, 3))), "at most 1,000,000 rows"),
        (lambda: following(LINE, body=ROVER, start=(0, 0)), "follow"),
        (lambda: following(LINE, world={"sensing_range": 3}), "cannot be combined"),
        (
            lambda: following(LINE, world={"formations": [Formation([(0, 0, 2)])]}),
            "cannot be combined",
        ),
        (lambda: rover("a", None, (1, 1)), "start is missing"),
        (lambda: plan(following(LINE), "tube"), "tube method cannot plan .*follow"),
        (lambda: plan(following(FLAT_LINE, body=ROVER), "decentralized"), "cannot plan .*follow"),
    ],
)
def test_bad_input_is_refused(make, words):
    with pytest.raises(InputError, match=words):
        make()
