"""Clutter, and the reasons given when there is no plan."""

import re
from dataclasses import replace

import numpy as np
import pytest
from oracle import assert_flown, assert_sound, rover, swap

from multi_robot_planner import (
    Bounds,
    Box,
    CancelledError,
    InfeasibleError,
    InputError,
    NoPlanError,
    Robot,
    Scenario,
    Sphere,
    plan,
    simulate,
)
from multi_robot_planner.model.problem import Problem
from multi_robot_planner.planners.core.budget import Budget
from multi_robot_planner.planners.core.gate import Gate
from multi_robot_planner.planners.methods.search import search
from testbed import families

ONE_LANE = Bounds((-1, -0.1), (5, 0.1))


@pytest.mark.parametrize("seed", [0, 1])
@pytest.mark.parametrize("kind", ["doorway", "window", "bugtrap", "warehouse", "alcove"])
def test_clutter_is_planned_and_flown(kind, seed):
    scenario = families.CLUTTER[kind](seed)
    result = plan(scenario)
    assert_sound(scenario, result)
    assert_flown(scenario, simulate(scenario, result))


def test_robots_share_a_door_in_less_than_half_their_lone_times():
    scenario = families.doorway(0)
    assert (
        plan(scenario).duration
        < sum(np.linalg.norm(np.subtract(r.goal, r.start)) for r in scenario.robots) / 2
    )


def test_every_stage_of_smoothing_is_proved_and_no_slower():
    scenario = families.window(3)
    mixed = [
        replace(robot, radius=0.1 + 0.02 * (i % 3), max_speed=1 + i % 2)
        for i, robot in enumerate(scenario.robots)
    ]
    gate, durations = Gate(Problem(replace(scenario, robots=mixed))), []
    submit = gate.submit

    def noting(*proposal):
        assert submit(*proposal)
        durations.append(gate.best.duration)
        return True

    gate.submit = noting
    assert search(gate.problem, gate, Budget(60), 0, 0)
    assert durations == sorted(durations, reverse=True)
    assert durations[-1] < durations[0] / 2


HARD = {
    "long wall, no bounds": Scenario(
        robots=[rover("a", (-2, 0), (2, 0))], obstacles=[Box((0, 0), (0.3, 40))]
    ),
    "long wall, flying": Scenario(
        robots=[rover("a", (-2, 0, 1), (2, 0, 1))], obstacles=[Box((0, 0), (0.3, 40))]
    ),
    "already there": Scenario(robots=[rover("a", (0, 0), (0, 0)), rover("b", (0.6, 0), (0.6, 0))]),
    "already there, with a duration": Scenario(robots=[rover("a", (0, 0), (0, 0))], duration=7.0),
    "touching at both ends": Scenario(
        robots=[rover("a", (0, 0), (0.6, 0)), rover("b", (0.6, 0), (0, 0))]
    ),
    "against a wall": Scenario(
        robots=[rover("a", (-0.5, 0), (0.5, 0))], obstacles=[Box((0, 0), (0.4, 2))]
    ),
    "a door with 2 cm to spare": swap(
        obstacles=[Box((2, y), (0.3, 6)) for y in (3.44, -3.18)], bounds=Bounds((-1, -2), (5, 2))
    ),
    "a trap, with a duration": replace(families.bugtrap(0), duration=40.0),
    "a trap, with no limits": replace(families.bugtrap(0, families.PLAIN), duration=10.0),
    "a trap, in motion": families.bugtrap(0, {**families.ROVER, "start_velocity": (0.7, 0)}),
}


@pytest.mark.parametrize("name", HARD)
def test_awkward_problems_are_solved(name):
    assert_sound(HARD[name], plan(HARD[name]))


def test_a_start_inside_the_margin_is_planned_with_a_warning(caplog):
    scenario = Scenario(
        robots=[rover("a", (0, 0), (4, 0), margin=0.1), rover("b", (0.64, 0), (-3, 0), margin=0.1)]
    )
    kept = replace(scenario, robots=[replace(robot, margin=0.02) for robot in scenario.robots])
    assert_sound(kept, plan(scenario))
    assert "a keeps 0.040 of 0.200 m from b" in caplog.text


def test_interchangeable_goals_go_to_the_nearest():
    robots = [rover("fixed", (0, -3), (4, -3)), *(rover(f"r{y}", (0, y), None) for y in range(3))]
    result = plan(Scenario(robots=robots, goals=[(4, 2), (4, 0), (40, 0), (4, 1)]))
    assert [round(way(1e3)[1]) for way in result.values()] == [-3, 0, 1, 2]


@pytest.mark.parametrize(
    ("scenario", "cause"),
    [
        (swap(bounds=Bounds((-1, -1), (3, 1))), "the start of b is 1 m outside the bounds"),
        (swap(obstacles=[Sphere((0.2, 0), 0.5)]), r"at its start, a overlaps obstacles\[0\]"),
        (
            Scenario(robots=[rover("a", (0, 0), (4, 1)), rover("b", (0, 2), (4, 1.2))]),
            "goals of a and b overlap by 0.4 m",
        ),
        (
            Scenario(robots=[rover("a", (0, 0), (4, 1), start_velocity=(2, 0))]),
            "a exceeds its max_speed",
        ),
    ],
)
def test_the_evidently_impossible_is_refused(scenario, cause):
    with pytest.raises(InfeasibleError, match=cause):
        plan(scenario)


@pytest.mark.parametrize(
    "scenario",
    [swap(duration=2.0), swap(duration=4.51), replace(families.bugtrap(0), duration=8.0)],
)
def test_a_duration_too_short_comes_with_one_that_does(scenario):
    with pytest.raises((InfeasibleError, NoPlanError)) as refusal:
        plan(scenario)
    longer = replace(
        scenario,
        duration=float(re.search(r"a duration of (\S+) s would do", str(refusal.value))[1]),
    )
    assert_sound(longer, plan(longer))


def walled(gap):
    walls = [Box((2, side * (2 + gap / 2)), (0.3, 4)) for side in (-1, 1)]
    return Scenario(
        robots=[rover("a", (0, 0), (4, 0))], obstacles=walls, bounds=Bounds((-1, -2), (5, 2))
    )


@pytest.mark.parametrize(
    ("scenario", "cause"),
    [
        (walled(0.0), "the goal of a is walled off"),
        (
            walled(0.5),
            r"a needs a passage 0.6 m wide, .* narrows to about 0.(5|49) m at \((1.[89]|2.[01])",
        ),
        (swap(bounds=ONE_LANE), "these robots block each other: (a, b|b, a)"),
    ],
)
def test_failure_explains_itself(scenario, cause):
    with pytest.raises(NoPlanError, match=cause):
        plan(scenario, time_limit=3)


def test_progress_is_reported_and_can_cancel():
    stages = []
    with pytest.raises(CancelledError):
        plan(swap(bounds=ONE_LANE), progress=lambda stage: stages.append(stage) or len(stages) < 2)
    assert len(stages) == 2


@pytest.mark.parametrize(
    "options",
    [
        {"method": "bach"},
        {"backend": "gpu"},
        {"seed": -1},
        {"time_limit": 0},
        {"time_limit": np.nan},
    ],
)
def test_bad_arguments_are_named(options):
    with pytest.raises(InputError, match=next(iter(options))):
        plan(Scenario(robots=[Robot(name="a", start=(0, 0), goal=(1, 0), radius=1)]), **options)
